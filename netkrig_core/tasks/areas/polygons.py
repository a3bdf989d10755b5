"""All use of shapely, in calls that work alike in versions 1.7 to 2."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Callable

import numpy as np
import shapely
from shapely import ops, validation, wkb
from shapely.geometry import LineString, box

from ...support.arrays import Floats, Indices
from ...support.progress import Progress

_ROOK_BORDER = 20  # tolerances: a corner, even a sharp one, keeps less than this near its neighbour


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Pairs of rows; `gapped` and `overlapping` mark those whose borders are untidy."""

    pairs: Indices
    gapped: Indices
    overlapping: Indices


class Polygons:
    """Valid shapes from two-dimensional WKB; `repaired` lists the rows that were not."""

    def __init__(
        self, blobs: Sequence[bytes], move: Callable[[Floats], Floats] | None = None
    ) -> None:
        shapes = [wkb.loads(blob) for blob in blobs]
        if move is not None:
            shapes = [_moved(shape, move) for shape in shapes]
        self.repaired = [row for row, shape in enumerate(shapes) if not shape.is_valid]
        for row in self.repaired:
            shapes[row] = _mended(shapes[row])
        self._shapes = shapes
        self._boxes = np.array([shape.bounds for shape in shapes])

    def centres(self) -> Floats:
        """Of the largest part, if the parts lie on both sides of the antimeridian."""
        width = np.ptp(self._boxes[:, ::2])
        centres = []
        for shape, (west, _, east, _) in zip(self._shapes, self._boxes):
            parts = getattr(shape, "geoms", [shape])
            is_split = east - west > 0.99 * width and len(parts) > 1
            centres.append(
                (max(parts, key=lambda p: p.area) if is_split else shape).centroid.coords[0]
            )
        return np.array(centres)

    @property
    def boxes(self) -> Floats:
        return self._boxes

    def contains(self, row: int, xy: Floats) -> Indices:
        """The rows of `xy` inside this polygon."""
        west, south, east, north = self._boxes[row]
        x, y = xy.T
        near = np.flatnonzero((x >= west) & (x <= east) & (y >= south) & (y <= north))
        if not len(near):
            return near
        if hasattr(shapely, "contains_xy"):
            return near[shapely.contains_xy(self._shapes[row], x[near], y[near])]
        from shapely.vectorized import contains

        return near[contains(self._shapes[row], x[near], y[near])]

    def shares(self, xy: Floats, across: Floats) -> tuple[Indices, Indices, Floats]:
        """Pairs of a polygon and a piece of line, and the share of the piece that it has.

        Districts often meet along a street. Each side, a step `across` from the midpoint, counts
        half; a side that is in no polygon leaves all of it to the other.
        """
        sides = [
            [self.contains(row, at) for row in range(len(self._shapes))]
            for at in (xy - across, xy + across)
        ]
        polygon = np.concatenate(
            [np.repeat(np.arange(len(own)), list(map(len, own))) for own in sides]
        )
        pieces = [np.concatenate(own) for own in sides]
        taken = sum(np.bincount(own, minlength=len(xy)).clip(max=1) for own in pieces)
        piece = np.concatenate(pieces)
        return polygon, piece, 1 / np.asarray(taken)[piece]

    def inner_point(self, row: int) -> Floats:
        return np.array(self._shapes[row].representative_point().coords)

    def share_of_box(self, row: int) -> float:
        return self._shapes[row].area / (self._shapes[row].envelope.area or 1.0)

    def outlines(self) -> list[Floats]:
        parts = (part for shape in self._shapes for part in getattr(shape, "geoms", [shape]))
        return [np.array(part.exterior.coords) for part in parts if part.geom_type == "Polygon"]

    def neighbours(self, contiguity: str, tolerance: float, progress: Progress) -> Neighbours:
        """Queen neighbours come within `tolerance` map units; rook ones do so along a border."""
        tolerance = max(tolerance, 1e-12 * np.abs(self._boxes).max())
        low, high = self._boxes[:, :2] - 2 * tolerance, self._boxes[:, 2:] + 2 * tolerance
        found: list[tuple[int, int, bool, bool]] = []
        for first in range(len(low)):
            progress.update(first / len(low))
            near = ((low[first] <= high[:first]) & (low[:first] <= high[first])).all(axis=1)
            for second in np.flatnonzero(near).tolist():
                window = box(*low[[first, second]].max(axis=0), *high[[first, second]].min(axis=0))
                one, other = (self._shapes[row].intersection(window) for row in (first, second))
                if one.is_empty or other.is_empty or (gap := one.distance(other)) > tolerance:
                    continue
                shared = one.intersection(other)
                if contiguity == "queen" or _share_a_border(one, other, shared, tolerance):
                    found.append((second, first, gap > 0, shared.area > tolerance * shared.length))
        table = np.array(found, np.intp).reshape(-1, 4)
        return Neighbours(table[:, :2], np.flatnonzero(table[:, 2]), np.flatnonzero(table[:, 3]))

    def shared_borders(
        self, pairs: Indices, tolerance: float, progress: Progress
    ) -> list[list[Floats]]:
        """For each pair, the parts of the first's outline that the second comes near to."""
        tolerance = max(tolerance, 1e-9 * np.abs(self._boxes).max())
        found = []
        for index, (first, second) in enumerate(pairs.tolist()):
            progress.update(index / len(pairs))
            low, high = np.split(self._boxes[first] + 3 * tolerance * np.array([-1, -1, 1, 1]), 2)
            near = self._shapes[second].intersection(box(*low, *high)).buffer(1.5 * tolerance, 2)
            found.append(_line_parts(self._shapes[first].boundary.intersection(near)))
        return found


