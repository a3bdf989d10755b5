"""The smallest eigenvalue of a symmetric matrix, and whether it is more than rounding."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.lapack import dlange, dpotrf

from ..support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Lowest:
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
