"""From the line layer to a network."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from ...netkrig_core import NetKrigError, Network, Progress, build_network
from ...netkrig_core.api.toolkit.arrays import Indices
from ...netkrig_core.api.toolkit.messages import Note
from ...netkrig_core.api.toolkit.places import flow_notes
from ..layers.frame import Frame, frame_of
from ..layers.layer import Layer
from ..running.run import Run, concerning
from .line_notes import spelling_notes
from .streams import read_flow
from .traffic import read_traffic


@dataclass(frozen=True)
class LineInput:
    """The layer of lines, the frame that it is measured in, and the network built from it."""

    layer: Layer
    frame: Frame
    network: Network


def read_lines(run: Run, progress: Progress, frame: Frame | None = None) -> LineInput:
    """Reads the NETWORK layer and builds its network, in `frame` or else in its own CRS."""
    layer = Layer(run, "NETWORK", "lines")
    traffic = read_traffic(run, layer)
    lines = layer.lines()
    labels, frame = _read_labels(run, layer), frame or frame_of(run, layer, lines.xy)
    lines = replace(lines, xy=frame.bring_in(run, layer, lines.xy))
    flow = read_flow(run, layer, lines, frame)
    with concerning(layer.title):
        network = build_network(
            lines,
            junctions=run.choice("JUNCTIONS"),
            tolerance=run.number("TOLERANCE"),
            surface=frame.surface,
            **traffic,
            **flow,
            **labels,
            progress=progress.part(0.3, 1.0),
        )
    run.tell(network.notes)
    return LineInput(layer, frame, network)


def stream_notes(run: Run, lines: LineInput, pieces: Indices | None = None) -> list[Note]:
    """Notes how the flow was worked out, if the lines are streams.

    Doubts are raised only in the connected `pieces` of the network that are given, or else in all.
    """
    if not lines.network.are_streams:
        return []
    size_name = f"{lines.layer.where(run.text('FLOW_FIELD'))},"
    return flow_notes(lines.network.streams, pieces, lines.layer.ids, size_name)


def _read_labels(run: Run, layer: Layer) -> dict[str, Any]:
    classes = run.text("CLASS_FIELD")
    fields = {
        "classes": classes if layer.has_field(classes) else "",
        "names": run.text("LINE_MATCH_FIELD") or run.text("MATCH_FIELD"),
        "levels": run.text("BRIDGE_FIELD"),
    }
    if fields["names"] and not (run.has("LINE_MATCH_FIELD") or layer.has_field(fields["names"])):
        raise NetKrigError(
            f"{layer.title} has no field '{fields['names']}' to match the points by. Choose the "
            "lines' own field under LINE_MATCH_FIELD."
        )
    labels = {key: layer.cells(field) for key, field in fields.items() if field}
    run.tell(spelling_notes(labels.get("classes", []), layer.where(fields["classes"])))
    return labels
