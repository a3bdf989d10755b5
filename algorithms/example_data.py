"""The algorithm that makes up example layers to try NetKrig on."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem

from ..netkrig_core.api.toolkit.example import EPSG, example_data
from ..netkrig_core.api.toolkit.looks import GREY, INK, SKY
from ..netkrig_core.api.toolkit.places import as_lines
from .parameters import common, options
from .parameters import definitions as define
from .parameters.translation import tr
from .running.run import Run
from .shared.base import Algorithm
from .writing.looks import styles
from .writing.looks.presenting import present
from .writing.shapes import line_shapes, point_shapes, ring_shapes
from .writing.sinks import write_columns

_MEASURED = {"trails": "activity", "streets": "traffic", "river": "temperature"}
_KINDS = {
    "road": (INK, 0.7),
    "trail": (GREY, 0.45),
    "main": (INK, 0.8),
    "collector": (INK, 0.4),
    "residential": (GREY, 0.3),
}


class ExampleData(Algorithm):
    """Makes up lines with measurements, to try NetKrig on: trails, a town's streets, or a river
    through two years.

    Next, run 'Map a measured value' on these lines and points. The measured value is 'activity',
    'traffic' or 'temperature'.

    The trails have loops, branches and a few slips of digitising. Nothing here is real data.
    """

    ID = "exampledata"
    TITLE = "Example data"
    GROUP = "prepare"
    TAGS = "example,demo,sample,tutorial,try"

    def definitions(self) -> Iterable[Any]:
        return [
            define.choice("EXAMPLE", "Example", "What to make up.", options.EXAMPLES, "trails"),
            *define.advanced("Simulation", common.seed()),
            define.sink(
                "NETWORK",
                "Example lines",
                "With their kind and the minutes that they take, or for the river, its catchment.",
                define.LINE,
            ),
            define.sink(
                "POINTS",
                "Example points",
                "Sites with their measured value. The river's have a row for each date.",
                define.POINT,
            ),
            define.sink(
                "AREAS",
                "Example areas",
                "Districts with 36 monthly values, and a barrier between east and west.",
                define.POLYGON,
                optional=True,
            ),
            define.sink(
                "EVENTS",
                "Example incidents",
                "Bare events, with the people in each, which gather about three places.",
                define.POINT,
                optional=True,
                ticked=False,
            ),
        ]

    def execute(self, run: Run) -> None:
        data = example_data(run.integer("SEED"), run.choice("EXAMPLE"))
        crs = QgsCoordinateReferenceSystem(f"EPSG:{EPSG}")
        write_columns(run, "NETWORK", data.line_columns, line_shapes(as_lines(data.lines), crs))
        write_columns(run, "POINTS", data.point_columns, point_shapes(data.points, crs))
        write_columns(run, "AREAS", data.area_columns, ring_shapes(data.areas, crs))
        write_columns(run, "EVENTS", data.event_columns, point_shapes(data.events, crs))
        field = _MEASURED[run.choice("EXAMPLE")]
        kinds = [
            (kind, tr(kind.capitalize()), *look)
            for kind, look in _KINDS.items()
            if kind in data.line_columns.get("kind", ())
        ]
        looks = {
            "NETWORK": (
                {"kind": styles.categorised("kind", kinds)}
                if kinds
                else {tr("Plain"): styles.single(SKY, 0.5)}
            ),
            "POINTS": {field: styles.graduated(field, np.array(data.point_columns[field]))},
            "AREAS": {tr("Plain"): styles.single("#14000000")},
            "EVENTS": {tr("Plain"): styles.single(INK, 0.6)},
        }
        for name, look in looks.items():
            present(run, name, run.description(name), look, is_result=False)
