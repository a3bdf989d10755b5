"""Which way each edge flows. Within braids, that is taken from potential flow through them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...linalg.sparse_factor import SparseFactor
from ...support.arrays import Floats, Indices, Mask, least_per_group, linked_groups
from ...support.cancellation import checkpoint
from ...support.sparse import CsrMatrix, diags
from ..graph import Graph
from ..trees import circles
from .direction_costs import Cheapest, DirectionCosts
from .runs import Joints, Runs

_POTENTIAL_FLOW = 1.5  # in log odds: it overrules a careless drawing, and not a careful one
_SHORTEST = 1e-3  # of the usual length, so that no drop is lost in rounding
# Shares of a layer's lines that may be drawn against what the user said, and how often that is so.
_HABITS = {0.02: 0.65, 0.25: 0.2, 0.75: 0.05, 0.98: 0.1}
_DECIDED = 2.0  # in log odds


def currents(ends: Indices, length: Floats, inflow: Floats, is_exit: Mask) -> Floats:
    """Along each edge, as in a circuit, with a little rain on every node. Water then never runs
    in a circle, and stops only at exits. A part with no exit gets one where most flows in.
    """
    count, part = len(inflow), linked_groups(len(inflow), *ends.T)
    is_exit = is_exit.copy()
    is_exit[least_per_group(-inflow, part)] |= np.bincount(part, is_exit) == 0
    conductance = 1 / np.maximum(length / np.median(length), _SHORTEST)
    links = CsrMatrix((conductance * np.not_equal(*ends.T), tuple(ends.T)), (count, count))
    links += links.T
    scale = np.bincount(part, inflow)[part]
    supply = inflow / np.where(scale > 0, scale, 1.0) + 1e-3 / np.bincount(part)[part]
    factor = SparseFactor(diags(np.ravel(links.sum(axis=1)) + is_exit) - links)
    level = factor.solve(supply[:, None])[:, 0]
    drop = level[ends[:, 0]] - level[ends[:, 1]]
    return conductance * np.where(drop == 0, 1e-200 * (ends[:, 0] - ends[:, 1]), drop)


def through_braids(
    ends: Indices, length: Floats, lean: Floats, inflow: Floats, is_exit: Mask
) -> tuple[Floats, Indices]:
    """The log odds that each edge runs as drawn, and one edge of each circle that was opened.

    Edges keep the way that they `lean`, until that leaves a circle, or a node that water cannot
    reach or leave. There the edge that is most against the seepage is turned.
    """
    count, current = len(inflow), currents(ends, length, inflow, is_exit)
    lean = lean + _POTENTIAL_FLOW * np.sign(current)
    is_turned, opened = lean < 0, [np.empty(0, np.intp)]
    while True:
        checkpoint()
        top, bottom = np.where(is_turned, ends.T[::-1], ends.T)
        against = np.flatnonzero((is_turned != (current < 0)) & (current != 0))
        outflows = np.bincount(top, top != bottom, count) + is_exit
        inflows = np.bincount(bottom, top != bottom, count) + (inflow > 0)
        if len(wrong := against[outflows[bottom[against]] == 0]):
            wrong = _strongest(wrong, current, bottom)
        elif len(wrong := against[inflows[top[against]] == 0]):
            wrong = _strongest(wrong, current, top)
        else:
            circle = circles(top, bottom, count)
            wrong = _strongest(
                against[(circle[top] == circle[bottom])[against]], current, circle[top]
            )
            opened.append(wrong)
        if not len(wrong):
            is_free = (outflows[top] > 1) & (inflows[bottom] > 1)
            odds = np.where(is_free, np.abs(lean) + 1e-9, np.inf)
            return np.where(is_turned, -odds, odds), np.concatenate(opened)
        is_turned[wrong] = ~is_turned[wrong]


def _strongest(edges: Indices, current: Floats, group: Indices) -> Indices:
    return edges[least_per_group(-np.abs(current[edges]), group[edges])]


@dataclass(frozen=True)
class Direction:
    """For each edge. `opened` has one edge of each circle of flow."""

    runs_back: Mask
    is_unsure: Mask
    opened: Indices


def direction_of(network: Graph, joints: Joints) -> Direction:
    """Which way each edge flows, and where that is unsure."""
    runs = Runs(network, joints)
    marked = _marked_knots(network, runs)
    evidence = DirectionCosts(network, runs, marked)
    lean, opened = np.zeros(len(runs)), np.flatnonzero(np.equal(*runs.ends.T))
    lean[evidence.open_runs], of_drawing = _leanings(evidence, runs_upstream=network.runs_upstream)
    if evidence.is_braided.any():
        braided = np.flatnonzero(evidence.is_braided)
        own = evidence.lean[braided] + of_drawing * np.sqrt(runs.line_count[braided])
        inflow, is_exit = _ways_in_and_out(
            runs, evidence, lean[evidence.open_runs] < 0, own < 0, marked
        )
        lean[braided], circles = through_braids(
            runs.ends[braided], runs.length[braided], own, inflow, is_exit
        )
        opened = np.union1d(opened, braided[circles])
    is_turned, is_unsure = lean < 0, np.abs(lean) < _DECIDED
    if abs(of_drawing) < _DECIDED:  # the angles then decide, and a whole valley's may mislead
        is_unsure = np.abs(lean) < 2 * _DECIDED
    else:  # a lone line that is as it was said to be raises no question
        is_lone = (np.bincount(runs.ends.ravel())[runs.ends] == 1).all(axis=1)
        is_unsure &= ~is_lone | (is_turned != network.runs_upstream)
    runs_back, unsure = np.zeros((2, len(network.ends)), bool)
    runs_back[runs.edges], unsure[runs.edges] = is_turned[runs.of_edge], is_unsure[runs.of_edge]
    starts = runs.tip_edges[2 * opened + is_turned[opened]]
    if joints.is_joint.any():
        rings = starts[np.equal(*runs.ends[opened].T)]
        runs_back[joints.is_joint] = _through_joints(network, joints, runs_back, rings)
    return Direction(runs_back, unsure, starts)


def _leanings(evidence: DirectionCosts, *, runs_upstream: bool) -> tuple[Floats, float]:
    """The log odds that each open run is drawn downstream, and what a drawing counts for."""
    shares = np.array([1 - share if runs_upstream else share for share in _HABITS])
    found = [Cheapest(evidence.node, evidence.forest, evidence.costs(share)) for share in shares]
    totals = np.array([one.total for one in found]) - np.log(list(_HABITS.values()))
    totals -= totals.min()
    near = np.flatnonzero(totals < 2 * _DECIDED)
    leanings = np.array([found[index].leanings() for index in near])
    kept, turned = (
        (totals[near, None] + np.maximum(sign * leanings, 0.0)).min(axis=0) for sign in (-1, 1)
    )
    best = shares[np.argmin(totals)]
    return turned - kept, float(np.log((1 - best) / best))


def _marked_knots(network: Graph, runs: Runs) -> Indices:
    """A mark means the nearer end of its run, or the free end unless it is close to the other."""
    if not len(network.outlets):
        return np.empty(0, np.intp)
    plane = network.surface.flatten(network.outlets, network.centre)
    segment = network.segment_index.nearest(plane)[0]
    of_edge = np.full(len(network.ends), -1)
    of_edge[runs.edges] = runs.of_edge
    run = of_edge[network.edges.segments()[0][segment]]
    for row in np.flatnonzero(run < 0):  # on a joint, and so at some run's end
        run[row] = np.linalg.norm(runs.tips - plane[row], axis=1).argmin() // 2
    ends = runs.ends[run]
    apart = np.linalg.norm(runs.tips.reshape(-1, 2, 2)[run] - plane[:, None], axis=2)
    apart *= np.where(np.bincount(runs.ends.ravel())[ends] == 1, 1.0, 10.0)
    return ends[np.arange(len(run)), apart.argmin(axis=1)]


def _ways_in_and_out(
    runs: Runs, evidence: DirectionCosts, is_turned: Mask, leans_back: Mask, marked: Indices
) -> tuple[Floats, Mask]:
    """The length of stream that enters each knot, and whether any leaves. A braid that none leaves
    ends where it is drawn to end.
    """
    count, ends, node = runs.knot_count, runs.ends[evidence.open_runs], evidence.node_of_knot
    top, bottom = np.where(is_turned, ends.T[::-1], ends.T)
    entering = np.where(is_turned, evidence.behind[::2], evidence.behind[1::2])
    inflow = np.bincount(bottom, entering, count)
    is_exit = np.isin(np.arange(count), np.append(top, marked))
    inner = runs.ends[evidence.is_braided]
    outflows = np.bincount(np.where(leans_back, inner[:, 1], inner[:, 0]), minlength=count)
    ending = least_per_group(outflows + (inflow > 0) / 2, node)
    is_exit[ending] |= np.bincount(node, is_exit) == 0
    return inflow, is_exit


def _through_joints(network: Graph, joints: Joints, runs_back: Mask, rings: Indices) -> Mask:
    count, is_joint, knot = network.junction_count, joints.is_joint, joints.knot
    top, bottom = np.where(runs_back, network.ends.T[::-1], network.ends.T)
    inflow = np.bincount(bottom, ~is_joint, count)
    is_exit = np.bincount(top, ~is_joint, count) - np.bincount(top[rings], minlength=count)
    scraps = np.flatnonzero(joints.is_scrap & (np.bincount(knot, is_exit) == 0)[knot[top]])
    mouths = network.ends[scraps[least_per_group(-network.length[scraps], knot[top[scraps]])]]
    is_exit[mouths[np.bincount(network.ends.ravel())[mouths] == 1]] = 1
    return currents(network.ends[is_joint], np.ones(is_joint.sum()), inflow, is_exit > 0) < 0
