"""Replicates with holes, solved through the one precision matrix of all the areas."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...support.arrays import Floats, Indices, Mask, chunks


@dataclass(frozen=True, eq=False)
class Conditionals:
    """Each value given all others observed in its replicate, as (replicates, areas) arrays.

    `signal` is the value without its nugget, given all that is observed.
    """

    mean: Floats
    variance: Floats
    signal: Floats
    signal_variance: Floats


@dataclass(frozen=True, eq=False)
class _Batch:
    """Replicates with holes, padded to one count with areas that are not `is_real` holes."""

    replicates: Indices
    areas: Indices
    is_real: Floats

    def covariances(self, precision: Floats) -> tuple[Floats, float]:
        """Of each replicate's holes given its values, and the sum of `log|P[holes, holes]|`."""
        pairs = self.is_real[:, :, None] * self.is_real[:, None, :]
        block = precision[self.areas[:, :, None], self.areas[:, None, :]] * pairs
        diagonal = np.arange(block.shape[1])
        block[:, diagonal, diagonal] += 1 - self.is_real
        log_determinant = 2 * np.log(np.linalg.cholesky(block)[:, diagonal, diagonal]).sum()
        return np.linalg.inv(block) * pairs, float(log_determinant)

    def fill(self, covariances: Floats, solved: Floats, residuals: Floats) -> None:
        """Puts each hole's conditional mean into the residuals, which hold zero there."""
        pull = solved[self.replicates[:, None], self.areas]
        means = -np.einsum("tij,tj->ti", covariances, pull)
        row, slot = np.nonzero(self.is_real)
        residuals[self.replicates[row], self.areas[row, slot]] = means[row, slot]


def _batches(missing: Floats) -> list[_Batch]:
    """Replicates with like counts go together, so that little is padding."""
    counts = missing.sum(axis=1)
    size_class = np.ceil(np.log2(np.maximum(counts, 1)))
    batches = []
    for size in np.unique(size_class[counts > 0]):
        members = np.flatnonzero((size_class == size) & (counts > 0))
        width = int(counts[members].max())
        for rows in chunks(len(members), width * missing.shape[1]):
            chosen = members[rows]
            areas = np.argsort(~missing[chosen], axis=1, kind="stable")[:, :width]
            batches.append(_Batch(chosen, areas, missing[chosen[:, None], areas].astype(float)))
    return batches


class Holes:
    def __init__(self, observed: Mask) -> None:
        self.observed, self.batches = observed, _batches(~observed)


class Solved:
    """Each replicate's own precision: that of its observed areas, with zeros for the rest."""

    def __init__(self, holes: Holes, precision: Floats) -> None:
        self._observed, self._precision = holes.observed, precision
        found = [batch.covariances(precision) for batch in holes.batches]
        self._batches = [(batch, own[0]) for batch, own in zip(holes.batches, found)]
        self.log_determinant = sum(own[1] for own in found)  # to add to that of whole replicates

    def filled(self, residuals: Floats) -> Floats:
        """With each hole's conditional mean."""
        residuals = np.where(self._observed, residuals, 0.0)
        solved = residuals @ self._precision if self._batches else residuals
        for batch, covariance in self._batches:
            batch.fill(covariance, solved, residuals)
        return residuals

    def summed(self) -> Floats:
        """The replicates' precisions, added up."""
        count, size = self._observed.shape
        if not self._batches:
            return count * self._precision
        total = np.zeros(size * size)
        for batch, covariance in self._batches:
            cells = batch.areas[:, :, None] * size + batch.areas[:, None, :]
            total += np.bincount(cells.ravel(), covariance.ravel(), size * size)
        return count * self._precision - self._precision @ total.reshape(size, -1) @ self._precision

    def conditionals(self, values: Floats, trend: Floats, nugget: float) -> Conditionals:
        precision, seen = self._precision, self._observed
        residuals, diagonal = (
            self.filled(values - trend),
            np.tile(precision.diagonal(), (len(seen), 1)),
        )
        variance = np.zeros_like(diagonal)
        for batch, covariance in self._batches:
            rows = precision[batch.areas]
            diagonal[batch.replicates] -= np.einsum("tij,tij->tj", covariance @ rows, rows)
            row, slot = np.nonzero(batch.is_real)
            variance[batch.replicates[row], batch.areas[row, slot]] = covariance[row, slot, slot]
        variance[seen] = 1 / diagonal[seen]
        solved, filled = np.where(seen, residuals @ precision, 0.0), residuals + trend
        signal_variance = np.where(seen, nugget - nugget**2 * diagonal, variance - nugget)
        return Conditionals(
            filled - solved * variance, variance, filled - nugget * solved, signal_variance
        )
