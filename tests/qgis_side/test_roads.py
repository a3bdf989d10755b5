"""What people with roads bring: classes, values on lines, rasters, names and bridges."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsCoordinateReferenceSystem, QgsProcessingException, QgsRasterLayer

from support import reference
from support.jobs import PREDICTING, job
from support.layers import (
    ORIGIN,
    UTM,
    columns_of,
    line_layer,
    numbers,
    point_layer,
    reprojected,
    run,
    wkt_layer,
)

QUICK = {"FIELD": "flow", "COVARIANCE": ["route"]}


@pytest.fixture(scope="module")
def streets():
    """Blocks of a grid, each with a value. Every third street is a main road."""
    rng = np.random.default_rng(0)
    rows = [(axis, street, block) for axis, street, block in np.ndindex(2, 6, 5)]
    shapes = [np.roll([(b, s), (b + 1, s)], axis, 1) * 200.0 for axis, s, b in rows]
    kind = ["Main" if street % 3 == 0 else "lane" for _, street, _ in rows]
    level = np.repeat(rng.normal(0, 0.3, 12), 5) + 2 * (np.array(kind) == "Main")
    flow = np.exp(5 + level + rng.normal(0, 0.1, 60))
    middles = np.mean(shapes, axis=1)
    return SimpleNamespace(
        shapes=shapes,
        kind=kind,
        flow=flow,
        middles=middles,
        lines=line_layer(shapes, kind=kind, flow=flow),
        points=point_layer(middles, flow=flow),
    )


def test_values_on_lines_go_in_and_come_out_a_row_each(streets, tmp_path):
    flow = [None if row % 4 == 1 else float(value) for row, value in enumerate(streets.flow)]
    lines = line_layer(streets.shapes, kind=streets.kind, flow=flow)
    inputs = {"NETWORK": lines, "TARGETS": lines, "FIELD": "flow", "CLASS_FIELD": "kind"}
    files = {"MODEL": str(tmp_path / "m.json"), "REPORT": str(tmp_path / "r.html")}
    found = run("networkkriging", POINTS=lines, CROSS_VALIDATION="memory:", **inputs, **files)
    output, pred = found["OUTPUT"], numbers(found["OUTPUT"], "pred")
    assert [f.geometry().asWkt() for f in output.getFeatures()] == [
        f.geometry().asWkt() for f in lines.getFeatures()
    ]
    assert pred[1::4] == pytest.approx(streets.flow[1::4], rel=0.35)
    assert numbers(output, "lower").min() > 0 and found["CROSS_VALIDATION"].featureCount() == 45
    page = Path(files["REPORT"]).read_text(encoding="utf-8")
    assert "60 lines" in page and "What each part contributes" in page and "<td>main</td>" in page
    saved = {"MODEL": files["MODEL"], "NETWORK": lines, "TARGETS": lines}
    assert numbers(run("predict", **saved)["OUTPUT"], "pred") == pytest.approx(pred)
    drawn = columns_of(run("simulate", **saved, DRAWS=200, THRESHOLD=400)["OUTPUT"])
    draws = np.array([drawn[f"sim_{n}"] for n in range(1, 201)])
    assert draws.mean(axis=0) == pytest.approx(pred, rel=0.1)
    assert (draws > 400).mean(axis=0) == pytest.approx(drawn["p_exceed"], abs=0.12)


def test_a_target_line_gets_what_block_kriging_gives(streets, tmp_path):
    ends = [[(0, 200), (1000, 200)], [(400, 30), (400, 130)]]
    targets, model = line_layer(ends), str(tmp_path / "m.json")
    inputs = {"NETWORK": streets.lines, "SPACING": 20, "MODEL": model}
    found = run("networkkriging", POINTS=streets.points, TARGETS=targets, **inputs, **QUICK)
    blocks = run("blockkriging", BLOCKS=targets, **inputs)["OUTPUT"]
    for field in ("pred", "se", "lower", "upper"):
        assert numbers(found["OUTPUT"], field) == pytest.approx(numbers(blocks, field), rel=5e-3)


@pytest.mark.parametrize("algorithm", PREDICTING)
def test_every_method_takes_lines_as_it_takes_their_midpoints(streets, algorithm):
    shapes = [
        None,
        "MultiLineString((500090 5200000, 500100 5200000), (500100 5200000, 500110 5200000))",
    ]
    inputs = {"NETWORK": streets.lines, "FIELD": "flow", "KNOTS": 60, "SPACING": 50}
    targets = reprojected(wkt_layer("MultiLineString", shapes[1:]), "EPSG:4326")
    found = job(algorithm, POINTS=streets.lines, TARGETS=targets, **inputs)["OUTPUT"]
    middle = job(algorithm, POINTS=streets.points, TARGETS=point_layer([(100, 0)]), **inputs)
    assert numbers(found, "pred") == pytest.approx(numbers(middle["OUTPUT"], "pred"), rel=0.02)
    padded = job(
        algorithm, POINTS=streets.lines, TARGETS=wkt_layer("MultiLineString", shapes), **inputs
    )
    assert columns_of(padded["OUTPUT"])["pred"][0] is None


def test_the_class_is_read_from_the_points_or_the_lines_in_any_spelling(streets):
    spelt = [kind.upper() if row % 2 else kind for row, kind in enumerate(streets.kind)]
    inputs = {"NETWORK": streets.lines, "CLASS_FIELD": "kind", **QUICK}
    of_lines = run("networkkriging", POINTS=streets.points, **inputs)
    points = point_layer(streets.middles, flow=streets.flow, kind=spelt)
    of_points = run("networkkriging", POINTS=points, **inputs)
    assert numbers(of_points["OUTPUT"], "pred") == pytest.approx(
        numbers(of_lines["OUTPUT"], "pred")
    )
    assert "MAIN = Main" in of_points["log"].text
    with pytest.raises(QgsProcessingException, match="class field 'type'"):
        run("networkkriging", POINTS=points, **{**inputs, "CLASS_FIELD": "type"})


def raster(path, values, crs=UTM, corner=(499_950, 5_201_050), cell=10.0, no_data=-9999):
    made = gdal.GetDriverByName("GTiff").Create(str(path), *values.shape[::-1], 1, gdal.GDT_Float32)
    made.SetGeoTransform([corner[0], cell, 0, corner[1], 0, -cell])
    made.SetProjection(QgsCoordinateReferenceSystem(crs).toWkt())
    made.GetRasterBand(1).SetNoDataValue(no_data)
    made.GetRasterBand(1).WriteRaster(0, 0, *values.shape[::-1], values.astype("f4").tobytes())
    made.FlushCache()
    return str(path)


@pytest.fixture
def hills(tmp_path):
    rng = np.random.default_rng(1)
    heights = np.kron(rng.uniform(0, 100, (11, 11)), np.ones((10, 10))).astype("f4")
    heights[:10, :10] = -9999
    xy = 100.0 * np.argwhere(np.ones((11, 11))) + 3
    own = heights[((1050 - xy[:, 1]) // 10).astype(int), ((xy[:, 0] + 50) // 10).astype(int)]
    own = np.where(own < 0, np.nan, own).astype(float)
    flow = 5 + np.nan_to_num(own) / 10 + np.sin(xy[:, 0] / 200) + rng.normal(0, 0.2, len(xy))
    points = point_layer(xy, flow=flow, height=[None if np.isnan(h) else h for h in own.tolist()])
    return SimpleNamespace(path=raster(tmp_path / "dem.tif", heights), points=points, own=own)


def test_a_raster_in_any_crs_is_the_covariate_that_a_field_would_be(hills, tmp_path):
    inputs = {
        "POINTS": hills.points,
        "TARGETS": hills.points,
        "FIELD": "flow",
        "COVARIANCE": ["euclidean"],
    }
    expected = numbers(run("networkkriging", COVARIATES=["height"], **inputs)["OUTPUT"], "pred")
    (tmp_path / "degrees").mkdir()
    warped = str(tmp_path / "degrees" / "dem.tif")
    gdal.Warp(warped, hills.path, dstSRS="EPSG:4326").FlushCache()
    for path in (hills.path, QgsRasterLayer(warped, "dem")):
        found = run("networkkriging", RASTER_COVARIATES=[path], **inputs)
        assert numbers(found["OUTPUT"], "pred") == pytest.approx(expected, nan_ok=True)
        assert np.isnan(expected).sum() == 1 and "1 point with no 'dem'" in found["log"].warnings


def test_a_saved_model_asks_for_its_rasters_and_makes_one_from_them(hills, tmp_path):
    model, surface = str(tmp_path / "m.json"), str(tmp_path / "out.tif")
    inputs = {"POINTS": hills.points, "FIELD": "flow", "COVARIANCE": ["euclidean"]}
    run("networkkriging", RASTER_COVARIATES=[hills.path], MODEL=model, **inputs)
    with pytest.raises(QgsProcessingException, match="rasters 'dem'"):
        run("predict", MODEL=model, TARGETS=hills.points)
    box = f"499953,501053,5199953,5201053 [{UTM}]"
    saved = {"MODEL": model, "RASTER_COVARIATES": [hills.path], "TARGETS": hills.points}
    found = run("predict", **saved, RASTER=surface, EXTENT=box, CELL_SIZE=100)
    cells = np.frombuffer(gdal.Open(surface).ReadRaster(band_list=[1])).reshape(11, 11)
    cells = np.where(cells < -1e30, np.nan, cells)[::-1].T.ravel()
    assert cells == pytest.approx(numbers(found["OUTPUT"], "pred"), nan_ok=True)
    with pytest.raises(QgsProcessingException, match="would overwrite"):
        run("predict", **saved, RASTER=hills.path)


def test_a_raster_that_misses_the_points_is_named(hills, tmp_path):
    elsewhere = raster(tmp_path / "far.tif", np.ones((3, 3)), corner=ORIGIN + 9000)
    with pytest.raises(QgsProcessingException, match="'far' has no data"):
        run("networkkriging", POINTS=hills.points, FIELD="flow", RASTER_COVARIATES=[elsewhere])


def test_a_bridge_that_shares_a_vertex_stays_apart():
    shapes = [[(-50, 0), (0, 0), (50, 0)], [(0, -50), (0, 0), (0, 50)]]
    lines = line_layer(shapes, bridge=[None, "yes"])
    assert run("buildnetwork", NETWORK=lines)["COMPONENTS"] == 1
    assert run("buildnetwork", NETWORK=lines, BRIDGE_FIELD="bridge")["COMPONENTS"] == 2


def test_helsinkis_counts_land_on_their_own_streets(tmp_path):
    lines, points = (str(reference.path(f"helsinki/{name}.gpkg")) for name in ("network", "sites"))
    inputs = {"NETWORK": lines, "POINTS": points, "TARGETS": points, "FIELD": "AADT"}
    inputs.update(COVARIANCE=["route"], MODEL=str(tmp_path / "m.json"))
    said = run("networkkriging", **inputs)["log"].warnings
    assert '"highway" IS NOT NULL' in said and "Of 14 points, 8 lie" in said
    found = run("networkkriging", MATCH_FIELD="osm_name", LINE_MATCH_FIELD="name", **inputs)
    assert "Placed 13 of 14 points on a line of their own name" in found["log"].text
    again = run("predict", **inputs)["OUTPUT"]
    assert numbers(again, "pred") == pytest.approx(numbers(found["OUTPUT"], "pred"))


def test_network_measures_keeps_every_line_and_marks_the_middle(streets):
    found = columns_of(run("networkmeasures", NETWORK=streets.lines, CLASS_FIELD="kind")["OUTPUT"])
    assert found["kind"] == streets.kind and len(set(found["route"])) == 9
    assert sorted(set(np.round(found["route_length"]))) == [1000, 4000]
    by_street = np.reshape(found["betweenness"], (2, 6, 5))
    assert (by_street[:, 2, 2] > 2 * by_street[:, 0, 0]).all()
