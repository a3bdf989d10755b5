"""Draws of the field at targets, conditional on the data."""

from __future__ import annotations

import numpy as np

from ..covariance.field import RandomSource
from ..support.arrays import Floats, chunks
from ..support.errors import NetKrigError, TooLargeError
from ..support.progress import Progress
from .prediction import LatentPredictive

MOST_JOINT = 2500  # targets whose whole covariance matrix is formed
MOST_VALUES = 25_000_000


def require_drawable(targets: int, count: int) -> None:
    """Refuses a `count` of draws that is not a whole number, or is too large for the targets."""
    if not (isinstance(count, (int, np.integer)) and count >= 1):
        raise NetKrigError(f"The number of draws must be an integer of at least 1, not {count!r}.")
    if targets * count > MOST_VALUES:
        raise TooLargeError(
            f"{count:,} draws at {targets:,} targets are past the limit of {MOST_VALUES:,} "
            "values. Ask for fewer draws, or a wider spacing."
        )


def simulate(predictive: LatentPredictive, count: int, seed: int, progress: Progress) -> Floats:
    """Shape (targets, draws), on the measured scale, with the kriging mean and variance."""
    require_drawable(len(predictive.mean), count)
    random, draws = np.random.default_rng(seed), np.full((len(predictive.mean), count), np.nan)
    rows = random.permutation(np.flatnonzero(np.isfinite(predictive.mean)))
    if not len(rows):
        return draws
    is_few = len(rows) <= MOST_JOINT and len(rows) * predictive.process.rows <= 4 * MOST_VALUES
    if is_few and predictive.process.is_exact:
        predictors = _from_the_matrix(predictive.take(rows), RandomSource(random, count))
    else:
        rows = np.sort(rows)
        predictors = predictor_draws(
            predictive.take(rows), RandomSource(random, count), progress, smooth=False
        )
    draws[rows] = predictive.likelihood.draw(predictors, random)
    draws *= predictive.effort[:, None]
    return draws


def predictor_draws(
    predictive: LatentPredictive, source: RandomSource, progress: Progress, *, smooth: bool
) -> Floats:
    """With the nugget, unless they are `smooth`."""
    process, predictors = predictive.process, np.empty((len(predictive.mean), source.count))
    parts = list(chunks(source.count, process.rows, MOST_VALUES // 2))
    for part, step in zip(parts, progress.split(len(parts))):
        own = RandomSource(source.random, part.stop - part.start, source.is_for_sums)
        predictors[:, part] = process.draws(
            predictive.targets, predictive.design, own, step, smooth=smooth
        )
    nugget = predictive.nugget
    for rows in chunks(len(predictors), source.count):
        predictors[rows] -= predictive.free_mean[rows, None]
        predictors[rows] *= predictive.kept[rows, None]
        predictors[rows] += predictive.mean[rows, None]
        if not smooth:
            predictors[rows] += np.sqrt(nugget[rows, None]) * source.normal(rows.stop - rows.start)
    return predictors


def _from_the_matrix(predictive: LatentPredictive, source: RandomSource) -> Floats:
    matrix = predictive.process.joint(predictive.targets, predictive.design)[1]
    matrix *= np.outer(predictive.kept, predictive.kept)
    np.fill_diagonal(matrix, predictive.sd**2)
    values, vectors = np.linalg.eigh(matrix)
    used = values > 1e-10 * max(values[-1], 1e-300)  # the rest is rounding, at observed sites
    root = vectors[:, used] * np.sqrt(values[used])
    return predictive.mean[:, None] + root @ source.normal(root.shape[1])
