"""The observations near each target, by radius or by number."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ...support.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Own:
    """The places of the sites, and of some targets, each of which does without its own place."""

    sites: Indices
    targets: Indices


@dataclass(frozen=True)
class Neighbourhood:
    """None is no limit."""

    count: int | None = None
    radius: float | None = None

    def among(self, distances: Floats, own: Own | None) -> tuple[Indices, Floats]:
        """From (targets, sites) distances: the neighbours' rows, and their distances, which are
        infinite in an empty slot.
        """
        if own is not None:
            distances[own.targets[:, None] == own.sites] = np.inf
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

    def of(self, targets: Floats, count: int, own: Own | None) -> tuple[Indices, Floats]:
        wanted = Neighbourhood(count, self._neighbourhood.radius)
        if count > self._tree.n / 10:
            return wanted.among(cdist(targets, self._tree.data), own)
        extra = 1 if own is None else int(np.bincount(own.sites)[own.targets].max())
        distances, index = self._tree.query(targets, min(count + extra, self._tree.n))
        if own is not None:
            distances[own.sites[index] == own.targets[:, None]] = np.inf
        slots, distances = wanted.among(distances, None)
        return np.take_along_axis(index, slots, axis=1), distances
