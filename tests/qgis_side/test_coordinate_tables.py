"""Points straight from a CSV file or a spreadsheet."""

import numpy as np
import pytest
from qgis.core import QgsProcessingException

from support.jobs import WITH_POINTS, essence, job
from support.layers import ORIGIN, numbers, reprojected, saved, table_layer


def as_csv(path, header, rows, separator=",", decimal=".", title=""):
    cells = [header, *([f"{cell:.12g}".replace(".", decimal) for cell in row] for row in rows)]
    path.write_text(title + "".join(separator.join(row) + "\n" for row in cells), "cp1252")
    return str(path)


def in_degrees(town):
    points = reprojected(town.points(), "EPSG:4326")
    return np.array([tuple(feature.geometry().asPoint()) for feature in points.getFeatures()])


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", WITH_POINTS)
def test_every_algorithm_takes_a_csv_as_its_points(town, tmp_path, algorithm):
    path = as_csv(
        tmp_path / "a.csv", ["value", "Y", "X"], np.c_[town.values, (town.xy + ORIGIN)[:, ::-1]]
    )
    expected, found = (job(algorithm, **town.inputs(**own)) for own in ({}, {"POINTS": path}))
    assert essence(algorithm, found) == pytest.approx(
        essence(algorithm, expected), rel=1e-4, nan_ok=True
    )
    assert "placed by its columns 'X' and 'Y'" in found["log"].text


@pytest.mark.parametrize("names", [("Länge", "Breite"), ("x", "y")])
def test_degrees_with_decimal_commas_and_a_title_meet_projected_lines(town, tmp_path, names):
    rows = np.c_[in_degrees(town), town.values]
    path = as_csv(tmp_path / "a.csv", [*names, "value"], rows, ";", ",", "Survey of 2024\n\n")
    found = job("networkkriging", **town.inputs(POINTS=path))
    assert found["CV_RMSPE"] == pytest.approx(
        job("networkkriging", **town.inputs())["CV_RMSPE"], rel=1e-3
    )


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_a_spreadsheet_serves_as_points_and_as_targets(town, tmp_path, suffix):
    lon, lat = in_degrees(town).T
    sheet = saved(table_layer(value=town.values, lat=lat, lon=lon), tmp_path / f"a.{suffix}")
    found = job("networkkriging", **town.inputs(POINTS=sheet, TARGETS=sheet))["OUTPUT"]
    expected = job("networkkriging", **town.inputs(TARGETS=town.points()))["OUTPUT"]
    assert numbers(found, "pred") == pytest.approx(numbers(expected, "pred"), rel=1e-3)
    assert found.isSpatial() and found.crs().authid() == "EPSG:4326"


def test_other_columns_and_another_crs_can_be_named(town, tmp_path):
    path = as_csv(tmp_path / "a.csv", ["a", "b", "value"], np.c_[town.xy + ORIGIN, town.values])
    lines = reprojected(town.inputs()["NETWORK"], "EPSG:4326")
    inputs = town.inputs(POINTS=path, NETWORK=lines)
    with pytest.raises(QgsProcessingException, match="none of its columns.*'Points: column of x"):
        job("networkkriging", **inputs)
    with pytest.raises(QgsProcessingException, match="not degrees.*'Points: CRS of the coordinate"):
        job("networkkriging", **inputs, X_FIELD="a", Y_FIELD="b")
    found = job(
        "networkkriging", **inputs, X_FIELD="a", Y_FIELD="b", COORDINATES_CRS=town.points().crs()
    )
    assert found["CV_RMSPE"] == pytest.approx(
        job("networkkriging", **town.inputs())["CV_RMSPE"], rel=1e-2
    )


def test_a_row_with_no_coordinate_is_left_out_and_named(town):
    x, y = (town.xy + ORIGIN).T
    table = table_layer(value=town.values, easting=[None, *x[1:].tolist()], northing=y)
    log = job("networkkriging", **town.inputs(POINTS=table))["log"]
    assert "Left out 1 point with no geometry. Affected: 1." in log.warnings


def test_longitude_and_latitude_are_wgs_84_beside_lines_on_another_datum(town, tmp_path):
    path = as_csv(tmp_path / "a.csv", ["lon", "lat", "value"], np.c_[in_degrees(town), town.values])
    inputs = town.inputs(POINTS=path, NETWORK=reprojected(town.inputs()["NETWORK"], "EPSG:4230"))
    found = job("networkkriging", **inputs, CROSS_VALIDATION="memory:")["CROSS_VALIDATION"]
    assert numbers(found, "snap").max() < 1
