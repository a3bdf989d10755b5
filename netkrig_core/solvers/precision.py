"""The precision form. For `Σ = A Q⁻¹ A' + N` and `M = Q + A'N⁻¹A`, Woodbury's identity gives
`Σ⁻¹ = N⁻¹ - N⁻¹A M⁻¹ A'N⁻¹` and `|Σ| = |N| |M| / |Q|`.

The sparse solver has a block-diagonal N. The low-rank solver takes any other solver as its N.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import LinAlgError, block_diag
from scipy.sparse import csr_matrix

from ..covariance.low_rank import LowRankField
from ..covariance.markov_field import MarkovField
from ..linalg.dense_factor import DenseFactor
from ..linalg.sparse_factor import SparseFactor, block_inverse
from ..network.sites import Sites
from ..support.arrays import Floats, chunks
from .solver import ALL, Conditional, Conditioner, Rows, Scaled, Solver, off_knots


def precision_solver(fields: Sequence[Scaled], noise: Floats, rows: Rows = ALL) -> Solver:
    """For low-rank fields, and at most one Markov field."""
    low_rank = [(sill, field) for sill, field in fields if isinstance(field, LowRankField)]
    base: Solver = _NoiseSolver(noise)
    for sill, markov in fields:
        if isinstance(markov, MarkovField):
            base = _SparseSolver(sill, markov, noise, rows)
    return _LowRankSolver(low_rank, base, rows) if low_rank else base


class _NoiseSolver(Solver):
    width = 1

    def __init__(self, noise: Floats) -> None:
        if not noise.min() > 0:
            raise LinAlgError("There is no noise to carry the model.")
        self.noise, self.log_determinant = noise, float(np.log(noise).sum())

    def solve(self, columns: Floats) -> Floats:
        return columns / self.noise[:, None]

    def inverse_diagonal(self) -> Floats:
        return 1 / self.noise

    def conditioner(self, columns: Floats) -> Conditioner:
        def condition(targets: Sites) -> Conditional:
            count = len(targets)
            nothing = np.broadcast_to(0.0, (count, columns.shape[1]))
            return Conditional(nothing, np.zeros(count), np.zeros(count, bool))

        return condition


class _SparseSolver(Solver):
    """N is the noise plus the bridges, with one block for the sites of each span."""

    def __init__(self, sill: float, field: MarkovField, noise: Floats, rows: Rows) -> None:
        self._sill, self._field, self._rows = sill, field, rows
        placed, bridge = field.at_sites, field.bridge_covariance
        basis = placed.basis
        if rows is not ALL:
            basis, bridge = basis[rows], bridge[rows][:, rows]
        prior = field.log_determinant - basis.shape[1] * np.log(sill)
        self._noise_inverse, noise_part = block_inverse(sill * bridge, noise, placed.span[rows])
        self._weighted = self._noise_inverse @ basis
        self._factor = SparseFactor(
            field.precision / sill + basis.T.tocsr() @ self._weighted, is_ordered=True
        )
        self.log_determinant = noise_part + self._factor.log_determinant - prior
        self.width = 10 + 2 * bridge.nnz // len(noise)

    def solve(self, columns: Floats) -> Floats:
        return self._solve(columns)[0]

    def inverse_diagonal(self) -> Floats:
        return self._noise_inverse.diagonal() - self._factor.quadratic_forms(self._weighted)

    def conditioner(self, columns: Floats) -> Conditioner:
        solved, states = self._solve(columns)

        def condition(targets: Sites) -> Conditional:
            placed = self._field.place(targets)
            bridge: csr_matrix = self._sill * placed.bridge_covariance(self._field.at_sites)
            bridge = bridge[:, self._rows]
            explained = np.ravel((bridge @ self._noise_inverse).multiply(bridge).sum(axis=1))
            variance = self._sill * placed.bridge_variances() - explained
            variance += self._factor.quadratic_forms(placed.basis - bridge @ self._weighted)
            smoothed = placed.basis @ states + bridge @ solved
            return Conditional(smoothed, variance, np.zeros(len(targets), bool))

        return condition

    def _solve(self, columns: Floats) -> tuple[Floats, Floats]:
        states = self._factor.solve(self._weighted.T @ columns)
        return self._noise_inverse @ columns - self._weighted @ states, states


class _LowRankSolver(Solver):
    """Works at the fields' joint rank k, in time n k²."""

    def __init__(
        self, fields: Sequence[tuple[float, LowRankField]], base: Solver, rows: Rows
    ) -> None:
        self._fields, self._base = fields, base
        self._basis = _side_by_side([field.basis[rows] for _, field in fields])
        rank = self._basis.shape[1]
        posterior = block_diag(*(field.precision / sill for sill, field in fields))
        is_whole = len(fields) == 1 and rows is ALL
        if isinstance(base, _NoiseSolver) and is_whole and not np.ptp(base.noise):
            posterior += fields[0][1].gram / base.noise[0]
        elif isinstance(base, _NoiseSolver):
            for part in chunks(len(self._basis), rank, 500_000):
                white = self._basis[part] / np.sqrt(base.noise[part, None])
                posterior += white.T @ white
        else:
            for part in chunks(rank, 20 * len(self._basis), 40_000_000):
                posterior[part] += base.solve(self._basis[:, part]).T @ self._basis
        self._factor = DenseFactor(posterior, overwrite=True)
        prior = sum(f.factor.log_determinant - len(f.precision) * np.log(s) for s, f in fields)
        self.log_determinant = base.log_determinant + self._factor.log_determinant - prior
        self.width = rank + base.width

    def solve(self, columns: Floats) -> Floats:
        return self._base.solve(columns - self._basis @ self._coefficients(columns))

    def inverse_diagonal(self) -> Floats:
        solved = self._base.solve(self._basis)
        forms = [self._factor.quadratic_forms(solved[rows]) for rows in chunks(*solved.shape)]
        return self._base.inverse_diagonal() - np.concatenate(forms)

    def conditioner(self, columns: Floats) -> Conditioner:
        coefficients = self._coefficients(columns)
        of_columns, of_basis = map(self._base.conditioner, (columns, self._basis))

        def condition(targets: Sites) -> Conditional:
            parts = [field.basis_at(targets) for _, field in self._fields]
            given = of_columns(targets)
            basis = _side_by_side([part.link for part in parts])
            if not isinstance(self._base, _NoiseSolver):
                basis -= of_basis(targets).smoothed
            smoothed = given.smoothed + basis @ coefficients
            variance: Floats = given.variance + self._factor.quadratic_forms(basis, overwrite=True)
            for (sill, _), part in zip(self._fields, parts):
                variance += sill * part.variance
            return Conditional(smoothed, variance, off_knots(parts, len(targets)))

        return condition

    def _coefficients(self, columns: Floats) -> Floats:
        return self._factor.solve(self._basis.T @ self._base.solve(columns))


def _side_by_side(parts: list[Floats]) -> Floats:
    return parts[0] if len(parts) == 1 else np.hstack(parts)
