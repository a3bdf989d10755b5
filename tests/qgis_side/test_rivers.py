import numpy as np
import pytest
from qgis.core import QgsGeometry, QgsLineString, QgsProcessingException, QgsVectorLayer

from support import reference
from support.layers import (
    ORIGIN,
    columns_of,
    line_layer,
    numbers,
    point_layer,
    reprojected,
    run,
    wkt_layer,
)
from support.rivers import BRAID, FORK, grown, shaken, turned

TAIL_UP = {"COVARIANCE": ["tail_up"]}
HELD = {**TAIL_UP, "FIXED": "tail_up.sill=1; tail_up.range=2000; nugget=0.01"}


def redrawn(name, change):
    source = QgsVectorLayer(reference.path(name))
    lines = [
        np.array([(p.x(), p.y()) for p in f.geometry().vertices()]) for f in source.getFeatures()
    ]
    layer = line_layer(change(lines), origin=(0, 0), h2oAreaKm2=numbers(source, "h2oAreaKm2"))
    layer.setCrs(source.crs())
    return layer


def places(result):
    found = result["PROBLEMS"].getFeatures()
    return [
        (f["kind"], *np.round(np.array(list(f.geometry().asPoint())) - ORIGIN).tolist())
        for f in found
    ]


@pytest.fixture(scope="module")
def river():
    random = np.random.default_rng(3)
    lines, sizes = grown(random, 25, 2)
    streams = line_layer(lines, size=sizes, id=np.arange(len(lines)))
    chosen = random.permutation(49)[:45]
    values = np.log(sizes[chosen]) + random.normal(0, 0.1, 45)
    points = point_layer([lines[row][1] for row in chosen], v=values)
    return lines, {"NETWORK": streams, "POINTS": points, "FIELD": "v", "JUNCTIONS": "ends"}, chosen


@pytest.mark.parametrize("flow", ["h2oAreaKm2", ""])
@pytest.mark.parametrize("slip", ["reversed", "partly reversed", "shaken"])
def test_middle_fork_as_it_might_be_drawn_gives_the_clean_error(slip, flow):
    random = np.random.default_rng(0)
    change = {
        "reversed": lambda lines: turned(lines, [True] * len(lines)),
        "partly reversed": lambda lines: turned(lines, random.random(len(lines)) < 0.3),
        "shaken": lambda lines: shaken(lines, random),
    }[slip]
    inputs = {**reference.middle_fork(), **TAIL_UP, "FLOW_FIELD": flow}
    clean = run("networkkriging", **inputs)
    found = run(
        "networkkriging", **{**inputs, "NETWORK": redrawn("middlefork/network.gpkg", change)}
    )
    assert found["CV_RMSPE"] == pytest.approx(clean["CV_RMSPE"], rel=2e-3)
    assert numbers(found["OUTPUT"], "pred") == pytest.approx(
        numbers(clean["OUTPUT"], "pred"), abs=0.01
    )


def test_middle_forks_distances_and_additive_values_are_ssns():
    inputs = {"NETWORK": reference.path("middlefork/network.gpkg"), "FLOW_FIELD": "h2oAreaKm2"}
    found = run("networkmeasures", **inputs)["OUTPUT"]
    assert numbers(found, "outlet_distance") == pytest.approx(numbers(found, "upDist"), rel=1e-6)
    assert numbers(found, "additive_value") == pytest.approx(numbers(found, "afvArea"), rel=1e-6)


def test_new_hopes_sums_through_its_braids_are_nhdpluss():
    lines = reference.path("braids/new_hope.gpkg")
    found = run("networkmeasures", NETWORK=lines, ACCUMULATE_FIELDS=["AreaSqKM", "LENGTHKM"])[
        "OUTPUT"
    ]
    assert not numbers(found, "turned").any()
    assert numbers(found, "AreaSqKM_sum") == pytest.approx(numbers(found, "TotDASqKM"), abs=1e-6)
    # NHDPlus rounds its lengths to a metre.
    assert numbers(found, "LENGTHKM_sum") == pytest.approx(numbers(found, "ArbolateSu"), abs=0.0011)
    metres = 1000 * numbers(found, "ArbolateSu")
    assert numbers(found, "upstream_length") == pytest.approx(metres, rel=0.01, abs=1)


