"""A sparse positive definite matrix that is solved for very many columns at once.

In the order of Cuthill and McKee (1969), a map's neighbours lie near the diagonal. Cut into blocks
as wide as that band, the matrix is block tridiagonal, and a solve is a few large dense products.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..support.arrays import Floats, Indices
from ..support.sparse import CsrMatrix
from .dense_factor import DenseFactor
from .products import product

_NARROWEST = 50  # rows of a block: smaller products cost more in calls than they save


def blocks_of(pairs: Indices, size: int) -> list[Indices]:
    """The rows in blocks, so that each of these pairs lies in one block or in two that follow."""
    pattern = CsrMatrix((np.ones(len(pairs)), tuple(pairs.T)), (size, size))
    order = reverse_cuthill_mckee(CsrMatrix(pattern + pattern.T), symmetric_mode=True)
    width = np.ptp(np.argsort(order)[pairs], axis=1).max()
    return np.array_split(order.astype(np.intp), max(size // max(width, _NARROWEST), 1))


class BandedFactor:
    """Raises `LinAlgError` if the matrix is not positive definite. Its `blocks` are `blocks_of` its
    entries.
    """

    def __init__(self, matrix: Floats, blocks: list[Indices]) -> None:
        self._blocks = blocks
        self._inverses: list[Floats] = []  # of the Schur complements
        self._multipliers: list[Floats] = []  # from each block to the next
        complement = matrix[np.ix_(blocks[0], blocks[0])]
        for rows, following in zip(blocks, blocks[1:]):
            self._inverses.append(DenseFactor(complement).inverse())
            coupling = matrix[np.ix_(following, rows)]
            self._multipliers.append(coupling @ self._inverses[-1])
            complement = matrix[np.ix_(following, following)] - self._multipliers[-1] @ coupling.T
        self._inverses.append(DenseFactor(complement).inverse())

    def solve(self, right: Floats) -> Floats:
        reduced = [right[self._blocks[0]]]
        for rows, multiplier in zip(self._blocks[1:], self._multipliers):
            reduced.append(right[rows] - product(multiplier, reduced[-1]))
        result = np.empty(right.shape)
        result[self._blocks[-1]] = later = product(self._inverses[-1], reduced.pop())
        for index in reversed(range(len(reduced))):
            own = product(self._inverses[index], reduced.pop())
            result[self._blocks[index]] = later = own - product(self._multipliers[index].T, later)
        return result
