"""All that is upstream of each node, counted once however many arms carry it."""

from __future__ import annotations

import numpy as np

from ...support.arrays import Floats, Indices, Mask, boundaries, least_per_group, positions
from ...support.cancellation import checkpoint
from ...support.sparse import CsrMatrix
from ..trees import Forest


class Catchments:
    """With one outflow kept at each split, the nodes make a forest. A node's catchment is its own
    subtree, and those of the few splits whose other arms reach it.
    """

    def __init__(self, top: Indices, bottom: Indices, depth: Indices) -> None:
        self._top, self._bottom, self._count = top, bottom, len(depth)
        parent, kept = positions(len(depth)), least_per_group(-depth[bottom], top)
        parent[top[kept]] = bottom[kept]
        self._forest = Forest(parent)
        self._others = self._splits_above(np.argsort(depth[top], kind="stable"))

    def sums(self, of_edges: Floats) -> Floats:
        """For each edge, over those above it."""
        own = self._forest.sums(np.bincount(self._bottom, of_edges, self._count))
        return (own + self._others @ own)[self._top]

    def connected(self, one: Indices, other: Indices) -> Mask:
        """Whether water flows from either edge to the other."""
        return (one == other) | self._drains(one, other) | self._drains(other, one)

    def _drains(self, upper: Indices, lower: Indices) -> Mask:
        source, node, others = self._bottom[upper], self._top[lower], self._others
        found, counts = self._forest.holds(node, source), np.diff(others.indptr)[node]
        for rank in range(counts.max(initial=0)):
            rows = np.flatnonzero(counts > rank)
            split = others.indices[others.indptr[node[rows]] + rank]
            found[rows] |= self._forest.holds(split, source[rows])
        return found

    def _splits_above(self, downstream: Indices) -> CsrMatrix:
        """Subtrees that are apart from each other, and from the node's own."""
        forest, top, bottom = self._forest, self._top[downstream], self._bottom[downstream]
        first, last = forest.first.tolist(), forest.last.tolist()
        above: list[list[int]] = [[]] * self._count
        for start, end, is_minor in zip(
            top.tolist(), bottom.tolist(), (forest.parent[top] != bottom).tolist()
        ):
            if is_minor or above[start]:
                checkpoint()
                kept, reached = [], -1
                for node in sorted({*above[end], *above[start], start, end}, key=first.__getitem__):
                    if first[node] > reached:
                        kept.append(node)
                        reached = last[node]
                above[end] = [node for node in kept if node != end]
        columns = np.array([node for own in above for node in own], np.intp)
        starts = boundaries(np.array([len(own) for own in above], np.intp))
        return CsrMatrix((np.ones(len(columns)), columns, starts), (self._count, self._count))
