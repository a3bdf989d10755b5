"""The network without its pass-through junctions, so that how lines were split cannot matter."""

from __future__ import annotations

import numpy as np

from ..support.arrays import Floats, Indices, boundaries, expand, follow, run_starts
from .graph import Network
from .sites import Sites

_MOST_SITES_PER_SPAN = 48
_MOST_PRUNINGS = 3  # a stub may have stubs of its own


class Skeleton:
    """Spans between real junctions. A span that holds many of `sites` is cut among them.

    A dead end shorter than `longest_stub` is left out, and its points are put where it starts.
    """

    def __init__(self, network: Network, sites: Sites, longest_stub: float = 0.0) -> None:
        self._ends, self._length = network.ends, network.length
        self._component = network.component
        self._edge = np.arange(len(network.ends))  # where each of the network's edges has gone
        self._root = np.full(len(network.ends), np.nan)  # a stub's offset on that edge
        chain_ends, chain_length = self._merge_chains()
        for _ in range(_MOST_PRUNINGS):
            if not self._prune(chain_ends, chain_length, longest_stub):
                break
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
        start = self._ends.ravel()
        passes = np.bincount(start) == 2
        has_junction = np.bincount(np.repeat(self._component, 2), ~passes[start]) > 0
        _, first_edge = np.unique(self._component, return_index=True)
        passes[self._ends[first_edge[~has_junction], 0]] = False  # a lone ring keeps one
        half = np.arange(len(start))
        arrival = start[half ^ 1]
        other = np.bincount(start, half).astype(np.intp)[arrival] - (half ^ 1)
        onward = np.where(passes[arrival], other, half)
        last, beyond = follow(onward, self._length[onward // 2] * passes[arrival])
        last, beyond = last.reshape(-1, 2), beyond.reshape(-1, 2)
        self._is_reversed = last[:, 1] < last[:, 0]
        self._before = np.where(self._is_reversed, beyond[:, 0], beyond[:, 1])
        _, edge, self._chain = np.unique(last.min(axis=1), return_index=True, return_inverse=True)
        ends = arrival[np.column_stack([last.max(axis=1), last.min(axis=1)])[edge]]
        return ends, np.bincount(self._chain, self._length)

    def _prune(self, chain_ends: Indices, chain_length: Floats, longest: float) -> bool:
        """A piece that is nothing but stubs is kept whole."""
        is_loose = np.bincount(chain_ends.ravel())[chain_ends] == 1
        is_stub = ((chain_length < longest) & (is_loose[:, 0] != is_loose[:, 1]))[self._chain]
        is_stub &= (np.bincount(self._component, ~is_stub) > 0)[self._component]
        if not is_stub.any():
            return False
        kept, half_at = np.flatnonzero(~is_stub), np.zeros(self._ends.max() + 1, np.intp)
        half_at[self._ends[kept].ravel()] = np.arange(2 * len(kept))
        half = half_at[np.where(is_loose[:, 0], chain_ends[:, 1], chain_ends[:, 0])[self._chain]]
        root = half % 2 * self._length[kept[half // 2]]
        self._root = np.where(is_stub[self._edge], root[self._edge], self._root)
        self._edge = np.where(is_stub, half // 2, np.cumsum(~is_stub) - 1)[self._edge]
        self._ends, self._length = self._ends[kept], self._length[kept]
        self._component = self._component[kept]
        return True

    def _along_chain(self, sites: Sites) -> tuple[Indices, Floats]:
        edge, root = self._edge[sites.edge], self._root[sites.edge]
        offset = np.where(np.isnan(root), sites.offset, root)
        within = np.where(self._is_reversed[edge], self._length[edge] - offset, offset)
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
