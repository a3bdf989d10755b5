"""The report on a network as built."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ..network.joining.problems import KINDS, Problems
from ..network.network import Network
from ..support.notes import Finding, Note, counted, figure
from ..support.palette import BLUE, ORANGE, PROBLEM_COLOURS
from . import maps
from .maps import flow_blocks
from .page import Picture, Report, Section, Table, render

_LISTED_PIECES = 10
_MARKS = {
    "unjoined_crossing": ("x", "Nothing, at a bridge. Otherwise join the lines at all crossings."),
    "joined_crossing": ("+", "At a bridge, join the lines only at ends and shared vertices."),
    "joined_gap": ("o", "Nothing, unless these lines should stay apart."),
    "near_miss": ("^", "Snap the end to the line, or raise 'Close gaps up to'."),
    "duplicate": ("s", "Nothing; delete the copy if you like."),
    "flow_split": ("v", "Nothing at a braid or a delta."),
    "flow_loop": ("D", "Check that the right line was turned."),
    "flow_sink": ("P", "Nothing at a lake or a true outlet. Otherwise mark the outlet."),
    "flow_turned": ("<", "Nothing, unless it was right: then mark the outlets."),
    "flow_unsure": ("*", "Mark the outlets, or give a flow field."),
}


def network_report(
    network: Network, problems: Problems, subtitle: str, notes: Sequence[Note]
) -> Report:
    """The report on a network as built, with its problems."""
    counts = [
        [KINDS[kind], f"{problems.count(kind):,}", advice]
        for kind, (_, advice) in _MARKS.items()
        if problems.count(kind)
    ]
    caption = "Left: the largest connected piece in blue, all others in orange. Right: the places."
    sections = [
        Section(
            "Places worth a look",
            [Table(["Kind", "Places", "What to do"], counts, [1]) if counts else "There are none."],
        ),
        Section("The flow", flow_blocks(network)),
        Section("The largest pieces", [_pieces(network)]),
    ]
    return render(
        "The network as NetKrig sees it",
        subtitle,
        [*_near_misses(problems), _summary(network), Picture(_map(network, problems), caption)],
        sections,
        notes,
    )


def _near_misses(problems: Problems) -> list[Finding]:
    count = problems.count("near_miss")
    text = (
        f"The lines nearly meet, but were not joined, at {counted(count, 'place')}. If those are "
        "slips, snap the ends or raise 'Close gaps up to (m)'."
    )
    return [Finding(text, "advice")] if count else []


def _summary(network: Network) -> Finding:
    dead_ends = np.count_nonzero(np.bincount(network.ends.ravel()) == 1)
    return Finding(
        f"{figure(network.length.sum() / 1000)} km of lines make "
        f"{counted(network.component_count, 'connected piece')}, with "
        f"{counted(len(network.ends), 'edge')}, {counted(network.loop_count, 'loop')} and "
        f"{counted(dead_ends, 'dead end')}. Gaps of up to {figure(network.tolerance)} m were "
        "closed.",
        "good" if network.component_count == 1 else "plain",
    )


def _pieces(network: Network) -> Table:
    length, edges = np.bincount(network.component, network.length), np.bincount(network.component)
    rows = [
        [str(piece + 1), f"{edges[piece]:,}", figure(size / 1000), f"{size / length.sum():.1%}"]
        for piece, size in enumerate(length[:_LISTED_PIECES])
    ]
    return Table(["Component", "Edges", "Length (km)", "Share"], rows, range(4))


def _map(network: Network, problems: Problems) -> Figure:
    picture, (left, right) = maps.map_panels(2, network.plane)
    width = 0.6 * maps.line_width(len(network.ends))
    for chosen, colour in ((network.component == 0, BLUE), (network.component > 0, ORANGE)):
        maps.draw_lines(left, network.edges, network.plane, chosen, color=colour, linewidth=width)
    left.set_title("Connected pieces")
    right.set_title("Places worth a look")
    maps.draw_network(right, network)
    for kind, (marker, _) in _MARKS.items():
        if problems.count(kind):
            places = maps.flat(problems.xy[problems.kind == kind], network)
            size = max(8.0, 1.5 * maps.point_size(len(problems)))
            colour = PROBLEM_COLOURS[kind]
            right.scatter(
                *places.T, size, colour, marker=marker, label=KINDS[kind], linewidths=1, zorder=2
            )
    if len(problems):
        maps.legend_below(right)
    return picture
