"""Putting a point on the line that has its name, number or class, and not just the nearest."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from ..support.arrays import AnyArray, Floats, Indices, Mask, boundaries, diagonal_of, expand
from ..support.errors import NetKrigError
from ..support.notes import figure
from .network import Network
from .segments import SegmentIndex

FARTHEST_MATCH = 200.0  # m beyond the nearest line: any farther, and it is another stretch
_NEVER_LOST = 10_000.0  # m


def nearest_match(
    network: Network, points: Floats, names: AnyArray, of_lines: AnyArray
) -> tuple[tuple[Indices, Floats, Floats], Mask]:
    """As `SegmentIndex.nearest`, and which points found a line of their own name."""
    index, is_matched = network.segment_index, np.zeros(len(points), bool)
    found = index.nearest(points)
    limit, edge = found[2] + FARTHEST_MATCH, network.edges.segments()[0]
    counts, edges_of = np.bincount(edge), _rows_by_name(of_lines[network.edges.feature])
    starts = boundaries(counts)
    for name, rows in _rows_by_name(names).items():
        if name not in edges_of:
            continue
        which, rank = expand(counts[edges_of[name]])
        own = starts[edges_of[name]][which] + rank
        segment, fraction, snap = SegmentIndex(index.start[own], index.end[own]).nearest(
            points[rows]
        )
        is_better = snap <= np.where(is_matched[rows], found[2][rows], limit[rows])
        for column, new in zip(found, (own[segment], fraction, snap)):
            column[rows[is_better]] = new[is_better]
        is_matched[rows[is_better]] = True
    return found, is_matched


def _rows_by_name(keys: AnyArray) -> dict[str, Indices]:
    rows = defaultdict(list)
    for row, key in enumerate(keys):
        for name in set(key.split(";")) - {""}:
            rows[name].append(row)
    return {name: np.array(own, np.intp) for name, own in rows.items()}


def farthest_snap(network: Network) -> float:
    """A point that is farther from the lines than they are wide is not on them, but misplaced."""
    return max(diagonal_of(network.plane), _NEVER_LOST)


def coordinates_of(points: Any) -> Floats:
    """The x and y of shapely points or of rows of numbers, which must all be finite."""
    if hasattr(points, "columns"):  # a DataFrame of x and y
        points = points.to_numpy()
    if not isinstance(points, np.ndarray) or points.dtype == object:
        points = [_xy_of(point, row) for row, point in enumerate(points)]
    problem = "Points need a finite x and y each, and there must be at least one."
    try:
        xy = np.array(points, float)
    except (TypeError, ValueError) as error:
        raise NetKrigError(problem) from error
    if xy.ndim != 2 or xy.shape[1] < 2 or not len(xy) or not (abs(xy[:, :2]) < 1e100).all():
        raise NetKrigError(problem)
    return xy[:, :2]


def _xy_of(point: Any, row: int) -> Any:
    if point is None or getattr(point, "is_empty", False):
        raise NetKrigError(f"Row {row} of the points, from 0, has no geometry. Drop such rows.")
    kind = getattr(point, "geom_type", "Point")
    if kind == "MultiPoint" and len(point.geoms) == 1:
        point = point.geoms[0]
    elif kind != "Point":
        raise NetKrigError(
            f"Points are needed, but row {row}, from 0, is a {kind}. Give a point for each, such "
            "as its centroid; or to predict along lines, use `cut_pieces`."
        )
    return (point.x, point.y) if hasattr(point, "x") else point


def require_overlap(points: Floats, others: Floats, name: str, slack: float) -> None:
    """Some point must lie within `slack` diagonals, or a kilometre, of the others' extent."""
    outside = np.maximum(others.min(axis=0) - points, points - others.max(axis=0))
    nearest = np.linalg.norm(np.maximum(outside, 0), axis=1).min()
    if nearest > max(slack * diagonal_of(others), 1000.0):
        raise NetKrigError(
            f"The points and {name} do not overlap: they are at least {figure(nearest / 1000)} "
            "km apart. Most likely one layer's CRS is set wrongly, or x and y are swapped."
        )
