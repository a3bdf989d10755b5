"""Slips that give a result, and so must be pointed out."""

import numpy as np
import pytest
from qgis.core import QgsProcessingException

from support.layers import numbers, point_layer, reprojected, run, saved, wkt_layer


def log_of(algorithm, **parameters):
    return run(algorithm, **parameters)["log"].text


def kriging_log(town, **changes):
    return log_of("networkkriging", **town.inputs(**{"COVARIANCE": ["euclidean"], **changes}))


HEIGHT = np.linspace(1900.0, 2100.0, 60)


def test_clean_input_raises_no_alarm(town):
    points = town.points(height=HEIGHT)
    log = kriging_log(town, POINTS=points, TARGETS=points, COVARIATES=["height"])
    assert "the typical error is" in log
    assert not any(text in log for text in ("far from all", "extrapolated", "ticked", "not used"))


@pytest.mark.parametrize("field", ["value", "height"])
def test_a_code_for_no_data_is_named(town, field):
    columns = {"value": town.values.copy(), "height": HEIGHT.copy()}
    columns[field][[7, 30]] = -9999
    points = town.points(**columns)
    log = kriging_log(town, POINTS=points, TARGETS=points, COVARIATES=["height"], ID_FIELD="id")
    assert ("Affected: p7 (-9,999), p30 (-9,999)." in log) == (field == "value")
    assert ("In 'height', the value -9,999 lies far" in log) == (field == "height")
    assert ("Affected: p7, p30." in log) == (field == "height")


@pytest.mark.parametrize("code", [-1, 0])
def test_a_code_that_is_no_outlier_is_named_first_in_the_report(town, code, tmp_path):
    values = np.round(town.values, 1)
    values[:9] = code
    values[9:] = 3 * values[9:] - 3 * values[9:].min() + 9
    inputs = {"POINTS": town.points(value=values), "REPORT": str(tmp_path / "r.html")}
    text = "Found 9 values far from" if code else "The value 0, at 9 points, stands apart"
    assert text in kriging_log(town, **inputs)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert page.index(text) < page.index("At a new place")


def test_zeros_among_small_counts_and_frosts_are_no_codes(town):
    counts = np.random.default_rng(0).negative_binomial(1, 0.2, 60)
    for values in (counts, np.round(town.values - town.values.min() - 1.5, 1)):
        assert "stands apart" not in kriging_log(town, POINTS=town.points(value=values))


@pytest.mark.parametrize("stray", ["Point(15 -47)", "Point(-165 47)", "Point(15 470)"])
def test_a_point_on_the_other_side_of_the_world_is_left_out(town, stray):
    points = reprojected(town.points(), "EPSG:4326")
    expected = run("networkkriging", **town.inputs(POINTS=points, COVARIANCE=["route"]))
    shapes = [feature.geometry().asWkt(17) for feature in points.getFeatures()]
    points = wkt_layer("Point", [*shapes, stray], "EPSG:4326", value=[*town.values.tolist(), 10.0])
    found = run("networkkriging", **town.inputs(POINTS=points, COVARIANCE=["route"]))
    assert "lost minus sign" in found["log"].warnings and "Affected: 61" in found["log"].warnings
    assert numbers(found["OUTPUT"], "pred") == pytest.approx(numbers(expected["OUTPUT"], "pred"))


def test_a_covariate_in_other_units_at_the_targets_is_pointed_out(town):
    targets = point_layer(town.xy[:3], height=[2000.0, 2110.0, 6560.0])
    log = kriging_log(
        town, POINTS=town.points(height=HEIGHT), TARGETS=targets, COVARIATES=["height"]
    )
    assert "observed from 1,900 to 2,100" in log and "extrapolated at 1 target," in log


@pytest.mark.parametrize("field", ["fid", "number"])
def test_an_id_as_the_value_is_pointed_out(town, tmp_path, field):
    points = town.points(number=np.argsort(town.values) + 100, count=np.arange(60) % 9)
    file = saved(points, tmp_path / "points.gpkg")
    assert f"'{field}', only numbers the rows" in kriging_log(town, POINTS=file, FIELD=field)
    assert "only numbers" not in kriging_log(town, POINTS=file, FIELD="count")


@pytest.mark.parametrize("algorithm", ["networkkriging", "interpolate"])
def test_a_run_with_nowhere_else_to_predict_says_so(town, algorithm):
    text = "only the measured points themselves are predicted"
    assert text in run(algorithm, **town.inputs(NETWORK=None))["log"].warnings
    assert text not in log_of(algorithm, **town.inputs(NETWORK=None, TARGETS=town.points()))


def test_a_word_among_numbers_is_named(town):
    points = town.points(band=["unknown", "unknown", *["1950", "2000"] * 29])
    log = kriging_log(town, POINTS=points, TARGETS=points, COVARIATES=["band"])
    assert "taken as categories because of 'unknown'" in log


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"COVARIANCE": ["auto", "euclidean"]}, "other covariances are ticked too"),
        ({"KNOTS": 20}, "(KNOTS) is used only when reduced_rank"),
        ({"COVARIANCE": ["resistance"], "ANISOTROPY": True}, "(ANISOTROPY) is used only"),
        ({"NETWORK": None, "FLOW_FIELD": "size"}, "The flow field is not used"),
    ],
)
def test_an_option_with_no_effect_is_pointed_out(town, changes, text):
    assert text in kriging_log(town, **changes)


@pytest.mark.parametrize("algorithm", ["networkkriging", "basisregression"])
@pytest.mark.parametrize(("name", "text"), [("r.tif", "in the plane"), ("r.asc", "end in .tif")])
def test_a_raster_that_cannot_be_made_is_refused_before_any_output(
    town, tmp_path, algorithm, name, text
):
    outputs = {"RASTER": str(tmp_path / name), "OUTPUT": str(tmp_path / "out.gpkg")}
    with pytest.raises(QgsProcessingException, match=text):
        run(algorithm, **town.inputs(**outputs))
    assert not list(tmp_path.iterdir())


def test_a_singular_model_counts_no_variances(town, tmp_path):
    model = {"KERNEL": "gaussian", "RANGE": 1e12, "REPORT": str(tmp_path / "r.html")}
    result = run("pdcheck", **town.inputs(TARGETS=town.points(), **model))
    assert result["NEGATIVE_VARIANCES"] is None and result["NEGATIVE_TARGETS"] is None


def test_a_variogram_range_at_its_limit_is_pointed_out(town):
    points = town.points(value=town.xy[:, 0])
    log = log_of("variogram", **town.inputs(POINTS=points, FITS="memory:"))
    assert "the data does not pin down" in log
