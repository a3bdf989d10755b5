"""A sparse positive definite matrix, factored as L D L', with its selected inverse."""

from __future__ import annotations

from functools import cached_property
from hashlib import blake2b
from typing import Any

import numpy as np
from scipy.linalg import LinAlgError
from scipy.sparse.linalg import SuperLU, spilu, splu

from ..support.arrays import Floats, Indices, boundaries, chunks, expand
from ..support.cancellation import checkpoint
from ..support.sparse import CscMatrix, CsrMatrix, SparseMatrix, bmat, identity
from ..support.threads import threads_for
from .selected_inverse import MOST_KEPT, Elimination, SelectedInverse

_SYMMETRIC: dict[str, Any] = {
    "diag_pivot_thresh": 0.0,
    "relax": 1,
    "panel_size": 4,
    "options": {"SymmetricMode": True},
}
_TRACE = 1e-30  # far below rounding: it changes no number, but SuperLU drops an exact zero


def _symmetric_lu(matrix: CscMatrix, ordering: str) -> SuperLU:
    checkpoint()
    try:
        with threads_for(0):
            return splu(matrix, permc_spec=ordering, **_SYMMETRIC)
    except RuntimeError as error:
        raise LinAlgError(str(error)) from error


def good_order(matrix: SparseMatrix) -> Indices:
    """Of elimination. SuperLU gives it only with a factor, so this asks for a trivial one."""
    checkpoint()
    pattern = CscMatrix(matrix, copy=True)
    pattern.data[:] = _TRACE
    pattern = CscMatrix(pattern + identity(pattern.shape[0]))
    found = spilu(pattern, drop_tol=0.5, fill_factor=1, permc_spec="MMD_AT_PLUS_A", **_SYMMETRIC)
    return np.argsort(found.perm_c)


class Memory:
    """What rests only on a pattern of entries, which a fit meets many times over."""

    def __init__(self) -> None:
        self._orders: dict[bytes, Indices] = {}
        self._last: tuple[bytes, Elimination] | None = None

    def order(self, matrix: CscMatrix) -> Indices:
        matrix.sort_indices()
        if (key := _digest(matrix.indptr, matrix.indices)) not in self._orders:
            self._orders[key] = good_order(matrix)
        return self._orders[key]

    def elimination(self, lower: CscMatrix, rows: Indices, columns: Indices) -> Elimination:
        """Only the last is kept, and none that is large."""
        if lower.nnz > MOST_KEPT:
            return Elimination(lower, rows, columns)
        key, last = _digest(lower.indptr, lower.indices, rows, columns), self._last
        if last is None or last[0] != key:
            self._last = last = key, Elimination(lower, rows, columns, recurs=True)
        return last[1]


def _digest(*arrays: Indices) -> bytes:
    return blake2b(b"".join(array.tobytes() for array in arrays)).digest()


