"""Names, colours and legends for layers that load when a run ends."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsColorRampShader,
    QgsFeatureRenderer,
    QgsGraduatedSymbolRenderer,
    QgsProcessingLayerPostProcessorInterface,
    QgsProject,
    QgsRasterShader,
    QgsRendererCategory,
    QgsRendererRange,
    QgsSingleBandPseudoColorRenderer,
    QgsSingleSymbolRenderer,
    QgsSymbol,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtGui import QColor

from ...netkrig_core.arrays import Floats
from ...netkrig_core.classes import class_breaks
from ...netkrig_core.palette import DIVERGING, INK, VALUES, ramp
from ..shared.run import Run

Style = Callable[[QgsVectorLayer], QgsFeatureRenderer]

# QGIS silently skips a post-processor that Python no longer refers to.
_LIVE_STYLERS: list[QgsProcessingLayerPostProcessorInterface] = []


class _Styler(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, styles: Mapping[str, Style], loaded: list[str]) -> None:
        super().__init__()
        self._styles, self._loaded = styles, loaded

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        if not isinstance(layer, QgsVectorLayer) or not layer.isSpatial():
            return
        manager = layer.styleManager()
        unnamed = manager.currentStyle()
        for name, style in self._styles.items():
            layer.setRenderer(style(layer))
            manager.addStyleFromLayer(name)
        manager.setCurrentStyle(next(iter(self._styles)))
        manager.removeStyle(unnamed)
        layer.triggerRepaint()
        self._loaded.append(layer.id())
        # Queued, so that all of the run's layers are in the panel by then.
        QTimer.singleShot(0, partial(_arrange, layer.id(), self._loaded))


def _arrange(layer_id: str, loaded: list[str]) -> None:
    """Opens the legend, and moves areas beneath the other layers of their run."""
    root = QgsProject.instance().layerTreeRoot()
    node = root.findLayer(layer_id)
    if node is None:
        return
    node.setExpanded(False)  # a legend that grew from one symbol is open in name only
    node.setExpanded(True)
    if node.layer().geometryType() == QgsWkbTypes.GeometryType.PolygonGeometry:
        group = node.parent()
        others = [root.findLayer(other) for other in loaded]
        lowest = [child for child in group.children() if child in others][-1]
        if lowest is not node:
            group.insertChildNode(group.children().index(lowest) + 1, node.clone())
            group.removeChildNode(node)


class _RasterStyler(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, values: Floats) -> None:
        super().__init__()
        self._breaks, self._labels = class_breaks(values)

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        classes = zip(self._breaks[1:], ramp(VALUES, len(self._labels)), self._labels)
        colours = QgsColorRampShader()
        colours.setColorRampType(QgsColorRampShader.Type.Discrete)
        colours.setColorRampItemList(
            [QgsColorRampShader.ColorRampItem(v, QColor(c), t) for v, c, t in classes]
        )
        shader = QgsRasterShader()
        shader.setRasterShaderFunction(colours)
        layer.setRenderer(QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1, shader))
        layer.triggerRepaint()


def present(
    run: Run, parameter: str, title: str, styles: Mapping[str, Style] | None = None
) -> None:
    """The first style is shown; the rest wait in the layer's Styles menu."""
    _when_loaded(run, parameter, title, _Styler(styles, run.loaded_layers) if styles else None)


def present_raster(run: Run, parameter: str, title: str, values: Floats) -> None:
    _when_loaded(run, parameter, title, _RasterStyler(values))


def _when_loaded(run: Run, parameter: str, title: str, styler: Any) -> None:
    destination = run.results.get(parameter)
    if not destination or not run.context.willLoadLayerOnCompletion(destination):
        return
    details = run.context.layerToLoadOnCompletionDetails(destination)
    if details.name == run.algorithm.parameterDefinition(parameter).description():
        details.name = title
    if styler is not None:
        _LIVE_STYLERS.append(styler)
        details.setPostProcessor(styler)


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
    return lambda layer: QgsSingleSymbolRenderer(_symbol(layer, colour, size))


def graduated(
    field: str, values: Floats, colours: Sequence[str] = VALUES, tails: float = 1
) -> Style:
    """Round classes over the bulk of the values; diverging colours are centred on zero."""
    breaks, labels = class_breaks(values, centred=colours is DIVERGING, tails=tails)

    def style(layer: QgsVectorLayer) -> QgsFeatureRenderer:
        classes = [
            QgsRendererRange(low, high, _symbol(layer, colour), text)
            for low, high, colour, text in zip(
                breaks, breaks[1:], ramp(colours, len(labels)), labels
            )
        ]
        return QgsGraduatedSymbolRenderer(field, classes)

    return style


def categorised(field: str, classes: Sequence[tuple[Any, str, str, float]]) -> Style:
    """Each class is its value, label, colour and relative size. A value of "" takes the rest."""

    def style(layer: QgsVectorLayer) -> QgsFeatureRenderer:
        categories = [
            QgsRendererCategory(value, _symbol(layer, colour, size), text)
            for value, text, colour, size in classes
        ]
        return QgsCategorizedSymbolRenderer(field, categories)

    return style
