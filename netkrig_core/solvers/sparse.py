"""The precision form. For `Σ = A Q⁻¹ A' + N` and `M = Q + A'N⁻¹A`, Woodbury's identity gives
`Σ⁻¹ = N⁻¹ - N⁻¹A M⁻¹ A'N⁻¹` and `|Σ| = |N| |M| / |Q|`.

Here Q is sparse, and N is the noise plus the bridges, which fall into small blocks.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable

import numpy as np
from scipy.linalg import LinAlgError
from scipy.sparse.csgraph import connected_components

from ..covariance.sparse.field import Placed, SparseField
from ..data.sites import Sites
from ..linalg.sparse_factor import Memory, SparseFactor, block_inverse
from ..support.arrays import Floats, Indices
from ..support.sparse import CsrMatrix, block_diag, hstack
from .solver import ALL, Conditional, Conditioner, DirectSolver, Rows

_FEW_TARGETS = 100  # a solve for each is cheaper than factoring again


class NoiseSolver(DirectSolver):
    """`Σ = diag(noise)`, which other solvers build on."""

    width = 1

    def __init__(self, noise: Floats) -> None:
        if not noise.min() > 0:
            raise LinAlgError("There is no noise to carry the model.")
        self.noise, self.log_determinant = noise, float(np.log(noise).sum())

    def solve(self, columns: Floats) -> Floats:
        return columns / self.noise[:, None]

    def inverse_diagonal(self) -> Floats:
        return 1 / self.noise

    def inverse_entries(self, first: Indices, second: Indices) -> Floats:
        return np.zeros(len(first))

    def conditioner(self, columns: Floats) -> Conditioner:
        def condition(targets: Sites) -> Conditional:
            count = len(targets)
            nothing = np.broadcast_to(0.0, (count, columns.shape[1]))
            return Conditional(nothing, np.zeros(count), np.zeros(count, bool))

        return condition


class SparseSolver(DirectSolver):
    """Sparse fields and noise, through one sparse factorisation of their states' precision."""

    def __init__(
        self, fields: Sequence[tuple[float, SparseField]], noise: Floats, rows: Rows = ALL
    ) -> None:
        self._fields, self._rows = fields, rows
        self._stateful = [(sill, field) for sill, field in fields if field.precision.shape[0]]
        basis = _side_by_side([field.at_sites.basis for _, field in fields])
        bridge = _total([sill * field.bridge_covariance for sill, field in fields])
        if rows is not ALL:
            basis, bridge = basis[rows], bridge[rows][:, rows]
        block = connected_components(bridge, directed=False)[1].astype(np.intp)
        self._noise_inverse, self.log_determinant = block_inverse(bridge, noise, block)
        self._weighted, self._factor = self._noise_inverse @ basis, None
        self.width = 10 + 2 * bridge.nnz // len(noise)
        if self._stateful:
            parts = [field.precision / sill for sill, field in self._stateful]
            prior = parts[0] if len(parts) == 1 else block_diag(parts, "csr")
            self._is_ordered = len(parts) == 1 and self._stateful[0][1].is_ordered
            matrix, memory = (
                prior + basis.T.tocsr() @ self._weighted,
                fields[0][1].sites.shared(Memory, Memory),
            )
            self._factor = SparseFactor(matrix, is_ordered=self._is_ordered, memory=memory)
            self.cells_per_batch = 0 if self._is_ordered else self._factor.cells
            self.log_determinant += self._factor.log_determinant - sum(
                f.log_determinant - f.precision.shape[0] * np.log(s) for s, f in self._stateful
            )

    def solve(self, columns: Floats) -> Floats:
        return self._solve(columns)[0]

    def inverse_diagonal(self) -> Floats:
        forms = self._factor.quadratic_forms(self._weighted) if self._factor else 0.0
        return self._noise_inverse.diagonal() - forms

    def inverse_entries(self, first: Indices, second: Indices) -> Floats:
        entries = np.ravel(self._noise_inverse[first, second])
        if self._factor is None:
            return entries
        left, right = self._weighted[first], self._weighted[second]
        factor = self._covering(self._factor, abs(left) + abs(right))
        return entries - factor.bilinear_forms(left, right)

    def conditioner(self, columns: Floats) -> Conditioner:
        solved, states = self._solve(columns)

        def condition(targets: Sites) -> Conditional:
            parts, basis, bridge = self._placed(targets)
            variance = np.sum([sill * placed.bridge_variances() for sill, placed in parts], 0)
            variance -= np.ravel((bridge @ self._noise_inverse).multiply(bridge).sum(axis=1))
            if self._factor is not None:
                rows = basis - bridge @ self._weighted
                variance += self._covering(self._factor, rows).quadratic_forms(rows)
            smoothed = basis @ states + bridge @ solved
            return Conditional(smoothed, variance, np.zeros(len(targets), bool))

        return condition

    def smoother(self, columns: Floats) -> Callable[[Sites], Floats]:
        solved, states = self._solve(columns)

        def smoothed(targets: Sites) -> Floats:
            _, basis, bridge = self._placed(targets)
            return basis @ states + bridge @ solved

        return smoothed

    def _placed(self, targets: Sites) -> tuple[list[tuple[float, Placed]], CsrMatrix, CsrMatrix]:
        """In each field; on all the states; and their bridges' covariances with the rows."""
        parts = [(sill, field.place(targets), field.at_sites) for sill, field in self._fields]
        basis = _side_by_side([placed.basis for _, placed, _ in parts])
        bridge = _total([sill * placed.bridge_covariance(own) for sill, placed, own in parts])
        return [part[:2] for part in parts], basis, bridge[:, self._rows]

    def _covering(self, factor: SparseFactor, rows: CsrMatrix) -> SparseFactor:
        """One Markov field's states are neighbours wherever a point has them; others' are not."""
        is_covered = self._is_ordered or rows.shape[0] <= _FEW_TARGETS
        return factor if is_covered else factor.covering(rows)

    def _solve(self, columns: Floats) -> tuple[Floats, Floats]:
        right = self._weighted.T @ columns
        states = self._factor.solve(right) if self._factor else right
        return self._noise_inverse @ columns - self._weighted @ states, states


def _side_by_side(parts: list[CsrMatrix]) -> CsrMatrix:
    wide = [part for part in parts if part.shape[1]] or parts[:1]
    return wide[0] if len(wide) == 1 else hstack(wide, "csr")


def _total(parts: list[CsrMatrix]) -> CsrMatrix:
    return sum(parts[1:], parts[0])
