"""Cholesky's factor of D, the noise and the separable terms that fade: a Kalman filter over batches
of rows.

Between rows i and j of different batches, with j the earlier, `Dᵢⱼ = Uᵢ Φ K Gⱼ'`. K is the states'
covariance, G carries a row to the end of its batch, Φ fades over the batches between, and U reads
the states at the start of the later batch. With S the states' covariance that the earlier rows
explain, a batch's own factor is `L L' = D - U S U'`, and it adds `W W'` to S, where
`W = (K G' - Φ S U') L⁻ᵀ`. Going back, N is the information about the states in the later rows.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy.linalg.blas import dtrmm

from ...covariance.temporal_kernels import TemporalKernel
from ...linalg.dense_factor import DenseFactor
from ...linalg.products import add_product
from ...support.arrays import Floats, Indices
from ...support.cancellation import checkpoint
from .states import Reading, States


@dataclass(frozen=True, eq=False)
class Batch:
    """It follows the time `start`, and `span` is where its rows come in the order of time.
    `times[moment]` are their times.
    """

    rows: Indices
    span: slice
    spot: Indices
    times: Floats
    moment: Indices
    start: float
    entering: Reading  # U
    leaving: Floats  # G's weights
    decay: Floats  # Φ, as a column
    whitening: Floats  # L⁻¹
    gained: Floats  # W'

    @property
    def end(self) -> float:
        return float(self.times[-1])

    def whiten(self, rows: Floats, *, back: bool = False) -> Floats:
        """`L⁻¹ rows`, or going `back`, `L⁻ᵀ rows`."""
        if not rows.size:
            return rows
        return dtrmm(1.0, self.whitening, rows.T, side=1, lower=1, trans_a=not back).T

    def state_after(self, state: Floats, white: Floats) -> Floats:
        """The states' means at its end, from those at its start."""
        return add_product(self.decay * state, self.gained.T, white)

    def explained_after(self, explained: Floats) -> Floats:
        return self.decay * explained * self.decay.T + self.gained.T @ self.gained


@dataclass(frozen=True, eq=False)
class Back:
    """One step back. With x = D⁻¹y, and g the later rows' x carried to the batch's end: `inverse`
    is the covariance of the batch's x, and `onward` is minus their covariance with g.
    """

    batch: Batch
    gain: Floats  # L⁻ᵀ W'
    inverse: Floats
    onward: Floats
    information: Floats  # N


class Chain:
    """One batch alone needs no states, and may hold any separable terms."""

    def __init__(
        self,
        matrices: Sequence[Floats],
        temporal_kernels: Sequence[TemporalKernel],
        members: Sequence[Indices],
        rows: tuple[Indices, Floats, Floats],
    ) -> None:
        """`rows` are each one's spot, time and noise."""
        self.matrices, self.temporal_kernels, self.log_determinant = matrices, temporal_kernels, 0.0
        sizes, (spot, time, noise) = list(map(len, matrices)), rows
        self.states = states = (
            States(sizes, temporal_kernels) if len(members) > 1 else States([], [])
        )
        self.batches: list[Batch] = []
        explained, start, span = self.no_states(states.count), float(time.min()), slice(0, 0)
        for own in members:
            times, moment = np.unique(time[own], return_inverse=True)
            span, at = slice(span.stop, span.stop + len(own)), spot[own]
            entering = states.reading(states.weights(times, start)[moment], at)
            leaving, decay = (
                states.weights(times, times[-1])[moment],
                states.decay(times[-1] - start),
            )
            with_spots, known = [m[at * (len(m) > 1)] for m in matrices], entering.of(explained)
            matrix = self.covariance(with_spots, times, moment, (at, times, moment))
            matrix -= entering.of(np.ascontiguousarray(known.T))
            matrix.flat[:: len(matrix) + 1] += noise[own]
            factor = DenseFactor(matrix, overwrite=True)
            gained: Floats = states.side_by_side(with_spots, leaving) - known * decay.T
            parts = own, span, at, times, moment, start, entering, leaving, decay
            self.batches.append(batch := Batch(*parts, factor.inverse_lower, gained))
            gained[:] = batch.whiten(gained)
            self.log_determinant += factor.log_determinant
            explained, start = batch.explained_after(explained), batch.end

    def no_states(self, width: int) -> Floats:
        return np.zeros((self.states.count, width))

    def covariance(
        self,
        with_spots: Sequence[Floats],
        times: Floats,
        moment: Indices,
        others: tuple[Indices, Floats, Indices],
    ) -> Floats:
        """Of some rows, given by each separable term's covariances with the spots, with the
        `others`.
        """
        spot, other_times, other_moment = others
        tables = [
            temporal_kernel.between(times, other_times) for temporal_kernel in self.temporal_kernels
        ]
        shared = np.zeros((len(times), len(other_times)))
        for cross, table in zip(with_spots, tables):
            shared += cross[0, 0] * table if cross.shape[1] == 1 else 0.0
        total = shared[:, other_moment][moment]
        for cross, table in zip(with_spots, tables):
            if cross.shape[1] > 1:
                total += cross.take(spot, axis=1) * table[:, other_moment][moment]
        return total

    def whitened(self, columns_of: Callable[[Batch], Floats], width: int) -> Floats:
        """Each row's errors given the rows before it, made independent, in the order of time."""
        state, white = self.no_states(width), np.empty((self.batches[-1].span.stop, width))
        for batch in self.batches:
            checkpoint()
            white[batch.span] = batch.whiten(columns_of(batch) - batch.entering.of(state))
            state = batch.state_after(state, white[batch.span])
        return white

    def solved(self, white: Floats) -> Iterator[tuple[Batch, Floats, Floats]]:
        """From the last batch back: its rows of `D⁻¹B`, and the later rows' sum at its end."""
        later = self.no_states(white.shape[1])
        for batch in self.batches[::-1]:
            checkpoint()
            own = batch.whiten(white[batch.span] - batch.gained @ later, back=True)
            yield batch, own, later
            later = batch.decay * later + batch.entering.back(own)

    def backwards(self) -> Iterator[Back]:
        information = self.no_states(self.states.count)
        for batch in self.batches[::-1]:
            checkpoint()
            gain = batch.whiten(batch.gained, back=True)
            onward = gain @ information
            inverse = batch.whitening.T @ batch.whitening + onward @ gain.T
            yield Back(batch, gain, inverse, onward, information)
            added = batch.entering.back(batch.entering.back(inverse / 2).T - onward * batch.decay.T)
            information = batch.decay * information * batch.decay.T + added + added.T
