"""Working with `Σ = sum of sill · field + noise`: the interface, and the covariance form."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Callable, Union

import numpy as np

from ..covariance.component import AtTargets, Field
from ..linalg.dense_factor import DenseFactor
from ..network.sites import Sites
from ..support.arrays import Floats, Indices, Mask

Scaled = tuple[float, Field]
Rows = Union[Indices, slice]  # the fields' sites that were observed
ALL = slice(None)


@dataclass(frozen=True)
class Conditional:
    """With `c` a target's covariance with the sites: `c'Σ⁻¹B`, and its variance less `c'Σ⁻¹c`."""

    smoothed: Floats
    variance: Floats
    off_knots: Mask


Conditioner = Callable[[Sites], Conditional]


class Solver(ABC):
    """Making one raises `LinAlgError` if Σ is singular."""

    log_determinant: float
    width: int  # the cells that one target takes

    @abstractmethod
    def solve(self, columns: Floats) -> Floats:
        """`Σ⁻¹ B`, for B of shape (n, q)."""

    @abstractmethod
    def inverse_diagonal(self) -> Floats: ...

    @abstractmethod
    def conditioner(self, columns: Floats) -> Conditioner: ...


class CovarianceSolver(Solver):
    """Forms Σ and factors it: any fields, in time n³."""

    def __init__(self, fields: Sequence[Scaled], noise: Floats, rows: Rows = ALL) -> None:
        self._fields, self._rows, self.width = fields, rows, len(fields[0][1].sites)
        matrix = self._part(*fields[0])
        for sill, field in fields[1:]:
            matrix += self._part(sill, field)
        matrix.flat[:: len(matrix) + 1] += noise
        is_bare = noise.min() <= 1e-11 * matrix.diagonal().max()
        self._factor = DenseFactor(matrix, overwrite=True, worst_condition=is_bare * 1e13)
        self.log_determinant = self._factor.log_determinant

    def solve(self, columns: Floats) -> Floats:
        return self._factor.solve(columns)

    def inverse_diagonal(self) -> Floats:
        return self._factor.inverse_diagonal()

    def conditioner(self, columns: Floats) -> Conditioner:
        weights = self.solve(columns)

        def condition(targets: Sites) -> Conditional:
            parts = [field.covariance_with(targets) for _, field in self._fields]
            cross, prior = parts[0].link, np.zeros(len(targets))
            for (sill, _), part in zip(self._fields, parts):
                np.multiply(part.link, sill, out=part.link)
                prior += sill * part.variance
                if part is not parts[0]:
                    cross += part.link
            cross = cross[:, self._rows]
            smoothed = cross @ weights
            variance = prior - self._factor.quadratic_forms(cross, overwrite=True)
            return Conditional(smoothed, variance, off_knots(parts, len(targets)))

        return condition

    def _part(self, sill: float, field: Field) -> Floats:
        matrix = field.covariance()[self._rows][:, self._rows]
        matrix *= sill
        return matrix


def off_knots(parts: Sequence[AtTargets], count: int) -> Mask:
    marks = [part.off_knots for part in parts if part.off_knots is not None]
    return np.logical_or.reduce([np.zeros(count, bool), *marks])
