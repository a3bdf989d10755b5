"""Each kind of real input, on every algorithm that it concerns."""

from pathlib import Path

import numpy as np
import pytest
from qgis.core import (
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsVectorLayer,
)

from support.jobs import (
    FROM_A_MODEL,
    KRIGING,
    MEASURING,
    WITH_LINES,
    WITH_POINTS,
    WITH_TARGETS,
    essence,
    job,
)
from support.layers import (
    Log,
    columns_of,
    coordinates,
    line_layer,
    opened,
    point_layer,
    reprojected,
    saved,
    table_layer,
    wkt_layer,
)
from support.networks import RING

FORMATS = [".gpkg", ".shp", ".geojson", ".csv"]


def stored(layer, path):
    """A CSV is added as delimited text, which is how it gets a CRS."""
    saved(layer, path)
    if path.suffix != ".csv":
        return str(path)
    return QgsVectorLayer(
        f"{path.as_uri()}?wktField=WKT&crs={layer.crs().authid()}", "csv", "delimitedtext"
    )


@pytest.fixture(scope="module")
def inputs(town, tmp_path_factory):
    """For an algorithm, its clean inputs with some changed."""
    model = str(tmp_path_factory.mktemp("model") / "model.json")
    job("networkkriging", **town.inputs(MODEL=model))

    def of(algorithm, **changes):
        extra = {"MODEL": model} if algorithm in FROM_A_MODEL else {}
        if algorithm in WITH_TARGETS:
            extra["TARGETS"] = point_layer(town.xy[:7] + 1)
        return town.inputs(**{**extra, **changes})

    return of


def untidy_lines(lines):
    """Multipart with heights and repeated vertices; a reversed copy; nothing; and no length."""

    def part(xy):
        return "(" + coordinates(xy).replace(",", " 7,") + " 90)"

    shapes = [
        f"MultiLineStringZ({part([a, a, b, c])}, {part([c, *rest])})" for a, b, c, *rest in lines
    ]
    return wkt_layer(
        "MultiLineStringZ",
        [
            *shapes,
            f"MultiLineStringZ({part(lines[3][::-1])})",
            None,
            f"MultiLineStringZ({part([(5, 5)] * 2)})",
        ],
        n=list(range(15)),
    )


@pytest.mark.slow
@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("algorithm", WITH_LINES)
def test_untidy_files_give_the_clean_result(town, inputs, tmp_path, algorithm, suffix):
    texts, xy = [f" {value}".replace(".", ",") for value in town.values], [*town.xy, None]
    lacking = ["NA", "n/a", "", None, "inf"] * (algorithm in MEASURING)
    points = point_layer(
        [*xy, *town.xy[: len(lacking)]],
        value=[*texts, "1", *lacking],
        id=["=1+1", "<b>", "Zürich 東", *town.ids[3:], "x", *"abcde"[: len(lacking)]],
    )
    files = {
        "NETWORK": stored(untidy_lines(town.lines), tmp_path / f"lines{suffix}"),
        "POINTS": stored(points, tmp_path / f"points{suffix}"),
    }
    found = job(algorithm, **inputs(algorithm, ID_FIELD="id", **files))
    expected = essence(algorithm, job(algorithm, **inputs(algorithm)))
    assert essence(algorithm, found) == pytest.approx(expected, rel=1e-4, abs=1e-6)
    assert "drawn twice at 2 places" in found["log"].text and "Skipped" in found["log"].warnings
    assert ("Left out 5 points with no value" in found["log"].warnings) == bool(lacking)


@pytest.mark.slow
@pytest.mark.parametrize(
    "crs", ["EPSG:4326", "EPSG:3857", "+proj=utm +zone=33 +datum=WGS84 +units=us-ft"]
)
@pytest.mark.parametrize("algorithm", WITH_LINES)
def test_every_crs_gives_the_same_result(inputs, algorithm, crs):
    clean = inputs(algorithm)
    moved = {"NETWORK": reprojected(clean["NETWORK"], f"PROJ:{crs}" if "+" in crs else crs)}
    moved["POINTS"] = reprojected(clean["POINTS"], "EPSG:4326")
    expected = essence(algorithm, job(algorithm, **clean))
    slack = 0.02 if algorithm == "eventrate" else 0.005  # a block of 200.08 m has one more cell
    assert essence(algorithm, job(algorithm, **{**clean, **moved})) == pytest.approx(
        expected, rel=slack, abs=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [*WITH_POINTS, "buildnetwork"])
def test_rings_gaps_bridges_islands_and_piled_points(town, algorithm):
    extras = [
        np.add(RING, 1000),
        [(0, 0), (-80, 100), (0, 200)],
        [(100, -90), (100, -0.5)],
        [(300, -90), (300, 0.5)],
        [(500, -50), (500, 50)],
        [(0, 1200), (400, 1200)],
    ]
    xy = [
        *town.xy,
        *town.xy[:3],
        town.xy[0] + 0.001,
        (200, 200),
        (100, -80),
        (1010, 1000),
        (50, 1200),
        (900, 1500),
    ]
    points = point_layer(xy, value=np.append(town.values, town.values[-9:]))
    found = job(algorithm, NETWORK=line_layer([*town.lines, *extras]), POINTS=points, FIELD="value")
    log, numbers = found["log"].text, essence(algorithm, found)
    assert all(
        text in log
        for text in (
            "were closed at 2 places",
            "as at a bridge, at 1 place",
            "3 disconnected pieces",
        )
    )
    assert algorithm == "buildnetwork" or "69 (" in found["log"].warnings
    assert np.isfinite(numbers).all() == (algorithm not in ("distancematrix", "interpolate"))


