"""Shortest paths between positions on edges. A position is an edge and a fraction along it.

Shrinking a graph to a small core without changing any distance.

Junctions with few neighbours are taken out in rounds, and their neighbours linked directly.
Dijkstra then runs on the core alone; the rest follows by array operations for all origins at once.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ...support.arrays import (
    AnyArray,
    Floats,
    Indices,
    arc_matrix,
    boundaries,
    chunks,
    equal_pairs,
    expand,
    matches,
    members_of,
    pair_keys,
    run_starts,
)
from ...support.progress import Progress

_MOST_NEIGHBOURS = 20
_LEAST_GAIN = 0.01  # a round that removes a smaller share of the junctions is the last
# From targets' edges and fractions to their distances from fixed origins: (targets, origins).
Reach = Callable[[Indices, Floats], Floats]
_MOST_KEPT = 4000  # junctions of the core, for a table of 128 MB


@dataclass(frozen=True)
class Arcs:
    """Sorted by tail, with one arc, the cheapest, for each pair."""

    tail: Indices
    head: Indices
    cost: Floats

    @classmethod
    def cheapest(cls, tail: Indices, head: Indices, cost: Floats) -> Arcs:
        key = pair_keys(tail, head, int(head.max(initial=0)) + 1)
        order = np.argsort(key, kind="stable")
        first = np.flatnonzero(run_starts(key[order]))
        least = np.minimum.reduceat(cost[order], first) if len(first) else cost
        return cls(tail[order[first]], head[order[first]], least)

    def take(self, rows: AnyArray) -> Arcs:
        return Arcs(self.tail[rows], self.head[rows], self.cost[rows])

    def leaving(self, junctions: Indices) -> tuple[Indices, Indices]:
        """Every arc out of these junctions: the junction's row, and the arc's."""
        return matches(junctions, self.tail)


def contract(arcs: Arcs, count: int, progress: Progress) -> tuple[list[Arcs], Arcs]:
    """The arcs out of each round's removed junctions, and the core's. Arcs must be two-way."""
    tiebreak = np.random.default_rng(0).random(count)
    rounds = []
    while len(arcs.tail):
        progress.check()
        degree = np.bincount(arcs.tail, minlength=count)
        priority = degree + tiebreak
        removed = (degree > 0) & (degree <= _MOST_NEIGHBOURS)
        removed[arcs.tail[priority[arcs.head] < priority[arcs.tail]]] = False
        if removed.sum() < _LEAST_GAIN * np.count_nonzero(degree):
            break
        out = arcs.take(removed[arcs.tail])
        rounds.append(out)
        first, second = out.leaving(out.tail)
        first, second = first[first != second], second[first != second]
        kept = arcs.take(~(removed[arcs.tail] | removed[arcs.head]))
        arcs = Arcs.cheapest(
            np.concatenate([kept.tail, out.head[first]]),
            np.concatenate([kept.head, out.head[second]]),
            np.concatenate([kept.cost, out.cost[first] + out.cost[second]]),
        )
    return rounds, arcs


def by_neighbour_rank(arcs: Arcs) -> list[Arcs]:
    """Each junction's first arc, then its second, and so on: no tail repeats within a part."""
    rank = expand(np.diff(np.append(np.flatnonzero(run_starts(arcs.tail)), len(arcs.tail))))[1]
    return [arcs.take(rows) for rows in members_of(rank)]


