"""Cholesky's factor of Σ, in time linear in the rows: a Kalman filter over batches of them.

Between rows i and j of different batches, with j the earlier, `Σᵢⱼ = Uᵢ Φ K Gⱼ'`. K is the states'
covariance, G carries a row to the end of its batch, Φ fades over the batches between, and U reads
the states at the start of the later batch. With S the states' covariance that the earlier rows
explain, a batch's own factor is `L L' = Σ - U S U'`, and it adds `W W'` to S, where
`W = (K G' - Φ S U') L⁻ᵀ`. Going back, N is the information about the states in the later rows.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.sparse import csr_matrix

from ...covariance.timing import Timing
from ...linalg.dense_factor import DenseFactor
from ...support.arrays import Floats, Indices
from ...support.cancellation import checkpoint
from ..solver import ALL
from .states import States, batches_of, state_count


@dataclass(frozen=True, eq=False)
class Batch:
    """It follows the time `start`. `times[moment]` are its rows' times."""

    rows: Indices
    spot: Indices
    times: Floats
    moment: Indices
    start: float
    entering: csr_matrix  # U
    leaving: csr_matrix  # G
    decay: Floats  # Φ, of the states that fade
    whitening: Floats  # L⁻¹
    gained: Floats  # W'

    @property
    def end(self) -> float:
        return float(self.times[-1])

    def faded(self, rows: Floats) -> Floats:
        """`Φ rows`, in place."""
        rows[: len(self.decay)] *= self.decay[:, None]
        return rows


@dataclass(frozen=True, eq=False)
class Back:
    """One step back. With x = Σ⁻¹y, and g the later rows' x carried to the batch's end: `inverse`
    is the covariance of the batch's x, and `onward` is minus their covariance with g.
    """

    batch: Batch
    gain: Floats  # L⁻ᵀ W'
    inverse: Floats
    onward: Floats
    information: Floats  # N, which the next step overwrites


class Chain:
    def __init__(
        self,
        matrices: Sequence[Floats],
        timings: Sequence[Timing],
        spot: Indices,
        time: Floats,
        noise: Floats,
    ) -> None:
        self.matrices, self.timings, self.log_determinant = matrices, timings, 0.0
        members = batches_of(time, state_count(timings, int(spot.max()) + 1))
        self.states = states = States(matrices, timings) if len(members) > 1 else States([], [])
        self.batches: list[Batch] = []
        explained, start = self.no_states(), float(time.min())
        for rows in members:
            times, moment = np.unique(time[rows], return_inverse=True)
            entering, leaving = (
                states.reading(states.weights(times, edge)[moment], spot[rows])
                for edge in (start, times[-1])
            )
            known, decay = entering @ explained, states.decay(times[-1] - start)
            own = self.covariance(
                [m[spot[rows] * (len(m) > 1)] for m in matrices],
                times,
                moment,
                (spot[rows], times, moment),
            )
            own -= entering @ known.T
            own.flat[:: len(own) + 1] += noise[rows]
            factor = DenseFactor(own, overwrite=True)
            known[:, : len(decay)] *= decay
            whitening = factor.inverse_lower
            gained = whitening @ (leaving @ states.prior - known)
            parts = rows, spot[rows], times, moment, start, entering, leaving, decay
            self.batches.append(Batch(*parts, whitening, gained))
            self.log_determinant += factor.log_determinant
            explained, start = self.explained_after(self.batches[-1], explained), float(times[-1])

    def no_states(self) -> Floats:
        return np.zeros((self.states.count, self.states.count))

    def covariance(
        self,
        with_spots: Sequence[Floats],
        times: Floats,
        moment: Indices,
        others: tuple[Indices, Floats, Indices],
    ) -> Floats:
        """Of some rows, given by each strand's covariances with the spots, with the `others`."""
        spot, other_times, other_moment = others
        tables = [timing.between(times, other_times) for timing in self.timings]
        shared = np.zeros_like(tables[0])
        for cross, table in zip(with_spots, tables):
            shared += cross[0, 0] * table if cross.shape[1] == 1 else 0.0
        total = shared[:, other_moment][moment]
        for cross, table in zip(with_spots, tables):
            if cross.shape[1] > 1:
                total += cross[:, spot] * table[:, other_moment][moment]
        return total

    @staticmethod
    def explained_after(batch: Batch, explained: Floats) -> Floats:
        """Overwrites S."""
        batch.faded(batch.faded(explained).T)
        return add_product(explained, batch.gained, batch.gained)

    def whitened(self, columns: Floats) -> list[Floats]:
        """Each batch's `L⁻¹`-scaled errors, given the batches before it."""
        state, found = np.zeros((self.states.count, columns.shape[1])), []
        for batch in self.batches:
            checkpoint()
            found.append(batch.whitening @ (columns[batch.rows] - batch.entering @ state))
            state = batch.faded(state) + batch.gained.T @ found[-1]
        return found

    def solve(self, columns: Floats) -> Floats:
        result, later = np.empty_like(columns), np.zeros((self.states.count, columns.shape[1]))
        for batch, white in zip(self.batches[::-1], self.whitened(columns)[::-1]):
            checkpoint()
            result[batch.rows] = own = batch.whitening.T @ (white - batch.gained @ later)
            later = batch.faded(later) + batch.entering.T @ own
        return result

    def backwards(self, batches: slice = ALL, start: Floats | None = None) -> Iterator[Back]:
        """`start` is N at the end of the last of the batches."""
        information = self.no_states() if start is None else start.copy()
        for batch in self.batches[batches][::-1]:
            checkpoint()
            gain = batch.whitening.T @ batch.gained
            onward = gain @ information
            inverse = batch.whitening.T @ batch.whitening + onward @ gain.T
            yield Back(batch, gain, inverse, onward, information)
            batch.faded(batch.faded(information).T)
            half = (batch.entering.T @ inverse).T / 2 - batch.faded(onward.T).T
            added = batch.entering.T @ half
            information += added
            information += added.T


def add_product(total: Floats, left: Floats, right: Floats) -> Floats:
    """`total + left' right`, in place."""
    if not total.size:
        return total
    return dgemm(1.0, right.T, left.T, 1.0, total.T, trans_b=1, overwrite_c=1).T
