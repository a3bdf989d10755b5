"""Eq. 14 with the random effects integrated out.

Each replicate is normal about the trend, with covariance `sill R + nugget I + replicate 11'`.
A point holds normal scores: the structure's, three for the variances, and then the trend's.

Replicates with holes, solved through the one precision matrix of all the areas.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Callable, TypeVar

import numpy as np
from scipy.linalg import LinAlgError
from scipy.special import ndtr

from ...linalg.dense_factor import DenseFactor
from ...linalg.products import add_product, product
from ...support.arrays import Floats, Indices, Mask, chunks
from ...support.progress import Progress
from ...support.threads import in_parallel, thread_count, threads_for
from .priors import density
from .structures import Structure

# The priors' spreads, for standardised values. The sill's share of sill and nugget is uniform.
_LOG_TOTAL_SPREAD = 1.5
_LOG_REPLICATE_SPREAD = 2.5
COEFFICIENT_SPREAD = 100.0
LEAST_NUGGET = 1e-5  # of sill and nugget: values with no noise would leave the matrix singular
_WORTH_THREADS, _CELLS_AT_ONCE = 100_000, 20_000_000  # of one matrix; of one for each thread
_T = TypeVar("_T")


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
        weights = solved[self.replicates[:, None], self.areas]
        means = -np.einsum("tij,tj->ti", covariances, weights)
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
    """The cells with no value, in batches of replicates that are solved together."""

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

    def summed(self, factor: float = 1.0) -> Floats:
        """The replicates' precisions, added up and times this factor."""
        count, size = self._observed.shape
        if not self._batches:
            return factor * count * self._precision
        total = np.zeros(size * size)
        for batch, covariance in self._batches:
            cells = batch.areas[:, :, None] * size + batch.areas[:, None, :]
            total += np.bincount(cells.ravel(), covariance.ravel(), size * size)
        of_holes = product(self._precision, product(total.reshape(size, -1), self._precision))
        return factor * (count * self._precision - of_holes)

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


