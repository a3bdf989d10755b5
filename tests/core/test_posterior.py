"""Draws, sums, the mixture over settings, and places that the data does not reach."""

import numpy as np
import pytest
from scipy.sparse import csr_matrix
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from scipy.stats import norm

import netkrig_core as nk
from netkrig_core.covariance.algebra import Product, Same, Sum
from netkrig_core.covariance.components.group import Group
from netkrig_core.covariance.components.place import Place
from netkrig_core.covariance.field import RandomSource
from netkrig_core.posterior import draws
from netkrig_core.posterior.draws import simulate
from netkrig_core.posterior.summing.blocks import block_means
from netkrig_core.support.progress import SILENT
from support.networks import field_on, lattice, random_network, random_sites


@pytest.mark.parametrize(
    "component",
    [
        nk.WhittleMatern1(),
        nk.WhittleMatern2(True),
        nk.Resistance(),
        nk.Basis(knots=6),
        Group(),
        Place(),
    ],
    ids=repr,
)
def test_a_fields_draws_have_its_covariance(component):
    random = np.random.default_rng(0)
    both = random_sites(random_network(random, junctions=4, extra=1), 50, random)
    both = both.take(np.arange(60) % 50).named(group=np.arange(60) % 7)
    field = component.bind(both.take(slice(20)), 0, SILENT).field({"range": 700})
    drawn = np.vstack(field.draw(both.take(slice(20, None)), RandomSource(random, 40_000), SILENT))
    expected = field.among(both)
    expected[:20] = field.towards(both)(field.sites)  # sites have nothing outside a basis
    expected[:, :20] = expected[:20].T
    assert np.cov(drawn) == pytest.approx(expected, abs=0.035 * expected.max())


def test_sums_and_products_of_fields_are_those_of_their_matrices():
    random = np.random.default_rng(0)
    xy, kind = random.uniform(0, 100, (30, 2)), np.arange(30) % 3
    sites = nk.locate(xy).named(group=kind)
    field = nk.Euclidean().bind(sites, 0, SILENT).field({"range": 40})
    whole = Sum(sites, [(2.0, Product(field, Same(sites, "group"))), (0.5, field)])
    expected = np.exp(-cdist(xy, xy) / 40) * (0.5 + 2 * np.equal.outer(kind, kind))
    weights = random.random((2, 30))
    assert whole.covariance() == pytest.approx(expected) and whole.among(sites) == pytest.approx(
        expected
    )
    cross, variances = whole.sums(sites, csr_matrix(weights), SILENT)
    assert cross == pytest.approx(expected @ weights.T) == whole.times(weights.T, SILENT)
    assert variances == pytest.approx(np.diag(weights @ expected @ weights.T))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("component", "scale"),
    [
        (nk.Euclidean(), 30),
        (nk.Euclidean("gaussian"), 60),
        (nk.Resistance(), 40),
        (nk.WhittleMatern2(), 40),
    ],
    ids=repr,
)
def test_many_targets_have_the_exact_sums_and_the_exact_likeness_of_neighbours(component, scale):
    random = np.random.default_rng(0)
    sites = random_sites(nk.build_network(lattice(8)), 150, random)
    fixed = {f"{component.name}.range": scale, f"{component.name}.sill": 1, "nugget": 0.02}
    model = nk.fit(sites, field_on(sites, random), component, fixed=fixed)
    targets = nk.cut_pieces(sites.network, 3).sites
    field, predictive = model.fields[0], model.predictive(targets, {}, SILENT)
    system = np.pad(field.covariance() + 0.02 * np.eye(150), (0, 1), constant_values=1.0)
    system[-1, -1] = 0
    cross = np.pad(field.towards(sites)(targets), ((0, 0), (0, 1)), constant_values=1.0)
    exact = field.among(targets) - cross @ np.linalg.solve(system, cross.T)
    assert len(targets) > draws.MOST_JOINT

    shares = np.array([targets.xy[:, 0] < 2000, targets.xy[:, 0] < 350]) * 1.0
    shares /= shares.sum(axis=1, keepdims=True)
    blocks = block_means(predictive, csr_matrix(shares), 0.9, SILENT, is_discrete=False)
    assert blocks.se**2 == pytest.approx(np.diag(shares @ exact @ shares.T), rel=1e-5)

    errors = simulate(predictive, 1500, 0, SILENT) - predictive.mean[:, None]
    assert np.mean(errors.var(axis=1) / predictive.sd**2) == pytest.approx(1, abs=0.02)
    for rank in (1, 12):
        near = cKDTree(targets.xy).query(targets.xy, rank + 1)[1][:, rank]
        expected = exact[np.arange(len(near)), near].mean()
        assert (errors * errors[near]).mean() == pytest.approx(expected, rel=0.02)
    assert (shares @ errors).std(axis=1) == pytest.approx(blocks.se, rel=0.06)


