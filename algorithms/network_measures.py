"""The algorithm that gives each line its route, its betweenness and any stream orders."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..netkrig_core import NetKrigError
from ..netkrig_core.api.toolkit.looks import GREY, SERIES, VALUES, ramp
from ..netkrig_core.api.toolkit.messages import Note, counted, warning
from ..netkrig_core.api.toolkit.models import code_notes
from ..netkrig_core.api.toolkit.places import measures_of_lines
from .parameters import common
from .parameters import definitions as define
from .parameters.translation import tr
from .reading.line_notes import mixed_lines_notes
from .reading.lines import pairs_note, read_lines, stream_notes
from .running.run import Run
from .shared.base import Algorithm
from .writing.looks import styles
from .writing.looks.presenting import present
from .writing.shapes import own_shapes
from .writing.sinks import dry_run_columns, write_columns


class NetworkMeasures(Algorithm):
    """Gives each line its route and its betweenness, and each stream its place in the river.

    A route is a road as a traveller sees it: it runs straight on through junctions, and keeps to
    its class and name if you give them. Betweenness is the share of all shortest trips that pass
    a line. Long routes and high betweenness mark the main roads. The halves of dual
    carriageways are shown as pairs.

    Streams also get their distance to the outlet, the length of stream above them, their orders,
    and the upstream sums and means of any fields. What flows through a braid is counted once.

    'Map a measured value' works these out by itself. This is for maps, and for use elsewhere.
    """

    ID = "networkmeasures"
    TITLE = "Measure routes, stream order and upstream sums"
    METHOD = "measures"
    GROUP = "prepare"
    TAGS = (
        "measures of roads and "
        "rivers,route,stroke,betweenness,centrality,roads,rivers,streams,Strahler,Shreve,upstream,catchment,accumulate"
    )

    def definitions(self) -> Iterable[Any]:
        return [
            common.network(),
            common.class_field(),
            common.streams("Adds the measures of rivers."),
            common.flow_field(),
            define.field(
                "ACCUMULATE_FIELDS",
                "Fields to add up downstream",
                "Such as each reach's own catchment area. Each gets its sum over the line and all "
                "above it, and its mean there by length. This says that the lines are streams.",
                "NETWORK",
                several=True,
            ),
            *define.advanced("Rivers", *common.direction()),
            *common.about_lines(),
            define.sink(
                "OUTPUT",
                "Lines with their measures",
                "Each line with its attributes, its route (1 is the longest), route_length in "
                "metres, and betweenness, from 0 to 1. Roads add own_share of their road's flow, "
                "and pair, the other half's feature id. Streams add outlet_distance from the upper "
                "end and upstream_length at the lower, in metres; strahler; shreve; "
                "additive_value; turned (1 if it flows against the way given); and each field's "
                "_sum and _mean.",
                define.LINE,
            ),
        ]

    def execute(self, run: Run) -> None:
        run.assume({"CARRIAGEWAYS": "as_drawn"})  # so that the tags are read which show the pairs
        lines = read_lines(run, run.step(tr("Building the network"), 0.0, 0.4))
        layer, rows = lines.layer, list(range(len(lines.layer)))
        if run.has("CLASS_FIELD") and not len(lines.network.classes):
            raise NetKrigError(f"{layer.title} has no field '{run.text('CLASS_FIELD')}'.")
        run.tell(mixed_lines_notes(layer))
        accumulated = {name: layer.numbers(name) for name in run.field_names("ACCUMULATE_FIELDS")}
        for name, values in accumulated.items():
            known = np.isfinite(values)
            subject, ids = f"In '{name}', the value", np.array(layer.ids)[known]
            run.tell(
                code_notes(subject, values[known], ids) if values[known].min(initial=0) < 0 else []
            )
            if len(lacking := np.array(layer.ids)[~np.isfinite(values)]):
                text = f"{layer.where(name)}, has no number in {counted(len(lacking), 'line')}"
                run.tell([warning(f"{text}. They are left out of its sums and means.", lacking)])
        dry_run_columns(run, "OUTPUT", layer, rows, pieces=None, width=9 + 2 * len(accumulated))
        run.step(tr("Measuring"), 0.4, 0.7)
        columns = measures_of_lines(lines.network, layer.lines(), accumulated)
        if "pair" in columns:
            pair = np.ma.asarray(columns["pair"])
            columns["pair"] = np.ma.array(np.array(layer.ids)[pair.filled(0)], mask=pair.mask)
            run.tell([pairs_note(lines.network)])
        count = len(lines.network.routes.length)
        run.tell(stream_notes(run, lines) or [Note(f"The lines make {count:,} routes.")])
        progress = run.step(tr("Writing"), 0.7, 1.0)
        written = write_columns(
            run, "OUTPUT", columns, own_shapes(layer, rows), (layer, rows), progress
        )
        longest: list[tuple[Any, str, str, float]] = [
            (number, tr("Route {}").format(number), colour, 1.5)
            for number, colour in enumerate(SERIES[:count], start=1)
        ]
        shown = {"betweenness": tr("Betweenness"), "route_length": tr("Route length")}
        if lines.network.are_streams:
            shown = {
                "upstream_length": tr("Upstream length"),
                "shreve": tr("Shreve order"),
                "outlet_distance": tr("Distance to the outlet"),
                **shown,
            }
        looks = {
            **{
                title: styles.by_magnitude(written.name(name), np.ma.compressed(columns[name]))
                for name, title in shown.items()
            },
            tr("Longest routes"): styles.categorised(
                written.name("route"), [*longest, ("", tr("Shorter routes"), GREY, 0.6)]
            ),
        }
        if lines.network.are_streams:
            top = int(columns["strahler"].max())
            orders = [
                (order, tr("Order {}").format(order), colour, 0.3 + 0.3 * order)
                for order, colour in enumerate(ramp(VALUES, top + 1)[-2::-1], start=1)
            ]
            looks[tr("Strahler order")] = styles.categorised(written.name("strahler"), orders)
        else:
            looks[tr("Carriageways")] = styles.carriageways(written.name("own_share"))
        present(run, "OUTPUT", tr("{}: measures").format(layer.name), looks)
