"""Shortest paths between positions on edges. A position is an edge and a fraction along it."""

from __future__ import annotations

from typing import Callable

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ...support.arrays import Floats, Indices, arc_matrix, boundaries, chunks, matches
from ...support.progress import Progress
from .contraction import Arcs, by_neighbour_rank, contract

# From targets' edges and fractions to their distances from fixed origins: (targets, origins).
Reach = Callable[[Indices, Floats], Floats]


class Router:
    def __init__(self, ends: Indices, cost: Floats) -> None:
        self._ends, self._cost = ends, cost
        self._junction_count = int(ends.max()) + 1
        self._hierarchy: tuple[list[Arcs], Arcs] | None = None

    def reach(self, edge: Indices, fraction: Floats, progress: Progress) -> Reach:
        """Holds one distance per junction and origin."""
        to_junction = self._to_junctions(edge, fraction, progress)

        def distances(target_edge: Indices, target_fraction: Floats) -> Floats:
            cost = self._cost[target_edge]
            result = to_junction[self._ends[target_edge, 0]]
            result += (target_fraction * cost)[:, None]
            other_way = to_junction[self._ends[target_edge, 1]]
            other_way += ((1 - target_fraction) * cost)[:, None]
            np.minimum(result, other_way, out=result)
            target, origin = sharing_an_edge(target_edge, edge)
            direct = np.abs(target_fraction[target] - fraction[origin]) * cost[target]
            result[target, origin] = np.minimum(result[target, origin], direct)
            return result

        return distances

    def _to_junctions(self, edge: Indices, fraction: Floats, progress: Progress) -> Floats:
        """Climbs from the origins through the rounds, crosses the core, and comes down again."""
        rounds, core = self._contracted(progress)
        result = np.full((self._junction_count, len(edge)), np.inf)
        to_ends = np.column_stack([fraction, 1 - fraction]) * self._cost[edge, None]
        origin = np.repeat(np.arange(len(edge)), 2)
        climb = Arcs.cheapest(origin, self._ends[edge].ravel(), to_ends.ravel())
        for arcs in rounds:
            row, arc = arcs.leaving(climb.head)
            climb = Arcs.cheapest(
                np.concatenate([climb.tail, climb.tail[row]]),
                np.concatenate([climb.head, arcs.head[arc]]),
                np.concatenate([climb.cost, climb.cost[row] + arcs.cost[arc]]),
            )
        result[climb.head, climb.tail] = climb.cost
        _cross_core(core, climb, result, progress.part(0.0, 0.8))
        for arcs in (part for whole in reversed(rounds) for part in by_neighbour_rank(whole)):
            for rows in chunks(len(arcs.tail), len(edge), 100_000):
                progress.check()
                onward = result[arcs.head[rows]]
                onward += arcs.cost[rows, None]
                result[arcs.tail[rows]] = np.minimum(onward, result[arcs.tail[rows]], out=onward)
        return result

    def _contracted(self, progress: Progress) -> tuple[list[Arcs], Arcs]:
        if self._hierarchy is None:
            tail, head = self._ends.ravel(), self._ends[:, ::-1].ravel()
            arcs = Arcs.cheapest(tail, head, np.repeat(self._cost, 2))
            arcs = arcs.take(arcs.tail != arcs.head)
            self._hierarchy = contract(arcs, self._junction_count, progress)
        return self._hierarchy


def _cross_core(core: Arcs, climb: Arcs, result: Floats, progress: Progress) -> None:
    """Each origin becomes a vertex with one-way arcs to the core junctions that it climbed to."""
    junctions, count = np.unique(core.tail), result.shape[1]
    if not len(junctions):
        return
    entries = climb.take(np.isin(climb.head, junctions))
    size = len(junctions) + count
    tail = np.concatenate([np.searchsorted(junctions, core.tail), len(junctions) + entries.tail])
    head = np.searchsorted(junctions, np.concatenate([core.head, entries.head]))
    starts = boundaries(np.bincount(tail, minlength=size))
    cost = np.concatenate([core.cost, entries.cost])
    graph = arc_matrix(starts, head, cost)
    for rows in progress.chunks(count, size, 1_000_000):
        found = dijkstra(graph, indices=np.arange(len(junctions), size)[rows])
        result[junctions, rows] = found[:, : len(junctions)].T


def sharing_an_edge(first: Indices, second: Indices) -> tuple[Indices, Indices]:
    """Every pair of rows with `first[i] == second[j]`."""
    order = np.argsort(second, kind="stable")
    row, found = matches(first, second[order])
    return row, order[found]
