"""One-way lines, the nearest targets and paths, against networkx."""

import networkx as nx
import numpy as np
import pytest
from shapely.geometry import LineString

import netkrig_core as nk
from netkrig_core.network.joining.costs import read_directions, read_speeds


def town(seed, origins, targets):
    """Blocks of 100 m, with streets missing, one-way and drawn twice. Points lie on whole tens of
    metres, so that the oracle is a graph with a node every 10 m.
    """
    random, lines, ways, speeds, oracle = np.random.default_rng(seed), [], [], [], nx.DiGraph()
    for x, y, is_east in np.ndindex(6, 6, 2):
        street = [(100 * x + n * is_east, 100 * y + n * (1 - is_east)) for n in range(0, 101, 10)]
        for copy in range(random.choice(3, p=[0.2, 0.6, 0.2])):
            drawn = street[random.integers(4) * copy : 11 - random.integers(4) * copy]
            drawn, way = drawn[:: random.choice([1, -1])], random.integers(-1, 2)
            lines, ways = [*lines, [drawn[0], drawn[-1]]], [*ways, way]
            speeds.append(random.choice([10, 30, 60]))
            for sense in {way} if way else {1, -1}:
                for a, b in zip(drawn[::sense], drawn[::sense][1:]):
                    known = oracle.get_edge_data(a, b, {"weight": np.inf})["weight"]
                    oracle.add_edge(a, b, weight=min(known, 0.6 / speeds[-1]))
    network, nodes = nk.build_network(lines, directions=ways, speeds=speeds), list(oracle)
    start, end = ([nodes[n] for n in random.choice(len(nodes), k)] for k in (origins, targets))
    found = [nx.single_source_dijkstra_path_length(oracle, a) for a in start]
    table = np.array([[own.get(b, np.inf) for b in end] for own in found])
    return nk.locate(start, network), nk.locate(end, network), table, oracle


SIZES = [(0, 30, 30), (1, 300, 4), (2, 5, 200), (3, 40, 300), (4, 60, 15)]


@pytest.mark.parametrize("size", SIZES)
def test_directed_times_agree_with_networkx(size):
    origins, targets, expected, _ = town(*size)
    assert np.isinf(expected).any() and np.isfinite(expected).any()
    assert nk.distance_matrix(origins, targets) == pytest.approx(expected)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(("count", "radius"), [(1, None), (7, None), (None, 0.705), (3, 0.305)])
def test_the_nearest_are_the_smallest_of_all(size, count, radius):
    origins, targets, table, _ = town(*size)
    trips = nk.nearest(origins, targets, count=count, radius=radius)
    expected = np.sort(table, axis=1)[:, :count]
    row, column = np.nonzero(expected <= (radius or 1e9))
    assert (trips.origin.tolist(), trips.rank.tolist()) == (row.tolist(), (column + 1).tolist())
    assert trips.distance == pytest.approx(expected[row, column])
    assert trips.distance == pytest.approx(table[trips.origin, trips.target])
    assert len(set(zip(trips.origin, trips.target))) == len(row)


@pytest.mark.parametrize("metric", ["shortest", "resistance", "euclidean", "norm"])
@pytest.mark.parametrize("limits", [{"count": 3}, {"radius": 95}, {"count": 500}])
def test_no_point_is_its_own_neighbour_but_its_twin_is(metric, limits):
    lines = [[(0, n), (300, n)] for n in (0, 100, 300)] + [[(n, 0), (n, 300)] for n in (0, 300)]
    xy = np.random.default_rng(0).uniform(0, 300, (40, 2))
    sites = nk.locate([*xy, *xy[:3]], nk.build_network(lines))
    table = nk.distance_matrix(sites, metric=metric, norm=1) + np.diag([np.inf] * 43)
    expected = np.sort(table, axis=1)[:, : limits.get("count")]
    trips = nk.nearest(sites, metric=metric, norm=1, **limits)
    assert trips.distance == pytest.approx(
        expected[expected <= limits.get("radius", 1e9)], abs=1e-6
    )
    assert (trips.origin != trips.target).all() and trips.target[0] == 40


@pytest.mark.parametrize("size", SIZES[:3])
def test_paths_keep_to_the_one_way_streets_and_take_the_time_given(size):
    origins, targets, _, oracle = town(*size)
    trips = nk.nearest(origins, targets, count=4)
    paths = list(trips.paths())
    assert sorted(path.row for path in paths) == np.flatnonzero(trips.distance).tolist()
    for row, metres, xy in paths:
        line = LineString(xy)
        steps = [line.interpolate(n).coords[0] for n in np.arange(0, metres + 1, 10)]
        nodes = [(round(x), round(y)) for x, y in steps]
        assert metres == pytest.approx(line.length)
        ends = [origins.xy[trips.origin[row]], targets.xy[trips.target[row]]]
        assert xy[[0, -1]] == pytest.approx(np.array(ends))
        minutes = sum(oracle[a][b]["weight"] for a, b in zip(nodes, nodes[1:]))
        assert minutes == pytest.approx(trips.distance[row])


