"""What a dialog's widgets show as it opens, in cases that the desktop's tour does not reach."""

import os

import pytest
from qgis.core import QgsApplication, QgsProcessingContext, QgsProject, QgsVectorLayer

from headless import run_and_load
from support.layers import line_layer, saved


@pytest.fixture(autouse=True)
def project():
    yield QgsProject.instance()
    QgsProject.instance().removeAllMapLayers()


def widget(algorithm, name):
    from processing.gui.wrappers import WidgetWrapperFactory

    tool = QgsApplication.processingRegistry().algorithmById(f"netkrig:{algorithm}")
    wrapper = WidgetWrapperFactory.create_wrapper(tool.parameterDefinition(name), None)
    wrapper.shown = wrapper.createWrappedWidget(QgsProcessingContext())
    return wrapper


def fit(inputs, model):
    given = {**inputs, "COVARIANCE": "resistance", "MODEL": str(model)}
    outputs = dict.fromkeys(["OUTPUT", "CROSS_VALIDATION"], "TEMPORARY_OUTPUT")
    found = run_and_load("netkrig:networkkriging", given, outputs)
    return [found[name] for name in outputs]


def hide(project, layers):
    for layer in layers:
        project.layerTreeRoot().findLayer(layer).setItemVisibilityChecked(False)


@pytest.mark.parametrize("second", ["a.json", "b.json"])
def test_a_result_whose_model_is_gone_or_replaced_offers_no_other(town, tmp_path, project, second):
    first = fit(town.inputs(), tmp_path / "a.json")
    later = fit(town.inputs(), tmp_path / second)
    hide(project, first)
    assert widget("predict", "MODEL").parameterValue() == str(tmp_path / second)
    project.layerTreeRoot().findLayer(first[0]).setItemVisibilityChecked(True)
    hide(project, later)
    if second == "b.json":
        os.remove(tmp_path / "a.json")
    assert not widget("predict", "MODEL").parameterValue()


def test_the_models_lines_are_offered_after_their_layer_is_removed(town, tmp_path, project):
    file = saved(town.inputs()["NETWORK"], tmp_path / "lines.gpkg")
    lines = project.addMapLayer(QgsVectorLayer(file, "lines"))
    fit(town.inputs(NETWORK=lines), tmp_path / "m.json")
    project.removeMapLayer(lines)
    project.addMapLayer(line_layer(town.lines[:2]))
    assert widget("predict", "NETWORK").parameterValue() == file


def test_a_list_that_a_batch_fills_with_an_unknown_name_is_refused():
    wrapper = widget("interpolate", "METHOD")
    wrapper.setParameterValue("neerest", QgsProcessingContext())
    assert not wrapper.parameterDefinition().checkValueIsAcceptable(wrapper.parameterValue())
