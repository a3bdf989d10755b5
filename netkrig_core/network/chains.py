"""The network without its pass-through junctions, so that how lines were split cannot matter."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..support.arrays import Floats, Indices, Mask, boundaries, follow, linked_groups, positions

LONGEST_STUB = 5.0  # m: no longer than a road is wide
_MOST_PRUNINGS = 3  # a stub may have stubs of its own


@dataclass(frozen=True, eq=False)
class Strings:
    """Parts laid end to end. Part i is in the string `number[i]`, after `before[i]` metres of it.

    `halves` are the two ends of each string, as `2 * part + side`.
    """

    number: Indices
    before: Floats
    is_reversed: Mask
    part_length: Floats
    length: Floats
    halves: Indices
    is_ring: Mask

    def along(self, part: Indices, offset: Floats) -> tuple[Indices, Floats]:
        """The string that each position is on, and how far along it."""
        within = np.where(self.is_reversed[part], self.part_length[part] - offset, offset)
        return self.number[part], self.before[part] + within

    def part_at(self, string: Indices, at: Floats) -> tuple[Indices, Floats]:
        """The reverse of `along`."""
        start, order, first = self._in_order
        part = order[np.searchsorted(first, start[string] + at + 1e-6, "right") - 1]
        within = np.clip(at - self.before[part], 0.0, self.part_length[part])
        return part, np.where(self.is_reversed[part], self.part_length[part] - within, within)

    @cached_property
    def _in_order(self) -> tuple[Floats, Indices, Floats]:
        """Positions run on from string to string, with a gap so that none is ambiguous."""
        start = boundaries(self.length + 1.0)
        first = start[self.number] + self.before
        order = np.argsort(first)
        return start, order, first[order]


def string_together(partner: Indices, length: Floats) -> Strings:
    """The end `2 * part + side` runs on into `partner` of it, or stops where that is -1."""
    half, partner = positions(len(partner)), partner.copy()
    label = linked_groups(len(length), half[partner >= 0] // 2, partner[partner >= 0] // 2)
    is_closed = np.bincount(np.repeat(label, 2), partner < 0) == 0
    cut = 2 * np.unique(label, return_index=True)[1][is_closed]
    partner[partner[cut]] = partner[cut] = -1
    passes = partner[half ^ 1] >= 0
    onward = np.where(passes, partner[half ^ 1], half)
    last, beyond = (a.reshape(-1, 2) for a in follow(onward, length[onward // 2] * passes))
    is_reversed = last[:, 1] < last[:, 0]
    before = np.where(is_reversed, beyond[:, 0], beyond[:, 1])
    _, first, number = np.unique(last.min(axis=1), return_index=True, return_inverse=True)
    halves = np.column_stack([last.max(axis=1), last.min(axis=1)])[first] ^ 1
    total = np.bincount(number, length)
    return Strings(
        number=number,
        before=before,
        is_reversed=is_reversed,
        part_length=length,
        length=total,
        halves=halves,
        is_ring=is_closed[label[first]],
    )


class Chains:
    """Runs of edges between real junctions, which are their `ends`. A lone ring keeps one.

    A dead end shorter than `longest_stub` is left out, and its points are put where it starts.
    """

    def __init__(self, ends: Indices, length: Floats, longest_stub: float = 0.0) -> None:
        self._edge_ends, self._edge_length = ends, length
        self.kept = positions(len(ends))  # the edges that are no stubs
        self._edge = positions(len(ends))  # where each edge has gone among those
        self._root = np.full(len(ends), np.nan)  # a stub's offset on that edge
        self._merge()
        for _ in range(_MOST_PRUNINGS):
            if not self._prune(longest_stub):
                break
            self._merge()

    def along(self, edge: Indices, offset: Floats) -> tuple[Indices, Floats]:
        """The chain that each position is on, and how far along it."""
        root = self._root[edge]
        return self.strings.along(self._edge[edge], np.where(np.isnan(root), offset, root))

    def edge_at(self, chain: Indices, at: Floats) -> tuple[Indices, Floats]:
        """The reverse of `along`."""
        part, offset = self.strings.part_at(chain, at)
        return self.kept[part], offset

    def _merge(self) -> None:
        junction = self._edge_ends[self.kept].ravel()
        half = positions(len(junction))
        other = np.bincount(junction, half).astype(np.intp)[junction] - half
        partner = np.where(np.bincount(junction)[junction] == 2, other, -1)
        self.strings = string_together(partner, self._edge_length[self.kept])
        self.ends, self.length = junction[self.strings.halves], self.strings.length

    def _prune(self, longest: float) -> bool:
        """A piece that is nothing but stubs is kept whole."""
        is_loose = np.bincount(self.ends.ravel())[self.ends] == 1
        root = np.where(is_loose[:, 0], self.ends[:, 1], self.ends[:, 0])
        is_stub = (self.length < longest) & (is_loose[:, 0] != is_loose[:, 1])
        is_stub &= np.isin(root, self.ends[~is_stub])
        if not is_stub.any():
            return False
        is_stub, root = is_stub[self.strings.number], root[self.strings.number]
        self.kept, half_at = self.kept[~is_stub], np.zeros(self._edge_ends.max() + 1, np.intp)
        half_at[self._edge_ends[self.kept].ravel()] = np.arange(2 * len(self.kept))
        half = half_at[root]
        offset = half % 2 * self._edge_length[self.kept[half // 2]]
        self._root = np.where(is_stub[self._edge], offset[self._edge], self._root)
        self._edge = np.where(is_stub, half // 2, np.cumsum(~is_stub) - 1)[self._edge]
        return True