class SparseFactor:
    """Raises `LinAlgError` if the matrix is not positive definite.

    `is_ordered` says that its rows are already in a good order of elimination. One whose pattern
    will come again is given a `memory`. SuperLU frees a factor only in the thread that made it, so
    work `in_parallel` must keep none.
    """

    def __init__(
        self, matrix: SparseMatrix, *, is_ordered: bool = False, memory: Memory | None = None
    ) -> None:
        self._matrix = ordered = CscMatrix(matrix.T)  # symmetric, so free for a row-wise matrix
        self._given: Indices | slice = slice(None)
        self._memory = memory
        if memory is not None and not is_ordered:
            self._given, is_ordered = memory.order(ordered), True
            ordered = ordered[:, self._given][self._given]
        self._lu = _symmetric_lu(ordered, "NATURAL" if is_ordered else "MMD_AT_PLUS_A")
        self._pivots = self._lu.U.diagonal()
        if not (self._pivots > 0).all() or (self._lu.perm_r != self._lu.perm_c).any():
            raise LinAlgError("The matrix is not positive definite.")
        self.log_determinant = float(np.log(self._pivots).sum())
        self._position = np.empty(len(self._pivots), np.intp)
        self._position[self._given] = self._lu.perm_c

    @property
    def cells(self) -> int:
        """The number of entries in its two triangles."""
        return int(self._lu.nnz)

    @property
    def order(self) -> Indices:
        """The rows in the order that they were eliminated."""
        return np.argsort(self._position)

    def solve(self, right: Floats) -> Floats:
        result = np.empty(right.shape)
        for columns in chunks(right.shape[1], len(right), 1_000_000):
            with threads_for(0):  # SuperLU's calls are small
                result[self._given, columns] = self._lu.solve(right[self._given, columns])
        return result

    def draw(self, normal: Floats) -> Floats:
        """Turns columns of standard normal numbers into draws whose precision is the matrix."""
        return self.solve((self._lu.L @ (np.sqrt(self._pivots)[:, None] * normal))[self._position])

    def quadratic_forms(self, rows: CsrMatrix) -> Floats:
        return self.bilinear_forms(rows, rows)

    def bilinear_forms(self, left: CsrMatrix, right: CsrMatrix) -> Floats:
        """`a' M⁻¹ b` for each pair of rows. It is quick where their entries are all neighbours in
        the matrix; any other pair costs a solve.
        """
        forms = np.empty(left.shape[0])
        width = (1 + left.nnz // max(len(forms), 1)) ** 2
        for part in chunks(len(forms), width, 2_000_000):
            whole = part.stop - part.start == len(forms)
            forms[part] = self._on_pattern(*(m if whole else m[part] for m in (left, right)))
        unknown = np.flatnonzero(np.isnan(forms))
        for part in chunks(len(unknown), len(self._pivots)):
            one, other = (rows[unknown[part]].toarray().T for rows in (left, right))
            forms[unknown[part]] = np.einsum("ij,ij->j", one, self.solve(other))
        return forms

    def covering(self, rows: CsrMatrix) -> SparseFactor:
        """The same matrix, factored so that the entries of each of these rows are neighbours."""
        pattern = abs(rows).T @ abs(rows)
        pattern.data[:] = _TRACE * self._pivots.min()
        return SparseFactor(self._matrix + pattern)

    def _on_pattern(self, left: CsrMatrix, right: CsrMatrix) -> Floats:
        counts, others = (np.diff(rows.indptr).astype(np.intp) for rows in (left, right))
        row, pair = expand(counts * others)
        first, second = np.divmod(pair, others[row])
        first, second = left.indptr[row] + first, right.indptr[row] + second
        position = self._position
        entries = self._inverse.entries(
            position[left.indices][first], position[right.indices][second]
        )
        return np.bincount(row, left.data[first] * right.data[second] * entries, len(counts))

    @cached_property
    def _inverse(self) -> SelectedInverse:
        pattern, lower = self._matrix.tocoo(), self._lu.L
        planned = self._memory.elimination if self._memory else Elimination
        plan = planned(lower, self._position[pattern.row], self._position[pattern.col])
        return SelectedInverse(plan, lower.data, self._pivots)


def sandwich(matrix: CsrMatrix, rows: CsrMatrix) -> Floats:
    """`A M⁻¹ A'` for an ordered M and a few sparse rows A, at about the cost of one factorisation.

    With the rows as a border, `[[M, A'], [A, -I]]` leaves `-I - A M⁻¹ A'` once M is eliminated.
    """
    count = rows.shape[0]
    whole = bmat([[matrix, rows.T], [rows, -identity(count)]], "csc")
    factor = _symmetric_lu(whole, "NATURAL")
    last = factor.perm_c[-count:]
    upper = factor.U[:, last][last].toarray()
    if (factor.perm_r != factor.perm_c).any() or not (upper.diagonal() < 0).all():
        raise LinAlgError("The matrix is not positive definite.")
    root = upper / np.sqrt(-upper.diagonal())[:, None]
    return root.T @ root - np.eye(count)


def block_inverse(matrix: CsrMatrix, diagonal: Floats, block: Indices) -> tuple[CsrMatrix, float]:
    """The inverse and log-determinant of `matrix + diag(diagonal)`, whose entries all lie between
    rows with one `block` label. Blocks of one size are inverted together.
    """
    _, block, sizes = np.unique(block, return_inverse=True, return_counts=True)
    order = np.lexsort((block, sizes[block]))
    width = sizes[block][order]
    starts, position = boundaries(width), np.argsort(order)
    first = np.repeat(boundaries(np.sort(sizes))[:-1], np.sort(sizes))  # of each row's block
    cells, entries = np.zeros(starts[-1]), matrix.tocoo()
    rows, columns = position[entries.row], position[entries.col]
    cells[starts[rows] + columns - first[rows]] = entries.data
    cells[starts[:-1] + np.arange(len(order)) - first] += diagonal[order]
    log_determinant = 0.0
    for size in np.unique(sizes):
        low, high = np.searchsorted(width, (size, size + 1))
        stack = cells[starts[low] : starts[high]].reshape(-1, size, size)
        log_determinant += 2 * np.log(np.linalg.cholesky(stack).diagonal(axis1=1, axis2=2)).sum()
        stack[:] = np.linalg.inv(stack)
    row, rank = expand(width)
    inverse = CsrMatrix((cells, (order[row], order[first[row] + rank])), matrix.shape)
    return inverse, float(log_determinant)
