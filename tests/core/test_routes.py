"""Routes, betweenness, bridges and matching, against cases worked by hand and networkx."""

import networkx
import numpy as np
import pytest

import netkrig_core as nk
from netkrig_core.covariance.field import RandomSource
from netkrig_core.data.sites import sites_at
from netkrig_core.network.lines import as_lines
from netkrig_core.support.labels import name_keys
from netkrig_core.support.progress import SILENT
from netkrig_core.tasks.network_measures import measures_of_lines
from support.networks import RING, lattice, random_sites

CROSS = [[(-100, 0), (0, 0)], [(200, 0), (0, 0)], [(0, 0), (0, 50)], [(0, 0), (0, -70)]]
FORK = [[(-100, 0), (0, 0)], [(0, 0), (100, 0)], [(0, 0), (100, 70)]]


def measured(lines, **options):
    return measures_of_lines(nk.build_network(lines, **options), as_lines(lines))


def shaken(seed, side=7):
    rng = np.random.default_rng(seed)
    corners = 100.0 * np.stack(np.indices((side, side)), -1) + rng.normal(0, 22, (side, side, 2))
    pairs = [
        (grid[i, j], grid[i, j + 1])
        for grid in (corners, corners.swapaxes(0, 1))
        for i, j in np.ndindex(side, side - 1)
    ]
    return [pair for pair in pairs if rng.random() < 0.85]


def test_a_route_runs_straight_through_a_junction():
    found = measured(CROSS)
    assert found["route"].tolist() == [1, 1, 2, 2]
    assert found["route_length"].tolist() == [300, 300, 120, 120]


def test_two_lines_alone_continue_each_other_even_beside_a_stub():
    bend = [[(0, 0), (100, 0)], [(100, 0), (60, 30)]]
    for lines in (bend, [*bend, [(100, 0), (100.1, 0)]]):
        assert set(measured(lines, tolerance=0)["route_length"]) == {150}


@pytest.mark.parametrize("label", ["classes", "names"])
def test_a_route_keeps_to_its_class_or_name_at_a_fork(label):
    assert measured(FORK)["route"].tolist() == [1, 1, 2]
    assert measured(FORK, **{label: ["A 1", "lane", "a 1"]})["route"].tolist() == [1, 2, 1]
    assert measured(FORK, **{label: [None] * 3})["route"].tolist() == [1, 1, 2]


def test_a_duplicate_gets_its_twins_measures_and_an_empty_line_none():
    found = measured([*CROSS, CROSS[1][::-1], None])
    assert found["route"].tolist() == [1, 1, 2, 2, 1, None]
    assert found["betweenness"][4] == pytest.approx(found["betweenness"][1], rel=1e-3)


@pytest.mark.parametrize(
    "lines", [shaken(0), shaken(1, 24), lattice(5)], ids=["town", "city", "grid"]
)
def test_measures_do_not_depend_on_the_order_direction_or_splitting_of_lines(lines):
    rng = np.random.default_rng(0)
    network = nk.build_network(lines)
    halves = [
        part[:: rng.choice([-1, 1])]
        for line in np.array([pair for whole in lines for pair in zip(whole, whole[1:])], float)
        for part in ([line[0], line.mean(axis=0)], [line.mean(axis=0), line[-1]])
    ]
    other = nk.build_network([halves[row] for row in rng.permutation(len(halves))])
    sites = random_sites(network, 60, rng)
    moved = nk.locate(sites.xy, other)
    first, second = (s.network.measures.at(s.edge, s.offset) for s in (sites, moved))
    for name, values in first.items():
        assert 1.0 * second[name] == pytest.approx(1.0 * values, abs=2e-3), name


def test_betweenness_on_a_tree_is_twice_the_product_of_the_two_sides():
    network = nk.build_network(CROSS)
    sites = nk.locate([(-100, 0), (-30, 0), (50, 0), (0, 20)], network)
    beyond = np.array([0, 70, 150, 30]) / 420
    found = network.measures.betweenness.at(sites.edge, sites.offset)
    assert found == pytest.approx(2 * beyond * (1 - beyond), abs=1e-4)


