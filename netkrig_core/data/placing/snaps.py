"""How far points lie from the lines, and what to say of it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ...network.snapping import nearest_match
from ...network.streams.confluences import is_at_a_confluence
from ...support.arrays import Floats, Mask, diagonal_of
from ...support.labels import name_keys
from ...support.notes import Note, alarm, counted, figure, warning
from ..sites import Sites

NEVER_FAR = 25.0  # m: within the error of a hand-held GPS and a generalised line
_FAR_LOST, _TIMES_AS_FAR = 500_000.0, 20.0
_SURELY_OFF, _MANY_OFF = 100.0, 0.1  # m, and the share of the points
_OF_ANOTHER_LINE, _DIRECTIONS = 1000.0, 16  # m; around half a circle
_WIDE_GAP = 0.05  # of the network's diagonal
_USUALLY_RIGHT = 0.3


def are_lost(points: Floats) -> Mask:
    """With no lines to go by: a few that are hundreds of km off, and far beyond the rest."""
    away = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    usual = np.sort(away)[int((1 - _MANY_OFF) * (len(away) - 1))]
    return away > max(_FAR_LOST, _TIMES_AS_FAR * usual) if usual else np.zeros(len(away), bool)


def beyond_the_network(sites: Sites) -> Mask:
    """Which sites were clearly measured on lines that the network lacks.

    The sites among the lines show how far one may lie from its own line. A site is beyond if it is
    many times as far as that, and either well outside all the lines or in a wide gap among them.
    """
    network = sites.lines
    outside = _outside_the_hull(network.surface.flatten(sites.xy, network.centre), network.plane)
    is_among = outside <= _SURELY_OFF
    usual = float(np.median(sites.snap[is_among] if is_among.any() else sites.snap))
    limit = max(_SURELY_OFF, _TIMES_AS_FAR * usual)
    in_a_gap = max(limit, _OF_ANOTHER_LINE, _WIDE_GAP * diagonal_of(network.plane))
    return (outside > limit) | (sites.snap > in_a_gap)


def _outside_the_hull(points: Floats, vertices: Floats) -> Floats:
    """How far each point lies beyond all the vertices, in whichever direction that is farthest."""
    outside = np.zeros(len(points))
    for angle in np.linspace(0, np.pi, _DIRECTIONS, endpoint=False):
        direction = np.array([np.cos(angle), np.sin(angle)])
        own, reach = points @ direction, vertices @ direction
        outside = np.maximum(outside, np.maximum(own - reach.max(), reach.min() - own))
    return outside


def with_snaps(sites: Sites) -> list[str]:
    """Each site's label, with how far it was moved to its line."""
    return [f"{name} ({figure(snap)} m)" for name, snap in zip(sites.labels, sites.snap)]


def placement_notes(sites: Sites, noun: str) -> list[Note]:
    """How far the sites were moved to reach the lines, and which went unusually far."""
    if sites.network is None:
        return []
    typical = float(np.median(sites.snap))
    text = f"Placed {counted(len(sites), noun)} on the lines. "
    if round(sites.snap.max(), 1):
        text += (
            f"Half were moved by {typical:,.1f} m or less, and none by more than "
            f"{sites.snap.max():,.1f} m."
        )
    else:
        text += "None had to be moved."
    notes = [Note(text)]
    if sites.network.are_streams:
        is_below = is_at_a_confluence(sites.network.streams, sites.edge, sites.offset)
        text = (
            f"Placed {counted(is_below.sum(), noun)} lying exactly on a confluence on the stream "
            "below it. If one measures a branch, move it a little way up that branch."
        )
        if is_below.any():
            notes.append(Note(text, items=tuple(map(str, sites.labels[is_below]))))
    return notes + far_from_the_lines(
        sites,
        noun,
        " If they were measured on lines that your layer lacks, leave them out by setting "
        "MAX_SNAP.",
    )


def far_from_the_lines(sites: Sites, noun: str, remedy: str = "") -> list[Note]:
    """A warning of the sites that were moved unusually far to reach the lines, if any were."""
    if sites.network is None:
        return []
    typical = float(np.median(sites.snap))
    limit = max(NEVER_FAR, min(10 * typical, 0.02 * diagonal_of(sites.network.plane)))
    far = np.flatnonzero(sites.snap > limit)
    if not len(far):
        return []
    text = (
        f"Kept {counted(len(far), noun)} lying over {figure(limit, 3)} m from any line, and moved "
        f"{'it' if len(far) == 1 else 'each'} onto one.{remedy}"
    )
    return [warning(text, with_snaps(sites.take(far[np.argsort(-sites.snap[far])])))]


def off_the_lines(sites: Sites) -> list[Note]:
    """Many observations far from any line were probably made on lines that the layer lacks."""
    if sites.network is None:
        return []
    is_far = sites.snap > _SURELY_OFF
    text = (
        f"{is_far.sum():,} of the {len(sites):,} points lie over {figure(_SURELY_OFF)} m from any "
        "line, and their values were given to the nearest. Check that these are the right lines, "
        "that none are filtered out, and both layers' CRS. Or leave such points out with MAX_SNAP."
    )
    return [alarm(text, with_snaps(sites.take(is_far)))] if is_far.mean() > _MANY_OFF else []


def wrongly_placed(
    sites: Sites, cells: Iterable[object], of_lines: Sequence[object]
) -> tuple[int, Mask] | None:
    """How many names the points share with the lines, and which points lie on a line of another
    name, or of none, with their own near by. None unless many lie on their own.
    """
    network, names = sites.lines, name_keys(cells)
    if len(set(names) - {""}) < 2:
        return None
    pairs = zip(names, name_keys(of_lines[row] for row in network.edges.feature[sites.edge]))
    is_right = np.array([bool(set(a.split(";")) & set(b.split(";")) - {""}) for a, b in pairs])
    if is_right.sum() < _USUALLY_RIGHT * np.count_nonzero(names != ""):
        return None
    plane, keys = network.surface.flatten(sites.xy, network.centre), name_keys(of_lines)
    is_matched = nearest_match(network, plane, np.where(is_right, "", names), keys)[1]
    return len(set(names[is_right])), is_matched
