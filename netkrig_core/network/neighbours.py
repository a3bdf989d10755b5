"""The observations near each target, by radius or by number."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..support.arrays import Floats, Indices


@dataclass(frozen=True)
class Neighbourhood:
    """None is no limit."""

    count: int | None = None
    radius: float | None = None

    def among(self, distances: Floats, own: Indices | None) -> tuple[Indices, Floats]:
        """From (targets, sites) distances: the neighbours' rows, and their distances, which are
        infinite in an empty slot. `own` is a site for each target to do without.
        """
        if own is not None:
            distances[np.arange(len(own)), own] = np.inf
        index = np.broadcast_to(np.arange(distances.shape[1]), distances.shape)
        if self.count is not None and self.count < distances.shape[1]:
            index = np.argpartition(distances, self.count - 1, axis=1)[:, : self.count]
            distances = np.take_along_axis(distances, index, axis=1)
        if self.radius is not None:
            distances[distances > self.radius] = np.inf
        return index, distances


class Neighbours:
    """In straight lines."""

    def __init__(self, space: Floats, neighbourhood: Neighbourhood) -> None:
        self._tree, self._neighbourhood = cKDTree(space), neighbourhood

    def most_within(self, targets: Floats) -> int:
        count, radius = self._neighbourhood.count, self._neighbourhood.radius
        if count is None and radius is not None:
            count = max(
                1, int(self._tree.query_ball_point(targets, radius, return_length=True).max())
            )
        return min(count or self._tree.n, self._tree.n)

    def of(self, targets: Floats, count: int, own: Indices | None) -> tuple[Indices, Floats]:
        wanted = Neighbourhood(count, self._neighbourhood.radius)
        if count > self._tree.n / 10:
            return wanted.among(cdist(targets, self._tree.data), own)
        distances, index = self._tree.query(targets, count + 1)
        if own is not None:
            distances[index == own[:, None]] = np.inf
        slots, distances = wanted.among(distances, None)
        return np.take_along_axis(index, slots, axis=1), distances