def _line_parts(shape: Any) -> list[Floats]:
    parts = [part for part in getattr(shape, "geoms", [shape]) if part.length > 0]
    merged = ops.linemerge(parts) if len(parts) > 1 else None
    return [
        np.array(part.coords) for part in getattr(merged, "geoms", [merged] if merged else parts)
    ]


def _moved(shape: Any, move: Callable[[Floats], Floats]) -> Any:
    if hasattr(shapely, "transform"):
        return shapely.transform(shape, move)
    return ops.transform(lambda x, y: tuple(move(np.column_stack([x, y])).T), shape)


def _mended(shape: Any) -> Any:
    """Keeps the parts that have area, if there are any."""
    valid = getattr(validation, "make_valid", _inside_odd_rings)(shape)
    if valid.geom_type != "GeometryCollection":
        return valid
    parts = [part for part in valid.geoms if part.area > 0]
    return ops.unary_union(parts) if parts else shape.convex_hull


def _inside_odd_rings(shape: Any) -> Any:
    """The faces that an odd number of rings go round, for shapely before 1.8."""
    parts = getattr(shape, "geoms", [shape])
    rings = [np.array(ring.coords) for part in parts for ring in (part.exterior, *part.interiors)]
    start, end = (np.concatenate([ring[rows] for ring in rings]) for rows in np.s_[:-1, 1:])

    def is_inside(face: Any) -> bool:
        point = np.array(face.representative_point().coords[0])
        one, other = start - point, end - point
        passes_left = one[:, 0] * other[:, 1] > one[:, 1] * other[:, 0]
        crosses = ((one[:, 1] > 0) != (other[:, 1] > 0)) & (passes_left == (other[:, 1] > 0))
        return bool(np.count_nonzero(crosses) % 2)

    faces = ops.polygonize([ops.unary_union([LineString(ring) for ring in rings])])
    return ops.unary_union(list(filter(is_inside, faces)))


def _share_a_border(one: Any, other: Any, shared: Any, tolerance: float) -> bool:
    if shared.length > 0 and shared.area == 0:
        return True
    strip = one.buffer(tolerance, 2).intersection(other)
    return bool(strip.length / 2 > _ROOK_BORDER * tolerance)
