import json

import numpy as np
import pytest
from qgis.core import (
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsRenderContext,
)

from headless import run_and_load
from support import reference
from support.layers import (
    Log,
    columns_of,
    line_layer,
    numbers,
    opened,
    point_layer,
    reprojected,
    run,
    saved,
)


def krige(**parameters):
    return run("reducedrankkriging", **parameters)


@pytest.fixture(scope="module")
def clean(town):
    return krige(**town.inputs())


@pytest.mark.parametrize(
    ("kernel", "euclidean", "aic", "rmspe"),
    [
        ("exponential", False, 901.608, 1.4754),
        ("spherical", False, 902.212, 1.4683),
        ("gaussian", False, 905.760, 1.4810),
        ("cauchy", False, 901.582, 1.4759),
        ("spherical", True, 903.35, 1.4530),
    ],
)
def test_ver_hoefs_table(kernel, euclidean, aic, rmspe):
    result = krige(
        POINTS=reference.path("alberta/sites.gpkg"),
        FIELD="non_motorised",
        DISTANCES=reference.path("alberta/published_distances.csv"),
        ID_FIELD="id",
        KNOT_FIELD="knot",
        KERNEL=kernel,
        EUCLIDEAN=euclidean,
    )
    assert aic - 1 < result["AIC"] <= aic + 0.02
    assert result["CV_RMSPE"] == pytest.approx(rmspe, abs=0.002)


def test_every_output(town, tmp_path):
    field = "<b>Zürich 東 $x^{$"
    points = town.points(**{field: town.values, "group": ["<script>", "=1+1"] * 30})
    result = krige(
        **town.inputs(POINTS=points, FIELD=field, TARGETS=points, COVARIATES=["group"]),
        KNOTS=20,
        LEVEL=0.8,
        KNOT_POINTS="memory:",
        CROSS_VALIDATION="memory:",
        REPORT=str(tmp_path / "report.html"),
        MODEL=str(tmp_path / "model.json"),
    )
    check = {name: numbers(result["CROSS_VALIDATION"], name) for name in ("observed", "pred", "se")}
    residual = numbers(result["CROSS_VALIDATION"], "residual")
    assert residual == pytest.approx(town.values - check["pred"])
    assert result["CV_RMSPE"] == pytest.approx(np.sqrt(np.mean(residual**2)))
    assert result["CV_COVERAGE"] == np.mean(np.abs(residual) < 1.28155 * check["se"])
    assert result["AIC"] == pytest.approx(result["NEG2LOGLIK"] + 2 * 6)
    width = numbers(result["OUTPUT"], "upper") - numbers(result["OUTPUT"], "lower")
    assert width == pytest.approx(2 * 1.2815516 * numbers(result["OUTPUT"], "se"))
    assert len(set(columns_of(result["KNOT_POINTS"])["id"])) == 20
    assert json.loads((tmp_path / "model.json").read_bytes())["model"]["about"]["field"] == field
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "&lt;b&gt;Zürich 東" in page and "<b>" not in page and "<script>" not in page
    assert "Straight-line kriging" in page and page.count("data:image/png") == 5


def test_pieces_carry_their_lines_attributes_and_covariates(town):
    result = krige(**town.inputs(COVARIATES=["kind"], SPACING=50))
    lengths = [feature.geometry().length() for feature in result["OUTPUT"].getFeatures()]
    assert lengths == pytest.approx([50] * 240)
    assert columns_of(result["OUTPUT"])["kind"] == np.repeat(town.kinds, 20).tolist()
    assert (numbers(result["OUTPUT"], "se") > 0).all()
    same = krige(**town.inputs(LINE_COVARIATES=["kind"], SPACING=50))
    assert columns_of(same["OUTPUT"]) == columns_of(result["OUTPUT"])


