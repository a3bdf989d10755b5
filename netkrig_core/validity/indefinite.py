"""Kriging's algebra for a matrix that may not be a covariance, so that its failures show."""

from __future__ import annotations

import numpy as np
from scipy.linalg import LinAlgError
from scipy.linalg.lapack import dgecon, dgetrf, dgetri, dgetri_lwork, dlange

from ..support.arrays import Floats

_WORST_CONDITION = 1e14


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
