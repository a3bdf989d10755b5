"""A fitted model, and prediction from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .covariance.component import Field, Term
from .covariance.parameters import Values
from .likelihoods.families import Family
from .network.neighbours import Neighbourhood
from .network.sites import Sites
from .observations.rows import Observations
from .observations.suspects import extrapolation_notes
from .observations.trend import Columns, as_columns
from .posterior.local import LocalKriging
from .scoring.count_validation import validation_of
from .scoring.cross_validation import CrossValidation, half_width, leave_one_out
from .solvers.assembly import DISPERSION, NUGGET, own_values, regress, sill_name
from .solvers.regression import Regression
from .solvers.solver import Scaled
from .support.arrays import Floats, Indices, Mask
from .support.errors import NetKrigError
from .support.notes import Note, counted, warning
from .support.progress import SILENT, Progress


@dataclass(frozen=True, eq=False)
class Prediction:
    """One row per target, NaN where a covariate is missing. `se` includes the nugget."""

    pred: Floats
    se: Floats
    lower: Floats
    upper: Floats
    median: Floats
    off_knots: Mask
    notes: tuple[Note, ...]

    def take(self, rows: Indices) -> Prediction:
        return replace(self, **{n: c[rows] for n, c in vars(self).items() if n != "notes"})


@dataclass(frozen=True, eq=False)
class Normal:
    """A prediction on the model's own scale."""

    mean: Floats
    sd: Floats
    off_knots: Mask
    notes: tuple[Note, ...]


@dataclass(frozen=True)
class Coefficient:
    name: str
    estimate: float
    se: float


