"""Woodbury's identity for a few basis functions, on top of any other solver."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable

import numpy as np
from scipy.linalg import block_diag

from ..covariance.low_rank import LowRankField
from ..data.sites import Sites
from ..linalg.dense_factor import DenseFactor
from ..linalg.products import product
from ..support.arrays import Floats, Indices, chunks
from .solver import ALL, Conditional, Conditioner, DirectSolver, Rows, off_knots
from .sparse import NoiseSolver


class LowRankSolver(DirectSolver):
    """Works at the fields' joint rank k, in time n k²."""

    def __init__(
        self, fields: Sequence[tuple[float, LowRankField]], base: DirectSolver, rows: Rows
    ) -> None:
        self._fields, self._base = fields, base
        self._basis = _side_by_side([field.basis[rows] for _, field in fields])
        rank = self._basis.shape[1]
        posterior = block_diag(*(field.precision / sill for sill, field in fields))
        is_whole = len(fields) == 1 and rows is ALL
        if isinstance(base, NoiseSolver) and is_whole and not np.ptp(base.noise):
            posterior += fields[0][1].gram / base.noise[0]
        elif isinstance(base, NoiseSolver):
            for part in chunks(len(self._basis), rank, 500_000):
                white = self._basis[part] / np.sqrt(base.noise[part, None])
                posterior += white.T @ white
        else:
            for part in chunks(rank, 20 * len(self._basis), 40_000_000):
                posterior[part] += product(base.solve(self._basis[:, part]).T, self._basis)
        self._factor = DenseFactor(posterior, overwrite=True)
        prior = sum(f.factor.log_determinant - len(f.precision) * np.log(s) for s, f in fields)
        self.log_determinant = base.log_determinant + self._factor.log_determinant - prior
        self.width, self.cells_per_batch = rank + base.width, base.cells_per_batch

    def solve(self, columns: Floats) -> Floats:
        return self._base.solve(columns - self._basis @ self._coefficients(columns))

    def inverse_diagonal(self) -> Floats:
        solved = self._base.solve(self._basis)
        forms = [self._factor.quadratic_forms(solved[rows]) for rows in chunks(*solved.shape)]
        return self._base.inverse_diagonal() - np.concatenate(forms)

    def inverse_entries(self, first: Indices, second: Indices) -> Floats:
        solved, entries = self._base.solve(self._basis), self._base.inverse_entries(first, second)
        for part in chunks(len(first), solved.shape[1]):
            right = self._factor.solve(solved[second[part]].T)
            entries[part] -= np.einsum("ij,ji->i", solved[first[part]], right)
        return entries

    def conditioner(self, columns: Floats) -> Conditioner:
        coefficients = self._coefficients(columns)
        is_bare, count = isinstance(self._base, NoiseSolver), columns.shape[1]
        of_base = self._base.conditioner(columns if is_bare else np.hstack([columns, self._basis]))

        def condition(targets: Sites) -> Conditional:
            parts = [field.basis_at(targets) for _, field in self._fields]
            given = of_base(targets)
            basis = _side_by_side([part.cross for part in parts])
            if not is_bare:
                basis -= given.smoothed[:, count:]
            smoothed = given.smoothed[:, :count] + basis @ coefficients
            variance: Floats = given.variance + self._factor.quadratic_forms(basis, overwrite=True)
            for (sill, _), part in zip(self._fields, parts):
                variance += sill * part.variance
            return Conditional(smoothed, variance, off_knots(parts, len(targets)))

        return condition

    def smoother(self, columns: Floats) -> Callable[[Sites], Floats]:
        coefficients = self._coefficients(columns)
        of_base = self._base.smoother(columns - self._basis @ coefficients)

        def smoothed(targets: Sites) -> Floats:
            basis = _side_by_side([field.basis_at(targets).cross for _, field in self._fields])
            return of_base(targets) + basis @ coefficients

        return smoothed

    def _coefficients(self, columns: Floats) -> Floats:
        return self._factor.solve(self._basis.T @ self._base.solve(columns))


def _side_by_side(parts: list[Floats]) -> Floats:
    return parts[0] if len(parts) == 1 else np.hstack(parts)
