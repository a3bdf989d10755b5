"""What the algorithms predict and report from values with times."""

from datetime import date

import numpy as np
import pytest
from qgis.core import QgsExpressionContext, QgsRenderContext, QgsSymbol

from headless import run_and_load
from support import reference
from support.jobs import district
from support.layers import columns_of, line_layer, numbers, point_layer, run
from support.monthly import (
    LINES,
    MONTH,
    MONTHS,
    PLACE,
    PLACES,
    VALUE,
    XY,
    krige,
    points,
    times_in,
)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("time")
    sinks = dict.fromkeys(("SUMMARY", "RECORDS", "CROSS_VALIDATION"), "memory:")
    return krige(MODEL=str(folder / "m.json"), REPORT=str(folder / "r.html"), **sinks)


def test_the_map_has_every_piece_at_every_observed_time(fitted):
    output = fitted["OUTPUT"]
    assert times_in(output) == np.repeat(MONTHS, 24).tolist()
    assert times_in(output, "time_end")[::24] == [*MONTHS[1:], date(2014, 1, 1)]
    by_month = numbers(output, "pred").reshape(24, 24).mean(axis=1)
    assert by_month == pytest.approx([VALUE[n == MONTH].mean() for n in range(24)], abs=0.6)


def test_three_errors_are_given_apart(fitted):
    check = {
        name: np.array(c, float)
        for name, c in columns_of(fitted["CROSS_VALIDATION"]).items()
        if name != "when"
    }
    with open(fitted["REPORT"], encoding="utf-8") as file:
        report = file.read()
    for key, field, words in (
        ("GAP_", "gap_pred", "One missing reading"),
        ("NEXT_", "next_pred", "The next time"),
        ("", "pred", "A new place"),
    ):
        error = np.sqrt(np.nanmean((check[field] - VALUE) ** 2))
        assert fitted[f"CV_{key}RMSPE"] == pytest.approx(error) and words in report
    assert np.isnan(check["next_pred"]).tolist() == (MONTH < 12).tolist()
    assert "a season of 1 year" in report and "Some records" in report


def test_the_mean_and_the_trend_per_year(fitted):
    found = {name: numbers(fitted["SUMMARY"], name) for name in ("mean", "trend", "trend_se")}
    assert found["mean"] == pytest.approx(
        numbers(fitted["OUTPUT"], "pred").reshape(24, 24).mean(axis=0)
    )
    assert (np.abs(found["trend"] - 1.2) < 3 * found["trend_se"]).all() and found[
        "trend_se"
    ].max() < 0.3


def test_the_log_counts_sure_trends_and_the_map_draws_the_others_faint():
    values = VALUE - 1.2 * MONTH / 12 * (XY[PLACE, 0] > np.median(XY[:, 0]))
    inputs = {"NETWORK": line_layer(LINES), "POINTS": points(value=values), "SPACING": 200}
    inputs.update(FIELD="value", TIME_FIELD="when")
    log = run("networkkriging", **inputs, SUMMARY="memory:")["log"].text
    outputs = dict.fromkeys(("OUTPUT", "SUMMARY"), "TEMPORARY_OUTPUT")
    layer = run_and_load("netkrig:networkkriging", inputs, outputs)["SUMMARY"]
    lower, upper = numbers(layer, "trend_lo"), numbers(layer, "trend_hi")
    rose, fell = np.sum(lower > 0), np.sum(upper < 0)
    assert 0 < rose + fell < 24
    assert f"{rose} clearly rose over that period and {fell} clearly fell" in log
    layer.styleManager().setCurrentStyle("Trend")
    symbol = layer.renderer().symbols(QgsRenderContext())[0]
    opacity = symbol.dataDefinedProperties().property(QgsSymbol.Property.PropertyOpacity)
    context, is_solid = QgsExpressionContext(), []
    for feature in layer.getFeatures():
        context.setFeature(feature)
        is_solid.append(opacity.valueAsDouble(context)[0] == 100)
    assert is_solid == ((lower > 0) | (upper < 0)).tolist()


def test_one_place_that_changes_its_name_does_not_cost_the_others_theirs():
    names = [f"p{place}" if place or month < 12 else "new" for place, month in zip(PLACE, MONTH)]
    found = columns_of(krige(POINTS=points(name=names), RECORDS="memory:")["RECORDS"])
    assert found["name"] == [f"p{place}" if place else None for place in found["id"]]


