"""Finding each origin's nearest targets, without measuring every pair."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.spatial import cKDTree

from ...support.arrays import Floats, Indices, matches
from ...support.progress import Progress
from ..distances import over_the_ground
from ..sites import Sites
from .shortlist import Shortlist
from .stops import Side, Stops

_PILOTS = 16
_GROWTH = 1.7
_WASTE = 3  # a growing search covers its ground about this many times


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
