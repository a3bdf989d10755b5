"""The network's measures as formats 3 to 6 had them.

Betweenness came from origins that were picked along a curve through the lines' extent, and local
betweenness from seeded random destinations. The densities were on a grid over that whole extent.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...covariance.components.measures import Measures
from ...data.sites import Sites
from ...network import measures
from ...network.betweenness import Betweenness
from ...network.network import Network
from ...support.arrays import Floats, Indices
from ...support.progress import SILENT, Progress

_NEIGHBOURHOOD = 100  # chains to each destination of a local trip


@dataclass(frozen=True)
class SampledMeasures(Measures):
    """It stands for `measures` in the files of those formats."""

    def measured(self, sites: Sites) -> dict[str, Floats]:
        network = sites.lines
        return network.shared(SampledMeasures, lambda: _Measures(network)).at(
            sites.edge, sites.offset
        )


class _Measures(measures.Measures):
    def __init__(self, network: Network) -> None:
        super().__init__(network, network.routes)
        self.betweenness: _Betweenness = _Betweenness(network)

    def at(self, edge: Indices, offset: Floats) -> dict[str, Floats]:
        local, chain = self.betweenness.local, self._chains.along(edge, offset)[0]
        of_local_trips = np.log(local[chain] + self._floor(local))
        return {**super().at(edge, offset), "local betweenness": of_local_trips}

    def _closed_up(self, plane: Floats) -> Floats:
        return plane


class _Betweenness(Betweenness):
    @cached_property
    def local(self) -> Floats:
        count, rng = max(len(self._counts) // _NEIGHBOURHOOD, 2), np.random.default_rng(0)
        origins = [np.unique(self._picked(rng.random(count))) for _ in range(self._rounds // 2)]
        return self._by_chain(np.mean([flow for flow, _ in self._trees(origins, SILENT)], axis=0))

    def _origins(self, progress: Progress) -> tuple[list[Indices], Floats]:
        origins, shares = np.arange(len(self._weight)), self._weight
        if len(origins) > self._rounds:
            ranks = (np.arange(self._rounds) + 0.5) / self._rounds
            origins, counts = np.unique(self._picked(ranks), return_counts=True)
            shares = np.bincount(origins, counts / self._rounds, len(self._weight))
        return list(origins[:, None]), shares

    def _picked(self, ranks: Floats) -> Indices:
        return np.searchsorted(np.cumsum(self._weight)[:-1], ranks)

    def _tie_breaks(self) -> Iterator[Floats]:
        rng = np.random.default_rng(0)
        while True:
            yield rng.uniform(1, 1 + 1e-6, len(self._link))

    @staticmethod
    def _order(xy: Floats) -> Indices:
        """Morton's."""
        scaled = (xy - xy.min(axis=0)) * (65535.49 / max(np.ptp(xy), 1e-9))
        cells = scaled.round().astype(np.int64)
        for shift, mask in ((8, 0x00FF00FF), (4, 0x0F0F0F0F), (2, 0x33333333), (1, 0x55555555)):
            cells = (cells | cells << shift) & mask
        return np.lexsort((*xy.T, cells[:, 0] << 1 | cells[:, 1]))
