from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..netkrig_core.network.line_measures import measures_of_lines
from ..netkrig_core.support.errors import NetKrigError
from ..netkrig_core.support.notes import Note
from ..netkrig_core.support.palette import GREY, SERIES
from .parameters import common
from .parameters import definitions as define
from .reading.lines import read_lines
from .shared.base import Algorithm
from .shared.run import Run
from .shared.translation import tr
from .writing import styles
from .writing.presenting import present
from .writing.shapes import own_shapes
from .writing.sinks import rehearse_columns, write_columns


class NetworkMeasures(Algorithm):
    """Gives each line its route, that route's length, and its betweenness.

    A route is a road as a traveller sees it: it runs straight on through junctions, and keeps to
    its class and name if you give them. Betweenness is the share of all shortest trips that pass
    a line. Long routes and high betweenness mark the main roads.

    Network kriging works these out by itself. This is for maps, and for use elsewhere.
    """

    ID = "networkmeasures"
    TITLE = "Routes and betweenness"
    GROUP = "prepare"
    TAGS = "route,stroke,continuation,betweenness,centrality,hierarchy,roads"

    def definitions(self) -> Iterable[Any]:
        return [
            common.network(),
            common.class_field(),
            *define.advanced(common.line_match_field(), *common.joining()),
            define.sink(
                "OUTPUT",
                "Lines with their measures",
                "Each line with its attributes, its route (1 is the longest), route_length in "
                "metres, and betweenness, from 0 to 1.",
                define.LINE,
            ),
        ]

    def execute(self, run: Run) -> None:
        lines = read_lines(run, run.step(tr("Building the network"), 0.0, 0.4))
        layer, rows = lines.layer, list(range(len(lines.layer)))
        if run.has("CLASS_FIELD") and not len(lines.network.classes):
            raise NetKrigError(f"{layer.title} has no field '{run.text('CLASS_FIELD')}'.")
        rehearse_columns(run, "OUTPUT", layer, rows)
        run.step(tr("Measuring"), 0.4, 0.7)
        columns = measures_of_lines(lines.network, layer.lines())
        count = len(lines.network.routes.length)
        run.tell([Note(f"The lines make {count:,} routes.")])
        progress = run.step(tr("Writing"), 0.7, 1.0)
        written = write_columns(
            run, "OUTPUT", columns, own_shapes(layer, rows), (layer, rows), progress
        )
        longest: list[tuple[Any, str, str, float]] = [
            (number, tr("Route {}").format(number), colour, 1.5)
            for number, colour in enumerate(SERIES[:count], start=1)
        ]
        looks = {
            tr("Betweenness"): styles.by_magnitude(
                written.name("betweenness"), np.ma.compressed(columns["betweenness"])
            ),
            tr("Route length"): styles.by_magnitude(
                written.name("route_length"), np.ma.compressed(columns["route_length"])
            ),
            tr("Longest routes"): styles.categorised(
                written.name("route"), [*longest, ("", tr("Shorter routes"), GREY, 0.6)]
            ),
        }
        present(run, "OUTPUT", tr("{}: routes and betweenness").format(layer.name), looks)
