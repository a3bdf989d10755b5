"""What QGIS's own dialogs and the model designer show, read from their widgets."""

import importlib
import itertools
import os

import numpy as np
import pytest
from qgis.core import (
    QgsApplication,
    QgsProcessingModelAlgorithm,
    QgsProject,
    QgsVectorLayer,
)
from qgis.gui import QgsProcessingToolboxProxyModel
from qgis.PyQt.QtWidgets import QComboBox, QLabel

from headless import run_and_load
from support.layers import ORIGIN, line_layer, numbers, point_layer, run, saved, table_layer
from support.reference import ROOT

REGISTRY = QgsApplication.processingRegistry


@pytest.fixture(autouse=True)
def project():
    yield QgsProject.instance()
    QgsProject.instance().removeAllMapLayers()


@pytest.fixture
def no_desktop(monkeypatch):
    """Processing's dialogs ask more of the main window than its stand-in has, but do without."""
    for name in ("gui.AlgorithmDialog", "gui.ParametersPanel", "modeler.ModelerParametersDialog"):
        monkeypatch.setattr(importlib.import_module(f"processing.{name}"), "iface", None)


@pytest.fixture
def opened(no_desktop):
    """Opens a dialog as the toolbox does, and gives its panel of parameters."""
    dialogs = []

    def open_dialog(name, **parameters):
        algorithm = REGISTRY().createAlgorithmById(f"netkrig:{name}")
        dialogs.append(algorithm.createCustomParametersWidget(None))
        dialogs[-1].setParameters(parameters)
        return dialogs[-1].mainWidget()

    yield open_dialog
    for dialog in dialogs:
        dialog.close()


def algorithms():
    return REGISTRY().providerById("netkrig").algorithms()


def value(panel, name):
    return panel.wrappers[name].parameterValue()


def combo(panel, name):
    widget = panel.wrappers[name].wrappedWidget()
    return widget if isinstance(widget, QComboBox) else widget.findChild(QComboBox)


def fit(inputs, model):
    given = {**inputs, "COVARIANCE": "resistance", "MODEL": str(model)}
    outputs = dict.fromkeys(["OUTPUT", "CROSS_VALIDATION"], "TEMPORARY_OUTPUT")
    found = run_and_load("netkrig:networkkriging", given, outputs)
    return [found[name] for name in outputs]


def hide(project, layers):
    for layer in layers:
        project.layerTreeRoot().findLayer(layer).setItemVisibilityChecked(False)


def test_no_parameter_needs_the_widget_hook_that_qgis_4_drops():
    definitions = [p for algorithm in algorithms() for p in algorithm.parameterDefinitions()]
    assert [p.name() for p in definitions if "widget_wrapper" in p.metadata()] == []


def test_a_dialog_opens_on_the_users_layers_and_not_on_results(town, tmp_path, project, opened):
    inputs = town.inputs()
    project.addMapLayers([inputs["NETWORK"], inputs["POINTS"]])
    fit(inputs, tmp_path / "m.json")
    for name in ("networkkriging", "variogram"):
        panel = opened(name)
        assert value(panel, "NETWORK") == inputs["NETWORK"].id()
        assert value(panel, "POINTS") == inputs["POINTS"].id()
        assert combo(panel, "FIELD").currentText() == ""
        labels = [label.text() for label in panel.findChildren(QLabel)]
        assert "Measured value" in labels, "it is called optional"
    assert combo(panel, "METRIC").currentText() == "Shortest way along the lines"


def test_opening_a_dialog_gives_scripts_no_default(town, project, opened):
    project.addMapLayer(town.inputs()["NETWORK"])
    opened("networkkriging")
    fresh = REGISTRY().createAlgorithmById("netkrig:networkkriging")
    assert fresh.parameterDefinition("NETWORK").defaultValueForGui() is None


def test_a_loaded_table_is_listed_by_its_name(tmp_path, project, opened):
    (tmp_path / "counts.csv").write_text("x,y,value\n1,2,3\n")
    table = project.addMapLayer(QgsVectorLayer(str(tmp_path / "counts.csv"), "counts"))
    panel = opened("networkkriging")
    assert value(panel, "POINTS") == table.id() and combo(panel, "POINTS").currentText() == "counts"
    assert combo(panel, "TARGETS").findText("counts") >= 0
    assert combo(panel, "FIELD").findText("value") >= 0


@pytest.mark.parametrize("second", ["a.json", "b.json"])
def test_a_result_whose_model_is_gone_or_replaced_offers_no_other(
    town, tmp_path, project, opened, second
):
    first = fit(town.inputs(), tmp_path / "a.json")
    later = fit(town.inputs(), tmp_path / second)
    hide(project, first)
    assert value(opened("predict"), "MODEL") == str(tmp_path / second)
    project.layerTreeRoot().findLayer(first[0]).setItemVisibilityChecked(True)
    hide(project, later)
    if second == "b.json":
        os.remove(tmp_path / "a.json")
    assert not value(opened("predict"), "MODEL")


def test_the_models_lines_are_offered_after_their_layer_is_removed(town, tmp_path, project, opened):
    file = saved(town.inputs()["NETWORK"], tmp_path / "lines.gpkg")
    lines = project.addMapLayer(QgsVectorLayer(file, "lines"))
    fit(town.inputs(NETWORK=lines), tmp_path / "m.json")
    project.removeMapLayer(lines)
    project.addMapLayer(line_layer(town.lines[:2]))
    assert value(opened("predict"), "NETWORK") == file


