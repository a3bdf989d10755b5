"""A Whittle-Matérn field in sparse form: states at the junctions, and a bridge along each span."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ...data.distances import MOST_CELLS
from ...data.sites import Sites
from ...linalg.sparse_factor import SparseFactor, good_order, sandwich
from ...support.arrays import Floats, Indices, boundaries, chunks, equal_pairs, positions
from ...support.errors import TooLargeError
from ...support.progress import Progress
from ...support.sparse import BsrMatrix, CsrMatrix, diags
from ..field import RandomSource, Towards
from .field import Placed, SparseField
from .markov_edges import Bridges, edge_precisions

# In ranges. Precision grows as the inverse of a span's length, or its cube, and would drown in
# rounding on anything shorter; such a span is taken to be this long.
SHORTEST_SPAN = {1: 1e-8, 2: 2e-3}
_FEW_SOLVES = 60  # they cost less than a factorisation


class Spans(Protocol):
    """The stretches of line between a Markov field's states."""

    @property
    def ends(self) -> Indices: ...

    @property
    def length(self) -> Floats: ...

    def place(self, sites: Sites) -> tuple[Indices, Floats]: ...


class States(Protocol):
    """How a Markov field's free states give the state at each end of each span."""

    @property
    def skeleton(self) -> Spans: ...

    @property
    def order(self) -> int: ...

    @property
    def to_ends(self) -> CsrMatrix: ...

    def precision(self, lengths: Floats) -> CsrMatrix: ...


