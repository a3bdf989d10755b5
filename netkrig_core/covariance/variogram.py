"""The empirical semivariogram (Ver Hoef 2018, Eq. 5)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Variogram:
    """One row per bin that has pairs. `distance` is the mean over the bin's pairs."""

    distance: Floats
    gamma: Floats
    pairs: Indices


def binned(distances: Floats, semivariances: Floats, breaks: Floats) -> Variogram:
    """Averages over the pairs of two square matrices, in bins closed on the left."""
    upper = np.triu_indices(len(distances), 1)
    inside = distances[upper] < breaks[-1]
    distance, gamma = distances[upper][inside], semivariances[upper][inside]
    bins = np.searchsorted(breaks, distance, "right") - 1
    pairs = np.bincount(bins)
    used = pairs > 0
    means = [np.bincount(bins, values)[used] / pairs[used] for values in (distance, gamma)]
    return Variogram(means[0], means[1], pairs[used])
