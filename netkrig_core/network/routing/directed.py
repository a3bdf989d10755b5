"""A network cut at its stops, as a directed graph whose searches stay near where they start."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ...support.arrays import (
    Floats,
    Indices,
    arc_matrix,
    boundaries,
    chunks,
    expand,
    least_per_group,
    pair_keys,
    run_starts,
)
from ...support.sparse import CsrMatrix


@dataclass(frozen=True, eq=False)
class Found:
    """`distance` and `before` have a row for each of the sources' `rows`, and a column for each of
    the `nodes`. `before` is the column that the way came from.
    """

    rows: slice
    nodes: Indices
    distance: Floats
    before: Indices


class Digraph:
    """Of parallel arcs it keeps the cheapest; `arc` has each one's row in what was given."""

    def __init__(self, size: int, tail: Indices, head: Indices, cost: Floats) -> None:
        usable = np.flatnonzero(np.isfinite(cost) & (tail != head))
        self.size = size
        self.arc = usable[least_per_group(cost[usable], tail[usable], head[usable])]
        self.tail, self.head, self.cost = tail[self.arc], head[self.arc], cost[self.arc]
        self._starts = boundaries(np.bincount(self.tail, minlength=size))

    @cached_property
    def longest_step(self) -> Floats:
        """From each node."""
        longest = np.zeros(self.size)
        np.maximum.at(longest, self.tail, self.cost)
        return longest

    @cached_property
    def _keys(self) -> Indices:
        return pair_keys(self.tail, self.head, self.size)

    def arcs_between(self, tail: Indices, head: Indices) -> Indices:
        return self.arc[np.searchsorted(self._keys, pair_keys(tail, head, self.size))]

    def search(self, sources: Indices, limit: float = np.inf) -> Iterator[Found]:
        """With a limit, on only the part of the graph that any of the sources reaches."""
        if np.isfinite(limit):
            nodes, graph = self._near(sources, limit)
        else:
            nodes, graph = np.arange(self.size), arc_matrix(self._starts, self.head, self.cost)
        own = np.searchsorted(nodes, sources)
        for rows in chunks(len(sources), len(nodes), 1_000_000):
            found = dijkstra(graph, indices=own[rows], limit=limit, return_predecessors=True)
            yield Found(rows, nodes, *found)

    def _near(self, sources: Indices, limit: float) -> tuple[Indices, CsrMatrix]:
        # One more node leads to all sources, since `min_only` can crash scipy before 1.10.1.
        entries = np.unique(sources)
        whole = arc_matrix(
            np.append(self._starts, len(self.head) + len(entries)),
            np.append(self.head, entries),
            np.append(self.cost, 0.0 * entries),
        )
        is_near = np.isfinite(dijkstra(whole, indices=self.size, limit=limit)[:-1])
        nodes = np.flatnonzero(is_near)
        row, rank = expand(self._starts[nodes + 1] - self._starts[nodes])
        arcs = self._starts[nodes][row] + rank
        is_kept = is_near[self.head[arcs]]
        starts, arcs = boundaries(np.bincount(row[is_kept], minlength=len(nodes))), arcs[is_kept]
        return nodes, arc_matrix(starts, np.searchsorted(nodes, self.head[arcs]), self.cost[arcs])


class Ways:
    """Stretch `i` runs along `edge[i]` from `start[i]` to `end[i]` metres. Arc `2i` runs that way,
    and arc `2i + 1` back. `node` is each stop's; one within `slack` of a junction is at it.
    """

    def __init__(
        self,
        ends: Indices,
        length: Floats,
        rates: Floats,
        edge: Indices,
        offset: Floats,
        slack: float,
    ) -> None:
        junctions = int(ends.max()) + 1
        self.node = ends[edge, (offset > length[edge] / 2).astype(np.intp)]
        inner = np.flatnonzero((offset > slack) & (offset < length[edge] - slack))
        inner = inner[np.lexsort((offset[inner], edge[inner]))]
        is_new = run_starts(edge[inner])
        is_new[1:] |= np.diff(offset[inner]) > slack
        self.node[inner], new = junctions + np.cumsum(is_new) - 1, inner[is_new]
        self.edge, rank = expand(np.bincount(edge[new], minlength=len(ends)) + 1)
        self.start, self.end = np.zeros(len(rank)), length[self.edge]
        self._ends, after = ends[self.edge], np.flatnonzero(rank > 0)
        self.start[after] = self.end[after - 1] = offset[new]
        self._ends[after, 0] = self._ends[after - 1, 1] = self.node[new]
        self._size = junctions + len(new)
        self._cost = (rates[self.edge] * (self.end - self.start)[:, None]).ravel()

    @cached_property
    def onward(self) -> Digraph:
        return Digraph(self._size, self._ends.ravel(), self._ends[:, ::-1].ravel(), self._cost)

    @cached_property
    def backward(self) -> Digraph:
        """For searches from where trips end."""
        return Digraph(self._size, self._ends[:, ::-1].ravel(), self._ends.ravel(), self._cost)
