"""Whether lines look like a river, what was done to their flow, and where to look."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable

import numpy as np

from ...support.arrays import Floats, Indices, Mask, least_per_group, linked_groups
from ...support.notes import Note, alarm, counted, warning
from ..graph import Graph
from ..joining.problems import Problems, combine, problems_of
from .flow import Streams
from .runs import Joints

_FEWEST_CONFLUENCES = 5
_LOOPS_PER_END = 0.05  # for each free end
_MOSTLY = 0.9
_FEW_LOOPS = 10
_SHRINKING = 0.25  # of the junctions: some reaches truly lose water, but an id shrinks at half


def looks_like_streams(network: Graph) -> bool:
    """They branch, with next to no loops; or with fewer loops than free ends, nearly all of which
    are drawn the same way, as sources are.
    """
    joints = Joints(network)
    ends = joints.knot[network.ends[~joints.is_joint]]
    degree = np.bincount(ends.ravel())
    if np.count_nonzero(degree > 2) < max(_FEWEST_CONFLUENCES, network.component_count):
        return False
    free, loops = (degree[ends] == 1).sum(axis=0), network.loop_count
    is_alike = free.max() >= _MOSTLY * (free.sum() - network.component_count)
    return bool(loops <= free.sum() * (1.0 if is_alike else _LOOPS_PER_END))


def turned_edges(streams: Streams) -> Mask:
    """Those that flow against the way that the lines were said to run."""
    return (streams.runs_back != streams.network.runs_upstream) & ~streams.joints.is_joint


def flow_problems(streams: Streams, is_unsure: Mask | None = None) -> Problems:
    """The places where the flow, as it was worked out, is worth a look."""
    network, is_line = streams.network, ~streams.joints.is_joint
    knot = np.append(streams.joints.knot, streams.joints.knot_count + np.arange(streams.node_count))
    top, bottom, size = knot[streams.top], knot[streams.bottom], len(knot) + streams.node_count
    outflows, inflows = (np.bincount(end[is_line], minlength=size) for end in (top, bottom))
    is_unsure = streams.direction.is_unsure if is_unsure is None else is_unsure
    edge = np.arange(len(top))
    doubt = linked_groups(size, top[is_unsure], bottom[is_unsure])[top]
    outflows[top[streams.joints.is_scrap & streams.is_last]] = 1
    is_meeting = is_line & ((outflows == 0) & (inflows > 1))[bottom]
    return combine(
        _places(streams, "flow_split", is_line & (outflows[top] > 1), top, 0.0),
        _places(streams, "flow_loop", np.isin(edge, streams.direction.opened), edge, 0.0),
        _places(streams, "flow_sink", is_meeting, bottom, 1.0),
        _places(streams, "flow_turned", turned_edges(streams), network.edges.feature, 0.5),
        _places(streams, "flow_unsure", is_unsure, doubt, 0.5),
    )


def flow_notes(
    streams: Streams,
    pieces: Indices | None = None,
    ids: Sequence[object] | None = None,
    size_name: str = "The flow",
) -> list[Note]:
    """Doubts are raised only in the `pieces` that matter. `ids` name the features, which are
    otherwise numbered from 1.
    """
    network, notes = streams.network, []
    is_unsure = streams.direction.is_unsure if pieces is None else streams.unsure_in(pieces)
    problems = flow_problems(streams, is_unsure)
    names = np.array(range(1, network.edges.feature_count + 1) if ids is None else ids)

    def lines(edges: Mask | Indices) -> tuple[str, ...]:
        return tuple(map(str, names[np.unique(network.edges.feature[edges])]))

    def somewhere(kind: str) -> str:
        x, y = problems.xy[problems.kind == kind][0]
        return f"{counted(problems.count(kind), 'place')}, such as ({x:.10g}, {y:.10g})"

    outlets = np.unique(streams.bottom[streams.is_last])
    text = (
        f"Taken as streams, the lines have {counted(streams.is_source.sum(), 'source')} and "
        f"{counted(len(outlets), 'outlet')}."
    )
    if splits := problems.count("flow_split"):
        text += f" The flow splits at {counted(splits, 'place')}."
    notes.append(Note(text))
    notes += _turning_notes(streams, lines)
    if problems.count("flow_unsure"):
        text = (
            f"Which way does the water run at {somewhere('flow_unsure')}? The lines do not decide "
            "it, so the likelier way was taken. To settle it, mark the river's mouths under "
            f"OUTLETS{', or give a flow field' if network.flow is None else ''}."
        )
        notes.append(alarm(text, lines(is_unsure)))
    if problems.count("flow_loop"):
        text = f"The flow was drawn in a circle, which was broken at {somewhere('flow_loop')}."
        notes.append(warning(text, lines(streams.direction.opened)))
    if problems.count("flow_sink"):
        notes.append(Note(f"Streams end together, as at a lake, at {somewhere('flow_sink')}."))
    if network.loop_count > max(_FEW_LOOPS, streams.is_source.sum() / 2) and not looks_like_streams(
        network
    ):
        text = f"With {network.loop_count:,} loops, these lines look more like roads than streams."
        notes.append(alarm(text))
    return notes + _size_notes(streams, size_name, lines)


def _turning_notes(streams: Streams, lines: Callable[[Mask], tuple[str, ...]]) -> list[Note]:
    network, is_line = streams.network, ~streams.joints.is_joint
    turned, every = lines(turned_edges(streams)), lines(is_line)
    said = "upstream" if network.runs_upstream else "downstream"
    if len(turned) == len(every):
        return [Note(f"None of the lines is drawn {said}, so all {len(every):,} were turned.")]
    if not turned:
        return []
    text = f"Turned {len(turned):,} of {len(every):,} lines, which are not drawn {said}."
    starts = streams.joints.knot[network.ends[is_line, int(network.runs_upstream)]]
    if len(network.outlets) and np.bincount(starts).max() == 1:
        return [warning(f"{text} As drawn they make a sound river, so check the outlets.", turned)]
    advice = " If they are the arms of a delta, mark all its mouths under OUTLETS."
    return [Note(text + advice * (not len(network.outlets)), items=turned)]


def _size_notes(
    streams: Streams, name: str, lines: Callable[[Indices], tuple[str, ...]]
) -> list[Note]:
    if streams.network.flow is None:
        return []
    size = streams.network.flow[streams.network.edges.feature]
    above, edges = _largest_inflows(streams, size)
    below = size[edges]
    is_known = (below > 0) | (above == 0)
    if len(edges) and (
        np.mean(is_known & (below < above)) > _SHRINKING or not (below > above).any()
    ):
        text = (
            f"{name} grows downstream at only {np.sum(below > above):,} of "
            f"{counted(len(edges), 'junction')}, so it is no size, and weighs the branches "
            "wrongly. Choose catchment area or discharge, or no flow field."
        )
        return [alarm(text, lines(edges[below < above]))]
    slips = {
        "is 0 on lines that have water above them. They carry what reaches them.": ~is_known,
        "falls to under a tenth on some lines, so that the river above counts for little below "
        "them. Check that they truly lose their water.": is_known & (below < above / 10),
    }
    return [warning(f"{name} {t}", lines(edges[own])) for t, own in slips.items() if own.any()]


def _largest_inflows(streams: Streams, size: Floats) -> tuple[Floats, Indices]:
    """Their sizes, and the outflows, wherever just one line carries on from others."""
    network, knot = streams.network, streams.joints.knot
    edges = np.flatnonzero(~streams.joints.is_joint & (streams.top < len(knot)))
    top, bottom = knot[streams.top[edges]], knot[streams.bottom[edges]]
    largest, chosen = np.full(len(knot), -1), least_per_group(-size[edges], bottom)
    largest[bottom[chosen]] = edges[chosen]
    above, feature = largest[top], network.edges.feature
    is_used = (above >= 0) & (np.bincount(top)[top] == 1) & (feature[above] != feature[edges])
    return size[above[is_used]], edges[is_used]


def _places(streams: Streams, kind: str, chosen: Mask, group: Indices, down: float) -> Problems:
    """One for each group, this far down its first edge."""
    network, edges = streams.network, np.flatnonzero(chosen)
    first, last = (edges[least_per_group(sign * edges, group[edges])] for sign in (1, -1))
    offset = network.length[first] * np.where(streams.runs_back[first], 1 - down, down)
    features = network.edges.feature[np.column_stack([first, last])]
    return problems_of(kind, network.xy_at(first, offset), features)
