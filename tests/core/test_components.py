"""Properties that every component must have, on random networks."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_matrix

import netkrig_core as nk
from netkrig_core.covariance.components.classes import Heading
from netkrig_core.covariance.components.group import Group
from netkrig_core.data.sites import sites_at
from netkrig_core.solvers.assembly import direct_solver
from netkrig_core.solvers.policy import Form
from netkrig_core.solvers.solver import ALL
from netkrig_core.support.progress import SILENT
from support.networks import RING, random_lines, random_sites

seeds = st.integers(0, 10**6)
VALUES = {"knot_range": 60, "smoothness": 1.2, "power": 0.9, "norm": 3, "ratio": 0.4, "angle": 30}
MARKOV = [
    kind(constant) for kind in (nk.WhittleMatern1, nk.WhittleMatern2) for constant in (False, True)
]
LOW_RANK = [nk.ReducedRank("spherical", 8), nk.Euclidean(knots=6), nk.Basis("fourier", 7), Group()]
STREAMS = [kind(kernel) for kind in (nk.TailUp, nk.TailDown) for kernel in kind.kernels]
EVERY = [
    *MARKOV,
    *LOW_RANK,
    *STREAMS,
    *(kind(kernel) for kind in (nk.Resistance, nk.Norm) for kernel in kind.kernels),
    *(nk.Embedding(kernel) for kernel in ("exponential", "spherical", "gaussian", "hole")),
    nk.Euclidean("gaussian", anisotropic=True),
    nk.Route(),
    Heading(),
]


def lines_for(component, random):
    """Streams get the spanning trees alone, which run from each junction to an earlier one."""
    lines = random_lines(random, 8, 5)
    return [line for i, line in enumerate(lines) if i % 14 < 7] if component in STREAMS else lines


def named(sites):
    return sites.named(group=np.arange(len(sites)) % 4)


def field_of(component, sites, scale=400):
    return component.bind(sites, 0, SILENT).field({**VALUES, "range": scale})


def joint(field, sites):
    matrix = field.towards(sites)(sites)
    np.fill_diagonal(matrix, field.variance_at(sites))
    return matrix


@pytest.mark.parametrize("component", EVERY, ids=repr)
@settings(max_examples=8)
@given(seeds, st.sampled_from([30, 400, 20_000]))
def test_observations_and_targets_are_jointly_positive_semi_definite(component, seed, scale):
    random = np.random.default_rng(seed)
    network = nk.build_network(random_lines(random, 8, 5), junctions="ends", tolerance=0)
    sites, edges = named(random_sites(network, 20, random)), np.arange(len(network.ends))
    on_junctions = sites_at(network, edges, network.length * (edges % 2))
    targets = named(random_sites(network, 30, random).followed_by(on_junctions))
    if component == nk.Euclidean(knots=6):
        scale = min(scale, 400)
    field = field_of(component, sites, scale)
    matrix = joint(field, sites.followed_by(targets))
    size = matrix.diagonal().max()
    assert np.abs(matrix - matrix.T).max() < 1e-6 * size
    assert np.linalg.eigvalsh(matrix)[0] > -1e-6 * size
    off_diagonal = ~np.eye(20, dtype=bool)
    assert field.covariance()[off_diagonal] == pytest.approx(
        matrix[:20, :20][off_diagonal], abs=1e-6 * size
    )
    assert field.covariance_with(targets).cross == pytest.approx(matrix[20:, :20], abs=1e-6 * size)


@pytest.mark.parametrize("component", EVERY, ids=repr)
@settings(max_examples=4)
@given(seeds)
def test_splitting_edges_changes_nothing(component, seed):
    random = np.random.default_rng(seed)
    lines, split = lines_for(component, random), []
    for first, second, *rest in lines:
        cut = first + random.choice([1e-4, 0.5]) * (second - first)
        split += [[first, cut], [cut, second, *rest]]
    roots = [lines[0][-1], lines[7][-1]] if component in STREAMS else None
    networks = [
        nk.build_network(given, junctions="ends", tolerance=0, outlets=roots)
        for given in (lines, split)
    ]
    xy = random_sites(networks[0], 25, random).xy
    one, other = (field_of(component, named(nk.locate(xy, n))).covariance() for n in networks)
    assert one == pytest.approx(other, abs=1e-7 * one.max())


MIXTURES = [[c] for c in MARKOV + LOW_RANK] + [
    LOW_RANK,
    [MARKOV[0], *LOW_RANK],
    [MARKOV[3], LOW_RANK[1]],
]


@pytest.mark.parametrize("components", MIXTURES, ids=lambda cs: "+".join(c.title for c in cs))
@settings(max_examples=8)
@given(seeds, st.booleans())
def test_the_fast_solvers_equal_the_dense_one(components, seed, is_subset):
    random = np.random.default_rng(seed)
    network = nk.build_network(random_lines(random), junctions="ends", tolerance=0)
    sites, targets = (named(random_sites(network, count, random)) for count in (60, 30))
    fields = [(random.uniform(0.5, 2), field_of(component, sites)) for component in components]
    rows = random.permutation(60)[:40] if is_subset else ALL
    noise = random.uniform(0.1, 0.5, 40 if is_subset else 60)
    fast, dense = (direct_solver(fields, noise, rows, form) for form in (Form.LATENT, Form.DENSE))
    columns = random.normal(size=(len(noise), 2))
    assert fast.log_determinant == pytest.approx(dense.log_determinant, abs=1e-6)
    assert fast.solve(columns) == pytest.approx(dense.solve(columns), abs=1e-6)
    assert fast.inverse_diagonal() == pytest.approx(dense.inverse_diagonal(), abs=1e-6)
    one, other = (solver.conditioner(columns)(targets) for solver in (fast, dense))
    assert one.smoothed == pytest.approx(other.smoothed, abs=1e-6)
    assert one.variance == pytest.approx(other.variance, abs=1e-6)


@pytest.mark.parametrize(
    "component", [*MARKOV, nk.Resistance(), nk.ReducedRank(top_up=False)], ids=repr
)
def test_sums_equal_the_joint_matrix(component):
    random = np.random.default_rng(0)
    network = nk.build_network(random_lines(random), junctions="ends", tolerance=0)
    sites, targets = random_sites(network, 20, random), random_sites(network, 50, random)
    weights = random.random((3, 50)) * (random.random((3, 50)) < 0.6)
    field = field_of(component, sites)
    cross, variances = field.sums(targets, csr_matrix(weights), SILENT)
    assert pytest.approx(weights @ field.towards(sites)(targets)) == cross.T
    assert variances == pytest.approx(np.diag(weights @ joint(field, targets) @ weights.T))


@pytest.mark.parametrize(
    ("kind", "kernel"), [(nk.WhittleMatern1, lambda h: 1), (nk.WhittleMatern2, lambda h: 1 + h)]
)
def test_whittle_matern_on_a_line_and_a_ring_is_the_matern(kind, kernel):
    at = np.append(np.linspace(0, 100, 200), [50, 50.001])
    line = nk.locate(np.c_[at, 0 * at], nk.build_network([[(0, 0), (30, 0)], [(100, 0), (30, 0)]]))
    h = np.abs(at[:, None] - at) / 70
    assert field_of(kind(), line, 70).covariance() == pytest.approx(
        kernel(h) * np.exp(-h), abs=1e-8
    )
    ring = nk.locate([(10, 0), (100, 60), (0, 5)], nk.build_network([RING]))
    h = np.abs(np.array([0, 150, 385])[:, None] + 400 * np.arange(-40, 41)) / 300
    wrapped = (kernel(h) * np.exp(-h)).sum(axis=1)
    assert field_of(kind(), ring, 300).covariance()[0] == pytest.approx(wrapped)


@pytest.mark.parametrize("kind", [nk.WhittleMatern1, nk.WhittleMatern2])
def test_variance_at_the_centre_of_a_star_is_two_over_its_degree(kind):
    tips = [(90, 0), (0, 50), (-20, 0), (0, -70), (40, 40)]
    sites = nk.locate([(0, 0), (5, 0)], nk.build_network([[(0, 0), tip] for tip in tips]))
    assert field_of(kind(), sites).variance_at(sites)[0] == pytest.approx(2 / 5)
    assert field_of(kind(True), sites).covariance().diagonal() == pytest.approx(1)


FORK = [[(-300, 400), (0, 0)], [(300, 400), (0, 0)], [(0, 0), (0, -500)]]
ON_FORK = [(-60, 80), (180, 240), (0, -200)]


@pytest.mark.parametrize(
    ("lines", "options", "share"),
    [
        (FORK, {}, 0.5),
        (FORK, {"flow": [1, 3, 9]}, 0.25),
        ([line[::-1] for line in FORK], {"flow": [1, 3, 9], "runs_upstream": True}, 0.25),
        ([[(-300, 400), (0.3, -0.4)], [(300, 400), (0, 0), (0, -500)]], {"flow": [1, 3]}, 0.25),
    ],
)
def test_stream_covariances_by_hand(lines, options, share):
    sites = nk.locate(ON_FORK, nk.build_network(lines, **options))
    up = field_of(nk.TailUp(), sites, 1000).covariance()
    expected = [0, np.exp(-0.3) * share**0.5, np.exp(-0.5) * (1 - share) ** 0.5]
    assert [up[0, 1], up[0, 2], up[1, 2]] == pytest.approx(expected, rel=1e-3)
    down = field_of(nk.TailDown("spherical"), sites, 1000).covariance()
    assert [down[0, 1], down[0, 2]] == pytest.approx(
        [(1 - 0.15 + 0.15) * 0.49, 1.15 * 0.49], rel=2e-3
    )


def test_an_embedding_places_targets_without_moving_sites():
    network = nk.build_network([[(0, 0), (100, 0), (100, 100)]])
    sites = nk.locate([(0, 0), (70, 0), (100, 20), (100, 90)], network)
    targets = nk.locate([(70, 0), (100, 50)], network)
    found = field_of(nk.Embedding(), sites).covariance_with(targets).cross
    assert found == pytest.approx(np.exp(-nk.distance_matrix(targets, sites) / 400))


def test_anisotropy_stretches_along_its_angle():
    along, across = 100 * np.array([(0.5, 0.75**0.5), (0.75**0.5, -0.5)])
    found = field_of(
        nk.Euclidean(anisotropic=True), nk.locate([(0, 0), along, across])
    ).covariance()
    assert found[0, 1:] == pytest.approx(np.exp([-0.25, -0.25 / 0.4]))


@pytest.mark.slow
@pytest.mark.parametrize(
    "component",
    [nk.WhittleMatern1(), nk.WhittleMatern2(True), nk.Resistance(), nk.TailUp()],
    ids=repr,
)
def test_intervals_cover_simulated_fields(component):
    inside = []
    for seed in range(6):
        random = np.random.default_rng(seed)
        network = nk.build_network(lines_for(component, random), junctions="ends", tolerance=0)
        sites = random_sites(network, 500, random)
        covariance = field_of(component, sites).covariance() + 0.1 * np.eye(500)
        values = np.linalg.cholesky(covariance) @ random.normal(size=500)
        found = nk.fit(sites.take(slice(150)), values[:150], component).predict(
            sites.take(slice(150, None))
        )
        inside.append((found.lower < values[150:]) & (values[150:] < found.upper))
    assert np.mean(inside) == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize("component", [nk.WhittleMatern1(), nk.Resistance()], ids=repr)
def test_replicates_are_a_block_diagonal_covariance(component):
    from scipy.stats import multivariate_normal

    random = np.random.default_rng(0)
    places = random_sites(nk.build_network(random_lines(random)), 12, random)
    rows, replicate = np.r_[0:12, 11:-1:-1, 3:9, 4], np.repeat(["a", "b", "c"], [12, 12, 7])
    sites, values = places.take(rows).named(replicate=replicate), random.normal(size=31)
    fixed = {f"{component.name}.range": 400, f"{component.name}.sill": 2, "nugget": 0.3}
    model = nk.fit(sites, values, component, fixed=fixed, estimation="ml")
    prior = 2 * field_of(component, places).covariance()
    sigma = prior[np.ix_(rows, rows)] * (replicate[:, None] == replicate) + 0.3 * np.eye(31)
    mean = model.coefficients[0]
    assert model.neg2loglik == pytest.approx(
        -2 * multivariate_normal(cov=sigma).logpdf(values - mean.estimate)
    )
    found = model.predict(places.take([0, 0]).marked(replicate=np.array(["c", "new"], object)))
    cross = prior[0, rows] * (replicate == "c")
    expected = mean.estimate + cross @ np.linalg.solve(sigma, values - mean.estimate)
    assert found.pred == pytest.approx([expected, mean.estimate])
    assert found.se[1] ** 2 == pytest.approx(prior[0, 0] + 0.3 + mean.se**2)


def test_the_search_for_large_data_finds_the_same_optimum(monkeypatch):
    from support.networks import field_on

    random = np.random.default_rng(2)
    sites = random_sites(nk.build_network(random_lines(random)), 300, random)
    values = field_on(sites, random)
    thorough = nk.fit(sites, values, nk.WhittleMatern1(), starts=4)
    monkeypatch.setattr("netkrig_core.inference.starts._SLOW_WORK", 0)
    assert nk.fit(sites, values, nk.WhittleMatern1()).neg2loglik == pytest.approx(
        thorough.neg2loglik, abs=0.02
    )


@pytest.mark.parametrize(("scale", "is_told"), [(400, False), (400_000, True)])
def test_a_range_far_beyond_the_points_is_pointed_out(scale, is_told):
    random = np.random.default_rng(3)
    sites = random_sites(nk.build_network(random_lines(random)), 40, random)
    fixed = {"whittle_matern_1.range": scale}
    model = nk.fit(sites, random.normal(size=40), nk.WhittleMatern1(), fixed=fixed)
    assert any("ten times the extent" in note.text for note in model.notes) == is_told