def test_numbers_as_text_and_missing_values(town, clean):
    texts = [f" {value}".replace(".", ",") for value in town.values]
    lacking = ["NA", "n/a", "", None, "inf", "NaN"]
    points = point_layer([*town.xy, *town.xy[:6] + 9], value=texts + lacking)
    result = krige(**town.inputs(POINTS=points))
    assert result["AIC"] == pytest.approx(clean["AIC"])
    assert "Left out 6 points with no value." in result["log"].warnings
    assert "Affected: 61, 62" in result["log"].grey


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857"])
def test_another_crs_gives_the_same_fit_and_keeps_its_geometry(town, clean, crs):
    network = reprojected(line_layer(town.lines), crs)
    result = krige(**town.inputs(NETWORK=network))
    assert result["CV_RMSPE"] == pytest.approx(clean["CV_RMSPE"], rel=0.005)
    assert result["OUTPUT"].crs() == network.crs()
    assert result["OUTPUT"].extent().toString(7) == network.extent().toString(7)


@pytest.mark.parametrize("layout", ["long", "square"])
@pytest.mark.parametrize("suffix", [".csv", ".gpkg", ".xlsx"])
def test_a_distance_table_stands_in_for_the_lines(town, clean, tmp_path, layout, suffix):
    inputs = town.inputs(ID_FIELD="id")
    table = run("distancematrix", FORMAT=layout, OUTPUT=str(tmp_path / f"d{suffix}"), **inputs)
    result = krige(**{**inputs, "NETWORK": None, "DISTANCES": table["OUTPUT"]})
    assert result["AIC"] == pytest.approx(clean["AIC"], abs=1e-4)
    assert columns_of(result["OUTPUT"])["id"] == town.ids


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252", "utf-8-sig"])
def test_a_table_as_a_spreadsheet_saves_it(town, clean, tmp_path, encoding):
    inputs = town.inputs(ID_FIELD="id", POINTS=town.points(id=[f"é{i}" for i in range(60)]))
    rows = zip(*columns_of(run("distancematrix", **inputs)["OUTPUT"]).values())
    lines = [f"{a};{b};{distance:.7f}".replace(".", ",") for a, b, distance in rows]
    (tmp_path / "d.csv").write_bytes(
        "\r\n".join(["Wege", "", "von;nach;m", *lines]).encode(encoding)
    )
    result = krige(**{**inputs, "NETWORK": None, "DISTANCES": str(tmp_path / "d.csv")})
    assert result["AIC"] == pytest.approx(clean["AIC"], abs=1e-4)


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson"])
def test_targets_lose_nothing(town, tmp_path, suffix):
    own = {"fid": [5, 5, 6], "PRED": ["mine", "too", "東"]}
    targets = point_layer([(10, 0), None, (100, 100)], **own)
    output = str(tmp_path / f"out{suffix}")
    found = columns_of(krige(**town.inputs(TARGETS=targets, MAX_SNAP=20, OUTPUT=output))["OUTPUT"])
    assert (found["source_fid"], found["PRED"]) == (own["fid"], own["PRED"])
    assert [value is None for value in found["pred_2"]] == [False, True, True]


def test_selection_and_filter_are_honoured(town, tmp_path):
    expected = krige(**town.inputs(POINTS=point_layer(town.xy[:40], value=town.values[:40])))["AIC"]
    layer = opened(saved(town.points(), tmp_path / "points.gpkg"))
    QgsProject.instance().addMapLayer(layer)
    layer.selectByIds(list(range(1, 41)))
    selected = QgsProcessingFeatureSourceDefinition(layer.id(), True)
    assert krige(**town.inputs(POINTS=selected))["AIC"] == pytest.approx(expected)
    layer.setSubsetString("fid <= 40")
    assert krige(**town.inputs(POINTS=layer))["AIC"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda town: {"POINTS": town.points(value=["<LOD"] * 60)}, "'value', feature 1: '<LOD'"),
        (lambda town: {"POINTS": town.points(value=[2.0] * 60)}, "field 'value'.*same value"),
        (lambda town: {"FIELD": "nope"}, "no field 'nope'. Its fields are: id, value"),
        (lambda town: {"NETWORK": None}, "choose a line layer"),
        (lambda town: {"KNOT_FIELD": "value"}, "marks 0 knots"),
        (lambda town: {"COVARIATES": ["nope"]}, "no field 'nope'"),
        (lambda town: {"TERMS": "log(value)"}, "names the measured value itself"),
        (lambda town: {"TERMS": "x^"}, "cannot be read from .x"),
        (lambda town: {"REPORT": "/no/such/folder/report.html"}, "Could not write .*REPORT"),
    ],
)
def test_mistakes_are_explained_without_a_traceback(town, change, message):
    with pytest.raises(QgsProcessingException, match=message) as caught:
        krige(**town.inputs(**change(town)))
    assert "Traceback" not in str(caught.value)


