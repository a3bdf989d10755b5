import itertools

import networkx as nx
import numpy as np
import pytest
from shapely.geometry import LineString

import netkrig_core as nk
from netkrig_core.network.streams.direction_costs import Cheapest, Costs
from netkrig_core.network.streams.notes import flow_notes, flow_problems, looks_like_streams
from netkrig_core.network.trees import in_loops, spanning_forest
from support.networks import lattice, random_lines
from support.rivers import BRAID, FORK, grown, shaken, turned

DELTA = [*FORK, [(0, -500), (-200, -900)], [(0, -500), (250, -900)]]
TEE = [[(-500, 0), (0, 0)], [(0, 0), (500, 0)], [(0, 500), (0, 0)]]


def streams_of(lines, **options):
    return nk.build_network(lines, streams=True, **{"junctions": "ends", **options}).streams


def flowing_back(streams):
    is_line = ~streams.joints.is_joint
    return np.bincount(streams.network.edges.feature, streams.runs_back & is_line) > 0


def warnings(streams):
    return " ".join(str(note) for note in flow_notes(streams) if note.warning)


@pytest.mark.parametrize("seed", range(12))
def test_the_cheapest_directions_are_those_of_trying_all(seed):
    random = np.random.default_rng(seed)
    ends = np.array([random.permutation([n, random.integers(n)]) for n in range(1, 9) if n != 4])
    node = ends.ravel()
    costs = Costs(*random.uniform(-1, 3, (3, 14)), *random.uniform(-1, 3, (2, 9)))
    ways, totals = np.array(list(itertools.product((0, 1), repeat=7))), []
    for way in ways:
        leaving = 2 * np.arange(7) + way
        totals.append(costs.leaving[leaving].sum())
        for here in range(9):
            own = leaving[node[leaving] == here]
            several = costs.split[here] + costs.among_several[own].sum()
            totals[-1] += [costs.sink[here], costs.sole[own].sum(), several][min(len(own), 2)]
    found, totals = Cheapest(node, spanning_forest(ends, 9), costs), np.array(totals)
    assert found.total == pytest.approx(totals.min())
    expected = [totals[way == 1].min() - totals[way == 0].min() for way in ways.T]
    assert found.leanings() == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(8))
def test_edges_in_loops_are_those_that_networkx_calls_no_bridge(seed):
    ends = np.random.default_rng(seed).integers(30, size=(32, 2))
    graph = nx.from_edgelist(ends.tolist(), nx.MultiGraph)
    graph.add_nodes_from(range(30))
    parted = []
    for pair in ends.tolist():
        graph.remove_edge(*pair)
        parted.append(not nx.has_path(graph, *pair))
        graph.add_edge(*pair)
    assert (~in_loops(ends, 30)).tolist() == parted


@pytest.mark.parametrize("share", [0.0, 0.03, 0.3, 0.7, 1.0])
@pytest.mark.parametrize("seed", range(4))
def test_reversed_lines_are_found_by_their_sizes(share, seed):
    random = np.random.default_rng(seed)
    lines, sizes = grown(random, 40)
    chosen = random.random(len(lines)) < share
    streams = streams_of(turned(lines, chosen), flow=sizes)
    assert flowing_back(streams).tolist() == chosen.tolist()
    assert flow_problems(streams).count("flow_turned") == chosen.sum() and not warnings(streams)


@pytest.mark.parametrize("clue", ["heights", "outlet", "shape"])
def test_each_other_clue_is_enough_for_lines_drawn_any_way(clue):
    random = np.random.default_rng(1)
    lines, _ = grown(random, 30)
    chosen = random.random(len(lines)) < 0.5
    if clue == "heights":
        height = {tuple(lines[0][-1]): 0.0}
        for line in lines:
            height[tuple(line[0])] = height[tuple(line[-1])] + random.uniform(1, 9)
        lines = [np.c_[xy, [height[tuple(xy[0])], 0, height[tuple(xy[-1])]]] for xy in lines]
    # Squashed, the river's angles say next to nothing.
    lines = [line * [1 if clue == "shape" else 30, 1, 1][: line.shape[1]] for line in lines]
    options = {"outlets": [(4, 30)]} if clue == "outlet" else {}
    streams = streams_of([LineString(line) for line in turned(lines, chosen)], **options)
    assert flowing_back(streams).tolist() == chosen.tolist()


def test_a_whole_tributary_or_basin_drawn_upstream_is_turned():
    lines, _ = grown(np.random.default_rng(2), 60)
    streams, edge = streams_of(lines), np.arange(len(lines))
    branch = np.argmin(np.abs(streams.length_above / streams.length_above.max() - 0.15))
    chosen = streams.catchments.connected(edge, 0 * edge + branch)
    chosen &= streams.length_above <= streams.length_above[branch]
    assert chosen.sum() > 8
    assert flowing_back(streams_of(turned(lines, chosen))).tolist() == chosen.tolist()
    other = [line[::-1] + 1e5 for line in grown(np.random.default_rng(3), 12)[0]]
    assert flowing_back(streams_of(lines + other)).tolist() == [False] * 119 + [True] * 23


def test_a_delta_keeps_its_mouths_and_a_reversed_tributary_is_no_delta():
    for options in ({}, {"flow": [4, 5, 10, 6, 4]}, {"flow": [4, 5, 10, 10.2, 10.1]}):
        streams = streams_of(DELTA, **options)
        assert not streams.runs_back.any() and flow_problems(streams).count("flow_split") == 1
    assert streams.additive_value[3:].sum() == pytest.approx(1)
    assert flowing_back(streams_of(turned(FORK, [1, 0, 0]), flow=[1, 3, 5])).tolist() == [1, 0, 0]


