"""Where trips start and end on a network, and the shortest paths between."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ...data.placing.pieces import stretches
from ...data.sites import Sites
from ...network.lines import Lines
from ...network.routing.directed import Digraph, Found, Ways
from ...support.arrays import Floats, Indices, boundaries, chunks, expand, matches
from ...support.errors import NetKrigError
from ...support.progress import Progress

_BATCH = 256


@dataclass(frozen=True, eq=False)
class Side:
    """The origins or the targets, with the graph that a search from them runs on."""

    sites: Sites
    node: Indices
    graph: Digraph

    @cached_property
    def by_node(self) -> Indices:
        return np.argsort(self.node, kind="stable")

    @cached_property
    def sorted_nodes(self) -> Indices:
        return self.node[self.by_node]

    def batches(self, progress: Progress, rows: Indices | None = None) -> Iterator[Indices]:
        """Of rows that lie close together, and so reach much the same part of the graph."""
        chosen = np.arange(len(self.node)) if rows is None else rows
        order = chosen[cKDTree(self.sites.space[chosen]).indices]
        for start in range(0, len(order), _BATCH):
            progress.update(start / len(order))
            yield order[start : start + _BATCH]


class Stops:
    """A network cut at its origins and targets, to be searched from either side."""

    def __init__(self, origins: Sites, targets: Sites) -> None:
        self.network = network = origins.lines
        if targets.network is not network:
            raise NetKrigError("These points were not located on the same network or table.")
        slack = network.surface.precision(network.plane)
        self.ways = ways = Ways(
            network.ends,
            network.length,
            network.rates_each_way,
            np.append(origins.edge, targets.edge),
            np.append(origins.offset, targets.offset),
            slack,
        )
        self.cost_slack = 4 * slack * float((network.cost / network.length).max())
        self.origins = Side(origins, ways.node[: len(origins)], ways.onward)
        self.targets = Side(targets, ways.node[len(origins) :], ways.backward)

    def matrix(self, progress: Progress) -> Floats:
        """Shape (origins, targets), searched from whichever are fewer."""
        result = np.empty((len(self.origins.node), len(self.targets.node)))
        near, far, filled = self.origins, self.targets, result
        if len(far.node) < len(near.node):
            near, far, filled = far, near, result.T
        for found in near.graph.search(near.node):
            filled[found.rows] = found.distance[:, far.node]
            progress.update(found.rows.stop / len(filled))
        return result


class Path(NamedTuple):
    """One trip's way, with its length."""

    row: int  # of the trip
    metres: float
    xy: Floats


def paths_of(
    stops: Stops, origin: Indices, target: Indices, distance: Floats, progress: Progress
) -> Iterator[Path]:
    """Searched from the side with fewer points. Two points at one place have no path."""
    is_back = len(np.unique(target)) < len(np.unique(origin))
    near, far = (stops.targets, stops.origins) if is_back else (stops.origins, stops.targets)
    own, other = (target, origin) if is_back else (origin, target)
    trips = np.flatnonzero(near.node[own] != far.node[other])
    if not len(trips):
        return
    trips = trips[np.argsort(own[trips], kind="stable")]
    ways, ordered = stops.ways, own[trips]
    shapes = stretches(stops.network, ways.edge, ways.start, ways.end)
    lengths = ways.end - ways.start
    for batch in near.batches(progress, np.unique(ordered)):
        limit = distance[trips[matches(batch, ordered)[1]]].max()
        # Another engine may have measured the trips, to points that differ by the slack.
        for found in near.graph.search(near.node[batch], limit * (1 + 1e-6) + stops.cost_slack):
            row, chosen = matches(batch[found.rows], ordered)
            for part in chunks(len(row), 2000):
                progress.check()
                rows = trips[chosen[part]]
                trip, tail, head = _trails(found, row[part], far.node[other[rows]])
                order = np.argsort(trip if is_back else -trip, kind="stable")
                order = order if is_back else order[::-1]
                arcs = near.graph.arcs_between(tail[order], head[order])
                metres = np.bincount(trip[order], lengths[arcs // 2]).tolist()
                yield from map(Path, rows.tolist(), metres, _joined(shapes, trip[order], arcs))


def _trails(found: Found, row: Indices, ends: Indices) -> tuple[Indices, Indices, Indices]:
    """Every trip's arcs, from its end back to where the search began."""
    trip, at, steps = np.arange(len(row)), np.searchsorted(found.nodes, ends), []
    while len(trip):
        before = found.before[row[trip], at]
        trip, at, before = (column[before >= 0] for column in (trip, at, before))
        steps.append((trip, found.nodes[before], found.nodes[at]))
        at = before
    trip, tail, head = map(np.concatenate, zip(*steps))
    return trip, tail, head


def _joined(shapes: Lines, trip: Indices, arcs: Indices) -> Lines:
    """Each stretch but a trip's first leaves out the vertex that it shares with the one before."""
    first, last = shapes.starts[arcs // 2], shapes.starts[arcs // 2 + 1] - 1
    follows = np.append(False, trip[1:] == trip[:-1])
    arc, rank = expand(last - first + 1 - follows)
    rank += follows[arc]
    xy = shapes.xy[np.where(arcs[arc] % 2, last[arc] - rank, first[arc] + rank)]
    counts = np.bincount(trip[arc])
    return Lines(xy, boundaries(counts), np.arange(len(counts)), len(counts))
