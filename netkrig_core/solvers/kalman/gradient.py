"""`<Σ⁻¹ - C C', ∂Σ>` for any small change of a model in time, from one pass along its chain."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...covariance.space_time import SeparableTerm, at_rows, spread_by_spot
from ...covariance.temporal_kernels import TemporalKernel
from ...support.arrays import Floats, Indices, positions
from ...support.sparse import CsrMatrix
from .chain import Back, Batch
from .solver import KalmanSolver
from .states import Reading


class TimeSensitivity:
    """It holds the weight on each separable term's matrix, on each one's rate, on the height of
    each straight line at each time, and on each row's noise.
    """

    def __init__(self, solver: KalmanSolver, columns: Floats, solved: Floats) -> None:
        whole = solver.filter
        self._solver, self._chain, self._solved = solver, whole.chain, solved
        self._of_matrix = [np.zeros_like(matrix) for matrix in whole.matrices]
        self._of_rate, self.of_noise = np.zeros(len(self._of_matrix)), np.zeros(len(solved))
        self._times, self._moment = np.unique(solver.time, return_inverse=True)
        self._of_line = np.zeros((len(self._of_matrix), len(self._times)))
        self._spreads: dict[TemporalKernel, Floats] = {}
        self._chained, states = whole.chained, whole.chain.states
        gathered = whole.basis.back(columns)
        given = np.hstack([whole.gram @ whole.root, gathered])
        lines: dict[int, Floats] = {}
        for index, block in zip(np.take(whole.steady, whole.states.separable), whole.states.blocks):
            self._of_matrix[index] += whole.gram[block, block] - given[block] @ given[block].T
            if whole.temporal_kernels[index].span and len(whole.matrices[index]) > 1:
                # Σ⁻¹BK is V T', so a row's weight is a product with its own state's row of this.
                of_columns = whole.matrices[index] @ gathered[block]
                lines[index] = np.hstack([whole.triangle[block], -of_columns])
        # A second sum of the later rows, each weighted by how much later it is, gives the rates'.
        later = lagged = whole.chain.no_states(whole.states.count + columns.shape[1])
        information = whole.chain.no_states(states.count)
        for step, steady in whole.backwards():
            batch, own = step.batch, np.hstack([steady, columns[step.batch.rows]])
            self._add_within(batch, step.inverse - own @ own.T)
            for index, of_states in lines.items():
                of_rows = 2 * np.einsum("ij,ij->i", own, of_states[batch.spot])
                np.add.at(self._of_line[index], self._moment[batch.rows], of_rows)
            onward = step.gain @ information
            self._add_between(batch, step.onward + own @ later.T, onward + own @ lagged.T)
            lags = batch.times[batch.moment, None] - batch.start
            reading = states.reading(lags * batch.entering.weights, batch.spot)
            lagged = batch.decay * (lagged + (batch.end - batch.start) * later) + reading.back(own)
            later = batch.decay * later + batch.entering.back(own)
            information = _lagged_information(step, information, onward, reading)

    def differential(self, separables: Sequence[SeparableTerm]) -> float:
        """To first order, if the separable terms were these."""
        total = 0.0
        for index, old, new in self._changed(separables):
            total += np.sum(self._of_matrix[index] * (new.matrix - old.matrix))
            total += self._of_rate[index] * (new.temporal_kernel.rate - old.temporal_kernel.rate)
            if new.temporal_kernel.pivot != old.temporal_kernel.pivot:
                before, after = (own.temporal_kernel.weights(self._times) for own in (old, new))
                total += self._of_line[index] @ (after - before)[:, 0]
        return float(total)

    def of_amplitudes(self, index: int) -> Floats:
        """The derivative in the logarithm of each spot's amplitude, for one separable term."""
        weighted = self._of_matrix[index] * self._solver.separables[index].matrix
        return weighted.sum(axis=0) + weighted.sum(axis=1)

    def variate(self, separables: Sequence[SeparableTerm]) -> Floats:
        """The change in Σ, times `Σ⁻¹r`."""
        total = np.zeros(len(self._solved))
        for _, old, new in self._changed(separables):
            if new.temporal_kernel == old.temporal_kernel:
                total += self._applied(old.temporal_kernel, new.matrix - old.matrix)
            else:
                total += self._applied(new.temporal_kernel, new.matrix) - self._applied(
                    old.temporal_kernel, old.matrix
                )
        return total

    def _changed(
        self, separables: Sequence[SeparableTerm]
    ) -> list[tuple[int, SeparableTerm, SeparableTerm]]:
        pairs = enumerate(zip(self._solver.separables, separables))
        return [
            (index, old, new)
            for index, (old, new) in pairs
            if new.temporal_kernel != old.temporal_kernel
            or _sills_and_fields(new) != _sills_and_fields(old)
        ]

    def _applied(self, temporal_kernel: TemporalKernel, matrix: Floats) -> Floats:
        spot = self._solver.spot * (len(matrix) > 1)
        if temporal_kernel not in self._spreads:
            layout = self._times, self._moment, spot, len(matrix)
            self._spreads[temporal_kernel] = spread_by_spot(temporal_kernel, *layout, self._solved)
        return at_rows(self._spreads[temporal_kernel], self._moment, matrix, spot)

    def _add_within(self, batch: Batch, weights: Floats) -> None:
        self.of_noise[batch.rows] = weights.diagonal()
        by_spot = _totals(batch.spot, max(map(len, self._of_matrix)))
        by_time = _totals(batch.moment, len(batch.times))
        of_times, lags = (
            by_time @ (by_time @ weights).T,
            np.subtract.outer(batch.times, batch.times),
        )
        for index, matrix, temporal_kernel in zip(
            self._chained, self._chain.matrices, self._chain.temporal_kernels
        ):
            table = temporal_kernel.between(batch.times, batch.times)
            if len(matrix) == 1:
                self._of_matrix[index] += np.sum(of_times * table)
                of_table = matrix * of_times
            else:
                timed = weights * table[:, batch.moment][batch.moment]
                self._of_matrix[index] += by_spot @ (by_spot @ timed).T
                if not (temporal_kernel.rate or temporal_kernel.span):
                    continue
                of_table = by_time @ (by_time @ (weights * matrix[:, batch.spot][batch.spot])).T
            if temporal_kernel.span:  # it is chained only where one batch holds all the times
                self._of_line[index] = 2 * of_table @ temporal_kernel.weights(batch.times)[:, 0]
            self._of_rate[index] -= np.sum(of_table * table * np.abs(lags))

    def _add_between(self, batch: Batch, onward: Floats, lagged: Floats) -> None:
        """Both are minus the weights on the rows' covariances with the states at the end."""
        states, weights = self._chain.states, batch.leaving
        by_spot = _totals(batch.spot, max(map(len, self._of_matrix)))
        lags = batch.end - batch.times[batch.moment, None]
        for separable, block, weight in zip(states.separable, states.blocks, weights.T):
            index, matrix = self._chained[separable], self._chain.matrices[separable]
            own = weight[:, None] * onward[:, block]
            self._of_matrix[index] -= 2 * (by_spot @ own if len(matrix) > 1 else own.sum())
            own = lags * own + weight[:, None] * lagged[:, block]
            self._of_rate[index] += 2 * np.sum(own * matrix[batch.spot * (len(matrix) > 1)])


def _lagged_information(step: Back, before: Floats, onward: Floats, reading: Reading) -> Floats:
    """The covariance of the plain sum with the lagged one, a batch earlier."""
    batch, length = step.batch, step.batch.end - step.batch.start
    carried = (before + length * step.information) * batch.decay.T - reading.back(step.onward).T
    onward = (onward + length * step.onward) * batch.decay.T
    return batch.decay * carried + batch.entering.back(reading.back(step.inverse).T - onward)


def _totals(label: Indices, count: int) -> CsrMatrix:
    order = np.argsort(label, kind="stable")
    pointers = np.searchsorted(label[order], positions(count + 1))
    return CsrMatrix((np.ones(len(label)), order, pointers), (count, len(label)))


def _sills_and_fields(separable: SeparableTerm) -> list[tuple[float, int]]:
    return [(sill, id(field)) for sill, field in separable.space.parts]
