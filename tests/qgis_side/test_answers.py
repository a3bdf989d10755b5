"""Changes, lengths over a limit, units and validation, by their algorithms."""

from pathlib import Path

import numpy as np
import pytest
from qgis.core import QgsProcessingException, QgsVectorLayer, QgsWkbTypes

from support import reference
from support.jobs import district
from support.layers import columns_of, line_layer, numbers, point_layer, run


def in_short(result):
    return result["log"].text.partition("In short:\n")[2]


@pytest.fixture(scope="module")
def shaded(town, tmp_path_factory):
    """A saved model in which each unit of the lines' shade takes 2 off the value."""
    shade = np.arange(12) % 4 / 2
    lines = line_layer(
        town.lines, kind=town.kinds, shade=shade, planted=shade + (np.arange(12) < 6)
    )
    on_line = shade[town.sites.network.edges.feature[town.sites.edge]]
    points, model = (
        town.points(value=town.values - 2 * on_line),
        tmp_path_factory.mktemp("m") / "m.json",
    )
    saved = {"NETWORK": lines, "MODEL": str(model), "SPACING": 50}
    options = {"LINE_COVARIATES": ["shade"], "COVARIANCE": ["resistance"], "ESTIMATION": "bayes"}
    fitted = run(
        "networkkriging", POINTS=points, FIELD="value", ESTIMATES="memory:", **options, **saved
    )
    return saved, points, fitted


def test_a_scenario_moves_each_piece_by_the_coefficient(shaded, tmp_path):
    saved, _, fitted = shaded
    slope, report = numbers(fitted["ESTIMATES"], "estimate")[1], tmp_path / "r.html"
    result = run("change", SCENARIO="shade + 0.5", REPORT=str(report), **saved)
    found = {name: np.array(cells) for name, cells in columns_of(result["OUTPUT"]).items()}
    assert found["before"] == pytest.approx(numbers(fitted["OUTPUT"], "pred"))
    assert found["change"] == pytest.approx(np.full(240, slope / 2)) and result[
        "CHANGE"
    ] == pytest.approx(slope / 2)
    assert (
        (found["lower"] < -1).all()
        and (found["upper"] > -1).all()
        and (found["p_rise"] < 0.01).all()
    )
    assert in_short(result).startswith(
        "- With shade + 0.5, the mean of value over all 12,000 metres of line would fall"
    )
    page = report.read_text("utf-8")
    assert "The scenario assumes" in page and "Of 240 pieces" in page


def test_a_field_of_the_lines_may_hold_the_scenario_and_whole_lines_keep_their_rows(shaded):
    saved = shaded[0]
    found = run("change", SCENARIO="shade = planted", TARGETS=saved["NETWORK"], **saved)["OUTPUT"]
    change, p_rise = numbers(found, "change"), numbers(found, "p_rise")
    assert columns_of(found)["kind"] == columns_of(saved["NETWORK"])["kind"]
    assert change[:6] == pytest.approx([-2] * 6, abs=0.4) and (change[6:] == 0).all()
    assert (p_rise[:6] < 0.01).all() and (p_rise[6:] == 0.5).all()


def test_totals_have_a_unit_and_blocks_can_be_split_by_the_kind_of_line(shaded):
    saved = shaded[0]
    metres = columns_of(run("blockkriging", BLOCKS=district(), **saved)["OUTPUT"])
    result = run(
        "blockkriging", BLOCKS=district(), LINE_BLOCK_FIELD="kind", LENGTH_UNIT="km", **saved
    )
    found = columns_of(result["OUTPUT"])
    assert found["kind"] == ["road", "trail"] and found["size"] == pytest.approx([1, 2])
    assert sum(found["total"]) == pytest.approx(metres["total"][0] / 1000)
    assert (
        set(found["unit"]) == {"value \N{MULTIPLICATION SIGN} km"}
        and found["unit"][0] in result["log"].text
    )
    drawn = [feature.geometry().length() for feature in result["OUTPUT"].getFeatures()]
    assert drawn == pytest.approx([1000, 2000])


def test_the_length_over_a_limit_is_the_same_in_both_algorithms(shaded):
    asked = {"THRESHOLD": 8.5, "LENGTH_UNIT": "mile", **shaded[0]}
    whole = run("blockkriging", **asked)
    (found,) = (
        dict(zip(whole["OUTPUT"].fields().names(), f.attributes()))
        for f in whole["OUTPUT"].getFeatures()
    )
    assert found["size"] == pytest.approx(12 / 1.609344) and "and under it for" in whole["log"].text
    assert 0 < found["share_lo"] < found["share_over"] < found["share_hi"] < 1
    assert found["size_over"] == pytest.approx(found["share_over"] * found["size"])
    result = run(
        "change", SCENARIO="shade + 1", BLOCKS=shaded[0]["NETWORK"], BLOCK_FIELD="kind", **asked
    )
    assert result["OVER_BEFORE"] == pytest.approx(found["size_over"], rel=0.02)
    assert numbers(result["OUTPUT"], "over_after").sum() == pytest.approx(result["OVER_AFTER"])
    assert result["OVER_AFTER"] < result["OVER_BEFORE"] / 2


