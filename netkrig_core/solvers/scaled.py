"""`Σ = A Σ₀ A` for a diagonal A of amplitudes, from any solver of Σ₀."""

from __future__ import annotations

from dataclasses import replace
from typing import Callable

import numpy as np

from ..covariance.noise import Amplitude
from ..data.sites import Sites
from ..support.arrays import Floats, Indices
from .solver import Conditional, Conditioner, Solver


class ScaledSolver(Solver):
    """`sites` are those of the rows."""

    def __init__(self, inner: Solver, amplitude: Amplitude, sites: Sites) -> None:
        self._inner, self._amplitude, self._own = inner, amplitude, amplitude.at(sites)[:, None]
        self.log_determinant = inner.log_determinant + 2 * float(np.log(self._own).sum())
        self.width, self.cells_per_batch = inner.width, inner.cells_per_batch

    def solve(self, columns: Floats) -> Floats:
        return self._inner.solve(columns / self._own) / self._own

    def inverse_diagonal(self) -> Floats:
        return self._inner.inverse_diagonal() / self._own[:, 0] ** 2

    def leave_out(self, label: Indices, columns: Floats, solved: Floats) -> tuple[Floats, Floats]:
        errors, variance = self._inner.leave_out(label, columns / self._own, solved * self._own)
        return errors * self._own, variance * self._own[:, 0] ** 2

    def conditioner(self, columns: Floats) -> Conditioner:
        inner = self._inner.conditioner(columns / self._own)

        def condition(targets: Sites) -> Conditional:
            given, factor = inner(targets), self._amplitude.at(targets)
            smoothed, variance = given.smoothed * factor[:, None], given.variance * factor**2
            return replace(given, smoothed=smoothed, variance=variance)

        return condition

    def smoother(self, columns: Floats) -> Callable[[Sites], Floats]:
        inner = self._inner.smoother(columns / self._own)
        return lambda targets: inner(targets) * self._amplitude.at(targets)[:, None]
