"""How well a model predicts values that it has not seen."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..arrays import Floats, Mask
from ..errors import NetKrigError
from .likelihood import Regression


def half_width(level: float) -> float:
    """Of a normal interval, in standard errors."""
    if not 0 < level < 1:
        raise NetKrigError(
            f"The interval level must lie between 0 and 1, such as 0.9, not {level}."
        )
    return float(ndtri(0.5 + level / 2))


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """One row per observation. `pred` is NaN for a point that is alone in its category."""

    observed: Floats
    pred: Floats
    se: Floats

    @property
    def residual(self) -> Floats:
        return self.observed - self.pred

    @property
    def scored(self) -> Mask:
        return np.isfinite(self.pred)

    @property
    def rmspe(self) -> float:
        return float(np.sqrt(np.mean(self.residual[self.scored] ** 2)))

    @property
    def correlation(self) -> float:
        return float(np.corrcoef(self.observed[self.scored], self.pred[self.scored])[0, 1])

    def coverage(self, level: float = 0.9) -> float:
        """The share of values inside their interval."""
        inside = np.abs(self.residual) <= half_width(level) * self.se
        return float(inside[self.scored].mean())


def leave_one_out(regression: Regression, values: Floats) -> CrossValidation:
    """In closed form, with the covariance held and the trend estimated again.

    With `P = Σ⁻¹ - Σ⁻¹X (X'Σ⁻¹X)⁻¹ X'Σ⁻¹`, the error is `(Py)ᵢ / Pᵢᵢ` with variance `1 / Pᵢᵢ`.
    """
    inverse = regression.solver.inverse_diagonal()
    diagonal = inverse - regression.information.quadratic_forms(regression.solved_design)
    diagonal[diagonal <= 1e-9 * inverse] = np.nan
    return CrossValidation(values, values - regression.solved_residuals / diagonal, diagonal**-0.5)
