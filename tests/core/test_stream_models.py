import json

import networkx as nx
import numpy as np
import pytest
from scipy.integrate import quad

import netkrig_core as nk
from netkrig_core.covariance.components.catchment import Catchment
from netkrig_core.covariance.stream_kernels import STREAM_KERNELS
from netkrig_core.data.sites import sites_at
from netkrig_core.inference.variogram import by_flow
from netkrig_core.network.lines import as_lines
from netkrig_core.network.streams.notes import flow_notes, flow_problems
from netkrig_core.support.progress import SILENT
from netkrig_core.tasks.network_measures import measures_of_lines
from support import rivers
from support.reference import ROOT
from support.rivers import BRAID, FORK, graph_of, grown, lines_above, shaken, turned

TAILS = [kind(kernel) for kind in (nk.TailUp, nk.TailDown) for kernel in kind.kernels]
CONFLUENCE = [[(0, 2000), (0, 1000)], [(1000, 1500), (0, 1000)], [(0, 1000), (0, 0)]]


def river(seed, braids, count=60, sources=14):
    random = np.random.default_rng(seed)
    lines, sizes = grown(random, sources, braids)
    network = nk.build_network(lines, junctions="ends", flow=sizes)
    assert not network.streams.runs_back.any()
    edge = random.integers(len(lines), size=count)
    return (
        lines,
        sizes,
        sites_at(network, edge, network.length[edge] * random.uniform(0.01, 0.99, count)),
    )


def field_of(component, sites, scale):
    return component.bind(sites, 0, SILENT).field({"range": scale})


@pytest.mark.parametrize("scale", [30.0, 1500.0, 1e6])
@pytest.mark.parametrize(("seed", "braids"), [(0, 0), (1, 1), (2, 4), (3, 12), (4, 30)])
def test_tail_up_through_braids_is_the_water_followed_by_brute_force(seed, braids, scale):
    lines, sizes, sites = river(seed, braids)
    expected = rivers.tail_up(lines, sizes, sites.edge, sites.offset, scale)
    field = field_of(nk.TailUp(), sites, scale)
    assert field.covariance() == pytest.approx(expected, abs=1e-8)
    assert field.towards(sites)(sites) == pytest.approx(expected, abs=1e-8)
    assert field.log_determinant == pytest.approx(np.linalg.slogdet(field.precision.toarray())[1])


@pytest.mark.parametrize("tail", TAILS, ids=str)
@pytest.mark.parametrize("seed", range(5))
def test_stream_models_are_valid_and_of_constant_variance_on_braids(tail, seed):
    sites = river(seed, 10, 150)[2]
    for scale in (200.0, 5000.0, 1e6):
        matrix = field_of(tail, sites, scale).covariance()
        assert matrix.diagonal() == pytest.approx(1, abs=1e-7)
        assert np.linalg.eigvalsh(matrix).min() > -1e-8


@pytest.mark.parametrize("tail", [nk.TailUp(), nk.TailDown()], ids=str)
@pytest.mark.parametrize(
    ("braids", "count", "slack"), [(0, 60, 1e-9), (0, 900, 1e-7), (6, 60, 5e-4)]
)
def test_the_searchs_quick_form_agrees_with_the_sparse_one(tail, braids, count, slack):
    term = tail.bind(river(7, braids, count, 5)[2], 0, SILENT)
    quick, sparse = (make({"range": 1234.0}) for make in (term.dense_field, term.field))
    assert quick.covariance() == pytest.approx(sparse.covariance(), abs=slack)


def test_tail_down_round_an_island_is_the_exponential_of_resistance_to_first_order():
    lines = [*BRAID[:4], [(0, 600), (600, 400), (0, 200)], BRAID[5]]
    sites = nk.cut_pieces(nk.build_network(lines), 150).sites
    for scale in (8e3, 8e4, 8e5):
        ours, theirs = (
            field_of(c, sites, scale).covariance() for c in (nk.TailDown(), nk.Resistance())
        )
        assert np.abs(ours - theirs).max() < (1 - theirs.min()) ** 2


