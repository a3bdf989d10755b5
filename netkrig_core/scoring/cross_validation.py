"""How well a model predicts values that it has not seen."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from ..likelihoods.links import Transform
from ..solvers.regression import Regression
from ..support.arrays import Floats, Mask
from ..support.errors import NetKrigError


def half_width(level: float) -> float:
    """Of a normal interval, in standard errors."""
    if not 0 < level < 1:
        raise NetKrigError(
            f"The interval level must lie between 0 and 1, such as 0.9, not {level}."
        )
    return float(ndtri(0.5 + level / 2))


class Scores:
    """Of predictions `pred` of `observed`, over those that are not NaN."""

    observed: Floats

    @property
    def pred(self) -> Floats:
        raise NotImplementedError

    @property
    def residual(self) -> Floats:
        return self.observed - self.pred

    @property
    def scored(self) -> Mask:
        return np.isfinite(self.pred)

    @property
    def mae(self) -> float:
        return float(np.mean(np.abs(self.residual[self.scored])))

    @property
    def rmspe(self) -> float:
        return float(np.sqrt(np.mean(self.residual[self.scored] ** 2)))

    @property
    def correlation(self) -> float:
        pairs = np.array([self.observed, self.pred])[:, self.scored]
        return float(np.corrcoef(pairs)[0, 1]) if np.ptp(pairs, axis=1).all() else 0.0


@dataclass(frozen=True, eq=False)
class PlainValidation(Scores):
    """For a method that has no standard errors."""

    observed: Floats
    predictions: Floats

    @property
    def pred(self) -> Floats:
        return self.predictions


@dataclass(frozen=True, eq=False)
class CrossValidation(Scores):
    """One row per observation: its normal prediction, on the model's own scale, from other data.

    It is NaN for a point that is alone in its category.
    """

    observed: Floats
    mean: Floats
    sd: Floats
    response: Transform

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        return self.response.moments(self.mean, self.sd)

    @property
    def pred(self) -> Floats:
        return self._moments[0]

    @property
    def se(self) -> Floats:
        return self._moments[1]

    @property
    def auc(self) -> float | None:
        return None

    @property
    def z(self) -> Floats:
        """The errors in standard errors, which should be standard normal."""
        return ((self.response.forward(self.observed) - self.mean) / self.sd)[self.scored]

    @property
    def log_score(self) -> float:
        """Minus the mean log density of the left-out values, on the model's own scale."""
        return float(np.mean(self.z**2 / 2 + np.log(self.sd[self.scored] * np.sqrt(2 * np.pi))))

    def coverage(self, level: float = 0.9) -> float:
        """The share of values inside their interval."""
        return float(np.mean(np.abs(self.z) <= half_width(level)))


def leave_one_out(regression: Regression) -> tuple[Floats, Floats]:
    """Each centred value's mean and standard deviation given the others, in closed form, with the
    covariance held and the trend estimated again.

    With `P = Σ⁻¹ - Σ⁻¹X (X'Σ⁻¹X)⁻¹ X'Σ⁻¹`, the error is `(Py)ᵢ / Pᵢᵢ` with variance `1 / Pᵢᵢ`.
    """
    inverse = regression.solver.inverse_diagonal()
    diagonal = inverse - regression.information.quadratic_forms(regression.solved_design)
    diagonal[diagonal <= 1e-9 * inverse] = np.nan
    mean = regression.columns[:, 0] - regression.solved_residuals / diagonal
    return mean, np.sqrt(np.abs(1 / diagonal - regression.working_variance))
