"""How -2 log-likelihood answers to a small change `∂Σ` of the covariance.

Its `differential` is `<W, ∂Σ>`, for `W = P - Pyy'P`. The working `variate` is `∂Σ Py`, which gives
the average information (Gilmour, Thompson and Cullis 1995).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Callable, TypeVar

import numpy as np
from scipy.linalg.blas import ddot, dsyrk

from ..covariance.algebra import Scaled
from ..covariance.component import Term
from ..covariance.field import Field
from ..covariance.low_rank import LowRankField
from ..covariance.space_time import separable_terms_of
from ..covariance.temporal_kernels import TemporalKernel
from ..data.observations import Observations
from ..linalg.triangle import packed, packed_times
from ..solvers.assembly import sill_name, temporal_kernels_of
from ..solvers.expectation_propagation import Propagated
from ..solvers.kalman.gradient import TimeSensitivity
from ..solvers.kalman.solver import KalmanSolver
from ..solvers.regression import Regression
from ..support.arrays import Floats, totals_by
from ..support.progress import SILENT

_T = TypeVar("_T", float, Floats)
_LARGEST_SOLVED = 1e6
_FEW = 40  # basis functions: a solve for each is cheaper than a factorisation


@dataclass(frozen=True, eq=False)
class Part:
    """A term at its `own` values. Its sill is searched as the variance that it gives."""

    own: dict[str, float]
    field: Field
    variance: float


@dataclass(frozen=True, eq=False)
class Covariance:
    """The terms at one point of a search: every hyperparameter's value, and each term's field."""

    terms: Sequence[Term]
    values: dict[str, float]
    parts: list[Part]
    noise: Floats  # of each row

    @property
    def fields(self) -> list[Scaled]:
        return [(self.values[sill_name(t)], part.field) for t, part in zip(self.terms, self.parts)]

    @property
    def temporal_kernels(self) -> list[TemporalKernel]:
        return temporal_kernels_of(self.terms, self.values)


@dataclass(frozen=True, eq=False)
class State:
    """The variances of the `covariance` are still to be multiplied by `scale`."""

    covariance: Covariance
    regression: Regression
    scale: float
    deviance: float  # -2 log-likelihood
    objective: float  # with the prior
    propagated: Propagated | None = None


class Sensitivity:
    """How the deviance at a `state` changes with the covariance. Each solver has its own way."""

    step = 2e-5  # of a hyperparameter's position

    def __init__(self, state: State, data: Observations) -> None:
        self._base, self._data = state.covariance, data
        self._solved = state.regression.solved_residuals
        # Each replicate has fields of its own, and so a column of its own.
        self._replicate = np.zeros(len(data), np.intp)
        for number, rows in enumerate(data.replicates.values()):
            self._replicate[rows] = number
        self._gathered = np.zeros((len(data.spots), self._replicate.max() + 1))
        np.add.at(self._gathered, (data.spot, self._replicate), self._solved)
        self._known: dict[int, Floats] = {}

    def prime(self) -> None:
        """Before variates are taken in threads: the factors that fields keep must be this one's."""
        self._known.update(enumerate(self._times(field) for _, field in self._base.fields))

    def answer(self, moved: Covariance, *, variates: bool) -> tuple[float, Floats]:
        """The differential, and the working variate if it is asked for."""
        return self._differential(moved), self._variate(moved) if variates else np.empty(0)

    def _differential(self, moved: Covariance) -> float:
        raise NotImplementedError

    def _variate(self, moved: Covariance) -> Floats:
        at_spots = self._change(moved, self._times, self._known, np.zeros_like(self._gathered))
        of_noise = (moved.noise - self._base.noise) * self._solved
        return at_spots[self._data.spot, self._replicate] + of_noise

    def _times(self, field: Field) -> Floats:
        if field.spans_replicates:
            return field.times(self._gathered.sum(axis=1, keepdims=True), SILENT)
        return field.times(self._gathered, SILENT)

    def _change(
        self, moved: Covariance, linear: Callable[[Field], _T], known: dict[int, _T], total: _T
    ) -> _T:
        """Of a linear function of the fields' sum. Its values for the unmoved ones are `known`."""
        for index, ((old, before), (new, after)) in enumerate(zip(self._base.fields, moved.fields)):
            if after is not before or new != old:
                if index not in known:
                    known[index] = linear(before)
                total += new * (known[index] if after is before else linear(after))
                total -= old * known[index]
        return total


