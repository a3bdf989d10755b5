"""The optimiser against scipy's, and the design of points against quadrature."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize, rosen, rosen_der
from scipy.spatial.distance import cdist

import netkrig_core as nk
from netkrig_core.data.observations import observe
from netkrig_core.inference.default_model import default_components
from netkrig_core.inference.mode import Method, find_mode
from netkrig_core.inference.optimiser import minimise, newton_step
from netkrig_core.posterior.gaussian_process import GaussianProcess
from netkrig_core.support.progress import SILENT
from support.networks import field_on, lattice, random_sites

WIDE = np.array([[-9.0, 9.0]] * 2)


class Function:
    def __init__(self, value, gradient, hessian):
        self.value, self.gradient, self.hessian, self.calls = value, gradient, hessian, 0

    def __call__(self, point):
        return self.value(point)

    def derivatives(self, point):
        self.calls += 1
        return self.gradient(point), np.diag(self.hessian)


@pytest.mark.parametrize("hessian", [[2.0, 1.05], [0.01, 0.01], [300.0, 300.0], [0.0, 2.0]])
def test_a_wrong_hessian_is_put_right_in_a_few_steps(hessian):
    bowl = Function(lambda p: 100 + float(p @ p), lambda p: 2 * p, hessian)
    found = minimise(bowl, np.array([1.0, 0.6]), WIDE, 1e-6, SILENT)
    assert found.converged and found.value < 100.001 and bowl.calls <= 12


def test_it_stops_on_a_bound_where_scipy_does():
    bounds, start = np.array([[-2.0, 0.5], [-2.0, 2.0]]), np.array([-1.2, 1.0])
    found = minimise(Function(rosen, rosen_der, [100.0, 100.0]), start, bounds, 1e-10, SILENT)
    assert found.at == pytest.approx(minimize(rosen, start, bounds=bounds).x, abs=1e-3)


def test_it_keeps_out_of_where_the_function_is_not_defined():
    walled = Function(lambda p: float(p @ p) if p[0] > 0.5 else np.inf, lambda p: 2 * p, [2.0, 2.0])
    found = minimise(walled, np.array([2.0, 0.0]), WIDE, 1e-6, SILENT)
    assert found.at == pytest.approx([0.5, 0.0], abs=1e-3)


def test_the_default_models_mode_is_scipys():
    random = np.random.default_rng(0)
    sites = random_sites(nk.build_network(lattice(7)), 80, random)
    data = observe(sites, field_on(sites, random))
    terms = [part.bind(data.spots, 0, SILENT) for part in default_components(data)]
    mode = find_mode(data, terms, Method("bayes", is_default=True), SILENT)
    space = mode.objective.space
    other = minimize(mode.objective, space.likely.mean(axis=1), bounds=space.bounds)
    assert mode.minimum.value == pytest.approx(other.fun, abs=0.05)


def test_one_descent_finds_anisotropy_that_runs_north():
    random = np.random.default_rng(1)
    xy = random.uniform(0, 1000, (320, 2))
    matrix = np.exp(-cdist(xy * (5, 1), xy * (5, 1)) / 400) + 0.01 * np.eye(320)
    values = np.linalg.cholesky(matrix) @ random.normal(size=320)
    for named in ([], [nk.Euclidean(anisotropic=True)]):
        found = nk.fit(nk.locate(xy), values, *named, estimation="bayes").parameters
        assert found["euclidean.ratio"] == pytest.approx(0.2, abs=0.1)
        assert abs(found["euclidean.angle"] - 90) > 80


def against_a_fine_grid(seed):
    """For the design and the mode: the worst mean's error, and the standard errors' bias."""
    random = np.random.default_rng(seed)
    xy = random.uniform(0, 1000, (65, 2))
    matrix = np.exp(-cdist(xy, xy) / 250) + 0.3 * np.eye(65)
    values = np.linalg.cholesky(matrix) @ random.normal(size=65)
    sites, targets = nk.locate(xy[:25]), nk.locate(xy[25:])
    options = {"estimation": "bayes", "fixed": "euclidean.range=250"}
    model = nk.fit(sites, values[:25], nk.Euclidean(), **options)
    objective = find_mode(model.data, model.terms, Method(**options), SILENT).objective
    grid = np.stack(np.meshgrid(*[np.linspace(-7, 2.5, 24)] * 2), axis=-1).reshape(-1, 2)
    weights = np.exp(-np.array([objective(point) for point in grid]) / 2)
    design, members = np.ones((40, 1)), []
    for point in grid:
        own = nk.Model(
            GaussianProcess(model.data, model.terms, objective.values_at(point), "bayes"),
            frozenset(),
        )
        found = own.at_mode.at(targets, design, SILENT)
        members.append((found.mean, found.variance + own.parameters["nugget"]))
    means, variances = np.swapaxes(members, 0, 1)
    mean = np.average(means, axis=0, weights=weights)
    sd = np.sqrt(np.average(variances + (means - mean) ** 2, axis=0, weights=weights))

    def errors(process):
        found = process.at(targets, design, SILENT)
        own = np.sqrt(found.variance + process.noise.variance)
        return np.abs((found.mean - mean) / sd).max(), (own / sd - 1).mean()

    return errors(model.posterior), errors(model.at_mode)


def test_the_design_is_nearer_to_a_fine_grid_than_the_mode():
    design, mode = np.mean([against_a_fine_grid(seed) for seed in range(6)], axis=0)
    assert design[0] < 0.75 * mode[0]
    assert abs(design[1]) < 0.025 and mode[1] < -0.05


def test_with_much_data_the_design_widens_the_errors_little():
    widened = []
    for seed in range(3):
        random = np.random.default_rng(seed)
        sites = random_sites(nk.build_network(lattice(9)), 400, random)
        values, targets = field_on(sites, random)[:300], sites.take(slice(300, None))
        model = nk.fit(sites.take(slice(300)), values, transform="none")
        at_mode = replace(model, averaging=None, held_out=None)
        widened.append(model.predict(targets).se.mean() / at_mode.predict(targets).se.mean())
    assert 0.99 < np.mean(widened) < 1.04


def test_a_vast_gradient_on_a_bound_does_not_hide_the_others():
    box = np.array([[-1.0, -0.1, 0.0], [1.0, 1.0, 1.0]])
    curvature = np.array([[2.0, 1.0, 0.0], [1.0, 2.0, 0.0], [0.0, 0.0, 1e-12]])
    step = newton_step(np.array([0.3, 1.0, 1e4]), curvature, box)
    assert step == pytest.approx([-0.1, -0.1, 0.0])
