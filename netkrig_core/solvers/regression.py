"""Generalised least squares, the Gaussian likelihood and leaving rows out, for any solver."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError

from ..data.observations import Observations
from ..linalg.dense_factor import DenseFactor
from ..support.arrays import Floats, Indices, chunks, totals_by
from .solver import Solver

# Of the information about a coefficient: what is left without a category's only place.
_ALONE = 1e-9


@dataclass(frozen=True, eq=False)
class SiteApproximations:
    """Gaussian site approximations of expectation propagation (Minka 2001): for each row, the
    `centred` value and the `variance` of a normal observation that stands for the real one.

    `correction` turns their -2 log-likelihood into the real values'.
    """

    centred: Floats
    variance: Floats
    correction: float = 0.0


class Regression:
    """The trend's best coefficients under one covariance, and the likelihood there."""

    def __init__(
        self, solver: Solver, data: Observations, approximations: SiteApproximations | None = None
    ) -> None:
        self.solver, self._data = solver, data
        self.approximations = approximations or SiteApproximations(
            data.columns[:, 0], np.zeros(len(data))
        )
        self.columns = (
            np.column_stack([approximations.centred, data.design])
            if approximations
            else data.columns
        )
        self._solved = solver.solve(self.columns)
        products = self.columns.T @ self._solved
        self.information = DenseFactor(products[1:, 1:])
        self.coefficients = self.information.solve(products[1:, 0])
        self.squares = float(products[0, 0] - products[0, 1:] @ self.coefficients)
        if not self.squares > 0:
            raise LinAlgError("The residuals have no positive length under this covariance.")

    def degrees_of_freedom(self, estimation: str) -> int:
        return len(self._data) - (0 if estimation == "ml" else len(self.coefficients))

    def best_scale(self, estimation: str) -> float:
        """The factor on Σ that maximises the likelihood."""
        return self.squares / self.degrees_of_freedom(estimation)

    def neg2loglik(self, estimation: str, scale: float = 1.0) -> float:
        """For `scale · Σ`: `log|Σ| + r'Σ⁻¹r + n log 2π`.

        All but `ml` add `log|X'Σ⁻¹X|`, with X in the covariates' own units, and have n - p for n.
        """
        value = self.solver.log_determinant + self.squares / scale + self.approximations.correction
        value += self.degrees_of_freedom(estimation) * np.log(2 * np.pi * scale)
        if estimation != "ml":
            value += self.information.log_determinant + 2 * np.log(self._data.trend.scale).sum()
        return float(value)

    @property
    def solved_design(self) -> Floats:
        """`Σ⁻¹X`"""
        return self._solved[:, 1:]

    @cached_property
    def solved_residuals(self) -> Floats:
        """`Σ⁻¹r`"""
        return self._solved[:, 0] - self.solved_design @ self.coefficients

    @cached_property
    def white_design(self) -> Floats:
        """`Σ⁻¹X`, for coefficients that are scaled to be independent with unit variance."""
        return self.information.whiten(self.solved_design.T).T

    @cached_property
    def inverse_diagonal(self) -> Floats:
        return self.solver.inverse_diagonal()

    @cached_property
    def precisions(self) -> Floats:
        """The diagonal of `P = Σ⁻¹ - Σ⁻¹X (X'Σ⁻¹X)⁻¹ X'Σ⁻¹`."""
        return self.inverse_diagonal - (self.white_design**2).sum(axis=1)

    def without_noise(self, nugget: Floats | float) -> tuple[Floats, Floats]:
        """Each row's mean and variance given all, less its site approximation's noise and this
        nugget.
        """
        noise = self.approximations.variance + nugget
        variance = noise - noise**2 * self.precisions if noise.any() else noise
        return self.columns[:, 0] - noise * self.solved_residuals, variance

    def leave_places_out(self) -> tuple[Floats, Floats]:
        return self.leave_out(self._data.fold)

    def leave_out(self, label: Indices) -> tuple[Floats, Floats]:
        """Each centred linear predictor's mean and variance given the rows with other labels, with
        the covariance held and the trend estimated again. NaN where those do not give the trend.

        For a row on its own the error is `(Py)ᵢ / Pᵢᵢ`, with variance `1 / Pᵢᵢ`.
        """
        if label.max() + 1 == len(label):
            is_known = self.precisions > _ALONE * self.inverse_diagonal
            variance = 1 / np.where(is_known, self.precisions, np.nan)
            error = self.solved_residuals * variance
        else:
            error, variance = self._leave_sets_out(label)
        variance = variance - self.approximations.variance
        if (variance <= 0).any():
            raise LinAlgError("A left-out value has no positive variance.")
        return self.columns[:, 0] - error, variance

    def _leave_sets_out(self, label: Indices) -> tuple[Floats, Floats]:
        """With the trend held, and then with each set's share of its information taken off."""
        solved = np.column_stack([self.solved_residuals, self.white_design])
        errors, variance = self.solver.leave_out(label, solved)
        error, width, sizes = errors[:, 0].copy(), solved.shape[1] - 1, np.bincount(label)
        for sets in chunks(len(sizes), int(sizes.mean() + 1) * (width + 1) ** 2):
            rows = np.flatnonzero((label >= sets.start) & (label < sets.stop))
            own, unexplained = label[rows] - sets.start, errors[rows, 1:]
            shares = (unexplained[:, :, None] * solved[rows, None]).reshape(len(rows), -1)
            shares = totals_by(own, shares, sets.stop - sets.start).reshape(-1, width, width + 1)
            left, axes = np.linalg.eigh(np.eye(width) - shares[:, :, 1:])
            inverse = (left > _ALONE) / np.maximum(left, _ALONE)
            along = np.einsum("ij,ijk->ik", unexplained, axes[own])
            influence = np.einsum("ij,ijk->ik", shares[:, :, 0], axes) * inverse
            error[rows] += (along * influence[own]).sum(axis=1)
            variance[rows] += (along**2 * inverse[own]).sum(axis=1)
            lost = (along**2 * (left <= _ALONE)[own]).sum(axis=1)
            error[rows[lost > 1e-6 * (along**2).sum(axis=1)]] = np.nan
        return error, np.where(np.isnan(error), np.nan, variance)