def test_records_keep_what_was_observed_and_fill_the_rest(fitted):
    found = columns_of(fitted["RECORDS"])
    assert "when" not in found and len(found["id"]) == 24 * PLACES
    row_of = {key: row for row, key in enumerate(zip(found["id"], times_in(fitted["RECORDS"])))}
    rows = [row_of[place, MONTHS[month]] for place, month in zip(PLACE, MONTH)]
    observed, filled, pred, se = (
        np.array(found[n], float) for n in ("observed", "filled", "pred", "se")
    )
    assert observed[rows].tolist() == filled[rows].tolist() == VALUE.tolist()
    gaps = np.isnan(observed)
    assert gaps.sum() == 24 * PLACES - len(VALUE) and (filled == pred)[gaps].all()
    assert se[gaps].mean() > se[~gaps].mean()


def test_records_keep_a_name_that_is_padded_in_some_rows():
    names = [f"p{place}" + " " * (month % 2) for place, month in zip(PLACE, MONTH)]
    found = columns_of(krige(POINTS=points(name=names), RECORDS="memory:")["RECORDS"])
    assert [name.strip() for name in found["name"]] == [f"p{place}" for place in found["id"]]


@pytest.mark.parametrize("copies", [1, 30])
def test_a_visit_with_several_rows_does_not_cut_the_records_to_pieces(copies):
    rows = np.r_[np.arange(len(VALUE)), [0] * copies]
    layer = points(
        rows=rows, value=VALUE[rows] + np.random.default_rng(0).normal(0, 0.1, len(rows))
    )
    assert krige(POINTS=layer, RECORDS="memory:")["RECORDS"].featureCount() == 24 * PLACES


@pytest.mark.slow
@pytest.mark.parametrize("has_pattern", [True, False])
def test_one_huge_value_does_not_hide_a_pattern_in_the_report(has_pattern, tmp_path):
    values = VALUE.copy() if has_pattern else np.random.default_rng(0).permutation(VALUE)
    values[7] = 500
    krige(POINTS=points(value=values), TRANSFORM="log", REPORT=str(tmp_path / "report.html"))
    page = (tmp_path / "report.html").read_text("utf-8")
    assert ("tell high places from low" in page) == has_pattern != ("next to no pattern" in page)
    assert "a forecast of the next time" in page


def test_a_saved_model_predicts_draws_and_sums_at_any_times(fitted):
    saved = {"MODEL": fitted["MODEL"], "NETWORK": line_layer(LINES), "SPACING": 200}
    again = run("predict", **saved, SUMMARY="memory:")
    for name, field in (("OUTPUT", "se"), ("SUMMARY", "trend_se")):
        assert numbers(again[name], field) == pytest.approx(numbers(fitted[name], field), rel=1e-5)
    saved["TIMES"] = "2013-12-01 to 2014-06-01 by 6 months"
    ahead = run("predict", **saved)
    pred, se = (numbers(ahead["OUTPUT"], name).reshape(2, 24) for name in ("pred", "se"))
    assert (se[1] > se[0]).all() and "outside the record" in ahead["log"].text
    drawn = columns_of(run("simulate", **saved, DRAWS=300)["OUTPUT"])
    draws = np.array([drawn[f"sim_{n}"] for n in range(1, 301)])
    assert draws.std(axis=0) == pytest.approx(se.ravel(), rel=0.2)
    blocks = run(
        "blockkriging", **saved, BLOCKS=line_layer(LINES, all=["a"] * 8), BLOCK_FIELD="all"
    )["OUTPUT"]
    assert times_in(blocks) == [date(2013, 12, 1), date(2014, 6, 1)]
    assert numbers(blocks, "total") == pytest.approx(200 * pred.sum(axis=1), rel=1e-4)
    assert (
        len(times_in(run("blockkriging", **{**saved, "TIMES": None}, BLOCKS=district())["OUTPUT"]))
        == 24
    )


def test_targets_with_their_own_times_and_covariates_that_change():
    heat = np.random.default_rng(1).normal(size=len(VALUE))
    given = {
        "POINTS": point_layer(XY[PLACE], when=MONTH.tolist(), value=VALUE + 2 * heat, heat=heat),
        "COVARIATES": ["heat"],
    }
    targets = point_layer([(50, 0)] * 4, when=[3, 4, 4, None], heat=[0.0, 0.0, 1.0, 0.0])
    found = krige(**given, TARGETS=targets)["OUTPUT"]
    pred = numbers(found, "pred")
    assert columns_of(found)["time"] == [3, 4, 4, None] and np.isnan(pred[3])
    assert pred[2] - pred[1] == pytest.approx(2, abs=0.1)
    asked = krige(
        **given, TARGETS=point_layer([(50, 0)] * 2, when=[3, 4], heat=[0.0, 1.0]), TIMES="4; 5"
    )
    assert numbers(asked["OUTPUT"], "pred") == pytest.approx([pred[2], np.nan], nan_ok=True)
    assert (
        "changes in time at the points"
        in krige(**given, TARGETS=point_layer([(50, 0)], heat=[0.0]))["log"].warnings
    )


