"""Generalised least squares, the Gaussian likelihood and leaving rows out, for any solver."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError

from ..data.observations import Observations
from ..linalg.dense_factor import DenseFactor
from ..support.arrays import Floats, Indices, chunks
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
    """The trend's best coefficients under one covariance, and the likelihood there.

    Coefficients may have independent normal priors with precisions `Λ`. Their `information` is then
    `X'Σ⁻¹X + Λ`, and with that every formula holds as it does for fixed effects (Henderson 1975).
    """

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
        self.information = DenseFactor(products[1:, 1:] + np.diag(data.prior_precisions))
        score = products[1:, 0] + data.prior_scores
        self.coefficients = self.information.solve(score)
        is_random = data.prior_precisions > 0
        of_priors = np.sum(data.prior_scores[is_random] ** 2 / data.prior_precisions[is_random])
        self.squares = float(products[0, 0] + of_priors - score @ self.coefficients)
        if not self.squares > 0:
            raise LinAlgError("The residuals have no positive length under this covariance.")

    def degrees_of_freedom(self, estimation: str) -> int:
        return len(self._data) - (0 if estimation == "ml" else self._data.fixed_effect_count)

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
            precisions = self._data.prior_precisions
            value += self._data.trend.formula.offset - np.log(precisions[precisions > 0]).sum()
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

    @cached_property
    def freedom(self) -> Floats:
        """The share of each coefficient that the data gives, and not its prior."""
        return 1 - self.information.inverse().diagonal() * self._data.prior_precisions

    @property
    def residual_freedom(self) -> int:
        """For tests and intervals, which take the places as the sample: their number, less that of
        the coefficients that only differences between places can tell.
        """
        data = self._data
        is_of_places = (data.design == data.design[data.first_of_place[data.place]]).all(axis=0)
        return max(round(data.place_count - self.freedom[is_of_places].sum()), 1)

    @property
    def influence(self) -> Floats:
        """Cook's distance: how far the coefficients move when a row is left out, squared, in their
        standard errors and for each one (Christensen, Pearson and Johnson 1992). NaN for a row
        without which they cannot be found.
        """
        errors = self._leave_rows_out()[0]
        return (self.white_design**2).sum(axis=1) * errors**2 / self.freedom.sum()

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
            error, variance = self._leave_rows_out()
        else:
            error, variance = self._leave_sets_out(label)
        variance = variance - self.approximations.variance
        if (variance <= 0).any():
            raise LinAlgError("A left-out value has no positive variance.")
        return self.columns[:, 0] - error, variance

    def _leave_rows_out(self) -> tuple[Floats, Floats]:
        """Each one's error and its variance."""
        is_known = self.precisions > _ALONE * self.inverse_diagonal
        variance = 1 / np.where(is_known, self.precisions, np.nan)
        return self.solved_residuals * variance, variance

    def _leave_sets_out(self, label: Indices) -> tuple[Floats, Floats]:
        """With the trend held, and then with each set's share of its information taken off."""
        solved = np.column_stack([self.solved_residuals, self.white_design])
        design = self.columns[:, 1:]
        residuals: Floats = self.columns[:, 0] - design @ self.coefficients
        columns = np.column_stack([residuals, self.information.whiten(design.T).T])
        errors, variance = self.solver.leave_out(label, columns, solved)
        error, sizes = errors[:, 0].copy(), np.bincount(label)
        order = np.lexsort((label, sizes[label]))
        for size in np.unique(sizes[label]):
            sets = order[sizes[label[order]] == size].reshape(-1, size)
            for part in chunks(len(sets), size * solved.shape[1]):
                rows = sets[part]
                moved, added = _without_their_information(solved[rows], errors[rows, 1:])
                error[rows] += moved
                variance[rows] += added
        return error, np.where(np.isnan(error), np.nan, variance)


def _without_their_information(solved: Floats, unexplained: Floats) -> tuple[Floats, Floats]:
    """What each row's error and variance gain when the trend is estimated without its set. The
    error is NaN where the rest do not give the trend. Both have the shape (sets, rows).

    Args:
        solved: for each set and row, the solved residual, and then the whitened design.
        unexplained: the errors in that design, when the set is left out.
    """
    residuals, white = solved[..., :1], solved[..., 1:]
    if white.shape[1] < white.shape[2]:  # a few rows inform only as many directions
        directions = np.linalg.svd(white, full_matrices=False)[2].swapaxes(1, 2)
        white, unexplained = white @ directions, unexplained @ directions
    left, axes = np.linalg.eigh(np.eye(white.shape[2]) - unexplained.swapaxes(1, 2) @ white)
    is_lost, along = (left <= _ALONE)[:, None], unexplained @ axes
    inverse = ~is_lost / np.maximum(left, _ALONE)[:, None]
    influence = residuals.swapaxes(1, 2) @ along * inverse
    is_alone = (along**2 * is_lost).sum(axis=2) > 1e-6 * (along**2).sum(axis=2)
    moved = np.where(is_alone, np.nan, (along * influence).sum(axis=2))
    return moved, (along**2 * inverse).sum(axis=2)
