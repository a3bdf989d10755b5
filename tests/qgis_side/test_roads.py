"""What people with roads bring: classes, values on lines, names and bridges."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from qgis.core import QgsProcessingException

from support import reference
from support.jobs import PREDICTING, job
from support.layers import (
    columns_of,
    line_layer,
    numbers,
    point_layer,
    reprojected,
    run,
    wkt_layer,
)

QUICK = {"FIELD": "flow", "COVARIANCE": ["route"]}


@pytest.fixture(scope="module")
def streets():
    """Blocks of a grid, each with a value. Every third street is a main road."""
    rng = np.random.default_rng(0)
    rows = [(axis, street, block) for axis, street, block in np.ndindex(2, 6, 5)]
    shapes = [np.roll([(b, s), (b + 1, s)], axis, 1) * 200.0 for axis, s, b in rows]
    kind = ["Main" if street % 3 == 0 else "lane" for _, street, _ in rows]
    level = np.repeat(rng.normal(0, 0.3, 12), 5) + 2 * (np.array(kind) == "Main")
    flow = np.exp(5 + level + rng.normal(0, 0.1, 60))
    middles = np.mean(shapes, axis=1)
    return SimpleNamespace(
        shapes=shapes,
        kind=kind,
        flow=flow,
        middles=middles,
        lines=line_layer(shapes, kind=kind, flow=flow),
        points=point_layer(middles, flow=flow),
    )


def test_values_on_lines_go_in_and_come_out_a_row_each(streets, tmp_path):
    flow = [None if row % 4 == 1 else float(value) for row, value in enumerate(streets.flow)]
    lines = line_layer(streets.shapes, kind=streets.kind, flow=flow)
    inputs = {"NETWORK": lines, "TARGETS": lines, "FIELD": "flow", "CLASS_FIELD": "kind"}
    files = {"MODEL": str(tmp_path / "m.json"), "REPORT": str(tmp_path / "r.html")}
    found = run("networkkriging", POINTS=lines, CROSS_VALIDATION="memory:", **inputs, **files)
    output, pred = found["OUTPUT"], numbers(found["OUTPUT"], "pred")
    assert [f.geometry().asWkt() for f in output.getFeatures()] == [
        f.geometry().asWkt() for f in lines.getFeatures()
    ]
    assert pred[1::4] == pytest.approx(streets.flow[1::4], rel=0.35)
    assert numbers(output, "lower").min() > 0 and found["CROSS_VALIDATION"].featureCount() == 45
    page = Path(files["REPORT"]).read_text(encoding="utf-8")
    assert (
        "at 45 sites" in page and "What each part contributes" in page and "<td>main</td>" in page
    )
    saved = {"MODEL": files["MODEL"], "NETWORK": lines, "TARGETS": lines}
    assert numbers(run("predict", **saved)["OUTPUT"], "pred") == pytest.approx(pred)
    drawn = columns_of(run("simulate", **saved, DRAWS=200, THRESHOLD=400)["OUTPUT"])
    draws = np.array([drawn[f"sim_{n}"] for n in range(1, 201)])
    assert draws.mean(axis=0) == pytest.approx(pred, rel=0.1)
    assert (draws > 400).mean(axis=0) == pytest.approx(drawn["p_exceed"], abs=0.12)


def test_a_target_line_gets_what_block_kriging_gives(streets, tmp_path):
    ends = [[(0, 200), (1000, 200)], [(400, 30), (400, 130)]]
    targets, model = line_layer(ends), str(tmp_path / "m.json")
    inputs = {"NETWORK": streets.lines, "SPACING": 20, "MODEL": model}
    found = run("networkkriging", POINTS=streets.points, TARGETS=targets, **inputs, **QUICK)
    blocks = run("blockkriging", BLOCKS=targets, **inputs)["OUTPUT"]
    for field in ("pred", "se", "lower", "upper"):
        gap = numbers(found["OUTPUT"], field) - numbers(blocks, field)
        assert np.abs(gap / numbers(blocks, "se")).max() < 0.02


@pytest.mark.parametrize("algorithm", PREDICTING)
def test_every_method_takes_lines_as_it_takes_their_midpoints(streets, algorithm):
    shapes = [
        None,
        "MultiLineString((500090 5200000, 500100 5200000), (500100 5200000, 500110 5200000))",
    ]
    inputs = {"NETWORK": streets.lines, "FIELD": "flow", "KNOTS": 60, "SPACING": 50}
    targets = reprojected(wkt_layer("MultiLineString", shapes[1:]), "EPSG:4326")
    found = job(algorithm, POINTS=streets.lines, TARGETS=targets, **inputs)["OUTPUT"]
    middle = job(algorithm, POINTS=streets.points, TARGETS=point_layer([(100, 0)]), **inputs)
    assert numbers(found, "pred") == pytest.approx(numbers(middle["OUTPUT"], "pred"), rel=0.02)
    padded = job(
        algorithm, POINTS=streets.lines, TARGETS=wkt_layer("MultiLineString", shapes), **inputs
    )
    assert columns_of(padded["OUTPUT"])["pred"][0] is None


def test_the_class_is_read_from_the_points_or_the_lines_in_any_spelling(streets):
    spelt = [kind.upper() if row % 2 else kind for row, kind in enumerate(streets.kind)]
    inputs = {"NETWORK": streets.lines, "CLASS_FIELD": "kind", **QUICK}
    of_lines = run("networkkriging", POINTS=streets.points, **inputs)
    points = point_layer(streets.middles, flow=streets.flow, kind=spelt)
    of_points = run("networkkriging", POINTS=points, **inputs)
    assert numbers(of_points["OUTPUT"], "pred") == pytest.approx(
        numbers(of_lines["OUTPUT"], "pred")
    )
    assert "MAIN = Main" in of_points["log"].text
    with pytest.raises(QgsProcessingException, match="class field 'type'"):
        run("networkkriging", POINTS=points, **{**inputs, "CLASS_FIELD": "type"})


def test_a_bridge_that_shares_a_vertex_stays_apart():
    shapes = [[(-50, 0), (0, 0), (50, 0)], [(0, -50), (0, 0), (0, 50)]]
    lines = line_layer(shapes, bridge=[None, "yes"])
    assert run("buildnetwork", NETWORK=lines)["COMPONENTS"] == 1
    assert run("buildnetwork", NETWORK=lines, BRIDGE_FIELD="bridge")["COMPONENTS"] == 2


@pytest.mark.slow
def test_helsinkis_counts_land_on_their_own_streets(tmp_path):
    lines, points = (str(reference.path(f"helsinki/{name}.gpkg")) for name in ("network", "sites"))
    inputs = {"NETWORK": lines, "POINTS": points, "TARGETS": points, "FIELD": "AADT"}
    inputs.update(COVARIANCE=["route"], MODEL=str(tmp_path / "m.json"))
    said = run("networkkriging", **inputs)["log"].warnings
    assert '"highway" IS NOT NULL' in said and "Of 14 points, 8 lie" in said
    found = run("networkkriging", MATCH_FIELD="osm_name", LINE_MATCH_FIELD="name", **inputs)
    assert "Of 14 points, 13 found a line of their own name" in found["log"].text
    again = run("predict", **inputs)["OUTPUT"]
    assert numbers(again, "pred") == pytest.approx(numbers(found["OUTPUT"], "pred"))


def test_network_measures_keeps_every_line_and_marks_the_middle(streets):
    found = columns_of(run("networkmeasures", NETWORK=streets.lines, CLASS_FIELD="kind")["OUTPUT"])
    assert found["kind"] == streets.kind and len(set(found["route"])) == 9
    assert sorted(set(np.round(found["route_length"]))) == [1000, 4000]
    by_street = np.reshape(found["betweenness"], (2, 6, 5))
    assert (by_street[:, 2, 2] > 2 * by_street[:, 0, 0]).all()


@pytest.fixture(scope="module")
def saved(streets, tmp_path_factory):
    inputs = {"NETWORK": streets.lines, "MODEL": str(tmp_path_factory.mktemp("roads") / "m.json")}
    run(
        "networkkriging",
        POINTS=streets.points,
        CLASS_FIELD="kind",
        TRANSFORM="log",
        **inputs,
        **QUICK,
    )
    return inputs


def test_blocks_that_share_a_stretch_each_have_all_of_it(saved):
    shared = "MultiLineString((500000 5200000, 500600 5200000), (500600 5200000, {}))"
    shapes = [shared.format(end) for end in ("500600 5200200", "500800 5200000", "500800 5200000")]
    routes = wkt_layer("MultiLineString", shapes)
    found = run("blockkriging", BLOCKS=routes, **saved)["OUTPUT"]
    assert numbers(found, "size") == pytest.approx([800] * 3)
    alone = run("predict", TARGETS=routes, **saved)["OUTPUT"]
    assert numbers(found, "pred") == pytest.approx(numbers(alone, "pred"))


@pytest.mark.parametrize("algorithm", ["predict", "blockkriging"])
def test_a_line_keeps_to_its_own_street_and_to_the_network(saved, algorithm):
    def means(shapes, **options):
        lines = line_layer(shapes)
        found = run(algorithm, BLOCKS=lines, TARGETS=lines, **saved, **options)
        return numbers(found["OUTPUT"], "pred"), found["log"].warnings

    # The lane's one point is where a main road crosses it.
    on, beside = means([[(400, y), (800, y)] for y in (400, 402)], SPACING=400)[0]
    assert on == pytest.approx(beside, rel=0.02) and on < 300
    overlong = [[(400, -2000), (400, 3000)], [(400, 0), (400, 1000)]]
    (whole, part), said = means(overlong, SPACING=50, MAX_SNAP=10)
    assert whole == pytest.approx(part, rel=0.01) and "are left out. Affected: 1." in said
    assert "take the nearest line's values" in means([[(400, -300), (400, 1000)]])[1]


def test_a_total_of_counts_is_for_each_targets_effort(streets, tmp_path):
    counts = np.random.default_rng(1).poisson(streets.flow / 50)
    points = point_layer(
        streets.middles,
        flow=counts,
        hours=np.arange(60) % 3 + 1.0,
        id=[f"{n:02}" for n in range(60)],
    )
    inputs = {"NETWORK": streets.lines, "MODEL": str(tmp_path / "m.json")}
    fit = {"FAMILY": "poisson", "EFFORT_FIELD": "hours", **QUICK}
    each = run("networkkriging", POINTS=points, TARGETS=points, **inputs, **fit)["OUTPUT"]
    found = run("blockkriging", BLOCKS=points, BLOCK_FIELD="id", **inputs)["OUTPUT"]
    for field in ("pred", "se"):
        assert numbers(found, field) == pytest.approx(numbers(each, field), rel=0.05)


@pytest.mark.parametrize("names", [("Main", "lane"), ("A road", "minor")], ids=["alike", "not"])
def test_a_class_that_points_lack_or_name_differently_is_their_lines(streets, names):
    kind = [None, *(names[kind == "lane"] for kind in streets.kind[1:])]
    inputs = {"NETWORK": streets.lines, "CLASS_FIELD": "kind", **QUICK}
    expected = run("networkkriging", POINTS=streets.points, TARGETS=streets.points, **inputs)
    points = point_layer(streets.middles, flow=streets.flow, kind=kind)
    for targets in (streets.points, point_layer(streets.middles, kind=[None] * 60)):
        found = run("networkkriging", POINTS=points, TARGETS=targets, **inputs)
        pred = numbers(found["OUTPUT"], "pred")
        assert pred == pytest.approx(numbers(expected["OUTPUT"], "pred"), rel=1e-3)
        assert ("main = a road" in found["log"].warnings) == (names[0] == "A road")


@pytest.mark.parametrize("algorithm", ["networkkriging", "reducedrankkriging", "basisregression"])
def test_a_named_covariance_gets_a_scale_unless_a_script_leaves_it_out(streets, algorithm):
    inputs = {"NETWORK": streets.lines, "POINTS": streets.points, "FIELD": "flow", "KNOTS": 20}
    assert numbers(job(algorithm, **inputs)["OUTPUT"], "lower").min() < 0
    assert numbers(job(algorithm, TRANSFORM="auto", **inputs)["OUTPUT"], "lower").min() >= 0