class Router:
    """The graph with its costs, which gives shortest-path distances."""

    def __init__(self, ends: Indices, cost: Floats) -> None:
        self._ends, self._cost = ends, cost
        self._junction_count = int(ends.max()) + 1
        self._hierarchy: tuple[list[Arcs], _Core] | None = None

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
            target, origin = equal_pairs(target_edge, edge)
            direct = np.abs(target_fraction[target] - fraction[origin]) * cost[target]
            result[target, origin] = np.minimum(result[target, origin], direct)
            return result

        return distances

    def _to_junctions(self, edge: Indices, fraction: Floats, progress: Progress) -> Floats:
        """Origins that outnumber their edges' ends share the searches from those."""
        to_ends = np.column_stack([fraction, 1 - fraction]) * self._cost[edge, None]
        ends = self._ends[edge].ravel()
        junctions, number = np.unique(ends, return_inverse=True)
        if len(junctions) > len(edge) / 2:
            origin = np.repeat(np.arange(len(edge)), 2)
            return self._search(Arcs.cheapest(origin, ends, to_ends.ravel()), len(edge), progress)
        count = len(junctions)
        found = self._search(Arcs(np.arange(count), junctions, np.zeros(count)), count, progress)
        result = np.empty((self._junction_count, len(edge)))
        for rows in chunks(len(result), len(edge), 100_000):
            one, other = (
                found[rows].take(number[end::2], axis=1) + to_ends[:, end] for end in (0, 1)
            )
            np.minimum(one, other, out=result[rows])
        return result

    def _search(self, climb: Arcs, count: int, progress: Progress) -> Floats:
        """Climbs from the origins through the rounds, crosses the core, and comes down again."""
        rounds, core = self._contracted(progress)
        result = np.full((self._junction_count, count), np.inf)
        for arcs in rounds:
            row, arc = arcs.leaving(climb.head)
            climb = Arcs.cheapest(
                np.concatenate([climb.tail, climb.tail[row]]),
                np.concatenate([climb.head, arcs.head[arc]]),
                np.concatenate([climb.cost, climb.cost[row] + arcs.cost[arc]]),
            )
        result[climb.head, climb.tail] = climb.cost
        core.cross(climb, result, progress.part(0.0, 0.8))
        for arcs in (part for whole in reversed(rounds) for part in by_neighbour_rank(whole)):
            for rows in chunks(len(arcs.tail), count, 100_000):
                progress.check()
                onward = result[arcs.head[rows]]
                onward += arcs.cost[rows, None]
                result[arcs.tail[rows]] = np.minimum(onward, result[arcs.tail[rows]], out=onward)
        return result

    def _contracted(self, progress: Progress) -> tuple[list[Arcs], _Core]:
        if self._hierarchy is None:
            tail, head = self._ends.ravel(), self._ends[:, ::-1].ravel()
            arcs = Arcs.cheapest(tail, head, np.repeat(self._cost, 2))
            arcs = arcs.take(arcs.tail != arcs.head)
            rounds, core = contract(arcs, self._junction_count, progress)
            self._hierarchy = rounds, _Core(core)
        return self._hierarchy


class _Core:
    """Once it has been crossed from as many origins as it has junctions, it keeps all its own
    distances, which costs no more than that did.
    """

    def __init__(self, arcs: Arcs) -> None:
        self._junctions = junctions = np.unique(arcs.tail)
        ends = np.searchsorted(junctions, arcs.tail), np.searchsorted(junctions, arcs.head)
        self._arcs, self._crossed = Arcs(*ends, arcs.cost), 0
        self._table: Floats | None = None

    def cross(self, climb: Arcs, result: Floats, progress: Progress) -> None:
        junctions, count = self._junctions, result.shape[1]
        if not len(junctions):
            return
        entries = climb.take(np.isin(climb.head, junctions))
        entries = Arcs(entries.tail, np.searchsorted(junctions, entries.head), entries.cost)
        self._crossed += count
        if self._table is None and self._crossed > len(junctions) and len(junctions) <= _MOST_KEPT:
            size, own = len(junctions), np.arange(len(junctions))
            each = self._searched(Arcs(own, own, np.zeros(size)), size, progress)
            self._table = np.vstack([found for _, found in each])
        if self._table is None:
            for rows, found in self._searched(entries, count, progress):
                result[junctions, rows] = found.T
            return
        best = np.full((count, len(junctions)), np.inf)
        for part in by_neighbour_rank(entries):
            progress.check()
            onward = self._table[part.head] + part.cost[:, None]
            best[part.tail] = np.minimum(onward, best[part.tail], out=onward)
        result[junctions] = best.T

    def _searched(
        self, entries: Arcs, count: int, progress: Progress
    ) -> Iterator[tuple[slice, Floats]]:
        """Each origin becomes a vertex with one-way arcs to the junctions that it climbed to."""
        arcs, size = self._arcs, len(self._junctions)
        tail = np.concatenate([arcs.tail, size + entries.tail])
        starts = boundaries(np.bincount(tail, minlength=size + count))
        graph = arc_matrix(
            starts, np.append(arcs.head, entries.head), np.append(arcs.cost, entries.cost)
        )
        for rows in progress.chunks(count, size + count, 1_000_000):
            yield rows, dijkstra(graph, indices=np.arange(size, size + count)[rows])[:, :size]
