"""Each way of saving time gives what the plain way does."""

import gc
import threading
import weakref

import networkx
import numpy as np
import pytest
from scipy.sparse import csr_matrix, identity
from scipy.spatial.distance import cdist, pdist

import netkrig_core as nk
from netkrig_core.covariance.components.classes import ClassField, Heading
from netkrig_core.data.distances import Metric
from netkrig_core.data.observations import observe
from netkrig_core.inference.mode import Method, find_mode
from netkrig_core.inference.objective import Objective
from netkrig_core.inference.priors import Space
from netkrig_core.inference.variogram import by_direction, empirical_variogram
from netkrig_core.likelihoods.catalogue import likelihood_named
from netkrig_core.linalg import triangle
from netkrig_core.linalg.banded_factor import BandedFactor, blocks_of
from netkrig_core.linalg.products import product
from netkrig_core.linalg.sparse_factor import Memory, SparseFactor, good_order
from netkrig_core.network.lines import as_lines, line_wkb
from netkrig_core.support import threads as parallel
from netkrig_core.support.cancellation import checkpoint, watching
from netkrig_core.support.errors import CancelledError
from netkrig_core.support.progress import SILENT
from support.networks import field_on, lattice, random_sites
from support.rivers import grown


@pytest.fixture
def threads(monkeypatch):
    monkeypatch.setattr(parallel, "thread_count", lambda: 3)


def classed(count, seed=0, side=8):
    random = np.random.default_rng(seed)
    sites = random_sites(nk.build_network(lattice(side)), count, random)
    kind = random.integers(3, size=count)
    return sites.with_classes(kind), field_on(sites, random) + kind


@pytest.mark.parametrize("size", [1, 2, 7])
def test_a_packed_triangle_stands_for_its_matrix(size):
    random = np.random.default_rng(size)
    points, vector = random.normal(size=(size, 2)), random.normal(size=size)
    matrix, rows = cdist(points, points) + np.diag(vector), np.arange(size)
    cells = triangle.packed(matrix)
    assert (triangle.unpacked(cells) == matrix).all()
    assert (cells[triangle.cell_of(rows[:, None], rows, size)] == matrix).all()
    assert triangle.packed_times(cells, vector) == pytest.approx(matrix @ vector)
    assert triangle.unpacked(triangle.packed_pairs(pdist(points))) == pytest.approx(
        cdist(points, points)
    )


@pytest.mark.parametrize("component", [ClassField(), Heading()], ids=["class", "heading"])
def test_a_class_field_that_skips_other_classes_equals_its_formula(component):
    sites = classed(60)[0]
    field = component.bind(sites.take(slice(40)), 0, SILENT).field({"range": 300.0})
    whole = field.among(sites)
    assert whole[np.not_equal.outer(sites.kind, sites.kind)].max() == 0
    assert field.covariance() == pytest.approx(whole[:40, :40])
    assert field.covariance_with(sites.take(slice(40, None))).cross == pytest.approx(
        whole[40:, :40]
    )


@pytest.mark.parametrize("estimation", ["reml", "bayes"])
def test_a_sparse_models_slopes_and_curvature_equal_the_dense_ones(estimation):
    sites, values = classed(150)
    data, found = observe(sites, values), []
    for is_dense in (False, True):
        model = nk.fit(sites, values, nk.WhittleMatern1(), starts=1)
        for term in model.terms:
            term.has_table, term.prefers_dense = False, is_dense
        terms = [term for term in model.terms if term.component.name != "class_field"]
        objective = Objective(
            data, terms, Space(data, terms, {}, has_priors=estimation == "bayes"), estimation
        )
        assert (objective.plan.form.name == "DENSE") == is_dense
        found.append(
            (
                objective(middle := objective.space.likely.mean(axis=1)),
                *objective.derivatives(middle),
            )
        )
    for sparse, dense in zip(*found):
        assert sparse == pytest.approx(dense, rel=5e-3, abs=5e-3)


