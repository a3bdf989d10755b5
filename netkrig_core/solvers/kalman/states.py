"""What a model carries from one time to the next, and the batches of rows that it passes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...covariance.temporal_kernels import TemporalKernel
from ...linalg.products import add_product
from ...support.arrays import Floats, Indices, boundaries, positions
from ...support.sparse import CsrMatrix

MOST_DENSE = 5000  # rows of any full matrix
FEWEST_ROWS = 100  # of a batch
_OF_THE_STATES = 0.5  # rows of a batch, for each state that fades
_NO_GAIN = 1.5  # rows for each state, up to which one batch is the quickest


@dataclass(frozen=True, eq=False)
class Reading:
    """The matrix from the states to some rows. It is dense in the states that all places share."""

    weights: Floats  # of each block
    sparse: CsrMatrix
    dense: Floats
    shared: slice

    def of(self, states: Floats) -> Floats:
        return add_product(self.sparse @ states, self.dense, states[self.shared])

    def array(self) -> Floats:
        whole = self.sparse.toarray()
        whole[:, self.shared] = self.dense
        return whole

    def back(self, rows: Floats) -> Floats:
        """By its transpose."""
        states = self._transposed @ rows
        states[self.shared] = self.dense.T @ rows
        return states

    @cached_property
    def _transposed(self) -> CsrMatrix:
        return self.sparse.T.tocsr()


class States:
    """A separable term has a block of states for each of its weights, with a state for each spot.
    Those of a single state, which all places share, come last.
    """

    def __init__(self, sizes: Sequence[int], temporal_kernels: Sequence[TemporalKernel]) -> None:
        self._temporal_kernels = temporal_kernels
        widths = [
            temporal_kernel.weights(np.zeros(1)).shape[1] for temporal_kernel in temporal_kernels
        ]
        separable = np.repeat(positions(len(temporal_kernels)), widths)
        rates, size = (
            np.array([t.rate for t in temporal_kernels])[separable],
            np.array(sizes, np.intp)[separable],
        )
        self._order = np.argsort(size == 1, kind="stable")
        self.separable, self._rates, self.sizes = (c[self._order] for c in (separable, rates, size))
        self.starts = boundaries(self.sizes)
        self.count = int(self.starts[-1])
        self.blocks = [slice(*ends) for ends in zip(self.starts, self.starts[1:])]
        self._shared = slice(self.count - np.count_nonzero(self.sizes == 1), None)

    def weights(self, times: Floats, seen_from: Floats | float) -> Floats:
        """Of each block, faded over the time between: shape (times, blocks)."""
        parts = [
            np.empty((len(times), 0)),
            *(temporal_kernel.weights(times) for temporal_kernel in self._temporal_kernels),
        ]
        lags = np.abs(times - seen_from)[:, None]
        return np.hstack(parts)[:, self._order] * _faded(self._rates * lags)

    def decay(self, lag: float) -> Floats:
        return np.repeat(_faded(self._rates * lag), self.sizes)[:, None]

    def reading(self, weights: Floats, spot: Indices) -> Reading:
        is_wide = self.sizes > 1
        columns = self.starts[:-1][is_wide] + spot[:, None]
        entries = (
            weights[:, is_wide].ravel(),
            columns.ravel(),
            positions(len(spot) + 1) * is_wide.sum(),
        )
        sparse = CsrMatrix(entries, (len(spot), self.count))
        return Reading(weights, sparse, weights[:, ~is_wide], self._shared)

    def side_by_side(self, parts: Sequence[Floats], weights: Floats) -> Floats:
        """From some columns for each separable term, to a column for each state, weighted by its
        block.
        """
        joined = np.empty((len(weights), self.count))
        for index, block, weight in zip(self.separable, self.blocks, weights.T):
            np.multiply(parts[index], weight[:, None], out=joined[:, block])
        return joined


def state_count(temporal_kernels: Iterable[TemporalKernel], spots: int) -> int:
    """The size of the filter's state, for so many spots."""
    distinct = set(temporal_kernels)
    return sum(t.weights(np.zeros(1)).shape[1] * (1 if t.is_shared else spots) for t in distinct)


def batches_of(
    time: Floats, temporal_kernels: Sequence[TemporalKernel], spots: int
) -> list[Indices]:
    """Rows in order of time. No time is split."""
    order, states = (
        np.argsort(time, kind="stable"),
        state_count((t for t in temporal_kernels if t.rate), spots),
    )
    if len(time) <= min(_NO_GAIN * state_count(temporal_kernels, spots), MOST_DENSE):
        return [order]
    starts, cuts = np.flatnonzero(np.diff(time[order])) + 1, [0]
    size = max(FEWEST_ROWS, _OF_THE_STATES * states)
    while (following := np.searchsorted(starts, cuts[-1] + size)) < len(starts):
        cuts.append(starts[following])
    return np.split(order, cuts[1:])


def _faded(exponent: Floats) -> Floats:
    """Zero where it is negligible, since products of tiny numbers are slow."""
    return np.exp(-np.minimum(exponent, 60.0)) * (exponent < 60.0)