def test_tail_down_on_a_delta_is_the_exponential_of_distance():
    lines = [*FORK, [(0, -500), (-200, -900)], [(0, -500), (250, -900)]]
    sites = nk.cut_pieces(nk.build_network(lines), 150).sites
    expected = np.exp(-nk.distance_matrix(sites) / 700)
    assert field_of(nk.TailDown(), sites, 700.0).covariance() == pytest.approx(expected)


@pytest.mark.parametrize("tail", TAILS, ids=str)
def test_a_reversed_or_shaken_river_has_the_clean_covariance(tail):
    random = np.random.default_rng(8)
    lines, sizes, sites = river(8, 0)
    scale = 3000.0 / min(10 * STREAM_KERNELS[tail.kernel].reach, 1.0)
    clean = field_of(tail, sites, scale).covariance()
    for rough in (turned(lines, random.random(27) < 0.4), shaken(lines, random)):
        placed = nk.locate(sites.xy, nk.build_network(rough, junctions="ends", flow=sizes))
        assert field_of(tail, placed, scale).covariance() == pytest.approx(clean, abs=0.004)


def test_three_ends_that_miss_are_one_confluence():
    lines = [[(-500, 2000), (-0.3, 1000.3)], [(500, 2000), (0.3, 1000.3)], [(0, 999.7), (0, 0)]]
    sites = nk.locate(
        [(-250, 1500), (250, 1500), (0, 500)], nk.build_network(lines, flow=[1, 3, 5])
    )
    matrix, decay = field_of(nk.TailUp(), sites, 1000.0).covariance(), np.exp(-1.059)
    assert matrix[[0, 0, 1], [1, 2, 2]] == pytest.approx(
        [0, decay / 2, decay * 0.75**0.5], abs=1e-3
    )


@pytest.mark.parametrize("order", [[0, 1, 2], [1, 2, 0], [2, 1, 0]])
@pytest.mark.parametrize("flow", [np.array([99, 1, 100]), None])
def test_a_gauge_on_a_confluence_measures_the_outflow(order, flow):
    sizes = None if flow is None else flow[order]
    network = nk.build_network([CONFLUENCE[i] for i in order], flow=sizes)
    others, fixed = (
        [(0, 1800), (0, 1300), (800, 1400), (0, 100)],
        "tail_up.sill=1; tail_up.range=2000; nugget=0.01",
    )
    found = [
        nk.fit(nk.locate([gauge, *others], network), [9, 1, 2, 4, 3], nk.TailUp(), fixed=fixed)
        .predict(nk.cut_pieces(network, 200).sites)
        .pred
        for gauge in [(0, 999.999), (0, 1000), (0.6, 1000.3), (2, 1001)]
    ]
    assert found[1] == pytest.approx(found[0], abs=1e-4)
    assert found[2] == pytest.approx(found[0], abs=1e-4)
    assert np.abs(found[3] - found[0]).max() > 1  # this one lies on the small branch


def test_a_point_that_names_its_branch_stays_on_it():
    network = nk.build_network(CONFLUENCE, streams=True, names=["Main", "Brook", "Main"])
    assert nk.locate([(0, 1000.2)] * 3, network, match=["brook", None, "main"]).edge.tolist() == [
        1,
        2,
        2,
    ]


