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
    """A family of continuous values, whose predictions include a new measurement's scatter.

    A subclass writes `scatter` and `draw`, besides what a `Family` needs. `Gamma` is an example.
    """

    subject = "a new measurement"
    is_scale_family = False  # true if adding c to η only multiplies the value by exp(c)

    @abstractmethod
    def scatter(self, mean: Floats, sd: Floats) -> Floats:
        """`E[Var(y | η)]`, for a normal η with this mean and standard deviation."""

    @abstractmethod
    def draw(self, predictor: Floats, rng: np.random.Generator) -> Floats:
        """A random value for each linear predictor."""

    def quantile(self, mean: Floats, sd: Floats, probability: float) -> Floats:
        def offset(at: Floats, spread: Floats) -> Floats:
            rank, ones = np.full(len(at), probability), np.ones(len(at))
            value = self.value_at(rank, at, spread, Outcomes(ones, ones, 0 * ones))
            return np.clip(self.link.of_threshold(value) - at, -60.0, 60.0)

        # In a scale family the quantile's offset from η is the same at any mean.
        means = 0 * mean if self.is_scale_family else mean
        return self.link.back(mean + _on_a_lattice(offset, means, sd))

    def exceedance(self, mean: Floats, sd: Floats, threshold: Floats) -> Floats:
        probabilities, ones = np.empty(len(mean)), np.ones(len(mean))
        values = threshold * ones
        for rows in chunks(len(mean), 100, 1_000_000):
            probabilities[rows] = 1 - self.predictive_cdf(
                values[rows], ones[rows], mean[rows], sd[rows]
            )
        return probabilities


def _on_a_lattice(function: Callable[[Floats, Floats], Floats], mean: Floats, sd: Floats) -> Floats:
    """A costly, smooth function of many normals, interpolated from the nodes that they need."""
    known, result = np.isfinite(mean + sd), np.full(len(mean), np.nan)
    across, across_rest = np.divmod(mean[known] / _MEAN_STEP, 1)
    up, up_rest = np.divmod(np.log(np.maximum(sd[known], _LEAST_SD)) / _LOG_SD_STEP, 1)
    nodes, node = np.unique((across + 1j * up) + np.c_[[0, 1, 1j, 1 + 1j]], return_inverse=True)
    at_nodes = np.empty(len(nodes))
    for rows in chunks(len(nodes), 100, 100_000):
        part = nodes[rows]
        at_nodes[rows] = function(part.real * _MEAN_STEP, np.exp(part.imag * _LOG_SD_STEP))
    corners = at_nodes[node].reshape(2, 2, -1)
    lower, upper = corners[:, 0] + across_rest * (corners[:, 1] - corners[:, 0])
    result[known] = lower + up_rest * (upper - lower)
    return result
