"""One-way lines, speeds, the nearest targets and paths, against QGIS's own network tools."""

import numpy as np
import pytest
from qgis.core import QgsProcessingException, QgsProject

from headless import run_and_load
from support import reference
from support.layers import (
    ORIGIN,
    UTM,
    columns_of,
    line_layer,
    numbers,
    point_layer,
    reprojected,
    run,
    saved,
    table_layer,
)
from support.networks import RING

OWN = {"DIRECTION_FIELD": "way", "VALUE_FORWARD": "FT", "VALUE_BACKWARD": "TF", "VALUE_BOTH": "B"}


@pytest.fixture(scope="module")
def streets():
    random = np.random.default_rng(5)
    corners = 200.0 * np.indices((6, 6)).transpose(1, 2, 0) + random.uniform(-40, 40, (6, 6, 2))
    lines = [corners[x : x + 2, y] for x, y in np.ndindex(5, 6)]
    lines += [corners[x, y : y + 2] for x, y in np.ndindex(6, 5)]
    ways = random.choice(["FT", "TF", "B", "B", "other"], 60).tolist()
    layer = line_layer(lines, way=ways, speed=random.choice([10.0, 20, 40, 90], 60))
    shares = zip(random.choice(60, 12, replace=False), random.uniform(0.1, 0.9, 12))
    return layer, np.array([(1 - t, t) @ lines[n] for n, t in shares])


@pytest.mark.parametrize("default", [0, 1, 2])
@pytest.mark.parametrize("is_timed", [False, True])
def test_costs_and_paths_agree_with_qgis(streets, default, is_timed, request):
    import processing

    (lines, xy), options = streets, {**OWN, "DEFAULT_DIRECTION": default}
    options.update({"SPEED_FIELD": "speed"} if is_timed else {})
    QgsProject.instance().setCrs(lines.crs())  # QGIS takes the speeds' unit from it
    request.addfinalizer(QgsProject.instance().clear)
    targets, (x, y) = point_layer(xy[1:]), xy[0] + ORIGIN
    inputs = {"INPUT": lines, "START_POINT": f"{x},{y} [{UTM}]", "END_POINTS": targets}
    theirs = processing.run(
        "native:shortestpathpointtolayer",
        {**inputs, **options, "STRATEGY": int(is_timed), "OUTPUT": "memory:"},
    )["OUTPUT"]
    points = {"POINTS": point_layer(xy[:1]), "TARGETS": targets, "PATHS": "memory:"}
    ours = run("distancematrix", NETWORK=lines, **points, **options)
    expected = numbers(theirs, "cost") * (60 if is_timed else 1)
    assert np.isfinite(expected).sum() > 8
    assert numbers(ours["OUTPUT"], "distance") == pytest.approx(expected, rel=1e-3, nan_ok=True)
    shapes = [feature.geometry() for feature in theirs.getFeatures()]
    assert ours["PATHS"].featureCount() == np.isfinite(expected).sum()
    for path in ours["PATHS"].getFeatures():
        assert path.geometry().hausdorffDistance(shapes[int(path["target"]) - 1]) < 0.01
        assert path["metres"] == pytest.approx(path.geometry().length())
    assert "Affected: other" in ours["log"].warnings


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson"])
def test_the_nearest_with_paths_from_files_in_degrees(tmp_path, suffix):
    ring = reprojected(line_layer([RING], oneway=["yes"], maxspeed=["6 km/h"]), "EPSG:4326")
    inputs = {
        "NETWORK": saved(ring, tmp_path / f"ring{suffix}"),
        "POINTS": point_layer([(10, 0), (30, 0), (100, 50)], id=["a", "=b", "c"]),
        "ID_FIELD": "id",
        "DIRECTION_FIELD": "oneway",
        "SPEED_FIELD": "maxspeed",
        "NEIGHBOURS": 1,
    }
    sinks = {"OUTPUT": "TEMPORARY_OUTPUT", "PATHS": str(tmp_path / f"paths{suffix}")}
    result = run_and_load("netkrig:distancematrix", inputs, sinks)
    table = columns_of(result["OUTPUT"])
    assert (table["target"], table["rank"]) == (["=b", "c", "a"], [1, 1, 1])
    assert table["distance"] == pytest.approx([0.2, 1.2, 2.6], rel=1e-3)
    assert sorted(numbers(result["PATHS"], "metres")) == pytest.approx([20, 120, 260], rel=1e-3)
    assert result["PATHS"].crs().isGeographic()


