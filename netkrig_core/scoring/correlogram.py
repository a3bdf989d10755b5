"""Moran's I of residuals by distance class, against what chance would leave."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth
from scipy.sparse import csr_matrix

from ..support.arrays import Floats, Indices

MOST_PLACES = 600
_CLASSES = 10
_FEWEST_PAIRS = 20
_SHUFFLES = 499


@dataclass(frozen=True, eq=False)
class Correlogram:
    """One entry for each class. Unrelated errors keep the whole curve between `lower` and `upper`
    19 times in 20, and each `chance` allows for the other classes too.
    """

    distance: Floats
    pairs: Indices
    moran: Floats
    lower: Floats
    upper: Floats
    chance: Floats

    @property
    def has_pattern(self) -> bool:
        return bool((self.chance <= 0.05).any())


def one_row_a_place(place: Indices) -> Indices:
    """Of a sample of the places."""
    first = np.unique(place, return_index=True)[1]
    return np.sort(np.random.default_rng(0).permutation(first)[:MOST_PLACES])


def correlogram(residuals: Floats, design: Floats, distances: Floats) -> Correlogram:
    """Fitting a trend makes even unrelated errors' residuals unlike at a distance. So the trend is
    taken off each shuffle too. It has no classes if there is too little to go on.
    """
    basis = orth(design)
    left = residuals - basis @ (basis.T @ residuals)
    first, second = np.nonzero(np.triu(np.isfinite(distances), 1))
    fewest = max(len(residuals), _FEWEST_PAIRS)
    is_exact = np.linalg.norm(left) <= 1e-9 * np.linalg.norm(residuals)
    if len(first) < 2 * fewest or len(left) < basis.shape[1] + 4 or is_exact:
        return Correlogram(*np.empty((6, 0)))
    apart = distances[first, second]
    kind = _classes(apart, fewest)
    values = np.random.default_rng(0).permuted(np.tile(left, (_SHUFFLES + 1, 1)), axis=1).T.copy()
    values[:, 0] = left
    values -= basis @ (basis.T @ values)
    values /= np.maximum(np.sqrt(np.mean(values**2, axis=0)), 1e-300)
    pairs, moran = np.bincount(kind), []
    for own in (kind == number for number in range(len(pairs))):
        near = csr_matrix((np.ones(own.sum()), (first[own], second[own])), distances.shape)
        near = near if near.nnz < distances.size / 20 else near.toarray()
        moran.append(np.einsum("ij,ij->j", values, near @ values) / own.sum())
    usual, spread = np.mean(moran, axis=1), np.maximum(np.std(moran, axis=1), 1e-12)
    scores = np.abs(np.transpose(moran) - usual) / spread
    largest = np.sort(scores.max(axis=1))
    margin = spread * largest[int(0.95 * len(largest)) - 1]
    chance = (largest >= scores[0][:, None]).mean(axis=1)
    distance = np.bincount(kind, apart) / pairs
    return Correlogram(
        distance, pairs, np.array(moran)[:, 0], usual - margin, usual + margin, chance
    )


def _classes(apart: Floats, fewest: int) -> Indices:
    """The first holds about the nearest neighbours, and each holds more than the last. Equal
    distances, as on a grid, stay together.
    """
    count = int(np.clip(np.log(len(apart) / fewest) / np.log(1.5), 1, _CLASSES - 1)) + 1
    ends = np.geomspace(fewest, len(apart), count).round().astype(np.intp) - 1
    edges = np.sort(apart)[ends] * (1 + 1e-6)
    return np.unique(np.searchsorted(edges, apart), return_inverse=True)[1]
