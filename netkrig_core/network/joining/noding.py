"""Joining lines where they meet exactly, and counting shared stretches once.

A *spot* is a position on the ground. Lines that pass through one spot are joined there or
not, as the junction rule says; a spot whose lines stay apart is a bridge.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ...support.arrays import (
    Floats,
    Indices,
    Mask,
    least_per_group,
    linked_groups,
    pair_keys,
    run_starts,
)
from ...support.progress import Progress
from ..segments import SegmentIndex
from .sketch import Sketch

JUNCTIONS = ("ends", "vertices", "crossings")


def find_spots(sketch: Sketch, progress: Progress) -> Indices:
    """Cuts segments wherever another touches or crosses them; returns each point's spot."""
    index = sketch.index()
    cuts = [(np.empty(0, np.intp), np.empty(0))]
    for first, second in index.close_pairs(sketch.precision):
        progress.check()
        cuts += _contacts(index, first, second, sketch.precision)
    sketch.cut(np.concatenate([cut[0] for cut in cuts]), np.concatenate([cut[1] for cut in cuts]))
    tree = cKDTree(sketch.plane, balanced_tree=False, compact_nodes=False)
    pairs = tree.query_pairs(2 * sketch.precision, output_type="ndarray")
    return linked_groups(len(sketch.plane), *pairs.T)


def _contacts(
    index: SegmentIndex, first: Indices, second: Indices, precision: float
) -> list[tuple[Indices, Floats]]:
    """The (segment, fraction) of each touch and crossing among these pairs."""
    cuts = []
    sides = []
    for cut, other in ((first, second), (second, first)):
        start = index.start.take(cut, 0)  # several times quicker than indexing
        dx, dy = (index.end.take(cut, 0) - start).T
        margin = precision * np.hypot(dx, dy)
        for tips in (index.start, index.end):
            tip = tips.take(other, 0)
            x, y = (tip - start).T
            side = dx * y - dy * x
            in_line = np.abs(side) <= margin
            along = dx * x + dy * y
            squared = dx * dx + dy * dy
            touches = in_line & (along > margin) & (along < squared - margin)
            cuts.append((cut[touches], along[touches] / squared[touches]))
            sides.append(np.where(in_line, 0.0, side))
    crosses = (sides[0] * sides[1] < 0) & (sides[2] * sides[3] < 0)
    for cut, before, after in ((second, *sides[:2]), (first, *sides[2:])):
        cuts.append((cut[crosses], before[crosses] / (before - after)[crosses]))
    return cuts


def drop_empty_segments(sketch: Sketch, spot: Indices) -> None:
    """Takes out the segments whose two ends are at one spot, and joins those ends."""
    empty = spot[sketch.ends[:, 0]] == spot[sketch.ends[:, 1]]
    sketch.join(*sketch.ends[empty].T)
    sketch.keep(~empty)


def join_spots(sketch: Sketch, spot: Indices, *, ends_only: bool) -> None:
    """Joins line ends; unless `ends_only`, also shared vertices and all that an end touches.

    Lines at different levels join end to end, or where a bridge lands on the ground; but not if
    both run on at their own level, as they do where a bridge is split just above a road.
    """
    used = np.unique(sketch.line)
    line_ends, level = sketch.line_ends[used].ravel(), np.zeros(len(spot), np.intp)
    level[sketch.ends] = sketch.level[sketch.line, None]
    level[line_ends] = np.repeat(sketch.level[used], 2)
    deck = spot
    if level.any():
        deck = np.unique(pair_keys(spot, level, level.max() + 1), return_inverse=True)[1]
        is_alone = np.bincount(deck[sketch.ends].ravel(), minlength=len(deck))[deck[line_ends]] <= 1
        alone = line_ends[is_alone]
        meets = np.isin(spot, spot[alone]) & np.isin(deck, deck[line_ends])
        lands = np.isin(spot, spot[alone[level[alone] > 0]]) & (level == 0)
        deck = np.where(meets | lands, spot + len(spot), deck)
    joins = np.zeros(len(spot), bool)
    joins[line_ends] = True
    if not ends_only:
        joins[sketch.ends[sketch.ends < sketch.drawn_count]] = True
        joins |= np.isin(deck, deck[line_ends])
    points = np.flatnonzero(joins)
    leader = np.empty(2 * len(spot), np.intp)
    leader[deck[points]] = points
    sketch.join(points, leader[deck[points]])


def drop_duplicates(
    sketch: Sketch, spot: Indices, rate: Floats, *, ends_only: bool
) -> tuple[Indices, Indices, Indices]:
    """Keeps one of each set of coincident segments: that of the line with the lowest `rate`. It can
    be travelled each way that any of them can.

    Returns each dropped segment's points and line, and the line kept in its place.
    """
    is_reversed = spot[sketch.ends[:, 0]] > spot[sketch.ends[:, 1]]
    ends = np.where(is_reversed[:, None], sketch.ends[:, ::-1], sketch.ends)
    stretch = spot[ends[:, 0]] * len(spot) + spot[ends[:, 1]]
    keys = [stretch, sketch.level[sketch.line]]
    if ends_only:
        # Lines that share only a stretch are not joined there, so each needs its own copy.
        keys += _whole_line_keys(sketch, stretch)
    order = np.lexsort((rate[sketch.line], *keys))
    is_kept = run_starts(*(key[order] for key in keys))
    dropped = order[~is_kept]
    kept = order[is_kept][np.cumsum(is_kept) - 1][~is_kept]
    result = ends[dropped], sketch.line[dropped], sketch.line[kept]
    sketch.join(ends[dropped].ravel(), ends[kept].ravel())
    theirs, is_opposed = sketch.rates[dropped], is_reversed[dropped] != is_reversed[kept]
    np.minimum.at(sketch.rates, kept, np.where(is_opposed[:, None], theirs[:, ::-1], theirs))
    survives: Mask = np.ones(len(order), bool)
    survives[dropped] = False
    sketch.keep(survives)
    return result


def _whole_line_keys(sketch: Sketch, stretch: Indices) -> list[Indices]:
    """Per segment: a digest of its line's stretches, and which pass over the stretch it is."""
    is_first = run_starts(sketch.line)
    scrambled = stretch.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    scrambled ^= scrambled >> np.uint64(29)
    digest = np.add.reduceat(scrambled * scrambled, np.flatnonzero(is_first)).astype(np.intp)
    order = np.lexsort((stretch, sketch.line))
    is_new = run_starts(sketch.line[order], stretch[order])
    passes = np.empty(len(order), np.intp)
    passes[order] = np.arange(len(order)) - np.flatnonzero(is_new)[np.cumsum(is_new) - 1]
    return [digest[np.cumsum(is_first) - 1], passes]


def meetings(sketch: Sketch, spot: Indices) -> tuple[Indices, Indices]:
    """Where lines share a spot but are not joined: pairs of points, and their pairs of lines."""
    points, line = sketch.ends.ravel(), np.repeat(sketch.line, 2)
    crowded = np.flatnonzero(np.bincount(spot)[spot[points]] > 1)
    points, line = points[crowded], line[crowded]
    rows = least_per_group(line, spot[points], sketch.place[points])
    rows = rows[np.lexsort((sketch.level[line[rows]], spot[points[rows]]))]
    later = np.flatnonzero(~run_starts(spot[points[rows]]))
    pairs = np.column_stack([rows[later - 1], rows[later]])
    return points[pairs], line[pairs]