def test_a_radius_lists_the_points_that_reach_nothing_and_straight_paths_are_drawn():
    points = point_layer([(0, 0), (30, 40), (900, 0)])
    result = run("distancematrix", POINTS=points, METRIC="euclidean", RADIUS=50, PATHS="memory:")
    assert numbers(result["OUTPUT"], "distance").tolist() == [50, 50]
    assert [path.geometry().length() for path in result["PATHS"].getFeatures()] == [50, 50]
    assert "no target within reach: 1. Affected: 3" in result["log"].warnings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"DIRECTION_FIELD": "way"}, "'way'.*are b, ft, tf, other, and none of yes"),
        ({"VALUE_FORWARD": "FT"}, "Choose the field"),
        ({**OWN, "VALUE_BOTH": "ft"}, "two directions"),
        ({**OWN, "METRIC": "resistance"}, "same both ways"),
        ({"SPEED_FIELD": "speed", "COST_FIELD": "speed"}, "not both"),
        ({"SPEED_FIELD": "speed", "DEFAULT_SPEED": 0}, "above zero"),
        ({"NEIGHBOURS": 2, "FORMAT": "square"}, "long layout"),
        ({"METRIC": "norm", "PATHS": "memory:"}, "no one path"),
    ],
)
def test_mistakes_are_explained(streets, options, message):
    with pytest.raises(QgsProcessingException, match=message):
        run("distancematrix", NETWORK=streets[0], POINTS=point_layer(streets[1]), **options)


@pytest.mark.slow
def test_kriging_from_a_directed_table_of_nearby_sensors(tmp_path):
    sensors = {"POINTS": reference.path("pems/sites.gpkg"), "FIELD": "speed"}
    lines = {"NETWORK": reference.path("pems/network.gpkg"), "JUNCTIONS": "ends"}
    near = columns_of(run("distancematrix", **sensors, **lines, NEIGHBOURS=20)["OUTPUT"])
    uphill = np.less(*(np.array(near[end], int) for end in ("origin", "target")))
    near["distance"] = np.array(near["distance"]) * np.where(uphill, 1.05, 0.95)
    given = {"DISTANCES": table_layer(**near), "TARGETS": sensors["POINTS"]}
    with pytest.raises(QgsProcessingException, match="TABLE_RULE"):
        run("reducedrankkriging", **sensors, **given)
    model = str(tmp_path / "m.json")
    found = run("reducedrankkriging", **sensors, **given, TABLE_RULE="mean", MODEL=model)
    whole = run("reducedrankkriging", **sensors, **lines, TARGETS=sensors["POINTS"])
    assert found["CV_RMSPE"] == pytest.approx(whole["CV_RMSPE"], rel=0.1)
    again = run("predict", MODEL=model, **given)["OUTPUT"]
    assert numbers(again, "pred") == pytest.approx(numbers(found["OUTPUT"], "pred"))


def test_a_default_speed_alone_gives_walking_times():
    inputs = {"NETWORK": line_layer([RING]), "POINTS": point_layer([(0, 0), (100, 0)])}
    found = run("distancematrix", **inputs, DEFAULT_SPEED=5)["OUTPUT"]
    assert numbers(found, "distance") == pytest.approx([0, 1.2, 1.2, 0])


def test_the_validity_report_does_not_call_a_directed_table_symmetric(tmp_path):
    table = table_layer(origin=list("abb"), target=list("bac"), distance=[2.0, 6, 1])
    options = {"TABLE_RULE": "mean", "KERNELS": ["exponential"], "REPORT": str(tmp_path / "r.html")}
    run("pdcheck", DISTANCES=table, **options)
    assert "made so by the rule" in (tmp_path / "r.html").read_text("utf-8")
