"""Families of continuous values. Their predictions are of a new measurement, scatter and all."""

from __future__ import annotations

from abc import abstractmethod
from typing import Callable

import numpy as np

from ..support.arrays import Floats, chunks
from .family import Family
from .likelihood import Outcomes

_MEAN_STEP, _LOG_SD_STEP = 0.2, 0.1
_LEAST_SD = 1e-9


class Measured(Family):
    """A family of continuous values, whose predictions include a new measurement's scatter."""

    subject = "a new measurement"
    shifts = False  # a change of link only rescales the value

    @abstractmethod
    def scatter(self, mean: Floats, sd: Floats) -> Floats: ...

    @abstractmethod
    def realise(self, predictor: Floats, rng: np.random.Generator) -> Floats: ...

    def quantile(self, mean: Floats, sd: Floats, probability: float) -> Floats:
        def offset(at: Floats, spread: Floats) -> Floats:
            rank, ones = np.full(len(at), probability), np.ones(len(at))
            value = self.value_at(rank, at, spread, Outcomes(ones, ones, 0 * ones))
            return np.clip(self.link.of_threshold(value) - at, -60.0, 60.0)

        return self.link.back(mean + _on_a_lattice(offset, mean * (not self.shifts), sd))

    def exceedance(self, mean: Floats, sd: Floats, threshold: Floats) -> Floats:
        probabilities, ones = np.empty(len(mean)), np.ones(len(mean))
        values = threshold * ones
        for rows in chunks(len(mean), 100, 1_000_000):
            probabilities[rows] = 1 - self.probability_at_most(
                values[rows], ones[rows], mean[rows], sd[rows]
            )
        return probabilities


def _on_a_lattice(function: Callable[[Floats, Floats], Floats], mean: Floats, sd: Floats) -> Floats:
    """A costly, smooth function of many normals, interpolated from the nodes that they need."""
    known, result = np.isfinite(mean + sd), np.full(len(mean), np.nan)
    across, across_rest = np.divmod(mean[known] / _MEAN_STEP, 1)
    up, up_rest = np.divmod(np.log(np.maximum(sd[known], _LEAST_SD)) / _LOG_SD_STEP, 1)
    nodes, node = np.unique((across + 1j * up) + np.c_[[0, 1, 1j, 1 + 1j]], return_inverse=True)
    heights = np.empty(len(nodes))
    for rows in chunks(len(nodes), 100, 100_000):
        part = nodes[rows]
        heights[rows] = function(part.real * _MEAN_STEP, np.exp(part.imag * _LOG_SD_STEP))
    corners = heights[node].reshape(2, 2, -1)
    lower, upper = corners[:, 0] + across_rest * (corners[:, 1] - corners[:, 0])
    result[known] = lower + up_rest * (upper - lower)
    return result
