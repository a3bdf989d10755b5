"""What users' scripts, QGIS models and saved files rely on. The stored files may only grow."""

import json
from pathlib import Path

import pytest
from qgis.core import QgsApplication

import netkrig_core as nk
from support.jobs import FROM_A_MODEL, job
from support.layers import line_layer, numbers, point_layer, run
from support.networks import lattice

STORED = Path(__file__).parents[1] / "stored"


def interface(town, folder):
    """Every id, parameter, enum value, output and output field, as one name each."""
    data = run("exampledata", NETWORK="memory:", POINTS="memory:", AREAS="memory:")
    months = [f"month_0{n}" for n in range(1, 7)]
    inputs = town.inputs(TARGETS=point_layer([(5, 0)]), AREAS=data["AREAS"], VALUE_FIELDS=months)
    inputs.update(THRESHOLD=10, CV_BLOCKS=2, DRAWS=40)
    fitted = job("networkkriging", MODEL=str(folder / "m.json"), **inputs)
    model, inputs["RESULT"] = fitted["MODEL"], fitted["OUTPUT"]
    found = {"core": sorted(nk.__all__)}
    years = point_layer(town.xy[:10].repeat(6, axis=0), value=town.values, year=[1, 2, 3] * 20)
    in_time = {"POINTS": years, "TIME_FIELD": "year", "MODEL": str(folder / "years.json")}
    of_time = dict.fromkeys(("OUTPUT", "SUMMARY", "RECORDS", "CROSS_VALIDATION"), "memory:")
    result = job("networkkriging", **town.inputs(**in_time), **of_time)
    found["in time"] = sorted(
        f"{s}.{field}" for s in of_time for field in result[s].fields().names()
    )
    asked = {"MODEL": in_time["MODEL"], "FROM_TIME": "1", "TO_TIME": "3", "TARGETS": None}
    own = {
        "change": {**asked, "LINE_BLOCK_FIELD": "kind"},
        "preparesamples": {"TABLE": years, "PERIOD": None},
        "validate": {"MODEL": model, "OTHER_MODEL": model},
    }
    by_piece = job("change", **{**inputs, **asked, "BLOCKS": None})["OUTPUT"]
    found["change by piece"] = sorted(by_piece.fields().names())
    for algorithm in QgsApplication.processingRegistry().providerById("netkrig").algorithms():
        name, parameters = algorithm.name(), algorithm.parameterDefinitions()
        names = {f"{p.name()}: {p.type()}" for p in parameters}
        names |= {
            f"{p.name()} = {o}"
            for p in parameters
            if p.type() == "enum"
            for o in p.metadata()["names"]
        }
        names |= {f"returns {output.name()}" for output in algorithm.outputDefinitions()}
        sinks = {p.name(): "memory:" for p in parameters if p.type() == "sink"}
        given = {**inputs, **sinks, "MODEL": model if name in FROM_A_MODEL else None}
        result = job(name, **{**given, **own.get(name, {})})
        fields = {f"{sink}.{field}" for sink in sinks for field in result[sink].fields().names()}
        found[name] = sorted(names | {f for f in fields if not f[-1].isdigit() or f.endswith("_1")})
    return found


def test_every_option_keeps_its_position():
    """Dialogs save positions into models, so a list may only grow at its end."""
    current = {
        f"{algorithm.name()}.{p.name()}": p.metadata()["names"]
        for algorithm in QgsApplication.processingRegistry().providerById("netkrig").algorithms()
        for p in algorithm.parameterDefinitions()
        if p.type() == "enum"
    }
    assert current == json.loads((STORED / "positions.json").read_text())


def test_the_interface_is_as_promised(town, tmp_path):
    current = interface(town, tmp_path)
    (tmp_path / "interface.json").write_text(json.dumps(current, indent=1, sort_keys=True) + "\n")
    promised = json.loads((STORED / "interface.json").read_text())
    lost = {name: set(items) - set(current.get(name, ())) for name, items in promised.items()}
    assert not any(lost.values()), f"released names are gone: {lost}"
    assert current == promised, f"to promise the new names, store {tmp_path / 'interface.json'}"


PREDICTIONS = json.loads((STORED / "predictions.json").read_text())


@pytest.mark.parametrize("name", PREDICTIONS)
def test_stored_models_predict_as_they_did(name):
    """But for format 1's counts, whose predictions were too high."""
    lines, targets = (
        line_layer(lattice(4, 200.0), kind=["road", "trail"] * 4),
        point_layer([(50, 0), (400, 330)]),
    )
    found = run("predict", MODEL=str(STORED / f"{name}.json"), NETWORK=lines, TARGETS=targets)
    for field, expected in PREDICTIONS[name].items():
        assert numbers(found["OUTPUT"], field) == pytest.approx(expected, rel=1e-5)
