"""The network without its pass-through junctions, so that how lines were split cannot matter."""

from __future__ import annotations

import numpy as np

from ..support.arrays import Floats, Indices, boundaries, expand, follow, run_starts
from .graph import Network
from .sites import Sites

_MOST_SITES_PER_SPAN = 48


class Skeleton:
    """Spans between real junctions. A span that holds many of `sites` is cut among them."""

    def __init__(self, network: Network, sites: Sites) -> None:
        self._network = network
        chain_ends, chain_length = self._merge_chains()
        # Positions run on from chain to chain, with a gap so that none is ambiguous.
        self._chain_start = boundaries(chain_length + 1.0)[:-1]
        cut_chain, cut_at = self._cuts(sites, chain_length)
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
        chain, at = self._along_chain(sites)
        span = np.searchsorted(self._span_start, self._chain_start[chain] + at, "right") - 1
        return span, np.clip((at - self._from[span]) / self.length[span], 0.0, 1.0)

    def _merge_chains(self) -> tuple[Indices, Floats]:
        """Half-edge `2e + side` leaves edge e's end `side`, and is followed to its chain's end."""
        network = self._network
        start = network.ends.ravel()
        passes = np.bincount(start) == 2
        has_junction = np.bincount(np.repeat(network.component, 2), ~passes[start]) > 0
        _, first_edge = np.unique(network.component, return_index=True)
        passes[network.ends[first_edge[~has_junction], 0]] = False  # a lone ring keeps one
        half = np.arange(len(start))
        arrival = start[half ^ 1]
        other = np.bincount(start, half).astype(np.intp)[arrival] - (half ^ 1)
        onward = np.where(passes[arrival], other, half)
        last, beyond = follow(onward, network.length[onward // 2] * passes[arrival])
        last, beyond = last.reshape(-1, 2), beyond.reshape(-1, 2)
        self._is_reversed = last[:, 1] < last[:, 0]
        self._before = np.where(self._is_reversed, beyond[:, 0], beyond[:, 1])
        _, edge, self._chain = np.unique(last.min(axis=1), return_index=True, return_inverse=True)
        ends = arrival[np.column_stack([last.max(axis=1), last.min(axis=1)])[edge]]
        return ends, np.bincount(self._chain, network.length)

    def _along_chain(self, sites: Sites) -> tuple[Indices, Floats]:
        edge = sites.edge
        within = np.where(
            self._is_reversed[edge], self._network.length[edge] - sites.offset, sites.offset
        )
        return self._chain[edge], self._before[edge] + within

    def _cuts(self, sites: Sites, length: Floats) -> tuple[Indices, Floats]:
        chain, at = self._along_chain(sites)
        order = np.lexsort((at, chain))
        chain, at = chain[order], at[order]
        rank = np.arange(len(chain)) - np.searchsorted(chain, chain)
        inside = (at > 1e-3 * length[chain]) & (at < (1 - 1e-3) * length[chain])
        chosen = inside & (rank > 0) & (rank % _MOST_SITES_PER_SPAN == 0)
        chain, at = chain[chosen], at[chosen]
        distinct = run_starts(chain, np.floor(1e4 * at / length[chain]))
        return chain[distinct], at[distinct]
