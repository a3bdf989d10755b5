"""Results in time, as they are drawn and played."""

import pytest
from qgis.core import (
    QgsDateTimeRange,
    QgsExpressionContext,
    QgsExpressionContextUtils,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QDateTime, QSize, Qt

from headless import run_and_load
from support.monthly import MONTH, inputs, points


def drawn(layer, span=None):
    """The picture, and the labels on it."""
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setDestinationCrs(layer.crs())
    settings.setOutputSize(QSize(400, 400))
    settings.setExtent(layer.extent().buffered(150))
    if span:
        settings.setIsTemporal(True)
        ends = (QDateTime.fromString(f"{end}T00:00:00Z", Qt.DateFormat.ISODate) for end in span)
        settings.setTemporalRange(QgsDateTimeRange(*ends, True, False))
    context = QgsExpressionContext()
    context.appendScope(QgsExpressionContextUtils.mapSettingsScope(settings))
    settings.setExpressionContext(context)
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    results = job.takeLabelingResults()
    labels = [label.labelText for label in results.labelsWithinRect(settings.visibleExtent())]
    return job.renderedImage().pixelColor(200, 67).name(), labels


KINDS = {
    "dates": ({}, "2012-01-01", ("2012-04-01", "2012-07-01"), "2012-04-01"),
    "years": (
        {"POINTS": lambda: points((1990 + MONTH).tolist())},
        "1990",
        ("1993-01-01", "1994-01-01"),
        "1993",
    ),
    "numbers": (
        {"POINTS": lambda: points((5 * MONTH).tolist())},
        "0",
        ("2000-01-04", "2000-01-05"),
        "15",
    ),
    "hours": (
        {"POINTS": lambda: points([f"2012-01-{1 + n // 3:02} {8 * (n % 3):02}:00" for n in MONTH])},
        "2012-01-01 00:00",
        ("2012-01-02", "2012-01-03"),
        "2012-01-02 00:00",
    ),
    "replicates": (
        {
            "TIME_FIELD": None,
            "REPLICATE_FIELD": "when",
            "POINTS": lambda: points([f"it's {n:02}" for n in MONTH]),
        },
        "it's 00",
        ("2000-01-04", "2000-01-05"),
        "it's 03",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "suffix"), [*((kind, "gpkg") for kind in KINDS), ("dates", "shp"), ("hours", "shp")]
)
def test_the_layer_opens_on_one_labelled_time_and_plays(kind, suffix, tmp_path):
    changes, first, span, later = KINDS[kind]
    given = inputs(
        **{name: value() if callable(value) else value for name, value in changes.items()}
    )
    path = str(tmp_path / f"out.{suffix}")
    loaded = run_and_load("netkrig:networkkriging", given, {"OUTPUT": path})["OUTPUT"]
    reopened = QgsVectorLayer(path)
    reopened.loadDefaultStyle()  # as the desktop does
    for layer in (loaded, reopened):
        assert layer.temporalProperties().isActive() and layer.renderer().classAttribute() == "pred"
        (still, labels), (playing, others) = drawn(layer), drawn(layer, span)
        assert (labels, others) == ([first], [later])
        assert len({still, playing, "#ffffff"}) == 3
    QgsProject.instance().clear()