class StateSpace:
    """`to_ends` maps the free states to every span's two end states.

    At a junction the values agree. For order 2 the outward slopes also sum to zero, so they are
    the differences of one fewer free numbers; a dead end's slope is free. `is_junction` may
    be given for each span's ends, as `edge_precisions` takes it.
    """

    def __init__(self, skeleton: Spans, order: int, is_junction: Floats | None = None) -> None:
        self.skeleton, self.order = skeleton, order
        junction = skeleton.ends.ravel()
        degree, half = np.bincount(junction), positions(len(junction))
        self.is_junction = (degree > 1)[skeleton.ends] if is_junction is None else is_junction
        rows, columns, signs = [order * half], [junction], [np.ones(len(half))]
        if order == 2:
            rank = np.argsort(np.argsort(junction, kind="stable")) - boundaries(degree)[junction]
            free = np.maximum(degree - 1, 1)
            own = len(degree) + boundaries(free)[junction] + rank
            outward = 1.0 - 2 * (half % 2)
            for used, shift, sign in ((rank < free[junction], 0, 1), (rank > 0, -1, -1)):
                rows.append(2 * half[used] + 1)
                columns.append(own[used] + shift)
                signs.append(sign * outward[used])
        entries = np.concatenate(signs), (np.concatenate(rows), np.concatenate(columns))
        self.to_ends = CsrMatrix(entries)
        self._from_ends = self.to_ends.T.tocsr()
        # The pattern is the same at every range, so the states are put in a good order once.
        elimination = good_order(self.precision(np.ones(len(half) // 2)))
        self._from_ends = self._from_ends[elimination]
        self.to_ends = self._from_ends.T.tocsr()

    def precision(self, lengths: Floats) -> CsrMatrix:
        spans = np.arange(len(lengths) + 1)
        parts = np.ascontiguousarray(edge_precisions(self.order, lengths, self.is_junction))
        return self._from_ends @ BsrMatrix((parts, spans[:-1], spans)).tocsr() @ self.to_ends


@dataclass(frozen=True, eq=False)
class OnSpans(Placed):
    """Sites as `basis @ states` plus their bridges, both already times `scale`."""

    span: Indices
    bridges: Bridges
    basis: CsrMatrix
    scale: Floats

    def bridge_variances(self) -> Floats:
        return self.bridges.variances() * self.scale**2

    def bridge_covariance(self, other: Any) -> CsrMatrix:
        rows, columns = equal_pairs(self.span, other.span)
        values = self.bridges.covariances(rows, other.bridges, columns)
        values *= self.scale[rows] * other.scale[columns]
        starts = boundaries(np.bincount(rows, minlength=len(self.span)))
        return CsrMatrix((values, columns, starts), (len(self.span), len(other.span)))


class MarkovField(SparseField):
    """A Matérn process along each span, joined at the spans' ends (Bolin, Simas and Wallin). Its
    range is `scale` metres, and if `constant` it is scaled to the variance 1 everywhere.
    """

    is_ordered = True

    def __init__(self, states: States, sites: Sites, scale: float, *, constant: bool) -> None:
        self.sites, self._states, self._is_constant = sites, states, constant
        self._lengths = np.maximum(states.skeleton.length / scale, SHORTEST_SPAN[states.order])

    @cached_property
    def precision(self) -> CsrMatrix:
        return self._states.precision(self._lengths)

    @cached_property
    def log_determinant(self) -> float:
        return self._factor.log_determinant

    def place(self, sites: Sites) -> OnSpans:
        placed = self._unscaled(sites)
        if not self._is_constant:
            return placed
        scale = self._variances(placed) ** -0.5
        return OnSpans(placed.span, placed.bridges, diags(scale) @ placed.basis, scale)

    def covariance(self) -> Floats:
        return self._sandwiched(self.sites)

    def covariance_among(self, rows: Indices) -> Floats:
        sites = self.sites.take(rows)
        return self.towards(sites)(sites) if len(rows) < _FEW_SOLVES else self._sandwiched(sites)

    def towards(self, origins: Sites) -> Towards:
        start, size = self.place(origins), self.precision.shape[0]
        if size * len(origins) > MOST_CELLS:
            raise TooLargeError(
                f"Covariances from {len(origins):,} points to {size:,} junction states are past "
                f"the limit of {MOST_CELLS:,}. Clip the network, or use this component alone."
            )
        solved = np.empty((size, len(origins)))
        for rows in chunks(len(origins), size, 400_000):
            solved[:, rows] = self._factor.solve(start.basis[rows].toarray().T)

        def covariance(targets: Sites) -> Floats:
            placed = self.place(targets)
            return placed.basis @ solved + placed.bridge_covariance(start).toarray()

        return covariance

    def variance_at(self, targets: Sites) -> Floats:
        if self._is_constant:
            return np.ones(len(targets))
        return self._variances(self._unscaled(targets))

    def sums(self, targets: Sites, weights: CsrMatrix, progress: Progress) -> tuple[Floats, Floats]:
        """Exact, at one solve for each sum."""
        placed, own = self.place(targets), self.at_sites
        cross, variances = np.empty((len(self.sites), weights.shape[0])), np.zeros(weights.shape[0])
        basis = weights @ placed.basis
        for rows in progress.chunks(len(variances), basis.shape[1], 400_000):
            dense = basis[rows].toarray().T
            solved = self._factor.solve(dense)
            cross[:, rows] = own.basis @ solved
            variances[rows] = np.einsum("ij,ij->j", dense, solved)
        cross += (weights @ placed.bridge_covariance(own)).T.toarray()
        by_target, crowd = weights.tocsc(), int(np.bincount(placed.span).max())
        for rows in progress.chunks(len(targets), crowd):
            bridge = self.place(targets.take(rows)).bridge_covariance(placed)
            variances += np.ravel((by_target[:, rows] @ bridge).multiply(weights).sum(axis=1))
        return cross, variances

    def times(self, columns: Floats, progress: Progress) -> Floats:
        result, basis = self.bridge_covariance @ columns, self.at_sites.basis
        for part in progress.chunks(columns.shape[1], basis.shape[1], 400_000):
            result[:, part] += basis @ self._factor.solve(basis.T @ columns[:, part])
        return result

    def draw(
        self, targets: Sites, source: RandomSource, progress: Progress
    ) -> tuple[Floats, Floats]:
        """Exact, at one solve for each draw."""
        placed, size = self.place(self.sites.followed_by(targets)), self.precision.shape[0]
        drawn = placed.bridges.draw(placed.span, source.normal) * placed.scale[:, None]
        for columns in progress.chunks(source.count, size):
            normal = source.random.normal(size=(size, columns.stop - columns.start))
            drawn[:, columns] += placed.basis @ self._factor.draw(normal)
        return drawn[: len(self.sites)], drawn[len(self.sites) :]

    @cached_property
    def _factor(self) -> SparseFactor:
        return SparseFactor(self.precision, is_ordered=True)

    def _sandwiched(self, sites: Sites) -> Floats:
        placed = self._unscaled(sites)
        matrix = sandwich(self.precision, placed.basis)
        matrix += placed.bridge_covariance(placed).toarray()
        return as_correlation(matrix) if self._is_constant else matrix

    def _variances(self, placed: OnSpans) -> Floats:
        return self._factor.quadratic_forms(placed.basis) + placed.bridge_variances()

    def _unscaled(self, sites: Sites) -> OnSpans:
        states, width = self._states, 2 * self._states.order
        span, fraction = states.skeleton.place(sites)
        bridges = Bridges(states.order, self._lengths[span], fraction)
        columns = (width * span[:, None] + np.arange(width)).ravel()
        entries = bridges.weights.ravel(), columns, width * positions(len(span) + 1)
        basis = CsrMatrix(entries, (len(span), states.to_ends.shape[0])) @ states.to_ends
        return OnSpans(span, bridges, basis, np.ones(len(span)))


def as_correlation(covariance: Floats) -> Floats:
    """The covariance matrix, scaled to have 1 on its diagonal."""
    scale = np.abs(covariance.diagonal()) ** -0.5
    return covariance * np.outer(scale, scale)
