"""Minimising a function with several local minima inside a box."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy.optimize import minimize

from ..support.arrays import Floats
from ..support.progress import Progress
from .search_newton import newton

_TRIALS_PER_DIMENSION = 12
_SCAN = np.log([0.4, 0.55, 0.7, 0.85, 1.2, 1.4, 1.8, 2.5])
_SAME_MINIMUM = 0.01
_WALL = 1e4  # above the start's value: what the descent is told where the function is infinite


@dataclass(frozen=True)
class Minimum:
    at: Floats
    value: float
    converged: bool


def search(
    function: Callable[[Floats], float],
    bounds: Floats,
    likely: Floats,
    *,
    starts: int,
    seed: int,
    progress: Progress,
    hint: Floats,
    is_slow: bool = False,
) -> Minimum:
    """Tries points spread over `likely`, and descends from the best that are far apart.

    `hint` is tried too, where it is not NaN; a slow function gets only that start, and Newton's
    method. With several starts, the search then steps along each axis from the best minimum, to
    catch the neighbouring ones that compact kernels make. Both boxes have shape (dimensions, 2).
    """

    def checked(point: Floats) -> float:
        progress.check()
        return function(point)

    size = len(bounds)
    if not size:
        return Minimum(np.empty(0), checked(np.empty(0)), True)
    unit = _spread(_TRIALS_PER_DIMENSION * size * max(starts, 2) // 4 + 1, size, seed)
    trials = likely[:, 0] + unit * np.ptp(likely, axis=1)
    trials[0] = np.clip(np.where(np.isnan(hint), trials[0], hint), *bounds.T)
    if is_slow and np.isfinite(height := checked(trials[0])):
        return Minimum(*newton(checked, trials[0], height, bounds, progress))
    values = np.array([checked(trial) for trial in trials])
    minima: list[Minimum] = []
    while len(minima) < starts and np.isfinite(values).any():
        progress.update((len(minima) + 1) / (starts + 2))
        best = int(np.argmin(values))
        minima.append(_descend(checked, trials[best], values[best], bounds))
        values[np.abs(unit - unit[best]).max(axis=1) < 0.3] = np.inf
    if not minima:
        return Minimum(trials[0], np.inf, False)
    progress.update((starts + 1) / (starts + 2))
    lowest = min(minima, key=lambda m: m.value)
    for _ in range(starts // 2):
        minima += _neighbouring_minima(checked, lowest, bounds)
        before, lowest = lowest, min(minima, key=lambda m: m.value)
        if lowest.value > before.value - _SAME_MINIMUM:
            break
    progress.update(1.0)
    converged = any(m.converged and m.value < lowest.value + _SAME_MINIMUM for m in minima)
    return Minimum(lowest.at, lowest.value, converged)


def _spread(count: int, size: int, seed: int) -> Floats:
    """The centre of the unit cube, then a Latin hypercube."""
    rng = np.random.default_rng(seed)
    ranks = np.column_stack([rng.permutation(count) for _ in range(size)])
    return np.vstack([np.full(size, 0.5), (ranks + 0.5) / count])


def _descend(
    function: Callable[[Floats], float], start: Floats, height: float, bounds: Floats
) -> Minimum:
    """The function is scaled so that the first step is short. A long one can land where a sill
    is all but zero, and there nothing has a slope.
    """
    inward = np.diag(np.where(start > bounds.mean(axis=1), -1e-3, 1e-3))
    slopes = [function(start + step) - height for step in inward]
    scale = float(np.clip(1e3 * np.linalg.norm(slopes), 1.0, 1e4))

    def relative(point: Floats) -> float:
        return min(function(point) - height, _WALL) / scale

    options = {"ftol": 1e-6 / scale, "gtol": 2e-3 / scale, "eps": 3e-5, "maxiter": 150}
    result = minimize(relative, start, method="L-BFGS-B", bounds=bounds, options=options)
    return Minimum(result.x, height + scale * float(result.fun), result.status != 1)


def _neighbouring_minima(
    function: Callable[[Floats], float], best: Minimum, bounds: Floats
) -> list[Minimum]:
    """Descends from the two lowest dips, other than `best`, on the axes through it."""
    dips = []
    for axis in np.eye(len(bounds)):
        points = np.clip(best.at + np.outer(_SCAN, axis), *bounds.T)
        values = np.array([function(point) for point in points])
        for side in (slice(len(_SCAN) // 2 - 1, None, -1), slice(len(_SCAN) // 2, None)):
            falls = np.diff(np.append(best.value, np.minimum(values[side], 1e300))) < -1e-3
            dips += list(zip(values[side][falls], points[side][falls]))
    dips.sort(key=lambda dip: dip[0])
    return [_descend(function, point, value, bounds) for value, point in dips[:2]]
