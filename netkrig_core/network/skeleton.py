"""The spans that a Markov field has its states between."""

from __future__ import annotations

import numpy as np

from ..support.arrays import Floats, Indices, boundaries, expand, run_starts
from .chains import Chains
from .graph import Network
from .sites import Sites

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