@pytest.mark.parametrize(
    ("asked", "said"),
    [
        ({}, "has no times"),
        ({"FROM_TIME": "2019", "TO_TIME": "2020"}, "has no times"),
        ({"SCENARIO": "sun + 1"}, "Its covariates are shade"),
        ({"SCENARIO": "shade + 1", "BLOCK_FIELD": "kind"}, "use .*LINE_BLOCK_FIELD"),
        ({"SCENARIO": "shade = later"}, "needs 'later'"),
    ],
)
def test_a_question_that_the_model_cannot_answer_is_refused(shaded, asked, said):
    with pytest.raises(QgsProcessingException, match=said):
        run("change", **shaded[0], **asked)


def test_a_rate_of_events_has_a_length_over_a_limit_but_no_scenario(town, tmp_path):
    saved = {"NETWORK": town.inputs()["NETWORK"], "MODEL": str(tmp_path / "m.json")}
    run("eventrate", POINTS=town.points(), **saved)
    low, high = (columns_of(run("blockkriging", THRESHOLD=t, **saved)["OUTPUT"]) for t in (0.5, 50))
    assert low["size_over"] == pytest.approx([12], abs=0.1) and high["size_over"][0] < 0.1
    assert low["unit"] == ["events"]
    with pytest.raises(QgsProcessingException, match="between two periods"):
        run("change", SCENARIO="x + 1", **saved)


def test_two_models_are_compared_on_the_points_that_neither_was_fitted_to(town, tmp_path):
    lines, files = (
        town.inputs()["NETWORK"],
        [str(tmp_path / name) for name in ("a.json", "b.json", "r.html")],
    )
    first, second = (point_layer(town.xy[:count], value=town.values[:count]) for count in (35, 40))
    fitted = run(
        "networkkriging",
        **town.inputs(POINTS=first, TARGETS=town.points()),
        CLASS_FIELD="kind",
        MODEL=files[0],
    )
    run("networkkriging", POINTS=second, FIELD="value", COVARIANCE=["euclidean"], MODEL=files[1])
    points = town.points(value=[*town.values[:-1].tolist(), None])
    result = run(
        "validate",
        NETWORK=lines,
        POINTS=points,
        FIELD="value",
        MODEL=files[0],
        OTHER_MODEL=files[1],
        REPORT=files[2],
    )
    found, errors = result["OUTPUT"], (numbers(fitted["OUTPUT"], "pred") - town.values)[40:-1]
    assert (
        columns_of(found)["fitted"] == [1] * 40 + [0] * 20
        and numbers(found, "distance")[:35].max() == 0
    )
    assert (
        result["RMSE"] == pytest.approx(np.sqrt(np.mean(errors**2)), rel=1e-5)
        and 0.6 < result["COVERAGE"] <= 1
    )
    assert "40 points that a model was fitted to" in in_short(
        result
    ) and "with a standard error of" in in_short(result)
    page = Path(files[2]).read_text("utf-8")
    assert (
        "This model minus the other" in page
        and "<td>trail</td>" in page
        and "GEH under" not in page
    )


def test_held_back_points_need_the_models_time(town, tmp_path):
    years = point_layer(town.xy[:10].repeat(6, axis=0), value=town.values, year=[1, 2, 3] * 20)
    saved = {"MODEL": str(tmp_path / "m.json"), "FIELD": "value"}
    run("networkkriging", POINTS=years, TIME_FIELD="year", COVARIANCE=["euclidean"], **saved)
    with pytest.raises(QgsProcessingException, match="has no field 'year'"):
        run("validate", POINTS=town.points(), **saved)
    later = point_layer(town.xy[:10], value=town.values[::6], when=[4] * 10)
    assert not any(
        columns_of(run("validate", POINTS=later, TIME_FIELD="when", **saved)["OUTPUT"])["fitted"]
    )


def test_a_change_is_stored_with_a_style_that_diverges_and_fades(shaded, tmp_path):
    path = run("change", SCENARIO="shade = planted", OUTPUT=str(tmp_path / "c.gpkg"), **shaded[0])[
        "OUTPUT"
    ]
    layer = QgsVectorLayer(path)
    classes = layer.renderer().ranges()
    assert (
        layer.renderer().classAttribute() == "change"
        and layer.wkbType() == QgsWkbTypes.Type.LineString
    )
    assert classes[0].upperValue() == pytest.approx(-classes[-1].lowerValue())
    symbol = classes[0].symbol()
    opacity = symbol.dataDefinedProperties().property(symbol.PropertyOpacity).asExpression()
    assert '"lower" <= 0 AND "upper" >= 0' in opacity


def test_brnos_total_has_a_caution_if_the_counters_favour_busy_roads(tmp_path):
    from qgis.core import QgsFeatureRequest

    sites, lines = (
        QgsVectorLayer(reference.path("brno/sites.gpkg")),
        reference.path("brno/network.gpkg"),
    )
    ids, flows = np.array([(f.id(), f["AADT"]) for f in sites.getFeatures()]).T
    saved, cautions = {"NETWORK": lines, "MODEL": str(tmp_path / "m.json"), "SPACING": 500}, []
    for likes in (np.ones(len(ids)), flows**2):
        chosen = np.random.default_rng(0).choice(ids, 80, replace=False, p=likes / likes.sum())
        points = sites.materialize(QgsFeatureRequest().setFilterFids(list(map(int, chosen))))
        run("networkkriging", POINTS=points, FIELD="AADT", CLASS_FIELD="osm_type", **saved)
        cautions += columns_of(run("blockkriging", **saved)["OUTPUT"])["caution"]
    assert "favour" not in (cautions[0] or "") and "favour high values" in cautions[1]
