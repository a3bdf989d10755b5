"""The priors of a model of areas, and its weight for every link.

Every parameter is a normal score: its prior is the standard normal, and these maps give it the
prior that is meant. A normal then fits the posterior well, also where the data say little.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import gammainccinv, gammaincinv, log_ndtr, ndtr

from ...support.arrays import Floats
from .graph import AreaGraph

_SCORES = np.linspace(-9, 9, 73)
_USUAL_CONTRAST = 0.7
_POWER_SPREAD = 0.7
_FARTHEST = 6.0  # a log weight from its mean: beyond, distances would be lost to rounding


def density(score: float) -> float:
    """The standard normal density."""
    return float(np.exp(-score * score / 2) / np.sqrt(2 * np.pi))


def exponential(score: float, mean: float) -> tuple[float, float]:
    """An exponential variable with this mean, and the derivative of its logarithm."""
    value = -log_ndtr(-score)
    return mean * value, float(np.exp(value - score * score / 2) / np.sqrt(2 * np.pi) / value)


class LogGamma:
    """The logarithms of gamma variables with these shapes and a mean of 1, from a table."""

    def __init__(self, shape: Floats) -> None:
        low, high = np.array_split(ndtr(-np.abs(_SCORES))[:, None], 2)
        table = np.log(np.vstack([gammaincinv(shape, low), gammainccinv(shape, high)]) / shape)
        self._cubics = CubicSpline(_SCORES, table).c

    def __call__(self, scores: Floats) -> tuple[Floats, Floats]:
        """With their derivatives."""
        piece = np.searchsorted(_SCORES[1:-1], scores)
        a, b, c, d = self._cubics[:, piece, np.arange(len(scores))]
        x = scores - _SCORES[piece]
        return ((a * x + b) * x + c) * x + d, (3 * a * x + 2 * b) * x + c


@dataclass(frozen=True, eq=False)
class Weights:
    """The links' weights at one point, with what their derivatives need."""

    values: Floats
    power: float
    contrast: float
    easing: Floats  # the derivative with which each log weight nears its limit
    by_score: Floats  # of each log weight by its own score, before centring and easing
    by_shared: Floats  # and in all by the two last parameters

    def pullback(self, by_weight: Floats) -> Floats:
        """Takes derivatives by the weights, along the last axis, back to the parameters."""
        by_log = by_weight * self.values
        own = by_log * self.easing
        own = (own - own.mean(axis=-1, keepdims=True)) * self.by_score
        return np.concatenate([own, by_log @ self.by_shared], axis=-1)


class LinkWeights:
    """Eq. 13: a weight is Gamma(2 / length, 1), with length in median links.

    The last two parameters are a `power` of its mean, and a `contrast`: a power of its ratio to
    that mean. The paper has 1 for both. Where that is untrue, it finds barriers that are not there,
    and takes them out of the nugget.
    """

    def __init__(self, graph: AreaGraph) -> None:
        self._log_nearness = -np.log(np.clip(graph.relative_lengths, 0.1, 4.0))
        self.size, self._log_gamma = len(graph.links) + 2, LogGamma(2 * self.plain())

    def plain(self, power: float = 1.0) -> Floats:
        """What length alone would give."""
        return np.exp(power * self._log_nearness)

    def at(self, point: Floats) -> Weights:
        logs, derivatives = self._log_gamma(point[:-2])
        power, (contrast, rate) = (
            1 + _POWER_SPREAD * point[-2],
            exponential(point[-1], _USUAL_CONTRAST),
        )
        logs = contrast * (logs - logs.mean())
        eased = (1 + (logs / _FARTHEST) ** 4) ** -0.25
        by_shared = np.column_stack([_POWER_SPREAD * self._log_nearness, rate * logs * eased**5])
        values = self.plain(power) * np.exp(logs * eased)
        return Weights(values, power, contrast, eased**5, contrast * derivatives, by_shared)

    def like_contrast(self, point: Floats) -> Floats:
        """The step in the links' scores that does what a step in the contrast's does."""
        logs, derivatives = self._log_gamma(point[:-2])
        return exponential(point[-1], _USUAL_CONTRAST)[1] * (logs - logs.mean()) / derivatives
