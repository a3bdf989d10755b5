"""A sparse matrix's inverse, on the pattern of its factor."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.sparse import csc_matrix

from ..support.arrays import (
    Floats,
    Indices,
    boundaries,
    chunks,
    expand,
    follow,
    pair_keys,
    positions,
)
from ..support.cancellation import checkpoint

_WIDE = 24  # a supernode with this many rows below it is worth its own BLAS calls
_Front = tuple[Indices, Floats]  # a supernode's rows, and the inverse among them


class SelectedInverse:
    """The inverse on the factor's pattern, by Takahashi's recursion.

    With S the rows below column j of L: Z[S, j] = -Z[S, S] L[S, j], and
    Z[j, j] = 1 / D[j] - L[S, j]' Z[S, j]. Runs of columns with nested rows (supernodes) go
    through BLAS where they are wide. The rest are done together, one depth of the elimination
    tree at a time.
    """

    def __init__(self, lower: csc_matrix, pivots: Floats, rows: Indices, columns: Indices) -> None:
        self._size = size = len(pivots)
        lower = lower.tocoo()
        stored = self._key(lower.row, lower.col)
        self._keys = self._closed_pattern(np.concatenate([stored, self._key(rows, columns)]))
        self._factor = np.zeros(len(self._keys))
        self._factor[np.searchsorted(self._keys, stored)] = lower.data
        self._pivots = pivots
        self._row = self._keys % size
        self._starts = np.searchsorted(self._keys, positions(size + 1) * size)
        self._below = np.diff(self._starts) - 1
        self._values = np.zeros(len(self._keys))
        self._sweep()

    def entries(self, first: Indices, second: Indices) -> Floats:
        """NaN outside the pattern."""
        wanted = self._key(first, second)
        found = np.searchsorted(self._keys, wanted)
        return np.where(self._keys[found] == wanted, self._values[found], np.nan)

    def _key(self, first: Indices, second: Indices) -> Indices:
        return pair_keys(np.minimum(first, second), np.maximum(first, second), self._size)

    def _closed_pattern(self, keys: Indices) -> Indices:
        """Puts back entries that SuperLU dropped as zero: a parent holds its children's rows."""
        keys = np.unique(keys)
        while True:
            column, row = np.divmod(keys, self._size)
            starts = np.searchsorted(column, np.arange(self._size))
            later = np.flatnonzero(np.arange(len(keys)) > starts[column] + 1)
            needed = row[starts[column[later]] + 1] * self._size + row[later]
            absent = needed[keys[np.searchsorted(keys, needed)] != needed]
            if not len(absent):
                return keys
            keys = np.union1d(keys, absent)

    def _sweep(self) -> None:
        column = np.arange(self._size)
        has_parent = self._below > 0
        parent = np.where(has_parent, self._row[self._starts[:-1] + has_parent], column)
        nests = (parent[:-1] == column[1:]) & (self._below[:-1] == self._below[1:] + 1)
        run = boundaries(~nests)
        is_wide = self._below[np.searchsorted(run, run)] >= _WIDE
        group = boundaries(~(nests & is_wide[1:]))
        first = np.searchsorted(group, np.arange(group[-1] + 1))
        last = np.append(first[1:], self._size) - 1
        above = group[parent[last]]
        depth = follow(above, (above != np.arange(len(above))).astype(np.intp))[1]
        order = np.argsort(depth, kind="stable")
        fronts: dict[int, _Front] = {}
        for level in np.split(order, boundaries(np.bincount(depth))[1:-1]):
            wide = is_wide[first[level]]
            fronts = {
                node: self._supernode(first[node], last[node], fronts.get(above[node]))
                for node in level[wide].tolist()
            }
            narrow = first[level[~wide]]
            for rows in chunks(len(narrow), _WIDE**2 // 4):
                self._columns(narrow[rows])

    def _columns(self, columns: Indices) -> None:
        counts = self._below[columns]
        owner, rank = expand(counts)
        entry = self._starts[columns[owner]] + 1 + rank
        row, factor = self._row[entry], self._factor[entry]
        one, step = expand(counts[owner] - 1 - rank)
        other = one + 1 + step
        between = self._values[np.searchsorted(self._keys, row[one] * self._size + row[other])]
        products = self._values[self._starts[row]] * factor
        products += np.bincount(one, between * factor[other], len(entry))
        products += np.bincount(other, between * factor[one], len(entry))
        self._values[entry] = -products
        explained = np.bincount(owner, factor * products, len(columns))
        self._values[self._starts[columns]] = 1 / self._pivots[columns] + explained

    def _supernode(self, first: int, last: int, parent: _Front | None) -> _Front:
        """Its rows below are among its parent's, which spares a search for each pair of them."""
        checkpoint()
        width = last - first + 1
        stored = slice(self._starts[first], self._starts[last + 1])
        rows = self._row[stored.start : self._starts[first + 1]]
        below, trapezoid = rows[width:], ~np.tri(width, len(rows), -1, dtype=bool)
        transposed = np.zeros(trapezoid.shape)
        transposed[trapezoid] = self._factor[stored]
        inverse = dtrtri(transposed[:, :width], lower=0, unitdiag=1)[0]
        multipliers = inverse @ transposed[:, width:]
        if parent is None:
            known = self.entries(below[:, None], below)
        else:
            among = np.searchsorted(parent[0], below)
            known = parent[1].take(among, 0).take(among, 1)
        side, front = -multipliers @ known, np.empty((len(rows), len(rows)))
        corner = (inverse / self._pivots[first : last + 1]) @ inverse.T - side @ multipliers.T
        front[:width, :width], front[width:, width:] = corner, known
        front[:width, width:], front[width:, :width] = side, side.T
        self._values[stored] = front[:width][trapezoid]
        return rows, front
