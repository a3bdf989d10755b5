import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.stats import gamma, multivariate_normal, norm

import netkrig_core as nk
from netkrig_core.support.progress import SILENT
from netkrig_core.tasks.areas.approximation import information
from netkrig_core.tasks.areas.comparison import pointwise_waic
from netkrig_core.tasks.areas.fit import Budget, fit_structure
from netkrig_core.tasks.areas.graph import area_graph
from netkrig_core.tasks.areas.metric import QuasiEuclidean, matern_of_squared
from netkrig_core.tasks.areas.panel import make_panel
from netkrig_core.tasks.areas.posterior import AreaPosterior, covariance_of
from netkrig_core.tasks.areas.rivals import rival
from netkrig_core.tasks.areas.sampler import diagnose
from netkrig_core.tasks.areas.structures import MODELS, GraphCovariance
from netkrig_core.tasks.areas.summary import LogMoments

PLACES = [(0, 2), (2, 2), (1, 1), (0, 0), (2.4, -0.3), (5, 0), (6, 1), (9, 9)]
FIGURE_3 = np.array([(1, 2), (1, 3), (1, 4), (2, 3), (3, 4), (2, 5), (3, 5), (4, 5)]) - 1
FIVE = area_graph(nk.locate(PLACES[:5]), FIGURE_3)
WITH_ISLANDS = area_graph(nk.locate(PLACES), np.vstack([FIGURE_3, (5, 6)]))


def correlation(weights):
    return matern_of_squared(QuasiEuclidean(FIVE).squared(weights)[0], 2.5)[0]


def test_figure_3():
    assert correlation(np.ones(8))[0] == pytest.approx([1, 0.89, 0.91, 0.89, 0.84], abs=0.005)
    assert correlation(np.ones(8))[2] == pytest.approx([0.91, 0.91, 1, 0.91, 0.91], abs=0.005)


@pytest.mark.parametrize(
    ("upper", "in_table_1", "least"),
    [
        ([0.75, 0.125, 0.75, 0.125, 0.25, 0.5, 0.25, 0.125, 0.25, 0.25], 0.093, 0.023),
        ([0.35, 0.35, 0.35, 0.5, 0.125, 0.125, 0.35, 0.125, 0.35, 0.35], 0.028, 0.014),
    ],
)
def test_figure_4_is_fitted_more_closely_than_in_table_1(upper, in_table_1, least):
    from scipy.spatial.distance import squareform

    truth = squareform(upper) + np.eye(5)

    def divergence(log_weights):
        ratio = np.linalg.solve(correlation(np.exp(log_weights)), truth)
        return (np.trace(ratio) - 5 - np.linalg.slogdet(ratio)[1]) / 2

    found = minimize(divergence, -np.ones(8), bounds=[(-9, 3)] * 8).fun
    assert found <= in_table_1 and found == pytest.approx(least, abs=0.002)


def posterior_of(structure):
    random = np.random.default_rng(1)
    values, design = random.normal(size=(7, 8)), random.normal(size=(7, 8, 2))
    values[random.random((7, 8)) < 0.25] = values[2] = values[:, 3] = np.nan
    posterior = AreaPosterior(structure, values, design, random.normal(size=(8, 3)))
    point = 0.4 * random.normal(size=posterior.size)
    point[-5:-3] /= 100
    return posterior, point


STRUCTURES = {name: rival(name, WITH_ISLANDS, 2.5) for name in list(MODELS)[1:]}
STRUCTURES.update(
    {
        f"nsgc-{exponent}-{smoothness}": GraphCovariance(WITH_ISLANDS, exponent, smoothness)
        for exponent, smoothness in [(2, 2.5), (1, 1.5), (1.7, 0.5), (3, 1.2), (2, 0.8)]
    }
)