def test_a_closed_gap_is_crossed_and_models_pay_no_heed_to_directions():
    lines = [[(0, 0), (99.5, 0)], [(100, -50), (100, 50)]]
    places = [(10, 0), (100, 40), (50, 0), (100, -30), (100, 10), (80, 0)]
    one_way, plain = (
        nk.locate(places, nk.build_network(lines, directions=d)) for d in ([1, 0], None)
    )
    assert nk.distance_matrix(one_way)[:2, :2].ravel() == pytest.approx([0, 130, np.inf, 0])
    fits = [nk.fit(s, [1, 3, 2, 5, 4, 2], nk.Resistance()).neg2loglik for s in (one_way, plain)]
    assert fits[0] == fits[1]
    with pytest.raises(nk.NetKrigError, match="same both ways"):
        nk.distance_matrix(one_way, metric="resistance")


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["yes", " No", "-1", None, True, 1.0, "reversible"], {}, [1, 0, -1, 0, 1, 1, 0]),
        (["F", "T", "B", "no"], {}, [1, -1, 0, 0]),
        (["FT", "tf", "yes", None], {"own": {"forward": "FT", "backward": "TF"}}, [1, -1, 0, 0]),
        ([1, 2, 3], {"own": {"both": "2"}, "default": "backward"}, [-1, 0, -1]),
        ([True, False], {"own": {"backward": "1"}}, [-1, 0]),
        ([None, "no", None], {"tags": {"junction": ["Roundabout", "roundabout", ""]}}, [1, 0, 0]),
    ],
)
def test_directions_as_they_are_written(cells, options, expected):
    assert read_directions(cells, **options)[0].tolist() == expected


def test_directions_that_could_mean_two_things_are_refused():
    with pytest.raises(nk.NetKrigError, match="are f, t, and none of yes"):
        read_directions(["T", "F"])


def test_speeds_as_they_are_written():
    cells = ["30 mph", 70, "12,5", "['30', '50']", "40;60", "walk", 0, None, -1, "80 km/h"]
    assert read_speeds([["30", "50"], "[30,50]", "0;40"], 25)[0].tolist() == [40] * 3
    speeds, (note,) = read_speeds(cells, 25)
    assert speeds == pytest.approx([48.28032, 70, 12.5, 40, 50, 25, 25, 25, 25, 80])
    assert "4 of 10" in note.text and "walk" in note.items


SENSORS = [("from", "to", "cost"), ("a", "b", 2), ("b", "a", 6), ("c", "b", 1), ("c", "d", 0)]


@pytest.mark.parametrize(("rule", "first"), [("mean", 4), ("shorter", 2), ("longer", 6)])
def test_a_directed_sparse_table_is_completed_by_its_rule(rule, first):
    table = nk.read_distance_table([*SENSORS, ("x", "y", 1)], rule=rule)
    sites = nk.locate(np.eye(5, 2), table, labels="abcdx")
    for _ in range(2):
        assert nk.distance_matrix(sites)[0].tolist() == [0, first, first + 1, first + 1, np.inf]
    assert nk.distance_matrix(sites.take([3]), sites).tolist() == [[first + 1, 1, 0, 0, np.inf]]
    assert "1 differ by direction" in table.notes[1].text and "3 more" in table.notes[1].text


def test_no_rule_is_assumed_and_none_covers_a_pair_given_twice():
    with pytest.raises(nk.NetKrigError, match=r"asymmetric.*TABLE_RULE"):
        nk.read_distance_table(SENSORS)
    with pytest.raises(nk.NetKrigError, match="keep one"):
        nk.read_distance_table([*SENSORS, ("a", "b", 3)], rule="mean")


def test_rounding_moves_no_target_out_of_the_radius_and_breaks_no_tie():
    network = nk.build_network(
        [[(n, 0), (n + 100, 0)] for n in range(0, 6000, 100)], speeds=[30] * 60
    )
    sites = nk.locate([(n, 0) for n in range(50, 6000, 100)], network)
    found = nk.nearest(sites, radius=6)
    assert np.count_nonzero(found.origin == 0) == 30
    assert nk.nearest(sites, count=7).target[6::7][4:-4].tolist() == list(range(52))


@pytest.mark.parametrize("padded", [np.tril, lambda table: table * (table < 15)])
def test_zeros_that_pad_a_table_are_no_distances(padded):
    whole = np.abs(np.subtract.outer(*[np.arange(0, 60, 10)] * 2))
    rows = [["", *"abcdef"], *([name, *row] for name, row in zip("abcdef", padded(whole).tolist()))]
    table = nk.read_distance_table(rows, rule="mean")
    assert nk.distance_matrix(nk.locate(np.eye(6, 2), table, labels="abcdef")) == pytest.approx(
        whole
    )
    assert "read as empty" in table.notes[0].text


def test_zeros_between_points_at_one_place_are_distances():
    whole = np.abs(np.subtract.outer(*[np.repeat([0, 10], 3)] * 2))
    rows = [["", *"abcdef"], *([name, *row] for name, row in zip("abcdef", whole.tolist()))]
    assert not nk.read_distance_table(rows).notes