@pytest.mark.parametrize("has_priors", [False, True], ids=["profiled", "with priors"])
def test_the_average_information_is_near_the_true_curvature(has_priors):
    random = np.random.default_rng(1)
    sites = nk.locate(random.uniform(0, 1000, (700, 2)))
    matrix = np.exp(-cdist(sites.xy, sites.xy) / 80) + 0.4 * np.eye(700)
    data = observe(sites, 30 * np.linalg.cholesky(matrix) @ random.normal(size=700))
    terms = [nk.Euclidean().bind(sites, 0, SILENT)]
    mode = find_mode(data, terms, Method(has_priors=has_priors), SILENT)
    at, derivatives = mode.minimum.at, mode.objective.derivatives
    steps = 0.01 * np.eye(len(at))
    true = np.array([(derivatives(at + s)[0] - derivatives(at - s)[0]) / 0.02 for s in steps])
    ratios = np.linalg.eigvals(np.linalg.solve(true, mode.minimum.hessian))
    assert ratios == pytest.approx(1.0, abs=0.25)


@pytest.mark.parametrize("family", ["none", "poisson"])
@pytest.mark.parametrize("component", [nk.Euclidean(), nk.WhittleMatern1(), nk.WhittleMatern2()])
def test_one_descent_ends_where_several_do(component, family, monkeypatch):
    sites, values = classed(120)
    values = np.round(np.exp(values - values.mean())) if family == "poisson" else values
    data = observe(sites, values, likelihood=likelihood_named(family))
    terms = [component.bind(data.spots, 0, SILENT)]
    several = find_mode(data, terms, Method(starts=4), SILENT)
    monkeypatch.setattr("netkrig_core.inference.starts._SLOW_WORK", 0)
    one = find_mode(data, terms, Method(), SILENT)
    assert one.minimum.value == pytest.approx(several.minimum.value, abs=0.3)


def test_threads_keep_the_order_and_see_cancel(threads):
    together = threading.Barrier(3, timeout=30)
    assert parallel.in_parallel(lambda n: (together.wait(), n)[1], range(9)) == list(range(9))

    def cancel():
        raise CancelledError("Cancelled.")

    with watching(cancel), pytest.raises(CancelledError):
        parallel.in_parallel(lambda _: checkpoint(), range(9))


