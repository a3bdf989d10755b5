"""What a fit minimises: -2 log of the likelihood and any prior, on the scale that is searched."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.linalg import LinAlgError

from ..covariance.component import Term
from ..covariance.field import Tabulated
from ..covariance.noise import ByPlace
from ..covariance.space_time import with_place_amplitudes
from ..data.observations import Observations
from ..solvers.assembly import sill_name, solver_for, valid_values
from ..solvers.expectation_propagation import WarmStart, propagate, settled_within
from ..solvers.policy import Form, plan_for
from ..solvers.regression import Regression, SiteApproximations
from ..solvers.solver import Solver
from ..support.arrays import Floats
from ..support.threads import in_parallel, threads_for
from .gradient import Covariance, Part, State, average_information, sensitivity_at
from .priors import Space

_MOST_REMEMBERED_SITES = 3000
# In -2 log-likelihood, that site approximations which have not settled may leave.
_OBJECTIVE_ERROR = 0.01
_FOR_THREADS = 1e8, 3e10  # operations: fewer gain nothing, and more would take too much memory
_TOLERANCE_PER_ROW = 1e-4  # a gain this small would move predictions by 0.01 standard errors
_TO_THE_LAST_DIGIT = 1e-6  # for the estimates of a plain likelihood, which papers quote
_ABSURD = 1e100  # a covariance that gives this is singular in all but name
_BEND_STEP = 0.1  # of a position, for a second difference


class Objective:
    """A function of the positions that `space` describes.

    It is -2 times the log of the likelihood and of any priors. Expectation propagation begins from
    the site approximations in `warm_start`. An approximate solver cannot give the average
    information, and needs a `hessian` from elsewhere in its place. Any amplitudes `by_place`
    are held.
    """

    def __init__(
        self,
        data: Observations,
        terms: Sequence[Term],
        space: Space,
        estimation: str,
        *,
        warm_start: WarmStart | None = None,
        hessian: Floats | None = None,
        by_place: ByPlace | None = None,
    ) -> None:
        self.data, self.terms, self.space, self.estimation = data, terms, space, estimation
        self.warm_start, self._hessian = warm_start, hessian
        self.by_place = by_place
        self._noise_factor = by_place.noise.at(data.sites) ** 2 if by_place else 1.0
        self.is_plain = not space.has_priors and not len(data.indirect)
        self.plan = plan_for(terms, space.fixed, data, is_repeated=not self.is_plain)
        self.tolerance = _TOLERANCE_PER_ROW * data.evidence * len(data) / data.place_count
        if self.is_plain and self.plan.is_exact and self.plan.work < 1e9:
            self.tolerance = _TO_THE_LAST_DIGIT
        self._last: tuple[bytes, State] | None = None
        self._parts: list[Part | None] = [None] * len(terms)
        self._held_at: SiteApproximations | None = None

    def __call__(self, point: Floats) -> float:
        state = self.state_at(point)
        return np.inf if state is None else state.objective

    def roughly(self, point: Floats) -> float:
        """With the last site approximations held, which is enough to choose where to start."""
        if self._held_at is None:
            return self(point)
        try:
            held = self._held(self._covariance(point, self._parts), self._held_at)
        except LinAlgError:
            return np.inf
        return held.deviance + self.space.penalty(point)

    def state_at(self, point: Floats) -> State | None:
        """None where the hyperparameters give no usable covariance."""
        if self._last and self._last[0] == point.tobytes():
            return self._last[1]
        self._last = None  # its factor is large, and the next is about to be made
        try:
            state = self._settled(point)
        except LinAlgError:
            return None
        if not abs(state.objective) < _ABSURD:
            return None
        self._last = point.tobytes(), state
        return state

    def with_sills_that_show(self, point: Floats) -> Floats:
        """Among many loops little of a sill shows at the sites, so that it must start higher."""
        if not (self.is_plain and any(term.can_outgrow_its_sites for term in self.terms)):
            return point
        point, names = point.copy(), np.array([p.name for p in self.space.searched], object)
        with suppress(LinAlgError):
            self._parts = list(parts := self._covariance(point, self._parts).parts)
            for term, part in zip(self.terms, parts):
                if term.can_outgrow_its_sites:
                    shown = np.clip(part.field.spread(), 1e-3, 1.0)
                    point[names == sill_name(term)] -= np.log(shown)
        return point

    def values_at(self, point: Floats) -> dict[str, float]:
        """Every hyperparameter by name. Only a profiled scale needs the likelihood for that."""
        scale = 1.0
        if self.space.is_profiled and (state := self.state_at(point)):
            scale = state.scale
        values = self._covariance(point, self._parts, tabulates=False).values
        scales = dict.fromkeys(self.space.free_variances, scale)
        return {n: values[n] * scales.get(n, 1.0) for n in valid_values(self.terms, self.data)}

    def derivatives(self, point: Floats) -> tuple[Floats, Floats]:
        """The gradient, and the average information `V'PV` with the prior's curvature. The columns
        of V are `∂Σ Py`.

        Site approximations that have settled can be held: to first order, moving them changes
        nothing.
        """
        state, size = self.state_at(point), len(point)
        if state is None:
            return np.zeros(size), np.eye(size)
        if not self.plan.is_exact:
            hessian = len(self.data) * np.eye(size) if self._hessian is None else self._hessian
            return self._gradient(state, point), hessian
        variates = np.zeros((len(self.data), size))
        gradient = self._gradient(state, point, variates)
        information = average_information(state, variates, is_profiled=self.space.is_profiled)
        bends = self.space.penalty_curvature(point)
        for index in np.flatnonzero(self.space.is_of_likelihood):
            step = _BEND_STEP * np.eye(size)[index]
            differentials = [
                self._differential_in_scatter(state, moved)
                for moved in (point + step, point - step)
            ]
            bends[index, index] += max(sum(differentials), 0.0) / _BEND_STEP**2
        return gradient, information + bends

    def release(self) -> None:
        """Frees the matrices of the last evaluation."""
        self._last, self._parts = None, [None] * len(self.terms)

    def _gradient(self, state: State, point: Floats, variates: Floats | None = None) -> Floats:
        """Fills in the columns of `variates`, if it is given."""
        space, approximations = self.space, state.regression.approximations
        sensitivity = sensitivity_at(
            state,
            self.data,
            self.estimation,
            lambda moved: self._held(moved, approximations).deviance,
        )

        def partial_derivative(index: int) -> float:
            step, moved = sensitivity.step, point.copy()
            if point[index] + step > space.bounds[index, 1]:
                step = -step
            moved[index] += step
            try:
                if space.is_of_likelihood[index]:
                    differential = self._differential_in_scatter(state, moved)
                else:
                    covariance = self._covariance(moved, state.covariance.parts)
                    differential, variate = sensitivity.answer(
                        covariance, variates=variates is not None
                    )
                    if variates is not None:
                        variates[:, index] = variate / step
            except LinAlgError:
                return 0.0
            return (differential + space.penalty(moved) - space.penalty(point)) / step

        least, most = _FOR_THREADS
        in_threads = self.plan.form is not Form.IN_TIME and least < self.plan.work < most
        with threads_for(0 if in_threads else np.inf):
            if in_threads and variates is not None:
                sensitivity.prime()
            return np.array(
                in_parallel(partial_derivative, range(len(point)), if_worth_it=in_threads)
            )

    def _settled(self, point: Floats) -> State:
        covariance, data = self._covariance(point, self._parts), self.data
        self._parts = list(covariance.parts)
        found = None
        if len(data.indirect):
            found = propagate(
                lambda extra: self._solver(covariance, extra),
                data,
                data.likelihood.at(covariance.values),
                self.estimation,
                self.warm_start,
                settled_within(_OBJECTIVE_ERROR, data),
            )
            regression = found.regression
            self.warm_start = WarmStart(data, found.natural, found.tilted)
            self._held_at = regression.approximations
        else:
            regression = Regression(self._solver(covariance, np.zeros(len(data))), data)
        state = self._state(covariance, regression)
        return replace(
            state, objective=state.deviance + self.space.penalty(point), propagated=found
        )

    def _held(self, covariance: Covariance, approximations: SiteApproximations) -> State:
        solver = self._solver(covariance, approximations.variance)
        return self._state(covariance, Regression(solver, self.data, approximations))

    def _state(self, covariance: Covariance, regression: Regression) -> State:
        """Without the prior."""
        scale = regression.best_scale(self.estimation) if self.space.is_profiled else 1.0
        deviance = regression.neg2loglik(self.estimation, scale)
        return State(covariance, regression, scale, deviance, deviance)

    def _solver(self, covariance: Covariance, extra: Floats) -> Solver:
        noise, form = covariance.noise + extra, self.plan.form
        return solver_for(self.data, covariance.fields, noise, form, covariance.temporal_kernels)

    def _covariance(
        self, point: Floats, known: Sequence[Part | None], *, tabulates: bool = True
    ) -> Covariance:
        """A step in one parameter leaves the other terms' fields as they were."""
        values, fixed, parts = self.space.values_at(point), self.space.fixed, []
        for term, part in zip(self.terms, known):
            held = term.held_among(fixed)
            searched = {p.name: values[term.full_name(p)] for p in term.searched(held)}
            own = term.constrain(searched, held)
            values.update({term.full_name(p): own[p.name] for p in term.parameters})
            if not (part and part.own == own):
                part = self._part(term, own, is_range_held="range" in held, tabulates=tabulates)
            parts.append(part)
            if sill_name(term) not in fixed:
                values[sill_name(term)] /= part.variance
        noise = self._noise_factor * self.data.noise.estimated(values) + self.data.noise.known
        return Covariance(self.terms, values, parts, noise)

    def _part(
        self, term: Term, own: dict[str, float], *, is_range_held: bool, tabulates: bool
    ) -> Part:
        is_dense = self.plan.form in (Form.DENSE, Form.IN_TIME)
        is_dense &= not term.component.temporal_kernel(own).is_shared
        field = term.dense_field(own) if is_dense and not is_range_held else term.field(own)
        if term.can_outgrow_its_sites and not self.is_plain:
            variance = field.spread()
        else:
            variance = field.typical_variance()
        if not variance > 1e-100:
            raise LinAlgError("The field vanishes at the observed sites.")
        field = with_place_amplitudes(field, term.component.temporal_kernel(own), self.by_place)
        if not tabulates:
            return Part(dict(own), field, variance)
        is_dense &= not (field.spans_replicates and self.data.replicates)
        if is_dense and len(self.data.spots) <= _MOST_REMEMBERED_SITES:
            field = Tabulated(field.sites, field.triangle())
        return Part(dict(own), self.plan.adapted(field), variance)

    def _differential_in_scatter(self, state: State, moved: Floats) -> float:
        """When the likelihood's own parameters move, with each cavity distribution held."""
        found, data = state.propagated, self.data
        if found is None:
            return 0.0
        given = data.outcomes.take(data.indirect), found.mean, found.variance, found.tilted.mean
        before, after = (
            data.likelihood.at(values).tilt(*given).log_area.sum()
            for values in (state.covariance.values, self.space.values_at(moved))
        )
        return float(2 * (before - after))