def test_a_season_that_a_covariate_carries_is_no_trend(fitted):
    found = krige(
        POINTS=points(wave=np.sin(MONTH * np.pi / 6)), COVARIATES=["wave"], SUMMARY="memory:"
    )
    assert numbers(found["SUMMARY"], "trend") == pytest.approx(
        numbers(fitted["SUMMARY"], "trend"), abs=0.15
    )


def test_records_follow_each_visits_observer_and_keep_two_depths_apart():
    who, rows = (MONTH + PLACE) % 3, np.tile(np.arange(len(VALUE)), 2)
    deep = np.repeat([0, 1], len(VALUE))
    value = (VALUE + 3 * who)[rows] - 4 * deep + np.random.default_rng(0).normal(0, 0.2, len(rows))
    layer = point_layer(
        XY[PLACE[rows]],
        when=MONTH[rows].tolist(),
        value=value,
        who=who[rows].tolist(),
        deep=deep.tolist(),
    )
    result = krige(
        POINTS=layer,
        TARGETS=layer,
        GROUP_FIELD="who",
        COVARIATES=["deep"],
        RECORDS="memory:",
        SUMMARY="memory:",
    )
    observed, pred = (numbers(result["RECORDS"], name) for name in ("observed", "pred"))
    assert (
        len(pred) == 2 * 24 * PLACES
        and np.isfinite(pred).all()
        and np.nanstd(observed - pred) < 0.3
    )
    mean, depth = (numbers(result["SUMMARY"], name) for name in ("mean", "deep"))
    assert len(mean) == 2 * PLACES and mean[depth == 0] - mean[depth == 1] == pytest.approx(
        4, abs=0.1
    )


def test_a_limit_is_filled_in_within_it():
    cells = [f"{value}" if value > 8 else "<8" for value in VALUE]
    found = krige(
        POINTS=point_layer(XY[PLACE], when=MONTH.tolist(), value=cells), RECORDS="memory:"
    )["RECORDS"]
    is_limit = numbers(found, "limit") == 8
    assert is_limit.sum() == cells.count("<8") and numbers(found, "filled")[is_limit].max() <= 8


def test_each_time_of_a_line_has_its_own_effort():
    counts = point_layer(
        XY[PLACE], when=MONTH.tolist(), value=VALUE.round(), hours=[1.0] * len(VALUE)
    )
    shapes = [[(0, 0), (200, 0), (200, 200)]] * 2 + [[(0, 0), (200, 0), (400, 0)]] * 2
    given = {"POINTS": counts, "FAMILY": "poisson", "EFFORT_FIELD": "hours"}
    given["TARGETS"] = line_layer(shapes, when=[3, 9] * 2, hours=[100.0, 1.0] * 2)
    own, asked = (
        numbers(krige(**given, TIMES=times)["OUTPUT"], "pred") for times in (None, "3; 9")
    )
    assert asked == pytest.approx(own[[0, 2, 1, 3]])


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"COVARIATES": ["when"]}, {"GROUP_FIELD": "id"}, {}], ids=str)
def test_replicates_have_levels_and_go_with_groups_and_their_own_covariate(changes):
    found = krige(TIME_FIELD=None, REPLICATE_FIELD="when", **changes)["OUTPUT"]
    by_month = numbers(found, "pred").reshape(24, 24).mean(axis=1)
    assert by_month == pytest.approx([VALUE[n == MONTH].mean() for n in range(24)], abs=0.6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "field", "time", "most"),
    [("clearwater", "temp", "date", 0.56), ("siletz", "density", "year", 340)],
)
def test_real_records(case, field, time, most):
    files = {
        "NETWORK": reference.path(f"{case}/network.gpkg"),
        "POINTS": reference.path(f"{case}/sites.gpkg"),
    }
    result = run("networkkriging", **files, TARGETS=files["POINTS"], FIELD=field, TIME_FIELD=time)
    assert result["CV_GAP_RMSPE"] < most and 0.85 < result["CV_GAP_COVERAGE"] < 0.95
    assert ("a season of 1 year" in result["log"].text) == (case == "clearwater")