@pytest.mark.parametrize(("seed", "braids"), [(0, 0), (1, 3), (2, 10), (3, 30)])
def test_what_is_upstream_is_counted_once(seed, braids):
    lines, _, sites = river(seed, braids)
    graph, length = graph_of(lines), sites.network.length
    area = np.random.default_rng(seed).uniform(1, 9, len(lines))
    area[-1] = np.nan
    found = measures_of_lines(sites.network, as_lines(lines), {"area": area})
    above = [sorted({row} | lines_above(graph, tuple(xy[0]))) for row, xy in enumerate(lines)]
    is_source = np.array([len(rows) == 1 for rows in above])
    assert found["upstream_length"].tolist() == pytest.approx([length[r].sum() for r in above])
    assert found["shreve"].tolist() == [is_source[rows].sum() for rows in above]
    known = [[row for row in rows if row < len(lines) - 1] for rows in above]
    assert found["area_sum"].tolist() == pytest.approx(
        [area[r].sum() if r else None for r in known]
    )
    means = [np.average(area[rows], weights=length[rows]) if rows else None for rows in known]
    assert found["area_mean"].tolist() == pytest.approx(means)
    first, second = np.triu_indices(len(sites), 1)
    pairs = zip(sites.edge[first], sites.edge[second])
    assert by_flow(sites).of(first, second).tolist() == [
        a not in above[b] and b not in above[a] for a, b in pairs
    ]


def test_distances_to_the_outlet_are_networkxs():
    lines = river(5, 8)[0]
    graph, network = graph_of(lines), nk.build_network(lines, junctions="ends", flow=np.ones(35))
    below = nx.shortest_path_length(graph, target=(0.0, 0.0), weight="length")
    expected = network.length + [below[tuple(line[-1])] for line in lines]
    assert network.streams.channels.outlet_distance == pytest.approx(expected)


def test_orders_and_additive_values_by_hand():
    lines = [*BRAID, [(400, 100), (0, -300)], [(0, -300), (0, -900)], [(9, 9)], BRAID[0]]
    found = measures_of_lines(nk.build_network(lines, streams=True), as_lines(lines))
    assert found["strahler"].tolist() == [1, 1, 2, 2, 2, 2, 1, 2, None, 1]
    assert found["shreve"].tolist() == [1, 1, 2, 2, 2, 2, 1, 3, None, 1]
    thirds = [1, 1, 2, 1, 1, 2, 1, 3]
    assert (3 * found["additive_value"][:8]).tolist() == pytest.approx(thirds)
    whole = [FORK[0], [(300, 400), (0, 0), (0, -500)]]
    found = measures_of_lines(
        nk.build_network(whole, streams=True), as_lines(whole), {"n": np.array([1.0, 10.0])}
    )
    assert [found[name].tolist() for name in ("strahler", "n_sum", "outlet_distance")] == [
        [1, 2],
        [1, 11],
        [1000, 1000],
    ]


def test_a_saved_river_model_keeps_its_flow(tmp_path):
    random, (lines, sizes, sites) = np.random.default_rng(9), river(9, 3)
    rough = turned(lines, random.random(len(lines)) < 0.3)
    network = nk.build_network(rough, junctions="ends", flow=sizes)
    xy = np.vstack([sites.xy, [line[-1] for line in lines[1:9]]])
    model = nk.fit(
        nk.locate(xy, network), random.normal(size=68) + xy[:, 1] / 500, nk.TailUp(), nk.TailDown()
    )
    nk.save_model(model, tmp_path / "m.json")
    targets = nk.cut_pieces(network, 300).sites
    again = nk.load_model(tmp_path / "m.json", network)
    assert again.predict(targets).pred == pytest.approx(model.predict(targets).pred)


def test_a_catchments_field_is_the_mean_of_a_planar_one_over_the_streams_above():
    lines, _, sites = river(10, 3, 25, 30)
    graph, pieces = graph_of(lines), nk.cut_pieces(sites.network, 25)
    is_above = [
        np.isin(pieces.sites.edge, list(lines_above(graph, tuple(lines[edge][0]))))
        | ((pieces.sites.edge == edge) & (pieces.sites.offset < offset + 12.5))
        for edge, offset in zip(sites.edge, sites.offset)
    ]
    weights = is_above * pieces.length / (is_above @ pieces.length)[:, None]
    planar = np.exp(-nk.distance_matrix(pieces.sites, metric="euclidean") / 2000)
    field = field_of(Catchment(), sites, 2000.0)
    found = field.covariance()
    misses = np.abs(found - weights @ planar @ weights.T)  # a catchment is no normal cloud
    assert misses.max() < 0.1 and misses.mean() < 0.02
    assert found.diagonal() == pytest.approx(field.variance_at(sites))
    assert found.diagonal().min() < 0.7 and np.linalg.eigvalsh(found).min() > -1e-10


