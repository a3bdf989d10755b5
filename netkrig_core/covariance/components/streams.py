"""Ver Hoef and Peterson's moving-average models of stream networks, carried on through braids."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Callable, ClassVar

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ...data.distances import distance_matrix, distances_by
from ...data.placing.locating import as_on_streams
from ...data.sites import Sites
from ...linalg.triangle import packed
from ...network.streams.flow import Streams
from ...network.trees import in_loops
from ...support.arrays import Floats
from ...support.parameter import Values
from ...support.progress import Progress
from ...support.sparse import CsrMatrix
from ..component import Component, Structure, Term
from ..field import Field, Tabulated, Towards
from ..kernels import decayed
from ..parameters import first_at_each_place, gap_and_extent, range_parameter
from ..sparse.cascade import Cascade, CascadeField
from ..sparse.markov_field import MarkovField, StateSpace
from ..sparse.range_table import MOST_TABULATED_SITES, USUAL_STEP, interpolated
from ..sparse.spans import Arcs, ArcSpans
from ..stream_kernels import STREAM_KERNELS

# From a range to the covariances of a fixed set of pairs.
Pairs = Callable[[float], Floats]
_FEW_SITES, _FINE_STEP = 500, 0.4  # a finer table than the usual one is then cheap
_FEW_CELLS = 4_000_000  # sites times edges


@dataclass(frozen=True)
class _Tail(Component):
    """What the two stream components share."""

    kernels: ClassVar[tuple[str, ...]] = tuple(STREAM_KERNELS)
    needs: ClassVar[str] = "lines"
    kernel: str = "exponential"
    as_drawn: bool = False

    @property
    def structure(self) -> Structure:
        return Structure.MARKOV if self.kernel == "exponential" else Structure.DENSE

    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term:
        self.require_kernel(self.kernel)
        network = self.network_of(sites)
        streams = Streams(network, as_drawn=True) if self.as_drawn else network.streams
        return _Term(self, streams, sites, progress)

    def describe(self) -> str:
        return f"a {self.name.replace('_', '-')} stream component with the {self.kernel} covariance"

    def placed(self, sites: Sites) -> Sites:
        return sites if self.as_drawn else as_on_streams(sites)

    def sparse(self, streams: Streams, sites: Sites) -> Callable[[float], Field]:
        """From a range to the field with the exponential kernel."""
        raise NotImplementedError

    def pairs(self, streams: Streams, rows: Sites, columns: Sites, distances: Floats) -> Pairs:
        """On the main channels, given the distances along them."""
        raise NotImplementedError


@dataclass(frozen=True)
class TailUp(_Tail):
    """A field that is carried downstream, as a solute is (Ver Hoef and Peterson 2010).

    Its correlation is `kernel(h / range) · sqrt(smaller additive value / larger)` where water flows
    from one site to the other, and otherwise 0. The arms of a braid share what flows into it.

    Args:
        kernel: `exponential`, which is sparse and follows every arm of a braid, or `spherical`,
            `linear`, `epa`, `gaussian` or `mariah`, which follow the main channels.
        as_drawn: whether the lines flow just as they are drawn, as in older model files.
    """

    name: ClassVar[str] = "tail_up"

    def sparse(self, streams: Streams, sites: Sites) -> Callable[[float], Field]:
        arcs = Arcs(streams.top, streams.bottom, streams.network.cost, streams.runs_back)
        spans = ArcSpans(arcs, sites, self.placed)
        size, end = streams.size[spans.arc], spans.ends[:, 1]
        cascade = Cascade(spans, np.sqrt(size / np.bincount(end, size)[end]))
        return partial(CascadeField, cascade, sites)

    def pairs(self, streams: Streams, rows: Sites, columns: Sites, distances: Floats) -> Pairs:
        kernel = STREAM_KERNELS[self.kernel]
        weights = streams.channels.weights(rows.edge[:, None], columns.edge)
        if self.kernel == "exponential":
            return lambda scale: weights * decayed(distances, scale)
        return lambda scale: weights * kernel(np.zeros(1), distances, scale)


@dataclass(frozen=True)
class TailDown(_Tail):
    """A field that spreads both ways along streams, as fish do (Ver Hoef and Peterson 2010).

    With a ≤ b two sites' distances to their confluence, over the range, its correlation is
    `exp(-a - b)`, or another of the `STREAM_KERNELS`. For flow-connected sites, a is 0.

    Args:
        kernel: `exponential`, which is sparse and follows every arm of a braid, or `spherical`,
            `linear`, `epa`, `gaussian` or `mariah`, which follow the main channels.
        as_drawn: whether the lines flow just as they are drawn, as in older model files.
    """

    name: ClassVar[str] = "tail_down"

    def sparse(self, streams: Streams, sites: Sites) -> Callable[[float], Field]:
        """A cascade up from the outlet. The arms of a braid are held to agree where they meet, and
        the field is scaled to unit variance. That is near the exponential of resistance.
        """
        spans = ArcSpans(_up_from_the_outlets(streams), sites, self.placed)
        start, end = spans.ends.T
        if np.bincount(end).max() == 1:
            return partial(CascadeField, Cascade(spans, np.ones(len(end))), sites)
        # Each span adds the precision of its end given its start, and each source its own.
        given = 2 - 2 * np.isin(start, spans.sources) / np.bincount(start)[start]
        states = StateSpace(spans, 1, np.column_stack([given, 0 * given]))
        return partial(MarkovField, states, sites, constant=True)

    def pairs(self, streams: Streams, rows: Sites, columns: Sites, distances: Floats) -> Pairs:
        if self.kernel == "exponential":
            return lambda scale: np.exp(-distances / scale)
        one, other = (streams.channels.height(s.edge, s.offset) for s in (rows, columns))
        rise = np.abs(one[:, None] - other)
        longer = (distances + rise) / 2
        shorter = np.where(np.isfinite(distances), distances - rise, 0.0) / 2
        return partial(STREAM_KERNELS[self.kernel], shorter, longer)


def _up_from_the_outlets(streams: Streams) -> Arcs:
    """Against the flow, but with it towards any outlet other than the main one."""
    ends, count = np.column_stack([streams.top, streams.bottom]), streams.node_count
    graph = CsrMatrix((np.ones(len(ends)), tuple(ends.T)), (count, count))
    steps = dijkstra(graph, directed=False, indices=streams.main_outlets, min_only=True)
    is_with_flow = np.less(*steps[ends.T]) & ~in_loops(ends, count)
    start, end = np.where(is_with_flow, ends.T, ends.T[::-1])
    return Arcs(start, end, streams.network.cost, streams.runs_back == is_with_flow)


class _Term(Term):
    def __init__(self, tail: _Tail, streams: Streams, sites: Sites, progress: Progress) -> None:
        self.component, self.tail, self.streams, self.sites = tail, tail, streams, sites
        kernel, count, edges = STREAM_KERNELS[tail.kernel], len(sites), len(streams.top)
        self._is_sparse = tail.structure is Structure.MARKOV
        self._table: dict[int, Floats] = sites.shared(tail, dict)
        self.has_table = self._is_sparse and count <= MOST_TABULATED_SITES
        rows = first_at_each_place(sites)
        if self.has_table or not self._is_sparse:
            distances = sites.shared(_Tail, lambda: distance_matrix(sites, progress=progress))
            distances = distances[np.ix_(rows, rows)]
        else:
            distances = np.array([gap_and_extent(sites.space[rows])])
        self.parameters = (range_parameter("range", distances, kernel.reach, farthest=1000),)
        self.is_rugged, self.work = kernel.is_rugged, 2e4 * (edges + count) * self._is_sparse
        self.prefers_dense = self.has_table and count * edges <= _FEW_CELLS and count**3 < self.work

    def field(self, values: Values) -> Field:
        if not self._is_sparse:
            return _OnChannels(self.sites, self, values["range"])
        return self._sparse(values["range"])

    def dense_field(self, values: Values) -> Field:
        if not self.has_table:
            return self.field(values)
        if not self.streams.has_splits:
            return Tabulated(self.sites, packed(self.among_sites(values["range"])))
        step = _FINE_STEP if len(self.sites) <= _FEW_SITES else USUAL_STEP
        return Tabulated(self.sites, interpolated(self._table, self._exact, values["range"], step))

    def pairs_from(self, origins: Sites) -> Callable[[Sites], Pairs]:
        tail, start = self.tail, self.tail.placed(origins)
        distances = distances_by(self.streams.channels.router, start)

        def pairs(targets: Sites) -> Pairs:
            end = tail.placed(targets)
            return tail.pairs(self.streams, end, start, distances(end))

        return pairs

    @cached_property
    def among_sites(self) -> Pairs:
        return self.pairs_from(self.sites)(self.sites)

    @cached_property
    def _sparse(self) -> Callable[[float], Field]:
        return self.tail.sparse(self.streams, self.sites)

    def _exact(self, scale: float) -> Floats:
        return self._sparse(scale).triangle()


@dataclass(frozen=True)
class _OnChannels(Field):
    sites: Sites
    term: _Term
    scale: float

    def covariance(self) -> Floats:
        return self.term.among_sites(self.scale)

    def towards(self, origins: Sites) -> Towards:
        pairs = self.term.pairs_from(origins)
        return lambda targets: pairs(targets)(self.scale)
