import numpy as np
import pytest
from qgis.core import QgsProcessingException

from support import reference
from support.jobs import district
from support.layers import (
    ORIGIN,
    columns_of,
    line_layer,
    numbers,
    opened,
    point_layer,
    reprojected,
    run,
)

HELD = {
    "COVARIANCE": ["whittle_matern_1"],
    "FIXED": "whittle_matern_1.sill=1; whittle_matern_1.range=400; nugget=0.1",
    "SPACING": 50,
}


def places_of(layer):
    return np.array([tuple(f.geometry().asPoint()) for f in opened(layer).getFeatures()]) - ORIGIN


@pytest.fixture(scope="module")
def saved(town, tmp_path_factory):
    inputs, model = town.inputs(), str(tmp_path_factory.mktemp("design") / "m.json")
    run("networkkriging", **inputs, **HELD, MODEL=model)
    return {"MODEL": model, "NETWORK": inputs["NETWORK"], "SPACING": 50}


def mean_variance(town, xy):
    points = point_layer(xy, value=np.resize(town.values, len(xy)))
    return np.mean(
        numbers(run("networkkriging", **town.inputs(POINTS=points), **HELD)["OUTPUT"], "se") ** 2
    )


def test_the_gains_and_losses_are_those_of_kriging_again(town, saved, tmp_path):
    report = tmp_path / "r.html"
    found = run("nextsites", **saved, COUNT=4, PRESENT="memory:", REPORT=str(report))
    new, present = columns_of(found["OUTPUT"]), columns_of(found["PRESENT"])
    assert new["rank"] == [1, 2, 3, 4] and set(new["kind"]) <= {"road", "trail"}
    assert found["BEFORE"] == pytest.approx(mean_variance(town, town.xy))
    after = mean_variance(town, np.vstack([town.xy, places_of(found["OUTPUT"])]))
    assert found["AFTER"] == new["remaining"][-1] == pytest.approx(after, rel=1e-5)
    assert sum(new["gain_pct"]) == pytest.approx(100 - 100 * after / found["BEFORE"], rel=1e-4)
    is_kept = np.array([order is None for order in present["drop_order"]])
    fewer = mean_variance(town, places_of(found["PRESENT"])[is_kept])
    assert present["remaining"][present["drop_order"].index(4)] == pytest.approx(fewer, rel=1e-5)
    assert "Giving up 4 of the 60 present places" in report.read_text("utf-8")


def test_the_totals_error_is_that_of_block_kriging(saved):
    everywhere = district()
    everywhere.dataProvider().changeGeometryValues(
        {1: next(everywhere.getFeatures()).geometry().buffer(900, 4)}
    )
    (error,) = numbers(run("blockkriging", BLOCKS=everywhere, **saved)["OUTPUT"], "total_se")
    assert run("nextsites", GOAL="total", **saved)["BEFORE"] == pytest.approx(error, rel=1e-6)


def test_candidates_keep_their_attributes_and_places(town, saved, tmp_path):
    xy = np.array([(x, 3.0) for x in range(25, 1000, 50)])
    offered = point_layer([None, *xy], name=[f"=b{n}" for n in range(21)])
    path = str(tmp_path / "new.gpkg")
    found = run("nextsites", **saved, CANDIDATES=offered, COUNT=3, OUTPUT=path)
    rows = [int(name[2:]) - 1 for name in columns_of(path)["name"]]
    assert (
        places_of(path) == pytest.approx(xy[rows])
        and "1 candidate with no geometry" in found["log"].warnings
    )
    moved = run("nextsites", **saved, CANDIDATES=reprojected(point_layer(xy), "EPSG:4326"), COUNT=3)
    assert places_of(moved["OUTPUT"]) == pytest.approx(xy[rows], abs=0.01)


def test_targets_say_which_part_of_the_map_matters(saved):
    found = run(
        "nextsites", **saved, TARGETS=line_layer([[(0, 0), (0, 1000)]], name=["west"]), COUNT=3
    )
    assert places_of(found["OUTPUT"])[:, 0] == pytest.approx(0, abs=1e-6)
    assert columns_of(found["OUTPUT"])["name"] == ["west"] * 3


@pytest.mark.parametrize("option", ["TIME_FIELD", "REPLICATE_FIELD"])
def test_repeated_surveys_are_planned_for_the_last(town, tmp_path, option):
    points = point_layer(town.xy[:20].repeat(3, axis=0), value=town.values, year=[1, 2, 3] * 20)
    given = {"MODEL": str(tmp_path / "m.json"), "NETWORK": town.inputs()["NETWORK"], "SPACING": 100}
    run(
        "networkkriging",
        POINTS=points,
        FIELD="value",
        COVARIANCE=["euclidean"],
        **given,
        **{option: "year"},
    )
    found = run("nextsites", **given, COUNT=2, PRESENT="memory:")
    assert found["AFTER"] < found["BEFORE"] and found["PRESENT"].featureCount() == 20
    assert "at 3, for the map" in found["log"].text or "replicate '3'" in found["log"].text


def test_on_middle_fork_the_sites_spread_over_the_unmeasured_streams(tmp_path):
    inputs = reference.middle_fork()
    given = {"MODEL": str(tmp_path / "m.json"), "NETWORK": inputs["NETWORK"]}
    fit = {key: inputs[key] for key in ("POINTS", "FIELD", "FLOW_FIELD")}
    run(
        "networkkriging",
        **given,
        **fit,
        COVARIANCE=["tail_up", "tail_down"],
        FIXED=reference.MIDDLE_FORK_FIXED,
    )
    found = run("nextsites", **given)
    assert (
        len(set(columns_of(found["OUTPUT"])["rid"])) == 10
        and found["AFTER"] < 0.8 * found["BEFORE"]
    )


def test_a_threshold_goal_needs_its_threshold(saved):
    with pytest.raises(QgsProcessingException, match="give the threshold"):
        run("nextsites", **saved, GOAL="threshold")
    assert "used only when" in run("nextsites", **saved, THRESHOLD=10, COUNT=1)["log"].warnings


def test_stations_can_be_chosen_for_a_visit_after_the_record(town, tmp_path):
    points = point_layer(town.xy[:20].repeat(3, axis=0), value=town.values, year=[1, 2, 3] * 20)
    given = {"MODEL": str(tmp_path / "m.json"), "NETWORK": town.inputs()["NETWORK"], "SPACING": 100}
    run(
        "networkkriging",
        POINTS=points,
        FIELD="value",
        TIME_FIELD="year",
        COVARIANCE=["euclidean"],
        **given,
    )
    found = run("nextsites", **given, CANDIDATES=points, COUNT=3, TIMES="4")
    assert len(np.unique(places_of(found["OUTPUT"]), axis=0)) == 3
    with pytest.raises(QgsProcessingException, match="measured already"):
        run("nextsites", **given, CANDIDATES=points)


def test_candidates_stand_for_the_map_where_only_they_have_the_covariate(town, tmp_path):
    inputs = town.inputs(POINTS=town.points(height=town.xy[:, 1]), MODEL=str(tmp_path / "m.json"))
    offered = point_layer([(x, 0) for x in range(25, 1000, 50)], height=[0.0] * 20)
    run("networkkriging", **inputs, **HELD, COVARIATES=["height"], TARGETS=offered)
    found = run("nextsites", **inputs, CANDIDATES=offered, COUNT=2)
    assert "the candidates stand for the map" in found["log"].warnings
