"""Rows at one spot, solved as their weighted mean. That is exact, and costs what the spots do."""

from __future__ import annotations

from typing import Callable

import numpy as np
from scipy.linalg import LinAlgError

from ..data.sites import Sites
from ..support.arrays import Floats, Indices, totals_by
from .solver import Conditioner, DirectSolver


class PooledSolver(DirectSolver):
    """`Σ = Z K Z' + N`. With `D = Z'N⁻¹Z`, the means have the covariance `K + D⁻¹`, and what is
    left of each row is noise alone. `make` gives the means' solver from their noise.
    """

    def __init__(
        self, make: Callable[[Floats], DirectSolver], noise: Floats, pool: Indices
    ) -> None:
        if not noise.min() > 0:
            raise LinAlgError("Rows at one spot need noise to tell them apart.")
        self._noise, self._pool = noise, pool
        self._mean_noise = 1 / np.bincount(pool, 1 / noise)
        self._share = self._mean_noise[pool] / noise
        self._inner = make(self._mean_noise)
        within = np.log(noise).sum() - np.log(self._mean_noise).sum()
        self.log_determinant, self.width = self._inner.log_determinant + within, self._inner.width
        self.cells_per_batch = self._inner.cells_per_batch

    def solve(self, columns: Floats) -> Floats:
        means = self._means(columns)
        within = (columns - means[self._pool]) / self._noise[:, None]
        return within + self._share[:, None] * self._inner.solve(means)[self._pool]

    def inverse_diagonal(self) -> Floats:
        between = self._inner.inverse_diagonal()[self._pool]
        return (1 - self._share) / self._noise + self._share**2 * between

    def inverse_entries(self, first: Indices, second: Indices) -> Floats:
        one, other = self._pool[first], self._pool[second]
        between, is_apart = self._inner.inverse_diagonal()[one], one != other
        if is_apart.any():
            between[is_apart] = self._inner.inverse_entries(one[is_apart], other[is_apart])
        within = ~is_apart / self._noise[second]
        return self._share[first] * (self._share[second] * between - within)

    def spot_inverse(self) -> Floats | None:
        return self._inner.spot_inverse()

    def leave_out(self, label: Indices, columns: Floats, solved: Floats) -> tuple[Floats, Floats]:
        gathered = totals_by(self._pool, solved, len(self._mean_noise))
        first = np.unique(self._pool, return_index=True)[1]
        errors, variance = self._inner.leave_out(label[first], self._means(columns), gathered)
        errors = (errors - self._mean_noise[:, None] * gathered)[self._pool]
        variance = (variance - self._mean_noise)[self._pool]
        return errors + self._noise[:, None] * solved, variance + self._noise

    def conditioner(self, columns: Floats) -> Conditioner:
        return self._inner.conditioner(self._means(columns))

    def smoother(self, columns: Floats) -> Callable[[Sites], Floats]:
        return self._inner.smoother(self._means(columns))

    def _means(self, columns: Floats) -> Floats:
        return totals_by(self._pool, self._share[:, None] * columns, len(self._mean_noise))
