"""Matrices that may not be covariances: their smallest eigenvalue, and kriging's algebra on
them, so that their failures show.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, eigh
from scipy.linalg.lapack import dgecon, dgetrf, dgetri, dgetri_lwork, dlange, dpotrf

from ...support.arrays import Floats

_WORST_CONDITION = 1e14


@dataclass(frozen=True, eq=False)
class Lowest:
    """A matrix's smallest eigenvalue and its vector. `noise` is what rounding could give."""

    value: float
    vector: Floats
    noise: float

    @property
    def is_negative(self) -> bool:
        return self.value < -self.noise

    @property
    def is_singular(self) -> bool:
        return abs(self.value) <= self.noise


def rounding_noise(matrix: Floats) -> float:
    """How far rounding in the entries and the algorithm can move an eigenvalue."""
    return max(len(matrix), 50) * float(np.finfo(float).eps * dlange("1", matrix.T))


def lowest(matrix: Floats) -> Lowest:
    """Overwrites the matrix."""
    noise = rounding_noise(matrix)
    values, vectors = eigh(matrix.T, subset_by_index=(0, 0), overwrite_a=True, check_finite=False)
    vector = vectors[:, 0]
    return Lowest(float(values[0]), vector * np.sign(vector[np.abs(vector).argmax()]), noise)


def has_negative_eigenvalue(matrix: Floats) -> bool:
    """Several times quicker than finding it. Overwrites the matrix."""
    matrix[np.diag_indices_from(matrix)] += rounding_noise(matrix)
    return bool(dpotrf(matrix.T, lower=1, overwrite_a=1, clean=0)[1])


class KrigingEquations:
    """Overwrites the matrix. Raises `LinAlgError` if it is singular to working precision."""

    def __init__(self, matrix: Floats, design: Floats) -> None:
        norm = dlange("1", matrix.T)
        factor, pivots, singular = dgetrf(matrix.T, overwrite_a=1)
        if singular or dgecon(factor, norm)[0] * _WORST_CONDITION < 1:
            raise LinAlgError("The matrix is singular.")
        work = int(dgetri_lwork(len(matrix))[0])
        self._inverse = dgetri(factor, pivots, lwork=work, overwrite_lu=1)[0]
        self._solved_design = self._inverse @ design
        self._trend_covariance = np.linalg.inv(design.T @ self._solved_design)

    def leave_one_out_variances(self) -> Floats:
        """NaN for a point that is alone in its category."""
        plain = self._inverse.diagonal()
        diagonal = plain - self._trend_variance(self._solved_design)
        return 1 / np.where(np.abs(diagonal) > 1e-9 * np.abs(plain), diagonal, np.nan)

    def leave_one_out_errors(self, values: Floats) -> Floats:
        trend = self._solved_design @ (self._trend_covariance @ (self._solved_design.T @ values))
        return (self._inverse @ values - trend) * self.leave_one_out_variances()

    def variances_at(self, cross: Floats, prior: float) -> Floats:
        """Ordinary kriging variances (Ver Hoef 2018, Eq. 7), from (targets, sites) covariances."""
        explained = np.einsum("ij,ij->i", cross @ self._inverse, cross)
        return prior - explained + self._trend_variance(1 - cross @ self._solved_design)

    def _trend_variance(self, rows: Floats) -> Floats:
        return np.einsum("ij,ij->i", rows @ self._trend_covariance, rows)
