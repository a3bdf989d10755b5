"""Lists of options, as scripts, models and the history pass them."""

import ast

import pytest
from qgis.core import QgsApplication, QgsProcessingContext, QgsProcessingException, QgsProperty

from netkrig_core.covariance.catalogue import SPATIAL
from netkrig_core.covariance.components.basis import BASES
from netkrig_core.covariance.kernels import KERNELS
from netkrig_core.covariance.stream_kernels import STREAM_KERNELS
from netkrig_core.likelihoods.catalogue import FAMILIES
from netkrig_core.likelihoods.normal import TRANSFORMS
from netkrig_core.tasks.interpolation.interpolators import METHODS
from support.layers import run


def tool(name):
    return QgsApplication.processingRegistry().algorithmById(f"netkrig:{name}")


def lists():
    for algorithm in QgsApplication.processingRegistry().providerById("netkrig").algorithms():
        yield from (d for d in algorithm.parameterDefinitions() if d.type() == "enum")


@pytest.mark.parametrize(
    ("algorithm", "name", "names"),
    [
        ("networkkriging", "COVARIANCE", ["auto", *SPATIAL]),
        ("networkkriging", "KERNEL", {**KERNELS, **STREAM_KERNELS}),
        ("reducedrankkriging", "KERNEL", KERNELS),
        ("networkkriging", "FAMILY", FAMILIES),
        ("networkkriging", "TRANSFORM", TRANSFORMS),
        ("basisregression", "BASIS", BASES),
        ("interpolate", "METHOD", METHODS),
    ],
)
def test_all_that_the_core_offers_is_listed(algorithm, name, names):
    assert tool(algorithm).parameterDefinition(name).metadata()["names"] == list(names)


def test_the_history_holds_positions_which_are_all_that_a_dialog_can_reopen():
    context = QgsProcessingContext()
    for definition in lists():
        names = definition.metadata()["names"]
        cases = [(name, position) for position, name in enumerate(names)]
        if definition.allowMultiple():
            cases = [(names[::-1], list(range(len(names)))[::-1])]
        for named, numbered in cases:
            for value in (named, numbered):
                assert ast.literal_eval(definition.valueAsPythonString(value, context)) == numbered


@pytest.mark.parametrize(
    "value",
    [
        ["resistance", "euclidean"],
        "resistance,euclidean",
        [4, 7],
        QgsProperty.fromExpression("'resistance,' || 'euclidean'"),
        QgsProperty.fromExpression("array('resistance', 'euclidean')"),
    ],
    ids=["list", "text", "positions", "expression", "array"],
)
def test_every_spelling_of_two_options_fits_both(town, value):
    log = run("networkkriging", **town.inputs(COVARIANCE=value, STARTS=1))["log"].text
    assert "Fitted: resistance.sill" in log and "euclidean.sill" in log


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"COVARIANCE": ["resistence"]}, "Incorrect parameter value"),
        ({"COVARIANCE": [11]}, "Incorrect parameter value"),
        ({"COVARIANCE": []}, "Incorrect parameter value"),
        ({"KERNEL": "cauchy,hole"}, "Incorrect parameter value"),
        ({"COVARIANCE": QgsProperty.fromExpression("'resistence'")}, "no option 'resistence'"),
        ({"FAMILY": QgsProperty.fromValue("counts")}, "no option 'counts'"),
    ],
)
def test_an_unknown_option_is_never_taken_for_the_default(town, changes, message):
    with pytest.raises(QgsProcessingException, match=message):
        run("networkkriging", **town.inputs(**changes))
