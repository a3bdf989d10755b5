import json

import numpy as np
import pytest
from qgis.core import QgsProcessingException, QgsVectorLayer

from headless import run_and_load
from support import reference
from support.end_to_end_decisions import incidents
from support.jobs import district
from support.layers import (
    columns_of,
    coordinates,
    line_layer,
    numbers,
    opened,
    point_layer,
    run,
    wkt_layer,
)
from support.networks import lattice
from support.reference import ROOT


def streets(**columns):
    return line_layer(lattice(4, 200.0), kind=["road", "trail"] * 4, **columns)


def kilometres(layer):
    return np.array([f.geometry().length() / 1000 for f in opened(layer).getFeatures()])


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("events")
    inputs = {"NETWORK": streets(name=list("<b>cdefg")), "POINTS": point_layer(incidents())}
    files = {"MODEL": str(folder / "m.json"), "REPORT": str(folder / "r.html")}
    given = {**inputs, **files, "LINE_MATCH_FIELD": "name", "HOT_STRETCHES": "memory:"}
    return {**inputs, **run("eventrate", **given)}


@pytest.mark.slow
def test_montreals_map_adds_up_and_beats_its_rivals(tmp_path):
    files = {"NETWORK": "montreal/network.gpkg", "POINTS": "montreal/sites.gpkg"}
    report, inputs = tmp_path / "r.html", {name: reference.path(v) for name, v in files.items()}
    found = run("eventrate", **inputs, REPORT=str(report))
    assert numbers(found["OUTPUT"], "pred") @ kilometres(found["OUTPUT"]) == pytest.approx(347)
    assert numbers(found["OUTPUT"], "observed").sum() == pytest.approx(347)
    page = report.read_text("utf-8")
    assert "better than one rate for all lines, and better than the best ordinary heat map" in page
    assert "cluster more than chance" in page and found["HOT_COUNT"] > 3


def test_the_hot_stretch_is_where_the_events_were_put(fitted):
    hot, shape = columns_of(fitted["HOT_STRETCHES"]), next(fitted["HOT_STRETCHES"].getFeatures())
    assert hot["rank"] == [1] and hot["metres"][0] == pytest.approx(shape.geometry().length())
    assert 130 <= hot["metres"][0] <= 200 and 38 <= hot["observed"][0] <= 44
    assert hot["usual"][0] == pytest.approx(fitted["AVERAGE"] * hot["metres"][0] / 1000)
    assert hot["excess"][0] == pytest.approx(hot["expected"][0] - hot["usual"][0])
    given = {"MODEL": fitted["MODEL"], "NETWORK": fitted["NETWORK"], "SPACING": 2}
    summed = run("blockkriging", BLOCKS=fitted["HOT_STRETCHES"], **given)["OUTPUT"]
    assert numbers(summed, "total") == pytest.approx(hot["expected"], rel=0.01)


def test_the_spacing_changes_no_rate(fitted):
    finer = run(
        "eventrate",
        NETWORK=fitted["NETWORK"],
        POINTS=fitted["POINTS"],
        SPACING=4,
        LINE_MATCH_FIELD="name",
    )
    assert kilometres(finer["OUTPUT"]).max() <= 0.004
    for field, share in (("pred", 1), ("upper", 1), ("p_exceed", 1), ("observed", 1 / 3)):
        whole = share * numbers(fitted["OUTPUT"], field)
        assert numbers(finer["OUTPUT"], field) == pytest.approx(np.repeat(whole, 3))


def test_the_saved_model_predicts_draws_and_sums(fitted):
    given = {"MODEL": fitted["MODEL"], "NETWORK": fitted["NETWORK"], "SPACING": 10}
    pred = numbers(fitted["OUTPUT"], "pred")
    assert numbers(run("predict", **given)["OUTPUT"], "pred") == pytest.approx(pred)
    drawn = columns_of(
        run("simulate", DRAWS=200, THRESHOLD=2 * fitted["AVERAGE"], **given)["OUTPUT"]
    )
    assert drawn["p_exceed"] == pytest.approx(numbers(fitted["OUTPUT"], "p_exceed"), abs=1e-9)
    assert np.mean([drawn[f"sim_{n}"] for n in range(1, 201)]) == pytest.approx(
        pred.mean(), rel=0.03
    )
    block = columns_of(run("blockkriging", BLOCKS=district(), **given)["OUTPUT"])
    assert block["size"] == pytest.approx([3.06])
    assert block["total_lo"][0] < (incidents() < 510).all(axis=1).sum() < block["total_hi"][0]
    with pytest.raises(QgsProcessingException, match="not over points"):
        run("blockkriging", BLOCKS=fitted["POINTS"], **given)


