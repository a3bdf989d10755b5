"""Draws the picture of each guide in docs/, from real data and in NetKrig's own styles.

    NETKRIG_REFERENCE_DATA=../shared/data .venv/bin/python scripts/pictures.py [roads rivers ...]

Each picture follows the steps of its guide.
"""

from __future__ import annotations

import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from PIL import Image
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsFillSymbol,
    QgsLayoutExporter,
    QgsLayoutItemLegend,
    QgsLayoutItemMap,
    QgsLegendStyle,
    QgsMarkerSymbol,
    QgsPrintLayout,
    QgsProject,
    QgsSingleSymbolRenderer,
    QgsTextFormat,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QRectF, QSize
from qgis.PyQt.QtGui import QFont

from headless import ROOT, qgis_with_netkrig, run_and_load

DATA = Path(os.environ.get("NETKRIG_REFERENCE_DATA", ROOT.parent / "shared" / "data"))
IMAGES = ROOT / "docs" / "images"
_WIDTH, _MAP_WIDTH, _MOST_HEIGHT, _LEAST_HEIGHT = 240, 170, 150, 100  # mm
_DOTS_PER_MM = 5
_COLOURS = 128  # of the PNG's palette, which keeps it small


def roads(work: Path) -> None:
    """Daily traffic on the Isle of Wight."""
    lines, counts = _open("wight/network.gpkg"), _open("wight/sites.gpkg")
    inputs = {"NETWORK": lines, "POINTS": counts, "FIELD": "aadt", "CLASS_FIELD": "highway"}
    traffic = _run("networkkriging", inputs, "OUTPUT")["OUTPUT"]
    _draw("roads", {"Counts": _as_dots(counts), "Vehicles a day": traffic}, work)


def crashes(work: Path) -> None:
    """Montreal's cycling crashes, with the hot places."""
    lines, events = _open("montreal/network.gpkg"), _open("montreal/sites.gpkg")
    inputs = {"NETWORK": lines, "POINTS": events, "CLASS_FIELD": "ClsRte"}
    result = _run("eventrate", inputs, "OUTPUT", "HOT_STRETCHES", "HOT_JUNCTIONS")
    layers = {
        "Hot junctions": result["HOT_JUNCTIONS"],
        "Hot stretches": result["HOT_STRETCHES"],
        "Crashes per km": result["OUTPUT"],
    }
    _draw("crashes", {name: own for name, own in layers.items() if own.featureCount()}, work)


def rivers(work: Path) -> None:
    """The Middle Fork's summer temperature."""
    sites = _open("middlefork/sites.gpkg")
    temperature = _run("networkkriging", _middle_fork(sites, "Summer_mn"), "OUTPUT")["OUTPUT"]
    _draw("rivers", {"Measured sites": _as_dots(sites), "Summer mean, °C": temperature}, work)


def water_quality(work: Path) -> None:
    """Made-up nitrate on the Middle Fork, from a table in the Water Quality Portal's layout."""
    table = {"TABLE": str(DATA / "exports/portal.csv"), "UNITS": "mg/L", "AVERAGE": "all"}
    samples = _run("preparesamples", table, "OUTPUT")["OUTPUT"]
    inputs = {**_middle_fork(samples, "nitrate"), "MODEL": str(work / "model.json")}
    _run("networkkriging", inputs, "OUTPUT")
    question = {"MODEL": inputs["MODEL"], "NETWORK": inputs["NETWORK"], "THRESHOLD": 0.2}
    chance = _run("simulate", question, "OUTPUT")["OUTPUT"]
    layers = {"Stations": _as_dots(samples), "Chance of over 0.2 mg/L": chance}
    _draw("water-quality", layers, work)


def time(work: Path) -> None:
    """The Clearwater's temperature in one month of its two years."""
    lines, loggers = _open("clearwater/network.gpkg"), _open("clearwater/sites.gpkg")
    inputs = {"NETWORK": lines, "POINTS": loggers, "FIELD": "temp", "STREAMS": True}
    month = {"TIME_FIELD": "date", "TIMES": "2013-07-01"}
    temperature = _run("networkkriging", {**inputs, **month}, "OUTPUT")["OUTPUT"]
    temperature.setLabelsEnabled(False)  # the legend names the month
    _draw("time", {"Loggers": _as_dots(loggers), "July 2013, °C": temperature}, work)


def areas(work: Path) -> None:
    """Barriers and corridors in the growth of income in the US states."""
    states = _open("areal/us_states.gpkg")
    inputs = {
        "AREAS": states,
        "ID_FIELD": "STATE_NAME",
        "TABLE": str(DATA / "areal/us_income_growth.csv"),
        "TABLE_ID_FIELD": "state",
        "REPLICATE_FIELD": "year",
        "FIELD": "growth",
    }
    borders = _run("graphcovariancefit", inputs, "OUTPUT", "BORDERS")["BORDERS"]
    fill = QgsFillSymbol.createSimple({"color": "#f2f2f2", "outline_color": "#d0d0d0"})
    states.setRenderer(QgsSingleSymbolRenderer(fill))
    _draw("areas", {"Borders": borders, "States": states}, work, crs="EPSG:5070")


