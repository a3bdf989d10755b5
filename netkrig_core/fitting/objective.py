"""What a fit minimises: -2 log of the likelihood and any prior, on the scale that is searched."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Callable, Optional

import numpy as np
from scipy.linalg import LinAlgError

from ..covariance.algebra import Scaled
from ..covariance.component import Term
from ..covariance.field import Field, Tabulated
from ..covariance.space_time import strands_of
from ..observations.rows import Observations
from ..solvers.assembly import own_values, sill_name, solver_for, timings_of, valid_values
from ..solvers.in_time.sensitivity import TimeSensitivity
from ..solvers.in_time.solver import KalmanSolver
from ..solvers.policy import NUGGET, Form, plan_for
from ..solvers.propagation import Propagated, propagate
from ..solvers.regression import Regression
from ..solvers.solver import Solver
from ..support.arrays import Floats, totals_by
from .space import Space

# From moved settings to the rise in the objective and, if it is asked for, `∂Σ Σ⁻¹r`.
Sensitivity = Callable[[Floats, bool], tuple[float, Optional[Floats]]]
_MOST_REMEMBERED_SITES = 3000
_MANY_SETTINGS = 8
_TWO_STEPS = 1e10  # operations: so much data has had a pilot, which two steps put right
_STEP = 2e-5
_ROUGHLY_SETTLED = 1e-3  # the likelihood's error is of the order of its square


@dataclass(frozen=True, eq=False)
class _Part:
    """A term at its `own` values. Its sill is searched as the variance that it gives."""

    own: dict[str, float]
    field: Field
    variance: float


@dataclass(frozen=True, eq=False)
class State:
    """The variances in `values` are still to be multiplied by `scale`."""

    values: dict[str, float]
    parts: list[_Part]
    regression: Regression
    scale: float
    height: float
    propagated: Propagated | None = None


class Objective:
    def __init__(
        self,
        data: Observations,
        terms: Sequence[Term],
        settings: Mapping[str, float | str],
        estimation: str,
        *,
        has_priors: bool = False,
    ) -> None:
        self._data, self._terms, self._estimation = data, terms, estimation
        # Presences cannot tell a field of short range from their own noise. Left free, its sill
        # drifts upward and takes every coefficient with it.
        has_priors |= estimation == "bayes" or (estimation == "reml" and data.is_binary)
        self.space = Space(data, terms, settings, has_priors=has_priors)
        self.indirect = data.indirect
        self.is_plain = not has_priors and not len(data.indirect)
        self.plan = plan_for(terms, self.space.fixed, data, is_repeated=not self.is_plain)
        self.tolerance = 1e-6 if self.is_plain and self.plan.work < 1e9 else 1e-3
        self.suits_scoring = data.has_times or (
            has_priors
            and self.plan.form is Form.DENSE
            and len(self.space.searched) >= _MANY_SETTINGS
            and not (self.space.of_likelihood or data.replicates)
        )
        # Chance alone puts the best settings about 1 in -2 log-likelihood from the truth, each.
        self.enough = (
            float(np.clip(self.plan.work / 5e8, 0.3, len(self.space.searched) + 1))
            if data.has_times
            else None
        )
        self.most_steps = 2 if data.has_times and self.plan.work > _TWO_STEPS else None
        # A state is large, so it is kept only where it is sure to be used again.
        self._is_scoring = False
        self._last: tuple[bytes, State] | None = None
        self._parts: list[_Part | None] = [None] * len(terms)
        self._propagated: Propagated | None = None
        self._best: tuple[float, bytes, dict[str, float]] = (np.inf, b"", {})

    def __call__(self, point: Floats) -> float:
        state = self.state_at(point)
        return np.inf if state is None else state.height

    def roughly(self, point: Floats) -> float:
        """With the last stand-ins held, which is enough to choose where to start."""
        if self._propagated is None:
            return self(point)
        try:
            return self._held(point, self._parts, self._propagated.regression).height
        except LinAlgError:
            return np.inf

    def state_at(self, point: Floats) -> State | None:
        """None where the settings give no usable covariance."""
        if self._last and self._last[0] == point.tobytes():
            return self._last[1]
        self._last = None
        try:
            state = self._settled(point)
        except LinAlgError:
            return None
        if state.height < self._best[0]:
            self._best = state.height, point.tobytes(), self.values_of(state)
        self._last = (point.tobytes(), state) if self._is_scoring else None
        return state

    def values_at(self, point: Floats) -> dict[str, float]:
        _, best_point, values = self._best
        is_known = values and best_point == point.tobytes()
        if is_known or self.enough is None:
            return values if is_known else self.values_of(self._settled(point))
        values = self._covariance(point, self._parts)[0]
        return {name: values[name] for name in valid_values(self._terms, self._data)}

    def values_of(self, state: State) -> dict[str, float]:
        scales = dict.fromkeys(self.space.free_variances, state.scale)
        names = valid_values(self._terms, self._data)
        return {name: state.values[name] * scales.get(name, 1.0) for name in names}

    def with_slopes(self, point: Floats) -> tuple[float, Floats]:
        """Stand-ins that have settled can be held: to first order, moving them changes nothing.

        With a dense Σ each slope is `<W, ∂Σ>` for one matrix W, so it costs no factorisation.
        """
        state = self.state_at(point)
        return (
            (np.inf, np.zeros(len(point)))
            if state is None
            else (state.height, self._slopes(state, point))
        )

    def with_curvature(self, point: Floats) -> tuple[float, Floats, Floats]:
        """The average information `V'PV`, whose columns are `∂Σ Py`, and the prior's curvature."""
        self._is_scoring, size = True, len(point)
        state, pulls = self.state_at(point), np.zeros((len(self._data), size))
        if state is None:
            return np.inf, np.zeros(size), np.eye(size)
        slopes, regression, penalty = (
            self._slopes(state, point, pulls),
            state.regression,
            self.space.penalty,
        )
        trend = regression.white_design.T @ pulls
        bends = [
            penalty(point + s) + penalty(point - s) - 2 * penalty(point) for s in 0.1 * np.eye(size)
        ]
        information = pulls.T @ regression.solver.solve(pulls) - trend.T @ trend
        for index, (parameter, step) in enumerate(zip(self.space.searched, 0.1 * np.eye(size))):
            if parameter.name in self.space.of_likelihood:
                bends[index] += sum(self._rise_in_scatter(state, point + s) for s in (step, -step))
        return state.height, slopes, information + np.diag(np.maximum(np.divide(bends, 0.01), 0.1))

    def release(self) -> None:
        """Frees the matrices of the last evaluation."""
        self._is_scoring, self._last, self._parts = False, None, [None] * len(self._terms)

    def _slopes(self, state: State, point: Floats, pulls: Floats | None = None) -> Floats:
        """Fills in the columns of `pulls`, if it is given."""
        slopes = np.zeros(len(point))
        sensitivity, bounds = self._sensitivity(state), self.space.bounds
        for index, parameter in enumerate(self.space.searched):
            moved = point.copy()
            moved[index] += _STEP if point[index] + _STEP <= bounds[index, 1] else -_STEP
            try:
                if parameter.name in self.space.of_likelihood:
                    rise = self._rise_in_scatter(state, moved)
                elif sensitivity is not None:
                    rise, pull = sensitivity(moved, pulls is not None)
                    if pulls is not None:
                        pulls[:, index] = pull / (moved[index] - point[index])
                else:
                    rise = self._held(moved, state.parts, state.regression).height - state.height
                    rise -= self.space.penalty(moved) - self.space.penalty(point)
            except LinAlgError:
                continue
            rise += self.space.penalty(moved) - self.space.penalty(point)
            slopes[index] = rise / (moved[index] - point[index])
        return slopes

    def _settled(self, point: Floats) -> State:
        values, parts = self._covariance(point, self._parts)
        self._parts, data = list(parts), self._data
        if not len(data.indirect):
            regression = Regression(self._solver(values, parts, np.zeros(len(data))), data)
            return self._state(point, values, parts, regression)
        self._propagated = found = propagate(
            lambda extra: self._solver(values, parts, extra),
            data,
            data.likelihood.at(values),
            self._estimation,
            self._propagated,
            _ROUGHLY_SETTLED,
        )
        return replace(self._state(point, values, parts, found.regression), propagated=found)

    def _held(self, point: Floats, known: Sequence[_Part | None], like: Regression) -> State:
        values, parts = self._covariance(point, known)
        solver = self._solver(values, parts, like.stand_ins.variance)
        return self._state(point, values, parts, Regression(solver, self._data, like.stand_ins))

    def _state(
        self, point: Floats, values: dict[str, float], parts: list[_Part], regression: Regression
    ) -> State:
        scale = regression.best_scale(self._estimation) if self.space.is_profiled else 1.0
        height = regression.neg2loglik(self._estimation, scale) + self.space.penalty(point)
        return State(values, parts, regression, scale, height)

    def _solver(self, values: dict[str, float], parts: list[_Part], extra: Floats) -> Solver:
        fields, timings = self._fields(values, parts), timings_of(self._terms, values)
        return solver_for(self._data, fields, values[NUGGET] + extra, self.plan.form, timings)

    def _fields(self, values: dict[str, float], parts: list[_Part]) -> list[Scaled]:
        return [(values[sill_name(term)], part.field) for term, part in zip(self._terms, parts)]

    def _covariance(
        self, point: Floats, known: Sequence[_Part | None]
    ) -> tuple[dict[str, float], list[_Part]]:
        """A step in one parameter leaves the other terms' fields as they were."""
        values, fixed, parts = self.space.values_at(point), self.space.fixed, []
        for term, part in zip(self._terms, known):
            prefix = f"{term.component.name}."
            held = [name[len(prefix) :] for name in fixed if name.startswith(prefix)]
            own = term.constrain(own_values(term, values), held)
            values.update({term.full_name(p): own[p.name] for p in term.parameters})
            parts.append(
                part if part and part.own == own else self._part(term, own, "range" in held)
            )
            if sill_name(term) not in fixed:
                values[sill_name(term)] /= parts[-1].variance
        return values, parts

    def _part(self, term: Term, own: dict[str, float], is_range_held: bool) -> _Part:
        is_dense = self.plan.form in (Form.DENSE, Form.IN_TIME)
        is_dense &= not term.component.timing(own).is_shared
        field = term.dense_field(own) if is_dense and not is_range_held else term.field(own)
        variance = (
            field.spread()
            if term.can_outgrow_its_sites and not self.is_plain
            else field.typical_variance()
        )
        if not variance > 1e-100:
            raise LinAlgError("The field vanishes at the observed sites.")
        is_dense &= not (field.spans_replicates and self._data.replicates)
        if is_dense and len(self._data.spots) <= _MOST_REMEMBERED_SITES:
            field = (
                field
                if isinstance(field, Tabulated)
                else Tabulated(field.sites, field.covariance())
            )
        return _Part(dict(own), self.plan.adapted(field), variance)

    def _sensitivity(self, state: State) -> Sensitivity | None:
        """From `W = P - Pyy'P`, summed to the spots."""
        regression, data = state.regression, self._data
        solver, solved = regression.solver, regression.solved_residuals
        columns = solved[:, None] / np.sqrt(state.scale)
        if self._estimation != "ml":
            columns = np.hstack([columns, regression.white_design])
        if isinstance(solver, KalmanSolver):
            return partial(self._in_time, state, TimeSensitivity(solver, columns, solved))
        if (matrix := solver.spot_inverse()) is None:
            return None
        trace = matrix.trace() if data.spots is data.sites else regression.inverse_diagonal.sum()
        gathered = totals_by(data.spot, columns, len(matrix))
        matrix -= gathered @ gathered.T
        return partial(self._in_space, state, matrix, float(trace - (columns**2).sum()))

    def _in_space(
        self, state: State, weights: Floats, of_noise: float, moved: Floats, pulls: bool
    ) -> tuple[float, Floats | None]:
        of_nugget, changes = self._changes(state, moved)
        rise = of_nugget * of_noise + sum(sill * _weighed(weights, part) for sill, part in changes)
        return rise, self._pull(state, of_nugget, changes) if pulls else None

    def _in_time(
        self, state: State, weights: TimeSensitivity, moved: Floats, pulls: bool
    ) -> tuple[float, Floats | None]:
        values, parts = self._covariance(moved, state.parts)
        timings, of_nugget = timings_of(self._terms, values), values[NUGGET] - state.values[NUGGET]
        strands = strands_of(self._data.spots, self._fields(values, parts), timings)
        rise, solved = (
            of_nugget * weights.of_noise + weights.rise(strands),
            state.regression.solved_residuals,
        )
        return rise, of_nugget * solved + weights.pull(strands) if pulls else None

    def _changes(self, state: State, moved: Floats) -> tuple[float, list[tuple[float, Floats]]]:
        """Of the nugget, and of Σ as a sum of multiples of matrices."""
        (values, parts), changes = self._covariance(moved, state.parts), []
        for term, before, after in zip(self._terms, state.parts, parts):
            old, new = state.values[sill_name(term)], values[sill_name(term)]
            if after is not before:
                changes += [(new, _matrix(after.field)), (-old, _matrix(before.field))]
            elif new != old:
                changes.append((new - old, _matrix(before.field)))
        return values[NUGGET] - state.values[NUGGET], changes

    def _pull(self, state: State, of_nugget: float, changes: list[tuple[float, Floats]]) -> Floats:
        solved, spot = state.regression.solved_residuals, self._data.spot
        gathered = np.bincount(spot, solved)
        return sum(
            (sill * (matrix @ gathered)[spot] for sill, matrix in changes), of_nugget * solved
        )

    def _rise_in_scatter(self, state: State, moved: Floats) -> float:
        """Each link's distribution given the other rows is held."""
        found, data = state.propagated, self._data
        if found is None:
            return 0.0
        given = data.outcomes.take(data.indirect), found.mean, found.variance, found.tilted.mean
        before, after = (
            data.likelihood.at(values).tilt(*given).log_area.sum()
            for values in (state.values, self.space.values_at(moved))
        )
        return float(2 * (before - after))


def _matrix(field: Field) -> Floats:
    return field.matrix if isinstance(field, Tabulated) else field.covariance()


def _weighed(weights: Floats, matrix: Floats) -> float:
    return float(np.einsum("ij,ij->", weights, matrix))
