"""Two ways to work with `Σ = sum of sill · field + nugget · I`, behind one interface."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Callable

import numpy as np

from ..arrays import Floats, Mask, blocks
from ..covariance.component import AtTargets, Field, LatentField
from ..dense_factor import DenseFactor
from ..network.sites import Sites

Scaled = tuple[float, Field]


@dataclass(frozen=True)
class Conditional:
    """With `c` a target's covariance with the sites: `c'Σ⁻¹B`, and its variance less `c'Σ⁻¹c`."""

    smoothed: Floats
    variance: Floats
    off_knots: Mask


class Solver(ABC):
    log_determinant: float
    width: int  # the cells that one target takes

    @abstractmethod
    def solve(self, columns: Floats) -> Floats:
        """`Σ⁻¹ B`, for B of shape (n, q)."""

    @abstractmethod
    def inverse_diagonal(self) -> Floats: ...

    @abstractmethod
    def conditioner(self, columns: Floats) -> Callable[[Sites], Conditional]: ...


class CovarianceSolver(Solver):
    """Forms Σ and factors it: any fields, in time n³."""

    def __init__(self, fields: Sequence[Scaled], nugget: float, count: int) -> None:
        self._fields, self.width = fields, count
        matrix = np.diag(np.full(count, nugget))
        for sill, field in fields:
            part = field.covariance()
            part *= sill
            matrix += part
        is_bare = nugget <= 1e-10 * matrix.diagonal().max()
        self._factor = DenseFactor(matrix, overwrite=True, worst_condition=is_bare * 1e12)
        self.log_determinant = self._factor.log_determinant

    def solve(self, columns: Floats) -> Floats:
        return self._factor.solve(columns)

    def inverse_diagonal(self) -> Floats:
        return self._factor.inverse_diagonal()

    def conditioner(self, columns: Floats) -> Callable[[Sites], Conditional]:
        weights = self.solve(columns)

        def condition(targets: Sites) -> Conditional:
            parts = [field.covariance_with(targets) for _, field in self._fields]
            cross, prior = np.zeros((len(targets), self.width)), np.zeros(len(targets))
            for (sill, _), part in zip(self._fields, parts):
                cross += sill * part.link
                prior += sill * part.variance
            variance = prior - self._factor.quadratic_forms(cross)
            return Conditional(cross @ weights, variance, _off_knots(parts, len(targets)))

        return condition


class PrecisionSolver(Solver):
    """Works at the latent rank k, in time n k², by Woodbury's identity.

    With basis A, prior precision Q and `M = Q + A'A / nugget`:
    `Σ⁻¹ = (I - A M⁻¹ A' / nugget) / nugget`, and `|Σ| = |M| nugget^n / |Q|`.
    """

    def __init__(self, sill: float, field: LatentField, nugget: float) -> None:
        self._sill, self._field, self._nugget = sill, field, nugget
        self._basis: Any = field.basis
        count, self.width = self._basis.shape
        posterior = self._basis.T @ self._basis
        posterior *= 1 / nugget
        posterior += field.precision * (1 / sill)
        self._factor = DenseFactor(posterior, overwrite=True)
        prior = field.log_determinant - self.width * np.log(sill)
        self.log_determinant = self._factor.log_determinant - prior + count * np.log(nugget)

    def solve(self, columns: Floats) -> Floats:
        return (columns - self._basis @ self._latent_means(columns)) / self._nugget

    def inverse_diagonal(self) -> Floats:
        forms = [self._factor.quadratic_forms(self._basis[r]) for r in blocks(*self._basis.shape)]
        return (1 - np.concatenate(forms) / self._nugget) / self._nugget

    def conditioner(self, columns: Floats) -> Callable[[Sites], Conditional]:
        means = self._latent_means(columns)

        def condition(targets: Sites) -> Conditional:
            part = self._field.basis_at(targets)
            variance = self._factor.quadratic_forms(part.link) + self._sill * part.variance
            return Conditional(part.link @ means, variance, _off_knots([part], len(targets)))

        return condition

    def _latent_means(self, columns: Floats) -> Floats:
        return self._factor.solve(self._basis.T @ columns) / self._nugget


def _off_knots(parts: Sequence[AtTargets], count: int) -> Mask:
    marks = [part.off_knots for part in parts if part.off_knots is not None]
    return np.logical_or.reduce([np.zeros(count, bool), *marks])


def solver_for(fields: Sequence[Scaled], nugget: float, count: int) -> Solver:
    """Raises `LinAlgError` if Σ is singular."""
    if len(fields) == 1 and nugget > 0:
        sill, field = fields[0]
        if sill > 0 and isinstance(field, LatentField):
            return PrecisionSolver(sill, field, nugget)
    return CovarianceSolver(fields, nugget, count)
