"""Where the optimiser starts. A likelihood can have several optima, so it may start many times."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..support.arrays import Floats
from ..support.progress import Progress
from .objective import Objective
from .optimiser import Minimum, minimise

_TRIALS_PER_DIMENSION = 12
_SCAN = np.log([0.4, 0.55, 0.7, 0.85, 1.2, 1.4, 1.8, 2.5])
_SHORT_STEP = 0.2
_HOP = np.log(2)
_SAME_MINIMUM = 0.01  # in the objective
_MANY_STARTS = 8  # a search that can afford these can afford to hop
_SLOW_WORK = 3e8  # operations per likelihood, above which one descent must do


def search(
    objective: Objective, start: Floats | None, starts: int | None, seed: int, progress: Progress
) -> Minimum:
    """The lowest minimum that is found. Unless a number of `starts` is asked for, one descent is
    enough from a given `start`, or under priors, which smooth the lesser optima away.
    """
    space, terms = objective.space, objective.terms
    is_slow = objective.plan.work * (5 if len(objective.data.indirect) else 1) > _SLOW_WORK
    is_smooth = space.has_priors and (space.shrinks or not any(term.is_rugged for term in terms))
    is_enough = start is not None or is_slow or is_smooth
    if (is_enough and not starts and not any(t.is_stepped for t in terms)) or not space.searched:
        point = np.clip(_first_point(objective) if start is None else start, *space.bounds.T)
        found = minimise(objective, point, space.bounds, objective.tolerance, progress)
        if np.isfinite(found.value) or not space.searched:
            return found
    return _from_many(objective, starts or _affordable_starts(objective), seed, progress)


def _descend(objective: Objective, start: Floats, progress: Progress) -> Minimum:
    """One of several descents. Its first step is short, so that it keeps to its own valley."""
    bounds, tolerance = objective.space.bounds, objective.tolerance
    start = np.clip(start, *bounds.T)
    return minimise(objective, start, bounds, tolerance, progress, first_step=_SHORT_STEP)


def _first_point(objective: Objective) -> Floats:
    """The middle of the likely values. With no priors to hold them apart, two fields that start
    alike may end as one, so each range is also tried as the shorter.
    """
    space = objective.space
    ranges = [n for n, p in enumerate(space.searched) if p.name.endswith(".range")]
    candidates = [space.likely.mean(axis=1)]
    if len(ranges) > 1 and not space.has_priors:
        for short in ranges:
            candidate = candidates[0].copy()
            candidate[ranges] = space.likely[ranges] @ (0.15, 0.85)
            candidate[short] = space.likely[short] @ (0.85, 0.15)
            candidates.append(candidate)
    candidates = [objective.with_sills_that_show(candidate) for candidate in candidates]
    return candidates[0] if len(candidates) == 1 else min(candidates, key=objective.roughly)


def _affordable_starts(objective: Objective) -> int:
    """Priors, and the noise of counts, smooth most of the lesser optima away."""
    terms, work = objective.terms, objective.plan.work
    if any(term.is_rugged for term in terms):
        if not objective.is_plain:
            return 2
        return _MANY_STARTS if work < 3e7 else 3
    size = len(objective.space.searched) - sum(term.component.is_noise for term in terms)
    if size <= 2 + (not objective.space.is_profiled) or not objective.is_plain:
        return 1
    return 4 if work < 1e7 else 2


def _from_many(objective: Objective, starts: int, seed: int, progress: Progress) -> Minimum:
    """Tries points spread over the likely values, and descends from the best that are far apart.
    It then looks about the lowest minimum for the neighbouring ones that compact kernels make.
    """
    space, quiet = objective.space, replace(progress, report=None)
    size = len(space.searched)
    count = _TRIALS_PER_DIMENSION * size * max(starts, 2) // 4 + 1
    unit = np.vstack([np.full(size, 0.5), _latin_hypercube(count, size, seed)])
    trials = np.clip(space.likely[:, 0] + unit * np.ptp(space.likely, axis=1), *space.bounds.T)
    values = np.empty(len(trials))
    for index, trial in enumerate(trials):
        progress.check()
        values[index] = objective.roughly(trial)
    minima: list[Minimum] = []
    while len(minima) < starts and np.isfinite(values).any():
        progress.update((len(minima) + 1) / (starts + 2))
        best = int(np.argmin(values))
        minima.append(_descend(objective, trials[best], quiet))
        values[np.abs(unit - unit[best]).max(axis=1) < 0.3] = np.inf
    if not minima:
        return Minimum(trials[0], np.inf, np.eye(size), False)
    progress.update((starts + 1) / (starts + 2))
    lowest = min(minima, key=lambda minimum: minimum.value)
    for _ in range(starts // 2):
        minima += [_descend(objective, dip, quiet) for dip in _dips(objective, lowest, quiet)]
        if starts >= _MANY_STARTS and min(m.value for m in minima) > lowest.value - _SAME_MINIMUM:
            minima += [_descend(objective, hop, quiet) for hop in _hops(objective, lowest)]
        before, lowest = lowest, min(minima, key=lambda minimum: minimum.value)
        if lowest.value > before.value - _SAME_MINIMUM:
            break
    converged = any(m.converged and m.value < lowest.value + _SAME_MINIMUM for m in minima)
    return replace(lowest, converged=converged)


def _latin_hypercube(count: int, size: int, seed: int) -> Floats:
    """Points in the unit cube that are evenly spread along every axis."""
    rng = np.random.default_rng(seed)
    return (np.column_stack([rng.permutation(count) for _ in range(size)]) + 0.5) / count


def _dips(objective: Objective, best: Minimum, progress: Progress) -> list[Floats]:
    """The two lowest dips, other than `best`, on the axes through it."""
    dips, half = [], len(_SCAN) // 2
    for axis in np.eye(len(best.at)):
        progress.check()
        points = np.clip(best.at + np.outer(_SCAN, axis), *objective.space.bounds.T)
        values = np.array([objective(point) for point in points])
        for side in (slice(half - 1, None, -1), slice(half, None)):
            falls = np.diff(np.append(best.value, np.minimum(values[side], 1e300))) < -1e-3
            dips += list(zip(values[side][falls], points[side][falls]))
    dips.sort(key=lambda dip: dip[0])
    return [point for _, point in dips[:2]]


def _hops(objective: Objective, best: Minimum) -> Floats:
    """Half and twice each rugged kernel's parameters: a minimum may lie where the other
    hyperparameters differ too, which no scan along one axis would show.
    """
    space = objective.space
    rugged = {t.full_name(p) for t in objective.terms for p in t.parameters if t.is_rugged}
    steps = _HOP * np.eye(len(best.at))[[p.name in rugged for p in space.searched]]
    return np.clip(best.at, *space.likely.T) + np.vstack([-steps, steps])
