"""Free ends that stop just short of another line, or just past it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from ...support.arrays import (
    AnyArray,
    Floats,
    Indices,
    Mask,
    boundaries,
    least_per_group,
    linked_groups,
    take_rows,
)
from ...support.sparse import CooMatrix
from .sketch import Sketch


@dataclass(frozen=True)
class Gaps:
    """From a free end to a position on a segment; or, for an overshoot, a crossing to join."""

    end: Indices  # point
    line: Indices
    starts_line: AnyArray
    segment: Indices
    fraction: Floats
    other_line: Indices
    size: Floats
    crossing: Indices  # row of the crossings, or -1

    def take(self, rows: AnyArray) -> Gaps:
        return take_rows(self, rows)


class GapFinder:
    """Looks at the sketch as it is now; the segment rows that it returns go stale on a cut."""

    def __init__(self, sketch: Sketch, crossings: Indices, widest: float) -> None:
        self._sketch = sketch
        self._chains = chains = sketch.chains()
        self._length = sketch.segment_lengths()
        self._chainage = boundaries(self._length)
        self._crossings = crossings
        chain, side = np.nonzero(sketch.degree()[chains.ends] == 1)
        end = chains.ends[chain, side]
        which, segment, fraction, size = sketch.index().within(sketch.plane[end], widest)
        self._candidates = Gaps(
            end=end[which],
            line=sketch.line[chains.first_segment[chain[which]]],
            starts_line=side[which] == 0,
            segment=segment,
            fraction=fraction,
            other_line=sketch.line[segment],
            size=size,
            crossing=np.full(len(which), -1),
        )

    def find(self, radius: float, *, ends_only: bool) -> Gaps:
        """The shortest set of joins that connects every free end to all lines within `radius`.

        Positions less than two radii apart along the lines count as connected already. So an
        end is not tied back to its own line, and a cluster of ends gets no needless loops.
        """
        gaps = self._to_line_ends() if ends_only else self._with_overshoots(radius)
        gaps = gaps.take(gaps.size <= radius + self._sketch.precision)
        gaps = gaps.take(self._may_join(gaps, radius))
        end_group, target_group = self._neighbourhoods(gaps, 2 * radius)
        low, high = np.minimum(end_group, target_group), np.maximum(end_group, target_group)
        weight = np.where(gaps.crossing >= 0, 0.0, gaps.size)
        rows = least_per_group(weight, low, high)
        rows = rows[low[rows] != high[rows]]
        rows = rows[np.argsort(weight[rows], kind="stable")]
        count = high.max(initial=0) + 1
        ranks = CooMatrix((np.arange(len(rows)) + 1.0, (low[rows], high[rows])), (count, count))
        chosen = minimum_spanning_tree(ranks).data.astype(np.intp) - 1
        return gaps.take(np.sort(rows[chosen]))

    def _may_join(self, gaps: Gaps, radius: float) -> Mask:
        """A bridge may land on any line, but a line that stops beneath one is no ramp."""
        sketch = self._sketch
        own, other = sketch.level[gaps.line], sketch.level[gaps.other_line]
        tips = sketch.plane[sketch.line_ends[gaps.other_line]] - sketch.plane[gaps.end, None]
        is_at_a_tip = np.linalg.norm(tips, axis=2).min(axis=1, initial=np.inf) <= 2 * radius
        return (own == other) | (other == 0) | is_at_a_tip

    def _to_line_ends(self) -> Gaps:
        sketch, gaps = self._sketch, self._candidates
        row = np.repeat(np.arange(len(gaps.end)), 2)
        side = np.tile([0, 1], len(gaps.end))
        tip = sketch.ends[gaps.segment[row], side]
        size = np.linalg.norm(sketch.plane[tip] - sketch.plane[gaps.end[row]], axis=1)
        moved = replace(gaps.take(row), fraction=side.astype(float), size=size)
        return moved.take(np.isin(sketch.place[tip], sketch.place[sketch.line_ends]))

    def _with_overshoots(self, radius: float) -> Gaps:
        """Marks a candidate whose own line crosses the target just before the free end."""
        chains, gaps = self._chains, self._candidates
        chain, along = self._positions_of(self._crossings)
        tips = np.stack([chains.first_segment[chain], chains.last_segment[chain] + 1], axis=-1)
        row, own, side = np.nonzero(np.abs(self._chainage[tips] - along[..., None]) <= 2 * radius)
        if not len(row):
            return gaps
        known = chains.ends[chain[row, own], side] * len(chains.ends) + chain[row, 1 - own]
        wanted = gaps.end * len(chains.ends) + chains.of_segment[gaps.segment]
        order = np.argsort(known)
        found = order[np.searchsorted(known[order], wanted) % len(known)]
        matches = known[found] == wanted
        matches &= np.abs(along[row, 1 - own][found] - self._target_chainage(gaps)) <= 2 * radius
        return replace(gaps, crossing=np.where(matches, row[found], -1))

    def _target_chainage(self, gaps: Gaps) -> Floats:
        return self._chainage[gaps.segment] + gaps.fraction * self._length[gaps.segment]

    def _positions_of(self, points: Indices) -> tuple[Indices, Floats]:
        """The chain and chainage of points that lie on segments' ends."""
        row = np.zeros(len(self._sketch.place), np.intp)
        row[self._sketch.ends.ravel()] = np.arange(self._sketch.ends.size)
        segment, side = np.divmod(row[points], 2)
        return self._chains.of_segment[segment], self._chainage[segment + side]

    def _neighbourhoods(self, gaps: Gaps, reach: float) -> tuple[Indices, Indices]:
        """Labels for free ends and their targets, shared by those a short walk apart."""
        sketch, chains = self._sketch, self._chains
        target_chain = chains.of_segment[gaps.segment]
        involved = np.union1d(target_chain, self._positions_of(gaps.end)[0])
        targets = len(sketch.place) + np.arange(len(gaps.end))
        item = np.concatenate([*sketch.place[chains.ends[involved]].T, targets])
        chain = np.concatenate([involved, involved, target_chain])
        at = np.concatenate(
            [
                self._chainage[chains.first_segment[involved]],
                self._chainage[chains.last_segment[involved] + 1],
                self._target_chainage(gaps),
            ]
        )
        order = np.lexsort((at, chain))
        close = (np.diff(chain[order]) == 0) & (np.diff(at[order]) <= reach)
        count = len(sketch.place) + len(targets)
        group = linked_groups(count, item[order[:-1][close]], item[order[1:][close]])
        return group[sketch.place[gaps.end]], group[targets]


def close_gaps(sketch: Sketch, gaps: Gaps, crossings: Indices) -> None:
    """Joins overshoots where they cross, and spans the rest with links of the gap's length."""
    is_overshoot = gaps.crossing >= 0
    sketch.join(*crossings[gaps.crossing[is_overshoot]].T)
    gaps = gaps.take(~is_overshoot)
    target = sketch.cut(gaps.segment, gaps.fraction)
    touches = gaps.size <= sketch.precision
    sketch.join(gaps.end[touches], target[touches])
    ends = np.column_stack([gaps.end, target])
    ends[gaps.starts_line] = ends[gaps.starts_line, ::-1]  # a link runs the way its line does
    sketch.add_links(ends[~touches], gaps.line[~touches])
