"""The colours and legends of results."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsColorRampShader,
    QgsExpression,
    QgsFeatureRenderer,
    QgsGraduatedSymbolRenderer,
    QgsPalLayerSettings,
    QgsProperty,
    QgsRasterLayer,
    QgsRasterShader,
    QgsRenderContext,
    QgsRendererCategory,
    QgsRendererRange,
    QgsSingleBandPseudoColorRenderer,
    QgsSingleSymbolRenderer,
    QgsSymbol,
    QgsTextBufferSettings,
    QgsTextFormat,
    QgsVectorLayer,
    QgsVectorLayerSimpleLabeling,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor

from ....netkrig_core.api.toolkit.arrays import Floats, Mask
from ....netkrig_core.api.toolkit.looks import (
    BORDER_CLASSES,
    DIVERGING,
    FAINT,
    GREY,
    INK,
    SERIES,
    VALUES,
    class_breaks,
    ramp,
    widths,
)
from ....netkrig_core.api.toolkit.messages import figure

Style = Callable[[Any], Any]  # a layer's renderer


def stepped(values: Floats, among: Mask | None = None) -> Style:
    """Makes a style that colours a raster's first band in classes of the values."""
    breaks, labels = class_breaks(values, among=among)

    def style(layer: QgsRasterLayer) -> QgsSingleBandPseudoColorRenderer:
        classes = zip(breaks[1:], ramp(VALUES, len(labels)), labels)
        colours = QgsColorRampShader()
        colours.setColorRampType(QgsColorRampShader.Type.Discrete)
        colours.setColorRampItemList(
            [QgsColorRampShader.ColorRampItem(v, QColor(c), t) for v, c, t in classes]
        )
        shader = QgsRasterShader()
        shader.setRasterShaderFunction(colours)
        return QgsSingleBandPseudoColorRenderer(None, 1, shader)  # the layer connects its data

    return style


def _symbol(layer: QgsVectorLayer, colour: str, size: float = 1.0) -> QgsSymbol:
    symbol = QgsSymbol.defaultSymbol(layer.geometryType())
    symbol.setColor(QColor(colour))
    count = max(layer.featureCount(), 1)
    if layer.geometryType() == QgsWkbTypes.GeometryType.LineGeometry:
        symbol.setWidth(size * float(np.clip(70 / np.sqrt(count), 0.45, 1.1)))
        return symbol
    outline = symbol.symbolLayer(0)
    outline.setStrokeColor(QColor(INK if count < 3000 else colour))
    outline.setStrokeWidth(0.15)
    if layer.geometryType() == QgsWkbTypes.GeometryType.PointGeometry:
        symbol.setSize(size * float(np.clip(80 / np.sqrt(count), 1.0, 2.6)))
    return symbol


def single(colour: str, size: float = 1.0) -> Style:
    """Makes a style that draws every feature in one colour."""
    return lambda layer: QgsSingleSymbolRenderer(_symbol(layer, colour, size))


def ranked(field: str, colour: str, size: float, most: int, prefix: str = "") -> Style:
    """Makes a style of one colour that labels the features with `prefix` and a rank, up to `most`.

    They are cased in white, so as to stand off any map. Points without a label are smaller.
    """

    def style(layer: QgsVectorLayer) -> QgsFeatureRenderer:
        symbol, settings = _symbol(layer, colour, size), QgsPalLayerSettings()
        rank = QgsExpression.quotedColumnRef(field)
        if layer.geometryType() == QgsWkbTypes.GeometryType.LineGeometry:
            line = symbol.symbolLayer(0)
            line.setPenCapStyle(Qt.PenCapStyle.RoundCap)
            casing = line.clone()
            casing.setColor(QColor("white"))
            casing.setWidth(1.6 * line.width())
            line.setRenderingPass(1)
            symbol.insertSymbolLayer(0, casing)
            settings.placement = QgsPalLayerSettings.Placement.Horizontal
        else:
            symbol.symbolLayer(0).setStrokeColor(QColor("white"))
            symbol.symbolLayer(0).setStrokeWidth(0.4)
            settings.dist = 1.5
            sizes = f"if({rank} <= {most}, 1, 0.6) * {symbol.size()}"
            symbol.setDataDefinedSize(QgsProperty.fromExpression(sizes))
        label = f"concat({QgsExpression.quotedString(prefix)}, {rank})"
        settings.fieldName, settings.isExpression = f"if({rank} <= {most}, {label}, NULL)", True
        settings.setFormat(haloed_text(10))
        layer.setLabeling(QgsVectorLayerSimpleLabeling(settings))
        layer.setLabelsEnabled(True)
        renderer = QgsSingleSymbolRenderer(symbol)
        renderer.setUsingSymbolLevels(True)
        return renderer

    return style


def haloed_text(points: float) -> QgsTextFormat:
    """Makes a format for labels with a halo, of this size in points."""
    text, halo = QgsTextFormat(), QgsTextBufferSettings()
    halo.setEnabled(True)
    text.setSize(points)
    text.setBuffer(halo)
    return text


