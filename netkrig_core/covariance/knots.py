"""Choosing knots among the observed sites."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.cluster.vq import vq
from scipy.spatial import cKDTree

from ..data.placing.places import SAME_PLACE
from ..data.sites import Sites
from ..support.arrays import Floats, Indices, diagonal_of, least_per_group, linked_groups
from ..support.errors import NetKrigError, TooLargeError
from ..support.notes import Note, counted, detail
from ..support.progress import SILENT, Progress

MOST_KNOTS = 3000
MOST_BASIS_CELLS = 100_000_000
_POINTS_PER_CLUSTER = 50
_ITERATIONS = 25


def choose_knots(
    sites: Sites, wanted: int | Sites, seed: int, progress: Progress
) -> tuple[Sites, list[Note]]:
    """The given sites, or up to that many of the observed ones."""
    offered = replace(wanted, centre=sites.centre) if isinstance(wanted, Sites) else sites
    places = offered.take(distinct_places(offered.space)) if len(offered) else offered
    count = len(places) if isinstance(wanted, Sites) else min(len(places), wanted)
    if count < 2:
        raise NetKrigError(f"This needs at least two knots at different places, and has {count}.")
    if count > MOST_KNOTS or count * len(sites) > MOST_BASIS_CELLS:
        limit = min(MOST_KNOTS, MOST_BASIS_CELLS // len(sites))
        raise TooLargeError(
            f"{count:,} knots are too many for {len(sites):,} points: the limit is {limit:,}. "
            "Ask for fewer knots; a few hundred are usually enough."
        )
    if count < len(places):
        knots = places.take(spread_rows(places.space, count, seed, progress))
        return knots, [detail(f"Spread {len(knots):,} knots over the points by k-means.")]
    repeats = counted(len(offered) - len(places), "point")
    notes = [Note(f"{repeats} at the same place as another share its knot.")]
    return places, notes * (len(places) < len(offered))


def distinct_places(space: Floats) -> Indices:
    """One row for each group of points so close that their knots would make a singular matrix."""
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
    rng = np.random.default_rng(seed)
    space = space[rng.permutation(len(space))[: _POINTS_PER_CLUSTER * count]]
    centres = [space[0]]
    squared = np.full(len(space), np.inf)
    while len(centres) < count:
        squared = np.minimum(squared, ((space - centres[-1]) ** 2).sum(axis=1))
        if not squared.any():
            break
        centres.append(space[np.searchsorted(np.cumsum(squared), rng.random() * squared.sum())])
    result = np.array(centres)
    for _ in range(_ITERATIONS):
        progress.check()
        label = cKDTree(result).query(space)[1]
        size = np.bincount(label, minlength=len(result))[:, None]
        total = np.column_stack([np.bincount(label, axis, len(result)) for axis in space.T])
        result = np.where(size > 0, total / np.maximum(size, 1), result)
    return result