def mistakes():
    for algorithm in WITH_POINTS:
        yield (
            algorithm,
            lambda t: {"POINTS": point_layer(t.xy + 9e4, value=t.values)},
            "do not overlap",
        )
        yield algorithm, lambda t: {"POINTS": table_layer(value=t.values)}, "table with no geometry"
    for algorithm in MEASURING:
        yield (
            algorithm,
            lambda t: {"POINTS": t.points(value=["1,234"] * 60)},
            "'1,234' is ambiguous",
        )
        yield (
            algorithm,
            lambda t: {"POINTS": t.points(value=["<0.05"] * 60)},
            "only a limit" if algorithm in KRIGING else "'<0.05' is not a number. A limit can be",
        )
        yield algorithm, lambda t: {"POINTS": t.points(value=[2.0] * 60)}, "same value"
        yield algorithm, lambda t: {"POINTS": point_layer(t.xy[:1], value=[1.0])}, "Too few points"
    for algorithm in [*KRIGING, "variogram"]:
        yield (
            algorithm,
            lambda t: {
                "POINTS": t.points(a=t.xy[:, 0], b=2 * t.xy[:, 0]),
                "COVARIATES": ["a", "b"],
            },
            "collinear",
        )
    for algorithm in [*KRIGING, "variogram", "pdcheck", "interpolate"]:
        table = {"origin": ["p0", "p1"], "target": ["p1", "p0"], "distance": [1, 2]}
        yield algorithm, lambda t, table=table: {"DISTANCES": table_layer(**table)}, "asymmetric"
    for algorithm in WITH_TARGETS:
        yield algorithm, lambda t: {"TARGETS": None, "SPACING": 1e-6}, "limit is 5,000,000"
    for algorithm in FROM_A_MODEL:
        yield algorithm, lambda t: {"NETWORK": line_layer(t.lines[1:])}, "another network"
        yield algorithm, lambda t: {"NETWORK": None}, "Give the same lines"
        yield (
            algorithm,
            lambda t: {"MODEL": str(Path(__file__).parents[1] / "stored/interface.json")},
            "not a NetKrig model",
        )
    for algorithm in WITH_LINES:
        yield (
            algorithm,
            lambda t: {"OUTPUT": "/no/such/folder/out.gpkg"},
            "Could not write .*OUTPUT",
        )


@pytest.mark.parametrize(("algorithm", "change", "message"), list(mistakes()))
def test_mistakes_get_their_message(town, inputs, algorithm, change, message):
    with pytest.raises(QgsProcessingException, match=message) as caught:
        job(algorithm, **inputs(algorithm, **change(town)))
    assert "Traceback" not in str(caught.value)


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1, 1e9)])
@pytest.mark.parametrize("algorithm", MEASURING)
def test_extreme_values_give_the_same_result_rescaled(
    town, inputs, tmp_path, algorithm, scale, shift
):
    changes = {
        "POINTS": town.points(value=town.values * scale + shift),
        "REPORT": str(tmp_path / "r.html"),
    }
    found = essence(algorithm, job(algorithm, **inputs(algorithm, **changes)))
    found = found / scale**2 if algorithm == "variogram" else (found - shift) / scale
    assert found == pytest.approx(essence(algorithm, job(algorithm, **inputs(algorithm))), abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("algorithm", WITH_TARGETS)
def test_selected_targets_with_clashing_fields_lose_nothing(
    town, inputs, tmp_path, algorithm, suffix
):
    targets = point_layer(town.xy[:3], fid=[4, 4, 4], pred=["a", "Zürich 東", "c"])
    QgsProject.instance().addMapLayer(targets)
    targets.selectByIds([1, 2])
    chosen = QgsProcessingFeatureSourceDefinition(targets.id(), True)
    output = job(
        algorithm, **inputs(algorithm, TARGETS=chosen, OUTPUT=str(tmp_path / f"out{suffix}"))
    )["OUTPUT"]
    found = columns_of(opened(output))
    assert (list(map(int, found["source_fid"])), found["pred"]) == ([4, 4], ["a", "Zürich 東"])
    assert np.array(found["pred_2"], float) == pytest.approx(10, abs=3)


@pytest.mark.parametrize("algorithm", KRIGING)
def test_a_category_seen_only_at_targets_gets_null(town, inputs, algorithm):
    layers = {
        "POINTS": town.points(c=["a", "b"] * 30),
        "TARGETS": point_layer(town.xy[:2], c=["b", "new"]),
    }
    found = job(algorithm, **inputs(algorithm, COVARIATES=["c"], **layers))
    assert np.isnan(essence(algorithm, found)).tolist() == [False, True]


@pytest.mark.parametrize("algorithm", [*KRIGING, "variogram", "trendsurface"])
def test_markup_stays_text_in_reports(town, inputs, tmp_path, algorithm):
    name = "<b>=1+1 $x^{$ 東"
    job(
        algorithm,
        **inputs(
            algorithm,
            POINTS=town.points(**{name: town.values}),
            FIELD=name,
            REPORT=str(tmp_path / "r.html"),
        ),
    )
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "&lt;b&gt;=1+1 $x^{$ 東" in page and "<b>" not in page


@pytest.mark.parametrize("algorithm", WITH_LINES)
def test_cancel_stops_the_run_and_leaves_no_report(inputs, tmp_path, algorithm):
    log = Log()
    log.progressChanged.connect(lambda done: done > 15 and log.cancel())
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        job(algorithm, log=log, **inputs(algorithm, REPORT=str(tmp_path / "r.html")))
    assert not list(tmp_path.iterdir())
