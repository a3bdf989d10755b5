"""Every parameter is a normal score: its prior is the standard normal, and these maps give it the
prior that is meant. A normal then fits the posterior well, also where the data say little.
"""

from __future__ import annotations

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import gammainccinv, gammaincinv, log_ndtr, ndtr

from ...support.arrays import Floats

_SCORES = np.linspace(-9, 9, 73)


def density(score: float) -> float:
    return float(np.exp(-score * score / 2) / np.sqrt(2 * np.pi))


def exponential(score: float, mean: float) -> tuple[float, float]:
    """An exponential variable with this mean, and the slope of its logarithm."""
    value = -log_ndtr(-score)
    return mean * value, float(np.exp(value - score * score / 2) / np.sqrt(2 * np.pi) / value)


class LogGamma:
    """The logarithms of gamma variables with these shapes and a mean of 1, from a table."""

    def __init__(self, shape: Floats) -> None:
        low, high = np.array_split(ndtr(-np.abs(_SCORES))[:, None], 2)
        table = np.log(np.vstack([gammaincinv(shape, low), gammainccinv(shape, high)]) / shape)
        self._cubics = CubicSpline(_SCORES, table).c

    def __call__(self, scores: Floats) -> tuple[Floats, Floats]:
        """With their slopes."""
        piece = np.searchsorted(_SCORES[1:-1], scores)
        a, b, c, d = self._cubics[:, piece, np.arange(len(scores))]
        x = scores - _SCORES[piece]
        return ((a * x + b) * x + c) * x + d, (3 * a * x + 2 * b) * x + c
