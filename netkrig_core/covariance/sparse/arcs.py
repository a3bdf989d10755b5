"""A network's edges, each with a direction, as the spans of a Markov field."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np

from ...network.sites import Sites
from ...network.skeleton import MOST_SITES_PER_SPAN
from ...support.arrays import Floats, Indices, Mask, expand, positions, run_starts


@dataclass(frozen=True, eq=False)
class Arcs:
    """One for each edge. They make no circle."""

    start: Indices
    end: Indices
    length: Floats
    runs_back: Mask


class ArcSpans:
    """The arcs, cut where one holds many of `sites`. Every site is first `placed`."""

    def __init__(self, arcs: Arcs, sites: Sites, placed: Callable[[Sites], Sites]) -> None:
        self._arcs, self._placed = arcs, placed
        cut_arc, cut_at = self._cuts(placed(sites))
        self.arc, rank = expand(np.bincount(cut_arc, minlength=len(arcs.start)) + 1)
        self._from, to, after = np.zeros(len(rank)), np.ones(len(rank)), np.flatnonzero(rank > 0)
        self._from[after] = to[after - 1] = cut_at
        self._first, self._part = 2 * self.arc + self._from, to - self._from
        ends = np.column_stack([arcs.start, arcs.end])[self.arc]
        ends[after, 0] = ends[after - 1, 1] = ends.max() + 1 + positions(len(after))
        self.ends = np.unique(ends.ravel(), return_inverse=True)[1].reshape(-1, 2)
        self.length = arcs.length[self.arc] * self._part
        self.sources = np.setdiff1d(self.ends[:, 0], self.ends[:, 1])

    def place(self, sites: Sites) -> tuple[Indices, Floats]:
        sites = self._placed(sites)
        at = self._along(sites)
        span = np.searchsorted(self._first, 2 * sites.edge + at, "right") - 1
        return span, np.clip((at - self._from[span]) / self._part[span], 0.0, 1.0)

    def _along(self, sites: Sites) -> Floats:
        fraction = np.clip(sites.offset / sites.lines.length[sites.edge], 0.0, 1.0)
        return np.where(self._arcs.runs_back[sites.edge], 1 - fraction, fraction)

    def _cuts(self, sites: Sites) -> tuple[Indices, Floats]:
        at = np.round(self._along(sites), 6)
        order = np.lexsort((at, sites.edge))
        arc, at = sites.edge[order], at[order]
        rank = positions(len(arc)) - np.searchsorted(arc, arc)
        chosen = (rank > 0) & (rank % MOST_SITES_PER_SPAN == 0) & (at > 0) & (at < 1)
        distinct = run_starts(arc[chosen], at[chosen])
        return arc[chosen][distinct], at[chosen][distinct]