def test_marks_make_a_delta_of_what_looks_like_a_reversed_river():
    fan = turned(FORK, [1, 1, 1])
    assert streams_of(fan).runs_back.all()
    assert not streams_of(fan, outlets=[(-290, 390), (310, 400)]).runs_back.any()
    with pytest.raises(nk.NetKrigError, match="nowhere near"):
        streams_of(fan, outlets=[(0, 0), (9e5, 0)])


def test_what_cannot_be_decided_is_asked_about():
    unclear = turned(TEE, [0, 0, 1])
    assert "Which way does the water run" in warnings(streams_of(unclear))
    assert flow_problems(streams_of(unclear)).count("flow_unsure") == 1
    assert not warnings(streams_of(unclear, outlets=[(500, 0)])) and not warnings(streams_of(TEE))
    assert not any(note.warning for note in flow_notes(streams_of(unclear), np.array([7])))


def test_saying_that_lines_run_upstream_decides_a_lone_line_and_misleads_no_river():
    assert streams_of(FORK[:1], runs_upstream=True).runs_back.all()
    lines, _ = grown(np.random.default_rng(4), 10)
    assert not streams_of(lines, runs_upstream=True).runs_back.any()
    streams = streams_of(turned(lines, [True] * 19), runs_upstream=True)
    assert streams.runs_back.all() and not flow_problems(streams).count("flow_turned")


@pytest.mark.parametrize("chosen", list(itertools.product((False, True), repeat=3)))
def test_any_arms_of_a_braid_may_be_reversed(chosen):
    chosen = [False, False, chosen[0], *chosen[1:], False]
    streams = streams_of(turned(BRAID, chosen), flow=[1, 2, 4, 5, 5.1, 7])
    assert flowing_back(streams).tolist() == chosen


def test_a_circle_of_flow_is_broken_at_a_stated_place():
    streams = streams_of(turned(BRAID, [0, 0, 0, 0, 1, 0]))
    assert "circle, which was broken at 1 place, such as (0, 600)" in warnings(streams)
    ring = [[(0, 0), (50, 0)], [(50, 0), (50, 50), (0, 0)]]
    assert "(0, 0)" in warnings(streams_of(ring)) and streams_of(ring).is_source.sum() == 1


@pytest.mark.parametrize("seed", range(25))
def test_any_tangle_gets_a_flow_with_no_circle(seed):
    random = np.random.default_rng(seed)
    lines = random_lines(random, 8, 5)
    lines = turned(shaken(lines, random) if seed % 2 else lines, random.random(len(lines)) < 0.4)
    streams = streams_of(lines, junctions=("ends", "crossings")[seed % 3 == 0])
    assert nx.is_directed_acyclic_graph(
        nx.from_edgelist(zip(streams.top, streams.bottom), nx.DiGraph)
    )
    leaving = streams.additive_value * (streams.outflows[streams.bottom] == 0)
    assert np.bincount(streams.network.component, leaving) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(6))
def test_ends_that_miss_make_no_split_and_keep_the_shares(seed):
    random = np.random.default_rng(seed)
    lines, sizes = grown(random, 25)
    for flow in (None, sizes):
        clean = streams_of(lines, flow=flow)
        rough = streams_of(shaken(lines, random), flow=flow)
        assert not len(flow_problems(rough)) and not warnings(rough)
        assert rough.additive_value[~rough.joints.is_joint] == pytest.approx(clean.additive_value)


def test_a_size_that_does_not_grow_downstream_is_pointed_out_and_turns_nothing():
    random = np.random.default_rng(5)
    lines, _ = grown(random, 30)
    to_the_sea = streams_of(lines).channels.outlet_distance - streams_of(lines).network.length
    for ids in (np.arange(59) + 1, random.permutation(59), np.ones(59), to_the_sea.round() + 1):
        streams = streams_of(lines, flow=ids)
        assert "so it is no size" in warnings(streams) and not streams.runs_back.any()


def test_rivers_are_told_from_streets():
    random = np.random.default_rng(6)
    braided, tree = grown(random, 30, 12)[0], grown(random, 30)[0]
    for lines in (braided, turned(tree, random.random(59) < 0.5)):
        assert looks_like_streams(nk.build_network(lines, junctions="ends"))
    for lines in (lattice(8, 100.0), FORK, turned(braided, random.random(71) < 0.5)):
        assert not looks_like_streams(nk.build_network(lines, junctions="ends"))
    assert "more like roads" in warnings(streams_of(lattice(8, 100.0), junctions="crossings"))


def test_a_mark_on_the_lowest_gauge_keeps_the_mouth_and_one_on_a_source_is_questioned():
    lines, _ = grown(np.random.default_rng(7), 30)
    assert not streams_of(lines, outlets=[lines[1][1]]).runs_back.any()
    assert "sound river, so check the outlets" in warnings(
        streams_of(lines, outlets=[lines[-1][0]])
    )


def test_a_river_that_loses_a_little_water_keeps_one_outlet():
    random = np.random.default_rng(8)
    lines = [[(0, -100 * n), (0, -100 * n - 100)] for n in range(60)] + FORK[:2]
    sizes = np.append(np.linspace(2, 30, 60), [1, 1])
    sizes[20:23], sizes[40:43] = sizes[19] - [0.01, 0.02, 0.03], sizes[39] - [0.01, 0.02, 0.03]
    chosen = random.random(62) < 0.3
    chosen[[20, 21, 40, 41]] = True
    assert flowing_back(streams_of(turned(lines, chosen), flow=sizes)).tolist() == chosen.tolist()


def test_scraps_of_streets_are_no_river():
    scraps = [np.add(line, (2000 * n, 0)) for n in range(12) for line in FORK[: 1 + 2 * (n % 2)]]
    assert not looks_like_streams(nk.build_network(scraps))
