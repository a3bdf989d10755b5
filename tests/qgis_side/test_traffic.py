"""Carriageways, directions, junctions and years, as a transport analyst meets them."""

import numpy as np
import pytest
from qgis.core import QgsExpression, QgsProcessingException

from headless import run_and_load
from support import dual_roads, reference
from support.end_to_end_decisions import crashes
from support.layers import (
    by_id,
    columns_of,
    coordinates,
    line_layer,
    numbers,
    point_layer,
    run,
    wkt_layer,
)
from support.networks import lattice


def dual_town():
    lines, tags = dual_roads.town(is_double=True)
    return {
        "NETWORK": line_layer(lines, **tags),
        "JUNCTIONS": "crossings",
        "CLASS_FIELD": "highway",
    }


def in_short(result):
    return by_id(result["log"].text.rpartition("In short:")[2])


@pytest.fixture(scope="module")
def traffic(tmp_path_factory):
    xy, flows, _ = dual_roads.counts()
    inputs = {**dual_town(), "POINTS": point_layer(xy, aadt=flows), "FIELD": "aadt"}
    model = str(tmp_path_factory.mktemp("traffic") / "m.json")
    options = {"CARRIAGEWAYS": "paired", "WHOLE_LINES": True, "MODEL": model}
    return {"inputs": inputs, **run("networkkriging", **inputs, **options)}


def test_each_line_gets_its_roads_flow_and_its_own_share(traffic):
    found = columns_of(traffic["OUTPUT"])
    assert found["ref"] == dual_roads.town(is_double=True)[1]["ref"]
    is_main = np.array(found["highway"]) == "primary"
    assert found["own_share"] == pytest.approx(np.where(is_main, 0.5, 1), abs=0.005)
    assert np.array(found["pred"])[is_main] == pytest.approx(20_000, rel=0.25)
    saved = {"MODEL": traffic["MODEL"], "NETWORK": traffic["inputs"]["NETWORK"]}
    blocks = run("blockkriging", **saved, LENGTH_UNIT="km", SPACING=100)["OUTPUT"]
    assert numbers(blocks, "size") == pytest.approx([28], rel=0.002)
    assert numbers(blocks, "total") == pytest.approx([2 * sum(found["own_pred"])], rel=0.01)
    again = run("predict", **saved, WHOLE_LINES=True)["OUTPUT"]
    assert numbers(again, "own_pred") == pytest.approx(found["own_pred"])
    with pytest.raises(QgsProcessingException, match="and no 'Targets'"):
        run("predict", **saved, WHOLE_LINES=True, TARGETS=point_layer([(0, 0)]))


def test_without_the_option_the_verdict_says_that_much_is_paired(traffic):
    found = run("networkkriging", **traffic["inputs"], SPACING=500)
    assert "Set CARRIAGEWAYS to 'Two lines side by side are one road' (paired)" in in_short(found)
    assert "own_share" not in found["OUTPUT"].fields().names()
    assert "twice" not in in_short(traffic) and "Each road counts once" in in_short(traffic)


def test_the_measures_show_the_pairs():
    found = columns_of(run("networkmeasures", **dual_town())["OUTPUT"])
    assert found["pair"][:5] == [2, 1, None, None, 6]
    assert found["own_share"][:4] == pytest.approx([0.5, 0.5, 1, 1], abs=0.005)


def test_counts_by_direction_are_noticed_and_added_up(traffic, tmp_path):
    xy, flows, runs_north = dual_roads.counts()
    headings = np.where(runs_north, [["NB"], ["SB"]], [["EB"], ["WB"]]).ravel()
    points = point_layer(
        np.vstack([xy, xy]), aadt=np.append(flows - 99, flows + 99) / 2, way=headings
    )
    inputs = {**traffic["inputs"], "POINTS": points, "CARRIAGEWAYS": "paired", "WHOLE_LINES": True}
    assert "set HEADING_FIELD to 'way'" in in_short(run("networkkriging", **inputs))
    outputs = {"CROSS_VALIDATION": "memory:", "MODEL": str(tmp_path / "m.json")}
    found = run("networkkriging", **inputs, **outputs, HEADING_FIELD="way")
    assert sorted(numbers(found["CROSS_VALIDATION"], "observed")) == sorted(flows)
    assert numbers(found["OUTPUT"], "pred") == pytest.approx(
        numbers(traffic["OUTPUT"], "pred"), rel=0.01
    )
    tested = run(
        "validate", MODEL=found["MODEL"], NETWORK=inputs["NETWORK"], POINTS=points, FIELD="aadt"
    )
    assert sorted(numbers(tested["OUTPUT"], "observed")) == sorted(flows)


def test_crashes_on_a_map_of_traffic_have_half_its_exposure_on_each_carriageway(traffic):
    xy = dual_roads.counts(300, seed=1)[0]
    inputs = {**dual_town(), "NETWORK": traffic["OUTPUT"], "POINTS": point_layer(xy)}
    found = run("eventrate", **inputs, EXPOSURE_FIELD="pred", CARRIAGEWAYS="paired")["OUTPUT"]
    exposure = numbers(found, "pred") / numbers(found, "unit_rate")
    assert np.median(exposure / numbers(found, "own_pred")) == pytest.approx(1, abs=0.005)
    assert numbers(found, "in_pred").min() > 500 > numbers(found, "pred").max()
    assert "exposure is 'own_pred'" in run("eventrate", **inputs, EXPOSURE_FIELD="pred")["log"].text
    unpaired = run("eventrate", **inputs, EXPOSURE_FIELD="median")
    assert "look safer than they are" in unpaired["log"].warnings