class AreaPosterior:
    """`level_root` turns scores into the areas' lasting levels; it has no columns without them."""

    def __init__(
        self, structure: Structure, values: Floats, design: Floats, level_root: Floats
    ) -> None:
        self.structure, self.values, self.design = structure, values, design
        self.level_root, self.observed = level_root, np.isfinite(values)
        self.holes = Holes(self.observed)
        self.covariance_size = structure.size + 3
        self.size = self.covariance_size + design.shape[2] + level_root.shape[1]

    def in_turn(
        self, work: Callable[[Floats], _T], points: Floats, progress: Progress
    ) -> Iterator[_T]:
        """The `work` for each point, in order. Several are taken at once, where that is quicker
        than the threads of BLAS and there is room.
        """
        cells = self.values.shape[1] ** 2
        at_once = min(thread_count(), _CELLS_AT_ONCE // cells) if cells > _WORTH_THREADS else 1
        for some in progress.chunks(len(points), 1, max(at_once, 1)):
            with threads_for(0 if at_once > 1 else np.inf):
                found = in_parallel(work, list(points[some]))
            yield from found

    def own(self, point: Floats) -> Floats:
        return point[: self.structure.size]

    def variances(self, point: Floats) -> Floats:
        """The sill, the nugget and the replicates' variance."""
        total, share, shared = point[self.structure.size : self.covariance_size]
        shares = (1 - LEAST_NUGGET) * ndtr(np.array([share, -share])) + np.array([0, LEAST_NUGGET])
        within = np.exp(_LOG_TOTAL_SPREAD * total) * shares
        return np.append(within, np.exp(_LOG_REPLICATE_SPREAD * shared))

    def variance_derivatives(self, point: Floats) -> Floats:
        """A row for each variance, and a column for each of their scores."""
        sill, nugget, shared = self.variances(point)
        moved = (1 - LEAST_NUGGET) * (sill + nugget) * density(point[self.structure.size + 1])
        return np.array(
            [
                [_LOG_TOTAL_SPREAD * sill, moved, 0],
                [_LOG_TOTAL_SPREAD * nugget, -moved, 0],
                [0, 0, _LOG_REPLICATE_SPREAD * shared],
            ]
        )

    def coefficients(self, point: Floats) -> Floats:
        return COEFFICIENT_SPREAD * point[self.covariance_size :][: self.design.shape[2]]

    def levels(self, point: Floats) -> Floats:
        return self.level_root @ point[self.covariance_size + self.design.shape[2] :]

    def trend(self, point: Floats) -> Floats:
        return self.design @ self.coefficients(point) + self.levels(point)

    def start(self) -> Floats:
        rows, values = self.design[self.observed], self.values[self.observed]
        coefficients = np.linalg.lstsq(rows, values, rcond=None)[0]
        shared = max(np.var(values - rows @ coefficients) - 1, 0.3)
        point, end = np.zeros(self.size), self.covariance_size
        point[end - 1] = np.log(shared) / _LOG_REPLICATE_SPREAD
        point[end : end + len(coefficients)] = coefficients / COEFFICIENT_SPREAD
        return point

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The log density up to a constant, and its gradient; -inf where it cannot be found."""
        with np.errstate(all="ignore"):
            try:
                value, gradient = self._log_likelihood(point)
            except LinAlgError:
                value, gradient = -np.inf, point
        if np.isfinite(value) and np.isfinite(gradient).all():
            return value - float(point @ point) / 2, gradient - point
        return -np.inf, np.zeros(self.size)

    def log_density(self, point: Floats) -> float:
        """The same with no gradient, which is far quicker where no value is missing."""
        if self.holes.batches:
            return self(point)[0]
        with np.errstate(all="ignore"):
            try:
                correlation = self.structure.correlation(self.own(point))[0]
                factor = DenseFactor(
                    covariance_of(correlation, self.variances(point)), overwrite=True
                )
            except LinAlgError:
                return -np.inf
            white = factor.whiten((self.values - self.trend(point)).T)
            deviance = len(self.values) * factor.log_determinant + np.sum(white**2) + point @ point
        return -float(deviance) / 2 if np.isfinite(deviance) else -np.inf

    def _log_likelihood(self, point: Floats) -> tuple[float, Floats]:
        variances = self.variances(point)
        correlation, pullback = self.structure.correlation(self.own(point))
        factor = DenseFactor(covariance_of(correlation, variances), overwrite=True)
        precision = factor.inverse()
        replicates = Solved(self.holes, precision)
        residuals = replicates.filled(self.values - self.trend(point))
        solved = residuals @ precision
        log_determinant = replicates.log_determinant + len(solved) * factor.log_determinant
        by_covariance = add_product(replicates.summed(-0.5), solved.T / 2, solved)
        by_variances = [
            np.vdot(by_covariance, correlation),
            by_covariance.trace(),
            by_covariance.sum(),
        ]
        gradient = [
            variances[0] * pullback(by_covariance),
            np.array(by_variances) @ self.variance_derivatives(point),
            COEFFICIENT_SPREAD * np.tensordot(solved, self.design, 2),
            solved.sum(axis=0) @ self.level_root,
        ]
        return -float(log_determinant + np.vdot(residuals, solved)) / 2, np.concatenate(gradient)

    def conditionals(self, point: Floats) -> Conditionals:
        variances = self.variances(point)
        covariance = covariance_of(self.structure.correlation(self.own(point))[0], variances)
        replicates = Solved(self.holes, DenseFactor(covariance, overwrite=True).inverse())
        return replicates.conditionals(self.values, self.trend(point), variances[1])


def covariance_of(correlation: Floats, variances: Floats) -> Floats:
    """`sill · R + nugget · I + replicate · 11'`, from the correlation R and the variances."""
    sill, nugget, shared = variances
    covariance = sill * correlation
    covariance += shared
    covariance[np.diag_indices_from(covariance)] += nugget
    return covariance
