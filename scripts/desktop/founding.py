"""The tour's part on trips, a source, a user's matrix, and a saved model of areas."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsField, QgsVectorLayer
from qgis.PyQt.QtCore import QVariant

import steps
from steps import FOLDER, PROJECT, fill_in, open_tool, run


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
            "PATHS": str(FOLDER / "paths.gpkg"),
        },
        "pdcheck": {"MATRIX": "matrix"},
        "trendsurface": {"FIELD": "activity", "SURFACE": "Fading", "SOURCE": "497000,5196000"},
        "graphcovariancefit": {
            "VALUE_FIELDS": [f"month_0{number}" for number in range(1, 10)],
            "MODELS": ["(naive)", "(car1)", "(sar1)", "(car4dr)", "(carw)"],
            "ESTIMATION": "Approximate it",
        },
        "predict": {"AREAS": "Example areas", "FIELD": "new"},
    }
    visits = {}
    for name, values in stops.items():
        await fill_in(dialog := await open_tool(name), **values)
        visits[name] = await run(dialog, f"founding-{name}")
    return visits
