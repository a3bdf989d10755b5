"""Values with times, through the algorithms."""

from datetime import date

import numpy as np
import pytest
from qgis.core import (
    QgsDateTimeRange,
    QgsExpressionContext,
    QgsExpressionContextUtils,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProcessingException,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QDate, QDateTime, QSize, Qt

from headless import run_and_load
from support import reference
from support.jobs import district
from support.layers import columns_of, line_layer, numbers, point_layer, run, table_layer
from support.networks import lattice

PLACES, MONTHS = 10, [date(2012 + n // 12, n % 12 + 1, 1) for n in range(24)]
LINES = lattice(4, 200.0)
XY = np.array([(200 * (n % 4), 35 + 53 * n) for n in range(PLACES)], float)


def records():
    """Each row's place, month and value, with holes."""
    random = np.random.default_rng(0)
    month, place = np.nonzero(random.random((len(MONTHS), PLACES)) < 0.85)
    value = (
        10
        + 5 * np.sin(month * np.pi / 6)
        + 0.1 * month
        + XY[place, 0] / 300
        + random.normal(0, 0.3, len(month))
    )
    return place, month, value.round(3)


PLACE, MONTH, VALUE = records()


def points(when=None, **columns):
    when = [str(MONTHS[n]) for n in MONTH] if when is None else when
    return point_layer(XY[PLACE], id=PLACE.tolist(), when=when, value=VALUE, **columns)


def inputs(**changes):
    given = {
        "NETWORK": line_layer(LINES),
        "POINTS": points(),
        "FIELD": "value",
        "TIME_FIELD": "when",
    }
    return {**given, "COVARIANCE": ["resistance"], "SPACING": 200, **changes}


def krige(**changes):
    return run("networkkriging", **inputs(**changes))


def times_in(layer, field="time"):
    cells = [feature[field] for feature in layer.getFeatures()]
    return [cell.toPyDate() if isinstance(cell, QDate) else cell for cell in cells]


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
        ("GAP_", "gap_pred", "A gap in"),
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
    layer = point_layer(
        XY[PLACE[rows]],
        when=[str(MONTHS[m]) for m in MONTH[rows]],
        value=VALUE[rows] + np.random.default_rng(0).normal(0, 0.1, len(rows)),
    )
    assert krige(POINTS=layer, RECORDS="memory:")["RECORDS"].featureCount() == 24 * PLACES


@pytest.mark.parametrize("has_pattern", [True, False])
def test_one_huge_value_does_not_hide_a_pattern_in_the_report(has_pattern, tmp_path):
    values = VALUE.copy() if has_pattern else np.random.default_rng(0).permutation(VALUE)
    values[7] = 500
    layer = point_layer(XY[PLACE], when=[str(MONTHS[m]) for m in MONTH], value=values)
    krige(POINTS=layer, TRANSFORM="log", REPORT=str(tmp_path / "report.html"))
    page = (tmp_path / "report.html").read_text("utf-8")
    assert ("tell high places from low" in page) == has_pattern != ("next to no pattern" in page)
    assert "at the next time" in page


def as_a_table(form, folder):
    rows = [
        f"p{p};{MONTHS[m].strftime(form)};{str(v).replace('.', ',')}"
        for p, m, v in zip(PLACE, MONTH, VALUE)
    ]
    (folder / "long.csv").write_text("\n".join(["Logger export", "id;when;value", *rows]), "utf-8")
    return {
        "POINTS": point_layer(XY, id=[f"p{n}" for n in range(PLACES)]),
        "TABLE": str(folder / "long.csv"),
        "ID_FIELD": "id",
    }


def as_wide_fields():
    table = np.full((24, PLACES), None, object)
    table[MONTH, PLACE] = VALUE.tolist()
    columns = {f"temp_{month:%Y_%m}": cells for month, cells in zip(MONTHS, table)}
    return {
        "POINTS": point_layer(XY, **columns),
        "VALUE_FIELDS": list(columns),
        "FIELD": None,
        "TIME_FIELD": None,
    }


@pytest.mark.parametrize(
    "form", ["%d/%m/%Y", "%m/%d/%y", "%b %Y", "%Y%m%d", "wide", "layer", "shuffled"]
)
def test_any_layout_and_spelling_gives_the_same_map(form, fitted, tmp_path):
    if form == "layer":
        table = table_layer(
            site=[f" {p}.0" for p in PLACE], when=[str(MONTHS[m]) for m in MONTH], value=VALUE
        )
        changes = {
            "POINTS": point_layer(XY, site=list(range(PLACES)), value=[0] * PLACES),
            "TABLE": table,
            "TABLE_ID_FIELD": "site",
        }
    elif form == "shuffled":
        order = np.random.default_rng(0).permutation(len(VALUE))
        changes = {
            "POINTS": point_layer(
                XY[PLACE[order]], when=[str(MONTHS[m]) for m in MONTH[order]], value=VALUE[order]
            )
        }
    else:
        changes = as_wide_fields() if form == "wide" else as_a_table(form, tmp_path)
    found = krige(**changes)["OUTPUT"]
    assert times_in(found) == times_in(fitted["OUTPUT"])
    assert numbers(found, "pred") == pytest.approx(numbers(fitted["OUTPUT"], "pred"), rel=1e-4)


def test_rows_that_do_not_join_are_named():
    table = table_layer(
        id=[*PLACE.tolist(), 77], when=[*MONTH.tolist(), 3], value=[*VALUE.tolist(), 1.0]
    )
    said = krige(
        POINTS=point_layer([*XY, (0, 0)], id=[*range(PLACES), 99]), TABLE=table, ID_FIELD="id"
    )["log"].warnings
    assert "no point has. Affected: 77" in said and "no row for 1 point. Affected: 99" in said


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


@pytest.mark.parametrize("changes", [{"COVARIATES": ["when"]}, {"GROUP_FIELD": "id"}, {}], ids=str)
def test_replicates_have_levels_and_go_with_groups_and_their_own_covariate(changes):
    found = krige(TIME_FIELD=None, REPLICATE_FIELD="when", **changes)["OUTPUT"]
    by_month = numbers(found, "pred").reshape(24, 24).mean(axis=1)
    assert by_month == pytest.approx([VALUE[n == MONTH].mean() for n in range(24)], abs=0.6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"TIMES": "2012-01-01 to 2200-01-01 by 1 day", "SPACING": 10}, "past the limit.*in TIMES"),
        ({"TIMES": "7"}, "TIMES: these times are plain numbers"),
        ({"FIELD": None}, "Measured value"),
        (
            {"VALUE_FIELDS": ["value", "id"], "FIELD": None, "TIME_FIELD": None},
            "do not each hold a time",
        ),
        ({"PERIOD": "2020 to 2021", "SUMMARY": "memory:"}, "PERIOD: nothing was observed"),
    ],
)
def test_a_slip_stops_the_run_before_the_fit(changes, message):
    with pytest.raises(QgsProcessingException, match=message):
        krige(FIXED="no.such=1", **changes)


