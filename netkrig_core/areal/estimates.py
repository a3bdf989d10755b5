"""Means and intervals from a posterior's draws."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Estimate:
    """The posterior mean, with its interval."""

    value: Floats
    lower: Floats
    upper: Floats


def estimate(draws: Floats, level: float) -> Estimate:
    """A new draw falls below the kth of n with the chance k / (n + 1), which sets the quantiles."""
    count = len(draws)
    reach = min(level / 2 * (count + 1) / (count - 1), 0.5)
    return Estimate(draws.mean(axis=0), *np.quantile(draws, [0.5 - reach, 0.5 + reach], axis=0))


class LogMoments:
    """Summarises draws of distances one at a time, since all pairs' draws would fill the memory.

    The interval comes from the logarithm's mean, variance and skewness (Cornish and Fisher).
    Distances of zero and infinity are the same in every draw.
    """

    def __init__(self) -> None:
        self._count = 0

    def add(self, draw: Floats) -> None:
        if not self._count:
            self._first, self._varies = draw, (draw > 0) & np.isfinite(draw)
            self._sums = np.zeros((4, np.count_nonzero(self._varies)))
        ratio = draw[self._varies] / self._first[self._varies]
        log = np.log(np.maximum(ratio, 1e-8))  # a vast weight leaves a distance to rounding
        for total, term in zip(self._sums, (ratio, log, log * log, log * log * log)):
            total += term
        self._count += 1

    def estimate(self, level: float, most: float = np.inf) -> Estimate:
        ratio, mean, second, third = self._sums / self._count
        spread, z = np.sqrt(np.maximum(second - mean**2, 1e-18)), ndtri(0.5 + level / 2)
        skewness = np.clip((third - 3 * mean * second + 2 * mean**3) / spread**3, -1.5, 1.5)
        lean = skewness * (z * z - 1) / 6 if z > 1 else 0.0
        found = np.tile(self._first, (3, 1, 1))
        found[:, self._varies] *= [ratio, *(np.exp(mean + spread * (s + lean)) for s in (-z, z))]
        return Estimate(*np.where(self._varies, np.minimum(found, most), found))
