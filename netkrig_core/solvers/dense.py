"""The covariance form: any fields, exactly, in time n³."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable

import numpy as np

from ..covariance.algebra import Scaled
from ..covariance.field import AtTargets
from ..data.sites import Sites
from ..linalg.dense_factor import DenseFactor
from ..linalg.products import product
from ..linalg.triangle import lower_of, mirrored, packed, unpacked, weighted_sum
from ..support.arrays import Floats, Indices
from ..support.threads import WORTH_THREADS, in_parallel
from .solver import ALL, Conditional, Conditioner, DirectSolver, Rows, off_knots


class DenseSolver(DirectSolver):
    """Cholesky's factorisation of the whole covariance matrix."""

    def __init__(self, fields: Sequence[Scaled], noise: Floats, rows: Rows = ALL) -> None:
        self._fields, self._rows, self.width = fields, rows, len(fields[0][1].sites)
        self._is_primed = False
        cells = weighted_sum((sill, field.triangle()) for sill, field in fields)
        lower = lower_of(cells if rows is ALL else packed(unpacked(cells)[rows][:, rows]))
        diagonal = lower.diagonal() + noise
        is_bare = noise.min() <= 1e-11 * lower.diagonal().max()
        # Site approximations that say next to nothing make Σ badly scaled, which does no harm.
        is_bare &= noise.max() <= diagonal.min()
        np.fill_diagonal(lower, diagonal)
        matrix = mirrored(lower) if is_bare else lower.T
        self._factor = DenseFactor(matrix, overwrite=True, worst_condition=is_bare * 1e13)
        self.log_determinant = self._factor.log_determinant

    def solve(self, columns: Floats) -> Floats:
        return self._factor.solve(columns)

    def inverse_diagonal(self) -> Floats:
        return self._factor.inverse_diagonal()

    def inverse_entries(self, first: Indices, second: Indices) -> Floats:
        return self._factor.inverse_triangle()[np.maximum(first, second), np.minimum(first, second)]

    def spot_inverse(self) -> Floats | None:
        return self._factor.inverse_triangle() if self._rows is ALL else None

    def conditioner(self, columns: Floats) -> Conditioner:
        weights = self.solve(columns)

        def condition(targets: Sites) -> Conditional:
            cross, prior, parts = self._cross(targets)
            smoothed = product(cross, weights)
            variance = prior - self._factor.quadratic_forms(cross, overwrite=True)
            return Conditional(smoothed, variance, off_knots(parts, len(targets)))

        return condition

    def smoother(self, columns: Floats) -> Callable[[Sites], Floats]:
        weights = self.solve(columns)
        return lambda targets: product(self._cross(targets)[0], weights)

    def _cross(self, targets: Sites) -> tuple[Floats, Floats, list[AtTargets]]:
        """Their covariances with the rows, their variances, and the fields' own parts."""

        def parts_at(some: Sites, *, in_threads: bool) -> list[AtTargets]:
            fields = [field for _, field in self._fields]
            return in_parallel(lambda f: f.covariance_with(some), fields, if_worth_it=in_threads)

        is_large = len(targets) * self.width > WORTH_THREADS and len(self._fields) > 1
        if is_large and not self._is_primed:  # the factors that fields keep must be this thread's
            self._is_primed = bool(parts_at(targets.take(slice(1)), in_threads=False))
        parts = parts_at(targets, in_threads=is_large)
        sills = [sill for sill, _ in self._fields]
        cells = weighted_sum(zip(sills, (part.cross.ravel() for part in parts)), overwrite=True)
        prior = weighted_sum(zip(sills, (part.variance for part in parts)))
        return cells.reshape(len(targets), self.width)[:, self._rows], prior, parts
