"""Known errors, sources, gross errors and new counts, through the algorithms."""

import html
import re

import numpy as np
import pytest
from qgis.core import QgsProcessingException, QgsVectorLayer

from support import reference
from support.layers import columns_of, numbers, point_layer, run, table_layer

QUICK = {"COVARIANCE": ["euclidean"], "SPACING": 200}


def reported(folder, algorithm="networkkriging", **inputs):
    result = run(
        algorithm, REPORT=str(folder / "report.html"), CROSS_VALIDATION="memory:", **inputs
    )
    result["page"] = html.unescape((folder / "report.html").read_text("utf-8"))
    result["in short"] = result["log"].text.partition("In short:\n")[2]
    return result


def test_two_slips_in_the_middle_fork_are_named_and_leave_the_map_alone(tmp_path):
    inputs = {**reference.middle_fork(), "STREAMS": True}
    layer = QgsVectorLayer(inputs["POINTS"])
    values = numbers(layer, "Summer_mn") * np.where(np.isin(np.arange(45), [5, 30]), 10, 1)
    xy = [tuple(f.geometry().asPoint()) for f in layer.getFeatures()]
    covariates = {name: numbers(layer, name) for name in inputs["COVARIATES"]}
    points = point_layer(xy, origin=(0, 0), Summer_mn=values, **covariates)
    points.setCrs(layer.crs())
    found = reported(tmp_path, **{**inputs, "POINTS": points})
    clean = numbers(run("networkkriging", **inputs)["OUTPUT"], "pred")
    assert np.abs(numbers(found["OUTPUT"], "pred") - clean).max() < 1
    outlier = numbers(found["CROSS_VALIDATION"], "outlier")
    assert np.flatnonzero(outlier > 0.5).tolist() == [5, 30] and found["CV_RMSPE"] < 0.7
    assert found["in short"].startswith("- Found 2 values far from")
    assert "the 2 values that the model takes for gross errors" in found["page"]
    assert "Box and Tiao 1968)" in found["page"]


@pytest.mark.parametrize("algorithm", ["networkkriging", "reducedrankkriging", "basisregression"])
def test_a_named_model_discounts_only_if_it_is_told_to(town, algorithm):
    points = town.points(value=town.values * np.where(np.arange(60) == 7, 10, 1))
    inputs = town.inputs(POINTS=points, **QUICK)
    kept, told = run(algorithm, **inputs), run(algorithm, **inputs, OUTLIERS="discount")
    assert "were kept, and sway" in kept["log"].warnings and kept["CV_RMSPE"] > 10
    assert "leave such values out" in told["log"].warnings and told["CV_RMSPE"] < 1


def test_an_exact_value_survives_a_saved_model_and_its_totals(town, tmp_path):
    errors = ["0", "", "0,5"] * 20
    model, inputs = str(tmp_path / "m.json"), town.inputs(POINTS=town.points(se=errors))
    fitted = reported(tmp_path, **inputs, ERROR_FIELD="se", MODEL=model)
    assert "standard error is how far the true value" in fitted["page"]
    assert re.search(r"Known errors</td>\s*<td[^>]*>40<", fitted["page"])
    exact = point_layer(town.xy[::3])
    given = {"MODEL": model, "NETWORK": inputs["NETWORK"]}
    again = run("predict", **given, TARGETS=exact)["OUTPUT"]
    assert numbers(again, "pred") == pytest.approx(town.values[::3], abs=1e-3)
    pieces = numbers(run("predict", **given)["OUTPUT"], "pred")
    assert pieces == pytest.approx(numbers(fitted["OUTPUT"], "pred"))
    assert np.abs(np.subtract.outer(town.values[::3], pieces)).min(axis=1).max() < 1e-4
    block = run("blockkriging", **given, BLOCKS=exact)["OUTPUT"]
    assert numbers(block, "pred") == pytest.approx(town.values[::3].mean(), abs=1e-3)
    assert numbers(block, "se") < 1e-3


def test_a_negative_error_is_refused_with_its_field(town):
    points = town.points(se=np.where(np.arange(60) == 2, -1.0, 1.0))
    with pytest.raises(QgsProcessingException, match=r"field 'se'.*there is -1"):
        run("networkkriging", **town.inputs(POINTS=points, **QUICK), ERROR_FIELD="se")


def test_the_report_gives_each_sources_noise(town, tmp_path):
    is_cheap = np.arange(60) % 2 == 1
    values = town.values + is_cheap * np.random.default_rng(0).normal(0, 3, 60)
    points = town.points(value=values, kit=np.where(is_cheap, "<b>cheap", "reference").tolist())
    inputs = town.inputs(POINTS=points, SOURCE_FIELD="kit", TRANSFORM="none")
    page = reported(tmp_path, **inputs)["page"]
    cheap, good = (
        float(re.search(rf"{name}</td>\s*<td[^>]*>30</td>\s*<td[^>]*>([\d.]+)", page)[1])
        for name in ("cheap", "reference")
    )
    assert cheap == pytest.approx(3, rel=0.25) and good < 0.7
    assert "<b>cheap" not in (tmp_path / "report.html").read_text("utf-8")