def test_sampled_betweenness_is_that_of_all_shortest_paths():
    network = nk.build_network(shaken(2, 22), junctions="ends", tolerance=0)
    chains, graph = network.chains, networkx.Graph()
    for chain in np.argsort(-chains.length):
        graph.add_edge(*chains.ends[chain].tolist(), length=chains.length[chain], chain=chain)
    weight = np.bincount(chains.ends.ravel(), np.repeat(chains.length, 2)) / chains.length.sum() / 2
    expected = np.zeros(len(chains.length))
    for start in graph:
        before, distance = networkx.dijkstra_predecessor_and_distance(graph, start, weight="length")
        beyond = weight.copy()
        for node in sorted(distance, key=distance.get)[:0:-1]:
            beyond[before[node][0]] += beyond[node]
            expected[graph.edges[node, before[node][0]]["chain"]] += weight[start] * beyond[node]
    found = network.measures.betweenness.of_chain
    assert np.corrcoef(found, expected)[0, 1] > 0.97
    assert found.sum() == pytest.approx(expected.sum(), rel=0.03)


def route_field(sites, scale):
    return nk.Route().bind(sites, 0, SILENT).field({"range": scale})


def test_the_route_field_by_hand():
    sites = nk.locate([(-50, 0), (150, 0), (0, 10), (0, -30)], nk.build_network(CROSS))
    a, b = np.exp([-2, -0.4])
    expected = [[1, a, 0, 0], [a, 1, 0, 0], [0, 0, 1, b], [0, 0, b, 1]]
    assert route_field(sites, 100.0).covariance() == pytest.approx(np.array(expected))
    ring = nk.locate([(10, 0), (0, 10), (100, 100)], nk.build_network([RING]))
    assert route_field(ring, 100.0).covariance()[0, 1] == pytest.approx(np.cosh(1.8) / np.cosh(2))


@pytest.mark.parametrize("others", [(), (nk.WhittleMatern1(),)], ids=["alone", "mixed"])
def test_the_sparse_route_model_is_dense_kriging(others, monkeypatch):
    monkeypatch.setattr("netkrig_core.solvers.policy.QUICKLY_DENSE", 0)
    rng = np.random.default_rng(3)
    network = nk.build_network([*shaken(3), np.add(RING, 900), np.add(RING, -500) / 4])
    sites, targets = random_sites(network, 150, rng), random_sites(network, 200, rng)
    ends = sites_at(network, np.arange(6), np.zeros(6))
    sites, values = sites.followed_by(ends), rng.normal(size=156)
    fixed = "route.sill=2; route.range=300; nugget=0.3"
    fixed += "; whittle_matern_1.sill=1; whittle_matern_1.range=200" * len(others)
    model = nk.fit(sites, values, nk.Route(), *others, fixed=fixed)
    assert model.at_mode.plan.form.name == "LATENT"
    whole = model.at_mode.prior.among(model.data.sites.followed_by(targets))
    system = np.block(
        [[whole[:156, :156] + 0.3 * np.eye(156), np.ones((156, 1))], [np.ones(156), 0]]
    )
    cross = np.vstack([whole[:156, 156:], np.ones(200)])
    weights, found = np.linalg.solve(system, cross), model.predict(targets)
    assert found.pred == pytest.approx(values @ weights[:156], abs=1e-3)
    variance = whole.diagonal()[156:] + 0.3 - (weights * cross).sum(axis=0)
    assert found.se**2 == pytest.approx(variance, abs=1e-3)


def test_draws_of_the_route_field_have_its_covariance():
    rng = np.random.default_rng(4)
    network = nk.build_network([*CROSS, np.add(RING, 900)])
    sites, targets = random_sites(network, 6, rng), random_sites(network, 12, rng)
    field = route_field(sites, 150.0)
    drawn = np.vstack(field.draw(targets, RandomSource(rng, 30_000), SILENT))
    assert np.cov(drawn) == pytest.approx(field.among(sites.followed_by(targets)), abs=0.04)


ROAD, BRIDGE = [(-50, 0), (0, 0), (50, 0)], [(0, -50), (0, 0), (0, 50)]


