"""What a model carries from one time to the next, and the batches of rows that it passes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_matrix

from ...covariance.timing import Timing
from ...support.arrays import Floats, Indices, boundaries, positions

FEWEST_ROWS = 100  # of a batch
_OF_THE_STATES = 0.35  # rows of a batch, for each state
_NO_GAIN = 1.5  # rows for each state, up to which one batch is the quickest


class States:
    """A strand has a block of states for each of its weights, with a state for each spot. The
    blocks that fade come first.
    """

    def __init__(self, matrices: Sequence[Floats], timings: Sequence[Timing]) -> None:
        self._timings = timings
        widths = [timing.weights(np.zeros(1)).shape[1] for timing in timings]
        strand = np.repeat(positions(len(timings)), widths)
        rates = np.array([timings[index].rate for index in strand])
        self._order = np.argsort(rates == 0, kind="stable")
        self.strand, self._rates = strand[self._order], rates[self._order]
        self.sizes = np.array([len(matrices[index]) for index in self.strand], np.intp)
        self.starts = boundaries(self.sizes)
        self.count, self.fading = int(self.starts[-1]), int(self.sizes[self._rates > 0].sum())
        self.blocks = [slice(*ends) for ends in zip(self.starts, self.starts[1:])]
        self.prior = block_diag(*(matrices[index] for index in self.strand), np.empty((0, 0)))

    def weights(self, times: Floats, seen_from: Floats | float) -> Floats:
        """Of each block, faded over the time between: shape (times, blocks)."""
        parts = [np.empty((len(times), 0)), *(timing.weights(times) for timing in self._timings)]
        lags = np.abs(times - seen_from)[:, None]
        return np.hstack(parts)[:, self._order] * _faded(self._rates * lags)

    def decay(self, lag: float) -> Floats:
        """Of the states that fade."""
        return np.repeat(_faded(self._rates * lag), self.sizes)[: self.fading]

    def reading(self, weights: Floats, spot: Indices) -> csr_matrix:
        """From the states to rows at these spots."""
        columns = self.starts[:-1] + spot[:, None] * (self.sizes > 1)
        pointers = positions(len(spot) + 1) * len(self.sizes)
        return csr_matrix((weights.ravel(), columns.ravel(), pointers), (len(spot), self.count))

    def side_by_side(self, parts: Sequence[Floats]) -> Floats:
        """From some columns for each strand, to a column for each state."""
        return np.hstack([parts[0][:, :0], *(parts[index] for index in self.strand)])


def state_count(timings: Sequence[Timing], spots: int) -> int:
    distinct = set(timings)
    return sum(t.weights(np.zeros(1)).shape[1] * (1 if t.is_shared else spots) for t in distinct)


def batches_of(time: Floats, states: int) -> list[Indices]:
    """Rows in order of time. No time is split."""
    order = np.argsort(time, kind="stable")
    if len(time) <= _NO_GAIN * states:
        return [order]
    starts, cuts = np.flatnonzero(np.diff(time[order])) + 1, [0]
    size = max(FEWEST_ROWS, _OF_THE_STATES * states)
    while (following := np.searchsorted(starts, cuts[-1] + size)) < len(starts):
        cuts.append(starts[following])
    return np.split(order, cuts[1:])


def _faded(exponent: Floats) -> Floats:
    """Zero where it is negligible, since products of tiny numbers are slow."""
    return np.exp(-np.minimum(exponent, 60.0)) * (exponent < 60.0)