def test_tail_up_runs_on_salmon_as_it_is():
    inputs = {
        name: reference.path(f"salmon/{file}.gpkg")
        for name, file in (("NETWORK", "network"), ("POINTS", "sites"))
    }
    result = run("networkkriging", **inputs, FIELD="Rich", FLOW_FIELD="TotDASqKM", **TAIL_UP)
    assert (
        "splits at 1 place" in result["log"].text
        and np.isfinite(numbers(result["OUTPUT"], "se")).all()
    )
    assert "Which way" not in result["log"].warnings and "no size" not in result["log"].warnings


def test_what_was_done_to_the_flow_is_marked(tmp_path):
    lines = [
        *turned(BRAID, [1, 0, 0, 0, 0, 0]),
        [(9000, 0), (9050, 0), (9050, 50), (9000, 0)],
    ]
    files = {"PROBLEMS": "memory:", "REPORT": str(tmp_path / "r.html")}
    result = run("buildnetwork", NETWORK=line_layer(lines), STREAMS=True, **files)
    found = [place for place in places(result) if place[0] != "flow_unsure"]
    assert found == [
        ("flow_split", 0, 600),
        ("flow_loop", 9000, 0),
        ("flow_turned", -150, 1200),
    ]
    assert numbers(result["OUTPUT"], "flows_back").tolist() == [1] + [0] * 6
    assert "Turned 1 of 7 lines" in result["log"].text
    apart = [*FORK[:2], *(np.add(line, (5000, 0)) for line in BRAID)]
    lake = run("buildnetwork", NETWORK=line_layer(apart), STREAMS=True, PROBLEMS="memory:")
    assert ("flow_sink", 0, 0) in places(lake)
    assert "Lines widen with" in (tmp_path / "r.html").read_text("utf-8")


def test_outlets_in_another_crs_and_heights_settle_the_direction():
    fan = turned(FORK, [1, 1, 1])
    marks = reprojected(point_layer([(-300, 400), (300, 400)]), "EPSG:4326")
    assert numbers(
        run("networkmeasures", NETWORK=line_layer(fan), STREAMS=True)["OUTPUT"], "turned"
    ).all()
    assert not numbers(
        run("networkmeasures", NETWORK=line_layer(fan), OUTLETS=marks)["OUTPUT"], "turned"
    ).any()
    shapes = [
        QgsGeometry(QgsLineString(*np.add(line, ORIGIN).T.tolist(), [-y / 50 for _, y in line]))
        for line in fan
    ]
    high = wkt_layer("MultiLineStringZ", [QgsGeometry.collectGeometry([s]).asWkt() for s in shapes])
    assert not numbers(run("networkmeasures", NETWORK=high, STREAMS=True)["OUTPUT"], "turned").any()
    with pytest.raises(QgsProcessingException, match="outlet with no geometry"):
        run("networkmeasures", NETWORK=line_layer(fan), OUTLETS=point_layer([None, (0, 0)]))


def test_a_gauge_on_a_confluence_goes_to_the_outflow_and_is_saved_there(tmp_path):
    lines = [[(1000, 1500), (0, 1000)], [(0, 2000), (0, 1000)], [(0, 1000), (0, 0)]]
    inputs = {
        "NETWORK": line_layer(lines, size=[1, 99, 100]),
        "FLOW_FIELD": "size",
        "FIELD": "v",
        **HELD,
    }
    others, model = [(0, 1800), (3, 1300), (800, 1400), (0, 100)], str(tmp_path / "m.json")
    below, on = (
        run(
            "networkkriging",
            POINTS=point_layer([gauge, *others], v=[9, 1, 2, 4, 3]),
            MODEL=model,
            CROSS_VALIDATION="memory:",
            **inputs,
        )
        for gauge in ((0, 999.999), (0, 1000))
    )
    again = run("predict", MODEL=model, NETWORK=inputs["NETWORK"])
    for result in (on, again):
        assert numbers(result["OUTPUT"], "pred") == pytest.approx(
            numbers(below["OUTPUT"], "pred"), abs=1e-4
        )
    assert "Placed 1 point lying exactly on a confluence on the stream below" in on["log"].text
    assert columns_of(on["CROSS_VALIDATION"])["line"] == [3, 2, 2, 1, 3]
    assert numbers(on["CROSS_VALIDATION"], "snap") == pytest.approx([0, 0, 3, 0, 0], abs=0.01)


