"""From lines as digitised to a network."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...support.arrays import (
    Floats,
    Indices,
    Mask,
    boundaries,
    least_per_group,
    lengths,
    pair_keys,
)
from ...support.errors import NetKrigError, require_choice
from ...support.frames import attributes_of, column_of, numbers_in
from ...support.labels import category_names, class_names, name_keys
from ...support.notes import Note, counted, figure, listing, warning
from ...support.progress import SILENT, Progress
from ..carriageways import CARRIAGEWAYS, is_road_tag
from ..crs import shapes_of, surface_of
from ..lines import Lines, as_lines, falls_of, per_feature
from ..network import Network
from ..snapping import coordinates_of, farthest_snap, require_overlap
from ..surface import Surface
from . import noding
from .costs import EdgeCosts
from .gaps import GapFinder, Gaps, close_gaps
from .problems import Problems, combine, problems_of
from .sketch import Sketch

_ON_THE_GROUND = ("", "0", "no", "n", "false", "f", "none")
_NO_LINES = "There is no line with any length. Check the layer's filter and selection."


def level_numbers(cells: Iterable[object]) -> Indices:
    """0 for the ground, and one other number for each other text."""
    names = class_names(cells)
    codes = np.unique(names, return_inverse=True)[1]
    return np.where(np.isin(names, _ON_THE_GROUND), 0, codes + 1)


def build_network(
    lines: Lines | Iterable[Any],
    *,
    junctions: str = "vertices",
    tolerance: float = 1.0,
    surface: Surface | None = None,
    costs: ArrayLike | str | None = None,
    speeds: Iterable[object] | None = None,
    directions: Iterable[object] | None = None,
    flow: ArrayLike | str | None = None,
    runs_upstream: bool = False,
    streams: bool = False,
    outlets: ArrayLike | None = None,
    falls: ArrayLike | str | None = None,
    classes: Iterable[object] | None = None,
    names: Iterable[object] | None = None,
    levels: Iterable[object] | None = None,
    carriageways: str = "as_drawn",
    tags: Mapping[str, Iterable[object]] | None = None,
    progress: Progress = SILENT,
) -> Network:
    """Joins lines into a network, whose lengths are in metres.

    Whatever is given for each line below may be the name of a GeoDataFrame's column.

    Args:
        lines: a GeoDataFrame, shapely geometries, lists of coordinates, or an OSMnx graph.
        junctions: where lines join: at their `ends`; also at shared `vertices`, and where an end
            touches a line; or at all `crossings`.
        tolerance: a free end within so many metres of another line is joined to it.
        surface: what the coordinates are on. A GeoDataFrame's CRS sets it; otherwise the default
            is a plane in metres.
        costs: the cost of each whole line, spread evenly along it. A line with NaN is left out.
        speeds: in km/h, which make the cost minutes.
        directions: OpenStreetMap's values of `oneway`, such as 1, -1 and 0.
        flow: the size of each stream, such as its catchment area.
        runs_upstream: whether the streams are drawn from mouth to source.
        streams: whether the lines are streams, as `flow` and `outlets` also say. Which way they
            flow is worked out, with the help of those and of `falls`.
        outlets: the points where the streams end.
        falls: each line's drop in height as drawn, which lines with Z have already.
        classes: each line's kind, such as a road's class. Models allow for it.
        names: each line's name, to match points by. Routes keep to classes and names.
        levels: lines at different ones, as a bridge and the road below are, join only end to end.
        carriageways: `paired` takes the two halves of a dual carriageway as one road. Both then
            have the road's value, and it counts once in totals and in exposure.
        tags: by name, the lines' columns that help to find those halves, such as `ref`, `oneway`
            and `junction`. The default is a GeoDataFrame's own.
    """
    require_choice("way with carriageways", carriageways, CARRIAGEWAYS)
    require_choice("junction rule", junctions, noding.JUNCTIONS)
    if not 0 <= tolerance < np.inf:
        raise NetKrigError(f"The tolerance must be zero or more, not {tolerance}.")
    costs, speeds, directions, flow, falls, classes, names, levels = (
        column_of(lines, own)
        for own in (costs, speeds, directions, flow, falls, classes, names, levels)
    )
    attributes = attributes_of(lines)
    lines = shapes = shapes_of(lines, surface)
    streams = streams or flow is not None or outlets is not None
    if streams and carriageways == "paired":
        raise NetKrigError("Streams have no carriageways. Leave CARRIAGEWAYS as drawn.")
    if streams and falls is None and not (isinstance(lines, Lines) or hasattr(lines, "nodes")):
        lines = list(lines)
        falls = falls_of(lines)
    given = as_lines(lines)
    surface = surface_of(shapes, given.xy, surface)
    edge_costs = EdgeCosts(given, costs, speeds, directions)
    is_closed = edge_costs.is_closed
    usable = _usable(given, is_closed)
    sketch = Sketch(usable, surface)
    if levels is not None:
        sketch.level = per_feature("levels", level_numbers(levels), given)[usable.feature]
    labels: dict[str, Any] = {
        key: per_feature(key, read(cells), given)
        for key, read, cells in (("classes", class_names, classes), ("names", name_keys, names))
        if cells is not None
    }
    rate = edge_costs.per_metre(sketch, usable)
    sketch.rates = edge_costs.each_way(rate, usable)[sketch.line]
    progress.update(0.1)
    spot = noding.find_spots(sketch, progress)
    noding.drop_empty_segments(sketch, spot)
    if not len(sketch.line):
        raise NetKrigError(_NO_LINES)
    skipped = usable.feature_count - len(np.unique(usable.feature[sketch.line]))
    progress.update(0.6)

    ends_only = junctions == "ends"
    noding.join_spots(sketch, spot, ends_only=ends_only)
    dropped = noding.drop_duplicates(sketch, spot, rate, ends_only=ends_only)
    duplicates = _duplicates(sketch, *dropped)
    crossings, crossing_lines = noding.meetings(sketch, spot)
    is_level = np.equal(*sketch.level[crossing_lines.T])
    is_joined = is_level & (junctions == "crossings")
    sketch.join(*crossings[is_joined].T)
    progress.update(0.7)
    joined, missed = _join_free_ends(sketch, crossings[is_level & ~is_joined], tolerance, junctions)
    crossed = _crossings(sketch, crossings, crossing_lines, spot, is_joined)
    problems = combine(joined, missed, crossed, duplicates)
    problems = replace(problems, features=usable.feature[problems.features])
    network = _assemble(sketch, usable, rate, junctions, tolerance, problems)
    progress.update(1.0)
    notes = _notes(network, skipped - is_closed.sum(), is_closed.sum()) + edge_costs.notes
    sizes = None if flow is None else _checked_flow(flow, network)
    if falls is not None:
        drops = per_feature("falls", numbers_in(falls, "The falls"), given)
        labels["falls"] = np.where(np.isfinite(drops), drops, 0.0)
    if outlets is not None:
        labels["outlets"] = _checked_outlets(outlets, network)
    tags = {} if streams else dict(attributes if tags is None else tags)
    if directions is not None:
        tags = {"oneway": directions, **tags}
    return replace(
        network,
        notes=notes,
        attributes=attributes,
        tags={
            name: per_feature(name, category_names(map(_hashable, own)), given)
            for name, own in tags.items()
            if is_road_tag(str(name))
        },
        is_paired=carriageways == "paired",
        flow=sizes,
        runs_upstream=runs_upstream,
        are_streams=streams,
        **labels,
    )


def _hashable(cell: object) -> object:
    """OSMnx has a list where it merged several lines."""
    return str(cell) if isinstance(cell, (list, dict, np.ndarray)) else cell


def near_miss_radius(tolerance: float) -> float:
    """The metres within which a free end that was not joined is still reported."""
    return 10.0 * (tolerance or 1.0)


def _usable(lines: Lines, is_closed: Mask) -> Lines:
    """Without the parts that have under two vertices, or a coordinate that is not a number."""
    counts = np.diff(lines.starts)
    line = np.repeat(np.arange(len(lines)), counts)
    keep = (counts >= 2) & ~is_closed[lines.feature]
    keep[line[~np.isfinite(lines.xy).all(axis=1)]] = False
    usable = Lines(
        lines.xy[keep[line]], boundaries(counts[keep]), lines.feature[keep], lines.feature_count
    )
    _, first = usable.segments()
    if not (usable.xy[first] != usable.xy[first + 1]).any():
        raise NetKrigError(_NO_LINES)
    return usable


def _checked_flow(flow: ArrayLike, network: Network) -> Floats:
    sizes = numbers_in(flow, "The flows")
    problem = "The flow needs one number, zero or more, for each line."
    if sizes.shape != (network.edges.feature_count,):
        raise NetKrigError(problem)
    used = np.unique(network.edges.feature)
    if len(wrong := used[~(sizes[used] >= 0)]):
        raise NetKrigError(f"{problem} These rows, from 0, have none: {listing(wrong.tolist())}.")
    return sizes


def _checked_outlets(outlets: ArrayLike, network: Network) -> Floats:
    xy = coordinates_of(shapes_of(outlets, network.surface))
    plane = network.surface.flatten(xy, network.centre)
    require_overlap(plane, network.plane, "the lines", 0.1)
    snap = network.segment_index.nearest(plane)[2]
    if snap.max() > farthest_snap(network):
        x, y = xy[snap.argmax()]
        raise NetKrigError(f"The outlet at ({x:.10g}, {y:.10g}) is nowhere near the lines.")
    return xy


def _duplicates(sketch: Sketch, ends: Indices, line: Indices, kept_line: Indices) -> Problems:
    """One place for each pair of lines, on the longest segment that they share."""
    length = lengths(sketch.plane[ends[:, 1]] - sketch.plane[ends[:, 0]])
    rows = least_per_group(-length, line, kept_line)
    _, pair = np.unique(pair_keys(line, kept_line, len(sketch.line_ends)), return_inverse=True)
    lines = np.column_stack([line, kept_line])[rows]
    middle = sketch.xy[ends[rows]].mean(axis=1)
    return problems_of("duplicate", middle, lines, np.bincount(pair, length).astype(float))


def _join_free_ends(
    sketch: Sketch, crossings: Indices, tolerance: float, junctions: str
) -> tuple[Problems, Problems]:
    radius = near_miss_radius(tolerance)
    finder = GapFinder(sketch, crossings, radius)
    joined = finder.find(tolerance, ends_only=junctions == "ends")
    missed = finder.find(radius, ends_only=False)
    close_gaps(sketch, joined, crossings)
    is_free = sketch.degree()[missed.end] == 1
    missed = missed.take(
        is_free & ~np.isin(missed.end, joined.end) & (missed.size > sketch.precision)
    )

    def places(kind: str, gaps: Gaps) -> Problems:
        lines = np.column_stack([gaps.line, gaps.other_line])
        return problems_of(kind, sketch.xy[gaps.end], lines, gaps.size)

    return places("joined_gap", joined), places("near_miss", missed)


def _crossings(
    sketch: Sketch, points: Indices, lines: Indices, spot: Indices, is_joined: Mask
) -> Problems:
    is_apart = sketch.place[points[:, 0]] != sketch.place[points[:, 1]]
    found = []
    for kind, chosen in (("joined_crossing", is_joined), ("unjoined_crossing", is_apart)):
        rows = np.flatnonzero(chosen)[np.unique(spot[points[chosen, 0]], return_index=True)[1]]
        found.append(problems_of(kind, sketch.xy[points[rows, 0]], lines[rows]))
    return combine(*found)


def _assemble(
    sketch: Sketch, lines: Lines, rate: Floats, junctions: str, tolerance: float, problems: Problems
) -> Network:
    chains = sketch.chains()
    first, after_last = chains.first_segment, chains.last_segment + 1
    segment_length = sketch.ground_lengths()
    length = np.add.reduceat(segment_length, first)
    points = np.insert(sketch.ends[:, 0], after_last, chains.ends[:, 1])
    chainage = boundaries(segment_length)
    _, ends = np.unique(sketch.place[chains.ends].ravel(), return_inverse=True)
    line = sketch.line[first]
    starts = boundaries(after_last - first + 1)
    rates = np.where(sketch.is_link[first, None], rate[line, None], sketch.rates[first])
    return Network(
        edges=Lines(sketch.xy[points], starts, lines.feature[line], lines.feature_count),
        ends=ends.reshape(-1, 2),
        length=length,
        cost=length * rate[line],
        is_link=sketch.is_link[first],
        surface=sketch.surface,
        centre=sketch.centre,
        plane=sketch.plane[points],
        chainage=np.insert(chainage[:-1], after_last, chainage[after_last]),
        junctions=junctions,
        tolerance=tolerance,
        problems=problems,
        one_way_rates=rates if rates.size else None,
    )


def _notes(network: Network, skipped: int, closed: int) -> tuple[Note, ...]:
    tolerance = figure(network.tolerance)
    radius = figure(near_miss_radius(network.tolerance))
    sentences = {
        "joined_gap": f"Small gaps between lines, of up to {tolerance} m, were closed at {{}}.",
        "near_miss": f"A line ends within {radius} m of another, without joining it, at {{}}. If "
        "they should meet, raise TOLERANCE.",
        "unjoined_crossing": "Lines cross without joining, as at a bridge, at {}. If they should "
        "all join, set JUNCTIONS to crossings.",
        "joined_crossing": "Lines that cross with no shared vertex were joined at {}.",
        "duplicate": "A line is drawn twice at {}, and is counted once.",
    }
    notes = [
        Note(
            f"The lines make a network of {figure(network.length.sum() / 1000)} km, with "
            f"{counted(len(network.ends), 'edge')} (stretches of line) between "
            f"{counted(network.junction_count, 'junction')} or ends."
        )
    ]
    if skipped:
        notes.append(warning(f"Skipped {counted(skipped, 'line')} with no geometry or no length."))
    if closed:
        notes.append(warning(f"Left out {counted(closed, 'line')} with no cost."))
    for kind, sentence in sentences.items():
        if count := network.problems.count(kind):
            notes.append(Note(sentence.format(counted(count, "place"))))
    if network.component_count > 1:
        share = network.length[network.component == 0].sum() / network.length.sum()
        text = (
            f"The network is in {network.component_count:,} disconnected pieces, and the largest "
            f"has {min(share, 0.999):.1%} of the length. If they should be one, look for gaps "
            "between the lines."
        )
        # Nearly every download has stray scraps, and separate rivers are natural.
        notes.append(Note(text, warning=bool(share <= 0.5)))
    return tuple(notes)
