"""Draws of a field that has no structure to use, at any number of points."""

from __future__ import annotations

from typing import Callable

import numpy as np

from ..linalg.dense_factor import DenseFactor
from ..network.sites import Sites
from ..support.arrays import Floats
from ..support.progress import Progress
from .tiles import ordered_tiles

# Of the variance. Points may coincide and kernels be very smooth, so without it the matrices are
# singular to rounding. It is a thousandth of a draw's spread.
ROUGHNESS = 1e-6
_FIRST, _TILE, _GIVEN = 2000, 600, 600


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
