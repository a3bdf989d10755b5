"""Kriging in the plane from each target's nearest observations, with a local trend."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..data.placing.neighbours import Neighbourhood, Neighbours, Own
from ..data.placing.places import Places
from ..data.sites import Sites
from ..support.arrays import Floats, Indices
from ..support.errors import TooLargeError
from ..support.progress import SILENT, Progress
from .posterior import Posterior
from .process import Moments

MOST_NEIGHBOURS = 300


class LocalKriging:
    """For a posterior of one straight-line field, and perhaps the places' own levels."""

    def __init__(self, posterior: Posterior, neighbourhood: Neighbourhood) -> None:
        self._posterior, self._data = posterior, posterior.data
        self._sill, self._noise = posterior.fields[0][0], posterior.observed_noise
        self._field: Any = posterior.fields[0][1]
        self._space = self._field.space(self._data.sites)
        self._neighbours = Neighbours(self._space, neighbourhood)

    def at(self, targets: Sites, design: Floats, progress: Progress) -> Moments:
        """NaN where the neighbours do not determine the trend."""
        place = Places(self._data.spots).of(targets)
        mean, variance = self._predict(self._field.space(targets), design, place, progress, False)
        return Moments(mean, variance, np.ones(len(mean)), np.zeros(len(mean), bool))

    def leave_places_out(self) -> tuple[Floats, Floats]:
        data = self._data
        mean, variance = self._predict(self._space, data.design, data.place, SILENT, True)
        return mean, variance + self._noise

    def _predict(
        self, space: Floats, design: Floats, place: Indices, progress: Progress, is_left_out: bool
    ) -> tuple[Floats, Floats]:
        count = self._neighbours.most_within(space)
        if count > MOST_NEIGHBOURS:
            raise TooLargeError(
                f"A neighbourhood of {count:,} points is past the limit of {MOST_NEIGHBOURS}. Give "
                "fewer neighbours, or none for kriging from all points."
            )
        mean, variance = np.empty((2, len(space)))
        for rows in progress.chunks(len(space), count * count, 1_000_000):
            own = Own(self._data.place, place[rows]) if is_left_out else None
            index, distance = self._neighbours.of(space[rows], count, own)
            mean[rows], variance[rows] = self._solve(index, distance, design[rows], place[rows])
        return mean, variance

    def _solve(
        self, index: Indices, distance: Floats, design: Floats, place: Indices
    ) -> tuple[Floats, Floats]:
        """An empty slot is an independent observation that says nothing."""
        used, near, places = np.isfinite(distance), self._space[index], self._data.place[index]
        apart = np.linalg.norm(near[:, :, None] - near[:, None], axis=-1)
        matrix, cross = (self._sill * self._field.correlation(d) for d in (apart, distance))
        if shared := self._posterior.place_noise.variance:
            matrix += shared * (places[:, :, None] == places[:, None])
            cross += shared * (used & (places == place[:, None]))
        matrix *= used[:, :, None] & used[:, None]
        prior, slots = self._sill + shared, np.arange(index.shape[1])
        matrix[:, slots, slots] = prior + self._noise[index]
        columns = np.dstack([cross, self._data.columns[index] * used[..., None]])
        products = columns.swapaxes(1, 2) @ np.linalg.solve(matrix, columns)
        information, unexplained = products[:, 2:, 2:], design - products[:, 0, 2:]
        weights = np.einsum("ij,ijk->ik", unexplained, np.linalg.pinv(information, 1e-11, True))
        known = (
            np.abs(np.einsum("ij,ijk->ik", weights, information) - unexplained).max(axis=1) < 1e-6
        )
        mean = products[:, 0, 1] + (weights * products[:, 2:, 1]).sum(axis=1)
        variance = prior - products[:, 0, 0] + (weights * unexplained).sum(axis=1)
        return np.where(known, mean, np.nan), np.where(known, variance, np.nan)