def test_editing_a_step_keeps_the_options_that_a_released_model_names(plugin, no_desktop):
    from processing.modeler.ModelerParametersDialog import ModelerParametersDialog

    plugin.initGui()
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(ROOT / "tests/stored/named_options.model3"))
    algorithm = REGISTRY().createAlgorithmById("netkrig:networkkriging")
    dialog = ModelerParametersDialog(algorithm, model, "krige")
    sources = dialog.createAlgorithm().parameterSources()
    kept = {name: [s.staticValue() for s in sources[name]] for name in ("COVARIANCE", "KERNEL")}
    assert kept["KERNEL"] == [3], "cauchy"
    assert kept["COVARIANCE"] in ([[4, 7]], [4, 7]), "resistance and euclidean"


@pytest.mark.parametrize("several", [["resistance", "euclidean"], "resistance,euclidean", [4, 7]])
def test_a_dialog_that_a_script_fills_in_shows_the_named_options(opened, several):
    panel = opened("networkkriging", KERNEL="cauchy", COVARIANCE=several, SPACING=25, UNKNOWN=1)
    assert combo(panel, "KERNEL").currentText().startswith("Cauchy")
    assert value(panel, "COVARIANCE") == [4, 7], "resistance and euclidean"
    assert value(panel, "SPACING") == 25


def test_a_qgis_with_another_dialog_class_opens_its_own(monkeypatch):
    monkeypatch.delattr(importlib.import_module("processing.tools.general"), "AlgorithmDialog")
    algorithm = REGISTRY().createAlgorithmById("netkrig:networkkriging")
    assert algorithm.createCustomParametersWidget(None) is None


def test_a_class_that_only_the_points_have_can_be_chosen(town):
    points = town.points(sort=["a", "b"] * 30)
    given = town.inputs(POINTS=points, COVARIANCE="resistance")
    by_mouse = run("networkkriging", **given, POINT_CLASS_FIELD="sort")["OUTPUT"]
    by_script = run("networkkriging", **given, CLASS_FIELD="sort")["OUTPUT"]
    without = run("networkkriging", **given)["OUTPUT"]
    assert numbers(by_mouse, "pred") == pytest.approx(numbers(by_script, "pred"))
    assert numbers(by_mouse, "pred") != pytest.approx(numbers(without, "pred"))
    with pytest.raises(Exception, match="Choose only one"):
        run("networkkriging", **given, CLASS_FIELD="kind", POINT_CLASS_FIELD="sort")


@pytest.mark.parametrize("are_stations_a_table", [False, True])
def test_readings_may_be_the_points_and_their_stations_the_table(town, are_stations_a_table):
    ids = town.ids[:15]
    stations = point_layer(town.xy[:15], station=ids)
    if are_stations_a_table:
        x, y = (town.xy[:15] + ORIGIN).T
        stations = table_layer(station=ids, x=x, y=y)
    readings = table_layer(
        site=ids * 4, year=np.repeat([2020, 2021, 2022, 2023], 15), v=town.values
    )
    given = town.inputs(FIELD="v", TIME_FIELD="year", COVARIANCE="resistance", TIMES="2021")
    by_script = {"POINTS": stations, "ID_FIELD": "station", "TABLE": readings}
    by_mouse = {"POINTS": readings, "ID_FIELD": "site", "TABLE": stations}
    first = run("networkkriging", **{**given, **by_script}, TABLE_ID_FIELD="site")["OUTPUT"]
    second = run("networkkriging", **{**given, **by_mouse}, TABLE_ID_FIELD="station")["OUTPUT"]
    assert numbers(second, "pred") == pytest.approx(numbers(first, "pred"))


def test_advanced_parameters_come_in_unbroken_labelled_runs():
    for algorithm in algorithms():
        definitions = algorithm.parameterDefinitions()
        titles = [p.description() for p in definitions if p.flags() & p.Flag.FlagAdvanced]
        assert all(title.count(": ") == 1 for title in titles), algorithm.name()
        runs = [heading for heading, _ in itertools.groupby(t.partition(":")[0] for t in titles)]
        assert len(runs) == len(set(runs)), algorithm.name()


def toolbox(search=""):
    """NetKrig's rows as the toolbox sorts them: each group's title, and its tools' ids."""
    model = QgsProcessingToolboxProxyModel()
    model.setFilterString(search)

    def children(*parent):
        return [model.index(row, 0, *parent) for row in range(model.rowCount(*parent))]

    ids = {algorithm.displayName(): algorithm.name() for algorithm in algorithms()}
    groups = [group for top in children() if top.data() == "NetKrig" for group in children(top)]
    return {group.data(): [ids[tool.data()] for tool in children(group)] for group in groups}


def test_the_toolbox_is_in_the_order_of_the_work():
    groups = toolbox()
    assert [title.split()[1] for title in groups] == ["Prepare", "Make", "Ask", "Check", "Methods"]
    assert groups["2. Make a map"][0] == "networkkriging"


@pytest.mark.parametrize(
    ("search", "tool"),
    [
        ("traffic", "networkkriging"),
        ("aadt", "networkkriging"),
        ("network kriging", "networkkriging"),
        ("validat", "validate"),
        ("hotspot", "eventrate"),
        ("vehicle-km", "blockkriging"),
        ("nitrate", "preparesamples"),
    ],
)
def test_a_search_finds_the_tool_for_the_job(search, tool):
    found = list(itertools.chain(*toolbox(search).values()))
    assert tool in found and "pdcheck" not in found
