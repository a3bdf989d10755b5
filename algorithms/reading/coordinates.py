"""Points from a table's coordinate columns."""

from __future__ import annotations

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry, QgsPointXY, QgsWkbTypes

from ...netkrig_core import NetKrigError
from ...netkrig_core.api.toolkit.arrays import Floats
from ...netkrig_core.api.toolkit.cells import Axes, coordinate_columns, is_missing, read_coordinates
from ...netkrig_core.api.toolkit.messages import Note, alarm, listing
from ..layers.frame import Frame
from ..layers.layer import Layer
from ..running.run import Run
from .tables import is_text_file, text_table

_WGS84, _DEGREES = "EPSG:4326", (360, 90)


def point_layer(
    run: Run, parameter: str, frame: Frame | None, near: Floats | None, *shapes: str
) -> Layer:
    """Reads an input as a layer, making points from its coordinate columns if it is a table.

    `near` are the coordinates of the lines in their `frame`, which suggest a table's CRS.
    """
    source = run.read("Source", parameter)
    if source is not None and source.wkbType() != QgsWkbTypes.Type.NoGeometry:
        return Layer(run, parameter, *shapes)
    table = text_table(run, parameter) if is_text_file(run, parameter) else Layer(run, parameter)
    axes = _columns(run, table, parameter)
    xy = np.column_stack(
        [
            read_coordinates(table.cells(f), table.cell_namer(f), are_degrees=axes.are_degrees)
            for f in (axes.x, axes.y)
        ]
    )
    if not np.isfinite(xy).all(axis=1).any():
        raise NetKrigError(f"{table.title} has no row with both '{axes.x}' and '{axes.y}'.")
    table.crs, why = _crs(run, table, axes, xy, frame, near)
    is_lost = (np.abs(np.nan_to_num(xy)) > _DEGREES).any(axis=1) & table.crs.isGeographic()
    if 0 < is_lost.mean() < 0.5:
        text = "Some rows' coordinates are not on the Earth. Look for a slip, or a row of totals."
        run.tell([alarm(text, np.array(table.ids)[is_lost])])
        xy[is_lost] = np.nan
    table.wkb_type, table.shape = QgsWkbTypes.Type.Point, "points"
    table.geometries = [
        QgsGeometry.fromPointXY(QgsPointXY(x, y)) if np.isfinite(x + y) else QgsGeometry()
        for x, y in xy.tolist()
    ]
    run.tell([Note(f"{table.title} is placed by its columns '{axes.x}' and '{axes.y}', {why}.")])
    return table


def _columns(run: Run, table: Layer, parameter: str) -> Axes:
    """Those that were chosen for the points serve another table too, if it has them."""
    x, y, names = run.text("X_FIELD"), run.text("Y_FIELD"), table.fields.names()
    if bool(x) != bool(y) or (x and x == y):
        raise NetKrigError("Choose two different columns as X_FIELD and Y_FIELD, or neither.")
    if x and (parameter == "POINTS" or (table.has_field(x) and table.has_field(y))):
        return Axes(x, y)
    filled = [name for name in names if not all(map(is_missing, table.cells(name)))]
    if (axes := coordinate_columns(filled) or coordinate_columns(names)) is not None:
        return axes
    choose = "Choose them under X_FIELD and Y_FIELD, or name" if parameter == "POINTS" else "Name"
    raise NetKrigError(
        f"{table.title} is a table with no geometry, as a CSV file is, and none of its columns is "
        f"known as coordinates: it has {listing(names)}. {choose} them x and y, or longitude and "
        "latitude."
    )


def _crs(
    run: Run, table: Layer, axes: Axes, xy: Floats, frame: Frame | None, near: Floats | None
) -> tuple[QgsCoordinateReferenceSystem, str]:
    middle, other = np.nanmedian(xy, axis=0), "If that is wrong, set COORDINATES_CRS"
    could_be_degrees = bool((np.abs(middle) <= _DEGREES).all())
    is_degrees = could_be_degrees and axes.are_degrees
    crs = run.read("Crs", "COORDINATES_CRS") if run.has("COORDINATES_CRS") else None
    if crs is not None and crs.isValid() and (crs.isGeographic() or not is_degrees):
        return crs, f"in {crs.authid() or 'the given CRS'}"
    if frame is not None and frame.crs.isGeographic() and not could_be_degrees:
        raise NetKrigError(
            f"{table.title} has coordinates such as {middle[0]:.10g}, {middle[1]:.10g}, which are "
            "not degrees as the other layers' are. Set COORDINATES_CRS, or check that x and y are "
            "not swapped."
        )
    if frame is not None and frame.crs.isValid() and not frame.crs.isGeographic():
        is_inside = near is not None and (np.clip(middle, near.min(0), near.max(0)) == middle).all()
        is_degrees |= could_be_degrees and not is_inside
    if is_degrees:
        return QgsCoordinateReferenceSystem(_WGS84), f"as degrees in WGS 84. {other}"
    if frame is not None and frame.crs.isValid():
        return frame.crs, f"in the other layers' CRS, {frame.crs.authid() or 'as it is'}. {other}"
    return QgsCoordinateReferenceSystem(), "with no CRS. To give it one, set COORDINATES_CRS"
