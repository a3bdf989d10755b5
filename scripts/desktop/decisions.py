"""The tour's part on event rates, and on where to measure next."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsField
from qgis.PyQt.QtCore import QVariant

import steps
from steps import FOLDER, PROJECT, fill_in, open_tool, run

_STOPS: dict[str, dict[str, Any]] = {
    "eventrate": {
        "POINTS": "incidents",
        "CLASS_FIELD": "kind",
        "EXPOSURE_FIELD": "traffic",
        "WEIGHT_FIELD": "people",
        "MULTIPLE": "3",
        "CERTAINTY": "0.7",
        "LINE_COVARIATES": ["minutes"],
        "SPACING": "40",
        "COUNT_FIELD": "people",
    },
    "blockkriging": {},
    "networkkriging": {
        "POINTS": "Example points",
        "FIELD": "activity",
        "COVARIANCE": ["Choose for me", "Along the lines, rough"],
    },
    "nextsites": {
        "COUNT": "4",
        "GOAL": "Knowing where",
        "THRESHOLD": "60",
        "CANDIDATES": "incidents",
        "CANDIDATE_ID_FIELD": "people",
        "TIMES": "2020",
        "PRESENT": str(FOLDER / "present.gpkg"),
    },
}


async def deciding_tools() -> dict[str, Any]:
    await steps.new_project()
    await fill_in(dialog := await open_tool("exampledata"), EVENTS=str(FOLDER / "incidents.gpkg"))
    visits = {"exampledata": await run(dialog, "deciding-data")}
    await steps.add_layer(FOLDER / "incidents.gpkg")
    (lines,) = PROJECT.mapLayersByName("Example lines")
    lines.addExpressionField("100 + $id % 7", QgsField("traffic", QVariant.Int))
    for name, values in _STOPS.items():
        await fill_in(dialog := await open_tool(name), **values)
        visits[name] = await run(dialog, f"deciding-{name}")
    visits["nextsites"]["labels"] = await steps.frame("deciding-final")
    return visits