def graduated(
    field: str,
    values: Floats,
    colours: Sequence[str] = VALUES,
    tails: float = 1,
    *,
    widens: bool = False,
    among: Mask | None = None,
    faint: str = "",
    limits: tuple[str, str] | None = None,
    size: float = 1.0,
    is_a_share: bool = False,
) -> Style:
    """Makes a style that colours by a field, in round classes over the bulk of its values.

    Diverging colours are centred on zero. Lines that it `widens` are drawn the wider and the later
    for a higher value. Features are faint if they have 1 in the field `faint`, or if zero lies
    between their fields of `limits`. The legend of a share or a probability is in percent.
    """
    doubts = [f"{QgsExpression.quotedColumnRef(faint)} = 1"] if faint else []
    if limits is not None:
        lower, upper = map(QgsExpression.quotedColumnRef, limits)
        doubts.append(f"({lower} <= 0 AND {upper} >= 0)")
    opacity = f"if({' OR '.join(doubts)}, {100 * FAINT:g}, 100)"
    breaks, labels = class_breaks(values, centred=colours is DIVERGING, tails=tails, among=among)
    if is_a_share:
        labels = [re.sub(r"\d[\d.]*(?:e-\d+)?", _in_percent, label) for label in labels]

    def style(layer: QgsVectorLayer) -> QgsFeatureRenderer:
        is_widened = widens and layer.geometryType() == QgsWkbTypes.GeometryType.LineGeometry
        sizes = size * np.power(widths(len(labels)), is_widened)
        looks = zip(ramp(colours, len(labels)), sizes)
        renderer = _ranges(layer, field, breaks, list(looks), labels, is_layered=is_widened)
        for symbol in renderer.symbols(QgsRenderContext()) if doubts else ():
            symbol.setDataDefinedProperty(
                QgsSymbol.Property.PropertyOpacity, QgsProperty.fromExpression(opacity)
            )
        return renderer

    return style


def _in_percent(share: re.Match[str]) -> str:
    return f"{figure(100 * float(share[0]), 3)}%"


def by_magnitude(field: str, values: Floats) -> Style:
    """Makes a style for values that span orders of magnitude.

    Each class reaches about three times as high as the last, and is drawn wider.
    """
    top = np.floor(2 * np.log10(max(values.max(initial=0.0), 1e-12)) - 0.2)
    steps = [(1, 3)[int(half % 2)] * 10.0 ** (half // 2) for half in np.arange(top - 4, top + 1)]
    breaks, names = [0.0, *steps, 1e300], [figure(step) for step in steps]
    labels = [f"below {names[0]}", *map(" to ".join, zip(names, names[1:])), f"above {names[-1]}"]

    def style(layer: QgsVectorLayer) -> QgsFeatureRenderer:
        looks = zip(ramp(VALUES, len(labels) + 1)[-2::-1], np.linspace(0.4, 1.8, len(labels)))
        return _ranges(layer, field, breaks, list(looks), labels, is_layered=True)

    return style


def carriageways(field: str) -> Style:
    """Makes a style that tells halves of roads and slip roads by their shares of a road."""
    looks = [(SERIES[1], 0.8), (SERIES[0], 0.8), (GREY, 0.5)]
    labels = ["Slip road", "Half of a road", "A whole road"]
    return lambda layer: _ranges(layer, field, [0, 0.3, 0.75, 1], looks, labels, is_layered=False)


def barriers(field: str) -> Style:
    """Makes a style that shows the borders between areas as barriers or corridors.

    They are in colours that the areas beneath do not have, and cased so as to stand off any.
    """
    columns: list[Any] = list(zip(*BORDER_CLASSES))
    starts, labels, colours, sizes = columns

    def style(layer: QgsVectorLayer) -> QgsFeatureRenderer:
        classes = []
        for rank, end in enumerate([*starts[1:], 1e300]):
            symbol = _symbol(layer, colours[rank], sizes[rank])
            line = symbol.symbolLayer(0)
            line.setPenCapStyle(Qt.PenCapStyle.RoundCap)
            line.setPenJoinStyle(Qt.PenJoinStyle.RoundJoin)
            if sizes[rank] >= 1:
                casing = line.clone()
                casing.setColor(QColor(INK if rank == 0 else "white"))
                casing.setWidth(1.5 * line.width())
                casing.setRenderingPass(1)
                line.setRenderingPass(2 + rank)
                symbol.insertSymbolLayer(0, casing)
            classes.append(QgsRendererRange(starts[rank], end, symbol, labels[rank]))
        renderer = QgsGraduatedSymbolRenderer(field, classes)
        renderer.setUsingSymbolLevels(True)
        return renderer

    return style


def _ranges(
    layer: QgsVectorLayer,
    field: str,
    breaks: Any,
    looks: Sequence[tuple[str, float]],
    labels: Sequence[str],
    *,
    is_layered: bool,
) -> QgsFeatureRenderer:
    classes = []
    for rank, (look, text) in enumerate(zip(looks, labels)):
        symbol = _symbol(layer, *look)
        symbol.symbolLayer(0).setRenderingPass(rank * is_layered)
        classes.append(QgsRendererRange(breaks[rank], breaks[rank + 1], symbol, text))
    renderer = QgsGraduatedSymbolRenderer(field, classes)
    renderer.setUsingSymbolLevels(is_layered)
    return renderer


def categorised(field: str, classes: Sequence[tuple[Any, str, str, float]]) -> Style:
    """Makes a style with a symbol for each listed value of a field.

    Each class is its value, label, colour and relative size. A value of "" takes the rest.
    """

    def style(layer: QgsVectorLayer) -> QgsFeatureRenderer:
        categories = [
            QgsRendererCategory(value, _symbol(layer, colour, size), text)
            for value, text, colour, size in classes
        ]
        return QgsCategorizedSymbolRenderer(field, categories)

    return style
