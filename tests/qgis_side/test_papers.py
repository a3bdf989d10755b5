"""The basis coefficients, the further trend surfaces, the search ellipse and a user's matrix."""

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException

from headless import run_and_load
from support.layers import (
    ORIGIN,
    columns_of,
    line_layer,
    numbers,
    point_layer,
    reprojected,
    run,
    saved,
    table_layer,
)
from support.networks import lattice


def vectors_of(result):
    columns = columns_of(result["BASIS_VECTORS"])
    return np.array([cells for name, cells in columns.items() if name.startswith("basis_")]).T


@pytest.mark.parametrize("basis", ["polynomial", "wavelet", "predictive_process"])
@pytest.mark.parametrize("has_lines", [True, False])
def test_coefficients_solve_hendersons_equations(town, basis, has_lines):
    x = np.random.default_rng(0).normal(size=60)
    inputs = town.inputs(POINTS=town.points(x=x), TARGETS=town.points(x=x), COVARIATES=["x"])
    inputs.update({} if has_lines else {"NETWORK": None}, BASIS=basis, KNOTS=20)
    sinks = dict.fromkeys(["COEFFICIENTS", "BASIS_VECTORS", "CORRELOGRAM"], "memory:")
    held = "basis.sill=0.8; basis.range=200; nugget=0.3"
    result = run("basisregression", **inputs, **sinks, FIXED=held)
    z, precision = vectors_of(result), None
    if basis == "predictive_process":  # whose vectors at the knots are their precision
        precision = z[z.argmax(axis=0)]
    whole = np.column_stack([np.ones(60), x, z])
    prior = np.pad(np.eye(z.shape[1]) if precision is None else precision, (2, 0)) / 0.8
    covariance = np.linalg.inv(whole.T @ whole / 0.3 + prior)
    estimate, se = (numbers(result["COEFFICIENTS"], name) for name in ("estimate", "se"))
    assert estimate == pytest.approx(covariance @ whole.T @ town.values / 0.3, abs=1e-8)
    assert se == pytest.approx(np.sqrt(covariance.diagonal()))
    assert whole @ estimate == pytest.approx(numbers(result["OUTPUT"], "pred"))
    assert set(columns_of(result["CORRELOGRAM"])["after"]) == {"trend", "model"}


def test_wavelets_are_orthogonal_and_find_an_edge_that_polynomials_blur(town):
    step = 5.0 * (town.xy[:, 0] > 500) + 0.1 * town.values
    inputs = {"POINTS": town.points(v=step), "TARGETS": town.points(), "FIELD": "v", "KNOTS": 60}
    found = {
        basis: run("basisregression", **inputs, BASIS=basis, BASIS_VECTORS="memory:")
        for basis in ("wavelet", "polynomial")
    }
    gram = vectors_of(found["wavelet"]).T @ vectors_of(found["wavelet"])
    assert gram == pytest.approx(np.diag(gram.diagonal()), abs=1e-12)
    assert found["wavelet"]["CV_MAE"] < found["polynomial"]["CV_MAE"]


def test_six_polynomials_span_the_quadratics(town):
    x, y = town.xy.T / 1000
    inputs = {"POINTS": town.points(), "TARGETS": town.points(), "FIELD": "value", "KNOTS": 7}
    z = vectors_of(run("basisregression", **inputs, BASIS="polynomial", BASIS_VECTORS="memory:"))
    both = np.column_stack([z, np.ones(60), x, y, x * x, x * y, y * y])
    assert z.shape[1] == 6 and np.linalg.matrix_rank(both / np.abs(both).max(axis=0), 1e-7) == 6


def test_each_replicate_has_its_own_coefficients(town):
    values = np.append(town.values, -town.values)
    points = point_layer(np.tile(town.xy, (2, 1)), value=values, year=[1] * 60 + [2] * 60)
    options = {"REPLICATE_FIELD": "year", "KNOTS": 10, "BASIS": "polynomial", "TRANSFORM": "none"}
    result = run("basisregression", POINTS=points, FIELD="value", COEFFICIENTS="memory:", **options)
    first, second = numbers(result["COEFFICIENTS"], "estimate")[-20:].reshape(2, 10)
    assert first == pytest.approx(-second) and np.abs(first).max() > 0.01


