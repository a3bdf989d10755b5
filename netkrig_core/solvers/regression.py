"""Generalised least squares and the Gaussian likelihood, for any solver."""

from __future__ import annotations

import numpy as np
from scipy.linalg import LinAlgError

from ..linalg.dense_factor import DenseFactor
from ..observations.rows import Observations
from ..support.arrays import Floats
from .solver import Solver

ESTIMATIONS = ("reml", "ml")


class Regression:
    """The trend's best coefficients under one covariance, and the likelihood there."""

    working_variance: Floats | float = 0.0  # noise beyond the nugget, in a Laplace step

    def __init__(self, solver: Solver, data: Observations, columns: Floats | None = None) -> None:
        self.solver, self._data = solver, data
        self.columns = data.columns if columns is None else columns
        self._solved = solver.solve(self.columns)
        products = self.columns.T @ self._solved
        self.information = DenseFactor(products[1:, 1:])
        self.coefficients = self.information.solve(products[1:, 0])
        self.squares = float(products[0, 0] - products[0, 1:] @ self.coefficients)
        if not self.squares > 0:
            raise LinAlgError("The residuals have no positive length under this covariance.")

    def freedom(self, estimation: str) -> int:
        return len(self._data) - (len(self.coefficients) if estimation == "reml" else 0)

    def best_scale(self, estimation: str) -> float:
        """The factor on Σ that maximises the likelihood."""
        return self.squares / self.freedom(estimation)

    def neg2loglik(self, estimation: str, scale: float = 1.0) -> float:
        """For `scale · Σ`: `log|Σ| + r'Σ⁻¹r + n log 2π`.

        REML adds `log|X'Σ⁻¹X|`, with X in the covariates' own units, and has n - p for n.
        """
        value = self.solver.log_determinant + self.squares / scale
        value += self.freedom(estimation) * np.log(2 * np.pi * scale)
        if estimation == "reml":
            value += self.information.log_determinant + 2 * np.log(self._data.trend.scale).sum()
        return float(value)

    @property
    def solved_design(self) -> Floats:
        """`Σ⁻¹X`"""
        return self._solved[:, 1:]

    @property
    def solved_residuals(self) -> Floats:
        """`Σ⁻¹r`"""
        return self._solved[:, 0] - self.solved_design @ self.coefficients
