"""What a dialog's inputs hold when it opens.

Left to itself, QGIS leaves an optional layer blank, so that a first run would have no lines, and it
fills a required one with the last result.
"""

from __future__ import annotations

import os
from typing import Any

from qgis import utils
from qgis.core import QgsMapLayer, QgsProject, QgsVectorLayer, QgsWkbTypes

from ...netkrig_core.api.toolkit.cells import coordinate_pairs
from ..parameters.definitions import OPENS_ON
from ..writing.looks.layouts import result_field
from ..writing.looks.presenting import LINES_PROPERTY, MODEL_PROPERTY, RESULT_PROPERTY

_GEOMETRY = QgsWkbTypes.GeometryType


def open_on_likely_inputs(algorithm: Any) -> None:
    """Sets what the algorithm's dialog shows first. The defaults of scripts stay as they are."""
    for definition in algorithm.parameterDefinitions():
        for kind in definition.metadata().get(OPENS_ON, ()):
            if (likely := _LIKELY[kind]()) is not None:
                definition.setGuiDefaultValueOverride(likely)
                break


def _nearest_input(geometry: Any, *, needs_coordinates: bool = False) -> str | None:
    """The id of the nearest layer of this geometry that is not one of NetKrig's results."""
    for layer in _layers_by_nearness():
        if not isinstance(layer, QgsVectorLayer):
            continue
        is_input = not layer.customProperty(RESULT_PROPERTY)
        is_placed = not needs_coordinates or coordinate_pairs(layer.fields().names())
        if is_input and is_placed and layer.geometryType() == geometry:
            return layer.id()
    return None


def _latest_model() -> str | None:
    fitted = _fitted_result()
    return None if fitted is None else fitted.customProperty(MODEL_PROPERTY)


def _lines_of_the_model() -> str | None:
    """None for a model that has no lines. If its lines are gone, the project's are offered."""
    fitted = _fitted_result()
    if fitted is not None and _still_there(fitted.customProperty(LINES_PROPERTY) or ""):
        return fitted.customProperty(LINES_PROPERTY) or None
    return _nearest_input(_GEOMETRY.LineGeometry)


def _latest_map() -> str | None:
    for layer in _layers_by_nearness():
        is_map = isinstance(layer, QgsVectorLayer) and layer.isSpatial()
        if is_map and all(result_field(layer, name) for name in ("pred", "upper")):
            return layer.id()
    return None


_LIKELY = {
    "points": lambda: _nearest_input(_GEOMETRY.PointGeometry),
    "lines": lambda: _nearest_input(_GEOMETRY.LineGeometry),
    "polygons": lambda: _nearest_input(_GEOMETRY.PolygonGeometry),
    "table": lambda: _nearest_input(_GEOMETRY.NullGeometry),
    "table of points": lambda: _nearest_input(_GEOMETRY.NullGeometry, needs_coordinates=True),
    "model": _latest_model,
    "lines of the model": _lines_of_the_model,
    "map": _latest_map,
}


def _layers_by_nearness() -> list[QgsMapLayer]:
    """The active layer, then the shown ones from the top, then the hidden ones."""
    active = utils.iface.activeLayer() if utils.iface else None
    nodes = [
        node
        for node in QgsProject.instance().layerTreeRoot().findLayers()
        if node.layer() is not None
    ]
    nodes.sort(key=lambda node: (node.layer() is not active, not node.isVisible()))
    return [node.layer() for node in nodes]


def _still_there(lines: str) -> bool:
    """`lines` is a layer's id, a file, or empty for a model without any."""
    is_file = os.path.exists(lines.partition("|")[0])
    return not lines or is_file or QgsProject.instance().mapLayer(lines) is not None


def _fitted_result() -> QgsMapLayer | None:
    """None if the nearest result's model is gone, since another's would pass for it."""
    for layer in _layers_by_nearness():
        if path := layer.customProperty(MODEL_PROPERTY):
            return layer if os.path.isabs(path) and os.path.isfile(path) else None
    return None