class ByRefitting(Sensitivity):
    """Where W is too large, a slope costs a factorisation, unless it is a low-rank field's sill."""

    step = 2e-4  # a sparse factor's rounding is larger

    def __init__(
        self,
        state: State,
        data: Observations,
        columns: Floats,
        deviance: Callable[[Covariance], float],
    ) -> None:
        super().__init__(state, data)
        self._state, self._columns, self._deviance = state, columns, deviance
        has_more = not all(isinstance(field, LowRankField) for _, field in self._base.fields)
        # With next to no noise, Woodbury's identity leaves too few digits for the shortcut.
        is_sound = np.abs(columns).max() < _LARGEST_SOLVED / np.sqrt(
            self._base.fields[0][0] + 1e-300
        )
        self._has_shortcut = has_more and is_sound and not data.replicates

    def _differential(self, moved: Covariance) -> float:
        pairs = zip(self._base.fields, moved.fields)
        changed = [
            (one, other) for one, other in pairs if one[0] != other[0] or one[1] is not other[1]
        ]
        if self._has_shortcut and len(changed) == 1 and (moved.noise == self._base.noise).all():
            (old, before), (new, field) = changed[0]
            if field is before and isinstance(field, LowRankField) and len(field.precision) <= _FEW:
                white = field.white_basis.T[self._data.spot]
                trace = np.sum(white * self._state.regression.solver.solve(white))
                return float((new - old) * (trace - np.sum((white.T @ self._columns) ** 2)))
        return self._deviance(moved) - self._state.deviance


class Dense(Sensitivity):
    """`inverse` is the lower triangle of `Σ⁻¹`, summed to the spots, and is overwritten."""

    def __init__(self, state: State, data: Observations, columns: Floats, inverse: Floats) -> None:
        super().__init__(state, data)
        is_whole = data.spots is data.sites
        diagonal = inverse.diagonal() if is_whole else state.regression.inverse_diagonal
        self._of_noise = diagonal - (columns**2).sum(axis=1)
        gathered = totals_by(data.spot, columns, len(inverse))
        weights = dsyrk(-2.0, gathered, 2.0, inverse, lower=1, overwrite_c=1)
        np.fill_diagonal(weights, weights.diagonal() / 2)  # the other cells stand for two
        self._weights = packed(weights)
        self._weighed: dict[int, float] = {}

    def _differential(self, moved: Covariance) -> float:
        of_noise = float((moved.noise - self._base.noise) @ self._of_noise)
        return self._change(moved, self._weigh, self._weighed, of_noise)

    def _weigh(self, field: Field) -> float:
        return float(ddot(self._weights, field.triangle()))

    def _times(self, field: Field) -> Floats:
        return packed_times(field.triangle(), self._gathered[:, 0])[:, None]


class InTime(Sensitivity):
    """The sensitivity of a model in time, from one pass of the Kalman smoother."""

    def __init__(self, state: State, data: Observations, weights: TimeSensitivity) -> None:
        super().__init__(state, data)
        self._weights = weights

    def answer(self, moved: Covariance, *, variates: bool) -> tuple[float, Floats]:
        separables = separable_terms_of(self._data.spots, moved.fields, moved.temporal_kernels)
        weights, change = self._weights, moved.noise - self._base.noise
        differential = float(change @ weights.of_noise) + weights.differential(separables)
        if not variates:
            return differential, np.empty(0)
        return differential, change * self._solved + weights.variate(separables)


def sensitivity_at(
    state: State, data: Observations, estimation: str, deviance: Callable[[Covariance], float]
) -> Sensitivity:
    """`deviance` is of another covariance, with the same site approximations."""
    regression = state.regression
    solver, solved = regression.solver, regression.solved_residuals
    columns = solved[:, None] / np.sqrt(state.scale)
    if estimation != "ml":
        columns = np.hstack([columns, regression.white_design])
    if isinstance(solver, KalmanSolver):
        return InTime(state, data, TimeSensitivity(solver, columns, solved))
    if (inverse := solver.spot_inverse()) is None:
        return ByRefitting(state, data, columns, deviance)
    return Dense(state, data, columns, inverse)


def average_information(state: State, variates: Floats, *, is_profiled: bool) -> Floats:
    """`V'PV`, for working variates V. A scale that is profiled takes its own share of it away."""
    regression = state.regression
    taken = regression.white_design
    if is_profiled:
        taken = np.column_stack([taken, regression.solved_residuals / np.sqrt(regression.squares)])
    shared = taken.T @ variates
    return np.divide(
        variates.T @ regression.solver.solve(variates) - shared.T @ shared, state.scale
    )