def survey(work: Path) -> None:
    """Ten new sites on the Middle Fork, over the present map's standard error."""
    sites, model = _open("middlefork/sites.gpkg"), str(work / "model.json")
    inputs = {**_middle_fork(sites, "Summer_mn"), "MODEL": model}
    errors = _run("networkkriging", inputs, "OUTPUT")["OUTPUT"]
    errors.styleManager().setCurrentStyle("Standard error")
    new = _run("nextsites", {"MODEL": model, "NETWORK": inputs["NETWORK"]}, "OUTPUT")["OUTPUT"]
    layers = {"New sites": new, "Present sites": _as_dots(sites), "Standard error, °C": errors}
    _draw("survey", layers, work)


def _middle_fork(points: QgsVectorLayer, field: str) -> dict[str, Any]:
    lines = _open("middlefork/network.gpkg")
    streams = {"STREAMS": True, "FLOW_FIELD": "h2oAreaKm2"}
    return {"NETWORK": lines, "POINTS": points, "FIELD": field, **streams}


def _open(name: str) -> QgsVectorLayer:
    layer = QgsVectorLayer(str(DATA / name), Path(name).stem)
    if not layer.isValid():
        sys.exit(f"Cannot read {DATA / name}. Set NETKRIG_REFERENCE_DATA.")
    return QgsProject.instance().addMapLayer(layer)


def _run(algorithm: str, parameters: dict[str, Any], *outputs: str) -> dict[str, Any]:
    return run_and_load(f"netkrig:{algorithm}", parameters, dict.fromkeys(outputs, "memory:"))


def _as_dots(layer: QgsVectorLayer) -> QgsVectorLayer:
    dot = QgsMarkerSymbol.createSimple({"color": "black", "outline_color": "white", "size": "1.8"})
    layer.setRenderer(QgsSingleSymbolRenderer(dot))
    return layer


def _draw(name: str, layers: dict[str, QgsVectorLayer], work: Path, crs: str = "") -> None:
    """Saves a map of the layers, topmost first, beside a legend that lists them by their keys."""
    project, base = QgsProject.instance(), [*layers.values()][-1]
    for title, layer in layers.items():
        layer.setName(title)
    shown_in = QgsCoordinateReferenceSystem(crs) if crs else base.crs()
    extent = QgsCoordinateTransform(base.crs(), shown_in, project).transformBoundingBox(
        base.extent()
    )
    extent.scale(1.05)
    height = min(max(_MAP_WIDTH * extent.height() / extent.width(), _LEAST_HEIGHT), _MOST_HEIGHT)

    layout = QgsPrintLayout(project)
    layout.initializeDefaults()
    picture = QgsLayoutItemMap(layout)
    layout.addLayoutItem(picture)
    picture.attemptSetSceneRect(QRectF(0, 0, _MAP_WIDTH, height))
    picture.setCrs(shown_in)
    picture.setLayers([*layers.values()])
    picture.zoomToExtent(extent)
    _add_legend(layout, [*layers.values()])

    size = QSize(_WIDTH * _DOTS_PER_MM, round(height * _DOTS_PER_MM))
    draft = str(work / "draft.png")
    QgsLayoutExporter(layout).renderRegionToImage(QRectF(0, 0, _WIDTH, height), size).save(draft)
    with Image.open(draft) as image:
        image.convert("RGB").quantize(_COLOURS).save(IMAGES / f"{name}.png", optimize=True)


def _add_legend(layout: QgsPrintLayout, layers: list[QgsVectorLayer]) -> None:
    legend = QgsLayoutItemLegend(layout)
    layout.addLayoutItem(legend)
    legend.attemptSetSceneRect(QRectF(_MAP_WIDTH, 3, _WIDTH - _MAP_WIDTH, _LEAST_HEIGHT))
    legend.setAutoUpdateModel(False)
    root = legend.model().rootGroup()
    root.removeAllChildren()
    for layer in layers:
        root.addLayer(layer)
    font = QFont()
    font.setPointSize(11)
    for part in (QgsLegendStyle.Style.Subgroup, QgsLegendStyle.Style.SymbolLabel):
        style = legend.style(part)
        if hasattr(style, "setTextFormat"):
            style.setTextFormat(QgsTextFormat.fromQFont(font))
        else:  # QGIS 3.22
            style.setFont(font)
        legend.setStyle(part, style)


PICTURES: dict[str, Callable[[Path], None]] = {
    "roads": roads,
    "crashes": crashes,
    "rivers": rivers,
    "water-quality": water_quality,
    "time": time,
    "areas": areas,
    "survey": survey,
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, qgis_with_netkrig():
        for wanted in sys.argv[1:] or PICTURES:
            PICTURES[wanted](Path(folder))
