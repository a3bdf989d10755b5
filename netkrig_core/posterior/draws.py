"""Draws of the field at targets, conditional on the data."""

from __future__ import annotations

import numpy as np

from ..covariance.field import Chance
from ..support.arrays import Floats, chunks
from ..support.errors import NetKrigError, TooLargeError
from ..support.progress import Progress
from .prediction import Forecast

MOST_JOINT = 2500  # targets whose whole covariance matrix is formed
MOST_VALUES = 25_000_000


def require_drawable(targets: int, count: int) -> None:
    if not (isinstance(count, (int, np.integer)) and count >= 1):
        raise NetKrigError(f"The number of draws must be an integer of at least 1, not {count!r}.")
    if targets * count > MOST_VALUES:
        raise TooLargeError(
            f"{count:,} draws at {targets:,} targets are past the limit of {MOST_VALUES:,} "
            "values. Ask for fewer draws, or a wider spacing."
        )


def simulate(forecast: Forecast, count: int, seed: int, progress: Progress) -> Floats:
    """Shape (targets, draws), on the measured scale, with the kriging mean and variance."""
    require_drawable(len(forecast.mean), count)
    random, draws = np.random.default_rng(seed), np.full((len(forecast.mean), count), np.nan)
    rows = random.permutation(np.flatnonzero(np.isfinite(forecast.mean)))
    if not len(rows):
        return draws
    is_few = len(rows) <= MOST_JOINT and len(rows) * forecast.process.rows <= 4 * MOST_VALUES
    if is_few and forecast.process.is_exact:
        links = _from_the_matrix(forecast.take(rows), Chance(random, count))
    else:
        rows = np.sort(rows)
        links = link_draws(forecast.take(rows), Chance(random, count), progress, smooth=False)
    draws[rows] = forecast.likelihood.realise(links, random)
    draws *= forecast.effort[:, None]
    return draws


def link_draws(forecast: Forecast, chance: Chance, progress: Progress, *, smooth: bool) -> Floats:
    """With the nugget, unless they are `smooth`."""
    process, links = forecast.process, np.empty((len(forecast.mean), chance.count))
    parts = list(chunks(chance.count, process.rows, MOST_VALUES // 2))
    for part, step in zip(parts, progress.split(len(parts))):
        own = Chance(chance.random, part.stop - part.start, chance.is_for_sums)
        links[:, part] = process.draws(forecast.targets, forecast.design, own, step, smooth=smooth)
    nugget = forecast.nugget
    for rows in chunks(len(links), chance.count):
        links[rows] -= forecast.free_mean[rows, None]
        links[rows] *= forecast.kept[rows, None]
        links[rows] += forecast.mean[rows, None]
        if not smooth:
            links[rows] += np.sqrt(nugget[rows, None]) * chance.normal(rows.stop - rows.start)
    return links


def _from_the_matrix(forecast: Forecast, chance: Chance) -> Floats:
    matrix = forecast.process.joint(forecast.targets, forecast.design)[1]
    matrix *= np.outer(forecast.kept, forecast.kept)
    np.fill_diagonal(matrix, forecast.sd**2)
    values, vectors = np.linalg.eigh(matrix)
    used = values > 1e-10 * max(values[-1], 1e-300)  # the rest is rounding, at observed sites
    root = vectors[:, used] * np.sqrt(values[used])
    return forecast.mean[:, None] + root @ chance.normal(root.shape[1])
