"""Choosing knots among the observed sites."""

from __future__ import annotations

import numpy as np
from scipy.cluster.vq import vq
from scipy.spatial import cKDTree

from ..arrays import Floats, Indices, diagonal_of, least_per_group, linked_groups
from ..progress import SILENT, Progress

SAME_PLACE = 1e-4  # of the sites' extent; closer knots would make the knot matrix singular
_POINTS_PER_CLUSTER = 50
_ITERATIONS = 25


def distinct_places(space: Floats) -> Indices:
    """One row for each group of points that are, for a knot, at the same place."""
    cell = SAME_PLACE * diagonal_of(space)
    if cell == 0:
        return np.zeros(1, np.intp)
    _, rows = np.unique(np.floor(space / cell), axis=0, return_index=True)
    pairs = cKDTree(space[rows]).query_pairs(cell, output_type="ndarray")
    return np.sort(rows[least_per_group(rows, linked_groups(len(rows), *pairs.T))])


def cluster(space: Floats, count: int, seed: int, progress: Progress = SILENT) -> Indices:
    """Each point's k-means cluster, from a k-means++ start."""
    return vq(space - space[0], _centres(space - space[0], count, seed, progress))[0]


def spread_rows(space: Floats, count: int, seed: int, progress: Progress = SILENT) -> Indices:
    """The rows nearest to the centres of `count` k-means clusters (Ver Hoef 2018, Figure 4)."""
    space = space - space[0]
    label, distance = vq(space, _centres(space, count, seed, progress))
    return np.sort(least_per_group(distance, label))


def _centres(space: Floats, count: int, seed: int, progress: Progress) -> Floats:
    # scipy's kmeans2 starts in time quadratic in the clusters, and cannot be cancelled.
    random = np.random.default_rng(seed)
    space = space[random.permutation(len(space))[: _POINTS_PER_CLUSTER * count]]
    centres = [space[0]]
    squared = np.full(len(space), np.inf)
    while len(centres) < count:
        squared = np.minimum(squared, ((space - centres[-1]) ** 2).sum(axis=1))
        if not squared.any():
            break
        centres.append(space[np.searchsorted(np.cumsum(squared), random.random() * squared.sum())])
    result = np.array(centres)
    for _ in range(_ITERATIONS):
        progress.check()
        label = cKDTree(result).query(space)[1]
        size = np.bincount(label, minlength=len(result))[:, None]
        total = np.column_stack([np.bincount(label, axis, len(result)) for axis in space.T])
        result = np.where(size > 0, total / np.maximum(size, 1), result)
    return result
