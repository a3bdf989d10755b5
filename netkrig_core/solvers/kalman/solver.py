"""The exact solver of a model in time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Callable

import numpy as np
from scipy.linalg import LinAlgError

from ...covariance.space_time import SeparableTerm
from ...data.sites import Sites
from ...support.arrays import Floats, Indices, Mask, chunks
from ..solver import Conditional, Conditioner, DirectSolver
from .filter import Filter
from .smoothing import Smoother

_CELLS = 5_000_000  # of a working matrix


class KalmanSolver(DirectSolver):
    """A Kalman filter for the separable terms that fade, and Woodbury's identity for the rest.

    Args:
        spot, time, noise: each row's.
        is_short: whether places are left out by Σ⁻¹, and not by filtering again.
    """

    def __init__(
        self,
        separables: Sequence[SeparableTerm],
        spot: Indices,
        time: Floats,
        noise: Floats,
        *,
        is_short: bool,
    ) -> None:
        if not noise.min() > 0:
            raise LinAlgError("There is no noise to carry the model.")
        self.separables, self.spot, self.time = separables, spot, time
        self._noise, self._is_short = noise, is_short
        matrices, temporal_kernels = (
            [s.matrix for s in separables],
            [s.temporal_kernel for s in separables],
        )
        self.filter = Filter(matrices, temporal_kernels, spot, time, noise)
        self.log_determinant = self.filter.log_determinant
        self.width = (
            5 + (self.filter.states.count + self.filter.chain.states.count) // 30
        )  # a pass along the chain serves many targets

    @classmethod
    def of_spots(
        cls,
        separables: Sequence[SeparableTerm],
        spot: Indices,
        time: Floats,
        noise: Floats,
        *,
        is_short: bool,
    ) -> KalmanSolver:
        """For rows that are at only some of the terms' spots."""
        used, own = np.unique(spot, return_inverse=True)
        return cls([term.at(used) for term in separables], own, time, noise, is_short=is_short)

    def part(self, rows: Indices) -> KalmanSolver:
        """The solver of some of its rows."""
        given = self.spot[rows], self.time[rows], self._noise[rows]
        return self.of_spots(self.separables, *given, is_short=self._is_short)

    def solve(self, columns: Floats) -> Floats:
        return self.filter.solve(columns)

    def inverse_diagonal(self) -> Floats:
        return self._diagonal.copy()

    @cached_property
    def _diagonal(self) -> Floats:
        diagonal = np.empty(len(self.spot))
        for step, steady in self.filter.backwards():
            diagonal[step.batch.rows] = step.inverse.diagonal() - np.einsum(
                "ij,ij->i", steady, steady
            )
        return diagonal

    def inverse_entries(self, first: Indices, second: Indices) -> Floats:
        (batch, rank), entries = self._layout, np.empty(len(first))
        if (batch[first] != batch[second]).any():
            return self._entries_by_solving(first, second)
        order = np.argsort(batch[first], kind="stable")
        cuts = np.searchsorted(batch[first][order], np.arange(1, len(self.filter.chain.batches)))
        for (step, steady), own in zip(self.filter.backwards(), np.split(order, cuts)[::-1]):
            block: Floats = step.inverse - steady @ steady.T
            entries[own] = block[rank[first[own]], rank[second[own]]]
        return entries

    def _entries_by_solving(self, first: Indices, second: Indices) -> Floats:
        """Σ⁻¹'s columns are found a few at a time, since all of them may not fit in memory."""
        count, entries = len(self.spot), np.empty(len(first))
        wanted, column = np.unique(second, return_inverse=True)
        for part in chunks(len(wanted), count, _CELLS):
            units = np.equal.outer(np.arange(count), wanted[part]).astype(float)
            own = (column >= part.start) & (column < part.stop)
            entries[own] = self.solve(units)[first[own], column[own] - part.start]
        return entries

    def leave_out(self, label: Indices, columns: Floats, solved: Floats) -> tuple[Floats, Floats]:
        """Long records are kriged afresh from the other spots, since their part of Σ⁻¹ is not."""
        batch = self._layout[0]
        is_local = (batch == batch[np.unique(label, return_index=True)[1]][label]).all()
        if is_local or self._is_short:
            return super().leave_out(label, columns, solved)
        errors, variance = np.empty(columns.shape), self._noise.copy()
        for number in range(label.max() + 1):
            out = label == number
            means, own = self._from_the_rest(out, columns)
            errors[out], variance[out] = columns[out] - means, variance[out] + own
        return errors, variance

    def one_step_ahead(
        self, columns: Floats, vague: Floats, since: float
    ) -> Iterator[tuple[Indices, Floats, Floats]]:
        """See `Filter.one_step_ahead`."""
        return self.filter.one_step_ahead(columns, vague, since)

    def conditioner(self, columns: Floats) -> Conditioner:
        carried = self._smoother.carried(self.solve(columns))

        def condition(targets: Sites) -> Conditional:
            smoothed, variance = np.empty((len(targets), columns.shape[1])), np.empty(len(targets))
            for rows, with_spots, variances, at in self._by_position(targets):
                smoothed[rows] = self._smoother.means(with_spots, at, targets.time[rows], carried)
                variance[rows] = self._prior(variances, at, targets.time[rows])
                variance[rows] -= self._smoother.explained(with_spots, at, targets.time[rows])
            return Conditional(smoothed, variance, np.zeros(len(targets), bool))

        return condition

    def smoother(self, columns: Floats) -> Callable[[Sites], Floats]:
        carried = self._smoother.carried(self.solve(columns))

        def smooth(targets: Sites) -> Floats:
            smoothed = np.empty((len(targets), columns.shape[1]))
            for rows, with_spots, _, at in self._by_position(targets):
                smoothed[rows] = self._smoother.means(with_spots, at, targets.time[rows], carried)
            return smoothed

        return smooth

    def _by_position(
        self, targets: Sites
    ) -> Iterator[tuple[Indices, Sequence[Floats], Sequence[Floats], Indices]]:
        """Some rows, each separable term's covariances and variances at their positions, and which
        is whose.
        """
        positions, at = targets.positions
        for part in chunks(len(positions), sum(len(s.matrix) for s in self.separables), _CELLS):
            rows, some = np.flatnonzero((at >= part.start) & (at < part.stop)), positions.take(part)
            with_spots, variances = zip(
                *(separable.with_spots(some) for separable in self.separables)
            )
            yield rows, with_spots, variances, at[rows] - part.start

    def _from_the_rest(self, out: Mask, columns: Floats) -> tuple[Floats, Floats]:
        kept, spot = np.unique(self.spot[~out], return_inverse=True)
        with_spots = [m[:, kept] if len(m) > 1 else m for m in self.filter.matrices]
        matrices = [m[kept] if len(m) > 1 else m for m in with_spots]
        rest = Filter(
            matrices, self.filter.temporal_kernels, spot, self.time[~out], self._noise[~out]
        )
        smoother, count = Smoother(rest), int(self.spot.max()) + 1
        with_spots = [np.broadcast_to(m, (count, m.shape[1])) for m in with_spots]
        given, solved = (self.spot[out], self.time[out]), rest.solve(columns[~out])
        means = smoother.means(with_spots, *given, smoother.carried(solved))
        variances = [np.broadcast_to(m.diagonal(), count) for m in self.filter.matrices]
        return means, self._prior(variances, *given) - smoother.explained(with_spots, *given)

    def _prior(self, variances: Sequence[Floats], position: Indices, time: Floats) -> Floats:
        times, moment = np.unique(time, return_inverse=True)
        parts = zip(variances, self.filter.temporal_kernels)
        return np.sum(
            [v[position] * temporal_kernel.variance(times)[moment] for v, temporal_kernel in parts],
            axis=0,
        )

    @cached_property
    def _smoother(self) -> Smoother:
        return Smoother(self.filter)

    @cached_property
    def _layout(self) -> tuple[Indices, Indices]:
        """Each row's batch, and its rank there."""
        number, rank = np.empty((2, len(self.spot)), np.intp)
        for index, batch in enumerate(self.filter.chain.batches):
            number[batch.rows], rank[batch.rows] = index, np.arange(len(batch.rows))
        return number, rank