@pytest.mark.parametrize("angle", [0, 30, 115])
def test_the_search_ellipse_agrees_with_gdal(town, tmp_path, angle):
    algorithm = f"average:radius1=400:radius2=160:angle={90 - angle}"
    box = [*ORIGIN, *(ORIGIN + 1000)]
    options = {"zfield": "value", "outputBounds": box, "width": 5, "height": 5, "format": "MEM"}
    source = saved(town.points(), tmp_path / "p.gpkg")
    grid = gdal.Grid("", source, algorithm=algorithm, outputType=gdal.GDT_Float64, **options)
    left, dx, _, top, _, dy = grid.GetGeoTransform()
    cells = [(left + dx * (c + 0.5), top + dy * (r + 0.5)) for r, c in np.ndindex(5, 5)]
    ellipse = {"RADIUS": 400, "ELLIPSE_RATIO": 0.4, "ELLIPSE_ANGLE": angle}
    inputs = town.inputs(NETWORK=None, TARGETS=point_layer(cells - ORIGIN))
    found = numbers(run("interpolate", **inputs, METHOD="mean", **ellipse)["OUTPUT"], "pred")
    assert np.nan_to_num(found) == pytest.approx(np.frombuffer(grid.ReadRaster()))


def test_the_ellipse_weighs_distance_across_it_more():
    points, target = point_layer([(0, 100), (100, 0)], v=[0.0, 5]), point_layer([(0, 0)])
    found = run("interpolate", POINTS=points, FIELD="v", TARGETS=target, ELLIPSE_RATIO=0.5)
    assert numbers(found["OUTPUT"], "pred") == pytest.approx([5 * 0.25 / 1.25])


def test_the_legend_is_set_by_the_pieces_among_the_points(town):
    inputs = town.inputs(NETWORK=line_layer(lattice(6, 1000.0)), SPACING=100)
    layer = run_and_load("netkrig:trendsurface", inputs, {"OUTPUT": "TEMPORARY_OUTPUT"})["OUTPUT"]
    pred, classes = numbers(layer, "pred"), layer.renderer().ranges()
    inside, breaks = pred[numbers(layer, "outside") == 0], [c.upperValue() for c in classes[:-1]]
    assert np.ptp(pred) > 100 * np.ptp(inside) and len(breaks) > 3
    assert inside.min() < min(breaks) and max(breaks) < inside.max()
    assert classes[0].lowerValue() <= pred.min() and pred.max() <= classes[-1].upperValue()


@pytest.mark.parametrize("source", [None, "500300,5200600", "500300,5200600 [EPSG:32633]"])
def test_a_source_is_found_or_taken_in_any_crs(town, tmp_path, source):
    squares = ((town.xy - (300, 600)) ** 2).sum(axis=1) / 200**2
    points = town.points(v=2 + 9 * squares / (1 + squares) + 0.05 * (town.values - 10))
    inputs = {
        "POINTS": points if source and "[" not in source else reprojected(points, "EPSG:4326")
    }
    inputs.update(FIELD="v", TARGETS=point_layer([(300, 600), (500, 600)]), SOURCE=source)
    result = run("trendsurface", **inputs, SURFACE="diffusion", REPORT=str(tmp_path / "r.html"))
    assert numbers(result["OUTPUT"], "pred") == pytest.approx([2, 6.5], abs=0.15)
    assert result["R_SQUARED"] > 0.99 and "b4" in (tmp_path / "r.html").read_text("utf-8")


def test_autocorrelated_errors_keep_elimination_from_finding_a_trend_in_patches(town, tmp_path):
    x, y = town.xy.T
    inputs = town.inputs(
        POINTS=town.points(v=np.sin(x / 110) * np.sin(y / 130)), FIELD="v", DEGREE=2
    )
    sinks = {"RESIDUALS": "memory:", "CORRELOGRAM": "memory:", "REPORT": str(tmp_path / "r.html")}
    assert "are autocorrelated" in run("trendsurface", **inputs)["log"].warnings
    result = run("trendsurface", **inputs, **sinks, AUTOCORRELATED=True, ELIMINATE=True)
    residual, local = (numbers(result["RESIDUALS"], name) for name in ("residual", "local"))
    assert np.std(residual - local) < 0.3 * residual.std()
    assert numbers(result["CORRELOGRAM"], "p")[0] < 0.01
    assert all(t in (tmp_path / "r.html").read_text("utf-8") for t in ("Regional", "of 1 term"))


