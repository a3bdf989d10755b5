import json
import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netkrig_core as nk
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
    name = data.draw(st.sampled_from(["mixture", "counts"]))
    content = part = read_envelope(ROOT / f"tests/stored/format1_{name}.json", "kriging")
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
    write_envelope(path, "kriging", content)
    try:
        assert np.isfinite(nk.load_model(path, STORED_NETWORK).leave_one_out.rmspe)
    except nk.NetKrigError as error:
        assert str(error).endswith(".")
