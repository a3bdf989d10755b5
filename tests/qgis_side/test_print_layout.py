"""The map's doubt, on screen and on paper."""

import numpy as np
import pytest
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsExpressionContext,
    QgsLayoutExporter,
    QgsLayoutItemLabel,
    QgsLayoutItemScaleBar,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProcessingException,
    QgsProject,
    QgsRectangle,
)
from qgis.PyQt.QtCore import QRectF, QSize
from qgis.PyQt.QtGui import QColor, QImage

from headless import run_and_load
from netkrig_core.support.palette import ERRORS, VALUES
from support.layers import ORIGIN, line_layer, point_layer, reprojected, run

STRAY = [(4000, 0), (4000, 1000)]


@pytest.fixture
def result(town):
    inputs = town.inputs(NETWORK=line_layer([*town.lines, STRAY]), COVARIANCE=["whittle_matern_1"])
    yield run_and_load("netkrig:networkkriging", inputs, {"OUTPUT": "TEMPORARY_OUTPUT"})["OUTPUT"]
    QgsProject.instance().clear()


def pixels(image):
    image = image.convertToFormat(QImage.Format.Format_RGBA8888)
    cells = np.frombuffer(image.constBits().asstring(4 * image.width() * image.height()), np.uint8)
    return cells.reshape(-1, 4)[:, :3].astype(int)


def has_colour(image, colour):
    return (abs(pixels(image) - QColor(colour).getRgb()[:3]).max(axis=1) < 6).any()


def shade(layer, x):
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setOutputSize(QSize(100, 100))
    settings.setExpressionContext(QgsExpressionContext())
    left, bottom = np.add(ORIGIN, (x - 40, 460))
    settings.setExtent(QgsRectangle(left, bottom, left + 80, bottom + 80))
    drawing = QgsMapRendererSequentialJob(settings)
    drawing.start()
    drawing.waitForFinished()
    found = pixels(drawing.renderedImage()).min(axis=1)
    return np.median(found[found < 250])


def test_unsupported_pieces_are_drawn_faint(result):
    assert shade(result, 400) < 140 < 185 < shade(result, 4000) < 250


def test_the_layout_has_its_parts_and_the_inset_and_its_legend_show_the_errors(result, tmp_path):
    before = result.renderer().dump()
    made = run("printlayout", RESULT=result, TITLE="[% 1 + 1 %]", PAGE=str(tmp_path / "a.pdf"))
    assert (tmp_path / "a.pdf").read_bytes().startswith(
        b"%PDF"
    ) and result.renderer().dump() == before
    layout = QgsProject.instance().layoutManager().layoutByName(made["LAYOUT"])
    labels = [item.currentText() for item in layout.items() if isinstance(item, QgsLayoutItemLabel)]
    assert any("1 + 1" in text for text in labels) and any("Faint" in text for text in labels)
    for box, own, other in (
        ((10, 19, 200, 168), VALUES, ERRORS),
        ((215, 19, 72, 70), VALUES, ERRORS),
        ((215, 104, 72, 52), ERRORS, VALUES),
        ((215, 157, 72, 45), ERRORS, VALUES),
    ):
        image = QgsLayoutExporter(layout).renderRegionToImage(QRectF(*box), QSize(), 200)
        assert has_colour(image, own[0]) and not has_colour(image, other[0]), box


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857"])
def test_the_scale_bar_is_true_in_any_crs(result, crs):
    layer = QgsProject.instance().addMapLayer(reprojected(result, crs))
    name = run("printlayout", RESULT=layer)["LAYOUT"]
    layout = QgsProject.instance().layoutManager().layoutByName(name)
    (bar,) = (item for item in layout.items() if isinstance(item, QgsLayoutItemScaleBar))
    assert layout.itemById("map").extent().width() == pytest.approx(4000 * 1.06, rel=0.02)
    assert (bar.unitsPerSegment(), bar.unitLabel()) == (500, "m")


def test_a_layer_with_no_errors_is_refused(town):
    with pytest.raises(QgsProcessingException, match="lacks the fields pred and se"):
        run("printlayout", RESULT=town.points())


def greenness(found):
    return np.median(found[found.min(axis=1) < 200, 1])


def in_three_years(town, output):
    """The values rise to the east in the first year, and to the west in the others."""
    dates, xy = ["2019-03-01", "2020-05-01", "2021-07-01"] * 20, town.xy[:20].repeat(3, axis=0)
    values = town.values + xy[:, 0] / 20 * np.array([1, -1, -1] * 20)
    inputs = town.inputs(POINTS=point_layer(xy, value=values, date=dates), TIME_FIELD="date")
    return run("networkkriging", **inputs, COVARIANCE=["euclidean"], SPACING=200, OUTPUT=output)


@pytest.mark.slow
@pytest.mark.parametrize("output", ["memory:", "a.gpkg"])
def test_a_result_with_times_is_printed_at_the_first_or_at_the_one_asked(
    town, tmp_path, monkeypatch, output
):
    monkeypatch.chdir(tmp_path)
    made = in_three_years(town, output)["OUTPUT"]
    for wanted, (low, high) in (("", (300, 1500)), ("2020-05", (1500, 300))):
        run("printlayout", RESULT=made, PAGE="a.png", OCCASION=wanted)
        lower, higher = (pixels(QImage("a.png").copy(left, 300, 700, 1700)) for left in (low, high))
        assert greenness(lower) < greenness(higher)
    with pytest.raises(QgsProcessingException, match="no time '2030': it has 2019-03-01"):
        run("printlayout", RESULT=made, OCCASION="2030")


@pytest.mark.parametrize(
    "crs", ["EPSG:32633", "PROJ:+proj=utm +zone=33 +ellps=GRS80 +units=ft", ""]
)
def test_the_scale_bar_is_drawn_at_its_length(result, crs):
    layer = reprojected(result, crs or "EPSG:32633")
    layer.setCrs(QgsCoordinateReferenceSystem(crs))
    QgsProject.instance().addMapLayer(layer)
    QgsProject.instance().setEllipsoid("EPSG:7030")
    name = run("printlayout", RESULT=layer)["LAYOUT"]
    layout = QgsProject.instance().layoutManager().layoutByName(name)
    image = QgsLayoutExporter(layout).renderRegionToImage(QRectF(5, 189, 62, 14), QSize(), 254)
    is_ink = (pixels(image).max(axis=1) < 100).reshape(image.height(), image.width())
    assert is_ink.sum(axis=1).max() / 10 == pytest.approx(200 * 1000 / (4000 * 1.06), abs=1)