@dataclass(frozen=True, eq=False)
class Model:
    """`parameters` are named as in the report; those in `fixed` were not estimated."""

    data: Observations
    terms: tuple[Term, ...]
    parameters: Values
    fixed: frozenset[str]
    estimation: str
    notes: tuple[Note, ...] = ()
    neighbourhood: Neighbourhood | None = None

    def within(self, neighbourhood: Neighbourhood) -> Model:
        """The same model, predicting from each target's neighbours alone."""
        is_plain = [term.component.name for term in self.terms] == ["euclidean"]
        if not is_plain or self.data.layout or isinstance(self.data.response, Family):
            raise NetKrigError(
                "A local neighbourhood is for the covariance 'euclidean' on its own, with no "
                "family, groups or replicates."
            )
        return replace(self, neighbourhood=neighbourhood)

    def require_global(self, task: str) -> None:
        if self.neighbourhood is not None:
            raise NetKrigError(f"{task} needs a model fitted with no local neighbourhood.")

    @property
    def dispersion(self) -> float:
        return self.parameters.get(DISPERSION, 1.0)

    @property
    def is_planar(self) -> bool:
        return all(term.component.is_planar for term in self.terms)

    @cached_property
    def fields(self) -> list[Field]:
        return [term.field(own_values(term, self.parameters)) for term in self.terms]

    @cached_property
    def regression(self) -> Regression:
        return regress(self.data, self.terms, self.fields, self.parameters)

    @property
    def neg2loglik(self) -> float:
        return self.regression.neg2loglik(self.estimation)

    @property
    def aic(self) -> float:
        estimated = len(self.parameters) - len(self.fixed) + len(self.data.trend.names)
        return self.neg2loglik + 2 * estimated

    @property
    def coefficients(self) -> list[Coefficient]:
        convert = self.data.trend.to_own_units()
        estimates = convert @ self.regression.coefficients
        estimates[0] += self.data.level
        errors = np.sqrt(self.regression.information.quadratic_forms(convert))
        rows = zip(self.data.trend.names, estimates.tolist(), errors.tolist())
        return [Coefficient(*row) for row in rows]

    @cached_property
    def leave_one_out(self) -> CrossValidation:
        if self.neighbourhood is None:
            mean, sd = leave_one_out(self.regression)
        else:
            mean, variance = self._local(
                self.data.sites, self.data.design, SILENT, leave_own_out=True
            )
            if np.isfinite(mean).sum() < 3:
                raise NetKrigError("The neighbourhood is too small to predict from. Widen it.")
            sd = np.sqrt(variance)
        return validation_of(self.data, mean + self.data.level, sd, self.dispersion)

    @property
    def scaled_fields(self) -> list[Scaled]:
        return [(self.parameters[sill_name(t)], field) for t, field in zip(self.terms, self.fields)]

    def covariance_among(self, rows: Indices) -> Floats:
        """Of these observations, nugget included."""
        layout = self.data.layout
        places = rows if layout is None else layout.place[rows]
        matrix = np.sum(
            [sill * f.covariance_among(places) for sill, f in self.scaled_fields], axis=0
        )
        if layout is not None:
            matrix *= self.data.sites.replicate[rows, None] == self.data.sites.replicate[rows]
        return matrix + self.parameters[NUGGET] * np.eye(len(rows))

    def predict(
        self,
        targets: Sites,
        covariates: Mapping[str, ArrayLike] | None = None,
        *,
        level: float = 0.9,
        progress: Progress = SILENT,
    ) -> Prediction:
        """Universal kriging of a new observation at each target; for a family, of its
        probability or expected count.
        """
        return self.prediction_from(self.normal_at(targets, covariates, progress), targets, level)

    def prediction_from(self, normal: Normal, targets: Sites, level: float) -> Prediction:
        width, response, effort = half_width(level), self.data.response, self.effort_at(targets)
        pred, se = (effort * moment for moment in response.moments(normal.mean, normal.sd))
        lower, upper, median = (
            effort * response.back(normal.mean + z * normal.sd) for z in (-width, width, 0)
        )
        return Prediction(pred, se, lower, upper, median, normal.off_knots, normal.notes)

    def effort_at(self, targets: Sites) -> Floats:
        """A count is for the target's own effort, or else for one unit."""
        is_used = len(targets.effort) and self.data.response.name != "binomial"
        return targets.effort if is_used else np.ones(len(targets))

    def design_at(self, targets: Sites, covariates: Mapping[str, ArrayLike] | None) -> Floats:
        """A row that cannot be predicted holds NaN."""
        return self._design_of(targets, as_columns(covariates, len(targets)))

    def _design_of(self, targets: Sites, columns: Columns) -> Floats:
        own = self.data.sites
        if targets.network is not own.network and any(
            not t.component.is_planar for t in self.terms
        ):
            raise NetKrigError("The targets were not located on the model's own network.")
        if len(own.replicate) and not len(targets.replicate):
            raise NetKrigError("This model has replicates, so each target needs one.")
        return self.data.trend.design(columns, len(targets))

    def normal_at(
        self, targets: Sites, covariates: Mapping[str, ArrayLike] | None, progress: Progress
    ) -> Normal:
        columns = as_columns(covariates, len(targets))
        design = self._design_of(targets, columns)
        complete = np.isfinite(design).all(axis=1)
        design[~complete] = 0.0
        if self.neighbourhood is None:
            mean, variance, off_knots = self._global(targets, design, progress)
        else:
            (mean, variance), off_knots = self._local(targets, design, progress), complete & False
        complete &= np.isfinite(mean)
        notes = self._target_notes(targets, complete, off_knots) + self._round_off(variance)
        notes += extrapolation_notes(self.data.covariates, columns, targets.labels)
        mean, sd = np.where(complete, (mean + self.data.level, np.sqrt(variance)), np.nan)
        return Normal(mean, sd, off_knots, tuple(notes))

    def _global(
        self, targets: Sites, design: Floats, progress: Progress
    ) -> tuple[Floats, Floats, Mask]:
        count, regression = len(targets), self.regression
        condition = regression.solver.conditioner(regression.columns)
        mean, variance, off_knots = np.empty(count), np.empty(count), np.empty(count, bool)
        for rows in progress.chunks(count, regression.solver.width, 1_000_000):
            given = condition(targets.take(rows))
            unexplained = design[rows] - given.smoothed[:, 1:]
            mean[rows] = given.smoothed[:, 0] + unexplained @ regression.coefficients
            variance[rows] = given.variance + regression.information.quadratic_forms(unexplained)
            off_knots[rows] = given.off_knots
        return mean, variance + self.parameters[NUGGET], off_knots

    def _local(
        self, targets: Sites, design: Floats, progress: Progress, **options: bool
    ) -> tuple[Floats, Floats]:
        term: Any = self.terms[0]
        values, sill = own_values(term, self.parameters), self.parameters[sill_name(term)]
        local = LocalKriging(
            term.space(self.data.sites, values),
            self.data.columns,
            lambda distances: sill * term.kernel(distances, values["range"], values),
            self.parameters[NUGGET],
            self.neighbourhood or Neighbourhood(),
        )
        return local.predict(term.space(targets, values), design, progress, **options)

    def _round_off(self, variance: Floats) -> list[Note]:
        """With no nugget, the variance at an observed site is zero give or take rounding."""
        negative = variance < 0
        if not negative.any():
            return []
        if variance.min() < -1e-6 * self.data.values.var():
            raise NetKrigError(
                "The covariance is too near to singular to give standard errors. Let the nugget "
                "be estimated, or fix it higher."
            )
        variance[negative] = 0.0
        targets = counted(negative.sum(), "target")
        return [Note(f"At {targets} the variance is zero but for rounding, and is given as zero.")]

    def _target_notes(self, targets: Sites, complete: Mask, off_knots: Mask) -> list[Note]:
        notes = []
        if not complete.all():
            notes.append(
                warning(
                    f"No prediction for {counted((~complete).sum(), 'target')} with a missing "
                    "covariate, a category that no observation has, or too few neighbours.",
                    targets.labels[~complete],
                )
            )
        unreached = np.count_nonzero(~np.isin(targets.piece, self.data.sites.piece))
        if unreached and any(not term.component.is_planar for term in self.terms):
            notes.append(
                warning(
                    f"Targets on pieces of the network with no observation: {unreached:,}. The "
                    "network tells nothing there, so they rest on the other parts of the model."
                )
            )
        if off_knots.any():
            notes.append(
                Note(
                    f"Targets beyond the reach of the knots: {off_knots.sum():,} of "
                    f"{len(targets):,}. They are marked in the field off_knots."
                )
            )
        return notes
