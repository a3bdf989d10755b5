"""Betweenness: the share of shortest trips that pass each place, from a set of origins."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import cast

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ..support.arrays import (
    Floats,
    Indices,
    arc_matrix,
    boundaries,
    expand,
    least_per_group,
    linked_groups,
    pair_keys,
)
from ..support.cancellation import checkpoint
from ..support.progress import SILENT, Progress
from .graph import Graph

FEWEST_ORIGINS, MOST_ORIGINS = 32, 256
_DECIMALS = 4  # of a coordinate in metres, which are not rounding
_ROUNDING = 1e-9  # lengths that differ by less than this share are equal
_PARTS = 128  # no part of a chain is longer than the whole network over this
_WORK = 2_000_000  # junctions times origins


class Betweenness:
    """Trips start and end anywhere on the lines, evenly by length. Long chains are cut into parts,
    whose ends count as junctions.

    A trip counts in proportion to how far it has come (Geisberger, Sanders and Schultes's linear
    scaling). That has no bias, and keeps a lane from looking busy because an origin fell on it.
    Junctions are put in an order of their own, so nothing depends on the file's.
    """

    def __init__(self, network: Graph) -> None:
        self._chains = chains = network.chains
        self._total = chains.length.sum()
        self._counts = np.ceil(chains.length * _PARTS / self._total - 1e-6).clip(1).astype(np.intp)
        self._chain, rank = expand(self._counts)
        self._length = (chains.length / self._counts)[self._chain]
        ends, xy = _parts_ends(network, self._chain, rank, self._length)
        order = self._order(xy)
        self._ends, self._xy = np.argsort(order)[ends], xy[order].round(_DECIMALS)
        count = int(self._ends.max()) + 1
        self._weight = np.bincount(self._ends.ravel(), np.repeat(self._length, 2)) / self._total / 2
        low, high = np.sort(self._ends, axis=1).T
        links = least_per_group(self._length, low, high)
        links = np.tile(links[low[links] != high[links]], 2)
        is_back = np.arange(len(links)) >= len(links) // 2
        start, end = np.where(is_back, (high[links], low[links]), (low[links], high[links]))
        order = np.argsort(pair_keys(start, end, count))
        self._link, self._start, self._end = links[order], start[order], end[order]
        self._rows = boundaries(np.bincount(self._start, minlength=count))
        self._piece = linked_groups(count, *self._ends.T)
        self._found: Floats | None = None
        self._rounds = int(np.clip(_WORK // count, FEWEST_ORIGINS, MOST_ORIGINS))

    def work_out(self, progress: Progress) -> None:
        """Otherwise it is done when first needed, and shows no progress."""
        if self._found is None:
            self._found = self._all_trips(progress)

    def at(self, edge: Indices, offset: Floats) -> Floats:
        """Of all trips."""
        chain, at = self._chains.along(edge, offset)
        first, counts = boundaries(self._counts)[chain], self._counts[chain]
        at = at / self._chains.length[chain] * counts
        rank = np.clip(np.floor(at), 0, counts - 1).astype(np.intp)
        (start, middle, end), past = self._of_all[:, first + rank], 2 * (at - rank) - 1
        return np.maximum(middle + np.abs(past) * (np.where(past < 0, start, end) - middle), 0.0)

    @cached_property
    def of_chain(self) -> Floats:
        return self._by_chain(np.average(self._of_all, axis=0, weights=(1, 2, 1)))

    @property
    def _of_all(self) -> Floats:
        self.work_out(SILENT)
        return cast(Floats, self._found)

    def _origins(self, progress: Progress) -> tuple[list[Indices], Floats]:
        """Each round's origins, one in every connected piece, and each junction's share of trips.

        An origin stands for the length of line that is nearest to it. Each new one is the junction
        whose distance from its origin, times that origin's length, is the greatest: a weighted
        farthest-point sample (Gonzalez 1985). That depends on lengths along the lines alone.
        """
        count, piece = len(self._weight), self._piece
        graph = arc_matrix(self._rows, self._end, self._length[self._link])
        by_piece = np.argsort(piece, kind="stable")
        starts = boundaries(np.bincount(piece))[:-1]
        nearest, gap = np.zeros(count, np.intp), np.full(count, np.inf)
        origins: list[Indices] = []
        merit = shares = self._weight
        while len(origins) < self._rounds and merit.any():
            progress.update(len(origins) / self._rounds)
            best = np.maximum.reduceat(merit[by_piece], starts)[piece]
            is_best = (merit > 0) & (merit >= (1 - _ROUNDING) * best)
            own = np.flatnonzero(is_best)[np.unique(piece[is_best], return_index=True)[1]]
            distance, _, source = dijkstra(
                graph, indices=own, min_only=True, return_predecessors=True, limit=gap.max()
            )
            is_nearer = distance < (1 - _ROUNDING) * gap
            nearest[is_nearer], gap[is_nearer] = source[is_nearer], distance[is_nearer]
            shares = np.bincount(nearest, self._weight, count)
            origins.append(own)
            merit = gap * shares[nearest]
        return origins, shares

    def _all_trips(self, progress: Progress) -> Floats:
        """At each part's start, middle and end."""
        origins, shares = self._origins(progress.part(0.0, 0.2))
        totals, (first, last) = np.zeros((3, len(self._ends))), self._ends.T.copy()
        for sources, (flow, distance) in zip(
            origins, self._trees(origins, progress.part(0.2, 1.0))
        ):
            share = np.bincount(self._piece[sources], shares[sources], len(shares))[
                self._piece[first]
            ]
            is_reached = np.isfinite(distance)
            distance, length = np.where(is_reached, distance, 0.0), self._length * is_reached[first]
            # Trips that end on the part come in from both ends, and meet at the divide.
            divide = np.minimum(
                np.maximum(distance[last] - distance[first] + length, 0), 2 * length
            )
            middle = np.abs(length - divide)
            passing = (flow > 0) * (flow * self._total - middle)
            for total, own in zip(totals, (divide, middle, 2 * length - divide)):
                total += share / self._total * (own + passing)
        return totals

    def _by_chain(self, values: Floats) -> Floats:
        return np.bincount(self._chain, values) / self._counts

    def _tie_breaks(self) -> Iterator[Floats]:
        """For each round, factors that make equal ways through a grid differ, and so share the
        trips. They come from where each link lies, so no other line changes them.
        """
        x, y = (self._xy[self._start] + self._xy[self._end]).T
        phase = 1e3 * np.sin(x + np.sqrt(2) * y)
        for number in itertools.count(1):
            turns = number * phase
            yield 1 + 1e-6 * (turns - np.floor(turns))

    @staticmethod
    def _order(xy: Floats) -> Indices:
        return np.lexsort(xy.round(_DECIMALS).T)

    def _trees(self, origins: list[Indices], progress: Progress) -> Iterator[tuple[Floats, Floats]]:
        """Each set's flow along every part, and its distance to every junction."""
        count = len(self._weight)
        for done, (own, factors) in enumerate(zip(origins, self._tie_breaks())):
            checkpoint()
            progress.update(done / len(origins))
            graph = arc_matrix(self._rows, self._end, self._length[self._link] * factors)
            distance, before, _ = dijkstra(
                graph, indices=own, min_only=True, return_predecessors=True
            )
            attraction = np.divide(self._weight, distance, np.zeros(count), where=before >= 0)
            used = np.flatnonzero(before[self._end] == self._start)
            start, end, flow = self._start[used], self._end[used], np.zeros(len(self._ends))
            beyond = _subtree_totals(before, attraction)[end]
            flow[self._link[used]] = beyond * (distance[start] + distance[end])
            yield flow, distance


