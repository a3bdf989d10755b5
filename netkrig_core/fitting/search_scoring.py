"""Newton's method with the average information for the curvature, which comes with the slopes."""

from __future__ import annotations

from typing import Callable

import numpy as np

from ..support.arrays import Floats
from ..support.progress import Progress

_MOST_STEPS, _MOST_RETREATS = 40, 4
_LONGEST_STEP = 1.5
_SETTLED = 0.05  # in -2 log posterior: twice the gain that a step promises
_SHARE_KEPT = 0.2  # of the gain that the slopes alone promise; a perfect step keeps half


def by_scoring(
    function: Callable[[Floats], float],
    with_curvature: Callable[[Floats], tuple[float, Floats, Floats]],
    start: Floats,
    bounds: Floats,
    progress: Progress,
    enough: float | None = None,
    most_steps: int | None = None,
) -> tuple[Floats, float, bool]:
    """The lowest point, the value there, and whether it had settled.

    Where each step is costly, one that promises less than `enough` is the last, and is taken on
    trust. Settings that would move too far are then held back alone, so as not to slow the rest.
    """
    point = start
    for done in range(_MOST_STEPS):
        progress.update(done / (done + 5))
        height, slopes, curvature = with_curvature(point)
        if not np.isfinite(height):
            return point, np.inf, False
        is_free = np.where(slopes > 0, point > bounds[:, 0], point < bounds[:, 1])
        step = np.zeros(len(point))
        step[is_free] = -np.linalg.solve(curvature[np.ix_(is_free, is_free)], slopes[is_free])
        if -step @ slopes < _SETTLED:
            return point, height, True
        for _ in range(_MOST_STEPS * (enough is not None)):
            if np.abs(step).max() < 1.1 * _LONGEST_STEP:
                break
            curvature[np.diag_indices(len(step))] *= (
                np.maximum(np.abs(step) / _LONGEST_STEP, 1.0) ** 0.5
            )
            step[is_free] = -np.linalg.solve(curvature[np.ix_(is_free, is_free)], slopes[is_free])
        step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
        if enough and (-step @ slopes / 2 < enough or done + 1 == most_steps):
            return np.clip(point + step, *bounds.T), height, True
        for retreat in range(_MOST_RETREATS):
            progress.check()
            trial = np.clip(point + step / 3**retreat, *bounds.T)
            # A step that overshoots gains little, which must not pass for having arrived.
            least = min(enough or 0.0, -_SHARE_KEPT * step @ slopes / 3**retreat)
            if (lower := function(trial)) < height - least:
                break
        else:
            return point, height, True
        if height - lower < (enough or _SETTLED / 2):
            return trial, lower, True
        point = trial
    return point, lower, False
