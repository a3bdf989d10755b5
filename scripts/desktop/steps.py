"""What a user does in QGIS, made of clicks and keys."""

from __future__ import annotations

import ast
import os
import re
import shutil
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsProject
from qgis.gui import QgsFileWidget, QgsProcessingToolboxTreeView
from qgis.PyQt.QtCore import QPoint
from qgis.PyQt.QtWidgets import (
    QAbstractSpinBox,
    QApplication,
    QCheckBox,
    QComboBox,
    QDockWidget,
    QGroupBox,
    QLineEdit,
    QListView,
    QListWidget,
    QTextEdit,
    QToolButton,
    QWidget,
)
from qgis.utils import iface

import mouse
from mouse import click, push, shown, type_in, until, window

FOLDER = Path(os.environ["NETKRIG_TOUR"])
PROJECT = QgsProject.instance()
MAIN = iface.mainWindow()
_CRS = r"QgsCoordinateReferenceSystem\((.*?)\)"


async def picture(name: str) -> None:
    await mouse.pause(0.3)
    await until(lambda: not iface.mapCanvas().isDrawing(), "the map")
    QApplication.primaryScreen().grabWindow(0).save(str(FOLDER / f"{name}.png"))


async def close(dialog: QWidget) -> None:
    if not dialog.isActiveWindow():  # newer QGIS lets the main window cover it
        await mouse.send("windowactivate", int(dialog.winId()))
    await push(dialog, "Close")
    await until(lambda: QApplication.activeWindow() not in (dialog, None), "the window behind")


async def install(archive: str) -> None:
    await mouse.menu(MAIN, "Plugins", "Manage and Install")
    manager = await window("QgsPluginManager")
    await mouse.click_row(manager.findChild(QListWidget, "mOptionsListWidget"), "Install from ZIP")
    await type_in(shown(manager, QLineEdit)[0], archive)
    await mouse.press("Tab")
    await push(manager, "Install Plugin")
    await push(await window("QMessageBox"), "Yes")
    await until(lambda: QgsApplication.processingRegistry().providerById("netkrig"), "NetKrig")
    await picture("installed")
    await close(manager)


async def add_layer(path: Path) -> Any:
    before = set(PROJECT.mapLayers())
    await mouse.menu(MAIN, "Layer", "Add Layer", "Add Vector Layer")
    manager = await window("QgsDataSourceManagerDialog")
    await type_in(shown(shown(manager, QgsFileWidget)[0], QLineEdit)[0], str(path))
    await mouse.press("Tab")
    await push(manager, "Add")
    asking = "QgsProviderSublayersDialog"  # a GeoPackage with styles has a second table
    await until(lambda: set(PROJECT.mapLayers()) - before or mouse.open_windows(asking), path.name)
    if mouse.open_windows(asking):
        await push(await window(asking), "Add Layers")
    (added,) = await until(lambda: set(PROJECT.mapLayers()) - before, f"the layer {path.name}")
    await close(manager)
    return PROJECT.mapLayer(added)


async def hide(name: str) -> None:
    await mouse.tick_row(iface.layerTreeView(), name)


async def new_project() -> None:
    if PROJECT.mapLayers():
        await mouse.menu(MAIN, "Project", "New")
        while PROJECT.mapLayers():  # it asks about saving, and about temporary layers
            box = await window("QMessageBox")
            kinds = box.StandardButton
            await click(box.button(kinds.Discard) or box.button(kinds.Yes))
            await mouse.pause(1)
        await until(MAIN.isActiveWindow, "an empty project")


async def open_tool(name: str) -> Any:
    toolbox = MAIN.findChild(QDockWidget, "ProcessingToolbox")
    if not toolbox.isVisible():
        await mouse.menu(MAIN, "Processing", "Toolbox")
    title = QgsApplication.processingRegistry().algorithmById(f"netkrig:{name}").displayName()
    await type_in(shown(toolbox, QLineEdit)[0], f"netkrig:{name}")
    await mouse.pause(0.5)
    await mouse.click_row(toolbox.findChild(QgsProcessingToolboxTreeView), title, twice=True)
    dialog = await window("AlgorithmDialog")
    if dialog.height() < 700:
        await mouse.send("getactivewindow", "windowmove", 200, 30, "windowsize", 950, 850)
    return dialog


def widget_of(dialog: Any, name: str) -> QWidget:
    return dialog.mainWidget().wrappers[name].wrappedWidget()


def _part(widget: QWidget, kind: type) -> Any:
    return widget if isinstance(widget, kind) else next(iter(shown(widget, kind)), None)


