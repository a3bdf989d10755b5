"""The distances that a table lacks, as the shortest chains of those that it has."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ..support.arrays import Floats, Indices, arc_matrix, boundaries, chunks

_MOST_KEPT = 30_000_000  # cells, since a fit asks for the same ids again and again


class Chains:
    """From pairs that are sorted by their `first` id."""

    def __init__(self, size: int, first: Indices, second: Indices, distance: Floats) -> None:
        self._graph = arc_matrix(boundaries(np.bincount(first, minlength=size)), second, distance)
        self._size = size
        self._kept: dict[int, Floats] = {}

    def between(self, first: Indices, second: Indices) -> Floats:
        """Searched from the side that has fewer ids not yet searched from."""
        new = [sorted(set(ids.tolist()) - self._kept.keys()) for ids in (first, second)]
        if len(new[1]) < len(new[0]):
            return self.between(second, first).T
        found = {own: self._kept[own][second] for own in self._kept.keys() & first.tolist()}
        for rows in chunks(len(new[0]), max(self._size, self._graph.nnz)):
            searched = dict(zip(new[0][rows], dijkstra(self._graph, False, new[0][rows])))
            found.update({own: row[second] for own, row in searched.items()})
            if len(self._kept) * self._size < _MOST_KEPT:
                self._kept.update(searched)
        return np.array([found[own] for own in first.tolist()])