def test_a_limit_on_the_threads_of_linear_algebra_holds_for_ours(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert set(parallel.in_parallel(lambda _: threading.get_ident(), range(5))) == {
        threading.get_ident()
    }


def test_the_threads_of_blas_are_found_without_the_private_modules(monkeypatch):
    """As on Windows. Each setter that is found must be that of a library in use."""
    getters = [get for get, _ in parallel._controls()]
    monkeypatch.setattr(parallel, "_LINKED_TO_BLAS", ("numpy.linalg._renamed",))
    found, usual = parallel._controls.__wrapped__(), [get() for get in getters]
    for _, put in found:
        put(max(usual) + 1)
    try:
        assert getters and [get() for get in getters] == [max(usual) + 1] * len(getters)
    finally:
        for _, put in found:
            put(usual[0])


@pytest.mark.parametrize("orders", ["CC", "CF", "FC", "FF"])
def test_a_product_is_numpys_in_any_order(orders):
    random = np.random.default_rng(0)
    left, right = (
        np.array(random.normal(size=s), order=o) for s, o in zip([(5, 6), (6, 7)], orders)
    )
    assert product(left, right) == pytest.approx(left @ right)
    assert product(left[::2, ::2], right[::2]) == pytest.approx(left[::2, ::2] @ right[::2])


def test_a_banded_factor_solves_as_a_dense_one_does():
    random, node = np.random.default_rng(0), np.arange(600).reshape(40, 15)
    pairs = np.vstack([np.c_[node[1:].ravel(), node[:-1].ravel()], node[:, :2]])
    pairs, matrix = random.permutation(600)[pairs], np.zeros((600, 600))
    matrix[tuple(pairs.T)] = -random.uniform(size=len(pairs))
    matrix += matrix.T + np.diag(0.1 - (matrix + matrix.T).sum(axis=1))
    blocks, right = blocks_of(pairs, 600), random.normal(size=(600, 4))
    assert len(blocks) > 5
    assert BandedFactor(matrix, blocks).solve(right) == pytest.approx(
        np.linalg.solve(matrix, right)
    )


def test_auto_gives_the_same_map_with_and_without_threads(monkeypatch):
    monkeypatch.setattr("netkrig_core.inference.objective._FOR_THREADS", (0, np.inf))
    monkeypatch.setattr("netkrig_core.solvers.dense.WORTH_THREADS", 0)
    found = []
    for count in (1, 3):
        monkeypatch.setattr(parallel, "thread_count", lambda count=count: count)
        sites, values = classed(400)
        model = nk.fit(sites.take(slice(330)), values[:330])
        found.append(model.predict(sites.take(slice(330, None))))
    assert found[0].pred == pytest.approx(found[1].pred, rel=1e-7)
    assert found[0].se == pytest.approx(found[1].se, rel=1e-7)


@pytest.mark.parametrize("kind", ["roads", "river", "dense", "sparse river"])
def test_no_sparse_factor_outlives_its_thread(kind, threads, monkeypatch):
    """SuperLU would never free it."""
    monkeypatch.setattr("netkrig_core.inference.objective._FOR_THREADS", (0, np.inf))
    monkeypatch.setattr("netkrig_core.inference.starts._SLOW_WORK", 0)
    monkeypatch.setattr("netkrig_core.solvers.dense.WORTH_THREADS", 0)
    monkeypatch.setattr("netkrig_core.covariance.components.streams._FEW_CELLS", 0)
    made, strays, make = [], [], SparseFactor.__init__

    def watched(factor, *arguments, **options):
        made.append(thread := threading.current_thread())
        weakref.finalize(factor, lambda: strays.append(thread is not threading.current_thread()))
        make(factor, *arguments, **options)

    monkeypatch.setattr(SparseFactor, "__init__", watched)
    random = np.random.default_rng(0)
    lines = grown(random, 25, braids=3)[0] if "river" in kind else lattice(6)
    sites = random_sites(nk.build_network(lines, streams="river" in kind), 60, random)
    named = {"dense": [nk.WhittleMatern2(), nk.Resistance()], "sparse river": [nk.TailUp()]}
    nk.fit(sites, field_on(sites, random), *named.get(kind, [])).predict(sites)
    del sites
    gc.collect()
    assert len(strays) == len(made) > 0 and not any(strays)


def test_a_new_replicate_of_counts_has_each_fields_own_variance():
    sites, values = classed(60)
    sites = sites.marked(kind=np.empty(0)).named(replicate=np.arange(60) % 2)
    counts = np.round(np.exp(values - values.mean() + 1))
    model = nk.fit(sites, counts, nk.WhittleMatern1(), nk.Resistance(), family="poisson")
    regression, targets = model.at_mode.regression, sites.named(replicate=["new"] * 60)
    plain = model.at_mode.solver_with(regression.approximations.variance)
    kept, whole = (s.conditioner(regression.columns)(targets) for s in (regression.solver, plain))
    assert kept.variance == pytest.approx(whole.variance)


def test_a_mixture_in_batches_equals_one_taken_whole(monkeypatch):
    sites, values = classed(90)
    model = nk.fit(sites.take(slice(40)), values[:40], nk.Resistance(), estimation="bayes")
    whole = model.predict(sites)
    monkeypatch.setattr("netkrig_core.posterior.mixture.BATCH", 40 * 7)
    batched = model.predict(sites)
    assert batched.pred == pytest.approx(whole.pred) and batched.se == pytest.approx(whole.se)


def test_auto_says_what_it_is_doing_and_its_bar_moves_in_small_steps():
    sites, values = classed(50)
    said, shown = [], []
    nk.fit(sites, values, progress=nk.Progress(shown.append, say=said.append))
    assert {"Measuring the network", "Fitting the model, try 2 of 3"} <= set(said)
    assert np.diff(np.maximum.accumulate(shown)).max() < 0.25 and shown[-1] > 0.95


def test_a_remembered_pattern_serves_other_numbers():
    random = np.random.default_rng(0)
    links = csr_matrix(random.random((200, 200)) < 0.02, dtype=float)
    memory = Memory()
    for _ in range(3):
        links.data = random.normal(size=links.nnz)
        matrix = links @ links.T + identity(200)
        factor = SparseFactor(matrix, memory=memory)
        assert factor.quadratic_forms(identity(200, format="csr")) == pytest.approx(
            np.linalg.inv(matrix.toarray()).diagonal()
        )
    assert (good_order(matrix) == SparseFactor(matrix).order).all()


def test_crowded_origins_and_a_kept_core_give_networkxs_distances(monkeypatch):
    monkeypatch.setattr("netkrig_core.network.routing.shortest._MOST_NEIGHBOURS", 3)
    network, random = nk.build_network(lattice(7)), np.random.default_rng(0)
    sites = random_sites(network, 400, random)
    graph = networkx.Graph()
    for edge, (start, end) in enumerate(network.ends.tolist()):
        own = sorted(np.flatnonzero(sites.edge == edge), key=lambda row: sites.offset[row])
        stops = [("junction", start), *own, ("junction", end)]
        steps = np.diff([0, *sites.offset[own], network.length[edge]])
        graph.add_weighted_edges_from(zip(stops, stops[1:], steps))
    truth = [networkx.single_source_dijkstra_path_length(graph, row) for row in range(0, 400, 40)]
    truth = np.array([[row[other] for other in range(400)] for row in truth])
    few = sites.take(slice(0, 400, 40))
    assert Metric().matrix(few, sites) == pytest.approx(truth)
    assert Metric().matrix(sites)[::40] == pytest.approx(truth)
    assert network.router._hierarchy[1]._table is not None
    assert Metric().matrix(few, sites) == pytest.approx(truth)


@pytest.mark.parametrize("breaks", [[0, 1, 2, 3, 5], [2, 2.0001, 3, 13], [0, 1e-3, 1e5]])
def test_a_variogram_by_blocks_equals_one_pair_by_pair(breaks, threads, monkeypatch):
    """On a grid, many distances lie exactly on a break."""
    monkeypatch.setattr("netkrig_core.inference.variogram._BLOCK", 3000)
    random = np.random.default_rng(0)
    xy, values = random.integers(30, size=(700, 2)).astype(float), random.normal(size=700)
    sites, apart, gaps = nk.locate(xy), pdist(xy), pdist(values[:, None])
    inside = [(apart >= low) & (apart < high) for low, high in zip(breaks, breaks[1:])]
    for classes in (None, by_direction(sites, 2)):
        found = empirical_variogram(
            sites, values, Metric("euclidean"), np.array(breaks, float), classes
        )[0]
        assert found.pairs.tolist() == [own.sum() for own in inside]
        assert found.gamma == pytest.approx([np.mean(gaps[own] ** 2) / 2 for own in inside])
        assert found.distance == pytest.approx([apart[own].mean() for own in inside])


@pytest.mark.parametrize("head", [b"", b"\x01\x05\0\0\0\x01\0\0\0"], ids=["line", "multiline"])
def test_lines_read_at_once_equal_those_read_in_turn(head):
    shapes = [np.random.default_rng(count).normal(size=(count, 2)) for count in (2, 5, 1, 3)]
    at_once, in_turn = as_lines([head + line_wkb(xy) for xy in shapes]), as_lines(shapes)
    for name in ("xy", "starts", "feature"):
        assert (getattr(at_once, name) == getattr(in_turn, name)).all()