def test_what_needs_a_time_is_said_to_be_unused_without_one():
    result = krige(TIME_FIELD=None, TIMES="2012", SUMMARY="memory:", VALUE_FIELDS=["id"])
    for text in ("TIMES is not used", "SUMMARY is empty", "VALUE_FIELDS is not used"):
        assert text in result["log"].warnings
    assert result["SUMMARY"].featureCount() == 0 and result["CV_GAP_RMSPE"] is None


def test_an_ambiguous_date_is_named():
    with pytest.raises(
        QgsProcessingException, match=r"field 'when', feature \d+: '03/04/05' is ambiguous"
    ):
        krige(
            POINTS=points(["03/04/05", "06/07/08"] * (len(VALUE) // 2) + [None] * (len(VALUE) % 2))
        )


def drawn(layer, span=None):
    """The picture, and the labels on it."""
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setDestinationCrs(layer.crs())
    settings.setOutputSize(QSize(400, 400))
    settings.setExtent(layer.extent().buffered(150))
    if span:
        settings.setIsTemporal(True)
        ends = (QDateTime.fromString(f"{end}T00:00:00Z", Qt.DateFormat.ISODate) for end in span)
        settings.setTemporalRange(QgsDateTimeRange(*ends, True, False))
    context = QgsExpressionContext()
    context.appendScope(QgsExpressionContextUtils.mapSettingsScope(settings))
    settings.setExpressionContext(context)
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    results = job.takeLabelingResults()
    labels = [label.labelText for label in results.labelsWithinRect(settings.visibleExtent())]
    return job.renderedImage().pixelColor(200, 67).name(), labels


KINDS = {
    "dates": ({}, "2012-01-01", ("2012-04-01", "2012-07-01"), "2012-04-01"),
    "years": (
        {"POINTS": lambda: points((1990 + MONTH).tolist())},
        "1990",
        ("1993-01-01", "1994-01-01"),
        "1993",
    ),
    "numbers": (
        {"POINTS": lambda: points((5 * MONTH).tolist())},
        "0",
        ("2000-01-04", "2000-01-05"),
        "15",
    ),
    "hours": (
        {"POINTS": lambda: points([f"2012-01-{1 + n // 3:02} {8 * (n % 3):02}:00" for n in MONTH])},
        "2012-01-01 00:00",
        ("2012-01-02", "2012-01-03"),
        "2012-01-02 00:00",
    ),
    "replicates": (
        {
            "TIME_FIELD": None,
            "REPLICATE_FIELD": "when",
            "POINTS": lambda: points([f"it's {n:02}" for n in MONTH]),
        },
        "it's 00",
        ("2000-01-04", "2000-01-05"),
        "it's 03",
    ),
}


@pytest.mark.parametrize(
    ("kind", "suffix"), [*((kind, "gpkg") for kind in KINDS), ("dates", "shp"), ("hours", "shp")]
)
def test_the_layer_opens_on_one_labelled_time_and_plays(kind, suffix, tmp_path):
    changes, first, span, later = KINDS[kind]
    given = inputs(
        **{name: value() if callable(value) else value for name, value in changes.items()}
    )
    path = str(tmp_path / f"out.{suffix}")
    loaded = run_and_load("netkrig:networkkriging", given, {"OUTPUT": path})["OUTPUT"]
    reopened = QgsVectorLayer(path)
    reopened.loadDefaultStyle()  # as the desktop does
    for layer in (loaded, reopened):
        assert layer.temporalProperties().isActive() and layer.renderer().classAttribute() == "pred"
        (still, labels), (playing, others) = drawn(layer), drawn(layer, span)
        assert (labels, others) == ([first], [later])
        assert len({still, playing, "#ffffff"}) == 3
    QgsProject.instance().clear()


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
