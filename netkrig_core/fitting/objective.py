"""What a fit minimises: -2 log of the likelihood and any prior, on the scale that is searched."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import LinAlgError

from ..covariance.component import Term
from ..covariance.field import Field, Tabulated
from ..observations.rows import Observations
from ..solvers.assembly import own_values, sill_name, solver_for, valid_values
from ..solvers.policy import NUGGET, Form, plan_for
from ..solvers.propagation import Propagated, propagate
from ..solvers.regression import Regression
from ..solvers.solver import Solver
from ..support.arrays import Floats, totals_by
from .space import Space

_MOST_REMEMBERED_SITES = 3000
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
    ) -> None:
        self._data, self._terms, self._estimation = data, terms, estimation
        # Presences cannot tell a field of short range from their own noise. Left free, its sill
        # drifts upward and takes every coefficient with it.
        has_priors = estimation == "bayes" or (estimation == "reml" and data.is_binary)
        self.space = Space(data, terms, settings, has_priors=has_priors)
        self.indirect = data.indirect
        self.is_plain = estimation != "bayes" and not len(data.indirect)
        self.plan = plan_for(terms, self.space.fixed, data, is_repeated=not self.is_plain)
        self.tolerance = 1e-6 if self.is_plain and self.plan.work < 1e9 else 1e-3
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
        try:
            state = self._settled(point)
        except LinAlgError:
            return None
        if state.height < self._best[0]:
            self._best = state.height, point.tobytes(), self.values_of(state)
        return state

    def values_at(self, point: Floats) -> dict[str, float]:
        _, best_point, values = self._best
        is_known = values and best_point == point.tobytes()
        return values if is_known else self.values_of(self._settled(point))

    def values_of(self, state: State) -> dict[str, float]:
        scales = dict.fromkeys(self.space.free_variances, state.scale)
        names = valid_values(self._terms, self._data)
        return {name: state.values[name] * scales.get(name, 1.0) for name in names}

    def with_slopes(self, point: Floats) -> tuple[float, Floats]:
        """Stand-ins that have settled can be held: to first order, moving them changes nothing.

        With a dense Σ each slope is `<W, ∂Σ>` for one matrix W, so it costs no factorisation.
        """
        state, slopes = self.state_at(point), np.zeros(len(point))
        if state is None:
            return np.inf, slopes
        sensitivity, bounds = self._sensitivity(state), self.space.bounds
        for index, parameter in enumerate(self.space.searched):
            moved = point.copy()
            moved[index] += _STEP if point[index] + _STEP <= bounds[index, 1] else -_STEP
            try:
                if parameter.name in self.space.of_likelihood:
                    rise = self._rise_in_scatter(state, moved)
                elif sensitivity is not None:
                    rise = self._rise_in_covariance(state, moved, *sensitivity)
                else:
                    rise = self._held(moved, state.parts, state.regression).height - state.height
                    rise -= self.space.penalty(moved) - self.space.penalty(point)
            except LinAlgError:
                continue
            rise += self.space.penalty(moved) - self.space.penalty(point)
            slopes[index] = rise / (moved[index] - point[index])
        return state.height, slopes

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
        fields = [(values[sill_name(term)], part.field) for term, part in zip(self._terms, parts)]
        return solver_for(self._data, fields, values[NUGGET] + extra, self.plan.form)

    def _covariance(
        self, point: Floats, known: Sequence[_Part | None]
    ) -> tuple[dict[str, float], list[_Part]]:
        """A step in one parameter leaves the other terms' fields as they were."""
        values, fixed, parts = self.space.values_at(point), self.space.fixed, []
        for term, part in zip(self._terms, known):
            prefix = f"{term.component.name}."
            held = [name[len(prefix) :] for name in fixed if name.startswith(prefix)]
            own = term.constrain(own_values(term, values), held)
            values.update({prefix + name: value for name, value in own.items()})
            parts.append(
                part if part and part.own == own else self._part(term, own, "range" in held)
            )
            if sill_name(term) not in fixed:
                values[sill_name(term)] /= parts[-1].variance
        return values, parts

    def _part(self, term: Term, own: dict[str, float], is_range_held: bool) -> _Part:
        is_dense = self.plan.form is Form.DENSE
        field = term.dense_field(own) if is_dense and not is_range_held else term.field(own)
        variance = (
            field.spread()
            if term.can_outgrow_its_sites and not self.is_plain
            else field.typical_variance()
        )
        if not variance > 1e-100:
            raise LinAlgError("The field vanishes at the observed sites.")
        if is_dense and len(self._data.spots) <= _MOST_REMEMBERED_SITES:
            field = (
                field
                if isinstance(field, Tabulated)
                else Tabulated(field.sites, field.covariance())
            )
        return _Part(dict(own), self.plan.adapted(field), variance)

    def _sensitivity(self, state: State) -> tuple[Floats, float] | None:
        """`W = P - Pyy'P` summed to the spots, and the same weight for the nugget."""
        regression, data = state.regression, self._data
        matrix = regression.solver.spot_inverse()
        if matrix is None:
            return None
        columns = regression.solved_residuals[:, None] / np.sqrt(state.scale)
        if self._estimation != "ml":
            columns = np.hstack([columns, regression.white_design])
        trace = matrix.trace() if data.spots is data.sites else regression.inverse_diagonal.sum()
        gathered = totals_by(data.spot, columns, len(matrix))
        matrix -= gathered @ gathered.T
        return matrix, float(trace - (columns**2).sum())

    def _rise_in_covariance(
        self, state: State, moved: Floats, weights: Floats, of_nugget: float
    ) -> float:
        values, parts = self._covariance(moved, state.parts)
        rise = of_nugget * (values[NUGGET] - state.values[NUGGET])
        for term, before, after in zip(self._terms, state.parts, parts):
            old, new = state.values[sill_name(term)], values[sill_name(term)]
            if after is not before:
                rise += new * _weighed(weights, after.field) - old * _weighed(weights, before.field)
            elif new != old:
                rise += (new - old) * _weighed(weights, before.field)
        return rise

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


def _weighed(weights: Floats, field: Field) -> float:
    matrix = field.matrix if isinstance(field, Tabulated) else field.covariance()
    return float(np.einsum("ij,ij->", weights, matrix))
