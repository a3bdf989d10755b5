"""Directions within braids, from how water would seep through them."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix, diags

from ...linalg.sparse_factor import SparseFactor
from ...support.arrays import Floats, Indices, Mask, least_per_group, linked_groups
from ...support.cancellation import checkpoint
from ..trees import circles

_SEEPAGE = 1.5  # in log odds: it overrules a careless drawing, and not a careful one
_SHORTEST = 1e-3  # of the usual length, so that no drop is lost in rounding


def currents(ends: Indices, length: Floats, inflow: Floats, is_exit: Mask) -> Floats:
    """Along each edge, as in a circuit, with a little rain on every node. Water then never runs
    in a circle, and stops only at exits. A part with no exit gets one where most flows in.
    """
    count, part = len(inflow), linked_groups(len(inflow), *ends.T)
    is_exit = is_exit.copy()
    is_exit[least_per_group(-inflow, part)] |= np.bincount(part, is_exit) == 0
    conductance = 1 / np.maximum(length / np.median(length), _SHORTEST)
    links = csr_matrix((conductance * np.not_equal(*ends.T), tuple(ends.T)), (count, count))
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
    lean = lean + _SEEPAGE * np.sign(current)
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
