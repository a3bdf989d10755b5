"""Which points are at one place, as repeated visits and twice-loaded rows are."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..support.arrays import AnyArray, Floats, Indices, diagonal_of, lengths, linked_groups
from .sites import Sites

SAME_PLACE = 1e-4  # of the sites' extent
_OF_A_GAP = 0.1  # of the gap that the sites would have if they were strung across that extent
_COINCIDENT = 1e-3  # of the tolerance


def distinct_rows(*columns: AnyArray) -> tuple[Indices, Indices]:
    """The first row of each distinct combination, in order, and every row's number among them."""
    codes = [np.unique(c, return_inverse=True)[1].ravel() for c in columns if len(c)]
    order = np.lexsort(codes)
    starts = np.ones(len(order), bool)
    starts[1:] = np.any([np.diff(code[order]) != 0 for code in codes], axis=0)
    first, number = order[starts], np.empty(len(order), np.intp)
    number[order] = np.argsort(np.argsort(first))[np.cumsum(starts) - 1]
    return np.sort(first), number


class Places:
    """`label` numbers each site's place. A place is a tight knot of points on one line: points
    strung closely along a transect stay apart. In a distance table a place is an id.
    """

    def __init__(self, sites: Sites) -> None:
        first, position = distinct_rows(*sites.space.T, sites.table_row)
        self._tolerance = diagonal_of(sites.space) * min(SAME_PLACE, _OF_A_GAP / len(first))
        self._apart = [name for name in ("edge", "table_row") if len(getattr(sites, name))]
        self._step = 10 * self._tolerance + 1.0
        points = self._points(sites.take(first))
        self._tree = cKDTree(points)
        group = self._linked(self._tolerance)
        centre = points[np.unique(group, return_index=True)[1]]
        is_strung = np.bincount(group, lengths(points - centre[group]) > 2 * self._tolerance) > 0
        if is_strung.any():
            tight = self._linked(_COINCIDENT * self._tolerance)
            group = np.where(is_strung[group], len(points) + tight, group)
        self._label_of_point = distinct_rows(group)[1]
        self.label = self._label_of_point[position]
        self.count = int(self.label.max()) + 1

    def of(self, targets: Sites) -> Indices:
        """The place that each target is at, or -1."""
        reach = self._tolerance + 1e-12
        if not all(len(getattr(targets, name)) for name in self._apart):  # located in the plane
            return np.full(len(targets), -1)
        nearest = self._tree.query(self._points(targets), distance_upper_bound=reach)[1]
        return np.append(self._label_of_point, -1)[nearest]

    def _linked(self, reach: float) -> Indices:
        return linked_groups(self._tree.n, *self._tree.query_pairs(reach, output_type="ndarray").T)

    def _points(self, sites: Sites) -> Floats:
        """One more axis holds different lines, or different ids, apart."""
        apart = [self._step * getattr(sites, name) for name in self._apart]
        return np.column_stack([sites.space, *apart])
