"""Pairs of origins and targets, of which each origin keeps its nearest."""

from __future__ import annotations

import numpy as np

from ...support.arrays import AnyArray, Floats, Indices, boundaries
from ...support.errors import TooLargeError

MOST_PAIRS = 25_000_000
_TIE = 1 + 2e-7  # distances that agree in single precision differ by rounding alone


class Shortlist:
    """`bound` is how near a target must be to make each origin's list. With `is_own`, the targets
    are the origins, and none is its own neighbour. The earlier target wins a tie.
    """

    def __init__(self, size: int, count: int | None, radius: float, *, is_own: bool) -> None:
        self.count, self.radius, self.is_own = count, radius * (1 + 1e-9), is_own
        self.bound = np.full(size, min(self.radius, np.finfo(float).max))
        none = np.empty(0, np.int32)
        self._parts: list[tuple[AnyArray, ...]] = [(none, none, np.empty(0))]
        self._held = self._settled = 0

    def without_own(self, origin: Indices, target: Indices, distance: Floats) -> Floats:
        return np.where(origin[:, None] == target, np.inf, distance) if self.is_own else distance

    def offer(self, origin: Indices, target: Indices, distance: Floats) -> None:
        """A row of distances for each origin. `target` is one row for all, or one for each."""
        distance = self.without_own(origin, target, distance)
        if self.count is not None and self.count <= distance.shape[1]:
            last = np.partition(distance, self.count - 1, axis=1)[:, self.count - 1]
            self.bound[origin] = np.minimum(self.bound[origin], last * _TIE)
        row, column = np.nonzero(distance <= self.bound[origin, None])
        pair = origin[row], np.broadcast_to(target, distance.shape)[row, column]
        self._parts.append((*(rows.astype(np.int32) for rows in pair), distance[row, column]))
        self._held += len(row)
        if self.count is not None and self._held > 2 * self._settled + 1_000_000:
            self.pairs()
        if (self._held if self.count is None else self._settled) > MOST_PAIRS:
            raise TooLargeError(
                f"There are over {MOST_PAIRS:,} pairs, which is the limit for one table. Ask for "
                "fewer neighbours, or a smaller radius."
            )

    def pairs(self) -> tuple[Indices, Indices, Floats]:
        """By origin, and nearest first."""
        columns = [np.concatenate(parts) for parts in zip(*self._parts)]
        self._parts.clear()
        order = np.lexsort((columns[1], columns[2].astype(np.float32), columns[0]))
        if self.count is not None:
            rank = ranks(columns[0][order])
            last, order = order[rank == self.count], order[rank <= self.count]
            full = columns[0][last]
            self.bound[full] = np.minimum(self.bound[full], columns[2][last] * _TIE)
        origin, target, distance = (columns.pop(0)[order] for _ in range(3))
        self._parts.append((origin, target, distance))
        self._held = self._settled = len(order)
        return origin, target, distance


def ranks(origin: Indices) -> Indices:
    """From 1, within each run of these sorted origins."""
    return np.arange(1, len(origin) + 1) - boundaries(np.bincount(origin))[origin]
