import math
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shapely.geometry import LineString, MultiLineString, Point

import netkrig_core as nk
from support.networks import RING, distance, lattice, random_lines

BASE = [(0, 0), (100, 0)]
seeds = st.integers(0, 10**6)


def kinds(lines, **options):
    return sorted(nk.build_network(lines, **options).problems.kind)


def test_ring_goes_the_short_way_round():
    assert distance([RING], (10, 0), (0, 10)) == pytest.approx(20)
    assert distance([RING], (10, 0), (0, 10), "resistance") == pytest.approx(20 * 380 / 400)


def test_lollipop_joins_its_own_stick():
    assert distance([[(-50, 0), *RING]], (-50, 0), (0, 10)) == pytest.approx(60)
    touching = [[(-50, 0), (100, 0), (100, 100), (0, 100), (0, 0)]]
    assert distance(touching, (-50, 0), (0, 10)) == pytest.approx(60)


def test_two_edges_between_one_pair_of_junctions():
    lines = [BASE, [(0, 0), (0, 100), (100, 100), (100, 0)]]
    assert distance(lines, *BASE) == pytest.approx(100)
    assert distance(lines, *BASE, "resistance") == pytest.approx(75)


@given(seeds, st.sampled_from(["ends", "vertices", "crossings"]), st.sampled_from([0, 0.3]))
def test_five_lines_meet_at_one_junction_even_if_sloppily(seed, junctions, slop):
    tips = 100 * np.array([(np.cos(a), np.sin(a)) for a in np.arange(5) * 2 * np.pi / 5])
    ends = np.random.default_rng(seed).uniform(-slop, slop, (5, 2))
    network = nk.build_network([list(pair) for pair in zip(ends, tips)], junctions=junctions)
    between = nk.distance_matrix(nk.locate(tips, network))[np.triu_indices(5, 1)]
    assert between == pytest.approx(200, abs=1e-9 + 8 * slop)


@pytest.mark.parametrize("junctions", ["ends", "vertices", "crossings"])
@pytest.mark.parametrize("copy", [BASE, BASE[::-1], [(0, 0), (30, 0), (100, 0)]])
def test_a_duplicate_does_not_halve_the_resistance(copy, junctions):
    assert distance([BASE, copy], *BASE, "resistance", junctions=junctions) == pytest.approx(100)
    assert kinds([BASE, copy], junctions=junctions) == ["duplicate"]


def test_a_shared_stretch_is_counted_once():
    network = nk.build_network([BASE, [(40, 50), (40, 0), (70, 0), (70, 50)]])
    assert network.length.sum() == pytest.approx(200)
    assert network.problems.size == pytest.approx([30])


def test_the_cheaper_duplicate_is_kept():
    assert distance([BASE, BASE], *BASE, costs=[7, 3]) == pytest.approx(3)


@pytest.mark.parametrize("end", [0.0, 0.6, -0.6, 1.0])
def test_an_end_on_short_of_or_past_a_line_joins_it(end):
    lines = [BASE, [(50, 80), (50, end)]]
    assert distance(lines, (0, 0), (50, 80)) == pytest.approx(130)
    assert kinds(lines) == (["joined_gap"] if end else [])
    assert distance(lines, (0, 0), (50, 80), junctions="ends") == np.inf


def test_a_wider_gap_is_a_near_miss():
    lines = [BASE, [(50, 80), (50, 3)]]
    problems = nk.build_network(lines).problems
    assert (list(problems.kind), problems.size, problems.features.tolist()) == (
        ["near_miss"],
        [3],
        [[1, 0]],
    )
    assert distance(lines, (0, 0), (50, 80), tolerance=5) == pytest.approx(130)


def test_tolerance_never_shortens_or_loops_back():
    crumbs = [[(0.3 * i, 0), (0.3 * (i + 1), 0)] for i in range(20)]
    stub = [(3, 0), (3, 0.5)]
    network = nk.build_network([*crumbs, stub])
    assert network.length.sum() == pytest.approx(6.5)
    assert (network.loop_count, len(network.problems)) == (0, 0)


def test_an_almost_closed_ring_closes():
    assert distance([[*RING[:-1], (0, 0.5)]], (10, 0), (0, 10)) == pytest.approx(20)


def test_two_facing_ends_also_join_the_line_beside_them():
    lines = [BASE, [(20, 50), (49.9, 0.7)], [(80, 50), (50.1, 0.7)]]
    network = nk.build_network(lines)
    assert (network.component_count, network.loop_count) == (1, 0)


def test_a_bridge_stays_apart_unless_asked():
    lines = [BASE, [(50, -50), (50, 50)]]
    assert distance(lines, (0, 0), (50, 50)) == np.inf
    assert distance(lines, (0, 0), (50, 50), junctions="crossings") == pytest.approx(100)
    assert kinds(lines) == ["unjoined_crossing"]
    assert kinds(lines, junctions="crossings") == ["joined_crossing"]


def test_a_vertex_on_one_line_only_is_still_a_bridge():
    assert kinds([BASE, [(50, -50), (50, 0), (50, 50)]]) == ["unjoined_crossing"]


def test_shared_vertices_are_junctions_but_shape_vertices_are_not():
    network = nk.build_network([*lattice(4), [(300, 300), (310, 320), (340, 330), (400, 400)]])
    assert (len(network.ends), network.junction_count) == (25, 17)
    assert nk.build_network(lattice(4), junctions="ends").component_count == 5


