"""A sparse matrix's inverse on the pattern of its factor, by Takahashi's recursion."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtrtri

from ..support.arrays import (
    Floats,
    Indices,
    boundaries,
    chunks,
    expand,
    follow,
    members_of,
    pair_keys,
    positions,
)
from ..support.cancellation import checkpoint
from ..support.sparse import CscMatrix

_WIDE = 24  # a supernode with this many rows below it is worth its own BLAS calls
MOST_KEPT = 2_000_000  # entries of a factor whose pattern is remembered
_MOST_PAIRS = 5_000_000
_Front = tuple[Indices, Floats]  # a supernode's rows, and the inverse among them


@dataclass(frozen=True, eq=False)
class Narrow:
    """Columns that do not rest on each other. Each `entry` below the diagonal has an `owner` among
    them. Each pair of one column's entries, `one` and `other`, has its rows' entry `between`.
    """

    columns: Indices
    entry: Indices
    owner: Indices
    one: Indices
    other: Indices
    between: Indices


class Elimination:
    """`keys` are the entries in column order, with those at `rows` and `columns`;
    the factor's own are at `stored`.

    Runs of columns with nested rows (supernodes) go from `first` to `last`, and each has one
    `above` it in the elimination tree. One that `recurs` keeps its levels, if they are small.
    """

    def __init__(
        self, lower: CscMatrix, rows: Indices, columns: Indices, *, recurs: bool = False
    ) -> None:
        self.size = size = lower.shape[0]
        stored = self.key(lower.indices, np.repeat(positions(size), np.diff(lower.indptr)))
        order = np.argsort(stored, kind="stable")
        self.keys = self._closed(stored[order], self.key(rows, columns))
        self.stored = np.empty(len(order), np.intp)
        is_whole = len(self.keys) == len(order)
        self.stored[order] = (
            positions(len(order)) if is_whole else np.searchsorted(self.keys, stored[order])
        )
        self.row = self.keys % size
        self.starts = np.searchsorted(self.keys, positions(size + 1) * size)
        self._below = below = np.diff(self.starts) - 1
        column = np.arange(size)
        parent = np.where(below > 0, self.row[self.starts[:-1] + (below > 0)], column)
        nests = (parent[:-1] == column[1:]) & (below[:-1] == below[1:] + 1)
        run = boundaries(~nests)
        self._is_wide = below[np.searchsorted(run, run)] >= _WIDE
        group = boundaries(~(nests & self._is_wide[1:]))
        self.first = np.searchsorted(group, np.arange(group[-1] + 1))
        self.last = np.append(self.first[1:], size) - 1
        self.above = group[parent[self.last]]
        self._kept: list[tuple[list[int], list[Narrow]]] = []
        narrow = below[~self._is_wide]
        if recurs and narrow @ narrow / 2 <= _MOST_PAIRS:
            self._kept = [(wide, list(rest)) for wide, rest in self._levels()]

    def levels(self) -> Iterable[tuple[list[int], Iterable[Narrow]]]:
        """From the roots down: the wide supernodes at each depth, and the other columns."""
        return self._kept or self._levels()

    def key(self, first: Indices, second: Indices) -> Indices:
        return pair_keys(np.minimum(first, second), np.maximum(first, second), self.size)

    def _closed(self, keys: Indices, needed: Indices) -> Indices:
        """Puts back entries that SuperLU dropped as zero: a parent holds its children's rows."""
        absent = needed[keys[np.searchsorted(keys, needed)] != needed]
        while True:
            keys = np.union1d(keys, absent) if len(absent) else keys
            column, row = np.divmod(keys, self.size)
            starts = np.searchsorted(column, np.arange(self.size))
            later = np.flatnonzero(np.arange(len(keys)) > starts[column] + 1)
            needed = row[starts[column[later]] + 1] * self.size + row[later]
            absent = needed[keys[np.searchsorted(keys, needed)] != needed]
            if not len(absent):
                return keys

    def _levels(self) -> Iterator[tuple[list[int], Iterator[Narrow]]]:
        above = self.above
        depth = follow(above, (above != np.arange(len(above))).astype(np.intp))[1]
        for level in members_of(depth):
            is_wide = self._is_wide[self.first[level]]
            yield level[is_wide].tolist(), self._narrow(self.first[level[~is_wide]])

    def _narrow(self, all_columns: Indices) -> Iterator[Narrow]:
        for part in chunks(len(all_columns), _WIDE**2 // 4):
            columns = all_columns[part]
            counts = self._below[columns]
            owner, rank = expand(counts)
            entry = self.starts[columns[owner]] + 1 + rank
            one, step = expand(counts[owner] - 1 - rank)
            row, other = self.row[entry], one + 1 + step
            between = np.searchsorted(self.keys, row[one] * self.size + row[other])
            yield Narrow(columns, entry, owner, one, other, between)


class SelectedInverse:
    """The inverse on the factor's pattern, by Takahashi's recursion.

    With S the rows below column j of L: Z[S, j] = -Z[S, S] L[S, j], and
    Z[j, j] = 1 / D[j] - L[S, j]' Z[S, j]. Runs of columns with nested rows (supernodes) go
    through BLAS where they are wide. The rest are done together, one depth of the elimination
    tree at a time.
    """

    def __init__(self, plan: Elimination, entries: Floats, pivots: Floats) -> None:
        self._plan = plan
        self._pivots, (self._factor, self._values) = pivots, np.zeros((2, len(plan.keys)))
        self._factor[plan.stored] = entries
        fronts: dict[int, _Front] = {}
        for wide, narrow in plan.levels():
            fronts = {
                node: self._supernode(
                    plan.first[node], plan.last[node], fronts.get(plan.above[node])
                )
                for node in wide
            }
            for some in narrow:
                self._columns(some)

    def entries(self, first: Indices, second: Indices) -> Floats:
        """NaN outside the pattern."""
        keys, wanted = self._plan.keys, self._plan.key(first, second)
        found = np.searchsorted(keys, wanted)
        return np.where(keys[found] == wanted, self._values[found], np.nan)

    def _columns(self, some: Narrow) -> None:
        checkpoint()
        starts, entry, columns = self._plan.starts, some.entry, some.columns
        factor, between = self._factor[entry], self._values[some.between]
        products = self._values[starts[self._plan.row[entry]]] * factor
        products += np.bincount(some.one, between * factor[some.other], len(entry))
        products += np.bincount(some.other, between * factor[some.one], len(entry))
        self._values[entry] = -products
        explained = np.bincount(some.owner, factor * products, len(columns))
        self._values[starts[columns]] = 1 / self._pivots[columns] + explained

    def _supernode(self, first: int, last: int, parent: _Front | None) -> _Front:
        """Its rows below are among its parent's, which spares a search for each pair of them."""
        checkpoint()
        width, starts = last - first + 1, self._plan.starts
        stored = slice(starts[first], starts[last + 1])
        rows = self._plan.row[stored.start : starts[first + 1]]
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
