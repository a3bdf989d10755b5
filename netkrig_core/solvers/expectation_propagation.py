"""Expectation propagation: any likelihood as a normal one, with a site approximation for each
value.

A row's site approximation is chosen so that, together with all the others, it gives the row's
linear predictor the mean and variance that the real value would. A mode would not: for sparse
counts it lies far too high.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Callable

import numpy as np
from scipy.linalg import LinAlgError

from ..data.observations import Observations
from ..likelihoods.likelihood import Likelihood
from ..likelihoods.quadrature import Tilted
from ..support.arrays import Floats
from .regression import Regression, SiteApproximations
from .solver import Solver

SETTLED = 1e-7  # the root mean square of the moments' changes, in their own units
_MOST_STEPS = 150
_PATIENCE, _ROUNDING = 40, 2e-3  # a very sharp likelihood settles no further than its rounding
_MEMORY = 5
_STARTING_VARIANCE = 0.2  # as a variance of the linear predictor
# Of the other rows': a value that would widen its linear predictor only moves it.
_LEAST_WEIGHT = 1e-6


@dataclass(frozen=True, eq=False)
class WarmStart:
    """Site approximations for the indirect rows of this `data`, and those rows' linear predictors
    given all.
    """

    data: Observations
    natural: Floats  # the site approximations' precisions, and those times their centred values
    tilted: Tilted


@dataclass(frozen=True, eq=False)
class Propagated(WarmStart):
    """`mean` and `variance` are of each indirect row's linear predictor, given the other rows."""

    regression: Regression
    mean: Floats
    variance: Floats


def settled_within(error: float, data: Observations) -> float:
    """The tolerance that leaves about this `error` in -2 log-likelihood, whose error is of the
    order of the rows' squared gaps.
    """
    return float(np.sqrt(error / max(len(data.indirect), 1000)))


def propagate(
    solver_with: Callable[[Floats], Solver],
    data: Observations,
    likelihood: Likelihood,
    estimation: str,
    start: WarmStart | Floats | None = None,
    tolerance: float = SETTLED,
) -> Propagated:
    """It may `start` from an earlier result, if that settles, or from a guess at the linear
    predictors.
    """
    given = solver_with, data, likelihood, estimation
    if not isinstance(start, WarmStart):
        return _propagate(*given, start, tolerance)
    if start.data is data:
        with suppress(LinAlgError):
            return _propagate(*given, start, tolerance)
    return _propagate(*given, None, tolerance)


def _propagate(
    solver_with: Callable[[Floats], Solver],
    data: Observations,
    likelihood: Likelihood,
    estimation: str,
    start: WarmStart | Floats | None,
    tolerance: float,
) -> Propagated:
    """All rows are moved at once, by Anderson's mixing of the last few steps."""
    rows = data.indirect
    outcomes = data.outcomes.take(rows)
    tolerance *= likelihood.weight_of_a_row(outcomes)
    if isinstance(start, WarmStart):
        natural, tilted = start.natural, start.tilted
    else:
        mean = (data.values - data.residuals if start is None else start)[rows]
        unknown = 1.0 if likelihood.is_whole else data.residual_variance
        variance = np.full(len(rows), unknown if start is None else _STARTING_VARIANCE)
        tilted = likelihood.tilt(outcomes, mean, variance, data.values[rows])
        natural = _matching(tilted, mean - data.level, variance, data.level)
    mixer = _Mixer()
    for step in range(_MOST_STEPS):
        approximations = _approximations(data, natural)
        regression = Regression(solver_with(approximations.variance), data, approximations)
        mean, variance = _cavities(regression, data, estimation)
        tilted = likelihood.tilt(outcomes, mean + data.level, variance, tilted.mean)
        change = _matching(tilted, mean, variance, data.level) - natural
        shift = change[1] - change[0] * (tilted.mean - data.level)
        gaps = np.append(change[0] * tilted.variance, shift * np.sqrt(tilted.variance))
        size = np.sqrt(np.mean(gaps**2))
        if not np.isfinite(size):
            break
        if size < (tolerance if step < _PATIENCE else max(tolerance, _ROUNDING)):
            wider, apart = variance + 1 / natural[0], natural[1] / natural[0] - mean
            normal = np.log(2 * np.pi * wider) + apart**2 / wider
            correction = float(np.sum(-2 * tilted.log_area - normal))
            regression.approximations = replace(approximations, correction=correction)
            return Propagated(data, natural, tilted, regression, mean + data.level, variance)
        natural = mixer.step(natural, change, gaps, size)
        del regression  # its factor is large, and the next is about to be made
    raise LinAlgError("Expectation propagation did not converge.")


def _approximations(data: Observations, natural: Floats) -> SiteApproximations:
    centred, variance = data.columns[:, 0].copy(), np.zeros(len(data))
    centred[data.indirect], variance[data.indirect] = natural[1] / natural[0], 1 / natural[0]
    return SiteApproximations(centred, variance)


def _cavities(regression: Regression, data: Observations, estimation: str) -> tuple[Floats, Floats]:
    """A row that is alone in its category has an all but endless variance."""
    rows, own = data.indirect, regression.approximations
    precision = regression.inverse_diagonal if estimation == "ml" else regression.precisions
    precision = np.maximum(precision[rows], 1e-6 * regression.inverse_diagonal[rows])
    variance = 1 / precision - own.variance[rows]
    if not (variance > 0).all():
        raise LinAlgError("A linear predictor has no positive variance given the others.")
    return own.centred[rows] - regression.solved_residuals[rows] / precision, variance


def _matching(tilted: Tilted, mean: Floats, variance: Floats, level: float) -> Floats:
    precision = np.maximum(1 / tilted.variance - 1 / variance, _LEAST_WEIGHT / variance)
    centred = tilted.mean - level
    return np.array([precision, precision * centred + (centred - mean) / variance])


class _Mixer:
    """Extrapolates while the gaps shrink, and otherwise forgets and takes shorter steps."""

    def __init__(self) -> None:
        self._past: list[tuple[Floats, Floats]] = []
        self._size, self._stride = np.inf, 1.0

    def step(self, natural: Floats, change: Floats, gaps: Floats, size: float) -> Floats:
        if size > self._size:
            self._past, self._stride = [], max(0.7 * self._stride, 0.2)
        plain, self._size = natural + self._stride * change, size
        past, self._past = self._past, [*self._past[1 - _MEMORY :], (plain, gaps)]
        if not past or size > 0.3:
            return plain
        differences = np.column_stack([gaps - before for _, before in past])
        weights = np.linalg.lstsq(differences, gaps, rcond=1e-8)[0]
        mixed = plain - sum(weight * (plain - before) for weight, (before, _) in zip(weights, past))
        return np.where(np.abs(mixed[0] - plain[0]) < 0.5 * plain[0], mixed, plain)