@pytest.mark.parametrize("is_discrete", [False, True])
def test_a_sum_of_logs_has_the_lognormals_error_and_a_lopsided_interval(is_discrete):
    random = np.random.default_rng(0)
    sites = random_sites(nk.build_network(lattice(5)), 15, random)
    fixed = "resistance.sill=0.9; resistance.range=120; nugget=0.2"
    model = nk.fit(
        sites, np.exp(field_on(sites, random)), nk.Resistance(), transform="log", fixed=fixed
    )
    targets = nk.cut_pieces(sites.network, 40).sites
    predictive = model.predictive(targets, {}, SILENT)
    found = block_means(
        predictive, csr_matrix(np.ones((1, len(targets)))), 0.9, SILENT, is_discrete=is_discrete
    )
    matrix = model.posterior.joint(targets, predictive.design)[1] + 0.2 * is_discrete * np.eye(
        len(targets)
    )
    means = np.exp(predictive.mean + predictive.sd**2 / 2) / len(targets)
    sums = means @ np.exp(random.multivariate_normal(-matrix.diagonal() / 2, matrix, 40_000)).T
    assert (found.mean[0], found.se[0]) == pytest.approx(
        (means.sum(), np.sqrt(means @ np.expm1(matrix) @ means)), rel=0.02
    )
    assert (found.lower[0], found.upper[0]) == pytest.approx(
        np.quantile(sums, [0.05, 0.95]), rel=0.02
    )


def test_bayes_agrees_with_a_grid_over_the_settings():
    random = np.random.default_rng(4)
    xy = random.uniform(0, 1000, (21, 2))
    values = np.linalg.cholesky(np.exp(-cdist(xy, xy) / 250) + 0.3 * np.eye(21)) @ random.normal(
        size=21
    )
    sites, seen = nk.locate(xy[:20]), values[:20]
    model = nk.fit(sites, seen, nk.Euclidean(), estimation="bayes")
    scale = model.terms[0].parameters[0]
    centres = np.log([np.sqrt(np.prod(scale.likely)), seen.var() / 2, seen.var() / 2])
    ranges = np.linspace(*np.log(scale.bounds), 24)
    grid = np.stack(
        np.meshgrid(ranges, *(c + np.linspace(-7, 5, 25) for c in centres[1:])), -1
    ).reshape(-1, 3)
    reach, sill, nugget = np.exp(grid.T)[:, :, None, None]
    sigma = sill * np.exp(-cdist(xy, xy) / reach) + nugget * np.eye(21)

    def mixture(rows, target):
        inverse = np.linalg.inv(sigma[:, rows][:, :, rows])
        information, cross = inverse.sum(axis=(1, 2)), sigma[:, target, rows]
        residuals = values[rows] - (inverse.sum(axis=1) @ values[rows] / information)[:, None]
        logs = np.linalg.slogdet(inverse)[1] - np.einsum(
            "ki,kij,kj->k", residuals, inverse, residuals
        )
        weights = np.exp((logs - np.log(information)) / 2) * norm(centres, 2).pdf(grid).prod(axis=1)
        weights, kriging = weights / weights.sum(), np.einsum("kij,kj->ki", inverse, cross)
        means = (values[rows] - residuals)[:, 0] + (kriging * residuals).sum(axis=1)
        variances = (
            sigma[:, 0, 0] - (kriging * cross).sum(1) + (1 - kriging.sum(1)) ** 2 / information
        )
        return weights @ means, np.sqrt(weights @ (variances + (means - weights @ means) ** 2))

    found, check = model.predict(nk.locate(xy[20:])), model.leave_one_out
    assert (found.pred[0], found.se[0]) == pytest.approx(mixture(np.arange(20), 20), abs=0.05)
    for row in (0, 7, 13):  # four points can only roughly undo a place's pull on the settings
        expected = mixture(np.delete(np.arange(20), row), row)
        assert (check.pred[row], check.se[row]) == pytest.approx(expected, abs=0.1)


def test_under_priors_the_nugget_does_not_collapse():
    shares = []
    for seed in range(25):
        random = np.random.default_rng(seed)
        sites = random_sites(nk.build_network(lattice(6)), 40, random)
        values = field_on(sites, random, 150, 0.35)
        fits = (nk.fit(sites, values, nk.Resistance(), estimation=e) for e in ("reml", "bayes"))
        shares.append([model.parameters["nugget"] / values.var() for model in fits])
    plain, weak = np.transpose(shares)
    assert np.mean(plain < 1e-3) > 0.1 and weak.min() > 0.01


