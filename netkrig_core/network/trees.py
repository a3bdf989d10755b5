"""Forests, loops and circles: the shape of a network as a graph."""

from __future__ import annotations

from collections import Counter

import numpy as np
from scipy.sparse.csgraph import connected_components, depth_first_order, dijkstra

from ..support.arrays import (
    Floats,
    Indices,
    Mask,
    boundaries,
    follow,
    least_per_group,
    linked_groups,
    positions,
)
from ..support.cancellation import checkpoint
from ..support.sparse import CsrMatrix
from .graph import Graph


class Forest:
    """A root is its own parent. The nodes under one are numbered from its `first` to its `last`."""

    def __init__(self, parent: Indices) -> None:
        count, node = len(parent), positions(len(parent))
        above = np.where(parent == node, count, parent)
        tree = CsrMatrix((np.ones(count), (above, node)), (count + 1, count + 1))
        self.order = depth_first_order(tree, count, return_predecessors=False)[1:].astype(np.intp)
        self.parent, self.first = parent, np.argsort(self.order)
        youngest, latest = positions(count + 1), least_per_group(-self.first, above)
        youngest[above[latest]] = latest
        self.last = self.first[follow(youngest[:count], np.zeros(count))[0]]

    def sums(self, values: Floats) -> Floats:
        """Over each node and all under it."""
        totals = boundaries(values[self.order])
        return totals[self.last + 1] - totals[self.first]

    def holds(self, upper: Indices, lower: Indices) -> Mask:
        return (self.first[upper] <= self.first[lower]) & (self.first[lower] <= self.last[upper])


def spanning_forest(ends: Indices, count: int) -> Forest:
    """By depth first, so that every other edge joins a node to one above it."""
    roots = np.unique(linked_groups(count, *ends.T), return_index=True)[1]
    pairs = np.append(ends[:, 0], np.full(len(roots), count)), np.append(ends[:, 1], roots)
    graph = CsrMatrix((np.ones(len(pairs[0])), pairs), (count + 1, count + 1))
    parent = depth_first_order(graph, count, directed=False)[1][:count].astype(np.intp)
    return Forest(np.where(parent == count, positions(count), parent))


def in_loops(ends: Indices, count: int) -> Mask:
    """The edges that could each be cut without parting the graph."""
    forest = spanning_forest(ends, count)
    lower, upper = np.where(np.greater(*forest.first[ends.T]), ends.T, ends.T[::-1])
    passing = forest.sums(np.bincount(lower, minlength=count) - np.bincount(upper, minlength=count))
    return (passing[lower] > 1) | (lower == upper)


def circles(start: Indices, end: Indices, count: int) -> Indices:
    """A label shared by the nodes that each reach the other along the arcs."""
    arcs = CsrMatrix((np.ones(len(start)), (start, end)), (count, count))
    return connected_components(arcs, connection="strong")[1]


def depths(start: Indices, end: Indices, count: int) -> Indices:
    """The most arcs on any way to each node. There must be no circle."""
    order = np.argsort(start, kind="stable")
    first, onward = boundaries(np.bincount(start, minlength=count)).tolist(), end[order].tolist()
    inflows = np.bincount(end, minlength=count)
    waiting, depth, ready = inflows.tolist(), [0] * count, np.flatnonzero(inflows == 0).tolist()
    checkpoint()
    for node in ready:  # the list grows, in order of depth
        for other in onward[first[node] : first[node + 1]]:
            waiting[other] -= 1
            if not waiting[other]:
                depth[other] = depth[node] + 1
                ready.append(other)
    return np.array(depth, np.intp)


def structure(network: Graph, components: Indices) -> str:
    """Of these pieces: `path`, `tree`, `cactus` (no edge lies on two loops) or `mesh`."""
    ends = network.ends[np.isin(network.component, components)]
    junctions, degree = np.unique(ends, return_counts=True)
    if len(ends) == len(junctions) - len(np.unique(components)):
        return "path" if degree.max() <= 2 else "tree"
    return "cactus" if _blocks_are_cycles(ends[ends[:, 0] != ends[:, 1]]) else "mesh"


def _blocks_are_cycles(ends: Indices) -> bool:
    """Each edge outside a spanning forest closes one loop in it. No two of those may overlap."""
    size = int(ends.max(initial=0)) + 1
    roots = np.unique(linked_groups(size, *ends.T), return_index=True)[1]
    links = CsrMatrix((np.ones(len(ends)), tuple(ends.T)), (size, size))
    depth, parent, _ = dijkstra(
        links, False, roots, return_predecessors=True, unweighted=True, min_only=True
    )
    spare = Counter(map(frozenset, ends.tolist()))
    spare.subtract(frozenset(pair) for pair in enumerate(parent.tolist()))
    looped = set()  # junctions whose edge to their parent lies on a loop
    for one, other in spare.elements():
        while one != other:
            if depth[one] < depth[other]:
                one, other = other, one
            if one in looped:
                return False
            looped.add(one)
            one = parent[one]
    return True
