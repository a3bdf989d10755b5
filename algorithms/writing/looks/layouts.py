"""A result on an A4 page: the map, its legend and scale bar, and an inset of its errors."""

from __future__ import annotations

import os
import re
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsExpression,
    QgsFeatureRequest,
    QgsLayoutExporter,
    QgsLayoutItemLabel,
    QgsLayoutItemLegend,
    QgsLayoutItemMap,
    QgsLayoutItemScaleBar,
    QgsLegendRenderer,
    QgsLegendStyle,
    QgsMapLayerStyle,
    QgsPrintLayout,
    QgsProject,
    QgsProperty,
    QgsRenderContext,
    QgsSymbolLayer,
    QgsTextFormat,
    QgsUnitTypes,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QRectF
from qgis.PyQt.QtGui import QFont

from ....netkrig_core import NetKrigError
from ....netkrig_core.api.toolkit.arrays import Floats
from ....netkrig_core.api.toolkit.cells import label
from ....netkrig_core.api.toolkit.looks import ERRORS, VALUES, round_step
from ....netkrig_core.api.toolkit.messages import listing
from ...layers.values import plain
from ...parameters.translation import tr
from . import styles
from .presenting import RESULT_PROPERTY, numbered

# Left, top, width and height, in mm.
_TITLE, _MAP, _FOOT = (10, 7, 277, 10), (10, 19, 200, 168), (90, 190, 122, 14)
_LEGEND, _INSET, _INSET_LEGEND = (215, 19, 72, 70), (215, 104, 72, 52), (215, 157, 72, 45)
_BAR = (10, 189, 55, 12)
_BAR_SHARE, _INSET_SIZE = 0.1, 0.4
_TITLE_ROOM = 1250  # letters times points
_MOST_CLASSES = 10  # of an overlay: more would run into the inset


def result_field(layer: QgsVectorLayer, name: str) -> str:
    """Finds the field that holds a result's column, such as `pred`; empty if there is none.

    It is the last of `pred`, `pred_2` and so on, since a target's own fields come first.
    """
    found = [n for n in layer.fields().names() if re.fullmatch(rf"{name}(_\d+)?", n.lower())]
    return found[-1] if found else ""


def map_layout(
    project: QgsProject,
    layer: QgsVectorLayer,
    overlay: QgsVectorLayer | None,
    title: str,
    wanted: str,
) -> QgsPrintLayout:
    """Builds the print layout of a result. `wanted` is the time or replicate to show, if any."""
    layout, layers = QgsPrintLayout(project), [own for own in (overlay, layer) if own is not None]
    layout.initializeDefaults()
    layout.setName(numbered(title, {other.name() for other in project.layoutManager().layouts()}))
    if np.isnan(_numbers(layer, result_field(layer, "pred"))).all():
        raise NetKrigError(f"The layer '{layer.name()}' has no prediction to show.")
    _label(layout, title, _TITLE, int(np.clip(_TITLE_ROOM / max(len(title), 1), 9, 16)))
    main, inset = _map(layout, layers, _MAP), _map(layout, [layer], _INSET)
    main.setId("map")
    inset.setId("uncertainty")
    inset.setFrameEnabled(True)
    keeps_style, remarks = bool(layer.customProperty(RESULT_PROPERTY)) and not wanted, []
    listed = [own for own in layers if own is layer or _class_count(own) <= _MOST_CLASSES]
    _legend(layout, main, listed, _LEGEND, _legend_title(layer, keeps_style=keeps_style))
    _legend(layout, inset, [layer], _INSET_LEGEND, tr("Standard error"), columns=2)
    # A legend follows only the styles that its map is given after they are linked.
    shown, occasion = ("", "") if keeps_style else _occasion(layer, wanted)
    if not keeps_style:
        _restyle(main, layer, "pred", VALUES, 1.0, shown)
    _restyle(inset, layer, "se", ERRORS, _INSET_SIZE, shown)
    _scale_bar(layout, main)
    if (field := result_field(layer, "unsupported")) and (_numbers(layer, field) == 1).any():
        remarks.append(tr("Faint: no observation informs the prediction."))
    if occasion or remarks:
        _label(layout, " ".join([occasion, *remarks] if occasion else remarks), _FOOT, 9)
    return layout