def test_untidy_geometry_gives_the_clean_network():
    lines = [
        MultiLineString([[(0, 0, 5), (50, 0, 90)], [(50, 0, 1), (50, 0, 2), (100, 0, 3)]]),
        None,
        LineString(),
        [(7, 7), (7, 7)],
        [(1, 1), (np.nan, 2)],
    ]
    network = nk.build_network(lines)
    assert network.length.sum() == pytest.approx(100)
    assert "Skipped 4 lines" in " ".join(map(str, network.notes))


@pytest.mark.parametrize("lines", [[], [None], [[(1, 1), (1, 1)]], [Point(0, 0)], ["text"]])
def test_no_lines_is_a_users_error(lines):
    with pytest.raises(nk.NetKrigError, match="line"):
        nk.build_network(lines)


def noded_exactly(lines):
    """The distinct stretches between all contacts, in rational arithmetic."""
    segments = [(a, b) for line in lines for a, b in zip(line, line[1:]) if (a != b).any()]

    def cross(u, v):
        return int(u[0] * v[1] - u[1] * v[0])

    stretches = set()
    for a, b in segments:
        cuts = set()
        for c, d in segments:
            if turn := cross(b - a, d - c):
                if 0 <= Fraction(cross(c - a, b - a), turn) <= 1:
                    cuts.add(Fraction(cross(c - a, d - c), turn))
            elif not cross(b - a, c - a):
                cuts |= {Fraction(int((p - a) @ (b - a)), int((b - a) @ (b - a))) for p in (c, d)}
        points = [
            tuple(a.astype(object) + t * (b - a).astype(object))
            for t in sorted(cuts)
            if 0 <= t <= 1
        ]
        stretches |= {frozenset(pair) for pair in zip(points, points[1:])}
    return nx.Graph(map(tuple, stretches))


@given(seeds, st.sampled_from([4, 7, 1000]))
def test_noding_agrees_with_exact_arithmetic(seed, grid):
    lines = np.random.default_rng(seed).integers(0, grid, (8, 3, 2))
    network = nk.build_network(lines, junctions="crossings", tolerance=0)
    graph = noded_exactly(lines)
    assert network.length.sum() == pytest.approx(sum(math.dist(*edge) for edge in graph.edges))
    assert network.loop_count == len(nx.cycle_basis(graph))
    assert network.component_count == nx.number_connected_components(graph)


@given(seeds)
def test_order_and_direction_of_lines_change_no_distance(seed):
    random = np.random.default_rng(seed)
    lines = random_lines(random)
    shuffled = [lines[i][:: random.choice([-1, 1])] for i in random.permutation(len(lines))]
    points = random.uniform(0, 2500, (12, 2))
    one, other = (nk.locate(points, nk.build_network(given)) for given in (lines, shuffled))
    assert nk.distance_matrix(one) == pytest.approx(nk.distance_matrix(other), abs=1e-9)


@given(seeds)
def test_points_snap_as_shapely_would(seed):
    random = np.random.default_rng(seed)
    lines = [
        np.cumsum(random.normal(size=(6, 2)) * 10.0**size, axis=0) for size in (-1, 0, 1, 2, 3)
    ]
    points = random.normal(size=(30, 2)) * 10.0 ** random.integers(0, 4, (30, 1))
    network = nk.build_network(lines, tolerance=0)
    sites = nk.locate(points, network)
    expected = [MultiLineString([*map(LineString, lines)]).distance(Point(p)) for p in points]
    assert sites.snap == pytest.approx(expected)
    feet = network.xy_at(sites.edge, sites.offset)
    assert np.linalg.norm(feet - points, axis=1) == pytest.approx(expected)


@given(seeds, st.floats(20, 900))
def test_pieces_cover_the_lines_once(seed, spacing):
    network = nk.build_network(random_lines(np.random.default_rng(seed), 5, 2, 1))
    pieces = nk.cut_pieces(network, spacing)
    shapes = [LineString(line) for line in pieces.lines]
    assert max(shape.length for shape in shapes) <= spacing + 1e-6
    assert sum(s.length for s in shapes) == pytest.approx(network.length[~network.is_link].sum())
    middles = [shape.interpolate(0.5, normalized=True).coords[0] for shape in shapes]
    assert pieces.sites.xy == pytest.approx(np.array(middles))


def test_too_many_pieces_are_refused():
    with pytest.raises(nk.NetKrigError, match="limit is 5,000,000"):
        nk.cut_pieces(nk.build_network([BASE]), 1e-9)


def test_an_end_on_a_long_parallel_joins_in_degrees():
    lines = [[(10, 60), (11, 60)], [(10.37, 60), (10.37, 60.1)]]
    assert nk.build_network(lines, tolerance=0, surface=nk.Ellipsoid()).component_count == 1


def test_networkx_export_keeps_parallel_edges():
    graph = nk.build_network([BASE, [(0, 0), (50, 120), (100, 0)]]).to_networkx()
    assert sorted(length for *_, length in graph.edges(data="length")) == [100, 260]


def test_a_two_way_street_graph_counts_each_street_once():
    graph = nx.MultiDiGraph()
    graph.add_nodes_from([(0, {"x": 0, "y": 0}), (1, {"x": 100, "y": 0})])
    graph.add_edges_from(
        [(0, 1), (1, 0), (0, 1, {"geometry": LineString([(0, 0), (50, 120), (100, 0)])})]
    )
    assert sorted(nk.build_network(graph).length) == [100, 260]
