"""The algorithm that builds the network from lines, and shows its pieces and problems."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..netkrig_core.api.reports import problems_of_network
from ..netkrig_core.api.toolkit.looks import GREY, PROBLEM_COLOURS, SERIES
from ..netkrig_core.api.toolkit.places import KINDS, Problems
from .parameters import common
from .parameters import definitions as define
from .parameters.translation import tr
from .reading.line_notes import mixed_lines_notes
from .reading.lines import LineInput, read_lines, stream_notes
from .running.run import Run
from .shared.base import Algorithm
from .writing.looks import styles
from .writing.looks.presenting import present
from .writing.shapes import line_shapes, point_shapes
from .writing.sinks import write_columns


class BuildNetwork(Algorithm):
    """Shows the graph that NetKrig makes of your lines, and the places worth a look.

    The other algorithms build the same graph themselves, so this step is optional. Use it when
    the network falls into more pieces than you expect.

    Edges are coloured by connected piece. The points mark gaps that were joined, near misses
    that were not, crossings that were kept apart as bridges, and duplicate lines.
    """

    ID = "buildnetwork"
    TITLE = "Find gaps and faults in the lines"
    METHOD = "network"
    GROUP = "prepare"
    TAGS = (
        "build and inspect network,clean,graph,topology,gaps,dangles,components,connected,"
        "duplicates,flow direction"
    )

    def definitions(self) -> Iterable[Any]:
        return [
            common.network(),
            *common.joining(),
            common.streams(
                "Also marks the lines that were turned, and where the flow splits or is in doubt."
            ),
            *define.advanced(
                "Rivers", common.flow_field("Whole area upstream, or flow"), *common.direction()
            ),
            define.sink(
                "OUTPUT",
                "Edges",
                "Each edge with its line's attributes, its component (1 is the longest), its "
                "length in metres, its junctions from_node and to_node, and link (1 if it spans "
                "a gap). On streams, flows_back is 1 if the water runs from to_node to from_node.",
                define.LINE,
            ),
            define.sink(
                "PROBLEMS",
                "Places worth a look",
                "Each with its kind, the feature ids line and other_line, and the size in metres "
                "of the gap or the duplicated stretch.",
                define.POINT,
                optional=True,
            ),
            common.report("Network report"),
            define.number_output("COMPONENTS", "Number of connected pieces"),
        ]

    def execute(self, run: Run) -> None:
        lines = read_lines(run, run.step(tr("Building the network"), 0.0, 0.5))
        network = lines.network
        run.tell([*mixed_lines_notes(lines.layer), *stream_notes(run, lines)])
        problems = problems_of_network(network)
        run.results["COMPONENTS"] = lines.network.component_count
        _write_edges(run, lines)
        _write_problems(run, lines, problems)
        if run.can_report():
            from ..netkrig_core.api.toolkit.pages import network_report

            run.write_report(network_report(network, problems, run.subtitle, run.notes))


def _write_edges(run: Run, lines: LineInput) -> None:
    network = lines.network
    columns = {
        "component": network.component + 1,
        "length": network.length,
        "from_node": network.ends[:, 0] + 1,
        "to_node": network.ends[:, 1] + 1,
        "link": network.is_link,
    }
    if network.are_streams:
        columns["flows_back"] = network.streams.runs_back
    shapes = line_shapes(network.edges, lines.layer.crs)
    carried = lines.layer, network.edges.feature.tolist()
    progress = run.step(tr("Writing"), 0.5, 0.9)
    written = write_columns(run, "OUTPUT", columns, shapes, carried, progress)
    classes: list[tuple[Any, str, str, float]] = [
        (number, tr("Piece {}").format(number), colour, 0.7)
        for number, colour in enumerate(SERIES[: min(5, network.component_count)], start=1)
    ]
    if network.component_count > len(classes):
        classes.append(("", tr("Smaller pieces"), GREY, 0.7))
    style = styles.categorised(written.name("component"), classes)
    present(run, "OUTPUT", tr("{}: edges").format(lines.layer.name), {tr("Pieces"): style})


def _write_problems(run: Run, lines: LineInput, problems: Problems) -> None:
    ids = np.array(lines.layer.ids)[problems.features]
    columns = {
        "kind": problems.kind,
        "line": ids[:, 0],
        "other_line": ids[:, 1],
        "size": problems.size,
    }
    write_columns(run, "PROBLEMS", columns, point_shapes(problems.xy, lines.layer.crs))
    classes = [
        (kind, tr(text), PROBLEM_COLOURS[kind], 1.0)
        for kind, text in KINDS.items()
        if problems.count(kind)
    ]
    title = tr("{}: places worth a look").format(lines.layer.name)
    present(run, "PROBLEMS", title, {tr("Kinds"): styles.categorised("kind", classes)})
