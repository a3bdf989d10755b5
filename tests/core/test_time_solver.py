"""The Kalman filter against the full covariance matrix."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_matrix
from scipy.stats import multivariate_normal

import netkrig_core as nk
from netkrig_core.covariance.components.classes import ClassLevel
from netkrig_core.covariance.components.measures import Measures
from netkrig_core.covariance.components.place import Place
from netkrig_core.covariance.field import RandomSource
from netkrig_core.covariance.temporal_kernels import TemporalKernel
from netkrig_core.data import observations as observed
from netkrig_core.inference.objective import Objective
from netkrig_core.inference.priors import Space
from netkrig_core.inference.time_parts import time_parts
from netkrig_core.inference.validation_in_time import at_the_next_time, in_gaps
from netkrig_core.posterior.gaussian_process import GaussianProcess
from netkrig_core.solvers import policy
from netkrig_core.solvers.assembly import valid_values
from netkrig_core.solvers.kalman import solver, states, tiled
from netkrig_core.support.progress import SILENT
from support.networks import random_sites
from support.records import dense_prior, kriged, seasonal_values, visits
from support.rivers import grown

SHAPES = {
    "regular": {},
    "irregular": {"irregular": True},
    "one batch": {"places": 40, "times": 8, "kept": 0.3},
}


def fitted(component, monkeypatch, network=None, **shape):
    """With many batches, two rows for some visits, and settings that are not near zero."""
    monkeypatch.setattr(states, "FEWEST_ROWS", 25)
    sites, place, random = visits(network=network, **shape)
    rows = np.append(np.arange(len(place)), np.arange(10))
    sites, place = sites.take(rows), place[rows]
    values, x = seasonal_values(sites, place, random), random.normal(size=len(place))
    data = observed.observe(sites, values, {"x": x})
    parts = time_parts(data, (component, Place()), (component,), [12.0])
    terms = tuple(part.bind(data.spots, 0, SILENT) for part in parts)
    settings = {
        name: random.uniform(0.3, 1) * (400 if name.endswith(".range") else 1)
        for name in valid_values(terms, data)
    }
    settings.update({"course.time_range": 6.0, "changing.time_range": 3.0, "nugget": 0.2})
    return (
        nk.Model(GaussianProcess(data, terms, settings, "ml"), frozenset(settings)),
        place,
        random,
    )


def with_noise(model, targets=None):
    prior = dense_prior(model, targets)
    return prior + model.parameters["nugget"] * np.eye(len(prior))


def some_targets(model, random):
    """Observed and new positions, at times before, on, between and after the observed ones."""
    sites, times = model.data.sites, model.data.times
    places = (
        sites.take(np.arange(3))
        .marked(time=np.empty(0))
        .followed_by(random_sites(sites.network, 4, random))
    )
    when = np.r_[
        times[0] - 2.5,
        times[[0, 3, len(times) // 2, -1]],
        random.uniform(times[0], times[-1], 4),
        times[-1] + 4,
    ]
    targets = places.take(np.tile(np.arange(7), len(when))).with_times(np.repeat(when, 7))
    x = random.normal(size=len(targets))
    design = np.c_[np.ones(len(sites) + len(x)), np.append(model.data.covariates["x"], x)]
    everything = np.arange(len(design))
    known, wanted = everything[: len(sites)], everything[len(sites) :]
    return (
        targets,
        {"x": x},
        kriged(with_noise(model, targets), design, model.data.values, known, wanted),
    )


@pytest.mark.parametrize("shape", list(SHAPES))
@pytest.mark.parametrize(
    "component",
    [nk.Resistance(), nk.WhittleMatern1(), nk.Route(), nk.Euclidean("gaussian")],
    ids=repr,
)
def test_the_likelihood_and_predictions_are_the_full_matrix_s(component, shape, monkeypatch):
    model, _, random = fitted(component, monkeypatch, **SHAPES[shape])
    batches = model.at_mode.regression.solver.filter.chain.batches
    assert len(batches) == 1 if shape == "one batch" else len(batches) > 6
    trend = np.c_[np.ones(len(model.data)), model.data.covariates["x"]] @ [
        c.estimate for c in model.coefficients
    ]
    density = multivariate_normal(trend, with_noise(model)).logpdf(model.data.values)
    assert model.neg2loglik == pytest.approx(-2 * density, rel=1e-9)
    targets, covariates, (mean, matrix) = some_targets(model, random)
    found = model.predict(targets, covariates)
    assert found.pred == pytest.approx(mean, rel=1e-7)
    assert found.se**2 == pytest.approx(matrix.diagonal(), rel=1e-6)


@pytest.mark.parametrize("component", [nk.TailUp(), nk.TailDown()], ids=repr)
def test_stream_models_change_in_time_too(component, monkeypatch):
    network = nk.build_network(grown(np.random.default_rng(1), 15, braids=2)[0], streams=True)
    model, _, random = fitted(component, monkeypatch, network)
    targets, covariates, (mean, matrix) = some_targets(model, random)
    found = model.predict(targets, covariates)
    assert found.pred == pytest.approx(mean, rel=1e-7)
    assert found.se**2 == pytest.approx(matrix.diagonal(), rel=1e-6)


@pytest.mark.parametrize("shape", list(SHAPES))
@pytest.mark.parametrize("left_out", ["place", "refitted place", "fold", "gap", "next"])
def test_each_error_is_that_of_kriging_without_those_rows(left_out, shape, monkeypatch):
    model, place, _ = fitted(nk.Resistance(), monkeypatch, **SHAPES[shape])
    if left_out in ("refitted place", "fold"):
        monkeypatch.setattr(observed.Observations, "is_short_record", False)
    else:
        monkeypatch.setattr(solver, "_CELLS", 5_000)
    if left_out == "fold":
        monkeypatch.setattr(observed, "_ROWS_TO_REFIT", 0)
    data = replace(model.data)
    regression, time, sigma = (
        model.with_process(data=data).at_mode.regression,
        data.sites.time,
        with_noise(model),
    )
    finders = {"gap": in_gaps, "next": at_the_next_time}
    mean, variance = finders.get(left_out, lambda r, _: r.leave_places_out())(regression, data)
    assert data.fold.max() + 1 == (4 if left_out == "fold" else len(set(place)))
    scored = np.flatnonzero(np.isfinite(mean))
    assert len(scored) > len(data) / 4
    for row in [*scored[::15], *scored[-3:]]:
        known = {
            "fold": data.fold != data.fold[row],
            "gap": (place != place[row]) | (time != time[row]),
            "next": time < time[row],
        }.get(left_out, place != place[row])
        expected = kriged(sigma, data.design, data.values, np.flatnonzero(known), [row])
        assert mean[row] + data.level == pytest.approx(expected[0][0], rel=1e-6)
        assert variance[row] == pytest.approx(expected[1][0, 0], rel=1e-6)


@pytest.mark.parametrize("estimation", ["reml", "ml"])
@pytest.mark.parametrize("shape", list(SHAPES))
def test_slopes_and_their_curvature_are_the_full_matrix_s(shape, estimation, monkeypatch):
    model, _, random = fitted(nk.Resistance(), monkeypatch, **SHAPES[shape])
    objective = Objective(
        model.data, model.terms, Space(model.data, model.terms, {}, has_priors=False), estimation
    )
    point = (
        objective.space.likely.mean(axis=1) + random.normal(size=len(objective.space.searched)) / 2
    )
    slopes, curvature = objective.derivatives(point)
    steps = 1e-4 * np.eye(len(point))
    assert slopes == pytest.approx(
        [(objective(point + s) - objective(point - s)) / 2e-4 for s in steps], rel=1e-3, abs=1e-3
    )

    def sigma_at(at):
        return with_noise(model.with_process(parameters=objective.values_at(at)))

    inverse, design = np.linalg.inv(sigma_at(point)), model.data.design
    inverse -= inverse @ design @ np.linalg.solve(design.T @ inverse @ design, design.T @ inverse)
    pulls = np.array(
        [
            (sigma_at(point + s) - sigma_at(point)) @ inverse @ model.data.values / 1e-4
            for s in steps
        ]
    )
    assert curvature == pytest.approx(pulls @ inverse @ pulls.T, rel=5e-3, abs=5e-3)


@pytest.mark.parametrize("kind", ["at one time", "at one position", "any"])
def test_sums_are_those_of_the_joint_covariance(kind, monkeypatch):
    model, _, random = fitted(nk.Resistance(), monkeypatch)
    targets, covariates, (mean, matrix) = some_targets(model, random)
    number = np.arange(len(targets))
    label = {"at one time": number // 7, "at one position": number % 7, "any": number % 3}[kind]
    weights = csr_matrix((random.normal(size=len(label)), (label, number)))
    predictive = model.predictive(targets, covariates, SILENT)
    found = predictive.process.sums(targets, predictive.design, weights, SILENT, smooth=False)
    matrix -= model.parameters["nugget"] * np.eye(len(matrix))
    assert found[0] == pytest.approx(weights @ (mean - model.data.level), rel=1e-7)
    assert found[1] == pytest.approx((weights @ (weights @ matrix).T).diagonal(), rel=1e-6)
    assert predictive.process.joint(targets, predictive.design)[1] == pytest.approx(
        matrix, abs=1e-7
    )


def test_draws_have_the_joint_covariance(monkeypatch):
    model, _, random = fitted(nk.Resistance(), monkeypatch, irregular=True, times=12)
    targets, covariates, (mean, matrix) = some_targets(model, random)
    predictive = model.predictive(targets, covariates, SILENT)
    drawn = predictive.process.draws(
        targets, predictive.design, RandomSource(random, 6000), SILENT, smooth=False
    )
    matrix -= model.parameters["nugget"] * np.eye(len(matrix))
    sd = np.sqrt(matrix.diagonal())
    assert np.abs((drawn.mean(axis=1) + model.data.level - mean) / sd).max() < 0.05
    assert np.abs((np.cov(drawn) - matrix) / np.outer(sd, sd)).max() < 0.07


@pytest.mark.parametrize("direction", [-1, 1])
def test_places_that_spread_apart_or_draw_together_move_the_pivot(direction):
    sites, place, random = visits(places=40, times=6, kept=1.0)
    position = 2 * (sites.time - sites.time.min()) / np.ptp(sites.time) - 1
    values = random.normal(size=40)[place] * (position - direction)
    model = nk.fit(sites, values + 0.2 * random.normal(size=len(place)))
    assert model.parameters["drifting.pivot"] == pytest.approx(direction, abs=0.15)


def test_spreading_in_linear_time_is_the_product_with_the_matrix():
    random = np.random.default_rng(0)
    times, targets = np.sort(random.uniform(0, 50, 400)), random.uniform(-10, 60, 90)
    values = random.normal(size=(400, 3))
    expected = np.exp(-np.abs(np.subtract.outer(targets, times)) / 9) @ values
    assert TemporalKernel(1 / 9).spread(times, values, targets) == pytest.approx(expected)


@pytest.fixture(params=["short", "long"])
def tiled_and_exact(request, monkeypatch):
    """One model with classes and every kind of part in time, by small tiles and by one filter."""
    for name, places in {"_TILE": 15, "_GIVEN": 25, "_CORE": 15, "_AROUND": 40}.items():
        monkeypatch.setattr(tiled, name, places)
    for name in ("PATCH", "MOST_FILTERED_PLACES", "WORTH_A_MATRIX"):
        monkeypatch.setattr(policy, name, 0 if name != "PATCH" else 55)
    monkeypatch.setattr(observed.Observations, "is_short_record", request.param == "short")
    monkeypatch.setattr(observed, "_ROWS_TO_REFIT", 0)
    sites, place, random = visits(places=120, times=6, kept=0.8)
    sites = sites.with_classes(place % 3)
    data = observed.observe(sites, seasonal_values(sites, place, random) + place % 3)
    lasting = nk.Resistance(), ClassLevel(), Measures(), Place()
    parts = time_parts(data, lasting, (nk.Euclidean(),), [4.0])
    terms = tuple(part.bind(data.spots, 0, SILENT) for part in parts)
    settings = {
        name: 150.0 if name.endswith(".range") else 2.0 if "time_range" in name else 0.2
        for name in valid_values(terms, data)
    }
    model = nk.Model(GaussianProcess(data, terms, settings, "reml"), frozenset(settings))
    exact = model.with_process(data=replace(data, must_be_exact=True))
    assert not model.at_mode.is_exact and exact.at_mode.is_exact
    return model, exact


def new_places_at(times, model):
    places = random_sites(model.data.sites.network, 30, np.random.default_rng(5))
    places = places.with_classes(np.arange(30) % 4)  # one of them was not observed
    return places.take(np.tile(np.arange(30), len(times))).with_times(np.repeat(times, 30))


def test_tiles_predict_and_score_as_the_one_filter_does(tiled_and_exact):
    model, exact = tiled_and_exact
    assert model.neg2loglik == pytest.approx(exact.neg2loglik, abs=0.02 * len(model.data))
    targets = new_places_at(model.data.times[[1, -1]] + (0.0, 1.5), model)
    pairs = [(model.predict(targets), exact.predict(targets)), (model.validation, exact.validation)]
    pairs.append((model.checks_in_time["gap"], exact.checks_in_time["gap"]))
    for found, true in pairs:
        assert np.sqrt(np.nanmean(((found.pred - true.pred) / true.se) ** 2)) < 0.15
        assert found.se == pytest.approx(true.se, rel=0.02, nan_ok=True)
    ahead = [own.checks_in_time["next"].rmspe for own in tiled_and_exact]
    assert ahead[0] == pytest.approx(ahead[1], rel=0.1)


@pytest.mark.parametrize("smooth", [False, True])
def test_tiles_give_the_sums_of_one_place_and_of_the_whole_map(tiled_and_exact, smooth):
    model = tiled_and_exact[0]
    targets, each = new_places_at(model.data.times[[0, -1]], model), np.eye(30)
    weights = csr_matrix(np.block([[-each, each], [each, each], [np.ones((1, 60))]]))
    (mean, variance), (true_mean, true_variance) = (
        own.at_mode.sums(targets, np.ones((60, 1)), weights, SILENT, smooth=smooth)
        for own in tiled_and_exact
    )
    assert np.abs((mean - true_mean) / np.sqrt(true_variance))[:-1].max() < 0.15
    assert np.sqrt(variance) == pytest.approx(np.sqrt(true_variance), rel=0.02)


def test_terms_too_large_for_a_matrix_multiply_and_draw_without_one(monkeypatch):
    model, _, random = fitted(nk.Resistance(), monkeypatch)
    monkeypatch.setattr("netkrig_core.covariance.space_time.MOST_KEPT", 1)
    prior, true = model.at_mode.prior, dense_prior(model)
    columns = random.normal(size=(len(true), 3))
    assert prior.times(columns, SILENT) == pytest.approx(true @ columns)
    drawn = prior.draw(model.data.sites.take([0]), RandomSource(random, 4000), SILENT)[0]
    assert np.abs(np.cov(drawn) - true).max() < 0.12 * true.max()


def test_a_saved_model_keeps_its_solver(tiled_and_exact, tmp_path):
    for model in tiled_and_exact:
        nk.save_model(model, tmp_path / "m.json")
        again = nk.load_model(tmp_path / "m.json", model.data.sites.network)
        assert again.at_mode.plan.form is model.at_mode.plan.form