@pytest.fixture(scope="module")
def screened(tmp_path_factory):
    xy, years = crashes()
    xy, years = np.vstack([xy, np.full((60, 2), 1150)]), np.append(years, [2016] * 60)
    dates = [f"{year}-{1 + n % 12:02}-{1 + n % 28:02}" for n, year in enumerate(years)]
    folder, names = tmp_path_factory.mktemp("crashes"), [f"<b>{n} Street" for n in range(12)]
    inputs = {
        "NETWORK": line_layer(lattice(6, 200.0), name=names, kind=["a", "b"] * 6),
        "POINTS": point_layer(xy, date=dates),
        "TIME_FIELD": "date",
        "CLASS_FIELD": "kind",
        "BASELINE": "kind",
    }
    outputs = {"MODEL": str(folder / "m.json"), "REPORT": str(folder / "r.html")}
    found = run("eventrate", **inputs, **outputs, HOT_JUNCTIONS="memory:", HOT_STRETCHES="memory:")
    return {**inputs, **found, "page": (folder / "r.html").read_text("utf-8")}


def test_the_two_rankings_can_be_told_apart_on_one_map(screened):
    inputs = {name: screened[name] for name in ("NETWORK", "POINTS")}
    outputs = dict.fromkeys(["OUTPUT", "HOT_JUNCTIONS", "HOT_STRETCHES"], "TEMPORARY_OUTPUT")
    found = run_and_load("netkrig:eventrate", inputs, outputs)
    labels, colours = [], set()
    for layer in (found["HOT_JUNCTIONS"], found["HOT_STRETCHES"]):
        context = layer.createExpressionContext()
        context.setFeature(next(layer.getFeatures("rank = 1")))
        labels.append(QgsExpression(layer.labeling().settings().fieldName).evaluate(context))
        colours.add(layer.renderer().symbol().symbolLayers()[-1].color().name())
    assert labels == ["J1", "1"] and len(colours) == 2


def test_hot_places_are_named_by_their_roads_and_say_their_baseline(screened):
    junctions, stretches = (
        columns_of(screened[name]) for name in ("HOT_JUNCTIONS", "HOT_STRETCHES")
    )
    assert junctions["roads"][0].count("<b>") == 2 and stretches["roads"][0].count("<b>") == 1
    assert junctions["baseline"] == ["junctions like it"] and stretches["baseline"] == [
        "lines like it"
    ]
    assert stretches["usual"] == stretches["for_kind"] and stretches["trend"][0] > 10
    assert "<b>" not in screened["page"] and "Getting worse" in screened["page"]
    assert screened["AVERAGE"] == pytest.approx(len(crashes()[0]) / 12 / 6, rel=0.01)


def test_events_that_were_left_out_are_bad_news(screened):
    assert f"60 of the {len(crashes()[0]) + 60} events" in in_short(screened)
    assert "left out of every rate" in screened["log"].red


def test_a_scheme_is_judged_in_its_polygon(screened, tmp_path):
    ring = [(370, 570), (430, 570), (430, 630), (370, 630), (370, 570)]
    blocks = wkt_layer("Polygon", [f"Polygon(({coordinates(ring)}))"], name=["signals"])
    asked = {name: screened[name] for name in ("MODEL", "NETWORK")}
    asked.update(FROM_TIME="2015 to 2017", TO_TIME="2018 to 2020", BLOCKS=blocks)
    found = run("change", **asked, REPORT=str(tmp_path / "r.html"))
    assert found["PERCENT"] < -60 and numbers(found["OUTPUT"], "upper") < 0
    assert "there was a fall" in in_short(found) and "regression to the mean" in in_short(found)
    with pytest.raises(QgsProcessingException, match="between two periods"):
        run("change", **asked, SCENARIO="x + 1")


def test_severity_in_words_maps_the_severe_events_and_codes_are_doubted():
    xy = crashes()[0]
    codes = 1 + np.minimum(np.arange(len(xy)) % 8, 2)
    words = np.array(["Fatal", "Serious", "Slight"])[codes - 1]
    inputs = {
        "NETWORK": line_layer(lattice(6, 200.0)),
        "POINTS": point_layer(xy, injury=words, severity=codes),
    }
    found = run("eventrate", **inputs, WEIGHT_FIELD="injury")
    assert numbers(found["OUTPUT"], "observed").sum() == pytest.approx(np.sum(codes < 3))
    assert "severe events alone: fatal, serious" in found["log"].text
    assert "in no rate" not in found["log"].text
    assert "looks like codes" in run("eventrate", **inputs, WEIGHT_FIELD="severity")["log"].warnings


@pytest.mark.slow
def test_the_m11s_total_is_near_the_published_one(tmp_path):
    network = reference.path("cambridgeshire/network.gpkg")
    given = {"NETWORK": network, "MODEL": str(tmp_path / "m.json"), "SPACING": 500}
    run(
        "networkkriging",
        POINTS=reference.path("cambridgeshire/counts.csv"),
        FIELD="all_motor_vehicles",
        TIME_FIELD="year",
        CLASS_FIELD="highway",
        CARRIAGEWAYS="paired",
        **given,
    )
    roads = columns_of(
        run("blockkriging", LINE_BLOCK_FIELD="ref", TIMES="2019", LENGTH_UNIT="km", **given)[
            "OUTPUT"
        ]
    )
    assert roads["total"][roads["kind"].index("M11")] == pytest.approx(1_377_022, rel=0.2)
