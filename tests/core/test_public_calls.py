"""The core API's calls for totals, draws, variograms and areas."""

import json
from pathlib import Path

import numpy as np
import pytest
from shapely.geometry import box

import netkrig_core as nk
from support.networks import field_on, lattice, random_sites

STORED = Path(__file__).parents[1] / "stored"
VALUES = np.random.default_rng(0).normal(size=(12, 3, 4)).cumsum(axis=2).reshape(12, 12)
SQUARES = [box(100 * x, 100 * y, 100 * x + 100, 100 * y + 100) for x, y in np.ndindex(3, 4)]


@pytest.fixture(scope="module")
def model():
    random = np.random.default_rng(4)
    sites = random_sites(nk.build_network(lattice(4, 200.0)), 40, random)
    fixed = "resistance.sill=1; resistance.range=150; nugget=0.2"
    return nk.fit(sites, field_on(sites, random), nk.Resistance(), fixed=fixed)


def test_totals_are_those_of_the_draws(model):
    pieces = nk.cut_pieces(model.data.sites.network, 50)
    side = np.where(pieces.sites.xy[:, 0] < 300, "west", "east")
    draws = model.simulate(4000, pieces.sites, seed=1)
    sums = np.array([draws[side == name].sum(axis=0) for name in ("east", "west")])
    points, lines = model.totals(pieces.sites, blocks=side), model.totals(pieces, blocks=side)
    assert points.block.tolist() == ["east", "west"] and lines.size.tolist() == [2400, 2400]
    assert np.abs((sums.mean(axis=1) - points.total) / points.se).max() < 0.06
    assert points.se == pytest.approx(sums.std(axis=1), rel=0.04)
    assert lines.total == pytest.approx(50 * points.total)
    assert (lines.se / 50) ** 2 == pytest.approx(points.se**2 - 48 * 0.2)
    assert model.totals(pieces).total == pytest.approx([lines.total.sum()])


def test_a_variogram_by_hand():
    sites = nk.locate([(0, 0), (10, 0), (20, 0), (30, 0)])
    found = nk.variogram(sites, [1, 3, 2, 6], breaks=[0, 15, 25]).overall
    assert found.gamma == pytest.approx([(4 + 1 + 16) / 6, (1 + 9) / 4])
    assert (found.pairs.tolist(), found.distance.tolist()) == ([3, 2], [10, 20])


def test_a_variogram_with_fits(model):
    found = nk.variogram(model.data.sites, model.data.values, breaks=6, kernels=["exponential"])
    assert len(found.overall.gamma) == 6
    assert {fit.candidate.kernel for fit in found.fits} == {"exponential"}


@pytest.fixture(scope="module")
def study():
    return nk.fit_areas(VALUES, SQUARES, covariates={"x": np.arange(12) % 5}, estimation="map")


def test_a_saved_model_of_areas_fills_a_replicate_as_the_textbook_does(study, tmp_path):
    nk.save_model(study, tmp_path / "m.json")
    model, x = nk.load_model(tmp_path / "m.json"), np.arange(12) % 5
    seen, means, variances = np.arange(12) % 3 > 0, [], []
    for weights, (sill, nugget, shared), beta in zip(
        model.weights, model.variances, model.coefficients
    ):
        near = study.graph.as_matrix(weights)
        rows = np.linalg.pinv(np.diag(near.sum(axis=1)) - near, 1e-12)
        h = 5**0.5 * np.linalg.norm(rows[:, None] - rows, axis=2)
        signal, trend = sill * (1 + h + h * h / 3) * np.exp(-h) + shared, beta[0] + beta[1] * x
        gain = np.linalg.solve((signal + nugget * np.eye(12))[seen][:, seen], signal[seen]).T
        means.append(trend + gain @ (VALUES[0] - trend)[seen])
        variances.append(nugget + np.diag(signal - gain @ signal[seen]))
    known = np.where(seen, VALUES[0], np.nan)
    found, draws = model.predict(known, {"x": x}), model.simulate(6000, known, {"x": x})
    assert found.pred == pytest.approx(np.mean(means, axis=0), abs=1e-5)
    assert found.se**2 == pytest.approx(
        np.mean(variances, axis=0) + np.var(means, axis=0), rel=1e-5
    )
    assert draws.std(axis=1) == pytest.approx(found.se, rel=0.05)
    assert (draws > 0.5).mean(axis=1) == pytest.approx(found.exceedance(0.5), abs=0.03)


def test_pairs_too_far_apart_to_measure_have_no_upper_end():
    chain = np.column_stack([np.arange(11), np.arange(1, 12)])
    walks = np.random.default_rng(1).normal(size=(30, 14))
    found = nk.fit_areas(
        walks[:, 2:] + walks[:, 1:-1] + walks[:, :-2], links=chain, estimation="map"
    )
    distances = found.summary.distances
    assert np.isinf(distances.upper[0, 11]) and distances.upper[5, 6] < distances.lower[0, 11]


def test_lasting_levels_are_found_and_are_not_smoothed_away(study):
    levels = 3 * np.random.default_rng(5).normal(size=12)
    found = nk.fit_areas(VALUES + levels, SQUARES, estimation="map")
    assert found.panel.level_root.size and not study.panel.level_root.size
    assert found.summary.signal.mean(axis=0) == pytest.approx(VALUES.mean(axis=0) + levels, abs=0.2)


@pytest.mark.parametrize("name", ["format1_areas", "format5_areas"])
def test_stored_models_of_areas_fill_as_they_did(name):
    expected = json.loads((STORED / "filled_areas.json").read_text())[name]
    known = np.where(np.arange(12) % 3, VALUES[0], np.nan)
    found = nk.load_model(STORED / f"{name}.json").predict(known, {"kind": list("ab" * 6)})
    assert [*found.pred, *found.se] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give the links"),
        ({"areas": SQUARES[1:]}, "11 areas, but 12 columns"),
        ({"links": [(0, 1), (1, 12)]}, "from 0 to 11"),
        ({"areas": SQUARES, "covariates": {"x": [1, 2]}}, "'x' needs one value for each area"),
        ({"areas": SQUARES, "compare": ["car9"]}, "car9"),
    ],
)
def test_mistakes_with_areas_are_explained(options, message):
    with pytest.raises(nk.NetKrigError, match=message):
        nk.fit_areas(VALUES, **options)


def test_values_copied_from_larger_regions_are_fitted_with_a_warning():
    found = nk.fit_areas(VALUES[:, np.arange(12) // 4], SQUARES, estimation="map")
    assert any("no noise" in note.text for note in found.notes)
    assert np.isfinite(found.model.simulate(5, found.summary.signal[0])).all()