MATRIX = "My model\r\n\r\n;a;b;<c>;d\r\na;20;15,576;15,576;7,3576\r\nb;;20;7,3576;15,576\r\n"
MATRIX += "<c>;;;20;15,576\r\nd;;;;20\r\n"


@pytest.mark.parametrize("has_points", [True, False])
def test_a_matrix_as_a_spreadsheet_saves_it(tmp_path, has_points):
    (tmp_path / "m.csv").write_bytes(MATRIX.encode("utf-16"))
    points = point_layer([(1, 1), (0, 0), (0, 1), (5, 5)], id=["d", "a", "b", "other"])
    inputs = {"POINTS": points, "ID_FIELD": "id"} if has_points else {}
    inputs.update(EIGENVALUES="memory:", SITES="memory:", REPORT=str(tmp_path / "r.html"))
    result = run("pdcheck", MATRIX=str(tmp_path / "m.csv"), **inputs)
    values = numbers(result["EIGENVALUES"], "eigenvalue")
    assert values == pytest.approx([58.51, 12.64, 12.64, -3.79], abs=0.01)
    assert not result["POSITIVE_DEFINITE"] and result["MENDING_NUGGET"] == -values[-1]
    weights = dict(zip(*(columns_of(result["SITES"])[name] for name in ("id", "weight"))))
    assert weights["a"] == pytest.approx(weights["d"]) == -weights["b"]
    assert ("Affected: <c>" in result["log"].warnings) == has_points
    assert "&lt;c&gt;" in (tmp_path / "r.html").read_text("utf-8")


def test_distances_given_as_a_matrix_are_noticed():
    result = run("pdcheck", MATRIX=table_layer(id=["a", "b"], a=[0, 5], b=[5, 0]))
    assert "as in a table of distances" in result["log"].warnings


def test_heights_take_away_the_planes_guarantee():
    x, y, z = 10.0 * np.indices((4, 4, 4)).reshape(3, -1)
    inputs = {"POINTS": point_layer(np.column_stack([x, y]), z=z), "KERNELS": ["exponential"]}
    inputs.update(METRIC="norm", NORM=50, LIMITS="memory:")
    flat, solid = run("pdcheck", **inputs), run("pdcheck", **inputs, HEIGHT_FIELD="z")
    assert [columns_of(found["LIMITS"])["theorem"] for found in (flat, solid)] == [[1], [0]]
    assert flat["POSITIVE_DEFINITE"] and not solid["POSITIVE_DEFINITE"]
    with pytest.raises(QgsProcessingException, match="no height for 2"):
        run("pdcheck", **inputs, HEIGHT_FIELD="z", TARGETS=point_layer(np.eye(2), z=[1.0, None]))


def test_the_correlogram_keeps_to_one_replicate(town):
    xy = np.vstack([town.xy, town.xy[:50] + 7])
    values = np.sin(xy[:, 0] / 200) * np.repeat([1, -1], [60, 50]) + 0.05 * np.resize(
        town.values, 110
    )
    points = point_layer(xy, v=values, year=[1] * 60 + [2] * 50)
    options = {"REPLICATE_FIELD": "year", "KNOTS": 10, "CORRELOGRAM": "memory:"}
    found = run("basisregression", POINTS=points, FIELD="v", **options)["CORRELOGRAM"]
    assert numbers(found, "moran")[0] > 0.7


def test_a_judged_models_eigenvalues():
    square = point_layer([(0, 0), (0, 1), (1, 0), (1, 1)])
    model = {"KERNELS": ["gaussian"], "RANGE": 2, "SILL": 20, "METRIC": "norm", "NORM": 1}
    found = run("pdcheck", POINTS=square, **model, EIGENVALUES="memory:")["EIGENVALUES"]
    assert numbers(found, "eigenvalue") == pytest.approx([58.51, 12.64, 12.64, -3.79], abs=0.01)