def test_an_input_file_is_never_overwritten(town, tmp_path):
    path = saved(town.points(), tmp_path / "points.gpkg")
    with pytest.raises(QgsProcessingException, match="would overwrite.*POINTS"):
        krige(**town.inputs(POINTS=path, OUTPUT=path))
    assert columns_of(path)["id"] == town.ids


@pytest.mark.parametrize("percent", [10, 40, 86])
def test_cancel_leaves_no_report_or_model(town, tmp_path, percent):
    log = Log()
    log.progressChanged.connect(lambda done: done > percent and log.cancel())
    files = {"REPORT": str(tmp_path / "r.html"), "MODEL": str(tmp_path / "m.json")}
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        krige(log=log, **town.inputs(**files))
    assert not list(tmp_path.iterdir())


def test_layers_load_named_and_styled(town):
    sinks = dict.fromkeys(["OUTPUT", "CROSS_VALIDATION", "KNOT_POINTS"], "TEMPORARY_OUTPUT")
    result = run_and_load("netkrig:reducedrankkriging", town.inputs(), sinks)
    layer = result["OUTPUT"]
    assert layer.name() == "value: reduced-rank kriging"
    assert result["CROSS_VALIDATION"].renderer().classAttribute() == "residual"
    assert layer.styleManager().styles() == ["Prediction", "Standard error"]
    for style, field in (("Standard error", "se"), ("Prediction", "pred")):
        layer.styleManager().setCurrentStyle(style)
        renderer, context = layer.renderer(), QgsRenderContext()
        assert renderer.classAttribute() == field and len(renderer.ranges()) >= 5
        renderer.startRender(context, layer.fields())
        assert all(renderer.willRenderFeature(f, context) for f in layer.getFeatures())
        renderer.stopRender(context)


@pytest.mark.parametrize("among", ["independent", "cauchy"])
def test_knots_from_a_layer_in_another_crs_stay_with_the_saved_model(town, clean, tmp_path, among):
    junctions = [(x, y + 3) for x in range(0, 1001, 200) for y in range(0, 1001, 200)]
    knots, model = reprojected(point_layer(junctions), "EPSG:4326"), str(tmp_path / "m.json")
    options = {"KNOT_LAYER": knots, "KNOT_KERNEL": among, "KNOT_POINTS": "memory:", "MODEL": model}
    result = krige(**town.inputs(), **options, CV_BLOCKS=3)
    assert result["KNOT_POINTS"].featureCount() == 36
    assert result["CV_RMSPE"] == pytest.approx(clean["CV_RMSPE"], rel=0.1)
    assert ("knot_range" in result["log"].text) == (among == "cauchy")
    again = run("predict", MODEL=model, NETWORK=line_layer(town.lines))
    assert numbers(again["OUTPUT"], "se") == pytest.approx(numbers(result["OUTPUT"], "se"))
    with pytest.raises(QgsProcessingException, match="leave their number"):
        krige(**town.inputs(), **options, KNOTS=10)


def test_knots_from_a_layer_are_found_in_a_table_by_their_ids(town):
    inputs = town.inputs(ID_FIELD="id", POINTS=town.points(mark=[1] * 30 + [0] * 30))
    inputs.update(NETWORK=None, DISTANCES=run("distancematrix", **inputs)["OUTPUT"])
    knots = point_layer(town.xy[:30], name=town.ids[:30], other=town.ids[30:])
    found = krige(**inputs, KNOT_LAYER=knots, KNOT_ID_FIELD="name")
    assert found["AIC"] == pytest.approx(krige(**inputs, KNOT_FIELD="mark")["AIC"])
    with pytest.raises(QgsProcessingException, match="both a knot and an observation"):
        krige(**inputs, KNOT_LAYER=knots, KNOT_ID_FIELD="other")
