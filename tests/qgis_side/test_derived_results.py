"""Basis regression, families, blocks, simulation, rasters and the classic methods."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException
from scipy import stats
from scipy.interpolate import griddata

from headless import run_and_load
from netkrig_core.covariance.components.basis import BASES
from support import reference
from support.layers import (
    columns_of,
    coordinates,
    line_layer,
    numbers,
    point_layer,
    reprojected,
    run,
    wkt_layer,
)


def boxes(*corners, **columns):
    rings = [[(w, s), (e, s), (e, n), (w, n), (w, s)] for w, s, e, n in corners]
    return wkt_layer("Polygon", [f"Polygon(({coordinates(ring)}))" for ring in rings], **columns)


def model_of(tmp_path, covariance, **inputs):
    return run("networkkriging", COVARIANCE=[covariance], MODEL=str(tmp_path / "m.json"), **inputs)[
        "MODEL"
    ]


@pytest.mark.parametrize(
    ("column", "algorithm", "options"),
    [
        ("idw2", "interpolate", {}),
        ("trend3", "trendsurface", {}),
        (
            "ok12",
            "networkkriging",
            {"COVARIANCE": ["euclidean"], "FIXED": reference.SWISS_FIXED, "NEIGHBOURS": 12},
        ),
    ],
)
def test_gstat(column, algorithm, options):
    found, theirs = (
        run(algorithm, **reference.swiss(), **options),
        reference.table("swiss/gstat_predictions.csv"),
    )
    assert numbers(found["OUTPUT"], "pred") == pytest.approx(theirs[column], abs=1e-6)
    if column == "ok12":
        assert numbers(found["OUTPUT"], "se") ** 2 == pytest.approx(theirs["ok12_var"], abs=1e-6)


def test_ssn2s_block_mean(tmp_path):
    inputs = {
        **reference.middle_fork(),
        "FIXED": reference.MIDDLE_FORK_FIXED,
        "MODEL": str(tmp_path / "m.json"),
    }
    run("networkkriging", COVARIANCE=["tail_up", "tail_down"], **inputs)
    found = columns_of(
        run(
            "blockkriging",
            BLOCKS=reference.path("middlefork/block.gpkg"),
            **{**inputs, "TARGETS": None},
        )["OUTPUT"]
    )
    assert found["pred"] == pytest.approx([10.017087], abs=1e-3)
    assert found["se"] == pytest.approx([0.093678], rel=0.01)
    assert found["total"] == pytest.approx([654 * found["pred"][0]])


@pytest.mark.parametrize("along_lines", [False, True])
@pytest.mark.parametrize("basis", BASES)
def test_every_basis_finds_the_pattern_and_saves(town, tmp_path, basis, along_lines):
    values = np.sin(town.xy[:, 0] / 250) + np.cos(town.xy[:, 1] / 300) + 0.2 * town.values
    inputs = town.inputs(
        POINTS=town.points(value=values), TARGETS=town.points(), MODEL=str(tmp_path / "m.json")
    )
    inputs["NETWORK"] = inputs["NETWORK"] if along_lines else None
    result = run("basisregression", BASIS=basis, KNOTS=24, BASIS_VECTORS="memory:", **inputs)
    assert result["CV_CORRELATION"] > 0.7 and 0.8 <= result["CV_COVERAGE"] <= 0.97
    assert "basis_20" in result["BASIS_VECTORS"].fields().names()
    assert numbers(run("predict", **inputs)["OUTPUT"], "se") == pytest.approx(
        numbers(result["OUTPUT"], "se")
    )


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["networkkriging", "reducedrankkriging", "basisregression"])
def test_families_with_reports_blocks_and_saved_models(town, tmp_path, algorithm):
    random, hours = np.random.default_rng(0), np.tile([1.0, 4.0], 30)
    counts = random.poisson(3 * hours * np.exp(town.values - 10))
    points = town.points(count=counts, hours=hours, seen=1 * (town.values > np.median(town.values)))
    files = {
        "REPORT": str(tmp_path / "r.html"),
        "MODEL": str(tmp_path / "m.json"),
        "COVARIANCE": ["resistance"],
    }
    inputs = town.inputs(POINTS=points, TARGETS=point_layer([(50, 0)] * 2, hours=[1, 10]), **files)
    rates = run(
        algorithm,
        **{**inputs, "FIELD": "count"},
        FAMILY="poisson",
        EFFORT_FIELD="hours",
        CV_BLOCKS=4,
    )
    pred = numbers(rates["OUTPUT"], "pred")
    assert pred[1] == pytest.approx(10 * pred[0]) and rates["BLOCK_COVERAGE"] > 0.7
    assert numbers(run("predict", **inputs)["OUTPUT"], "pred") == pytest.approx(pred)
    presence = run(algorithm, **{**inputs, "FIELD": "seen"}, FAMILY="binomial")
    found = columns_of(presence["OUTPUT"])
    assert (
        0 < found["lower"][0] < found["pred"][0] < found["upper"][0] < 1
        and presence["CV_AUC"] > 0.6
    )
    assert all(text in (tmp_path / "r.html").read_text("utf-8") for text in ("AUC is", "Moran"))


@pytest.mark.slow
@pytest.mark.parametrize("covariance", ["whittle_matern_2", "euclidean", "reduced_rank"])
def test_draws_have_the_kriging_mean_variance_and_block_error(town, tmp_path, covariance):
    inputs = town.inputs(TARGETS=point_layer([(x, 0) for x in range(10, 400, 20)]))
    inputs["MODEL"] = model_of(tmp_path, covariance, **inputs)
    kriged = run("predict", **inputs)["OUTPUT"]
    pred, se = numbers(kriged, "pred"), numbers(kriged, "se")
    found = columns_of(run("simulate", DRAWS=4000, THRESHOLD=float(pred[0]), **inputs)["OUTPUT"])
    draws = np.array([found[f"sim_{n}"] for n in range(1, 4001)])
    assert np.abs((draws.mean(axis=0) - pred) / se).max() < 0.06
    assert draws.std(axis=0) == pytest.approx(se, rel=0.05)
    assert found["p_exceed"] == pytest.approx((draws > pred[0]).mean(axis=0), abs=0.03)
    block = run("blockkriging", BLOCKS=inputs["TARGETS"], **inputs)["OUTPUT"]
    assert numbers(block, "se")[0] == pytest.approx(draws.mean(axis=1).std(), rel=0.05)


def test_many_targets_keep_their_variance_and_stay_alike(town, tmp_path):
    inputs = town.inputs(SPACING=3)
    inputs["MODEL"] = model_of(tmp_path, "resistance", FIXED="nugget=0.01", **inputs)
    result = run("simulate", DRAWS=50, **inputs)
    found = columns_of(result["OUTPUT"])
    scores = (np.array([found[f"sim_{n}"] for n in range(1, 51)]) - found["pred"]) / found["se"]
    assert (
        scores.var() == pytest.approx(1, abs=0.08) and np.mean(scores[:, 1:] * scores[:, :-1]) > 0.5
    )


def test_polygons_reaches_and_groups_agree(town, tmp_path):
    inputs = town.inputs(SPACING=20)
    inputs["MODEL"] = model_of(tmp_path, "whittle_matern_1", **inputs)
    everything = reprojected(
        boxes((-9, -9, 1009, 1009), (50, 50, 60, 60), name=["all", "none"]), "EPSG:4326"
    )
    whole = columns_of(run("blockkriging", BLOCKS=everything, **inputs)["OUTPUT"])
    assert whole["size"] == pytest.approx([12_000, 0]) and whole["pred"][1] is None
    assert whole["pred"][0] == pytest.approx(
        numbers(run("predict", **inputs)["OUTPUT"], "pred").mean()
    )
    kinds = columns_of(
        run("blockkriging", BLOCKS=inputs["NETWORK"], BLOCK_FIELD="kind", **inputs)["OUTPUT"]
    )
    assert kinds["block"] == ["road", "trail"] and sum(kinds["total"]) == pytest.approx(
        whole["total"][0]
    )
    assert min(kinds["se"]) > whole["se"][0]


def test_areas_in_the_plane_and_a_lopsided_interval_for_a_transform(town, tmp_path):
    model = model_of(tmp_path, "euclidean", **town.inputs(NETWORK=None, TRANSFORM="log"))
    result = run("blockkriging", MODEL=model, BLOCKS=boxes((0, 0, 400, 400), (600, 600, 601, 601)))
    cells = point_layer([(x, y) for x in range(10, 400, 20) for y in range(10, 400, 20)])
    mean = numbers(run("predict", MODEL=model, TARGETS=cells)["OUTPUT"], "pred").mean()
    assert numbers(result["OUTPUT"], "size") == pytest.approx([160_000, 1])
    assert numbers(result["OUTPUT"], "pred")[0] == pytest.approx(mean)
    lower, pred, upper = (numbers(result["OUTPUT"], name) for name in ("lower", "pred", "upper"))
    assert (upper - pred > pred - lower).all() and not result["log"].warnings


@pytest.mark.parametrize(
    "algorithm", ["networkkriging", "basisregression", "interpolate", "trendsurface"]
)
def test_rasters_equal_point_predictions_inside_the_mask(town, tmp_path, algorithm):
    inputs = town.inputs(NETWORK=None, TARGETS=point_layer([(125, 375)]), COVARIANCE=["euclidean"])
    inputs.update(MASK=boxes((100, 100, 300, 400), (300, 100, 500, 200)), CELL_SIZE=50)
    result = run_and_load(
        f"netkrig:{algorithm}",
        inputs,
        {"RASTER": str(tmp_path / "r.tif"), "OUTPUT": "TEMPORARY_OUTPUT"},
    )
    bands = gdal.Open(str(tmp_path / "r.tif")).ReadAsArray().reshape(-1, 6, 8)
    expected = [numbers(result["OUTPUT"], name)[0] for name in ("pred", "se")[: len(bands)]]
    assert bands[:, 0, 0] == pytest.approx(expected) and (bands[0] > -1e30).sum() == 32
    assert result["RASTER"].renderer().type() == "singlebandpseudocolor"


def test_a_raster_needs_the_plane(town, tmp_path):
    with pytest.raises(QgsProcessingException, match="model in the plane"):
        run(
            "networkkriging",
            COVARIANCE=["resistance"],
            RASTER=str(tmp_path / "r.tif"),
            **town.inputs(),
        )


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"METHOD": "nearest"}, 1),
        ({"METHOD": "mean", "RADIUS": 150}, 2.5),
        ({"METHOD": "mean", "RADIUS": 5}, np.nan),
        ({"METHOD": "idw", "POWER": 1, "NEIGHBOURS": 2}, (1 / 20 + 4 / 80) / (1 / 20 + 1 / 80)),
        ({"METHOD": "idw"}, (1 / 400 + 4 / 6400 + 9 / 170**2) / (1 / 400 + 1 / 6400 + 1 / 170**2)),
    ],
)
def test_interpolation_goes_round_a_hairpin(options, expected):
    inputs = {"NETWORK": line_layer([[(0, 0), (100, 0), (100, 10), (0, 10)]]), "FIELD": "v"}
    inputs.update(
        POINTS=point_layer([(0, 0), (100, 0), (20, 10)], v=[1, 4, 9]),
        TARGETS=point_layer([(20, 0), (100, 0)]),
    )
    found = numbers(run("interpolate", **inputs, **options)["OUTPUT"], "pred")
    assert found[0] == pytest.approx(expected, nan_ok=True)
    assert options["METHOD"] == "mean" or found[1] == pytest.approx(4)


@pytest.mark.parametrize("method", ["idw", "nearest", "mean", "triangulation", "polynomial"])
def test_leave_one_out_equals_leaving_one_out(method):
    random = np.random.default_rng(0)
    xy, values = random.uniform(0, 99, (300, 2)), random.normal(size=300)
    inputs = {"METHOD": method, "FIELD": "v", "NEIGHBOURS": 9, "DEGREE": 2}
    whole = run(
        "interpolate", POINTS=point_layer(xy, v=values), CROSS_VALIDATION="memory:", **inputs
    )
    left_out = numbers(whole["CROSS_VALIDATION"], "pred")
    rest = run(
        "interpolate",
        POINTS=point_layer(xy[1:], v=values[1:]),
        TARGETS=point_layer(xy[:1]),
        **inputs,
    )
    assert numbers(rest["OUTPUT"], "pred") == pytest.approx(left_out[:1])
    errors = (values - left_out)[np.isfinite(left_out)]
    assert (whole["CV_MAE"], whole["CV_MSE"]) == pytest.approx(
        (np.abs(errors).mean(), np.mean(errors**2))
    )
    if method == "triangulation":
        assert left_out[0] == pytest.approx(griddata(xy[1:], values[1:], xy[:1])[0])
    if method == "polynomial":
        near = np.argsort(np.hypot(*(xy - xy[0]).T))[1:10]
        x, y = (xy[near] - xy[0]).T
        design = np.c_[0 * x + 1, x, y, x * x, x * y, y * y] / np.hypot(x, y)[:, None]
        assert left_out[0] == pytest.approx(
            np.linalg.lstsq(design, values[near] / np.hypot(x, y), rcond=None)[0][0]
        )


def test_a_trend_along_a_transect_with_replicates(tmp_path):
    x = np.repeat([0, 1.5, 3, 5, 7, 8], 5)
    values = 2.5 * x - 0.3 * x * x + np.random.default_rng(0).normal(size=30)
    inputs = {
        "POINTS": point_layer(np.c_[x, 0 * x], v=values),
        "FIELD": "v",
        "REPORT": str(tmp_path / "r.html"),
    }
    line = run("trendsurface", DEGREE=1, TARGETS=point_layer([(4, 0), (9, 0)]), **inputs)
    fit, pure = stats.linregress(x, values), values.reshape(6, 5).var(axis=1).sum() * 5
    ratio = ((1 - fit.rvalue**2) * 30 * values.var() - pure) / 4 / (pure / 24)
    assert (line["R_SQUARED"], line["LACK_OF_FIT_F"]) == pytest.approx((fit.rvalue**2, ratio))
    assert line["LACK_OF_FIT_P"] == pytest.approx(stats.f.sf(ratio, 4, 24))
    assert columns_of(line["OUTPUT"])["outside"] == [0, 1]
    pruned = run("trendsurface", DEGREE=3, ELIMINATE=True, RESIDUALS="memory:", **inputs)
    assert "dropped terms in turn" in pruned["log"].text and pruned["LACK_OF_FIT_P"] > 0.05
    assert numbers(pruned["RESIDUALS"], "residual").var() == pytest.approx(
        (1 - pruned["R_SQUARED"]) * values.var()
    )


def test_a_raster_that_cannot_be_written_gets_a_plain_error(town, tmp_path):
    (tmp_path / "r.tif").symlink_to(tmp_path / "gone" / "r.tif")
    with pytest.raises(QgsProcessingException, match="^Could not write"):
        run("trendsurface", RASTER=str(tmp_path / "r.tif"), **town.inputs(NETWORK=None))


def test_a_large_geopackage_is_whole_and_indexed(town, tmp_path):
    path = str(tmp_path / "many.gpkg")
    run("interpolate", METHOD="nearest", SPACING=0.2, OUTPUT=path, **town.inputs())
    with closing(sqlite3.connect(path)) as database:
        counts = "SELECT (SELECT count(pred) FROM many), (SELECT count(*) FROM rtree_many_geom)"
        written, indexed = database.execute(counts).fetchone()
    assert written == indexed >= 60_000
