"""Minimising a function with several local minima inside a box."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy.optimize import minimize

from ..arrays import Floats
from ..progress import Progress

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
) -> Minimum:
    """Tries points spread over `likely`, and descends from the best that are far apart.

    Both boxes have shape (dimensions, 2). With several starts, it then steps along each axis
    from the best minimum, to catch the neighbouring ones that compact kernels make.
    """

    def checked(point: Floats) -> float:
        progress.check()
        return function(point)

    size = len(bounds)
    if not size:
        return Minimum(np.empty(0), checked(np.empty(0)), True)
    unit = _spread(_TRIALS_PER_DIMENSION * size * starts // 4 + 1, size, seed)
    trials = likely[:, 0] + unit * np.ptp(likely, axis=1)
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
    random = np.random.default_rng(seed)
    ranks = np.column_stack([random.permutation(count) for _ in range(size)])
    return np.vstack([np.full(size, 0.5), (ranks + 0.5) / count])


def _descend(
    function: Callable[[Floats], float], start: Floats, height: float, bounds: Floats
) -> Minimum:
    def relative(point: Floats) -> float:
        return min(function(point) - height, _WALL)

    result = minimize(
        relative,
        start,
        method="L-BFGS-B",
        bounds=bounds,
        options={"ftol": 1e-7, "gtol": 2e-3, "eps": 1e-5, "maxiter": 150},
    )
    return Minimum(result.x, height + float(result.fun), result.status != 1)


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
