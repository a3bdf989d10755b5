"""A fitted model, and prediction from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Indices, Mask
from ..covariance.component import Field, Term
from ..covariance.parameters import Values
from ..errors import NetKrigError
from ..network.sites import Sites
from ..notes import Note, counted, warning
from ..progress import SILENT, Progress
from .cross_validation import CrossValidation, half_width, leave_one_out
from .likelihood import Regression
from .objective import NUGGET, field_of, regress, sill_name
from .observations import Observations
from .trend import as_columns


@dataclass(frozen=True, eq=False)
class Prediction:
    """One row per target, NaN where a covariate is missing. `se` includes the nugget."""

    pred: Floats
    se: Floats
    lower: Floats
    upper: Floats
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

    @cached_property
    def fields(self) -> list[Field]:
        return [field_of(term, self.parameters) for term in self.terms]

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
        return leave_one_out(self.regression, self.data.values)

    def covariance_among(self, rows: Indices) -> Floats:
        """Of these observations, nugget included."""
        matrix = self.parameters[NUGGET] * np.eye(len(rows))
        for term, field in zip(self.terms, self.fields):
            matrix += self.parameters[sill_name(term)] * field.covariance_among(rows)
        return matrix

    def predict(
        self,
        targets: Sites,
        covariates: Mapping[str, ArrayLike] | None = None,
        *,
        level: float = 0.9,
        progress: Progress = SILENT,
    ) -> Prediction:
        """Universal kriging of a new observation at each target."""
        width, count = half_width(level), len(targets)
        design = self.data.trend.design(as_columns(covariates, count), count)
        complete = np.isfinite(design).all(axis=1)
        design[~complete] = 0.0
        regression = self.regression
        condition = regression.solver.conditioner(self.data.columns)
        pred, variance, off_knots = np.empty(count), np.empty(count), np.empty(count, bool)
        for rows in progress.blocks(count, regression.solver.width, 1_000_000):
            given = condition(targets.take(rows))
            unexplained = design[rows] - given.smoothed[:, 1:]
            pred[rows] = given.smoothed[:, 0] + unexplained @ regression.coefficients
            variance[rows] = given.variance + regression.information.quadratic_forms(unexplained)
            off_knots[rows] = given.off_knots
        variance += self.parameters[NUGGET]
        notes = self._target_notes(targets, complete, off_knots) + self._round_off(variance)
        pred = np.where(complete, pred + self.data.level, np.nan)
        se = np.where(complete, np.sqrt(variance), np.nan)
        return Prediction(pred, se, pred - width * se, pred + width * se, off_knots, tuple(notes))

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
                    "covariate, or a category that no observation has.",
                    targets.labels[~complete],
                )
            )
        unreached = np.count_nonzero(~np.isin(targets.piece, self.data.sites.piece))
        if unreached:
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
