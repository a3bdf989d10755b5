"""The spans that a Markov field has its states between: a network's chains, or its edges with
their directions.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np

from ...data.sites import Sites
from ...network.chains import Chains
from ...network.network import Network
from ...support.arrays import Floats, Indices, Mask, boundaries, expand, positions, run_starts

MOST_SITES_PER_SPAN = 48


class Skeleton:
    """Spans between real junctions. A span that holds many of `sites` is cut among them."""

    def __init__(
        self,
        network: Network,
        sites: Sites,
        *,
        keeps_stubs: bool = True,
        most_sites: int = MOST_SITES_PER_SPAN,
    ) -> None:
        self._chains = Chains(network.ends, network.length) if keeps_stubs else network.chains
        chain_ends, chain_length = self._chains.ends, self._chains.length
        # Positions run on from chain to chain, with a gap so that none is ambiguous.
        self._chain_start = boundaries(chain_length + 1.0)[:-1]
        cut_chain, cut_at = self._cuts(sites, chain_length, most_sites)
        chain, rank = expand(np.bincount(cut_chain, minlength=len(chain_length)) + 1)
        after_cut = np.flatnonzero(rank > 0)
        self._from, to = np.zeros(len(chain)), chain_length[chain]
        self._from[after_cut] = to[after_cut - 1] = cut_at
        ends = chain_ends[chain]
        ends[after_cut, 0] = ends[after_cut - 1, 1] = network.junction_count + np.arange(
            len(cut_at)
        )
        self.ends = np.unique(ends.ravel(), return_inverse=True)[1].reshape(-1, 2)
        self.length = to - self._from
        self._span_start = self._chain_start[chain] + self._from - 0.5 * (rank == 0)

    def place(self, sites: Sites) -> tuple[Indices, Floats]:
        """Each site's span, and its fraction along it."""
        chain, at = self._chains.along(sites.edge, sites.offset)
        span = np.searchsorted(self._span_start, self._chain_start[chain] + at, "right") - 1
        return span, np.clip((at - self._from[span]) / self.length[span], 0.0, 1.0)

    def _cuts(self, sites: Sites, length: Floats, most: int) -> tuple[Indices, Floats]:
        chain, at = self._chains.along(sites.edge, sites.offset)
        order = np.lexsort((at, chain))
        chain, at = chain[order], at[order]
        rank = np.arange(len(chain)) - np.searchsorted(chain, chain)
        inside = (at > 1e-3 * length[chain]) & (at < (1 - 1e-3) * length[chain])
        chosen = inside & (rank > 0) & (rank % most == 0)
        chain, at = chain[chosen], at[chosen]
        distinct = run_starts(chain, np.floor(1e4 * at / length[chain]))
        return chain[distinct], at[distinct]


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
