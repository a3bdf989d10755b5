"""Working with `Σ = sum of sill · field + noise`: what every solver offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Callable, Union

import numpy as np

from ..covariance.field import AtTargets
from ..data.sites import Sites
from ..linalg.sparse_factor import block_inverse
from ..support.arrays import Floats, Indices, Mask, equal_pairs
from ..support.sparse import CsrMatrix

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
    cells_per_batch: int = 0  # that its conditioner makes anew for each batch of targets

    @abstractmethod
    def solve(self, columns: Floats) -> Floats:
        """`Σ⁻¹ B`, for B of shape (n, q)."""

    @abstractmethod
    def inverse_diagonal(self) -> Floats: ...

    @abstractmethod
    def conditioner(self, columns: Floats) -> Conditioner: ...

    @abstractmethod
    def leave_out(self, label: Indices, columns: Floats, solved: Floats) -> tuple[Floats, Floats]:
        """From B and `Σ⁻¹B`: each row's errors in B when it is predicted without the rows that
        share its label, and their variance.
        """

    def smoother(self, columns: Floats) -> Callable[[Sites], Floats]:
        """`c'Σ⁻¹B` alone."""
        condition = self.conditioner(columns)
        return lambda targets: condition(targets).smoothed

    def spot_inverse(self) -> Floats | None:
        """The lower triangle of `Σ⁻¹` summed to the fields' sites, where that is cheap."""
        return None


class DirectSolver(Solver):
    """One that can give single entries of Σ⁻¹."""

    @abstractmethod
    def inverse_entries(self, first: Indices, second: Indices) -> Floats:
        """For pairs of rows at one place."""

    def leave_out(self, label: Indices, columns: Floats, solved: Floats) -> tuple[Floats, Floats]:
        first, second = equal_pairs(label, label)
        pairs = first[first < second], second[first < second]
        entries = self.inverse_entries(*pairs) if len(pairs[0]) else np.empty(0)
        upper = CsrMatrix((entries, pairs), (len(label), len(label)))
        covariance = block_inverse(upper + upper.T, self.inverse_diagonal(), label)[0]
        return covariance @ solved, covariance.diagonal()


def off_knots(parts: Sequence[AtTargets], count: int) -> Mask:
    """The targets that any of these low-rank parts marks as beyond its knots."""
    marks = [part.off_knots for part in parts if part.off_knots is not None]
    return np.logical_or.reduce([np.zeros(count, bool), *marks])
