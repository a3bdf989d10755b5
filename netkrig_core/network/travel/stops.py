"""Where trips start and end on a network."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ...support.arrays import Floats, Indices
from ...support.errors import NetKrigError
from ...support.progress import Progress
from ..routing.ways import Digraph, Ways
from ..sites import Sites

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
