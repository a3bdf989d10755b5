"""The tour's part on trips, a source, a user's matrix, and a saved model of areas."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsField, QgsVectorLayer
from qgis.PyQt.QtCore import QVariant

import steps
from steps import FOLDER, PROJECT, fill_in, open_tool, run

_MEASURED = {"FIELD": "activity"}
_FURTHER: dict[str, dict[str, Any]] = {
    "reducedrankkriging": {
        **_MEASURED,
        "KNOT_KERNEL": "None: the knots",
        "KNOT_LAYER": "Example points",
        "KNOT_ID_FIELD": "site",
        "TABLE_RULE": "The shorter way",
    },
    "interpolate": {**_MEASURED, "ELLIPSE_RATIO": "0.5", "ELLIPSE_ANGLE": "30"},
    "trendsurface again": {**_MEASURED, "AUTOCORRELATED": True},
    "pdcheck again": {"METRIC": "Straight line", "HEIGHT_FIELD": "activity"},
}


async def founding_tools() -> dict[str, Any]:
    await steps.new_project()
    await run(await open_tool("exampledata"), "exampledata")
    lines, areas = (PROJECT.mapLayersByName(f"Example {kind}")[0] for kind in ("lines", "areas"))
    lines.addExpressionField("if($id % 9, 'no', 'yes')", QgsField("oneway", QVariant.String))
    areas.addExpressionField("if($id % 3, month_36, NULL)", QgsField("new", QVariant.Double))
    (FOLDER / "matrix.csv").write_text("id,a,b\na,1,2\nb,2,1\n")
    PROJECT.addMapLayer(QgsVectorLayer(str(FOLDER / "matrix.csv"), "matrix"))
    stops: dict[str, dict[str, Any]] = {
        "distancematrix": {
            "NEIGHBOURS": "2",
            "DIRECTION_FIELD": "oneway",
            "RADIUS": "30",
            "VALUE_FORWARD": "yes",
            "VALUE_BACKWARD": "-1",
            "VALUE_BOTH": "no",
            "DEFAULT_DIRECTION": "Forward",
            "SPEED_FIELD": "minutes",
            "DEFAULT_SPEED": "20",
            "PATHS": str(FOLDER / "paths.gpkg"),
        },
        "pdcheck": {"MATRIX": "matrix"},
        "trendsurface": {"FIELD": "activity", "SURFACE": "Fading", "SOURCE": "497000,5196000"},
        "graphcovariancefit": {
            "VALUE_FIELDS": [f"month_0{number}" for number in range(1, 10)],
            "MODELS": ["(naive)", "(car1)", "(sar1)", "(car4dr)", "(carw)"],
            "ESTIMATION": "Approximate",
            "AREA_LEVELS": True,
        },
        "predict": {"AREAS": "Example areas", "FIELD": "new"},
    }
    visits = {}
    for name, values in {**stops, **_FURTHER}.items():
        await fill_in(dialog := await open_tool(name.split()[0]), **values)
        visits[name] = await run(dialog, f"founding-{name}")
    return visits