@pytest.mark.parametrize("junctions", ["vertices", "crossings"])
@pytest.mark.parametrize(
    ("lines", "levels", "pieces"),
    [
        ([ROAD, BRIDGE], [None, "yes"], 2),
        ([ROAD, BRIDGE], ["0", "-1"], 2),
        ([ROAD, BRIDGE], ["no", None], 1),
        ([ROAD, BRIDGE], [1, "1.0"], 1),
        ([ROAD[:2], ROAD[1:], BRIDGE], [0, 0, 1], 2),
        ([ROAD[:2], ROAD[1:], BRIDGE[:2], BRIDGE[1:]], [0, 0, 1, 1], 2),
        ([ROAD[:2], BRIDGE], [0, 1], 2),
        ([[(-50, 0), (-0.5, 0)], BRIDGE], [0, 1], 2),
        ([ROAD[:2], ROAD[1:]], [0, 1], 1),
        ([[(-50, 0), (-0.5, 0)], ROAD[1:]], [0, 1], 1),
        ([ROAD, BRIDGE[1:]], [0, 1], 1),
    ],
)
def test_lines_at_different_levels_join_only_at_their_ends(lines, levels, pieces, junctions):
    assert nk.build_network(lines, junctions=junctions).component_count == 1
    network = nk.build_network(lines, junctions=junctions, levels=levels)
    assert network.component_count == pieces


def test_a_point_finds_the_line_of_its_name_unless_that_is_far():
    lines = [[(0, y), (900, y)] for y in (0, 6, 40, 600)]
    network = nk.build_network(lines, names=[None, "Rue de l'Église", "A 1;E5", "far"])
    names = ["RUE_DE_L_EGLISE", "a1", "e5", None, "far", "nowhere"]
    sites = nk.locate([(50, 1)] * 6, network, match=names)
    assert network.edges.feature[sites.edge].tolist() == [1, 2, 2, 0, 0, 0]
    assert sites.snap == pytest.approx([5, 39, 39, 1, 1, 1])
    assert (sites.match != "").tolist() == [True] * 3 + [False] * 3


@pytest.mark.parametrize(
    "lines",
    [
        [RING],
        [RING, [(0, 0), (-150, 0)]],
        [
            [(0, 0), (150, 9), (300, 0)],
            [(0, 0), (150, -14), (300, 0)],
            [(0, 0), (0, 50)],
            [(300, 0), (350, 0)],
        ],
        shaken(2, 4),
    ],
    ids=["ring", "lollipop", "dual carriageway", "grid"],
)
def test_betweenness_is_that_of_finely_cut_lines(lines):
    network = nk.build_network(lines, junctions="ends", tolerance=0)
    pieces, graph = nk.cut_pieces(network, 4.0), networkx.Graph()
    ends = [[tuple(np.round(line[end], 6)) for end in (0, -1)] for line in pieces.lines]
    graph.add_weighted_edges_from((*pair, length) for pair, length in zip(ends, pieces.length))
    shares = networkx.edge_betweenness_centrality(graph, weight="weight")
    expected = [shares.get((a, b)) or shares[b, a] for a, b in ends]
    found = network.measures.betweenness.at(pieces.sites.edge, pieces.sites.offset)
    assert found == pytest.approx(expected, abs=0.02)


def test_a_tie_between_two_short_lines_does_not_depend_on_their_order():
    lines = [
        [(-90, 0), (0, 0)],
        [(0, 0), (10, 3), (20, 0)],
        [(0, 0), (10, -5), (20, 0)],
        [(20, 0), (90, 0)],
    ]
    lengths = [sorted(nk.build_network(own).routes.length) for own in (lines, lines[::-1])]
    assert lengths[0] == pytest.approx(lengths[1])


def test_names_lose_accents_and_punctuation_but_not_their_meaning():
    same = [("Sørgate", "SORGATE"), ("Łódzka", "lodzka"), ("A 3054", "a3054"), ("1-12", "1.12")]
    other = [("1.2", "12"), ("1-12", "11-2"), ("-1", "1"), ("कमल", "कोमल")]
    for pair in same + other:
        keys = name_keys(pair)
        assert (keys[0] == keys[1]) == (pair in same) and list(name_keys(keys)) == list(keys)
