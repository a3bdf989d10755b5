"""Runs inside the QGIS desktop: opens every dialog, runs it as a user would, and takes pictures.

`scripts/desktop-tour FOLDER` starts it. It leaves the pictures there, and `tour.json`.
"""

from __future__ import annotations

import json
import os
import time
import traceback
from pathlib import Path
from typing import Any

from processing.gui.AlgorithmDialog import AlgorithmDialog
from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
from processing.tools.dataobjects import createContext
from qgis.core import QgsApplication, QgsProject
from qgis.PyQt.QtCore import QCoreApplication, QTimer
from qgis.PyQt.QtWidgets import QTextEdit
from qgis.utils import iface

FOLDER = Path(os.environ["NETKRIG_TOUR"])
PROJECT = QgsProject.instance()


def wait(seconds: float, until: Any = bool) -> None:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline and not until():
        QCoreApplication.processEvents()
        time.sleep(0.01)


def create(name: str) -> Any:
    return QgsApplication.processingRegistry().createAlgorithmById(f"netkrig:{name}")


def visit(name: str, choices: dict[str, Any]) -> dict[str, Any]:
    """Only `choices` are touched; everything else is as the dialog opens."""
    before, finished = set(PROJECT.mapLayers()), []
    for node in PROJECT.layerTreeRoot().findLayers():
        node.setItemVisibilityChecked(False)
        node.setExpanded(False)
    dialog = AlgorithmDialog(create(name), parent=iface.mainWindow())
    dialog.resize(900, 720)
    dialog.show()
    for parameter, value in choices.items():
        dialog.mainWidget().wrappers[parameter].setParameterValue(value, createContext())
    wait(0.2)
    dialog.grab().save(str(FOLDER / f"{name}-dialog.png"))
    tasks = []
    QgsApplication.taskManager().taskAdded.connect(tasks.append)
    dialog.algorithmFinished.connect(lambda succeeded, results: finished.append(succeeded))
    dialog.runAlgorithm()
    wait(300, lambda: finished or not tasks)
    log = dialog.findChild(QTextEdit, "txtLog").toPlainText()
    dialog.close()
    wait(0.2)
    iface.mapCanvas().zoomToFullExtent()
    wait(0.5)
    wait(20, lambda: not iface.mapCanvas().isDrawing())
    iface.mainWindow().grab().save(str(FOLDER / f"{name}-map.png"))
    new = [layer for key, layer in PROJECT.mapLayers().items() if key not in before]
    styles = {layer.name(): layer.styleManager().styles() for layer in new if layer.isSpatial()}
    order = [n.name() for n in PROJECT.layerTreeRoot().findLayers() if n.name() in styles]
    found = {"succeeded": finished == [True], "as_task": bool(tasks), "log": log}
    return {**found, "styles": styles, "order": order}


def batch(inputs: dict[str, Any]) -> dict[str, Any]:
    dialog = BatchAlgorithmDialog(create("networkkriging"), parent=iface.mainWindow())
    dialog.show()
    panel = dialog.mainWidget()
    panel.addRow()
    outputs = [FOLDER / f"batch{row}.gpkg" for row in range(2)]
    for row, covariance in enumerate(("resistance", "euclidean")):
        for name, value in {**inputs, "COVARIANCE": [covariance]}.items():
            panel.wrappers[row][panel.parameter_to_column[name]].setParameterValue(
                value, createContext()
            )
        panel.tblParameters.cellWidget(row + 1, panel.parameter_to_column["OUTPUT"]).setValue(
            str(outputs[row])
        )
    dialog.grab().save(str(FOLDER / "batch-dialog.png"))
    dialog.runAlgorithm()
    log = dialog.findChild(QTextEdit, "txtLog").toPlainText
    wait(120, lambda: "Batch execution completed" in log())  # newer QGIS runs the rows as tasks
    return {"succeeded": log().count("correctly executed") == len(outputs), "log": log()}


def tour() -> dict[str, Any]:
    iface.mainWindow().resize(1200, 760)
    visits = {"exampledata": visit("exampledata", {})}
    lines, points, areas = (
        PROJECT.mapLayersByName(f"Example {n}")[0] for n in ("lines", "points", "areas")
    )
    measured = {"NETWORK": lines, "POINTS": points, "FIELD": "activity"}
    saved = {"MODEL": str(FOLDER / "model.json"), "NETWORK": lines}
    months = [name for name in areas.fields().names() if name.startswith("month")]
    stops = {
        "buildnetwork": {"NETWORK": lines},
        "distancematrix": {"NETWORK": lines, "POINTS": points},
        "pdcheck": {"NETWORK": lines, "POINTS": points, "RANGE": 30_000},
        "variogram": measured,
        "reducedrankkriging": measured,
        "networkkriging": {**measured, "MODEL": saved["MODEL"]},
        "predict": saved,
        "simulate": {**saved, "THRESHOLD": 60},
        "blockkriging": {**saved, "BLOCKS": areas},
        "basisregression": measured,
        "trendsurface": measured,
        "interpolate": measured,
        "graphcovariancefit": {"AREAS": areas, "VALUE_FIELDS": months, "ESTIMATION": "map"},
    }
    visits.update({name: visit(name, choices) for name, choices in stops.items()})
    return {**visits, "batch": batch(measured)}


def main() -> None:
    try:
        (FOLDER / "tour.json").write_text(json.dumps(tour(), indent=1))
    except Exception:  # QGIS would show it in a window that nobody sees
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


QTimer.singleShot(1000, main)
