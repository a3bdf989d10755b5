"""The solver of every model that has time. It is exact."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError, solve_triangular

from ...covariance.space_time import SpaceTime, Strand
from ...network.sites import Sites
from ...observations.rows import MOST_INVERTED
from ...support.arrays import Floats, Indices, Mask, chunks
from ...support.progress import SILENT
from ..solver import Conditional, Conditioner, DirectSolver
from .chain import Chain
from .smoothing import Smoother


class KalmanSolver(DirectSolver):
    width = 10

    def __init__(
        self, strands: Sequence[Strand], sites: Sites, spot: Indices, noise: Floats
    ) -> None:
        if not noise.min() > 0:
            raise LinAlgError("There is no noise to carry the model.")
        self.strands, self.sites, self.spot, self._noise = strands, sites, spot, noise
        matrices, timings = [s.matrix for s in strands], [s.timing for s in strands]
        self.chain = Chain(matrices, timings, spot, sites.time, noise)
        self.log_determinant = self.chain.log_determinant

    def solve(self, columns: Floats) -> Floats:
        return self.chain.solve(columns)

    def inverse_diagonal(self) -> Floats:
        diagonal = np.empty(len(self.spot))
        for step in self.chain.backwards():
            diagonal[step.batch.rows] = step.inverse.diagonal()
        return diagonal

    def inverse_entries(self, first: Indices, second: Indices) -> Floats:
        (batch, rank), entries = self._layout, np.empty(len(first))
        if (batch[first] != batch[second]).any():
            return self.solve(np.eye(len(self.spot)))[first, second]
        order = np.argsort(batch[first], kind="stable")
        cuts = np.searchsorted(batch[first][order], np.arange(1, len(self.chain.batches)))
        for step, own in zip(self.chain.backwards(), np.split(order, cuts)[::-1]):
            entries[own] = step.inverse[rank[first[own]], rank[second[own]]]
        return entries

    def leave_out(self, label: Indices, solved: Floats) -> tuple[Floats, Floats]:
        """Long records are kriged afresh from the other spots, since their part of Σ⁻¹ is not."""
        batch = self._layout[0]
        is_local = (batch == batch[np.unique(label, return_index=True)[1]][label]).all()
        if is_local or len(label) <= MOST_INVERTED:
            return super().leave_out(label, solved)
        fields = (SpaceTime(self.sites, self.spot, strand) for strand in self.strands)
        errors = sum((f.times(solved, SILENT) for f in fields), self._noise[:, None] * solved)
        columns, variance = errors.copy(), self._noise.copy()
        for number in range(label.max() + 1):
            out = label == number
            means, own = self._from_the_rest(out, columns)
            errors[out], variance[out] = columns[out] - means, variance[out] + own
        return errors, variance

    def one_step_ahead(self, columns: Floats) -> Iterator[tuple[Indices, Floats, Floats, Floats]]:
        """For each time in turn: its rows, their errors given all earlier times, the variance of
        those, and the errors made independent.
        """
        for batch, white in zip(self.chain.batches, self.chain.whitened(columns)):
            lower = solve_triangular(batch.whitening, np.eye(len(batch.rows)), lower=True)
            cuts = np.flatnonzero(np.diff(batch.moment)) + 1
            for own in map(slice, [0, *cuts], [*cuts, len(batch.rows)]):
                root = lower[own, own]
                yield batch.rows[own], root @ white[own], (root**2).sum(axis=1), white[own]

    def conditioner(self, columns: Floats) -> Conditioner:
        carried = self._smoother.carried(self.solve(columns))
        width = 3 * sum(len(strand.matrix) for strand in self.strands)

        def condition(targets: Sites) -> Conditional:
            (positions, at), count = targets.positions, len(targets)
            smoothed, variance = np.empty((count, columns.shape[1])), np.empty(count)
            for part in chunks(len(positions), width, 12_000_000):
                rows = np.flatnonzero((at >= part.start) & (at < part.stop))
                own, time, some = at[rows] - part.start, targets.time[rows], positions.take(part)
                with_spots, variances = zip(*(strand.with_spots(some) for strand in self.strands))
                smoothed[rows], explained = self._smoother.at(with_spots, own, time, carried)
                variance[rows] = self._prior(variances, own, time) - explained
            return Conditional(smoothed, variance, np.zeros(count, bool))

        return condition

    def _from_the_rest(self, out: Mask, columns: Floats) -> tuple[Floats, Floats]:
        kept, spot = np.unique(self.spot[~out], return_inverse=True)
        with_spots = [m[:, kept] if len(m) > 1 else m for m in self.chain.matrices]
        matrices = [m[kept] if len(m) > 1 else m for m in with_spots]
        chain = Chain(matrices, self.chain.timings, spot, self.sites.time[~out], self._noise[~out])
        smoother, count = Smoother(chain), int(self.spot.max()) + 1
        with_spots = [np.broadcast_to(m, (count, m.shape[1])) for m in with_spots]
        given = self.spot[out], self.sites.time[out]
        means, explained = smoother.at(
            with_spots, *given, smoother.carried(chain.solve(columns[~out]))
        )
        variances = [np.broadcast_to(m.diagonal(), count) for m in self.chain.matrices]
        return means, self._prior(variances, *given) - explained

    def _prior(self, variances: Sequence[Floats], position: Indices, time: Floats) -> Floats:
        times, moment = np.unique(time, return_inverse=True)
        parts = zip(variances, self.chain.timings)
        return np.sum([v[position] * timing.variance(times)[moment] for v, timing in parts], axis=0)

    @cached_property
    def _smoother(self) -> Smoother:
        return Smoother(self.chain)

    @cached_property
    def _layout(self) -> tuple[Indices, Indices]:
        """Each row's batch, and its rank there."""
        number, rank = np.empty((2, len(self.spot)), np.intp)
        for index, batch in enumerate(self.chain.batches):
            number[batch.rows], rank[batch.rows] = index, np.arange(len(batch.rows))
        return number, rank