def export_layout(layout: QgsPrintLayout, path: str) -> None:
    """Saves a layout as a PDF or PNG file.

    It is written beside the file first, so that a failure leaves no half-written page.
    """
    exporter, suffix = QgsLayoutExporter(layout), Path(path).suffix.lower()
    if suffix not in (".pdf", ".png"):
        raise NetKrigError(f"The page '{Path(path).name}' must end in .pdf or .png.")
    with tempfile.TemporaryDirectory(prefix=".netkrig", dir=Path(path).parent) as folder:
        draft = os.path.join(folder, f"page{suffix}")
        if suffix == ".pdf":
            outcome = exporter.exportToPdf(draft, QgsLayoutExporter.PdfExportSettings())
        else:
            gdal.PushErrorHandler("CPLQuietErrorHandler")  # QGIS tries to georeference a PNG
            try:
                outcome = exporter.exportToImage(draft, QgsLayoutExporter.ImageExportSettings())
            finally:
                gdal.PopErrorHandler()
        if outcome != QgsLayoutExporter.ExportResult.Success:
            raise NetKrigError(f"Could not write '{path}'. Check the room on the disk.")
        os.replace(draft, path)


def _placed(layout: QgsPrintLayout, item: Any, box: tuple[int, ...]) -> Any:
    layout.addLayoutItem(item)
    item.attemptSetSceneRect(QRectF(*box))
    return item


def _font(points: int) -> QFont:
    font = QFont()
    font.setPointSize(points)
    return font


def _set_font(text: Any, points: int) -> None:
    """QGIS 3.22's labels and legends have fonts, and later ones text formats."""
    if hasattr(text, "setTextFormat"):
        text.setTextFormat(QgsTextFormat.fromQFont(_font(points)))
    else:
        text.setFont(_font(points))


def _label(layout: QgsPrintLayout, text: str, box: tuple[int, ...], points: int) -> None:
    item = _placed(layout, QgsLayoutItemLabel(layout), box)
    item.setText(_inert(text))
    _set_font(item, points)


def _inert(text: str) -> str:
    """A layout would run `[% ... %]` as an expression."""
    return text.replace("[%", "[\u200b%")


def _map(layout: QgsPrintLayout, layers: list[QgsVectorLayer], box: tuple[int, ...]) -> Any:
    item, layer = _placed(layout, QgsLayoutItemMap(layout), box), layers[-1]
    crs = _true_to_scale(layer)
    extent = QgsCoordinateTransform(layer.crs(), crs, layout.project()).transformBoundingBox(
        layer.extent()
    )
    extent.grow(0.03 * max(extent.width(), extent.height()) or 100.0)
    item.setCrs(crs)
    item.setLayers(layers)
    item.setKeepLayerSet(True)
    item.zoomToExtent(extent)
    return item