@pytest.mark.parametrize("name", STRUCTURES)
def test_gradients_match_finite_differences(name):
    posterior, point = posterior_of(STRUCTURES[name])
    steps = 1e-5 * np.eye(len(point))
    numeric = [(posterior(point + h)[0] - posterior(point - h)[0]) / 2e-5 for h in steps]
    assert posterior(point)[1] == pytest.approx(numeric, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("name", STRUCTURES)
def test_the_information_is_fishers(name):
    """With as many probes as areas, and one pattern of holes, it has no random error."""
    structure, random = STRUCTURES[name], np.random.default_rng(2)
    values = random.normal(size=(7, 8))
    values[:, 3] = np.nan
    posterior = AreaPosterior(structure, values, np.ones((7, 8, 1)), np.empty((8, 0)))
    point, seen = 0.4 * random.normal(size=posterior.size), np.isfinite(values[0])

    def sigma(at):
        whole = covariance_of(structure.correlation(posterior.own(at))[0], posterior.variances(at))
        return whole[seen][:, seen]

    steps = 1e-5 * np.eye(posterior.size)[:-1]
    slopes = np.linalg.inv(sigma(point)) @ [sigma(point + h) - sigma(point - h) for h in steps]
    expected = np.eye(len(steps)) + 7 / 2 * np.einsum("aij,bji->ab", slopes, slopes) / 4e-10
    own, trend = information(posterior, point[None], 8, random, SILENT)
    assert own.lower @ own.lower.T == pytest.approx(expected, abs=0.005 * expected.max())
    assert trend.lower**2 == pytest.approx(1 + 7e4 * np.linalg.inv(sigma(point)).sum())


def test_rivals_follow_their_formulas():
    graph, point = FIVE, np.array([0.3, 0.8])
    adjacency, eye = graph.as_matrix(np.ones(8)), np.eye(5)
    low, high = 1 / np.linalg.eigvalsh(adjacency)[[0, -1]]
    car = eye - (low + (high - low) * norm.cdf(0.3)) * adjacency
    near = (1 - eye) * np.exp(-graph.distances / np.exp(1.5 * 0.3))
    precisions = {
        "car1": car,
        "sar1": car @ car,
        "car4dr": np.diag(near.sum(1)) - (2 * norm.cdf(0.8) - 1) * near,
    }
    for name, precision in precisions.items():
        structure, expected = rival(name, graph, 2.5), np.linalg.inv(precision)
        found = structure.correlation(point[: structure.size])[0]
        assert found == pytest.approx(expected / expected.diagonal().mean())


def test_reported_weights_give_the_reported_distances_by_equation_7():
    structure, point = GraphCovariance(FIVE, 3, 2.5), np.linspace(-1, 1, 11)
    weights = FIVE.as_matrix(structure.weights(point))
    cube = np.linalg.matrix_power(np.linalg.pinv(np.diag(weights.sum(1)) - weights), 3)
    expected = cube[0, 0] + cube[4, 4] - 2 * cube[0, 4]
    assert structure.distances(point)[0, 4] ** 2 == pytest.approx(expected)


def test_conditionals_with_holes_follow_the_textbook():
    posterior, point = posterior_of(STRUCTURES["nsgc-2-2.5"])
    own, (sill, nugget, shared) = posterior.own(point), posterior.variances(point)
    signal = sill * posterior.structure.correlation(own)[0] + shared
    total, found = signal + nugget * np.eye(8), posterior.conditionals(point)
    for t, i in np.ndindex(7, 8):
        mean = posterior.trend(point)[t]
        for matrix, given, ours in (
            (total, posterior.observed[t] & (np.arange(8) != i), (found.mean, found.variance)),
            (signal, posterior.observed[t], (found.signal, found.signal_variance)),
        ):
            weights = np.linalg.solve(total[given][:, given], matrix[i, given])
            expected = mean[i] + weights @ (posterior.values[t] - mean)[given]
            assert ours[0][t, i] == pytest.approx(expected)
            assert ours[1][t, i] == pytest.approx(matrix[i, i] - weights @ matrix[i, given])


@pytest.mark.slow
def test_the_sampler_agrees_with_plain_metropolis():
    """The oracle's posterior is written from the formulas, and shares no code."""
    random = np.random.default_rng(3)
    graph = area_graph(nk.locate([(0, 0), (1, 0), (0, 1.5)]), np.array([(0, 1), (0, 2), (1, 2)]))
    raw = random.multivariate_normal([0, 0, 0], [[2, 1.6, 0.5], [1.6, 2, 0.4], [0.5, 0.4, 2]], 15)
    raw[0, 1] = np.nan
    panel = make_panel(graph.centres, list(range(15)), raw, {})
    shape, values = 2 / (np.array([1, 1.5, 3.25**0.5]) / 1.5), panel.values
    incidence = np.array([(1, -1, 0), (1, 0, -1), (0, 1, -1)])

    def squared(weights):
        inverse = np.linalg.inv(np.einsum("ei,...e,ej->...ij", incidence, weights, incidence) + 1)
        return ((inverse[..., :, None, :] - inverse[..., None, :, :]) ** 2).sum(-1)

    unit, grid = 1 / np.median(squared(shape)[np.triu_indices(3, 1)]), np.linspace(-7, 7, 2001)
    logs = np.log(gamma.ppf(norm.cdf(grid)[:, None], shape) / shape)

    def log_density(x):
        own = np.column_stack([np.interp(x[:, e], grid, logs[:, e]) for e in range(3)])
        contrast, link = -0.7 * np.log(norm.sf(x[:, 4:6].T))
        weights = (shape / 2) ** (1 + 0.7 * x[:, 3, None])
        weights = weights * np.exp(contrast[:, None] * (own - own.mean(axis=1, keepdims=True)))
        h = np.sqrt(5 * unit * squared(2 * weights)) * link[:, None, None]
        within, share, shared = x[:, 6:9].T[:, :, None, None]
        share = norm.cdf(share)
        sigma = share * (1 + h + h * h / 3) * np.exp(-h) + (1 - share) * np.eye(3)
        sigma = np.exp(1.5 * within) * sigma + np.exp(2.5 * shared)
        total = -(x[:, :9] ** 2).sum(1) / 2 - x[:, 9] ** 2 / 2e4
        for rows, seen in ((values[1:], [0, 1, 2]), (values[:1], [0, 2])):
            block, r = sigma[:, seen][:, :, seen], rows[:, seen] - x[:, 9, None, None]
            total -= len(rows) * np.linalg.slogdet(block)[1] / 2
            total -= np.einsum("cti,cij,ctj->c", r, np.linalg.inv(block), r) / 2
        return total

    state, kept = np.zeros((200, 10)), []
    height = log_density(state)
    for _ in range(2000):
        offer = state + 0.3 * random.normal(size=state.shape)
        offered = log_density(offer)
        moves = np.log(random.random(200)) < offered - height
        state[moves], height[moves] = offer[moves], offered[moves]
        kept.append(state.copy())
    oracle = np.concatenate(kept[600:]) / [*[1] * 9, 100]
    fit = fit_structure(GraphCovariance(graph, 2, 2.5), panel, Budget(draws=3000), SILENT)
    assert fit.diagnostics.converged
    for level in (0.1, 0.5, 0.9):
        gap = np.quantile(fit.draws, level, axis=0) - np.quantile(oracle, level, axis=0)
        assert np.abs(gap / oracle.std(axis=0)).max() < 0.2


def test_waic_by_its_definition():
    random = np.random.default_rng(0)
    raw = 7 * multivariate_normal(cov=correlation(np.ones(8)) + 0.2 * np.eye(5)).rvs(9, random)
    panel = make_panel(FIVE.centres, list(range(9)), raw, {})
    fit = fit_structure(rival("naive", FIVE, 2.5), panel, Budget(draws=200), SILENT)
    given = [fit.posterior.conditionals(point) for point in fit.draws]
    logs = [
        norm.logpdf(raw, panel.level + panel.unit * g.mean, panel.unit * g.variance**0.5)
        for g in given
    ]
    expected = -2 * (np.log(np.exp(logs).mean(axis=0)) - np.var(logs, axis=0, ddof=1))
    assert pointwise_waic(fit, panel, SILENT)[0] == pytest.approx(expected.ravel())


def test_diagnostics_on_chains_of_known_quality():
    noise = np.random.default_rng(0).normal(size=(4, 5000, 3))
    noise[..., 1] = lfilter([1], [1, -0.8], noise[..., 1])
    noise[0, :, 2] += 2
    found = diagnose(noise)
    assert found.effective[:2] == pytest.approx([20_000, 20_000 * 0.2 / 1.8], rel=0.15)
    assert found.rhat[:2].max() < 1.01 < 1.2 < found.rhat[2] and not found.converged


@pytest.mark.parametrize("shape", [3, 30])
def test_intervals_of_distances_come_close_to_the_draws_quantiles(shape):
    draws, moments = np.random.default_rng(0).gamma(shape, size=4000), LogMoments()
    for draw in draws:
        moments.add(np.array([[0, draw, np.inf], [draw, 0, np.inf], [np.inf, np.inf, 0]]))
    found = moments.estimate(0.9)
    ends = [found.lower[0, 1], found.upper[0, 1]]
    assert ends == pytest.approx(np.quantile(draws, [0.05, 0.95]), rel=0.04)
    assert found.value[1] == pytest.approx([draws.mean(), 0, np.inf])
