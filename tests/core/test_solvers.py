"""The approximations against the dense solver, and the slopes against plain differences."""

import numpy as np
import pytest
from scipy.sparse import csr_matrix

import netkrig_core as nk
from netkrig_core.covariance.components.place import Place
from netkrig_core.data.observations import observe
from netkrig_core.inference.objective import Objective
from netkrig_core.inference.priors import Space
from netkrig_core.likelihoods.catalogue import likelihood_named
from netkrig_core.posterior.summing.blocks import block_means
from netkrig_core.solvers import policy
from netkrig_core.solvers.policy import Form
from netkrig_core.support.progress import SILENT
from support.networks import field_on, lattice, random_sites

CASES = {
    "short range": ([nk.Euclidean()], 25, "gaussian", Form.TILED),
    "long range": ([nk.Euclidean()], 900, "gaussian", Form.TILED),
    "smooth": ([nk.Euclidean("gaussian")], 60, "gaussian", Form.TILED),
    "with knots": ([nk.Euclidean(), nk.ReducedRank(knots=20)], 25, "gaussian", Form.TILED),
    "with lines": ([nk.Euclidean(), nk.WhittleMatern1()], 25, "gaussian", Form.NEIGHBOURS),
    "smooth, with lines": (
        [nk.Euclidean("gaussian"), nk.WhittleMatern2()],
        90,
        "gaussian",
        Form.NEIGHBOURS,
    ),
    "presences": ([nk.Euclidean()], 200, "binomial", Form.NEIGHBOURS),
    "two fields": ([nk.WhittleMatern1(), nk.WhittleMatern2()], 25, "gaussian", Form.LATENT),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_past_each_threshold_the_results_are_within_two_percent_of_exact(case, monkeypatch):
    components, scale, family, form = CASES[case]
    random = np.random.default_rng(0)
    both = random_sites(nk.build_network(lattice(11)), 1900, random)
    terms = [component.bind(both, 0, SILENT) for component in components]
    own = [{"range": 200 if index else scale, "knot_range": 30} for index in range(len(terms))]
    matrix = sum(term.field(values).covariance() for term, values in zip(terms, own))
    truth = np.linalg.cholesky(matrix + 0.2 * np.eye(1900)) @ random.normal(size=1900)
    values = truth if family == "gaussian" else 1.0 * (truth > 0)
    fixed = {
        f"{t.component.name}.{p.name}": v[p.name] for t, v in zip(terms, own) for p in t.parameters
    }
    fixed.update({"nugget": 0.2, **{f"{component.name}.sill": 1 for component in components}})
    rows, targets = np.r_[0:1200, 0:40], both.take(slice(1200, None))
    values = values[rows] + (family == "gaussian") * random.normal(0, 0.05, len(rows))
    sizes = csr_matrix(1.0 * (targets.xy[:, 0] // 250 == np.arange(4)[:, None]))

    def results():
        model = nk.fit(both.take(rows), values, *components, family=family, fixed=fixed)
        found = model.predictive(targets, {}, SILENT)
        blocks = block_means(found, sizes, 0.9, SILENT, is_discrete=False)
        return model.at_mode.plan.form, model.leave_one_out, found, blocks

    is_dense, check, exact, blocks = results()
    monkeypatch.setattr(policy, "QUICKLY_DENSE", 100)
    monkeypatch.setattr(policy, "MOST_DENSE", 100)
    used, near_check, near, near_blocks = results()
    assert (is_dense, used) == (Form.DENSE, form)
    assert np.sqrt(np.mean(1 + ((near.mean - exact.mean) / exact.sd) ** 2)) < 1.01
    assert np.quantile(np.abs(near.sd / exact.sd - 1), 0.95) < 0.02
    assert (near_check.rmspe, near_check.sd.mean()) == pytest.approx(
        (check.rmspe, check.sd.mean()), rel=0.01
    )
    assert near_blocks.se == pytest.approx(blocks.se, rel=0.03)
    assert (np.abs(near_blocks.mean - blocks.mean) < 0.25 * blocks.se).all()


@pytest.mark.parametrize("estimation", ["reml", "ml", "bayes"])
@pytest.mark.parametrize("family", ["none", "negative_binomial", "gamma"])
@pytest.mark.parametrize(
    "components",
    [[nk.Euclidean("matern"), nk.Resistance(), Place()], [nk.Basis(knots=8)], [nk.Norm()]],
    ids=["dense", "low rank", "norm"],
)
def test_slopes_equal_central_differences(components, family, estimation, monkeypatch):
    monkeypatch.setattr("netkrig_core.inference.objective._OBJECTIVE_ERROR", 1e-13)
    random = np.random.default_rng(0)
    sites = random_sites(nk.build_network(lattice(5)), 30, random).take(np.arange(40) % 30)
    values = np.ceil(np.exp(field_on(sites, random) - 8))
    data = observe(
        sites, values, {"x": random.normal(size=40)}, likelihood=likelihood_named(family)
    )
    terms = [component.bind(data.spots, 0, SILENT) for component in components]
    objective = Objective(
        data, terms, Space(data, terms, {}, has_priors=estimation == "bayes"), estimation
    )
    point = objective.space.likely.mean(axis=1) + 0.1
    steps = 1e-3 * np.eye(len(point))
    expected = [(objective(point + step) - objective(point - step)) / 2e-3 for step in steps]
    assert objective.derivatives(point)[0] == pytest.approx(expected, rel=5e-3, abs=5e-3)


@pytest.mark.slow
def test_the_gaussian_kernels_optimum_is_found_by_default():
    for seed in range(20):
        random = np.random.default_rng(seed)
        sites = random_sites(nk.build_network(lattice(8)), 60, random)
        values = field_on(sites, random, 150) + np.sin(sites.xy[:, 0] / 300)
        usual, hard = (
            nk.fit(sites, values, nk.Euclidean("gaussian"), starts=n) for n in (None, 30)
        )
        assert usual.neg2loglik < hard.neg2loglik + 0.05
