"""Resistance distance between positions on edges, each edge a wire of resistance `cost`.

It is the variance of the difference of a Brownian motion on the network. At the junctions that
motion has covariance G, the inverse of the Laplacian grounded once in each connected piece;
along an edge it is the straight line between its ends plus an independent Brownian bridge.
"""

from __future__ import annotations

import numpy as np

from ...linalg.sparse_factor import SparseFactor
from ...support.arrays import Floats, Indices, chunks, equal_pairs, linked_groups
from ...support.progress import Progress
from ...support.sparse import CsrMatrix
from ...support.threads import in_parallel
from .shortest import Reach


class Circuit:
    """The graph as an electrical circuit, which gives resistance distances."""

    def __init__(self, ends: Indices, cost: Floats) -> None:
        # An edge that costs nothing is a short circuit: its ends are one junction.
        node = linked_groups(int(ends.max()) + 1, *ends[cost == 0].T)
        self._ends, self._cost = node[ends], cost
        self._size = size = int(node.max()) + 1
        self._piece = linked_groups(size, *self._ends.T)
        wires = np.flatnonzero(self._ends[:, 0] != self._ends[:, 1])
        drop = self._weights(wires, np.ones(len(wires)), -np.ones(len(wires)))
        _, ground = np.unique(self._piece, return_index=True)
        # Any leak to ground leaves differences unchanged; one of typical size keeps G well scaled.
        leak = np.full(len(ground), 1 / cost[wires].mean() if len(wires) else 1.0)
        laplacian = drop.T @ drop.multiply(1 / cost[wires, None])
        self._factor = SparseFactor(laplacian + CsrMatrix((leak, (ground, ground)), (size, size)))

    def reach(self, edge: Indices, fraction: Floats, progress: Progress) -> Reach:
        """Holds one covariance per junction and origin."""
        weights = self._weights(edge, 1 - fraction, fraction)
        covariance = np.empty((self._size, len(edge)))

        def solve(rows: slice) -> None:
            covariance[:, rows] = self._factor.solve(weights[rows].T.toarray())

        parts = list(chunks(len(edge), self._size, 300_000))
        for some in progress.chunks(len(parts), 1, 12):
            in_parallel(solve, parts[some])
        variance, own = self._variance(edge, fraction), self._piece[self._ends[edge, 0]]

        def distances(target_edge: Indices, target_fraction: Floats) -> Floats:
            result = self._weights(target_edge, 1 - target_fraction, target_fraction) @ covariance
            result *= -2
            result += variance
            result += self._variance(target_edge, target_fraction)[:, None]
            target, origin = equal_pairs(target_edge, edge)
            result[target, origin] = self._within_edge(
                edge[origin], np.abs(target_fraction[target] - fraction[origin])
            )
            np.maximum(result, 0.0, out=result)  # rounding, where two edges share a junction
            pieces = self._piece[self._ends[target_edge, 0]]
            for piece in np.unique(own):
                result[np.ix_(pieces != piece, own == piece)] = np.inf
            return result

        return distances

    def _weights(self, edge: Indices, at_start: Floats, at_end: Floats) -> CsrMatrix:
        rows = np.repeat(np.arange(len(edge)), 2)
        values = np.column_stack([at_start, at_end]).ravel()
        return CsrMatrix((values, (rows, self._ends[edge].ravel())), (len(edge), self._size))

    def _variance(self, edge: Indices, fraction: Floats) -> Floats:
        line = self._factor.quadratic_forms(self._weights(edge, 1 - fraction, fraction))
        return line + self._cost[edge] * fraction * (1 - fraction)

    def _within_edge(self, edge: Indices, apart: Floats) -> Floats:
        """Written so that two sites at one position are exactly zero apart."""
        ones = np.ones(len(edge))
        end_to_end = self._factor.quadratic_forms(self._weights(edge, ones, -ones))
        return apart**2 * end_to_end + self._cost[edge] * apart * (1 - apart)
