"""Naming and styling a result, in its file and in the project."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import partial
from itertools import count
from typing import Any

from qgis.core import (
    QgsDataProvider,
    QgsMapLayer,
    QgsProcessingLayerPostProcessorInterface,
    QgsProject,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QTimer

from ...layers.sources import source_layer
from ...running.run import Run
from .stored_styles import store_styles
from .styles import Style
from .timeline import set_frames

# A result's custom properties, by which later dialogs pass it over and find its model.
RESULT_PROPERTY, MODEL_PROPERTY, LINES_PROPERTY = "netkrig/result", "netkrig/model", "netkrig/lines"

# QGIS silently skips a post-processor that Python no longer refers to.
_LIVE_PRESENTERS: list[QgsProcessingLayerPostProcessorInterface] = []


def present(
    run: Run,
    parameter: str,
    title: str,
    styles: Mapping[str, Style] | None = None,
    *,
    is_result: bool = True,
    is_backdrop: bool = False,
    is_hidden: bool = False,
) -> None:
    """Names and styles an output for when QGIS loads it, and stores the styles with its file.

    The first style is shown; the rest wait in the layer's Styles menu. Areas, and a layer that
    `is_backdrop`, go beneath the run's others. One that `is_hidden` is loaded without its tick.
    """
    source = run.results.get(parameter)
    if not source:
        return
    properties = {RESULT_PROPERTY: run.algorithm.id()} if is_result else {}
    if styles:
        store_styles(run, run.destinations[parameter], styles, properties)
    if not run.context.willLoadLayerOnCompletion(source):
        return
    details = run.context.layerToLoadOnCompletionDetails(source)
    if details.name == run.description(parameter):
        details.name = title
    properties |= _model_of(run)
    presenter = _Presenter(run, parameter, title, styles or {}, properties)
    presenter.is_backdrop, presenter.is_hidden = is_backdrop, is_hidden
    _LIVE_PRESENTERS.append(presenter)
    details.setPostProcessor(presenter)


def _model_of(run: Run) -> dict[str, str]:
    """The model that this run writes or reads, and the lines that go with it."""
    if not run.algorithm.HAS_MODEL or not run.has("MODEL"):
        return {MODEL_PROPERTY: ""}  # a layer that is reused may still name an earlier one
    path = run.path("MODEL") if "MODEL" in run.destinations else run.read("File", "MODEL")
    path = os.path.abspath(path)
    lines, layer = run.text("NETWORK"), source_layer(run, "NETWORK")
    if layer is not None:  # a file can still be opened once its layer is removed
        lines = layer.source() if layer.providerType() == "ogr" else layer.id()
    return {MODEL_PROPERTY: path, LINES_PROPERTY: lines}


class _Presenter(QgsProcessingLayerPostProcessorInterface):
    """It outlives the run, and so keeps only what it needs of it."""

    is_backdrop = is_hidden = False

    def __init__(
        self, run: Run, name: str, title: str, styles: Mapping[str, Style], marks: dict[str, str]
    ) -> None:
        super().__init__()
        self._title, self._styles, self._properties = title, styles, marks
        self._loaded, self._replaces = run.loaded_layers, run.destinations[name].existed
        self._new_model = marks[MODEL_PROPERTY] if "MODEL" in run.destinations else ""

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        others = [o for o in QgsProject.instance().mapLayers().values() if o is not layer]
        if layer.name() == self._title:
            layer.setName(numbered(self._title, {other.name() for other in others}))
        for other in others if self._new_model and not self._loaded else ():
            if other.customProperty(MODEL_PROPERTY) == self._new_model:
                other.setCustomProperty(MODEL_PROPERTY, "replaced")  # by this run's
        self._loaded.append(layer.id())
        if self._replaces:  # QGIS reuses a layer that shows an earlier result from the same file
            for shown in (layer, *(other for other in others if other.source() == layer.source())):
                _reopen(shown)
        for key, value in self._properties.items():
            layer.setCustomProperty(key, value)
        if self._styles and layer.isSpatial():
            self._style(layer)
            if isinstance(layer, QgsVectorLayer):
                # Queued, so that all of the run's layers are in the panel by then.
                looks = {"is_backdrop": self.is_backdrop, "is_hidden": self.is_hidden}
                QTimer.singleShot(0, partial(_arrange, layer.id(), self._loaded, **looks))

    def _style(self, layer: QgsMapLayer) -> None:
        manager = layer.styleManager()
        before = manager.styles()
        for name, style in reversed(list(self._styles.items())):
            manager.addStyleFromLayer(name)
            manager.setCurrentStyle(name)
            layer.setRenderer(style(layer))
        if len(before) == 1 and manager.isDefault(before[0]):
            manager.removeStyle(before[0])
        layer.triggerRepaint()


def _reopen(layer: QgsMapLayer) -> None:
    """Reloading alone would keep the old type of geometry, or the old raster's size."""
    layer.reload()
    options = QgsDataProvider.ProviderOptions()
    layer.setDataSource(layer.source(), layer.name(), layer.providerType(), options)
    layer.triggerRepaint()


def numbered(title: str, taken: set[str]) -> str:
    """Gives the title, with a number added if it is taken, as in "title (2)"."""
    names = (title if number == 1 else f"{title} ({number})" for number in count(1))
    return next(name for name in names if name not in taken)


def _arrange(layer_id: str, loaded: list[str], *, is_backdrop: bool, is_hidden: bool) -> None:
    """Opens the legend, readies the Temporal Controller, and moves a backdrop beneath."""
    root = QgsProject.instance().layerTreeRoot()
    node = root.findLayer(layer_id)
    if node is None:
        return
    node.setExpanded(False)  # a legend that grew from one symbol is open in name only
    node.setExpanded(True)
    set_frames(node.layer())
    if is_hidden:
        node.setItemVisibilityChecked(False)
    if is_backdrop or node.layer().geometryType() == QgsWkbTypes.GeometryType.PolygonGeometry:
        group = node.parent()
        others = [root.findLayer(other) for other in loaded]
        lowest = [child for child in group.children() if child in others][-1]
        if lowest is not node:
            group.insertChildNode(group.children().index(lowest) + 1, node.clone())
            group.removeChildNode(node)
