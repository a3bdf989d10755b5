"""A dense positive definite matrix, factored as L L'."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dlauum, dpocon, dpotrf, dpotri, dpotrs, dtrtri, dtrtrs

from ..support.arrays import Floats
from ..support.cancellation import checkpoint
from .triangle import mirrored


class DenseFactor:
    """Raises `LinAlgError` if the matrix is not positive definite. Nothing is ever jittered."""

    def __init__(
        self, matrix: Floats, *, overwrite: bool = False, worst_condition: float | None = None
    ) -> None:
        checkpoint()
        norm = np.abs(matrix).sum(axis=0).max() if worst_condition else 0.0
        # The transpose is the same matrix, already in LAPACK's column order.
        self.lower, failed = dpotrf(matrix.T, lower=1, overwrite_a=overwrite)
        self.log_determinant = np.nan if failed else 2 * float(np.log(self.lower.diagonal()).sum())
        if not np.isfinite(self.log_determinant):
            raise LinAlgError("The matrix is not positive definite.")
        if worst_condition and dpocon(self.lower, norm, uplo="L")[0] * worst_condition < 1:
            raise LinAlgError("The matrix is too near to singular.")

    def solve(self, right: Floats) -> Floats:
        return dpotrs(self.lower, right, lower=1)[0]

    def whiten(self, right: Floats) -> Floats:
        """`L⁻¹ right`"""
        return dtrtrs(self.lower, right, lower=1)[0]

    def quadratic_forms(self, rows: Floats, *, overwrite: bool = False) -> Floats:
        """`a' M⁻¹ a` for each row `a`."""
        if len(rows) > 200:  # a triangular product runs faster than a triangular solve
            white = dtrmm(1.0, self.inverse_lower, rows.T, lower=1, overwrite_b=overwrite)
        else:
            white = self.whiten(rows.T)
        return np.einsum("ij,ij->j", white, white)

    def inverse(self) -> Floats:
        return mirrored(self.inverse_triangle())

    def inverse_triangle(self) -> Floats:
        """The lower one, in a new array."""
        if "inverse_lower" in vars(self):
            return dlauum(self.inverse_lower, lower=1)[0]
        return dpotri(self.lower, lower=1)[0]

    def last_inverse_rows(self, count: int) -> Floats:
        """Of `L⁻¹`."""
        size = len(self.lower)
        return dtrtrs(self.lower, np.eye(size, count, count - size), lower=1, trans=1)[0].T

    def inverse_diagonal(self) -> Floats:
        return np.einsum("ij,ij->j", self.inverse_lower, self.inverse_lower)

    @cached_property
    def inverse_lower(self) -> Floats:
        return dtrtri(self.lower, lower=1)[0]


def semidefinite_root(matrix: Floats) -> Floats:
    """R with `R R' = matrix`, which may be singular: rows can be alike, and a kernel very smooth.
    Eigenvalues that are zero but for rounding are taken as zero.
    """
    lower, failed = dpotrf(matrix.T, lower=1)
    if not failed:
        return lower
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -1e-6 * values[-1]:
        raise LinAlgError("The matrix is not positive semi-definite.")
    return vectors * np.sqrt(np.maximum(values, 0.0))
