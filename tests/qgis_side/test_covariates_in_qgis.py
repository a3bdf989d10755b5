"""Wide tables, terms, secondary variables and barriers, through the algorithms."""

import html
import re

import numpy as np
import pytest
from qgis.core import QgsProcessingException, QgsVectorLayer

from support import reference
from support.layers import columns_of, line_layer, numbers, point_layer, run


def reported(folder, algorithm="networkkriging", **inputs):
    result = run(algorithm, REPORT=str(folder / "report.html"), **inputs)
    result["page"] = html.unescape((folder / "report.html").read_text("utf-8"))
    result["in short"] = result["log"].text.partition("In short:\n")[2]
    return result


def test_a_code_in_the_basins_air_temperature_is_unknown(tmp_path):
    sites = str(reference.path("middlefork_basin/sites.gpkg"))
    found = reported(
        tmp_path,
        NETWORK=str(reference.path("middlefork_basin/network.gpkg")),
        POINTS=sites,
        TARGETS=sites,
        FIELD="Summer_mn",
        STREAMS=True,
        COVARIATES=["ELEV_DEM", "AirMEANc", "CUMDRAINAG"],
        CROSS_VALIDATION="memory:",
    )
    assert "In 'AirMEANc', -999 is taken as a code for no data, at 1 point" in found["log"].warnings
    (row,) = np.flatnonzero(numbers(QgsVectorLayer(sites), "AirMEANc") == -999)
    check = found["CROSS_VALIDATION"]
    assert abs(numbers(check, "residual")[row]) < 4 and found["CV_RMSPE"] < 1.6
    assert (numbers(check, "influence") >= 0).all() and "Cook's distance" in found["page"]


def test_a_bend_is_named_and_targets_beyond_the_range_head_the_verdict(town, tmp_path):
    x = np.random.default_rng(0).uniform(-2, 2, 60)
    points = town.points(value=town.values + 2 * x**2, **{"<b>x": x})
    targets = point_layer(town.xy[:3] + 1, **{"<b>x": [0.0, 50.0, None]})
    inputs = town.inputs(POINTS=points, TARGETS=targets, COVARIATES=["<b>x"])
    found = reported(tmp_path, **inputs)
    assert re.search(r"x</td>\s*<td>yes</td>\s*<td>curved", found["page"])
    assert "<b>x" not in (tmp_path / "report.html").read_text("utf-8")
    assert found["in short"].startswith("- At 1 target, a covariate lies beyond")
    assert "No part is so far" not in found["in short"]
    assert numbers(found["OUTPUT"], "unsupported").tolist() == [0, 1, 0]
    assert np.isfinite(numbers(found["OUTPUT"], "pred")).all()


def test_gear_that_only_the_points_have_is_held_at_the_usual_or_a_given_one(town, tmp_path):
    is_net = np.arange(60) % 3 == 0
    points = town.points(
        value=town.values + 3 * is_net, gear=np.where(is_net, "net", "trap").tolist()
    )
    inputs, model = town.inputs(POINTS=points, COVARIATES=["gear"]), str(tmp_path / "m.json")
    usual = run("networkkriging", **inputs, TRANSFORM="none")
    given = run("networkkriging", **inputs, TRANSFORM="none", FIXED="gear=net", MODEL=model)
    assert "the usual value: gear = trap." in usual["log"].text.partition("In short:")[2]
    assert "predicted with gear = net." in given["log"].text.partition("In short:")[2]
    pred = numbers(given["OUTPUT"], "pred")
    assert pred - numbers(usual["OUTPUT"], "pred") == pytest.approx(np.full(len(pred), 3), abs=0.5)
    again = run("predict", MODEL=model, NETWORK=inputs["NETWORK"])
    assert numbers(again["OUTPUT"], "pred") == pytest.approx(pred)


@pytest.mark.parametrize("algorithm", ["networkkriging", "reducedrankkriging", "basisregression"])
def test_terms_read_their_own_fields_and_get_intervals(town, tmp_path, algorithm):
    area, x = np.random.default_rng(0).uniform(1, 50, (2, 60))
    points = town.points(value=town.values + 2 * np.log(area) + x**2 / 500, area=area, x=x)
    inputs = town.inputs(POINTS=points, TARGETS=points, COVARIATES=["x"], TERMS="log(area) + x^2")
    model = str(tmp_path / "m.json")
    found = reported(
        tmp_path, algorithm, **inputs, COVARIANCE=["euclidean"], ESTIMATES="memory:", MODEL=model
    )
    table = columns_of(found["ESTIMATES"])
    assert table["name"][:6] == ["(intercept)", "x", "log(area)", "x^2", "x", "area"]
    assert 1.5 < table["lower"][2] < table["estimate"][2] < table["upper"][2] < 2.5
    again = run("predict", MODEL=model, NETWORK=inputs["NETWORK"], TARGETS=points)
    assert numbers(again["OUTPUT"], "pred") == pytest.approx(numbers(found["OUTPUT"], "pred"))


@pytest.fixture(scope="module")
def counts():
    """All vehicles at 200 points in the plane, and lorries at 40 of them."""
    random = np.random.default_rng(1)
    xy = random.uniform(0, 1000, (200, 2))
    vehicles = 50 + 10 * np.sin(xy[:, 0] / 60) * np.cos(xy[:, 1] / 70) + random.normal(size=200)
    lorries = (vehicles / 5 + random.normal(0, 0.2, 200)).tolist()
    return xy, vehicles, lorries[:40] + [None] * 160