def test_records_flag_a_spike_and_fill_it_and_the_report_scores_long_gaps(town, tmp_path):
    random = np.random.default_rng(0)
    truth = 30 + np.cumsum(random.normal(0, 0.3, (80, 6)), axis=0)
    values = truth + random.normal(0, 0.1, truth.shape)
    values[40, 2] += 20
    day, place = np.nonzero((np.arange(80)[:, None] + 7 * np.arange(6) - 2) % 80 >= 8)
    dates = (np.datetime64("2024-01-01") + day).astype(str).tolist()
    table = table_layer(id=[f"p{p}" for p in place], day=dates, value=values[day, place])
    found = reported(
        tmp_path,
        POINTS=point_layer(town.xy[:6], id=town.ids[:6]),
        TABLE=table,
        ID_FIELD="id",
        FIELD="value",
        TIME_FIELD="day",
        RECORDS="memory:",
    )
    outlier, observed, filled = (
        numbers(found["RECORDS"], n) for n in ("outlier", "observed", "filled")
    )
    (spike,) = np.flatnonzero(outlier > 0.5)
    assert observed[spike] == pytest.approx(values[40, 2]) and abs(filled[spike] - truth[40, 2]) < 1
    assert np.isnan(outlier).tolist() == np.isnan(observed).tolist()
    assert "p2 at 2024-02-10" in found["in short"] and "in a gap of 8 days" in found["in short"]
    assert "A gap of 8 days" in found["page"] and "Crosses are" in found["page"]


def test_counts_get_the_interval_of_a_new_count_and_each_figure_says_which(town, tmp_path):
    counts = np.random.default_rng(0).poisson(np.exp(town.values - 8))
    inputs = town.inputs(POINTS=town.points(value=counts), FAMILY="poisson", **QUICK)
    found = reported(tmp_path, **inputs)
    lower, upper, new_lower, new_upper = (
        numbers(found["OUTPUT"], name) for name in ("lower", "upper", "new_lower", "new_upper")
    )
    assert (new_upper == new_upper.round()).all()
    assert (new_upper - new_lower > upper - lower).mean() > 0.9
    assert "intervals for a new count (new_lower to new_upper) held" in found["in short"]
    assert "from lower to upper is of the expected count" in found["in short"]
    lines = run("networkkriging", **inputs, TARGETS=inputs["NETWORK"])["OUTPUT"]
    assert (numbers(lines, "new_upper") > numbers(lines, "upper")).all()
    assert "new_lower" not in columns_of(run("networkkriging", **town.inputs(**QUICK))["OUTPUT"])


def test_a_saved_model_takes_the_targets_trials(town, tmp_path):
    trials = np.arange(60) + 5
    hits = np.random.default_rng(0).binomial(trials, 1 / (1 + np.exp(10 - town.values)))
    points, model = town.points(value=hits, n=trials), str(tmp_path / "m.json")
    inputs = town.inputs(POINTS=points, TARGETS=points, FAMILY="binomial", **QUICK)
    fitted = run("networkkriging", **inputs, TRIALS_FIELD="n", MODEL=model)["OUTPUT"]
    again = run("predict", MODEL=model, NETWORK=inputs["NETWORK"], TARGETS=points)["OUTPUT"]
    most = trials * numbers(again, "new_upper")
    assert most == pytest.approx(most.round())
    assert most == pytest.approx(trials * numbers(fitted, "new_upper"))


def test_presences_are_judged_by_their_auc_and_not_by_coverage(town, tmp_path):
    points = town.points(value=1 * (town.values > np.median(town.values)))
    found = reported(tmp_path, **town.inputs(POINTS=points, FAMILY="binomial", **QUICK))
    assert f"The AUC is {found['CV_AUC']:.3f}" in found["in short"]
    assert "share of presences in each" in found["page"]
    assert "intervals held" not in found["page"] and "Coverage" not in found["page"]


def test_a_cap_is_pointed_out_and_its_remedy_works(town):
    cap = np.quantile(town.values, 0.8).round(2)
    capped = np.minimum(town.values, cap)
    found = run("networkkriging", **town.inputs(POINTS=town.points(value=capped), **QUICK))
    assert f"write those values as >{cap:g}" in found["log"].text.partition("In short:")[2]
    text = [f">{cap:g}" if value == cap else f"{value:g}" for value in capped]
    mended = run("networkkriging", **town.inputs(POINTS=town.points(value=text), **QUICK))
    assert "far more than" not in mended["log"].text
    assert numbers(mended["OUTPUT"], "pred").max() > numbers(found["OUTPUT"], "pred").max()