@pytest.mark.parametrize("name", ["format6_events", "format7_events"])
def test_a_stored_rate_gives_what_it_did(name):
    stored = json.loads((ROOT / "tests/stored/event_totals.json").read_text())[name]
    model = str(ROOT / f"tests/stored/{name}.json")
    found = run("blockkriging", MODEL=model, NETWORK=streets(), BLOCKS=district(), SPACING=10)
    assert numbers(found["OUTPUT"], "total") == pytest.approx(stored["total"], rel=1e-6)
    assert numbers(found["OUTPUT"], "total_se") == pytest.approx(stored["total_se"], rel=0.03)


def test_weights_and_exposure_are_read_as_people_store_them():
    lines = streets(traffic=["1 000", "1 000", "NA", "0", "2 000", "500", "500", "500"])
    points = point_layer([*incidents(), (5000, 0)], hurt=[None, "0", *["2,5"] * 89])
    found = run(
        "eventrate", NETWORK=lines, POINTS=points, EXPOSURE_FIELD="traffic", WEIGHT_FIELD="hurt"
    )
    own, warnings = columns_of(found["OUTPUT"]), found["log"].warnings
    assert [p is None for p in own["pred"]] == [t in ("NA", "0") for t in own["traffic"]]
    for text in (
        "Not mapped: 1.2 km",
        "1 event with no weight",
        "1 point over 100 m",
        "not mapped",
    ):
        assert text in warnings
    pred, observed = (np.array(own[name], float) for name in ("pred", "observed"))
    assert np.nansum(pred * kilometres(found["OUTPUT"])) == pytest.approx(np.nansum(observed))
    assert np.nansum(observed) / 2.5 == pytest.approx(round(np.nansum(observed) / 2.5))


def test_no_hot_stretch_gives_an_empty_layer_and_says_why(town, tmp_path):
    path, report = str(tmp_path / "hot.gpkg"), tmp_path / "r.html"
    found = run("eventrate", **town.inputs(), HOT_STRETCHES=path, REPORT=str(report))
    assert found["HOT_COUNT"] == 0 and QgsVectorLayer(path).fields().indexOf("rank") >= 0
    assert "No stretch is clearly hot" in report.read_text("utf-8")


@pytest.mark.parametrize(
    ("places", "message"), [([], "no events to map"), ([(200, 200)] * 30, "at one place")]
)
def test_no_pattern_gets_a_plain_message(places, message):
    with pytest.raises(QgsProcessingException, match=message):
        run("eventrate", NETWORK=streets(), POINTS=point_layer(places))


def test_the_layers_are_styled_and_the_ranks_labelled_in_their_files_too(fitted, tmp_path):
    path, inputs = str(tmp_path / "hot.gpkg"), {k: fitted[k] for k in ("NETWORK", "POINTS")}
    found = run_and_load(
        "netkrig:eventrate", inputs, {"OUTPUT": "TEMPORARY_OUTPUT", "HOT_STRETCHES": path}
    )
    assert found["OUTPUT"].renderer().classAttribute() == "pred"
    assert "Chance of being hot" in found["OUTPUT"].styleManager().styles()
    for layer in (found["HOT_STRETCHES"], QgsVectorLayer(path)):
        assert layer.labelsEnabled() and '"rank"' in layer.labeling().settings().fieldName


@pytest.mark.parametrize("spacing", [None, 33, 1000])
def test_blocks_that_meet_along_a_street_add_up_at_any_spacing(fitted, spacing):
    rings = [[(a, 0), (b, 0), (b, 600), (a, 600), (a, 0)] for a, b in ((0, 200), (200, 600))]
    wards = wkt_layer("Polygon", [f"Polygon(({coordinates(ring)}))" for ring in rings])
    given = {"MODEL": fitted["MODEL"], "NETWORK": fitted["NETWORK"], "SPACING": spacing}
    found = run("blockkriging", BLOCKS=wards, **given)["OUTPUT"]
    assert numbers(found, "size") == pytest.approx([1.7, 3.1])
    assert numbers(found, "total").sum() == pytest.approx(90)


def test_a_point_may_stand_for_several_events():
    xy, number = incidents()[30:], np.resize([1, 3, 0, 2], 60)
    counted = run("eventrate", NETWORK=streets(), POINTS=point_layer(xy, n=number), COUNT_FIELD="n")
    listed = run("eventrate", NETWORK=streets(), POINTS=point_layer(xy.repeat(number, axis=0)))
    assert numbers(counted["OUTPUT"], "upper") == pytest.approx(numbers(listed["OUTPUT"], "upper"))
    with pytest.raises(QgsProcessingException, match="must be whole"):
        run("eventrate", NETWORK=streets(), POINTS=point_layer(xy, n=number / 2), COUNT_FIELD="n")