def test_a_secondary_variable_is_advised_used_credited_and_saved(counts, tmp_path):
    xy, vehicles, lorries = counts
    targets, model = point_layer(xy[:20] + 15), str(tmp_path / "m.json")
    points = point_layer(xy, vehicles=vehicles, lorries=lorries)
    inputs = {"POINTS": points, "TARGETS": targets, "FIELD": "lorries"}
    alone = reported(tmp_path, **inputs)
    assert (
        "etting 'Covariates: secondary variables' to 'vehicles', under Advanced, would cut"
        in alone["in short"]
    )
    helped = reported(tmp_path, **inputs, SECONDARY_FIELDS=["vehicles"], MODEL=model, CV_BLOCKS=4)
    assert helped["CV_RMSPE"] < 0.7 * alone["CV_RMSPE"] and "no value" not in helped["log"].warnings
    assert "the secondary variable 'vehicles' cuts the error by" in helped["in short"]
    where_measured = re.search(r"are measured, the typical error is ([\d.]+)\.", helped["in short"])
    assert float(where_measured[1]) == pytest.approx(0.2, rel=0.25)
    assert helped["BLOCK_RMSPE"] > 0.9 * helped["CV_RMSPE"]
    pred = numbers(helped["OUTPUT"], "pred")
    assert numbers(run("predict", MODEL=model, TARGETS=targets)["OUTPUT"], "pred") == pytest.approx(
        pred
    )
    apart = {"POINTS": point_layer(xy[:40], lorries=lorries[:40]), "SECONDARY_POINTS": points}
    found = run("networkkriging", **{**inputs, **apart}, SECONDARY_FIELDS=["vehicles"])
    assert numbers(found["OUTPUT"], "pred") == pytest.approx(pred)


@pytest.mark.parametrize("covariance", ["auto", "tail_up"])
def test_a_dams_step_is_in_the_map_and_the_report(tmp_path, covariance):
    lines = line_layer([[(0, 3000), (0, 1000)], [(0, 1000), (1500, 1000)], [(0, 1000), (0, 0)]])
    xy = [(0, y) for y in range(50, 3000, 100)] + [(x, 1000) for x in range(50, 1500, 100)]
    is_above = np.array([x > 800 for x, _ in xy])
    values = 10 - 5 * is_above + np.random.default_rng(0).normal(0, 0.3, len(xy))
    inputs = {"NETWORK": lines, "POINTS": point_layer(xy, fish=values), "FIELD": "fish"}
    inputs.update(STREAMS=True, OUTLETS=point_layer([(0, 0)]), COVARIANCE=[covariance])
    inputs.update(TARGETS=point_layer([(795, 1000), (805, 1000)]), TRANSFORM="none")
    found = reported(tmp_path, **inputs, BARRIERS=point_layer([(800, 1000)]))
    assert numbers(found["OUTPUT"], "pred") == pytest.approx([10, 5], abs=0.5)
    step = re.search(
        r"Step</th>.*?<td[^>]*>1</td>(?:\s*<td[^>]*>[^<]*</td>){2}\s*<td[^>]*>([-\d.]+)",
        found["page"],
        re.DOTALL,
    )
    assert float(step[1]) == pytest.approx(-5, abs=0.5)


def test_barriers_need_lines(counts):
    points = point_layer(counts[0], vehicles=counts[1])
    with pytest.raises(QgsProcessingException, match="Barriers divide lines"):
        run("networkkriging", POINTS=points, FIELD="vehicles", BARRIERS=points)


def test_the_stream_variogram_fits_each_kind_of_pair_apart(tmp_path):
    inputs = {**reference.middle_fork(), "STREAMS": True, "KERNELS": ["exponential"]}
    found = reported(tmp_path, "variogram", **inputs, FITS="memory:")
    fits, bins = columns_of(found["FITS"]), columns_of(found["OUTPUT"])
    assert fits["class"] == ["all"] * 4 + ["flow-connected"] * 4 + ["flow-unconnected"] * 4
    for row in (5, 9):  # by WLS, with a nugget
        own = np.array(bins["class"]) == fits["class"][row]
        distance, gamma, pairs = (
            np.array(bins[name])[own] for name in ("distance", "gamma", "pairs")
        )
        curve = fits["nugget"][row] - fits["sill"][row] * np.expm1(-distance / fits["range"][row])
        assert pairs @ (gamma - curve) ** 2 == pytest.approx(fits["criterion"][row])
    assert "The closest curve for each kind of pair" in found["page"]


def test_records_keep_their_own_gear_though_the_map_is_of_another(town):
    is_net = np.repeat(np.arange(20) % 2 == 0, 3)
    columns = {"year": [1, 2, 3] * 20, "gear": np.where(is_net, "net", "trap").tolist()}
    points = point_layer(town.xy[:20].repeat(3, axis=0), value=town.values + 30 * is_net, **columns)
    inputs = town.inputs(POINTS=points, COVARIATES=["gear"], TIME_FIELD="year", SPACING=500)
    records = run("networkkriging", **inputs, FIXED="gear=net", RECORDS="memory:")["RECORDS"]
    assert numbers(records, "pred") == pytest.approx(numbers(records, "observed"), abs=4)
