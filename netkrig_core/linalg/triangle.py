"""A symmetric matrix as the `cells` of its lower triangle, column by column, as LAPACK packs it.

Kernels, sums and inner products then cost half.
"""

from __future__ import annotations

from collections.abc import Iterable
from math import isqrt

import numpy as np
from scipy.linalg.blas import daxpy, dspmv
from scipy.linalg.lapack import dtpttr, dtrttp

from ..support.arrays import Floats, Indices, positions


def packed(matrix: Floats) -> Floats:
    """A matrix in column order needs only its lower triangle."""
    return dtrttp(matrix if matrix.flags.f_contiguous else matrix.T, uplo="L")[0]


def packed_pairs(pairs: Floats) -> Floats:
    """From the pairs as `pdist` lists them, with zeros on the diagonal."""
    size = _order(pairs) + 1
    return np.insert(pairs, diagonal_cells(size) - positions(size), 0.0)


def lower_of(cells: Floats) -> Floats:
    """In column order, with zeros above the diagonal."""
    return dtpttr(_order(cells), cells, uplo="L")[0]


def unpacked(cells: Floats) -> Floats:
    """The whole symmetric matrix."""
    return mirrored(lower_of(cells))


def mirrored(lower: Floats) -> Floats:
    """The symmetric matrix of a lower triangle, which has zeros above its diagonal."""
    matrix = np.add(lower, lower.T, order="C")
    np.fill_diagonal(matrix, lower.diagonal())
    return matrix


def diagonal_cells(size: int) -> Indices:
    """Where the diagonal lies among the cells."""
    return cell_of(positions(size), positions(size), size)


def cell_of(first: Indices, second: Indices, size: int) -> Indices:
    """Where the entries in these rows and columns lie among the cells."""
    column = np.minimum(first, second).astype(np.intp, copy=False)
    return column * (2 * size - column - 1) // 2 + np.maximum(first, second)


def packed_times(cells: Floats, vector: Floats) -> Floats:
    """The matrix times a vector."""
    return dspmv(len(vector), 1.0, cells, vector, lower=1)


def weighted_sum(parts: Iterable[tuple[float, Floats]], *, overwrite: bool = False) -> Floats:
    """Of vectors, with no temporary one, which costs more than the sum. It may take the first's
    place.
    """
    rest = iter(parts)
    weight, cells = next(rest)
    total = np.multiply(weight, cells, out=cells if overwrite else None)
    for weight, cells in rest:
        total = daxpy(cells, total, a=weight) if len(total) else total
    return total


def _order(cells: Floats) -> int:
    return isqrt(2 * len(cells))
