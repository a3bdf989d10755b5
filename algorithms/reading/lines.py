"""From the line layer to a network."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from ...netkrig_core import NetKrigError, Network, Progress
from ...netkrig_core.api.toolkit.arrays import Indices
from ...netkrig_core.api.toolkit.messages import (
    Note,
    detail,
    figure,
    headline,
    percent,
    warning,
)
from ...netkrig_core.api.toolkit.models import Observations
from ...netkrig_core.api.toolkit.places import flow_notes, is_road_tag
from ..layers.frame import Frame, frame_of
from ..layers.layer import Layer
from ..running.run import Run, concerning
from .kept_networks import network_from
from .line_notes import spelling_notes, unreal_lines_notes
from .streams import read_flow
from .tags import cells_for
from .traffic import read_traffic

_PAIRING_TAGS = ("highway", "junction", "oneway", "ref", "name")
_MUCH_PAIRED = 0.15  # of the length
TWICE_IN_TOTALS = (
    "If the values are flows in both directions together, totals count those roads twice. Set "
    "CARRIAGEWAYS to paired."
)


@dataclass(frozen=True)
class LineInput:
    """The layer of lines, the frame that it is measured in, and the network built from it."""

    layer: Layer
    frame: Frame
    network: Network


def read_lines(run: Run, progress: Progress, frame: Frame | None = None) -> LineInput:
    """Reads the NETWORK layer and builds its network, in `frame` or else in its own CRS."""
    layer = Layer(run, "NETWORK", "lines")
    run.tell(unreal_lines_notes(layer))
    traffic = read_traffic(run, layer)
    lines = layer.lines()
    labels, frame = _read_labels(run, layer), frame or frame_of(run, layer, lines.xy)
    lines = replace(lines, xy=frame.bring_in(run, layer, lines.xy))
    flow = read_flow(run, layer, lines, frame)
    with concerning(layer.title):
        options = {
            "junctions": run.choice("JUNCTIONS"),
            "tolerance": run.number("TOLERANCE"),
            **traffic,
            **flow,
            **labels,
            **_read_carriageways(run, layer),
        }
        network = network_from(lines, frame, options, progress.part(0.3, 1.0))
    if run.is_assumed("JUNCTIONS"):  # a saved model's, whose fit has said all this
        run.tell(note if note.warning else detail(note.text) for note in network.notes)
    else:
        run.tell(network.notes)
    if network.is_paired:
        run.tell([pairs_note(network)])
    return LineInput(layer, frame, network)


def stream_notes(run: Run, lines: LineInput, pieces: Indices | None = None) -> list[Note]:
    """Notes how the flow was worked out, if the lines are streams.

    Doubts are raised only in the connected `pieces` of the network that are given, or else in all.
    """
    if not lines.network.are_streams:
        return []
    size_name = f"{lines.layer.where(run.text('FLOW_FIELD'))},"
    return flow_notes(lines.network.streams, pieces, lines.layer.ids, size_name)


def unpaired_notes(
    lines: LineInput | None, consequence: str, counts: Observations | None = None
) -> list[Note]:
    """Says so if much of the network, or of the flow in the `counts`, is on dual carriageways that
    were not paired.
    """
    if lines is None or lines.network.is_paired or lines.network.are_streams:
        return []
    roads, of_the_flow = lines.network.carriageways, 0.0
    share = roads.rough_share_paired
    if counts is not None and share and counts.measured.min() >= 0 and counts.measured.any():
        is_paired = roads.seem_paired(counts.sites.edge, counts.sites.offset)
        of_the_flow = counts.measured[is_paired].sum() / counts.measured.sum()
    if share < _MUCH_PAIRED and of_the_flow < 2 * _MUCH_PAIRED:
        return []
    text = (
        f"About {percent(share)} of the length lies close beside another line, as the halves of a "
        f"dual carriageway do. {consequence}"
    )
    return [warning(text)]


def pairs_note(network: Network) -> Note:
    """Says how much of the network is halves of roads, and how much road that makes."""
    edge, offset, metres = network.carriageways.places
    shares, km = network.carriageways.shares(edge, offset), metres * ~network.is_link[edge] / 1000
    if (shares == 1).all():
        return headline("No two lines were found to be halves of one road, so none is paired.")
    return headline(
        f"Each road counts once in totals. Of {figure(km.sum(), 3)} km of line, "
        f"{figure(km[shares == 0.5].sum(), 3)} km are one side of a dual carriageway or a "
        f"roundabout, and count half. Another {figure(km[shares < 0.5].sum(), 3)} km are slip "
        "roads, and count a tenth."
    )


def _read_carriageways(run: Run, layer: Layer) -> dict[str, Any]:
    if not run.has("CARRIAGEWAYS"):
        return {}
    names = [*layer.fields.names(), *(tag for tag in _PAIRING_TAGS if tag in layer.tags)]
    tags = {name: layer.cells(name) for name in names if is_road_tag(name)}
    return {"carriageways": run.choice("CARRIAGEWAYS"), "tags": tags}


def class_field(run: Run) -> str:
    """The name of the field with the kind of line, whether the lines or the points have it."""
    of_lines, of_points = run.text("CLASS_FIELD"), run.text("POINT_CLASS_FIELD")
    if of_lines and of_points and of_lines.lower() != of_points.lower():
        raise NetKrigError(
            f"CLASS_FIELD is '{of_lines}', and POINT_CLASS_FIELD is '{of_points}'. Choose only one "
            "of them, or give the two fields the same name."
        )
    return of_lines or of_points


def _read_labels(run: Run, layer: Layer) -> dict[str, Any]:
    classes = class_field(run)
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
    parameters = {"classes": "CLASS_FIELD", "names": "LINE_MATCH_FIELD", "levels": "BRIDGE_FIELD"}
    labels = {
        key: cells_for(run, layer, parameters[key], field) for key, field in fields.items() if field
    }
    run.tell(spelling_notes(labels.get("classes", []), layer.where(fields["classes"])))
    return labels
