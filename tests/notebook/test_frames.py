"""The core with pandas and GeoPandas, as in a notebook."""

import pickle
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from geopandas import GeoDataFrame, GeoSeries, read_file
from shapely.geometry import box

import netkrig_core as nk
from netkrig_core.data.placing.locating import as_sites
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
    with pytest.raises(nk.NetKrigError, match="no column named 'area'. Its columns are .*AreaKm2"):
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


def test_the_worked_example_gives_a_table_a_layer_a_figure_and_a_report(tmp_path, monkeypatch):
    for name in ("network", "sites", "targets"):
        shutil.copy(reference.path(f"middlefork/{name}.gpkg"), tmp_path)
    text = (reference.ROOT / "docs/notebook.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    exec(re.findall(r"```python\n(.*?)```", text, re.DOTALL)[0], {})
    slope = pd.read_csv("table_1.csv").set_index("term").loc["ELEV_DEM"]
    assert slope["lower"] < slope["estimate"] < slope["upper"] < 0 and slope["p"] < 0.05
    ours = read_file("temperature.gpkg")
    theirs = pd.read_csv(reference.path("middlefork/ssn2_predictions.csv"))
    inside = ~ours["unsupported"].to_numpy(bool)  # SSN2's slope runs on past the observed heights
    assert np.corrcoef(ours["pred"][inside], theirs["prediction"][inside])[0, 1] > 0.9
    assert (tmp_path / "figure_1.png").stat().st_size > 50_000
    assert "Map of summer temperature" in (tmp_path / "report.html").read_text("utf-8")


def test_names_give_what_the_columns_themselves_do(river):
    lines, points = river
    points = points.set_index(points.index[::-1] + 100).assign(basin=lambda own: own["netID"])
    network = nk.build_network(lines)
    sites, names = nk.locate(points, network), ["ELEV_DEM", "h2oAreaKm2"]
    area = lines["h2oAreaKm2"].to_numpy()[network.edges.feature[sites.edge]]
    table = {"ELEV_DEM": points["ELEV_DEM"], "h2oAreaKm2": area}
    by_name = nk.fit(sites.named(group="basin"), "Summer_mn", nk.Resistance(), covariates=names)
    grouped = sites.named(group=points["basin"])
    plain = nk.fit(grouped, points["Summer_mn"], nk.Resistance(), covariates=table)
    assert by_name.parameters == plain.parameters
    expected = plain.predict(sites, table).pred
    for targets in (sites, points, points.to_crs(4326), sites.take(np.arange(45))):
        np.testing.assert_allclose(by_name.predict(targets).pred, expected, rtol=1e-5)
    totals = by_name.totals(points, blocks="basin").to_frame()
    assert totals["size"].tolist() == points["basin"].value_counts().sort_index().tolist()
    again, targets = pickle.loads(pickle.dumps((by_name, sites)))
    np.testing.assert_allclose(again.predict(targets).pred, expected, rtol=1e-5)
    assert (
        len(
            nk.next_sites(
                by_name,
                2,
                nk.locate(
                    points.translate(50).to_frame("geometry").assign(ELEV_DEM=2000.0), network
                ),
            ).rows
        )
        == 2
    )


def visits(points):
    """Each sensor in four years, with a warm last one, and a count for a varying effort."""
    years = pd.concat([points.assign(year=2000 + n) for n in range(4)], ignore_index=True)
    random = np.random.default_rng(0)
    warmth = years["Summer_mn"] + 5 * (years["year"] == 2003) + random.normal(0, 0.3, len(years))
    hours = random.integers(1, 50, len(years))
    return years.assign(warmth=warmth, hours=hours, fish=random.poisson(2 * hours))


def test_targets_are_described_by_the_columns_that_the_fit_used(river):
    years = visits(river[1])
    sites = nk.locate(years).with_times(years["year"])
    model = nk.fit(sites, "warmth", nk.Euclidean())
    assert model.predict(years).pred.tolist() == model.predict(sites).pred.tolist()
    for targets, time in ((years[years["year"] == 2001], None), (years, 2001), (None, "2001")):
        assert nk.plot_map(model, targets, time=time).texts[0].get_text() == "warmth, 2001"
    with pytest.raises(nk.NetKrigError, match="each target needs one"):
        nk.plot_map(model, years.drop(columns="year"))

    once = years[:45].assign(zone=np.arange(45) % 5)
    sites = nk.locate(once).with_effort("hours").named(group="zone")
    counts = nk.fit(sites, "fish", nk.Euclidean(), family="poisson")
    assert counts.predict(once).pred == pytest.approx(2 * once["hours"], rel=0.2)
    assert counts.predict(once).pred.tolist() == counts.predict(sites).pred.tolist()


def test_targets_find_their_lines_by_name_as_the_points_did(river):
    lines, points = river
    network = nk.build_network(lines, names="rid")
    model = nk.fit(nk.locate(points, network, match="rid"), "Summer_mn", nk.Resistance())
    ends = GeoDataFrame(lines[["rid"]], geometry=lines.interpolate(0), crs=lines.crs)
    by_name, nearest = (as_sites(own, model.data.sites) for own in (ends, ends.geometry))
    rows = np.arange(len(lines))
    assert (network.edges.feature[by_name.edge] == rows).all()
    assert (network.edges.feature[nearest.edge] != rows).any()


def test_results_in_an_order_of_their_own_bring_their_places(river):
    lines, points = river
    points = points.set_index("pid", drop=False).iloc[::-1].copy()
    points.loc[7, "Summer_mn"] = np.nan
    network = nk.build_network(lines)
    sites, pieces = nk.locate(points, network, labels="pid"), nk.cut_pieces(network, 1000)
    model = nk.fit(sites, "Summer_mn", nk.Resistance())
    checked = model.leave_one_out.to_frame()
    assert checked["observed"].to_dict() == points["Summer_mn"].dropna().to_dict()
    spare = nk.spare_sites(model, 2, pieces)
    assert spare.to_frame()["pid"].astype(str).tolist() == spare.sites.labels.tolist()
    with pytest.raises(nk.NetKrigError, match="ranked"):
        spare.to_frame(checked)
    crowded = sites.take(np.r_[np.arange(45), np.repeat([3, 4, 5], 15)])
    hot = nk.event_rate(crowded).hot_stretches()
    assert len(hot) and hot.to_frame().geometry.length.to_numpy() == pytest.approx(hot.length)
    some = pieces.take(pieces.to_frame()["netID"] == 1)
    assert some.length.sum() == pytest.approx(lines[lines["netID"] == 1].length.sum())
    totals = model.totals(pieces, blocks=np.where(pieces.sites.column("netID") == 1, "a", None))
    assert totals.total == pytest.approx(model.totals(some).total)
    assert "km whose block has no name" in str(totals.notes[-1])


def test_likely_slips_are_pointed_out(river):
    lines, points = river
    network, moved = nk.build_network(lines), points.copy()
    moved.loc[3, "geometry"] = points.translate(0, -9000)[3]
    with pytest.warns(UserWarning, match="Kept 1 point lying over"):
        sites = nk.locate(moved, network)
    assert "Warning: Kept 1 point" in str(nk.fit(sites, "Summer_mn", nk.Euclidean()).summary())
    with pytest.warns(UserWarning, match="no CRS"):
        nk.build_network(GeoSeries(list(lines.to_crs(4326).geometry)))
    coded = points.assign(zone=pd.Categorical([1, 2, 7] * 15), day=pd.Timestamp("2020-01-01"))
    model = nk.fit(coded, "Summer_mn", nk.Euclidean(), covariates="zone")
    assert [own.name for own in model.coefficients[1:]] == ["zone = 2", "zone = 7"]
    for call, message in (
        (lambda: nk.fit(coded, "Summer_mn", covariates="day"), "not dates"),
        (lambda: nk.fit(coded, "day"), "not dates"),
        (lambda: nk.fit(sites, "Summer_mn", ["ELEV_DEM"]), "by keyword"),
        (lambda: nk.fit(sites, points[["Summer_mn"]]), "one column"),
        (lambda: nk.locate(points, lines), "build_network"),
        (lambda: nk.cut_pieces(lines), "build_network"),
        (lambda: nk.locate(lines), "is a LineString"),
        (lambda: nk.locate(GeoSeries([points.geometry[0], None])), "Row 1 .* has no geometry"),
        (lambda: nk.build_network(lines.assign(name="x"), flow="name"), "must be numbers"),
    ):
        with pytest.raises(nk.NetKrigError, match=message):
            call()


def test_a_covariate_that_was_changed_for_the_fit_is_not_read_from_its_column(river):
    points = river[1]
    logged = {"ELEV_DEM": np.log(points["ELEV_DEM"])}
    model = nk.fit(points, "Summer_mn", nk.Euclidean(), covariates=logged)
    with pytest.raises(nk.NetKrigError, match="need the model's covariates 'ELEV_DEM'"):
        model.predict(points)


def test_pieces_carry_their_lines_columns(river):
    lines, points = river
    network = nk.build_network(lines.assign(metres=1))
    pieces = nk.cut_pieces(network, 500)
    model = nk.fit(nk.locate(points, network), "Summer_mn", nk.Euclidean(), covariates="h2oAreaKm2")
    layer = model.predict(pieces).to_frame(pieces)
    assert layer["rid"].tolist() == lines["rid"][layer["feature"]].tolist()
    assert (layer["metres_given"] == 1).all()
    assert layer["pred"].tolist() == model.predict(pieces, layer[["h2oAreaKm2"]]).pred.tolist()


def test_the_other_calls_take_frames_and_names(river):
    lines, points = river
    sites = nk.locate(points, nk.build_network(lines))
    by_name = nk.variogram(points, "Summer_mn", covariates=["ELEV_DEM"])
    plain = nk.variogram(nk.locate(points), points["Summer_mn"], covariates=points["ELEV_DEM"])
    assert by_name.overall.gamma.tolist() == plain.overall.gamma.tolist()
    distances = nk.distance_matrix(sites, points)
    np.testing.assert_allclose(distances, nk.distance_matrix(sites), atol=1e-6)
    rate = nk.event_rate(sites, weights="ELEV_DEM", exposure="h2oAreaKm2", covariates=["netID"])
    assert rate.tally.observed.sum() == pytest.approx(points["ELEV_DEM"].sum())

    square = pd.DataFrame(
        nk.distance_matrix(points, metric="euclidean"),
        points["pid"].tolist(),
        points["pid"].tolist(),
    )
    for table in (square, square.stack().rename_axis(["from", "to"]).reset_index(name="metres")):
        located = nk.locate(points, nk.read_distance_table(table), labels="pid")
        np.testing.assert_allclose(nk.distance_matrix(located), square)
    assert nk.check_covariance(np.exp(-square / 1000)).labels == list(map(str, points["pid"]))


def test_areas_take_their_replicates_by_name(tmp_path):
    walks = np.random.default_rng(0).normal(size=(12, 6)).cumsum(axis=1)
    months = {f"month {n}": row for n, row in enumerate(walks)}
    shapes = [box(5e5 + 1000 * n, 5e6, 5e5 + 1000 * (n + 1), 5.001e6) for n in range(6)]
    areas = GeoDataFrame(months, geometry=shapes, crs=32633)
    by_name, plain = (nk.fit_areas(own, areas, estimation="map") for own in (list(months), walks))
    assert by_name.summary.signal.tolist() == plain.summary.signal.tolist()
    assert (
        by_name.to_frame()["origin"].tolist() == list("01234") and len(repr(by_name.summary)) < 80
    )
    nk.write_report(by_name, tmp_path / "areas.html")
    assert "Each link&#39;s stretch" in (tmp_path / "areas.html").read_text("utf-8")
