"""The CRS that a run works in, and how its coordinates become metres."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Callable

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsEllipsoidUtils,
    QgsLineString,
    QgsUnitTypes,
)

from ...netkrig_core import Ellipsoid, NetKrigError, Plane
from ...netkrig_core.api.toolkit.arrays import Floats, Indices, chunks
from ...netkrig_core.api.toolkit.messages import Note, warning
from ...netkrig_core.api.toolkit.places import GREATEST_DISTORTION, Lines, Surface, distortion
from ..running.run import Run, concerning, require_libraries
from .layer import Layer, flat_wkb

if TYPE_CHECKING:
    from ...netkrig_core.api.toolkit.polygons import Polygons


_MOST_TRIES = 2000  # of halving, to find strays; past it the whole layer is misplaced


@dataclass(frozen=True)
class Frame:
    """The CRS that a run works in, and the surface (plane or ellipsoid) that it measures on."""

    crs: QgsCoordinateReferenceSystem
    surface: Surface

    def bring_in(
        self, run: Run, layer: Layer, xy: Floats, *, spares_strays: bool = False
    ) -> Floats:
        """Transforms coordinates from a layer's CRS into this one.

        With `spares_strays`, those that this CRS cannot hold get NaN, if they are under half of
        all. Otherwise they are an error.
        """
        if not (layer.crs.isValid() and self.crs.isValid()):
            if layer.crs.isValid() or self.crs.isValid():
                text = f"{layer.title} is taken to be in the other layers' coordinates, since one"
                run.tell([warning(f"{text} of them has no CRS.")])
            return xy
        if layer.crs == self.crs:
            return xy
        transform = QgsCoordinateTransform(layer.crs, self.crs, run.context.transformContext())
        with concerning(layer.title):
            if spares_strays:
                moved = transformed_where_possible(transform, xy)
                if np.isnan(moved[:, 0]).mean() < 0.5:
                    return moved
            return transformed(transform, xy)

    def lines(self, run: Run, layer: Layer) -> Lines:
        """Reads a layer's lines, in this CRS."""
        lines = layer.lines()
        return replace(lines, xy=self.bring_in(run, layer, lines.xy))

    def polygons(self, run: Run, layer: Layer) -> tuple[Indices, Polygons]:
        """Reads a layer's polygons: the rows that have any area, and their shapes in this CRS."""
        rows = [row for row, shape in enumerate(layer.geometries) if shape.boundingBox().area() > 0]
        if not rows:
            raise NetKrigError(f"{layer.title} has no polygon with any area.")
        polygons = read_polygons(layer, rows, lambda xy: self.bring_in(run, layer, xy))
        if polygons.repaired:
            run.tell(
                [
                    warning(
                        "Repaired invalid polygons.",
                        (layer.ids[rows[r]] for r in polygons.repaired),
                    )
                ]
            )
        return np.array(rows), polygons


def read_polygons(
    layer: Layer, rows: Iterable[int], move: Callable[[Floats], Floats] | None = None
) -> Polygons:
    """Reads these rows of a layer as polygons. `move` transforms their coordinates."""
    require_libraries(f"{layer.title}, with its polygons,", "shapely")
    from ...netkrig_core.api.toolkit.polygons import Polygons

    return Polygons([flat_wkb(layer.geometries[row]) for row in rows], move)


def frame_of(run: Run, layer: Layer, xy: Floats) -> Frame:
    """Makes the frame of a layer's own CRS. `xy` are its coordinates, to judge distortion at."""
    return frame_in(run, layer.crs, layer.title, xy)


def frame_in(
    run: Run, crs: QgsCoordinateReferenceSystem, title: str, xy: Floats, surface: str | None = None
) -> Frame:
    """Makes the frame of a CRS, choosing whether to measure in the plane or on the ellipsoid.

    It measures on the ellipsoid if the CRS is geographic, or distorts lengths at `xy` by over 2%. A
    saved model names the `surface` that it was measured on. `title` is the subject of any message.
    """
    frame = _frame_in(run, crs, title, xy, surface)
    if isinstance(frame.surface, Ellipsoid):
        require_libraries(f"{title}, which is measured on the ellipsoid,", "pyproj")
    return frame


def _frame_in(
    run: Run, crs: QgsCoordinateReferenceSystem, title: str, xy: Floats, surface: str | None
) -> Frame:
    if not crs.isValid():
        run.tell([warning(f"{title} has no CRS. Its own units are taken as metres.")])
        return Frame(crs, Ellipsoid() if surface == "ellipsoid" else Plane())
    sample = xy[np.isfinite(xy).all(axis=1)]
    sample = sample[:: max(1, len(sample) // 200)]
    if crs.isGeographic() and "grad" not in crs.toWkt().lower():
        shape = QgsEllipsoidUtils.ellipsoidParameters(crs.ellipsoidAcronym())
        return Frame(
            crs, Ellipsoid(shape.semiMajor, shape.semiMinor) if shape.valid else Ellipsoid()
        )
    wgs84 = QgsCoordinateReferenceSystem("EPSG:4326")
    transform = QgsCoordinateTransform(crs, wgs84, run.context.transformContext())
    ellipsoid = Ellipsoid(to_degrees=partial(transformed, transform))
    if crs.isGeographic():
        return Frame(crs, ellipsoid)
    metres = QgsUnitTypes.DistanceUnit.DistanceMeters
    plane = Plane(QgsUnitTypes.fromUnitToUnitFactor(crs.mapUnits(), metres))
    if surface is not None:
        return Frame(crs, plane if surface == "plane" else ellipsoid)
    try:
        error = distortion(plane, ellipsoid, sample) if len(sample) else 0.0
    except NetKrigError:
        run.tell([warning(f"{title} is not on the Earth in its CRS, so is measured flat.")])
        return Frame(crs, plane)
    if error <= GREATEST_DISTORTION:
        return Frame(crs, plane)
    text = f"{title} is measured on the ellipsoid: its CRS distorts lengths by {error:.0%}."
    run.tell([Note(text)])
    return Frame(crs, ellipsoid)


def transformed_where_possible(transform: QgsCoordinateTransform, xy: Floats) -> Floats:
    """Transforms coordinates to another CRS, with NaN for those that cannot be transformed.

    A line string carries many points through one call.
    """
    result, waiting = np.full_like(xy, np.nan), list(chunks(len(xy), 10))
    for _ in range(_MOST_TRIES):
        if not waiting:
            result[~np.isfinite(result).all(axis=1)] = np.nan
            return result
        rows = waiting.pop()
        line = QgsLineString(*xy[rows].T.tolist())
        try:
            line.transform(transform)
            result[rows] = np.frombuffer(line.asWkb().data(), float, offset=9).reshape(-1, 2)
        except QgsCsException:
            middle = (rows.start + rows.stop) // 2
            if middle > rows.start:
                waiting += [slice(rows.start, middle), slice(middle, rows.stop)]
    return np.full_like(xy, np.nan)


def transformed(transform: QgsCoordinateTransform, xy: Floats) -> Floats:
    """Transforms coordinates to another CRS, and raises `NetKrigError` if any cannot be."""
    result = transformed_where_possible(transform, xy)
    if np.isnan(result).any():
        raise NetKrigError(
            f"Its coordinates cannot be transformed from {transform.sourceCrs().authid()} to "
            f"{transform.destinationCrs().authid()}, so the layers do not overlap. Its CRS is "
            "probably set wrongly, or x and y are swapped."
        )
    return result
