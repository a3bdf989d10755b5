"""A layer that plays in the Temporal Controller, and shows its first time while that is off."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

from qgis import utils
from qgis.core import (
    QgsDateTimeRange,
    QgsExpression,
    QgsInterval,
    QgsPalLayerSettings,
    QgsProject,
    QgsProperty,
    QgsRenderContext,
    QgsSymbolLayer,
    QgsTemporalNavigationObject,
    QgsUnitTypes,
    QgsVectorLayer,
    QgsVectorLayerSimpleLabeling,
    QgsVectorLayerTemporalProperties,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QDateTime, Qt

from .styles import Style, haloed_text

_FRAMES = "netkrig/frames"
# The controller's times are marked as UTC, but are compared with fields by their digits.
_FRAME_START = "to_datetime(format_date(@map_start_time, 'yyyy-MM-dd HH:mm:ss.zzz'))"
_CORNER = (
    "make_point(x_min({0}) + 0.03 * bounds_width({0}), y_min({0}) + 0.03 * bounds_height({0}))"
)


@dataclass(frozen=True)
class Timeline:
    """How a layer plays in the Temporal Controller, and which rows it shows while that is off.

    `start`, `end`, `label` and `is_first` are expressions. `fields` hold the start and the end, if
    they are dates.
    """

    start: str
    end: str
    label: str
    is_first: str
    span: tuple[str, ...]
    step: tuple[float, str]
    fields: tuple[str, ...] = ()
    every: int = 1  # of so many features, one may carry the label
    is_stacked: bool = True

    def styled(self, style: Style) -> Style:
        def timed(layer: QgsVectorLayer) -> Any:
            renderer = style(layer)
            self._set_times(layer)
            if self.is_stacked:
                self._set_label(layer)
                for symbol in renderer.symbols(QgsRenderContext()):
                    shown = QgsProperty.fromExpression(self._is_shown)
                    symbol.symbolLayer(0).setDataDefinedProperty(
                        QgsSymbolLayer.PropertyLayerEnabled, shown
                    )
            return renderer

        return timed

    @property
    def _is_shown(self) -> str:
        """A frame that spans several times shows the one at its start. A legend has no feature."""
        first = f"coalesce({self.is_first}, TRUE)"
        is_due = f"({first} OR {self.start} <= {_FRAME_START}) AND {_FRAME_START} < {self.end}"
        return f"if(@map_start_time IS NULL, {first}, coalesce({is_due}, TRUE))"

    def _set_times(self, layer: QgsVectorLayer) -> None:
        properties, modes = layer.temporalProperties(), QgsVectorLayerTemporalProperties
        if self.fields and layer.fields().field(self.fields[0]).isDateOrTime():
            properties.setMode(modes.ModeFeatureDateTimeStartAndEndFromFields)
            properties.setStartField(self.fields[0])
            properties.setEndField(self.fields[1])
        else:
            properties.setMode(modes.ModeFeatureDateTimeStartAndEndFromExpressions)
            properties.setStartExpression(self.start)
            properties.setEndExpression(self.end)
        properties.setIsActive(True)
        layer.setCustomProperty(_FRAMES, json.dumps([*self.span, *self.step]))

    def _set_label(self, layer: QgsVectorLayer) -> None:
        """All the labels are in one corner, where only one has room."""
        settings = QgsPalLayerSettings()
        settings.setFormat(haloed_text(16))
        settings.fieldName, settings.isExpression = self.label, True
        settings.obstacleSettings().setIsObstacle(False)
        settings.geometryGenerator, settings.geometryGeneratorEnabled = _corner(layer), True
        settings.geometryGeneratorType = QgsWkbTypes.GeometryType.PointGeometry
        settings.placement = QgsPalLayerSettings.Placement.OverPoint
        settings.quadOffset = QgsPalLayerSettings.QuadrantAboveRight
        shown = QgsProperty.fromExpression(f"$id % {self.every} = 0 AND ({self._is_shown})")
        settings.dataDefinedProperties().setProperty(QgsPalLayerSettings.Show, shown)
        layer.setLabeling(QgsVectorLayerSimpleLabeling(settings))
        layer.setLabelsEnabled(True)


def _corner(layer: QgsVectorLayer) -> str:
    """Of the map, in the layer's CRS. Expressions cannot transform a CRS that has no code."""
    of_map = _CORNER.format("@map_extent")
    of_layer = _CORNER.format(f"geom_from_wkt('{layer.extent().asWktPolygon()}')")
    # Not by layer_property, which waits for the main thread, and so can hang a map's export.
    is_same = f"@map_crs_definition = {QgsExpression.quotedString(layer.crs().toProj())}"
    moved = f"transform({of_map}, @map_crs, @layer_crs)" if layer.crs().authid() else "NULL"
    return f"if({is_same}, {of_map}, coalesce({moved}, {of_layer}))"


def set_frames(layer: QgsVectorLayer) -> None:
    """Gives the Temporal Controller the layer's span and step, unless it is already in use."""
    controller = utils.iface and utils.iface.mapCanvas().temporalController()
    if not (layer.customProperty(_FRAMES) and isinstance(controller, QgsTemporalNavigationObject)):
        return
    if controller.navigationMode() != QgsTemporalNavigationObject.NavigationOff:
        return
    *ends, amount, name = json.loads(layer.customProperty(_FRAMES))
    span = QgsDateTimeRange(
        *(QDateTime.fromString(f"{end}Z", Qt.DateFormat.ISODateWithMs) for end in ends)
    )
    unit, settings = (
        getattr(QgsUnitTypes, f"Temporal{name.title()}s"),
        QgsProject.instance().timeSettings(),
    )
    settings.setTemporalRange(span)
    settings.setTimeStep(amount)
    settings.setTimeStepUnit(unit)
    controller.setTemporalExtents(span)
    controller.setFrameDuration(QgsInterval(amount, unit))