@pytest.mark.parametrize("transform", ["none", "log"])
@pytest.mark.parametrize(
    "component", [nk.WhittleMatern1(), nk.WhittleMatern2(), nk.Resistance()], ids=repr
)
def test_a_stray_piece_gets_the_datas_level_and_spread(component, transform):
    random = np.random.default_rng(1)
    network = nk.build_network([*lattice(7), [(20, 650), (500, 650)]])
    sites = nk.locate(random_sites(nk.build_network(lattice(7)), 120, random).xy, network)
    links = 3 + sites.xy[:, 0] / 200 + random.normal(0, 0.1, 120)
    values = np.exp(links) if transform == "log" else links
    model = nk.fit(
        sites, values, component, transform=transform, fixed={f"{component.name}.range": 3e4}
    )
    found = model.predictive(nk.locate([(200, 650), (300, 300)], network), {}, SILENT)
    assert found.unsupported.tolist() == [True, False]
    assert found.mean[0] == pytest.approx(links.mean(), abs=0.3 * links.std())
    assert 0.9 < found.sd[0] / links.std() < 1.45
    drawn = simulate(found, 4000, 0, SILENT)[0]
    assert (np.log(drawn) if transform == "log" else drawn).std() == pytest.approx(
        found.sd[0], rel=0.05
    )


@pytest.mark.parametrize("kind", [nk.WhittleMatern1, nk.WhittleMatern2])
def test_stubs_change_nothing(kind):
    random = np.random.default_rng(0)
    stubs = [[(x, 100), (x, 100.1)] for x in (50, 130, 270)] + [[(200, 200), (202, 202)]]
    stubs += [[(202, 202), (202, 203)], [(202, 202), (203, 202)]]
    networks = [nk.build_network(lattice(5) + extra, tolerance=0.01) for extra in ([], stubs)]
    sites = random_sites(networks[0], 40, random)
    values, targets = field_on(sites, random), [(50, 100), (140, 100), (200, 200)]
    clean, rough = (nk.fit(nk.locate(sites.xy, network), values, kind()) for network in networks)
    expected = clean.predict(nk.locate(targets, networks[0]))
    found = rough.predict(nk.locate([(50, 100.09), (140, 100), (203, 202)], networks[1]))
    assert len(networks[1].ends) > len(networks[0].ends) + 5
    assert (found.pred, found.se) == (
        pytest.approx(expected.pred, rel=1e-4),
        pytest.approx(expected.se, rel=1e-3),
    )


def few_skewed_values(seed, count, visits=1):
    random = np.random.default_rng(seed)
    network = nk.build_network([*lattice(5), [(20, 450), (380, 450)]])
    sites = nk.locate(random_sites(nk.build_network(lattice(5)), count, random).xy, network)
    rows = np.repeat(np.arange(count), visits)
    links = 1.5 * (field_on(sites, random, 150) - 10)[rows] + random.normal(0, 0.05, len(rows))
    return sites.take(rows), np.exp(links)


def test_balancing_the_means_leaves_a_well_known_place_alone():
    for seed in range(4):
        sites, values = few_skewed_values(seed, 15, 6)
        model = nk.fit(sites, values, nk.Resistance(), transform="log", estimation="bayes")
        found = model.predict(sites)
        assert model.balance.shift != 0 and (found.median < found.pred).all()
        assert found.pred.sum() == pytest.approx(values.sum(), rel=0.01)


def test_an_averaged_models_many_draws_have_its_mean_and_error_on_a_stray_piece():
    sites, values = few_skewed_values(0, 20)
    model = nk.fit(sites, values, nk.WhittleMatern1(), transform="log", estimation="bayes")
    predictive = model.predictive(nk.cut_pieces(sites.network, 1.6).sites, {}, SILENT)
    scores = (np.log(simulate(predictive, 1200, 0, SILENT)).T - predictive.mean) / predictive.sd
    stray = scores[:, predictive.targets.xy[:, 1] == 450]
    assert len(predictive.mean) > draws.MOST_JOINT
    assert (stray.mean(), stray.var(), np.mean(stray**4) / 3) == pytest.approx((0, 1, 1), abs=0.15)


def test_a_handful_of_skewed_values_gives_no_mean_far_above_them():
    for seed in range(25):
        sites, values = few_skewed_values(seed, 7)
        model = nk.fit(sites, values, nk.Euclidean("gaussian"), transform="log", estimation="bayes")
        assert model.predict(nk.cut_pieces(sites.network, 40).sites).pred.max() < 3 * values.max()
