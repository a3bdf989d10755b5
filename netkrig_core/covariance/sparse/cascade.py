"""An exponential field that is handed on from edge to edge, along arcs that make no circle.

Along an edge the value decays and gains fresh noise. Where arcs meet it is a weighted sum of
theirs, scaled to unit variance; where they part, all start from it. The states are the values at
the arcs' ends and at the sources, so each rests on a few others, and the precision is sparse.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix, diags, identity, vstack

from ...linalg.sparse_factor import good_order
from ...network.sites import Sites
from ...support.arrays import Floats, positions
from .arcs import ArcSpans
from .markov_edges import FAR
from .markov_field import SHORTEST_SPAN, MarkovField, OnSpans
from .rejoining import Rejoining


class Cascade:
    """`weight` is each span's part in the sum at its end."""

    def __init__(self, spans: ArcSpans, weight: Floats) -> None:
        self.spans, self._weight = spans, weight
        self._rejoining = Rejoining(spans.ends[:, 0], spans.ends[:, 1], weight)
        self._position, ones = positions(len(weight) + len(spans.sources)), np.ones(len(weight))
        # The pattern is the same at every range, so the states are put in a good order once.
        self._position = np.argsort(good_order(self.states(ones).precision(ones)))

    def states(self, lengths: Floats) -> _States:
        """For spans of these lengths, in ranges."""
        (start, end), sources, count = self.spans.ends.T, self.spans.sources, len(lengths)
        weight = self._weight / np.sqrt(self._rejoining.variances(np.exp(-lengths))[end])
        entries = np.append(weight, np.ones(len(sources)))
        at_nodes = csr_matrix((entries, (np.append(end, sources), self._position)))
        own = identity(len(entries), format="csr")[self._position]
        return _States(self.spans, at_nodes[start], own[:count], own[count:])


@dataclass(frozen=True, eq=False)
class _States:
    """Maps from the states to the values at the spans' two ends, and at the sources."""

    skeleton: ArcSpans
    at_starts: csr_matrix
    at_ends: csr_matrix
    at_sources: csr_matrix
    order: int = 1

    @cached_property
    def to_ends(self) -> csr_matrix:
        paired = positions(2 * self.at_ends.shape[0]).reshape(2, -1).T.ravel()
        return vstack([self.at_starts, self.at_ends], "csr")[paired]

    def precision(self, lengths: Floats) -> csr_matrix:
        kept = diags(np.exp(-np.minimum(lengths, FAR))) @ self.at_starts
        fresh = diags((-np.expm1(-2 * lengths)) ** -0.5) @ (self.at_ends - kept)
        root = vstack([fresh, self.at_sources], "csr")
        return root.T.tocsr() @ root


class CascadeField(MarkovField):
    def __init__(self, cascade: Cascade, sites: Sites, scale: float) -> None:
        states = cascade.states(np.maximum(cascade.spans.length / scale, SHORTEST_SPAN[1]))
        super().__init__(states, sites, scale, constant=False)

    @cached_property
    def log_determinant(self) -> float:
        return float(-np.log(-np.expm1(-2 * self._lengths)).sum())

    def _variances(self, placed: OnSpans) -> Floats:
        return np.ones(len(placed.span))