def test_an_id_as_the_flow_field_is_named(river):
    warnings = run("networkkriging", **river[1], **HELD, FLOW_FIELD="id")["log"].warnings
    assert "field 'id', grows downstream at only" in warnings


def test_ticking_streams_gains_what_the_report_says_and_is_saved(river, tmp_path):
    lines, inputs, _ = river
    report, model = tmp_path / "r.html", str(tmp_path / "m.json")
    plain = run("networkkriging", **inputs, REPORT=str(report))
    assert "look like a river" in plain["log"].text
    assert "are streams&#39; would cut the error" in report.read_text("utf-8")
    rough = line_layer(turned(lines, np.arange(len(lines)) % 3 == 0))
    given = {**inputs, "NETWORK": rough, "OUTLETS": point_layer([(5, 0)]), "COMPARISON": "memory:"}
    ticked = run("networkkriging", **given, STREAMS=True, REPORT=str(report), MODEL=model)
    assert "drainage" in columns_of(ticked["COMPARISON"])["model"][0]
    assert ticked["CV_RMSPE"] < 0.7 * plain["CV_RMSPE"]
    page = report.read_text("utf-8")
    assert "look like a river" not in page and "upstream length" in page
    again = run("predict", MODEL=model, NETWORK=rough)["OUTPUT"]
    assert numbers(again, "pred") == pytest.approx(numbers(ticked["OUTPUT"], "pred"))


def test_streets_are_not_called_a_river(town):
    assert "river" not in run("networkkriging", **town.inputs(COVARIANCE=["euclidean"]))["log"].text


def test_the_arms_of_a_braid_are_not_flow_connected_but_both_reach_the_stem():
    points = point_layer([(-150, 400), (150, 400), (0, -100)], v=[1, 7, 3])
    inputs = {"NETWORK": line_layer(BRAID), "POINTS": points, "FIELD": "v", "BREAKS": "0 2000"}
    table = columns_of(run("variogram", **inputs, STREAMS=True)["OUTPUT"])
    assert table["gamma"][1:] == pytest.approx([(4 + 16) / 4, 18])


def test_fields_are_added_up_without_their_gaps():
    lines = line_layer(FORK, load=["1,5", None, "4"])
    result = run("networkmeasures", NETWORK=lines, ACCUMULATE_FIELDS=["load"])
    found = columns_of(result["OUTPUT"])
    assert found["load_sum"] == [1.5, None, 5.5] and found["load_mean"] == pytest.approx(
        [1.5, None, 2.75]
    )
    assert "'load', has no number in 1 line" in result["log"].warnings


def test_a_direction_in_doubt_is_in_the_reports_summary(tmp_path):
    lines = line_layer([[(-500, 0), (0, 0)], [(0, 0), (500, 0)], [(0, 0), (0, 500)]])
    points = point_layer([(-400, 0), (-100, 0), (200, 0), (400, 0), (0, 300)], v=[1, 2, 4, 3, 7])
    inputs = {"NETWORK": lines, "POINTS": points, "FIELD": "v", "REPORT": str(tmp_path / "r.html")}
    for outlets, is_asked in ((None, True), (point_layer([(500, 0)]), False)):
        run("networkkriging", **inputs, **HELD, OUTLETS=outlets)
        assert (
            'callout bad">Which way does' in (tmp_path / "r.html").read_text("utf-8")
        ) == is_asked
