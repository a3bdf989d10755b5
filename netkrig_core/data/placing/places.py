"""Which points are at one place, as repeated visits and twice-loaded rows are."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ...support.arrays import Indices, Mask, diagonal_of, distinct_rows, lengths, linked_groups
from ..sites import Sites

SAME_PLACE = 1e-4  # of the sites' extent
_OF_A_GAP = 0.1  # of the gap that the sites would have if they were strung across that extent
_COINCIDENT = 1e-3  # of the tolerance
_GPS_ERROR = 10.0  # m: as far as two visits to one place may be recorded apart
_FEWEST_KNOTS, _LEAST_SHARE = 5, 0.1  # for knots of points to be a habit, and not chance
_CLEAR = 0.25  # points joined at up to three times a reach, for each one joined within it
_MOST_PAIRS = 50  # for each point


class Places:
    """`label` numbers each site's place. A place is a tight knot of points, on one line or about
    one junction: points strung closely along a transect stay apart. A counting station's points
    on the two carriageways of a road are one place too. In a table a place is an id.
    """

    def __init__(self, sites: Sites) -> None:
        first, position = distinct_rows(*sites.space.T, sites.table_row)
        self._points, self._tree = sites.take(first), cKDTree(sites.space[first])
        extent = diagonal_of(sites.space)
        least = extent * min(SAME_PLACE, _OF_A_GAP / len(first))
        most = min(_GPS_ERROR, extent / 100)
        while most > least and self._tree.count_neighbors(self._tree, 3 * most) > _MOST_PAIRS * len(
            first
        ):
            most /= 2
        self._pairs = self._tree.query_pairs(max(3 * most, least), output_type="ndarray").T
        self._gaps = lengths(np.subtract(*self._tree.data[self._pairs]))
        self._tolerance = self._scatter_of_visits(least, most)
        self._label_of_point = distinct_rows(self._with_stations(self._knots(self._tolerance)))[1]
        self.label = self._label_of_point[position]
        self.count = int(self.label.max()) + 1

    def of(self, targets: Sites) -> Indices:
        """The place that each target is at, or -1."""
        reach, found = self._tolerance + 1e-12, np.full(len(targets), -1, np.intp)
        nearest = self._tree.query(targets.space, distance_upper_bound=reach)[1]
        rows = np.flatnonzero(nearest < self._tree.n)
        rows = rows[_are_joined(self._points.take(nearest[rows]), targets.take(rows), reach)]
        found[rows] = self._label_of_point[nearest[rows]]
        return found

    def _with_stations(self, knot: Indices) -> Indices:
        """From each point's knot, to a number that all the knots of a station share."""
        points = np.flatnonzero(self._points.station.astype(bool))
        if not len(points):
            return knot
        first, station = distinct_rows(self._points.station[points])
        return linked_groups(knot.max() + 1, knot[points], knot[points[first[station]]])[knot]

    def _scatter_of_visits(self, least: float, most: float) -> float:
        """Visits that each have their own coordinates show as many knots, with clear space about
        them. Points that are near by chance are as common a little farther out.
        """
        best, reach, count = (_CLEAR, least), most, self._tree.n
        while reach > least and np.count_nonzero(self._gaps <= reach) >= _LEAST_SHARE * count:
            sizes = np.bincount(np.unique(self._knots(reach), return_inverse=True)[1])
            joined, farther = count - len(sizes), len(sizes) - self._linked(3 * reach).max() - 1
            if joined >= _LEAST_SHARE * count and np.count_nonzero(sizes > 1) >= _FEWEST_KNOTS:
                best = min(best, (farther / joined, reach))
            reach /= 2
        return best[1]

    def _knots(self, reach: float) -> Indices:
        group, points = self._linked(reach), self._tree.data
        centre = points[np.unique(group, return_index=True)[1]]
        is_strung = np.bincount(group, lengths(points - centre[group]) > 2 * reach) > 0
        if not is_strung.any():
            return group
        return np.where(is_strung[group], len(points) + self._linked(_COINCIDENT * reach), group)

    def _linked(self, reach: float) -> Indices:
        pairs = self._pairs[:, self._gaps <= reach]
        is_joined = _are_joined(self._points.take(pairs[0]), self._points.take(pairs[1]), reach)
        return linked_groups(self._tree.n, *pairs[:, is_joined])


def _are_joined(one: Sites, other: Sites, reach: float) -> Mask:
    """Of pairs that are near in the plane: whether they are near along the lines too."""
    if len(one.table_row) and len(other.table_row):
        return one.table_row == other.table_row
    network = one.network
    if network is None or other.network is not network or not len(one):
        return np.ones(len(one), bool)
    to_ends = [np.array([s.offset, network.length[s.edge] - s.offset]) for s in (one, other)]
    meets = network.ends[one.edge].T[:, None] == network.ends[other.edge].T
    is_near = meets & (to_ends[0][:, None] + to_ends[1] <= 2 * reach)
    return (one.edge == other.edge) | is_near.any(axis=(0, 1))