@pytest.mark.parametrize("name", ["format1_streams", "format3_river"])
def test_stored_river_models_predict_as_they_did(name):
    """The first has a gauge on the wrong side of a confluence, and a gap, as it was fitted."""
    stored = json.loads((ROOT / f"tests/stored/{name}.json").read_text())["model"]["about"]
    network = nk.build_network(stored["lines"], flow=stored["flow"])
    found = nk.load_model(ROOT / f"tests/stored/{name}.json", network).predict(
        nk.locate(stored["targets"], network)
    )
    assert [*found.pred, *found.se] == pytest.approx(stored["expected"], rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_ends_that_miss_leave_the_measures_as_they_were(seed):
    lines, sizes = grown(random := np.random.default_rng(seed), 20)
    clean, rough = (
        measures_of_lines(
            nk.build_network(own, junctions="vertices", streams=True), as_lines(own), {"n": sizes}
        )
        for own in (lines, shaken(lines, random))
    )
    for name in (
        "upstream_length",
        "outlet_distance",
        "strahler",
        "shreve",
        "additive_value",
        "n_sum",
    ):
        assert rough[name].tolist() == pytest.approx(clean[name].tolist(), rel=0.005), name


def test_a_mouth_that_is_as_short_as_an_overshoot_is_still_the_mouth():
    lines = [*FORK[:2], [(0, 0), (0, -1)]]
    network = nk.build_network(lines, streams=True)
    found = measures_of_lines(network, as_lines(lines), {"n": np.array([1.0, 2, 4])})
    assert [found[name][2] for name in ("upstream_length", "strahler", "n_sum")] == [1001, 2, 7]
    assert not len(flow_problems(network.streams))


def test_a_size_of_zero_does_not_cut_off_the_river_above():
    lines = [*FORK, [(400, -200), (0, -500)], [(0, -500), (0, -900)]]
    lines += [[(0, -900 - n), (0, -1000 - n)] for n in (0, 100, 200)]
    zero, slight = (
        nk.build_network(lines, flow=[1, 3, size, 4, 8, 9, 10, 11]).streams for size in (0, 0.1)
    )
    assert zero.additive_value == pytest.approx([1 / 8, 3 / 8, 1 / 2, 1 / 2, 1, 1, 1, 1])
    assert "is 0 on lines" in str(flow_notes(zero)[-1]) and flow_notes(zero)[-1].items == ("3",)
    assert "falls to under a tenth" in str(flow_notes(slight)[-1])


MOVING_AVERAGES = {
    "exponential": lambda x: np.exp(-x),
    "spherical": lambda x: max(1 - x, 0),
    "linear": lambda x: 1.0 * (x < 1),
    "epa": lambda x: max(1 - x**2, 0),
    "gaussian": lambda x: np.exp(-2 * x**2),
    "mariah": lambda x: 1 / (1 + 90 * x),
}


@pytest.mark.parametrize("name", STREAM_KERNELS)
def test_each_stream_kernel_is_the_overlap_of_its_moving_average(name):
    def overlap(a, b):
        spans = (0, max(1 - b, 0)), (max(1 - b, 0), np.inf)
        function = MOVING_AVERAGES[name]
        return sum(quad(lambda x: function(x + a) * function(x + b), *own)[0] for own in spans)

    for a, b in ((0, 0), (0, 0.3), (0.2, 0.2), (0.1, 0.7), (0.4, 1.5)):
        found = STREAM_KERNELS[name](np.array([50.0 * a]), np.array([50.0 * b]), 50.0)
        assert found[0] == pytest.approx(overlap(a, b) / overlap(0, 0), abs=1e-6)
    assert STREAM_KERNELS[name](np.zeros(1), np.array([np.inf]), 50.0) == 0
