"""The core with pandas and GeoPandas, as in a notebook."""

import numpy as np
import pandas as pd
import pytest
from geopandas import read_file

import netkrig_core as nk
from support import reference


@pytest.fixture(scope="module")
def river():
    return [read_file(reference.path(f"middlefork/{name}.gpkg")) for name in ("network", "sites")]


@pytest.mark.parametrize("crs", [None, 4326, 3857, 2242], ids=["own", "degrees", "web", "feet"])
def test_lines_are_measured_in_metres_in_any_crs(river, crs):
    lines, points = river
    network = nk.build_network(lines.to_crs(crs) if crs else lines)
    assert network.length.sum() == pytest.approx(lines.length.sum(), rel=0.005)
    assert nk.locate(points, network).snap.max() < 1


def test_columns_go_by_name_and_a_table_serves_as_covariates(river):
    lines, points = river
    network = nk.build_network(lines, flow="h2oAreaKm2")
    plain = nk.build_network(list(lines.geometry), flow=list(lines["h2oAreaKm2"]))
    model, other = (
        nk.fit(nk.locate(where, on), points["Summer_mn"], nk.TailUp(), covariates=table)
        for where, on, table in (
            (points, network, points[["ELEV_DEM", "geometry"]]),
            (list(points.geometry), plain, {"ELEV_DEM": list(points["ELEV_DEM"])}),
        )
    )
    assert model.parameters == other.parameters
    with pytest.raises(nk.NetKrigError, match="no column named 'area'. Its columns are"):
        nk.build_network(lines, flow="area")


def test_what_pandas_marks_as_missing_is_left_out(river):
    points = river[1]
    values = points["Summer_mn"].astype("Float64").mask(points.index == 0)
    kind = pd.Series(["a", "b", "a"] * 15, dtype="string").mask(points.index == 1)
    model = nk.fit(nk.locate(points), values, nk.Euclidean(), covariates=pd.DataFrame({"k": kind}))
    assert model.data.rows.tolist() == list(range(2, 45)) and len(model.coefficients) == 2


def test_results_become_tables_and_layers(river):
    lines, points = river
    network = nk.build_network(lines)
    model, pieces = nk.fit(nk.locate(points, network), points["Summer_mn"]), nk.cut_pieces(network)
    found = model.predict(pieces.sites)
    layer = found.to_frame(pieces)
    assert layer.crs == lines.crs and layer["pred"].tolist() == found.pred.tolist()
    assert layer.length.to_numpy() == pytest.approx(layer["metres"].to_numpy())
    checked = model.leave_one_out.to_frame(points)
    assert checked["observed"].tolist() == checked["Summer_mn"].tolist()
    assert model.totals(pieces).to_frame()["size"][0] == pytest.approx(layer["metres"].sum())
    with pytest.raises(nk.NetKrigError, match="45 places"):
        found.to_frame(points)
    with pytest.raises(nk.NetKrigError, match="already has pred"):
        found.to_frame(layer)


@pytest.mark.parametrize("crs", [4326, 3857, 2242])
def test_a_model_in_the_plane_keeps_to_its_crs(river, crs, tmp_path):
    points = river[1]
    sites = nk.locate(points.to_crs(crs))
    model = nk.fit(sites, points["Summer_mn"], nk.Euclidean())
    with pytest.raises(nk.NetKrigError, match="another CRS"):
        model.predict(nk.locate(points))
    nk.save_model(model, tmp_path / "model.json")
    found = nk.load_model(tmp_path / "model.json").predict(nk.locate(points, surface=sites.surface))
    np.testing.assert_allclose(found.pred, model.predict(sites).pred, rtol=1e-6)
