"""A sparse matrix's inverse, on the pattern of its factor."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dtrtri

from ..support.arrays import Floats, Indices
from ..support.cancellation import checkpoint
from .elimination import Elimination, Narrow

_Front = tuple[Indices, Floats]  # a supernode's rows, and the inverse among them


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
