"""Kriging in the plane from each target's nearest observations, with a local trend."""

from __future__ import annotations

from typing import Callable

import numpy as np

from ..network.neighbours import Neighbourhood, Neighbours
from ..support.arrays import Floats
from ..support.errors import TooLargeError
from ..support.progress import Progress

MOST_NEIGHBOURS = 300


class LocalKriging:
    """`covariance` is a function of distance between rows of `space`."""

    def __init__(
        self,
        space: Floats,
        columns: Floats,
        covariance: Callable[[Floats], Floats],
        nugget: float,
        neighbourhood: Neighbourhood,
    ) -> None:
        self._space, self._columns = space, columns
        self._covariance, self._nugget = covariance, nugget
        self._neighbours = Neighbours(space, neighbourhood)

    def predict(
        self, space: Floats, design: Floats, progress: Progress, *, leave_own_out: bool = False
    ) -> tuple[Floats, Floats]:
        """The mean and variance; NaN where the neighbours do not determine the trend."""
        count = self._neighbours.most_within(space)
        if count > MOST_NEIGHBOURS:
            raise TooLargeError(
                f"A neighbourhood of {count:,} points is past the limit of {MOST_NEIGHBOURS}. Give "
                "fewer neighbours, or none for kriging from all points."
            )
        mean, variance = np.empty((2, len(space)))
        for rows in progress.chunks(len(space), count * count, 1_000_000):
            own = np.arange(len(space))[rows] if leave_own_out else None
            index, distance = self._neighbours.of(space[rows], count, own)
            mean[rows], variance[rows] = self._solve(index, distance, design[rows])
        return mean, variance

    def _solve(self, index: Floats, distance: Floats, design: Floats) -> tuple[Floats, Floats]:
        """An empty slot is an independent observation that says nothing."""
        used, near = np.isfinite(distance), self._space[index]
        apart = np.linalg.norm(near[:, :, None] - near[:, None], axis=-1)
        prior = self._covariance(np.zeros(1))[0] + self._nugget
        matrix = self._covariance(apart) * (used[:, :, None] & used[:, None])
        matrix[:, np.arange(index.shape[1]), np.arange(index.shape[1])] = prior
        columns = np.dstack([self._covariance(distance), self._columns[index] * used[..., None]])
        products = columns.swapaxes(1, 2) @ np.linalg.solve(matrix, columns)
        information, unexplained = products[:, 2:, 2:], design - products[:, 0, 2:]
        weights = np.einsum("ij,ijk->ik", unexplained, np.linalg.pinv(information, 1e-11, True))
        known = (
            np.abs(np.einsum("ij,ijk->ik", weights, information) - unexplained).max(axis=1) < 1e-6
        )
        mean = products[:, 0, 1] + (weights * products[:, 2:, 1]).sum(axis=1)
        variance = prior - products[:, 0, 0] + (weights * unexplained).sum(axis=1)
        return np.where(known, mean, np.nan), np.where(known, variance, np.nan)
