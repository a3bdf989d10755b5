import json
import os
from dataclasses import fields

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netkrig_core as nk
from netkrig_core.covariance.catalogue import COMPONENTS
from netkrig_core.storage import schema
from netkrig_core.storage.envelope import read_envelope, write_envelope
from support.networks import field_on, lattice, random_sites
from support.reference import ROOT

KINDS = {"kind": ["Zürich 東", "=1+1"] * 15}


@pytest.fixture
def saved(tmp_path):
    random = np.random.default_rng(0)
    sites = random_sites(nk.build_network(lattice(5)), 30, random)
    parts = nk.ReducedRank("cauchy", 10), nk.Euclidean()
    model = nk.fit(sites, field_on(sites, random), *parts, covariates=KINDS, starts=1)
    nk.save_model(model, tmp_path / "model.json")
    return model, tmp_path / "model.json"


def test_a_saved_model_predicts_the_same_on_reordered_lines(saved):
    model, path = saved
    network = nk.build_network(lattice(5)[::-1])
    loaded = nk.load_model(path, network)
    xy = model.data.sites.xy + 7
    before = model.predict(nk.locate(xy, model.data.sites.network), KINDS)
    after = loaded.predict(nk.locate(xy, network), KINDS)
    assert (after.pred, after.se) == (pytest.approx(before.pred), pytest.approx(before.se))
    assert loaded.aic == pytest.approx(model.aic)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-40], "damaged"),
        (lambda text: text.replace('"nugget": ', '"nugget": 1'), "changed since"),
        (lambda text: json.dumps({**json.loads(text), "format_version": 99}), "Update NetKrig"),
        (lambda text: "[1, 2]", "not a NetKrig model"),
    ],
)
def test_a_bad_file_is_named(saved, change, message):
    model, path = saved
    path.write_text(change(path.read_text("utf-8")), "utf-8")
    with pytest.raises(nk.NetKrigError, match=message):
        nk.load_model(path, model.data.sites.network)


def test_another_network_is_refused(saved):
    with pytest.raises(nk.NetKrigError, match="another network"):
        nk.load_model(saved[1], nk.build_network(lattice(6)))
    with pytest.raises(nk.NetKrigError, match="other distances"):
        nk.load_model(saved[1], nk.build_network(np.array(lattice(5)) + 40))


def test_a_full_disk_keeps_the_older_file(saved, monkeypatch):
    model, path = saved
    path.write_text("older")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(nk.NetKrigError, match="No space left"):
        nk.save_model(model, path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["older"]


STORED_NETWORK = nk.build_network(np.add(lattice(4, 200.0), (500_000, 5_200_000)))
JUNK = [None, "", "x", -1, 0, 1e300, 2.5, True, [], [[]], [1, "a"], {}, {"xy": 1}]


@settings(max_examples=300)
@given(st.data())
def test_any_change_under_a_good_checksum_gives_a_model_or_a_users_error(tmp_path_factory, data):
    name = data.draw(st.sampled_from(["format1_mixture", "format1_counts", "format2_limits"]))
    content = part = read_envelope(ROOT / f"tests/stored/{name}.json", "kriging")
    version = content.pop("format_version")
    while True:
        key = data.draw(
            st.sampled_from(sorted(part) if isinstance(part, dict) else range(len(part)))
        )
        if (
            not (part[key] and isinstance(part[key], (dict, list)))
            or data.draw(st.integers(0, 4)) == 0
        ):
            break
        part = part[key]
    part[key] = data.draw(st.sampled_from(JUNK))
    path = tmp_path_factory.getbasetemp() / "changed.json"
    write_envelope(path, "kriging", content, version)
    try:
        assert np.isfinite(nk.load_model(path, STORED_NETWORK).leave_one_out.rmspe)
    except nk.NetKrigError as error:
        assert str(error).endswith(".")


def test_format_1_counts_open_with_their_settings_and_keep_their_total():
    path = ROOT / "tests/stored/format1_counts.json"
    stored, model = read_envelope(path, "kriging"), nk.load_model(path, STORED_NETWORK)
    assert model.parameters == stored["parameters"]
    total = model.predict(model.data.sites, model.data.covariates).pred.sum()
    assert total == pytest.approx(sum(stored["values"]), rel=0.05)
    moved = nk.build_network(np.add(lattice(4, 200.0), (500_070, 5_200_070)))
    with pytest.raises(nk.NetKrigError, match="other distances"):
        nk.load_model(path, moved)


@pytest.mark.parametrize("family", ["gaussian", "gamma", "poisson"])
def test_a_chosen_model_opens_whole(family, tmp_path):
    random = np.random.default_rng(0)
    sites = random_sites(nk.build_network(lattice(4)), 20, random).take(np.arange(30) % 20)
    values = np.ceil(np.exp(field_on(sites, random) - 8))
    cells = np.where(values < 4, "<4", values.astype(str))
    model = nk.fit(sites, cells, family=family)
    nk.save_model(model, tmp_path / "m.json")
    loaded, targets = (
        nk.load_model(tmp_path / "m.json", sites.network),
        nk.cut_pieces(sites.network, 50).sites,
    )
    before, after = model.predict(targets), loaded.predict(targets)
    assert (after.pred, after.upper) == (pytest.approx(before.pred), pytest.approx(before.upper))
    assert loaded.coefficients == model.coefficients and "place.sill" in loaded.parameters
    assert loaded.leave_one_out.rmspe == pytest.approx(model.leave_one_out.rmspe)


@pytest.mark.parametrize(
    "component",
    [
        nk.Basis("fourier", 12),
        nk.Basis("thin_plate", 12),
        nk.Norm(),
        nk.Euclidean(anisotropic=True),
    ],
    ids=repr,
)
def test_a_planar_model_in_degrees_opens_though_values_were_missing(component, tmp_path):
    random = np.random.default_rng(0)
    xy = random.uniform((10, 58), (16, 62), (60, 2))
    values = np.where(xy[:, 0] < 12, np.nan, np.sin(xy.sum(axis=1)) + random.normal(0, 0.1, 60))
    model = nk.fit(nk.locate(xy, surface=nk.Ellipsoid()), values, component)
    nk.save_model(model, tmp_path / "m.json")
    loaded, targets = (
        nk.load_model(tmp_path / "m.json", surface=nk.Ellipsoid()),
        nk.locate(xy[:9] + 0.1, surface=nk.Ellipsoid()),
    )
    assert loaded.predict(targets).pred == pytest.approx(model.predict(targets).pred)


@pytest.mark.parametrize("name", COMPONENTS)
def test_every_option_of_a_component_has_a_key(name):
    stored = schema.COMPONENT_OPTIONS.get(name, {}).values()
    assert sorted(stored) == sorted(option.name for option in fields(COMPONENTS[name]))
