"""The field given the data, at one set of hyperparameters: universal kriging."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Callable, Union

import numpy as np
from scipy.linalg import LinAlgError
from scipy.spatial import cKDTree

from ..covariance.algebra import AtRows, Modulated, Replicated, Scaled, Sum
from ..covariance.component import Term
from ..covariance.field import Field, Kept, RandomSource
from ..covariance.noise import EVEN, Amplitude, ByPlace, Noise
from ..covariance.space_time import SpaceTime, separable_terms_of, with_place_amplitudes
from ..data.observations import Observations
from ..data.sites import Sites
from ..solvers.assembly import (
    local_variance,
    local_variance_in_time,
    own_values,
    sill_name,
    solver_for,
    temporal_kernels_of,
)
from ..solvers.expectation_propagation import WarmStart, propagate
from ..solvers.kalman.regional import RegionalSolver
from ..solvers.kalman.tiled import PATCH
from ..solvers.policy import Form, plan_for
from ..solvers.regression import Regression, SiteApproximations
from ..solvers.scaled import ScaledSolver
from ..solvers.solver import Conditional, Conditioner, Solver
from ..support.arrays import Floats, Indices, chunks, merged_columns
from ..support.errors import NetKrigError
from ..support.parameter import Values
from ..support.progress import Progress
from ..support.sparse import CsrMatrix
from ..support.threads import threads_for
from .coefficients import coefficients_of
from .process import CELLS_OF_SUMS, Moments, Process

BATCH = 500_000  # targets times the cells that each takes
_MOST_REFINEMENTS = 15
# From targets and their design to some of their rows at a time, each with its block of a matrix.
ErrorsTowards = Callable[[Sites, Floats, Progress], Iterator[tuple[Union[Indices, slice], Floats]]]


class Posterior(Process):
    """`approximations` that are given are taken as they are. Others start from any `warm_start`."""

    def __init__(
        self,
        data: Observations,
        terms: Sequence[Term],
        values: Values,
        estimation: str,
        approximations: SiteApproximations | None = None,
        *,
        warm_start: WarmStart | None = None,
        amplitude: Amplitude = EVEN,
        by_place: ByPlace | None = None,
    ) -> None:
        self._approximations, self._warm_start = approximations, warm_start
        self.amplitude, self.by_place = amplitude, by_place
        self.data, self.terms, self.values, self._estimation = data, terms, values, estimation
        self.temporal_kernels = temporal_kernels_of(terms, values)
        self.fields: list[Scaled] = []
        for term, temporal_kernel in zip(terms, self.temporal_kernels):
            field = term.field(own_values(term, values))
            field = with_place_amplitudes(field, temporal_kernel, by_place)
            self.fields.append((values[sill_name(term)], field))
        self.plan = plan_for(terms, values, data)
        of_noise = by_place.noise if by_place else amplitude
        self.noise = Noise(data.noise.of_a_prediction(values), of_noise)
        self.place_noise = Noise(local_variance(terms, values), amplitude)
        self.prior, self.is_exact = self.at_rows(lambda _: True), self.plan.is_exact
        self._sample = np.empty(0, np.intp), np.empty((0, 0))
        self.rows, self.usual = len(data), float(data.values.var())

    @cached_property
    def regression(self) -> Regression:
        try:
            return self._regress()
        except LinAlgError as error:
            raise NetKrigError(
                f"The model cannot be solved to working precision. {error} If the values scatter "
                "very little, fit them as plain measurements."
            ) from error

    @property
    def sums_at_once(self) -> int:
        """Where sums are taken by patches, each call makes their filters anew."""
        return BATCH if self.plan.form is Form.TILED_IN_TIME else super().sums_at_once

    def noise_of(self, data: Observations) -> Floats:
        return self.noise.of_rows(data, self.values)

    def noise_at(self, targets: Sites) -> tuple[Floats, Floats]:
        if not self.data.has_times:
            return super().noise_at(targets)
        return self.noise.at(targets), local_variance_in_time(self.terms, self.values, targets.time)

    def leave_places_out(self) -> tuple[Floats, Floats]:
        """Each row's centred linear predictor given the other places: its mean and variance.

        A new place's own amplitudes are not known, so all places are taken to have the usual ones.
        """
        if self.by_place is None:
            return self.regression.leave_places_out()
        even = Posterior(
            self.data, self.terms, self.values, self._estimation, warm_start=self._warm_start
        )
        return even.leave_places_out()

    def solver_with(self, extra: Floats) -> Solver:
        """With this much more noise in each row."""
        data, amplitude = self.data, self.amplitude
        noise = (self.observed_noise + extra) / amplitude.at(data.sites) ** 2
        solver = solver_for(
            data, self._adapted_fields, noise, self.plan.form, self.temporal_kernels
        )
        return ScaledSolver(solver, amplitude, data.sites) if amplitude.varies else solver

    @property
    def work(self) -> float:
        """Rough operations before it can predict. A sparse field is factored under any solver."""
        return max(self.plan.work, sum(term.work for term in self.terms))

    @property
    def _threaded_rows(self) -> float:
        """Kernels gain more from threads of their own than a middling product does from BLAS's."""
        return len(self.data.spots) / 2 if self.plan.form is Form.DENSE else np.inf

    @cached_property
    def _adapted_fields(self) -> list[Scaled]:
        return [(sill, self.plan.adapted(field)) for sill, field in self.fields]

    def _regress(self) -> Regression:
        data, solver_with = self.data, self.solver_with
        with threads_for(self.plan.work ** (1 / 3)):
            if self._approximations is not None:
                return Regression(
                    solver_with(self._approximations.variance), data, self._approximations
                )
            if not len(data.indirect):
                return Regression(solver_with(np.zeros(len(data))), data)
            given = data, data.likelihood.at(self.values), self._estimation, self._warm_start
            form = plan_for(self.terms, self.values, data, is_repeated=True).form
            if form not in (Form.DENSE, Form.IN_TIME):
                return propagate(solver_with, *given).regression
            kept: list[Scaled] = [
                (sill, field if field.spans_replicates and data.replicates else Kept(field))
                for sill, field in self.fields
            ]
            found = propagate(
                lambda extra: solver_for(
                    data, kept, self.observed_noise + extra, form, self.temporal_kernels
                ),
                *given,
            )
            if self.plan.form is Form.DENSE:
                return found.regression
            approximations = found.regression.approximations
            return Regression(solver_with(approximations.variance), data, approximations)

    def coefficients(self) -> tuple[Floats, Floats]:
        """Estimates and variances, in the covariates' own units."""
        estimates, covariance = coefficients_of(self.data, self.regression)
        return estimates, covariance.diagonal()

    def prior_among(self, rows: Indices) -> Floats:
        """A report asks for one sample's, or a part of it, several times."""
        known, matrix = self._sample
        if not np.isin(rows, known).all():
            known = np.unique(rows)
            self._sample = known, matrix = known, self.prior.covariance_among(known)
        return matrix[np.ix_(*[np.searchsorted(known, rows)] * 2)]

    @property
    def row_noise(self) -> Floats:
        """Each row's variance about the field, with that of its site approximation."""
        return self.observed_noise + self.regression.approximations.variance

    def at(self, targets: Sites, design: Floats, progress: Progress) -> Moments:
        solver = self.regression.solver
        with threads_for(self._threaded_rows):
            return self._at(solver, targets, design, progress)

    def _at(self, solver: Solver, targets: Sites, design: Floats, progress: Progress) -> Moments:
        count = len(targets)
        found = Moments(*np.empty((3, count)), np.empty(count, bool))  # type: ignore[call-arg]
        # A batch may be as large as what the solver must make for it anyway, so that they are few.
        cells = max(BATCH, solver.cells_per_batch)
        for rows in self._batches(targets, solver.width, progress, cells):
            is_all = isinstance(rows, slice) and rows.stop - rows.start == count
            given = self._conditioner(targets if is_all else targets.take(rows))
            found.mean[rows], found.variance[rows] = self._with_the_trend(given, design[rows])
            found.reliance[rows], found.off_knots[rows] = given.smoothed[:, 1], given.off_knots
        return found

    def _with_the_trend(self, given: Conditional, design: Floats) -> tuple[Floats, Floats]:
        """Universal kriging. With `c` a target's covariance with the rows, and `x` its design:

        u = x - X'Σ⁻¹c
        mean = c'Σ⁻¹y + u'β
        variance = prior variance - c'Σ⁻¹c + u'(X'Σ⁻¹X)⁻¹u
        """
        regression, unexplained = self.regression, design - given.smoothed[:, 1:]
        return (
            given.smoothed[:, 0] + unexplained @ regression.coefficients,
            given.variance + regression.information.quadratic_forms(unexplained),
        )

    @cached_property
    def _conditioner(self) -> Conditioner:
        return self.regression.solver.conditioner(self.regression.columns)

    def joint(self, targets: Sites, design: Floats) -> tuple[Floats, Floats]:
        cross = self.prior.towards(targets)(self.data.sites)
        weights, trend = self.kriging_weights(cross, design)
        matrix = self.prior.among(targets) - cross.T @ weights + design @ trend
        return self.mean_from(cross, design), (matrix + matrix.T) / 2

    def sums(
        self,
        targets: Sites,
        design: Floats,
        weights: CsrMatrix,
        progress: Progress,
        *,
        smooth: bool,
    ) -> tuple[Floats, Floats]:
        field = self._smooth_prior if smooth else self.prior
        totals, regression = weights @ design, self.regression
        distinct, number = targets.distinct
        if distinct is not targets:
            weights = merged_columns(weights, number)
        if not weights.nnz:  # the field cancels, as it does between two scenarios at one place
            return totals @ regression.coefficients, regression.information.quadratic_forms(totals)
        if not isinstance(regression.solver, RegionalSolver):
            return self._sums_from_all_rows(field, distinct, weights, totals, progress)
        near, far = progress.split(2)
        with threads_for(PATCH):
            given = regression.solver.local_sums(field, distinct, weights, regression.columns, near)
        mean, variance = self._with_the_trend(given, totals)
        rest = np.flatnonzero(np.isnan(variance))
        parts = list(chunks(len(rest), self.rows, CELLS_OF_SUMS))
        for part, step in zip(parts, far.split(len(parts))):
            own = rest[part]
            used = np.union1d(weights[own].indices, [0])
            mean[own], variance[own] = self._sums_from_all_rows(
                field, distinct.take(used), weights[own][:, used], totals[own], step
            )
        return mean, variance

    def _sums_from_all_rows(
        self, field: Field, targets: Sites, weights: CsrMatrix, totals: Floats, progress: Progress
    ) -> tuple[Floats, Floats]:
        """`totals` are the sums of the design."""
        cross, variance = field.sums(targets, weights, progress.part(0.0, 0.7))
        kriging, trend = self.kriging_weights(cross, totals)
        mean = self.mean_from(cross, totals)
        if self.is_exact:
            variance -= np.einsum("ij,ij->j", cross, kriging)
            return mean, variance + np.einsum("ij,ji->i", totals, trend)
        # Here the random effects count as a part of the covariance.
        cross = cross + self.data.design @ (self._prior_variances * totals).T
        variance += totals**2 @ self._prior_variances - np.einsum("ij,ij->j", cross, kriging)
        return mean, self._refined(variance, cross, kriging, progress.part(0.7, 1.0))

    @property
    def _prior_variances(self) -> Floats:
        """Of the random effects' coefficients; 0 for a fixed one."""
        return np.nan_to_num(self.data.trend.variances * self.data.unit, posinf=0.0)

    def draws(
        self,
        targets: Sites,
        design: Floats,
        source: RandomSource,
        progress: Progress,
        *,
        smooth: bool,
    ) -> Floats:
        """Matheron's rule: a draw given no data, plus the kriging of what it misses the data by."""
        field = self._smooth_prior if smooth else self.prior
        distinct, number = targets.distinct if source.is_for_sums else (targets, slice(None))
        observed, drawn = field.draw(distinct, source, progress.part(0.0, 0.7))
        if distinct is not targets:
            drawn = drawn[number]
        if smooth and self.place_noise.variance:
            own = self.at_rows(lambda index: self.fields[index][1].is_noise)
            observed += own.draw(targets.take(slice(1)), source, progress.part(0.7, 0.7))[0]
        observed += np.sqrt(self.row_noise)[:, None] * source.normal(len(observed))
        regression = self.regression
        misses = regression.columns[:, :1] - observed
        score, precisions = regression.solved_design.T @ misses, self.data.prior_precisions
        if precisions.any():  # a prior is one more observation of each coefficient
            score += self.data.prior_scores[:, None]
            score += np.sqrt(precisions)[:, None] * source.normal(len(precisions))
        trend = regression.information.solve(score)
        smoothed = regression.solver.smoother(misses - self.data.design @ trend)
        width = regression.solver.width + source.count // 10
        for rows in self._batches(targets, width, progress.part(0.7, 1.0)):
            drawn[rows] += smoothed(targets.take(rows)) + design[rows] @ trend
        return drawn

    def errors_towards(self, origins: Sites, design: Floats, scale: Floats) -> ErrorsTowards:
        """The covariances of any targets with these origins, times `scale`: (targets, origins)."""
        prior, regression = self.prior.towards(origins), self.regression
        cross = prior(self.data.sites)
        trend = self._multipliers(cross, design)
        smoothed = regression.solver.smoother(cross + self.data.design @ trend)

        def blocks(targets: Sites, own: Floats, progress: Progress) -> Iterator[tuple[Any, Floats]]:
            width = max(regression.solver.width, len(origins) // 4)
            for rows in self._batches(targets, width, progress):
                some = targets.take(rows)
                yield rows, (prior(some) - smoothed(some) + own[rows] @ trend) * scale

        return blocks

    def kriging_operator(self) -> tuple[Floats, ErrorsTowards]:
        """`P`, as a matrix, and any targets' kriging weights: (targets, rows)."""
        regression = self.regression
        trend = regression.information.solve(regression.solved_design.T)
        residuals = np.eye(self.rows) - self.data.design @ trend
        smoothed, precision = (
            regression.solver.smoother(residuals),
            regression.solver.solve(residuals),
        )

        def blocks(targets: Sites, own: Floats, progress: Progress) -> Iterator[tuple[Any, Floats]]:
            for rows in self._batches(targets, self.rows // 4, progress):
                yield rows, smoothed(targets.take(rows)) + own[rows] @ trend

        return (precision + precision.T) / 2, blocks

    def _batches(
        self, targets: Sites, width: int, progress: Progress, cells: int = BATCH
    ) -> Iterator[Indices | slice]:
        """Tiles are quick only for targets that lie together, and so are a position's times."""
        order = cKDTree(targets.space).indices if self.plan.form is Form.TILED else None
        if self.data.has_times:
            positions, at = targets.positions
            order = np.argsort(np.argsort(cKDTree(positions.space).indices)[at])
        for rows in progress.chunks(len(targets), width, cells):
            yield rows if order is None else np.sort(order[rows])

    def _refined(
        self, partial: Floats, cross: Floats, kriging: Floats, progress: Progress
    ) -> Floats:
        """A sum's variance is a small difference of large ones, which would magnify an approximate
        solver's error. So its weights are judged under the exact covariance, and improved by
        conjugate gradients.
        """

        def exactly(columns: Floats, step: Progress) -> Floats:
            of_effects = self.data.design * self._prior_variances @ (self.data.design.T @ columns)
            return self.prior.times(columns, step) + self.row_noise[:, None] * columns + of_effects

        steps = progress.split(_MOST_REFINEMENTS + 1)
        misses = cross - exactly(kriging, steps[0])
        variance = partial - np.einsum("ij,ij->j", misses, kriging)
        direction, before = np.zeros_like(cross), np.ones(cross.shape[1])
        for step in steps[1:]:
            no_trend = np.zeros((len(before), self.data.design.shape[1]))
            preconditioned = self.kriging_weights(misses, no_trend)[0]
            size = np.einsum("ij,ij->j", preconditioned, misses)
            direction, before = preconditioned + size / before * direction, size + 1e-300
            response = exactly(direction, step)
            stride = size / (np.einsum("ij,ij->j", direction, response) + 1e-300)
            misses, variance = misses - stride * response, variance - stride * size
            if (stride * size <= 0.005 * variance).all():
                break
        return variance

    def mean_from(self, cross: Floats, design: Floats) -> Floats:
        """Of whatever has these covariances with the rows (rows, targets), and this design."""
        return self.regression.solved_residuals @ cross + design @ self.regression.coefficients

    def kriging_weights(self, cross: Floats, design: Floats) -> tuple[Floats, Floats]:
        """The kriging weights (rows, targets), and the multipliers that keep them unbiased."""
        regression = self.regression
        trend = self._multipliers(cross, design)
        return regression.solver.solve(cross) + regression.solved_design @ trend, trend

    def _multipliers(self, cross: Floats, design: Floats) -> Floats:
        regression = self.regression
        return regression.information.solve(design.T - regression.solved_design.T @ cross)

    @cached_property
    def _smooth_prior(self) -> Field:
        return self.at_rows(lambda index: not self.fields[index][1].is_noise)

    def at_rows(self, is_wanted: Callable[[int], bool]) -> Field:
        """The sum of some of the fields, by their numbers."""
        total = self._summed(list(filter(is_wanted, range(len(self.fields)))))
        return Modulated(total, self.amplitude) if self.amplitude.varies else total

    def _summed(self, wanted: list[int]) -> Field:
        data = self.data
        if data.has_times:
            return Sum(data.sites, [(1.0, field) for field in self._in_time(wanted)])

        def of(numbers: list[int]) -> Field:
            return AtRows(data.sites, Sum(data.spots, [self.fields[i] for i in numbers]), data.spot)

        if not data.replicates:
            return of(wanted)
        lasting = [index for index in wanted if self.fields[index][1].spans_replicates]
        apart = Replicated(of([index for index in wanted if index not in lasting]))
        return Sum(data.sites, [(1.0, apart), (1.0, of(lasting))]) if lasting else apart

    def common_level_at(self, targets: Sites) -> Floats:
        """What the time or the replicate adds, on average over the observed places."""
        if sill := self.values.get("replicate.sill"):
            solved, members = self.regression.solved_residuals, self.data.replicates
            names, number = np.unique(targets.replicate, return_inverse=True)
            return sill * np.array([solved[members.get(n, [])].sum() for n in names])[number]
        if not self.data.has_times:
            return np.zeros(len(targets))
        times, moment = np.unique(targets.time, return_inverse=True)
        parts = [f.mean_over_spots(self.regression.solved_residuals, times) for f in self._passing]
        return sum(parts, np.zeros(len(times)))[moment]

    def variance_outside_the_record(self, targets: Sites) -> Floats:
        """The prior variance of what all places share there, of which the data's spread says
        little.
        """
        variance = np.zeros(len(targets))
        if self.data.has_times:
            rows = (targets.time < self.data.times[0]) | (targets.time > self.data.times[-1])
            for (sill, _), temporal_kernel in zip(self.fields, self.temporal_kernels):
                variance[rows] += (
                    sill * temporal_kernel.is_shared * temporal_kernel.variance(targets.time[rows])
                )
        return variance

    @cached_property
    def _passing(self) -> list[SpaceTime]:
        return self._in_time(
            [
                i
                for i, temporal_kernel in enumerate(self.temporal_kernels)
                if not temporal_kernel.is_lasting
            ]
        )

    def _in_time(self, wanted: list[int]) -> list[SpaceTime]:
        data, fields = self.data, [self.fields[index] for index in wanted]
        separables = separable_terms_of(
            data.spots, fields, [self.temporal_kernels[index] for index in wanted]
        )
        return [SpaceTime(data.sites, data.spot, separable) for separable in separables]
