"""The solver of every model that has time. It is exact."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Callable

import numpy as np
from scipy.linalg import LinAlgError

from ...covariance.space_time import SeparableTerm, SpaceTime
from ...data.observations import Observations
from ...data.sites import Sites
from ...support.arrays import Floats, Indices, Mask, chunks
from ...support.progress import SILENT
from ..solver import Conditional, Conditioner, DirectSolver
from .filter import Filter
from .smoothing import Smoother

_CELLS = 5_000_000  # of a working matrix


class KalmanSolver(DirectSolver):
    """A Kalman filter for the separable terms that fade, and Woodbury's identity for the rest."""

    def __init__(
        self, separables: Sequence[SeparableTerm], data: Observations, noise: Floats
    ) -> None:
        sites, spot = data.sites, data.spot
        self._is_short = data.is_short_record
        if not noise.min() > 0:
            raise LinAlgError("There is no noise to carry the model.")
        self.separables, self.sites, self.spot, self._noise = separables, sites, spot, noise
        matrices, temporal_kernels = (
            [s.matrix for s in separables],
            [s.temporal_kernel for s in separables],
        )
        self.filter = Filter(matrices, temporal_kernels, spot, sites.time, noise)
        self.log_determinant = self.filter.log_determinant
        self.width = (
            5 + (self.filter.states.count + self.filter.chain.states.count) // 30
        )  # a pass along the chain serves many targets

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

    def leave_out(self, label: Indices, solved: Floats) -> tuple[Floats, Floats]:
        """Long records are kriged afresh from the other spots, since their part of Σ⁻¹ is not."""
        batch = self._layout[0]
        is_local = (batch == batch[np.unique(label, return_index=True)[1]][label]).all()
        if is_local or self._is_short:
            return super().leave_out(label, solved)
        fields = (SpaceTime(self.sites, self.spot, separable) for separable in self.separables)
        errors = sum((f.times(solved, SILENT) for f in fields), self._noise[:, None] * solved)
        columns, variance = errors.copy(), self._noise.copy()
        for number in range(label.max() + 1):
            out = label == number
            means, own = self._from_the_rest(out, columns)
            errors[out], variance[out] = columns[out] - means, variance[out] + own
        return errors, variance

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
            matrices, self.filter.temporal_kernels, spot, self.sites.time[~out], self._noise[~out]
        )
        smoother, count = Smoother(rest), int(self.spot.max()) + 1
        with_spots = [np.broadcast_to(m, (count, m.shape[1])) for m in with_spots]
        given, solved = (self.spot[out], self.sites.time[out]), rest.solve(columns[~out])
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
