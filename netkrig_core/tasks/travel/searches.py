"""Finding each origin's nearest targets, without measuring every pair."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.spatial import cKDTree

from ...data.distances import over_the_ground
from ...data.sites import Sites
from ...support.arrays import AnyArray, Floats, Indices, boundaries, matches
from ...support.errors import TooLargeError
from ...support.progress import Progress
from .paths import Side, Stops

MOST_PAIRS = 25_000_000
_TIE = 1 + 2e-7  # distances that agree in single precision differ by rounding alone
_PILOTS = 16
_GROWTH = 1.7
_WASTE = 3  # a growing search covers its ground about this many times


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


def along_lines(stops: Stops, shortlist: Shortlist, progress: Progress) -> None:
    """Outwards from each origin, or back from each target if a few trials say that is less work."""
    origins, targets = stops.origins, stops.targets
    needs, covered = [], []
    for distance in _trials(origins, shortlist.radius):
        ahead = np.sort(distance[targets.node])[shortlist.is_own :][: shortlist.count]
        needs.append(ahead[-1] if len(ahead) == shortlist.count else np.inf)
        covered.append(np.count_nonzero(np.isfinite(distance) & (distance <= needs[-1])))
    back = np.mean([np.isfinite(distance).sum() for distance in _trials(targets, shortlist.radius)])
    waste = 1 if shortlist.count is None else _WASTE
    if len(targets.node) * back < waste * len(origins.node) * np.mean(covered):
        for batch in targets.batches(progress):
            for rows, origin, distance, _ in _reached(targets, batch, origins, shortlist.radius):
                shortlist.offer(origin, rows, distance.T)
    else:
        _outwards(stops, shortlist, min(needs), progress)


def _trials(side: Side, limit: float) -> Iterator[Floats]:
    for found in side.graph.search(side.node[:: 1 + len(side.node) // _PILOTS], limit):
        for distance in found.distance:
            whole = np.full(side.graph.size, np.inf)
            whole[found.nodes] = distance
            yield whole


def _reached(
    side: Side, batch: Indices, others: Side, limit: float
) -> Iterator[tuple[Indices, Indices, Floats, Floats]]:
    """Some of the batch, the others near them, their distances, and how far one more step goes."""
    for found in side.graph.search(side.node[batch], limit):
        column, other = matches(found.nodes, others.sorted_nodes)
        onward = found.distance + side.graph.longest_step[found.nodes]
        farthest = onward.max(axis=1, where=np.isfinite(onward), initial=0.0)
        yield batch[found.rows], others.by_node[other], found.distance[:, column], farthest


def _outwards(stops: Stops, shortlist: Shortlist, usual: float, progress: Progress) -> None:
    """The limit grows until an origin has enough targets, or has nowhere left to go."""
    costs = stops.origins.graph.cost
    least = float(np.median(costs[costs > 0])) if costs.any() else 1.0
    for batch in stops.origins.batches(progress):
        waiting, limit = batch, max(usual, least)
        while len(waiting):
            limit, unfinished = min(limit, shortlist.radius), []
            for rows, target, distance, farthest in _reached(
                stops.origins, waiting, stops.targets, limit
            ):
                progress.check()
                count = np.isfinite(shortlist.without_own(rows, target, distance)).sum(axis=1)
                is_done = (count >= (shortlist.count or np.inf)) | (farthest <= limit)
                is_done |= limit == shortlist.radius
                shortlist.offer(rows[is_done], target, distance[is_done])
                unfinished.append(rows[~is_done])
            waiting, limit = np.concatenate(unfinished), limit * _GROWTH
        needs = shortlist.bound[batch]
        if (is_full := needs < min(shortlist.radius, 1e300)).any():
            usual = float(np.median(needs[is_full]))


def in_straight_lines(
    origins: Sites, targets: Sites, norm: float | None, shortlist: Shortlist, progress: Progress
) -> None:
    """Over the ground, or by a `norm` along the map's axes."""
    start, end = (
        s.space if norm is None else s.surface.flatten(s.xy, origins.centre)
        for s in (origins, targets)
    )
    tree, reach, power = cKDTree(end), shortlist.radius * (1 + 1e-9) + 1e-9, norm or 2.0
    if shortlist.count is None:
        wanted = tree.query_ball_point(start, reach, p=power, return_length=True)
    else:
        wanted = np.full(len(start), shortlist.count + 1)
    for rows in progress.chunks(len(start), int(wanted.max()), 1_000_000):
        count = min(max(int(wanted[rows].max()), 1), len(end))
        found = tree.query(start[rows], count, p=power, distance_upper_bound=reach)
        distance, target = (part.reshape(-1, count) for part in found)
        if norm is None:
            distance = np.where(np.isinf(distance), np.inf, over_the_ground(distance, origins))
        shortlist.offer(np.arange(len(start))[rows], target, distance)
