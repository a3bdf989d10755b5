"""Large matrix products by scipy's BLAS. Some of QGIS's builds of numpy have none of their own."""

from __future__ import annotations

import numpy as np
from scipy.linalg.blas import dgemm, get_blas_funcs

from ..support.arrays import Floats


def product(left: Floats, right: Floats) -> Floats:
    """`left @ right`, in row order. Neither matrix is copied if it is in row or in column order."""
    if not (left.size and right.size):
        return np.zeros((len(left), right.shape[1]))
    first, second = (own.T if own.flags.c_contiguous else own for own in (right, left))
    return get_blas_funcs("gemm", (left, right))(
        1.0,
        first,
        second,
        trans_a=not right.flags.c_contiguous,
        trans_b=not left.flags.c_contiguous,
    ).T


def add_product(total: Floats, left: Floats, right: Floats) -> Floats:
    """`total + left @ right`, in place."""
    if not (total.size and left.size):
        return total
    return dgemm(1.0, right.T, left.T, 1.0, total.T, overwrite_c=1).T