def _true_to_scale(layer: QgsVectorLayer) -> QgsCoordinateReferenceSystem:
    """Degrees and Web Mercator give way to the UTM zone, in which one scale bar holds."""
    crs, wgs84 = layer.crs(), QgsCoordinateReferenceSystem("EPSG:4326")
    if not (crs.isGeographic() or "+proj=merc" in crs.toProj()):
        return crs
    to_degrees = QgsCoordinateTransform(crs, wgs84, QgsProject.instance())
    inside = to_degrees.transform(next(_features(layer)).geometry().boundingBox().center())
    zone = int((inside.x() + 180) // 6 % 60) + 1
    return QgsCoordinateReferenceSystem(f"EPSG:{32600 + 100 * (inside.y() < 0) + zone}")


def _features(layer: QgsVectorLayer) -> Any:
    return (feature for feature in layer.getFeatures() if feature.hasGeometry())


def _numbers(layer: QgsVectorLayer, field: str, shown: str = "") -> Floats:
    request = QgsFeatureRequest().setFlags(QgsFeatureRequest.Flag.NoGeometry)
    request.setSubsetOfAttributes([field], layer.fields())
    if shown:
        request.setFilterExpression(shown)
    cells = (plain(feature[field]) for feature in layer.getFeatures(request))
    return np.array([c if isinstance(c, (int, float)) else np.nan for c in cells], float)


def _occasion(layer: QgsVectorLayer, wanted: str) -> tuple[str, str]:
    """The filter and the name of the `wanted` time or replicate; or of the first, if each target
    has a row for every one.
    """
    for field in filter(None, (result_field(layer, name) for name in ("time", "replicate"))):
        counts = Counter(label(plain(feature[field])) for feature in layer.getFeatures())
        is_stacked = 1 < len(counts) < layer.featureCount() and len(set(counts.values())) == 1
        if not (wanted or is_stacked):
            continue
        is_moment = layer.fields().field(field).isDateOrTime()
        found = [n for n in counts if n == wanted or (n.startswith(wanted) and is_moment)]
        if wanted and not found:
            raise NetKrigError(f"The layer has no {field} '{wanted}': it has {listing([*counts])}.")
        name = (found if wanted else [*counts])[0]
        sides = QgsExpression.quotedColumnRef(field), QgsExpression.quotedString(name)
        shown = " = ".join(f"to_datetime({side})" if is_moment else side for side in sides)
        return shown, f"{field.capitalize()}: {name}."
    if wanted:
        raise NetKrigError("OCCASION needs a result with times or replicates.")
    return "", ""


def _restyle(
    item: Any, layer: QgsVectorLayer, name: str, colours: Any, size: float, shown: str
) -> None:
    """In this map alone, without labels. It shows what the layer does, or what is `shown`."""
    field, own, has_labels = (
        result_field(layer, name),
        layer.renderer().clone(),
        layer.labelsEnabled(),
    )
    faint = result_field(layer, "unsupported") if name == "pred" else ""
    renderer = styles.graduated(
        field, _numbers(layer, field, shown), colours, faint=faint, size=size
    )(layer)
    for model in own.symbols(QgsRenderContext())[:1]:
        for symbol in renderer.symbols(QgsRenderContext()):
            symbol.symbolLayer(0).setDataDefinedProperties(
                model.symbolLayer(0).dataDefinedProperties()
            )
    for symbol in renderer.symbols(QgsRenderContext()) if shown else ():
        is_shown = QgsProperty.fromExpression(f"coalesce({shown}, TRUE)")  # a legend has no feature
        symbol.symbolLayer(0).setDataDefinedProperty(QgsSymbolLayer.PropertyLayerEnabled, is_shown)
    style = QgsMapLayerStyle()
    layer.setRenderer(renderer)
    layer.setLabelsEnabled(False)
    style.readFromLayer(layer)
    layer.setRenderer(own)
    layer.setLabelsEnabled(has_labels)
    item.setKeepLayerStyles(True)
    item.setLayerStyleOverrides({layer.id(): style.xmlData()})


def _legend(
    layout: QgsPrintLayout,
    item: Any,
    layers: list[QgsVectorLayer],
    box: tuple[int, ...],
    title: str,
    columns: int = 1,
) -> None:
    legend = _placed(layout, QgsLayoutItemLegend(layout), box)
    legend.setAutoUpdateModel(False)
    root = legend.model().rootGroup()
    root.removeAllChildren()
    for layer in reversed(layers):
        node = root.addLayer(layer)
        if layer is layers[-1]:
            QgsLegendRenderer.setNodeLegendStyle(node, QgsLegendStyle.Style.Hidden)
        else:
            node.setCustomProperty("legend/title-label", _inert(layer.name()))
    legend.setLinkedMap(item)
    legend.setTitle(title)
    parts = QgsLegendStyle.Style
    for part, points in ((parts.Title, 10), (parts.Subgroup, 9), (parts.SymbolLabel, 8)):
        style = legend.style(part)
        _set_font(style, points)
        legend.setStyle(part, style)
    legend.setStyleMargin(parts.Symbol, QgsLegendStyle.Side.Top, 0.8)
    legend.setSymbolHeight(2.8)
    legend.setSymbolWidth(5)
    legend.setColumnCount(columns)
    legend.setSplitLayer(columns > 1)


def _class_count(layer: QgsVectorLayer) -> int:
    return len(layer.renderer().legendSymbolItems()) if layer.renderer() else 0


def _legend_title(layer: QgsVectorLayer, *, keeps_style: bool) -> str:
    manager, field = layer.styleManager(), getattr(layer.renderer(), "classAttribute", str)()
    if keeps_style and not manager.isDefault(manager.currentStyle()):
        return _inert(manager.currentStyle())
    if keeps_style and field != result_field(layer, "pred"):
        return _inert(field)
    return tr("Events per km") if result_field(layer, "ratio") else tr("Prediction")


def _scale_bar(layout: QgsPrintLayout, item: Any) -> None:
    bar, units = _placed(layout, QgsLayoutItemScaleBar(layout), _BAR), QgsUnitTypes.DistanceUnit
    bar.setLinkedMap(item)
    bar.setStyle("Line Ticks Up")
    metres = QgsUnitTypes.fromUnitToUnitFactor(item.crs().mapUnits(), units.DistanceMeters)
    step = round_step(_BAR_SHARE * item.extent().width() * metres)
    unit, symbol = (1000, "km") if step >= 1000 else (1, "m")
    # In the map's own units, since the project's ellipsoid may not suit its CRS.
    bar.setUnits(units.DistanceUnknownUnit)
    bar.setMapUnitsPerScaleBarUnit(unit / metres)
    bar.setUnitLabel(symbol)
    bar.setUnitsPerSegment(step / metres)
    bar.setNumberOfSegmentsLeft(0)
    bar.setNumberOfSegments(2)
    bar.setHeight(2)
    bar.setTextFormat(QgsTextFormat.fromQFont(_font(9)))
    bar.update()
