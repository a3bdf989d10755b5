"""Vecchia's (1988) approximation by tiles: each small tile of points depends only on earlier
points nearby. It also gives draws of any field, at any number of points.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Callable

import numpy as np
from scipy.spatial import cKDTree

from ..data.sites import Sites
from ..linalg.dense_factor import DenseFactor
from ..support.arrays import Floats, Indices
from ..support.cancellation import checkpoint
from ..support.progress import Progress

# Of the variance. Points may coincide and kernels be very smooth, so without it the matrices are
# singular to rounding. It is a thousandth of a draw's spread.
ROUGHNESS = 1e-6
_FIRST, _TILE, _GIVEN = 2000, 600, 600


def halves(points: Floats, rows: Indices) -> list[Indices]:
    """The rows, cut in two across their longest side."""
    own = points[rows]
    order = np.argpartition(own[:, np.argmax(np.ptp(own, axis=0))], len(rows) // 2)
    return np.split(rows[order], [len(rows) // 2])


def tiles_of(points: Floats, rows: Indices, most: int) -> list[Indices]:
    """The rows in tiles of at most `most` neighbouring points, made by halving."""
    if len(rows) <= most:
        return [rows]
    return [tile for half in halves(points, rows) for tile in tiles_of(points, half, most)]


def ordered_tiles(
    points: Floats, first: int, size: int, given: int
) -> Iterator[tuple[Indices, Indices]]:
    """Each tile of up to `size` rows, with up to `given` earlier rows that it depends on.

    The first tile is `first` points from all over, and each later round has four times as many as
    those before it. So a tile has earlier points among its own, as well as beside it.
    """
    order = np.random.default_rng(0).permutation(len(points))
    yield order[:first], order[:0]
    rounds = [cKDTree(points[order[:first]])]
    while (start := rounds[-1].n) < len(points):
        stop = min(len(points), 5 * start)
        own = order[start:stop]
        tree, is_done = cKDTree(points[own]), np.zeros(len(own) + 1, bool)
        for tile in tiles_of(tree.data, np.arange(len(own)), size):
            checkpoint()
            here = tree.data[tile]
            around = closest(tree, here, 24, is_done, given // 3)
            coarse = closest(rounds[-1], here, 12, allowed=None, most=given // 2)
            chosen = [own[around], order[coarse]]
            for earlier in rounds:  # what is left is shared among the scales
                share = max(2, (given - len(around) - len(coarse)) // len(rounds))
                chosen.append(order[earlier.query(here.mean(axis=0), min(share, earlier.n))[1]])
            is_done[tile] = True
            yield own[tile], np.unique(np.concatenate(chosen))
        rounds.append(cKDTree(points[order[:stop]]))


def closest(tree: cKDTree, here: Floats, each: int, allowed: Indices | None, most: int) -> Indices:
    """Every point's nearest neighbour, then every second nearest, and so on."""
    found = tree.query(here, min(each, tree.n))[1].T.ravel()
    if allowed is not None:
        found = found[allowed[found]]
    return found[np.sort(np.unique(found, return_index=True)[1])[:most]]


def draw_in_tiles(
    sites: Sites,
    among: Callable[[Sites], Floats],
    random: np.random.Generator,
    count: int,
    progress: Progress,
) -> Floats:
    """Exact for the first tile; every other is drawn given the drawn points about it."""
    drawn, done = np.empty((len(sites), count)), 0
    for tile, given in ordered_tiles(sites.space, _FIRST, _TILE, _GIVEN):
        matrix = among(sites.take(np.append(given, tile)))
        matrix.flat[:: len(matrix) + 1] *= 1 + ROUGHNESS
        factor = DenseFactor(matrix, overwrite=True)
        white = random.normal(size=(len(matrix), count))
        if len(given):  # the first rows of a triangular solve need only the first values
            white[: len(given)] = factor.whiten(np.vstack([drawn[given], white[len(given) :]]))[
                : len(given)
            ]
        drawn[tile] = factor.lower[len(given) :] @ white
        done += len(tile)
        progress.update(done / len(sites))
    return drawn