def _parts_ends(
    network: Graph, chain: Indices, rank: Indices, length: Floats
) -> tuple[Indices, Floats]:
    """The junctions at the parts' two ends, and their coordinates."""
    chains, inner = network.chains, np.flatnonzero(rank)
    xy = np.empty((network.junction_count + len(inner), 2))
    xy[network.ends[:, 0]] = network.plane[network.edges.starts[:-1]]
    xy[network.ends[:, 1]] = network.plane[network.edges.starts[1:] - 1]
    ends, added = chains.ends[chain], network.junction_count + np.arange(len(inner))
    ends[inner, 0] = ends[inner - 1, 1] = added
    xy[added] = network.plane_at(*chains.edge_at(chain[inner], (rank * length)[inner]))
    used, node = np.unique(ends.ravel(), return_inverse=True)
    return node.reshape(-1, 2), xy[used]


def _subtree_totals(parent: Indices, values: Floats) -> Floats:
    """By pointer doubling. A root has a negative parent."""
    count = len(parent)
    # One more node stands above every root, and above itself.
    above = np.full(count + 1, count, dtype=np.intp)
    above[:count] = np.where(parent < 0, count, parent)
    totals = np.append(values, 0.0)
    while above.min() < count:
        totals += np.bincount(above, totals, count + 1)
        totals[count], above = 0.0, above[above]
    return totals[:-1]
