"""Eq. 14 with the random effects integrated out.

Each replicate is normal about the trend, with covariance `sill R + nugget I + replicate 11'`.
A point holds the structure's parameters, the three log variances, and the coefficients.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError

from ..linalg.dense_factor import DenseFactor
from ..support.arrays import Floats, Indices, chunks
from .structures import Structure

_VARIANCE_SHAPE = 2.0
_VARIANCE_SCALES = np.array([1.0, 0.1, 1.0])  # inverse gamma, in standardised values
_COEFFICIENT_SPREAD = 100.0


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
class _Holes:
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


def _hole_batches(missing: Floats) -> list[_Holes]:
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
            batches.append(_Holes(chosen, areas, missing[chosen[:, None], areas].astype(float)))
    return batches


class Posterior:
    def __init__(self, structure: Structure, values: Floats, design: Floats) -> None:
        self.structure, self.values, self.design = structure, values, design
        self.observed = np.isfinite(values)
        self._holes = _hole_batches(~self.observed)
        self.size = structure.size + 3 + design.shape[2]

    def split(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        """The structure's parameters; sill, nugget and replicate variance; the coefficients."""
        own = self.structure.size
        return point[:own], np.exp(point[own : own + 3]), point[own + 3 :]

    def start(self) -> Floats:
        rows, values = self.design[self.observed], self.values[self.observed]
        coefficients = np.linalg.lstsq(rows, values, rcond=None)[0]
        shared = max(np.var(values - rows @ coefficients) - 1, 0.3)
        return np.concatenate(
            [np.zeros(self.structure.size), np.log([1, 0.3, shared]), coefficients]
        )

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The log density up to a constant, and its gradient; -inf where it cannot be found."""
        with np.errstate(all="ignore"):
            try:
                value, gradient = self._log_density(point)
            except LinAlgError:
                value, gradient = -np.inf, point
        if np.isfinite(value) and np.isfinite(gradient).all():
            return value, gradient
        return -np.inf, np.zeros(self.size)

    def _log_density(self, point: Floats) -> tuple[float, Floats]:
        own, variances, coefficients = self.split(point)
        correlation, pull = self.structure.correlation(own)
        factor = _factor(correlation, variances)
        precision, count = factor.inverse(), len(self.values)
        residuals, covariances, log_determinant = self._filled(precision, coefficients)
        solved = residuals @ precision
        log_determinant += count * factor.log_determinant
        value = -(log_determinant + np.vdot(residuals, solved)) / 2

        # By Fisher's identity, holes add their conditional covariance to the residuals' squares.
        by_covariance = solved.T @ solved - count * precision
        if self._holes:
            by_covariance += precision @ self._scatter(covariances) @ precision
        by_covariance /= 2
        by_variances = variances * np.array(
            [np.vdot(by_covariance, correlation), by_covariance.trace(), by_covariance.sum()]
        )
        prior, by_own = self.structure.log_prior(own)
        prior -= np.sum(_VARIANCE_SHAPE * np.log(variances) + _VARIANCE_SCALES / variances)
        prior -= float(coefficients @ coefficients) / (2 * _COEFFICIENT_SPREAD**2)
        gradient = [
            by_own + variances[0] * pull(by_covariance),
            by_variances - _VARIANCE_SHAPE + _VARIANCE_SCALES / variances,
            np.tensordot(solved, self.design, 2) - coefficients / _COEFFICIENT_SPREAD**2,
        ]
        return float(value + prior), np.concatenate(gradient)

    def conditionals(self, point: Floats) -> Conditionals:
        own, variances, coefficients = self.split(point)
        precision = _factor(self.structure.correlation(own)[0], variances).inverse()
        residuals, covariances, _ = self._filled(precision, coefficients)
        diagonal = np.tile(precision.diagonal(), (len(residuals), 1))
        variance = np.zeros_like(diagonal)
        for holes, covariance in zip(self._holes, covariances):
            rows = precision[holes.areas]
            diagonal[holes.replicates] -= np.einsum("tij,tij->tj", covariance @ rows, rows)
            row, slot = np.nonzero(holes.is_real)
            variance[holes.replicates[row], holes.areas[row, slot]] = covariance[row, slot, slot]
        seen, nugget = self.observed, variances[1]
        variance[seen] = 1 / diagonal[seen]
        solved = np.where(seen, residuals @ precision, 0.0)
        filled = residuals + self.design @ coefficients
        signal_variance = np.where(seen, nugget - nugget**2 * diagonal, variance - nugget)
        return Conditionals(
            filled - solved * variance, variance, filled - nugget * solved, signal_variance
        )

    def _filled(
        self, precision: Floats, coefficients: Floats
    ) -> tuple[Floats, list[Floats], float]:
        residuals = np.where(self.observed, self.values - self.design @ coefficients, 0.0)
        solved = residuals @ precision if self._holes else residuals
        covariances, total = [], 0.0
        for holes in self._holes:
            covariance, log_determinant = holes.covariances(precision)
            holes.fill(covariance, solved, residuals)
            covariances.append(covariance)
            total += log_determinant
        return residuals, covariances, total

    def _scatter(self, covariances: list[Floats]) -> Floats:
        size = self.values.shape[1]
        total = np.zeros(size * size)
        for holes, covariance in zip(self._holes, covariances):
            cells = holes.areas[:, :, None] * size + holes.areas[:, None, :]
            total += np.bincount(cells.ravel(), covariance.ravel(), size * size)
        return total.reshape(size, size)


def _factor(correlation: Floats, variances: Floats) -> DenseFactor:
    sill, nugget, shared = variances
    covariance = sill * correlation + shared
    covariance[np.diag_indices_from(covariance)] += nugget
    return DenseFactor(covariance, overwrite=True)
