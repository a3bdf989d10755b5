from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem

from ..netkrig_core.example.simulated import EPSG, example_data
from ..netkrig_core.network.lines import as_lines
from ..netkrig_core.support.palette import GREY, INK
from .parameters import common
from .parameters import definitions as define
from .shared.base import Algorithm
from .shared.run import Run
from .shared.translation import tr
from .writing import styles
from .writing.presenting import present
from .writing.shapes import line_shapes, point_shapes, ring_shapes
from .writing.sinks import write_columns


class ExampleData(Algorithm):
    """Makes up a valley of roads and trails with measurements, to try NetKrig on.

    Next, run Network kriging with these lines, these points and the field 'activity'.

    The lines have loops, branches and a few slips of digitising. Nothing here is real data.
    """

    ID = "exampledata"
    TITLE = "Example data"
    GROUP = "prepare"
    TAGS = "example,demo,sample,tutorial"

    def definitions(self) -> Iterable[Any]:
        return [
            *define.advanced(common.seed()),
            define.sink(
                "NETWORK",
                "Example lines",
                "Roads and trails, with their kind and the minutes that they take.",
                define.LINE,
            ),
            define.sink(
                "POINTS",
                "Example points",
                "Sites with an index of use, activity, which follows the lines.",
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
        data = example_data(run.integer("SEED"))
        crs = QgsCoordinateReferenceSystem(f"EPSG:{EPSG}")
        write_columns(run, "NETWORK", data.line_columns, line_shapes(as_lines(data.lines), crs))
        write_columns(run, "POINTS", data.point_columns, point_shapes(data.points, crs))
        write_columns(run, "AREAS", data.area_columns, ring_shapes(data.areas, crs))
        write_columns(run, "EVENTS", data.event_columns, point_shapes(data.events, crs))
        kinds = [("road", tr("Road"), INK, 0.7), ("trail", tr("Trail"), GREY, 0.45)]
        activity = styles.graduated("activity", np.array(data.point_columns["activity"]))
        looks = {
            "NETWORK": {"kind": styles.categorised("kind", kinds)},
            "POINTS": {"activity": activity},
            "AREAS": {tr("Plain"): styles.single("#14000000")},
            "EVENTS": {tr("Plain"): styles.single(INK, 0.6)},
        }
        for name, look in looks.items():
            present(run, name, run.description(name), look, is_result=False)