def reading(widget: QWidget) -> str:
    """What a user sees in it."""
    combo = _part(widget, QComboBox)
    return _part(widget, QLineEdit).text() if combo is None else combo.currentText()


async def tick(widget: QWidget, *options: str, name: str = "") -> list[str]:
    """Opens a list, changes the tick of each option, and returns all of its rows."""
    await click(shown(widget, QToolButton)[-1])

    def lists() -> list[QListView]:
        return shown(QApplication.activeWindow() or MAIN, QListView, "mSelectionList")

    (view,) = await until(lists, "a list to tick")
    await mouse.pause(0.2)
    for option in options:
        await mouse.tick_row(view, option)
    listed = mouse.texts(view)
    if name:
        await picture(name)
    await push(view.parentWidget(), "OK")
    await until(lambda: not lists() and widget.window().isActiveWindow(), "the list to close")
    return listed


async def fill(widget: QWidget, value: str | list[str] | bool) -> None:
    """A list of options has their ticks changed, as has a box for True."""
    if isinstance(value, list):
        await tick(widget, *value)
    elif value is True:
        await click(_part(widget, QCheckBox), QPoint(8, widget.height() // 2))
    elif (combo := _part(widget, QComboBox)) is not None:
        await mouse.choose(combo, str(value))
    else:
        await type_in(_part(widget, QAbstractSpinBox) or _part(widget, QLineEdit), str(value))
        await mouse.press("Tab")


async def show_advanced(dialog: Any) -> None:
    for box in shown(dialog, QGroupBox):
        if box.property("collapsed"):
            await click(shown(box, QToolButton)[0])


async def fill_in(dialog: Any, **values: str | list[str] | bool) -> None:
    for name, value in values.items():
        if not widget_of(dialog, name).isVisible():
            await show_advanced(dialog)
        await fill(widget_of(dialog, name), value)


def log_of(dialog: Any) -> str:
    return dialog.findChild(QTextEdit, "txtLog").toPlainText()


async def run(dialog: Any, name: str) -> dict[str, Any]:
    """Runs it and closes it, and says what happened."""
    before = set(PROJECT.mapLayers())
    lists = {p.name(): p.metadata().get("names") for p in dialog.algorithm().parameterDefinitions()}
    await picture(f"{name}-dialog")
    await push(dialog, "Run")
    await until(lambda: re.search("Execution (completed|failed)", log_of(dialog)), name, 600)
    await mouse.pause(0.3)
    log = log_of(dialog)
    await picture(f"{name}-log")
    await close(dialog)
    await picture(f"{name}-map")
    given = re.search(r"Input parameters:\s+(\{.*\})", log)
    values = ast.literal_eval(re.sub(_CRS, r"\1", given[1])) if given else {}
    return {
        "succeeded": "Execution completed" in log,
        "log": log,
        "given": {name: _named(lists.get(name), value) for name, value in values.items()},
        "layers": [described(n.layer()) for n in _nodes() if n.layerId() not in before],
    }


def _named(names: list[str] | None, value: Any) -> Any:
    """A list's positions as the names of its options, which are easier to check."""
    if names is None or value is None:
        return value
    return [names[position] for position in value] if isinstance(value, list) else names[value]


async def frame(name: str) -> list[str]:
    """The labels on the map, once it is drawn."""
    canvas = iface.mapCanvas()
    await mouse.pause(0.5)
    await until(lambda: not canvas.isDrawing(), "the map")
    await picture(name)
    return [label.labelText for label in canvas.labelingResults().labelsWithinRect(canvas.extent())]


def _nodes() -> list[Any]:
    return PROJECT.layerTreeRoot().findLayers()


def described(layer: Any) -> dict[str, Any]:
    found = {"name": layer.name(), "source": layer.source()}
    if layer.isSpatial():
        renderer = layer.renderer()
        found.update(styles=layer.styleManager().styles(), renderer=renderer.type())
        found["field"] = getattr(renderer, "classAttribute", str)()
    if hasattr(layer, "fields"):
        found.update(fields=layer.fields().names(), features=layer.featureCount())
    return found


async def project_of(case: str, prefix: str) -> None:
    """A new project with a reference case's lines and points. They are copies, since QGIS writes
    beside what it opens.
    """
    await new_project()
    for name in ("network", "sites"):
        source = Path(os.environ["NETKRIG_REFERENCE_DATA"], case, f"{name}.gpkg")
        await add_layer(shutil.copyfile(source, FOLDER / f"{prefix}-{name}.gpkg"))
