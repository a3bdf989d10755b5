import numpy as np
import pytest
from qgis.core import QgsProcessingException
from scipy.stats import mannwhitneyu

import netkrig_core as nk
from headless import run_and_load
from netkrig_core.storage.envelope import read_envelope
from support import reference
from support.layers import (
    columns_of,
    coordinates,
    numbers,
    opened,
    point_layer,
    reprojected,
    run,
    saved,
    table_layer,
    wkt_layer,
)

NAMES = [f"a{number}" for number in range(16)]
VALUES = np.random.default_rng(0).normal(size=(8, 4, 4)).cumsum(axis=1).reshape(8, 16).round(3)


def square(x, y, size=100):
    corners = [(x, y), (x + size, y), (x + size, y + size), (x, y + size), (x, y)]
    return f"Polygon(({coordinates(corners)}))"


SQUARES = [square(100 * (n % 4), 100 * (n // 4)) for n in range(16)]


def wide(values=VALUES, shapes=SQUARES, **columns):
    fields = {f"v{t}": row for t, row in enumerate(values)}
    areas = wkt_layer("Polygon", shapes, **{"id": NAMES, **fields, **columns})
    return {"AREAS": areas, "ID_FIELD": "id", "VALUE_FIELDS": list(fields)}


def fit(**parameters):
    return run("graphcovariancefit", **{"ESTIMATION": "map", "LINKS": "memory:", **parameters})


def long(ids, values, **columns):
    t, area = np.nonzero(np.isfinite(values))
    columns = {name: cells[t, area] for name, cells in columns.items()}
    table = table_layer(id=np.array(ids)[area], t=t, v=values[t, area], **columns)
    return {"TABLE": table, "TABLE_ID_FIELD": "id", "REPLICATE_FIELD": "t", "FIELD": "v"}


@pytest.fixture(scope="module")
def carolina():
    areas = {"AREAS": reference.path("areal/north_carolina.gpkg"), "ID_FIELD": "NAME"}
    names = columns_of(areas["AREAS"])["NAME"]
    single = fit(**areas, VALUE_FIELDS=["SID74"], EFFORT_FIELDS=["BIR74"])
    links = columns_of(single["LINKS"])
    pairs = np.array([[names.index(name) for name in links[end]] for end in ("origin", "target")])
    x = np.array(
        [f.geometry().centroid().asPoint().x() for f in opened(areas["AREAS"]).getFeatures()]
    )
    return areas, names, pairs, np.not_equal(*(x[pairs] < -80))


@pytest.mark.slow
def test_north_carolinas_links(carolina, tmp_path):
    areas, _, pairs, _ = carolina
    report = tmp_path / "r.html"
    rook = fit(
        **areas, VALUE_FIELDS=["BIR74"], CONTIGUITY="rook", REPORT=str(report), MODELS=["car1"]
    )
    assert (pairs.shape[1], rook["LINKS"].featureCount()) == (245, 231)
    assert "few replicates, looking for barriers is not worth it" in report.read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("estimation", ["map", "mcmc"])
@pytest.mark.parametrize("truth", ["barrier", "car1"])
def test_a_planted_barrier_is_found_and_car1_data_is_not_overfitted(carolina, truth, estimation):
    areas, names, pairs, barrier = carolina
    weights = np.zeros((100, 100))
    weights[tuple(pairs)] = np.where(barrier, 0.05, 1) if truth == "barrier" else 1
    weights += weights.T
    if truth == "barrier":
        rows = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
        h = 5**0.5 * np.linalg.norm(rows[:, None] - rows, axis=2)
        covariance = (1 + h + h * h / 3) * np.exp(-h)
    else:
        covariance = np.linalg.inv(np.eye(100) - 0.95 * weights / np.linalg.eigvalsh(weights)[-1])
    random = np.random.default_rng(0)
    values = random.normal(size=(36, 100)) @ np.linalg.cholesky(covariance + 0.1 * np.eye(100)).T
    options = {"ESTIMATION": estimation, "COMPARISON": "memory:", "DRAWS": 600, "CHAINS": 2}
    if estimation == "mcmc":
        options["MODELS"] = ["naive", "car1"]
    result = fit(**areas, **long(names, values + random.normal(size=(36, 1))), **options)
    table, z = columns_of(result["COMPARISON"]), numbers(result["LINKS"], "z")
    assert table["waic"] == sorted(table["waic"])
    assert (table["model"][0] == "nsgc") == (truth == "barrier")
    if truth == "barrier":
        assert mannwhitneyu(z[~barrier], z[barrier])[0] / barrier.sum() / (~barrier).sum() >= 0.9
        assert result["SPATIAL_SHARE"] == pytest.approx(1 / 1.1, abs=0.05)


@pytest.mark.slow
def test_us_income_growth(tmp_path):
    inputs = {
        "AREAS": reference.path("areal/us_states.gpkg"),
        "ID_FIELD": "STATE_NAME",
        "TABLE": reference.path("areal/us_income_growth.csv"),
        "TABLE_ID_FIELD": "state",
        "REPLICATE_FIELD": "year",
        "FIELD": "growth",
        "ESTIMATION": "map",
        "REPORT": str(tmp_path / "r.html"),
    }
    sinks = dict.fromkeys(["OUTPUT", "LINKS", "COMPARISON"], "TEMPORARY_OUTPUT")
    result = run_and_load("netkrig:graphcovariancefit", inputs, sinks)
    assert result["LINKS"].renderer().classAttribute() == "z" and result["CONVERGED"]
    assert columns_of(result["OUTPUT"])["count"] == [80] * 48
    models = columns_of(result["COMPARISON"])["model"]
    assert len(models) == 6 and set(models[:2]) == {"nsgc", "carw"}, "as sampling finds"


@pytest.mark.slow
def test_wide_long_units_and_crs_agree(tmp_path):
    values = VALUES.copy()
    values[:, 5] = values[2, 3] = np.nan
    plain = fit(**wide(values), VALUES="memory:", MODEL=str(tmp_path / "m.json"))
    areas = reprojected(wide()["AREAS"], "EPSG:4326")
    other = fit(AREAS=areas, ID_FIELD="id", **long(NAMES, 1e6 * values + 5e8))
    assert numbers(other["LINKS"], "distance") == pytest.approx(
        numbers(plain["LINKS"], "distance"), rel=0.01
    )
    pred, se = numbers(plain["OUTPUT"], "pred"), numbers(plain["OUTPUT"], "se")
    assert (numbers(other["OUTPUT"], "pred") - 5e8) / 1e6 == pytest.approx(pred, abs=0.005)
    assert se.argmax() == 5 and columns_of(plain["OUTPUT"])["observed"][5] is None
    assert numbers(plain["VALUES"], "pred").reshape(8, 16).mean(axis=0) == pytest.approx(pred)
    links = columns_of(plain["LINKS"])
    assert (
        np.less(links["dist_lo"], links["distance"]).all()
        and np.less(links["weight"], links["weight_hi"]).all()
    )
    model = read_envelope(tmp_path / "m.json", "graph_covariance")
    assert model["weights"]["value"] == pytest.approx(links["weight"])


def test_counts_with_effort_and_covariates():
    random = np.random.default_rng(1)
    effort, x = random.uniform(50, 90, (8, 16)), random.normal(size=(8, 16))
    counts = random.poisson(effort * np.exp(0.2 * VALUES + 0.7 * x)).astype(float)
    effort[0, 0], x[1, 1] = 0, np.nan
    options = {"EFFORT_FIELD": "hours", "COVARIATES": ["x"], "VALUES": "memory:"}
    result = fit(**wide(), **long(NAMES, counts, hours=effort, x=x), **options)
    observed, pred = (
        numbers(result["VALUES"], name).reshape(8, 16) for name in ("observed", "pred")
    )
    assert observed[2] == pytest.approx(np.log((counts[2] + 0.5) / effort[2]))
    assert np.isnan([observed[0, 0], pred[1, 1]]).all() and np.isfinite(pred[0, 0])


def test_islands_slivers_and_invalid_rings_are_fitted_and_listed():
    shapes = list(SQUARES)
    shapes[0], shapes[15] = square(0, 0, 99.5), square(900, 900)
    shapes[3] = f"Polygon(({coordinates([(300, 0), (400, 100), (400, 0), (300, 100), (300, 0)])}))"
    shapes[12] = square(0, 297)
    result = fit(**wide(shapes=shapes), CONTIGUITY="rook", INTRINSIC_DISTANCES="memory:")
    log = result["log"].text
    assert "invalid polygons. Affected: a3" in log and "Affected: a15" in log
    assert (
        "sliver of gap. Affected: a0 - a1, a0 - a4" in log and "overlap. Affected: a8 - a12" in log
    )
    distances = numbers(result["INTRINSIC_DISTANCES"], "distance").reshape(16, 16)
    assert np.isnan(distances[15, :15]).all() and np.isfinite(distances[:15, :15]).all()
    assert np.isfinite(numbers(result["OUTPUT"], "se")).all()


@pytest.mark.slow
def test_points_with_their_own_links_from_an_untidy_file(tmp_path):
    rows = [f"a{n};A{n + 1}".lower() for n in range(15) if n != 7] + ["a1;a0", "a2;nowhere"]
    (tmp_path / "links.csv").write_bytes(
        "\n".join(["My links", "", "From;To", *rows]).encode("utf-16")
    )
    fields = {f"v{t}": row for t, row in enumerate(VALUES)}
    points = point_layer([(n * n, 0) for n in range(16)], id=NAMES, **fields)
    options = {
        "ESTIMATION": "mcmc",
        "DRAWS": 40,
        "REPORT": str(tmp_path / "r.html"),
        "MODELS": ["car1"],
    }
    result = fit(**{**wide(), "AREAS": points}, EDGES=str(tmp_path / "links.csv"), **options)
    assert result["LINKS"].featureCount() == 14 and not result["CONVERGED"]
    assert all(
        t in result["log"].warnings for t in ("nowhere", "2 disconnected groups", "not converged")
    )
    assert "has not converged" in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        (lambda: wide(id=["x", *NAMES[1:-1], "x"]), "repeats the ids 'x'"),
        (lambda: {**wide(), **long(["a0"] * 16, VALUES)}, "repeats 'a0' in replicate '0'"),
        (lambda: {**wide(), **long(list(range(16)), VALUES)}, "Choose id fields that match"),
        (lambda: {**wide(), "VALUE_FIELDS": None}, "value fields"),
        (lambda: {**wide(), "EFFORT_FIELDS": ["v0"]}, "below zero"),
        (lambda: wide(np.arange(8.0)[:, None] * np.ones(16)), "all areas have the same value"),
        (lambda: wide(shapes=[square(200 * n, 0) for n in range(16)]), "0 links"),
        (
            lambda: {"AREAS": point_layer(np.eye(301, 2)), "ESTIMATION": "mcmc"},
            "301 areas.*300.*'map'",
        ),
        (lambda: {"AREAS": point_layer(np.eye(5, 2))}, "table of links"),
    ],
)
def test_mistakes_are_explained(inputs, message):
    with pytest.raises(QgsProcessingException, match=message):
        fit(**inputs())


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson"])
def test_areas_from_files_with_a_table_as_a_spreadsheet_saves_it(tmp_path, suffix):
    names = ["=1+1", "<b>", "Zürich", *NAMES[3:]]
    rows = [f"{names[a]};{t};{str(v).replace('.', ',')}" for (t, a), v in np.ndenumerate(VALUES)]
    (tmp_path / "t.csv").write_bytes("\r\n".join(["Survey", "", "ID;T;V", *rows]).encode("cp1252"))
    areas = saved(wide(id=names)["AREAS"], tmp_path / f"areas{suffix}")
    table = {**long(names, VALUES), "TABLE": str(tmp_path / "t.csv")}
    found = fit(
        AREAS=areas, ID_FIELD="id", REPORT=str(tmp_path / "r.html"), MODELS=["car1"], **table
    )
    assert numbers(found["OUTPUT"], "pred") == pytest.approx(
        numbers(fit(**wide())["OUTPUT"], "pred")
    )
    assert "<b>" not in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.slow
def test_a_table_of_links_alone_will_do(tmp_path):
    pairs = [
        (n, n + step)
        for n in range(16)
        for step in (1, 4)
        if n + step < 16 and (n + 1) % 4 + step > 1
    ]
    edges = table_layer(**{end: np.array(NAMES)[list(own)] for end, own in zip("ab", zip(*pairs))})
    files = {"REPORT": str(tmp_path / "r.html"), "MODEL": str(tmp_path / "m.json")}
    found = fit(EDGES=edges, **long(NAMES, VALUES), MODELS=["naive"], **files)
    mapped = fit(**wide(), CONTIGUITY="rook")
    order = np.argsort([NAMES.index(name) for name in columns_of(found["OUTPUT"])["id"]])
    pred, se = (numbers(mapped["OUTPUT"], name) for name in ("pred", "se"))
    assert np.abs((numbers(found["OUTPUT"], "pred")[order] - pred) / se).max() < 0.3
    assert found["LINKS"].featureCount() == 24 and not found["LINKS"].isSpatial()
    assert "'naive' is left out" in found["log"].text
    assert numbers(run("simulate", MODEL=files["MODEL"])["OUTPUT"], "sim_10").std() > 0


@pytest.mark.slow
def test_borders_lie_between_their_areas_and_every_pair_has_an_interval():
    sinks = dict.fromkeys(["OUTPUT", "BORDERS", "INTRINSIC_DISTANCES"], "TEMPORARY_OUTPUT")
    result = run_and_load("netkrig:graphcovariancefit", {**wide(), "ESTIMATION": "map"}, sinks)
    areas = {area["id"]: area.geometry() for area in result["OUTPUT"].getFeatures()}
    for border in result["BORDERS"].getFeatures():
        shared = areas[border["origin"]].intersection(areas[border["target"]])
        assert border.geometry().distance(shared) < 0.01
        assert not shared.length() or border.geometry().hausdorffDistance(shared) < 1.5
    assert result["BORDERS"].renderer().classAttribute() == "stretch"
    low, middle, high = (
        numbers(result["INTRINSIC_DISTANCES"], f"scaled{end}") for end in ("_lo", "", "_hi")
    )
    assert ((low < middle) & (middle < high)).sum() == 16 * 15


@pytest.mark.slow
def test_a_code_for_no_data_is_named():
    values = VALUES.copy()
    values[2, 7] = -9999
    assert "a7 in v2" in fit(**wide(values))["log"].warnings


@pytest.mark.slow
@pytest.mark.parametrize("id_field", ["id", None])
def test_a_saved_model_fills_and_draws_a_new_replicate_of_areas_in_any_order(tmp_path, id_field):
    model, order = str(tmp_path / "m.json"), np.random.default_rng(0).permutation(16)
    fit(**{**wide(), "ID_FIELD": id_field}, MODEL=model)
    new = np.where(np.arange(16) % 3, VALUES[0] + 5, np.nan)
    cells = [None if np.isnan(value) else value for value in new[order].tolist()]
    areas = wkt_layer("Polygon", [SQUARES[n] for n in order], id=np.array(NAMES)[order], new=cells)
    inputs = {"MODEL": model, "AREAS": reprojected(areas, "EPSG:4326"), "FIELD": "new"}
    found, expected = run("predict", **inputs)["OUTPUT"], nk.load_model(model).predict(new)
    for name in ("pred", "se", "filled"):
        assert numbers(found, name) == pytest.approx(getattr(expected, name)[order])
    drawn = run("simulate", **inputs, DRAWS=300, THRESHOLD=5)["OUTPUT"]
    draws = np.array([numbers(drawn, f"sim_{n + 1}") for n in range(300)])
    assert (draws > 5).mean(axis=0) == pytest.approx(numbers(drawn, "p_exceed"), abs=0.1)


def test_a_model_with_no_ids_takes_all_rows_in_order_and_knows_its_effort(tmp_path):
    counts, model = np.round(20 * np.exp(VALUES / 3)), str(tmp_path / "m.json")
    options = {"effort": np.full(16, 10), "covariates": {"x": np.arange(16) % 3}}
    links = [(n, n + 1) for n in range(15)]
    nk.save_model(study := nk.fit_areas(counts, links=links, estimation="map", **options), model)
    table = {"n": counts[0], "hours": [10] * 16, "x": np.arange(16) % 3}
    inputs = {"MODEL": model, "FIELD": "n", "EFFORT_FIELD": "hours"}
    found = run("predict", AREAS=table_layer(**table), **inputs)
    expected = study.model.predict(np.log((counts[0] + 0.5) / 10), {"x": table["x"]}).pred
    assert numbers(found["OUTPUT"], "pred") == pytest.approx(expected, abs=1e-5)
    assert "order of the fit" in found["log"].warnings
    with pytest.raises(QgsProcessingException, match="needs all of its 16 areas"):
        run("predict", AREAS=table_layer(**{n: c[3:] for n, c in table.items()}), **inputs)
    far = run("predict", AREAS=table_layer(**{**table, "x": 1000 * table["x"]}), **inputs)
    assert "'x'" in far["log"].warnings
