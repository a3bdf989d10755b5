"""An output's geometries, made one at a time as they are written."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry, QgsWkbTypes

from ...netkrig_core.api.toolkit.arrays import Floats
from ...netkrig_core.api.toolkit.places import Lines, line_wkb
from ..layers.layer import Layer


@dataclass(frozen=True)
class Shapes:
    """The geometries of an output's rows, in order, with their type and CRS."""

    geometries: Iterable[QgsGeometry | None]
    wkb_type: Any
    crs: QgsCoordinateReferenceSystem


def _from_wkb(blobs: Iterable[bytes]) -> Iterator[QgsGeometry]:
    geometry = QgsGeometry()  # a feature keeps its own copy, so one object serves for all
    for blob in blobs:
        geometry.fromWkb(blob)
        yield geometry


def line_shapes(lines: Iterable[Floats], crs: QgsCoordinateReferenceSystem) -> Shapes:
    """Makes a line geometry from each array of vertices."""
    return Shapes(_from_wkb(map(line_wkb, lines)), QgsWkbTypes.Type.LineString, crs)


def multiline_shapes(lines: Lines, crs: QgsCoordinateReferenceSystem) -> Shapes:
    """Makes one multi-part line geometry for each feature.

    Every feature must have a part, and the parts must be in the features' order.
    """
    parts = map(line_wkb, lines)
    blobs = (
        struct.pack("<BII", 1, 5, count) + b"".join(islice(parts, count))
        for count in np.bincount(lines.feature).tolist()
    )
    return Shapes(_from_wkb(blobs), QgsWkbTypes.Type.MultiLineString, crs)


def point_shapes(xy: Floats, crs: QgsCoordinateReferenceSystem) -> Shapes:
    """Makes a point geometry from each row of coordinates."""
    blobs = (struct.pack("<BIdd", 1, 1, x, y) for x, y in xy.tolist())
    return Shapes(_from_wkb(blobs), QgsWkbTypes.Type.Point, crs)


def ring_shapes(rings: Sequence[Floats], crs: QgsCoordinateReferenceSystem) -> Shapes:
    """Makes a polygon with no holes from each closed ring of vertices."""
    blobs = (struct.pack("<BIII", 1, 3, 1, len(r)) + r.astype("<f8").tobytes() for r in rings)
    return Shapes(_from_wkb(blobs), QgsWkbTypes.Type.Polygon, crs)


def own_shapes(layer: Layer, rows: Iterable[int]) -> Shapes:
    """Takes the geometries of these rows of a layer, unchanged."""
    return Shapes((layer.geometries[row] for row in rows), layer.wkb_type, layer.crs)
