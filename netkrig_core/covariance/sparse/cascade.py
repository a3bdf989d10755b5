"""An exponential field that is handed on from edge to edge, along arcs that make no circle.

Along an edge the value decays and gains fresh noise. Where arcs meet it is a weighted sum of
theirs, scaled to unit variance; where they part, all start from it. The states are the values at
the arcs' ends and at the sources, so each rests on a few others, and the precision is sparse.

Where the arms of a braid bring back the same water, its variance allows for that.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data.sites import Sites
from ...linalg.sparse_factor import good_order
from ...network.trees import depths, in_loops
from ...support.arrays import Floats, Indices, matches, members_of, pair_keys, positions
from ...support.cancellation import checkpoint
from ...support.errors import TooLargeError
from ...support.sparse import CsrMatrix, diags, identity, vstack
from .markov_edges import FAR
from .markov_field import SHORTEST_SPAN, MarkovField, OnSpans
from .spans import ArcSpans

MOST_PAIRS = 5_000_000


class Rejoining:
    """With u the later of two nodes, `C(u, v) = Σ weight · decay · C(start, v) / sd(u)` over the
    arcs into u. Only nodes of one braid share anything upstream, so only their pairs are followed.
    Which pairs those are is the same at every range, and is found once.
    """

    def __init__(self, start: Indices, end: Indices, weight: Floats) -> None:
        self._count = count = int(max(start.max(), end.max())) + 1
        self._apart = np.bincount(end, weight**2, count)
        arcs = np.flatnonzero(in_loops(np.column_stack([start, end]), count))
        self._arcs = arcs = arcs[np.argsort(end[arcs], kind="stable")]
        self._start, self._end, self._weight = start[arcs], end[arcs], weight[arcs]
        self._depth = depths(self._start, self._end, count)
        one, other = matches(self._end, self._end)
        self._meeting = one[one != other], other[one != other]
        wanted = self._keys(*self._start[np.array(self._meeting)])
        self._pairs = self._with_all_before(wanted)
        self._of_meeting = np.searchsorted(self._pairs, wanted)
        pair, self._via, earlier = self._steps(self._pairs)
        self._pair, self._earlier = pair, np.searchsorted(self._pairs, earlier)
        later, other = np.divmod(self._pairs[pair], count)
        # At each depth: the sums' variances, then pairs with an earlier node, then with a peer.
        stage = 3 * self._depth[later] + 1 + (self._depth[later] == self._depth[other])
        self._stages = _in_stages(3 * self._depth[self._end[self._meeting[0]]], stage)

    def variances(self, decay: Floats) -> Floats:
        """Of the weighted sum at each node, before it is scaled."""
        variance, passed = self._apart.copy(), self._weight * decay[self._arcs]
        correlation = 1.0 * np.equal(*np.divmod(self._pairs, self._count))
        for meetings, steps in self._stages:
            if len(meetings):
                one, other = (arcs[meetings] for arcs in self._meeting)
                shared = passed[one] * passed[other] * correlation[self._of_meeting[meetings]]
                np.add.at(variance, self._end[one], shared)
            else:
                via = self._via[steps]
                terms = passed[via] * correlation[self._earlier[steps]]
                np.add.at(correlation, self._pair[steps], terms / np.sqrt(variance[self._end[via]]))
        return variance

    def _keys(self, one: Indices, other: Indices) -> Indices:
        """With the later node first."""
        gap = self._depth[one] - self._depth[other]
        is_later = (gap > 0) | ((gap == 0) & (one > other))
        later, earlier = np.where(is_later, (one, other), (other, one))
        return pair_keys(later, earlier, self._count)

    def _steps(self, pairs: Indices) -> tuple[Indices, Indices, Indices]:
        """Each term's pair and arc, and the pair that it rests on."""
        later, other = np.divmod(pairs, self._count)
        pair, via = matches(np.where(later == other, -1, later), self._end)
        return pair, via, self._keys(self._start[via], other[pair])

    def _with_all_before(self, pairs: Indices) -> Indices:
        known = set(pairs.tolist())
        while len(pairs):
            checkpoint()
            fresh = set(self._steps(pairs)[2].tolist()) - known
            known |= fresh
            pairs = np.array(list(fresh), np.intp)
            if len(known) > MOST_PAIRS:
                raise TooLargeError(
                    "The lines have too many loops within loops for a stream model, as streets or "
                    "a grid of ditches do. Use whittle_matern_1, which needs no direction."
                )
        return np.array(sorted(known), np.intp)


def _in_stages(first: Indices, second: Indices) -> list[tuple[Indices, Indices]]:
    """The rows of each, for each number that either holds, in order."""
    stages, rank = np.unique(np.append(first, second), return_inverse=True)
    groups = [members_of(own, len(stages)) for own in np.split(rank, [len(first)])]
    return list(zip(*groups))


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
        at_nodes = CsrMatrix((entries, (np.append(end, sources), self._position)))
        own = identity(len(entries), format="csr")[self._position]
        return _States(self.spans, at_nodes[start], own[:count], own[count:])


@dataclass(frozen=True, eq=False)
class _States:
    """Maps from the states to the values at the spans' two ends, and at the sources."""

    skeleton: ArcSpans
    at_starts: CsrMatrix
    at_ends: CsrMatrix
    at_sources: CsrMatrix
    order: int = 1

    @cached_property
    def to_ends(self) -> CsrMatrix:
        paired = positions(2 * self.at_ends.shape[0]).reshape(2, -1).T.ravel()
        return vstack([self.at_starts, self.at_ends], "csr")[paired]

    def precision(self, lengths: Floats) -> CsrMatrix:
        kept = diags(np.exp(-np.minimum(lengths, FAR))) @ self.at_starts
        fresh = diags((-np.expm1(-2 * lengths)) ** -0.5) @ (self.at_ends - kept)
        root = vstack([fresh, self.at_sources], "csr")
        return root.T.tocsr() @ root


class CascadeField(MarkovField):
    """The exponential field of a `cascade`, whose range is `scale` metres."""

    def __init__(self, cascade: Cascade, sites: Sites, scale: float) -> None:
        states = cascade.states(np.maximum(cascade.spans.length / scale, SHORTEST_SPAN[1]))
        super().__init__(states, sites, scale, constant=False)

    @cached_property
    def log_determinant(self) -> float:
        return float(-np.log(-np.expm1(-2 * self._lengths)).sum())

    def _variances(self, placed: OnSpans) -> Floats:
        return np.ones(len(placed.span))
