"""Runs inside the QGIS desktop, and uses NetKrig as a new user would. It only tells what it saw.

`scripts/desktop-tour FOLDER` starts it, and `tests/qgis_side/test_desktop.py` judges `tour.json`.
"""

from __future__ import annotations

import json
import os
import shutil
import sys
import traceback
from pathlib import Path
from typing import Any

from answers import crashes, lockdown, nitrate, warming
from newcomer import from_a_csv, raw_files
from processing.core.ProcessingResults import resultsList
from qgis.core import (
    QgsFeatureRequest,
    QgsField,
    QgsProcessingModelAlgorithm,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QVariant
from qgis.PyQt.QtWidgets import (
    QAction,
    QApplication,
    QComboBox,
    QToolBar,
    QTreeView,
    QWidget,
)
from qgis.utils import iface, plugins

import mouse
import steps
from decisions import deciding_tools
from founding import founding_tools
from mouse import click, push, shown, until, window
from steps import FOLDER, MAIN, PROJECT, fill_in, open_tool, picture, reading, run, widget_of

MEASURED = {"FIELD": "activity"}
STOPS: dict[str, dict[str, Any]] = {
    "buildnetwork": {"JUNCTIONS": "All crossings"},
    "networkmeasures": {"CLASS_FIELD": "kind"},
    "distancematrix": {"METRIC": "Resistance", "FORMAT": "Square"},
    "pdcheck": {"KERNEL": "Cauchy", "RANGE": "30000", "KERNELS": ["Hole", "Matérn"]},
    "variogram": {**MEASURED, "ESTIMATION": ["favouring"]},
    "reducedrankkriging": {**MEASURED, "KNOTS": "40", "ESTIMATION": "Bayesian"},
    "basisregression": {**MEASURED, "BASIS": "Soft bumps", "FAMILY": "Positive amounts"},
    "trendsurface": MEASURED,
    "interpolate": {**MEASURED, "METHOD": "Nearest"},
    "networkkriging": MEASURED,
    "predict": {},
    "simulate": {"THRESHOLD": "60"},
    "blockkriging": {},
    "nextsites": {},
    "eventrate": {},
    "graphcovariancefit": {
        "VALUE_FIELDS": [f"month_0{number}" for number in range(1, 7)],
        "MODELS": ["(car4dr)", "(carw)"],
        "ESTIMATION": "Approximate",
    },
}


async def example_data() -> dict[str, Any]:
    await steps.new_project()
    return await run(await open_tool("exampledata"), "exampledata")


async def every_dialog() -> dict[str, Any]:
    """Only what is in `STOPS` is touched; the rest is as the dialog opens."""
    visits = {"exampledata": await example_data()}
    for name, values in STOPS.items():
        dialog = await open_tool(name)
        wrappers = dialog.mainWidget().wrappers
        inputs = [n for n in ("NETWORK", "POINTS", "FIELD", "BLOCKS", "AREAS") if n in wrappers]
        opened_on = {n: reading(widget_of(dialog, n)) for n in inputs}
        await fill_in(dialog, **values)
        visits[name] = {**await run(dialog, name), "opened on": opened_on}
    return {"visits": visits, "reports": [result.name for result in resultsList.getResults()]}


async def every_kind_of_parameter() -> dict[str, Any]:
    await example_data()
    dialog = await open_tool("networkkriging")
    await push(dialog, "Run")
    complaint = (await window("QMessageBox")).text()
    await picture("no-field")
    await mouse.press("Return")
    await until(dialog.isActiveWindow, "the dialog")
    await push(dialog, "Help")
    await until((FOLDER / "opened.txt").exists, "the manual")
    manual = (FOLDER / "opened.txt").read_text().strip()
    await click(combo := widget_of(dialog, "NETWORK").findChild(QComboBox))
    await until(combo.view().isVisible, "the layers")
    await mouse.press("Home", "Return")
    await fill_in(
        dialog,
        FIELD="activity",
        COVARIANCE=["Choose for me", "In straight lines"],
        TARGETS="Example points",
        KERNEL="Spherical",
        ANISOTROPY=True,
        TRANSFORM="Square root",
        FIXED="nugget=0.1",
        CV_BLOCKS="3",
        LEVEL="0.8",
        EXTENT="492000,502000,5192000,5200000 [EPSG:32633]",
        MASK="Example areas",
        CELL_SIZE="250",
        OUTPUT=str(FOLDER / "kinds.shp"),
        RASTER=str(FOLDER / "surface.tif"),
        MODEL=str(FOLDER / "kinds.json"),
    )
    fitted = await run(dialog, "kinds")
    dialog = await open_tool("predict")
    opened_on = {name: reading(widget_of(dialog, name)) for name in ("MODEL", "NETWORK")}
    shutil.copy(FOLDER / "kinds.json", FOLDER / "copy.json")
    await fill_in(dialog, MODEL=str(FOLDER / "copy.json"), TARGETS="Example points")
    return {
        "complaint": complaint,
        "manual": manual,
        "manual exists": Path(manual.removeprefix("file://")).is_file(),
        "fitted": fitted,
        "predicted": {**await run(dialog, "kinds-predict"), "opened on": opened_on},
    }


async def roads() -> dict[str, Any]:
    await steps.project_of("wight", "wight")
    hills = "ncols 2\nnrows 2\nxllcorner 420000\nyllcorner 60000\ncellsize 27000\n1 5\n2 3\n"
    (FOLDER / "hills.asc").write_text(hills)
    PROJECT.addMapLayer(QgsRasterLayer(str(FOLDER / "hills.asc"), "hills"), False)
    await fill_in(
        dialog := await open_tool("networkkriging"),
        FIELD="aadt",
        CLASS_FIELD="highway",
        COVARIANCE=["Choose for me", "Along each road"],
        RASTER_COVARIATES=["hills"],
        TARGETS="network",
        MATCH_FIELD="road",
        LINE_MATCH_FIELD="ref",
        BRIDGE_FIELD="junction",
    )
    return await run(dialog, "roads")


async def uneven_values() -> dict[str, Any]:
    await steps.new_project()
    rows = [
        f"{100 * x},{100 * y},{20 + x + x * y % 7 / 5},{0.5 if y % 3 else ''},{'ab'[x % 2]}"
        for x in range(6)
        for y in range(6)
    ]
    (FOLDER / "uneven.csv").write_text("\n".join(["x,y,value,se,kit", *rows, "350,350,240,,a"]))
    source = f"{(FOLDER / 'uneven.csv').as_uri()}?xField=x&yField=y&crs=EPSG:32633"
    PROJECT.addMapLayer(QgsVectorLayer(source, "uneven", "delimitedtext"))
    await fill_in(
        dialog := await open_tool("networkkriging"),
        FIELD="value",
        ERROR_FIELD="se",
        SOURCE_FIELD="kit",
        OUTLIERS="Keep",
    )
    return await run(dialog, "uneven")


async def further_inputs() -> dict[str, Any]:
    await steps.project_of("middlefork", "dammed")
    sites = QgsVectorLayer(str(FOLDER / "dammed-sites.gpkg"))
    dams = sites.materialize(QgsFeatureRequest().setFilterFids([10, 30]))
    dams.setName("dams")
    PROJECT.addMapLayer(dams)
    await fill_in(
        dialog := await open_tool("networkkriging"),
        POINTS="sites",
        FIELD="Summer_mn",
        STREAMS=True,
        TERMS="log(h2oAreaKm2)",
        SECONDARY_POINTS="sites",
        SECONDARY_FIELDS=["ELEV_DEM"],
        BARRIERS="dams",
    )
    found = await run(dialog, "further-inputs")
    await fill_in(
        dialog := await open_tool("networkkriging"),
        POINTS="sites",
        FIELD="Summer_mn",
        STREAMS=True,
        COVARIATES=["ELEV_DEM"],
        COVARIANCE=["Choose for me", "tail_up"],
        KERNEL="Mariah",
        FIXED="ELEV_DEM=2000",
    )
    return {**found, "stated": await run(dialog, "stated-model")}


async def rivers() -> dict[str, Any]:
    await steps.project_of("middlefork", "fork")
    await fill_in(dialog := await open_tool("networkkriging"), FIELD="Summer_mn", STREAMS=True)
    kriged = await run(dialog, "rivers")
    sites = QgsVectorLayer(str(FOLDER / "fork-sites.gpkg"))
    lowest = sites.materialize(QgsFeatureRequest().addOrderBy("upDist").setLimit(1))
    lowest.setName("lowest gauge")
    PROJECT.addMapLayer(lowest)
    await fill_in(
        dialog := await open_tool("networkmeasures"),
        NETWORK="network",
        FLOW_FIELD="h2oAreaKm2",
        ACCUMULATE_FIELDS=["rcaAreaKm2"],
        OUTLETS="lowest gauge",
    )
    return {"kriging": kriged, "measures": await run(dialog, "river-measures")}


async def a_year() -> dict[str, Any]:
    """Clearwater's months, played in the Temporal Controller."""
    await steps.project_of("clearwater", "clearwater")
    dialog = await open_tool("networkkriging")
    await fill_in(dialog, FIELD="temp", STREAMS=True, TIME_FIELD="date", SPACING="300")
    found = {"run": await run(dialog, "year"), "frames": [await steps.frame("year-off")]}
    await click(
        shown(MAIN, QToolBar, "mMapNavToolBar")[0].widgetForAction(
            MAIN.findChild(QAction, "mActionTemporalController")
        )
    )
    dock = await until(lambda: shown(MAIN, QWidget, "mNavigationAnimated"), "the controller")
    await click(dock[0])
    for month in range(12):
        found["frames"].append(await steps.frame(f"year-{month + 1:02}"))
        await click(shown(MAIN, QWidget, "mNextButton")[0])
    await click(shown(MAIN, QWidget, "mForwardButton")[0])
    controller = iface.mapCanvas().temporalController()
    await until(lambda: controller.currentFrameNumber() >= 15, "the film to play")
    await click(shown(MAIN, QWidget, "mNavigationOff")[0])
    return found


async def tables() -> dict[str, Any]:
    """The readings are the points, so that their own fields can be chosen."""
    await example_data()
    points = PROJECT.mapLayersByName("Example points")[0]
    rows = [
        (f["site"], 2010 + n, round(f["activity"] * (1 + (f.id() * n % 7) / 20), 2), n * n)
        for f in points.getFeatures()
        for n in range(4)
    ]
    (FOLDER / "visits.csv").write_text(
        "".join(f"{a},{b},{c},{d}\n" for a, b, c, d in [("site", "year", "count", "rain"), *rows])
    )
    PROJECT.addMapLayer(QgsVectorLayer(str(FOLDER / "visits.csv"), "visits"))
    await fill_in(
        dialog := await open_tool("networkkriging"),
        POINTS="visits",
        TABLE="Example points",
        TABLE_ID_FIELD="site",
        ID_FIELD="site",
        FIELD="count",
        TIME_FIELD="year",
        COVARIATES=["rain"],
        TARGETS="Example points",
        TIMES="2012; 2014",
        PERIOD="2010 to 2012",
        SEASON="none",
        SUMMARY=str(FOLDER / "summary.gpkg"),
        RECORDS=str(FOLDER / "records.gpkg"),
    )
    return await run(dialog, "tables")


async def wide_fields() -> dict[str, Any]:
    """The points have a field for each year, in place of a value and a time."""
    await example_data()
    points, years = PROJECT.mapLayersByName("Example points")[0], ["n_2010", "n_2011", "n_2012"]
    for number, name in enumerate(years):
        points.addExpressionField(
            f"activity * (1 + $id * {number} % 7 / 20)", QgsField(name, QVariant.Double)
        )
    dialog = await open_tool("networkkriging")
    await fill_in(dialog, VALUE_FIELDS=years, TARGETS="Example points")
    return await run(dialog, "wide-fields")


async def paris() -> dict[str, Any]:
    await steps.new_project()
    for name in ("network.gpkg", "sites.gpkg"):  # copies, since QGIS writes beside what it opens
        shutil.copyfile(Path(os.environ["NETKRIG_REFERENCE_DATA"], "paris", name), FOLDER / name)
        await steps.add_layer(FOLDER / name)
    await fill_in(dialog := await open_tool("networkkriging"), POINT_CLASS_FIELD="osm_type")
    kind = dialog.mainWidget().wrappers["POINT_CLASS_FIELD"].parameterValue()
    await steps.close(dialog)
    dialog = await open_tool("networkkriging")
    opened_on = {n: reading(widget_of(dialog, n)) for n in ("NETWORK", "POINTS", "FIELD")}
    await steps.show_advanced(dialog)
    covariance, ticks = widget_of(dialog, "COVARIANCE"), ("Choose", "rough", "In straight lines")
    listed = await steps.tick(covariance, *ticks, name="paris-covariances")
    await fill_in(dialog, FIELD="AADT", OUTPUT=str(FOLDER / "traffic.gpkg"))
    found = {
        "opened on": opened_on,
        "listed": listed,
        "summary": reading(covariance),
        "class": kind,
    }
    found["first"] = await run(dialog, "paris")

    await mouse.menu(MAIN, "Processing", "History")
    kinds = ("HistoryDialog", "QgsProcessingHistoryDialog")
    kind = await until(lambda: next(filter(mouse.open_windows, kinds), None), "the history")
    history = await window(kind)
    await picture("paris-history")
    entries = shown(history, QTreeView)[0]
    latest = next(text for text in mouse.texts(entries) if "Map a measured value" in text)
    await mouse.click_row(entries, latest, twice=True)
    dialog = await window("AlgorithmDialog")
    await steps.show_advanced(dialog)
    found["summary from history"] = reading(widget_of(dialog, "COVARIANCE"))
    found["again"] = await run(dialog, "paris-again")
    found["after history"] = [steps.described(layer) for layer in PROJECT.mapLayers().values()]
    if mouse.open_windows(kind):
        await steps.close(history)

    await steps.new_project()
    found["reopened"] = steps.described(await steps.add_layer(FOLDER / "traffic.gpkg"))
    await picture("paris-reopened")
    return found


async def batch() -> dict[str, Any]:
    await example_data()
    await push(await open_tool("networkkriging"), "Run as Batch")
    dialog = await window("BatchAlgorithmDialog")
    await mouse.send("getactivewindow", "windowmove", 10, 30, "windowsize", 1380, 500)
    panel = dialog.mainWidget()
    await click(panel.btnAdd)
    if not panel.btnAdvanced.isChecked():
        await click(panel.btnAdvanced)
    for row, covariance in enumerate(("many routes", "In straight lines"), start=1):
        values = {"NETWORK": "Example lines", "POINTS": "Example points", **MEASURED}
        values.update(COVARIANCE=["Choose", covariance], OUTPUT=str(FOLDER / f"batch{row}.gpkg"))
        for name, value in values.items():
            column, table = panel.parameter_to_column[name], panel.tblParameters
            table.scrollTo(table.model().index(row, column))
            await mouse.pause()
            await steps.fill(table.cellWidget(row, column), value)
            if name == "COVARIANCE":
                await picture("batch-dialog")
    await push(dialog, "Run")
    await until(lambda: "Batch execution completed" in steps.log_of(dialog), "the batch", 300)
    log = steps.log_of(dialog)
    await steps.close(dialog)
    return {"log": log}


async def designer() -> dict[str, Any]:
    """A model from the first release, which names its options, is changed, saved and run."""
    await example_data()
    path = FOLDER / "changed.model3"
    shutil.copy(Path(os.environ["PYTHONPATH"], "../../tests/stored/named_options.model3"), path)
    await mouse.menu(MAIN, "Processing", "Model Designer|Graphical Modeler")
    main = await window("ModelerDialog")
    await mouse.send("getactivewindow", "windowmove", 10, 30, "windowsize", 1300, 850)
    await mouse.menu(main, "Model", "Open Model")
    await window("QFileDialog")
    await mouse.send("type", "--delay", 3, path)
    await mouse.pause(0.5)
    await mouse.press("Return")
    await until(lambda: main.model().childAlgorithms() and main.isActiveWindow(), "the model")
    await mouse.pause(0.5)
    view = main.view()
    step = view.mapFromScene(main.model().childAlgorithm("krige").position())
    await click(view.viewport(), step, twice=True)
    dialog = await window("ModelerParametersDialog")
    await mouse.send("getactivewindow", "windowmove", 300, 30, "windowsize", 800, 850)
    widgets = dialog.widget.widget.wrappers
    await push(dialog, "Show advanced")
    opened_on = {name: reading(widgets[name]) for name in ("COVARIANCE", "KERNEL", "FAMILY")}
    await steps.tick(widgets["COVARIANCE"], "many routes", "Spreading", name="designer-list")
    await steps.fill(widgets["KERNEL"], "Matérn")
    await picture("designer-step")
    await push(dialog, "OK")
    await until(main.isActiveWindow, "the designer")
    before = path.read_bytes()
    await mouse.press("ctrl+s")
    await until(lambda: path.read_bytes() != before, "the model to be saved")
    await mouse.menu(main, "Model", "Run Model")
    dialog = await window("AlgorithmDialog")
    await fill_in(dialog, lines="Example lines", points="Example points", field="activity")
    ran = await run(dialog, "designer")
    model = QgsProcessingModelAlgorithm()
    model.fromFile(str(path))
    sources = model.childAlgorithm("krige").parameterSources()
    saved = {name: sources[name][0].staticValue() for name in opened_on}
    return {"opened on": opened_on, "saved": saved, "run": ran}


PARTS = (
    every_dialog,
    every_kind_of_parameter,
    paris,
    roads,
    uneven_values,
    further_inputs,
    rivers,
    a_year,
    tables,
    wide_fields,
    founding_tools,
    deciding_tools,
    warming,
    lockdown,
    crashes,
    nitrate,
    raw_files,
    from_a_csv,
    batch,
    designer,
)


async def tour() -> None:
    seen: dict[str, Any] = {"python errors": []}
    sys.excepthook = lambda *error: seen["python errors"].extend(traceback.format_exception(*error))
    status = 1
    try:
        await until(lambda: MAIN.isActiveWindow() and "processing" in plugins, "QGIS", 120)
        await mouse.send("getactivewindow", "windowmove", 0, 0, "windowsize", 1400, 920)
        await steps.install(os.environ["NETKRIG_TOUR_ZIP"])
        wanted = os.environ["NETKRIG_TOUR_PARTS"].split()
        for part in PARTS:
            if part.__name__ in wanted or not wanted:
                seen[part.__name__] = await part()
        status = 0
    except Exception:
        traceback.print_exc()
        print(*seen["python errors"], file=sys.stderr)
        QApplication.primaryScreen().grabWindow(0).save(str(FOLDER / "failure.png"))
    (FOLDER / "tour.json").write_text(json.dumps(seen, indent=1))
    os._exit(status)


mouse.drive(tour())
