"""Fields that are a few basis functions with random coefficients."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..data.sites import Sites
from ..linalg.dense_factor import DenseFactor
from ..linalg.products import product
from ..support.arrays import Floats, Indices, chunks
from ..support.progress import Progress
from ..support.sparse import CsrMatrix
from .field import AtTargets, Field, RandomSource, Towards

OFF_KNOTS = 0.5  # a target is marked below this share of the sites' median prior variance
WORST_CONDITION = 1e9  # of the precision; past it, rounding would reach the predictions


class LowRankField(Field):
    """`basis @ u`, where `u` has the given precision. Targets may have variance outside it."""

    def __init__(self, sites: Sites, basis_rows: Towards, precision: Floats) -> None:
        self.sites, self.basis_rows, self.precision = sites, basis_rows, precision
        self.factor = DenseFactor(precision, worst_condition=WORST_CONDITION)
        self._made: dict[str, Floats] = {}

    @property
    def basis(self) -> Floats:
        """The basis functions at the sites: shape (sites, rank)."""
        if "basis" not in self._made:
            self._made["basis"] = self.basis_rows(self.sites)
        return self._made["basis"]

    @property
    def gram(self) -> Floats:
        """`basis' basis`"""
        if "gram" not in self._made:
            self._made["gram"] = self.basis.T @ self.basis
        return self._made["gram"]

    def reuse_basis(self, other: LowRankField) -> None:
        """Takes over the work done by a field that differs from this one only in its precision."""
        self._made = dict(other._made)

    def basis_at(self, targets: Sites) -> AtTargets:
        return AtTargets(self.basis_rows(targets), np.zeros(len(targets)))

    def covariance(self) -> Floats:
        return self.white_basis.T @ self.white_basis

    def covariance_among(self, rows: Indices) -> Floats:
        white = self.factor.whiten(self.basis[rows].T)
        return white.T @ white

    def towards(self, origins: Sites) -> Towards:
        solved = self.factor.solve(self.basis_rows(origins).T)
        return lambda targets: product(self.basis_rows(targets), solved)

    def variance_at(self, targets: Sites) -> Floats:
        part = self.basis_at(targets)
        return self.factor.quadratic_forms(part.cross) + part.variance

    def covariance_with(self, targets: Sites) -> AtTargets:
        part = self.basis_at(targets)
        white = self.factor.whiten(part.cross.T)
        variance = np.einsum("ij,ij->j", white, white) + part.variance
        return replace(part, cross=product(white.T, self.white_basis), variance=variance)

    def typical_variance(self) -> float:
        sample = self.basis[:: max(1, len(self.basis) // 32)]
        return float(self.factor.quadratic_forms(sample).mean())

    def among(self, sites: Sites) -> Floats:
        (spread, own), cell = self._outside(self.basis_at(sites)), self._cells(sites)
        shared = np.outer(spread, spread) * np.equal.outer(cell, cell)
        return self.towards(sites)(sites) + shared + np.diag(own**2)

    def times(self, columns: Floats, progress: Progress) -> Floats:
        return self.basis @ self.factor.solve(self.basis.T @ columns)

    def draw(
        self, targets: Sites, source: RandomSource, progress: Progress
    ) -> tuple[Floats, Floats]:
        coefficients = self.factor.solve(self.factor.lower @ source.normal(len(self.precision)))
        drawn, cell = np.empty((len(targets), source.count)), self._cells(targets)
        shared = source.normal(cell.max() + 1)
        for rows in progress.chunks(len(targets), len(self.precision) + source.count):
            part = self.basis_at(targets.take(rows))
            spread, own = self._outside(part)
            drawn[rows] = part.cross @ coefficients + spread[:, None] * shared[cell[rows]]
            if own.any():
                drawn[rows] += own[:, None] * source.normal(len(own))
        return self.basis @ coefficients, drawn

    def sums(self, targets: Sites, weights: CsrMatrix, progress: Progress) -> tuple[Floats, Floats]:
        by_target, rank = weights.tocsc(), self.basis.shape[1]
        basis, (spread, own) = np.zeros((weights.shape[0], rank)), np.empty((2, len(targets)))
        for rows in progress.chunks(len(targets), rank, 1_000_000):
            part = self.basis_at(targets.take(rows))
            basis += by_target[:, rows] @ part.cross
            spread[rows], own[rows] = self._outside(part)
        outside = weights @ CsrMatrix((spread, (np.arange(len(spread)), self._cells(targets))))
        variances = self.factor.quadratic_forms(basis) + np.ravel(outside.power(2).sum(axis=1))
        return self.basis @ self.factor.solve(basis.T), variances + weights.power(2) @ own**2

    def _outside(self, part: AtTargets) -> tuple[Floats, Floats]:
        """Beyond the basis, the standard deviations that a cell shares and a target has alone."""
        return np.sqrt(part.variance), np.zeros(len(part.variance))

    def _cells(self, targets: Sites) -> Indices:
        """What the basis misses is pattern too fine for it, not noise. So it is shared by
        the targets that are nearest to one site, of about as many sites as the basis has functions.
        """
        rows = np.random.default_rng(0).permutation(len(self.sites))[: len(self.precision)]
        return cKDTree(self.sites.space[rows]).query(targets.space)[1]

    @cached_property
    def median_variance(self) -> float:
        """Over the observed sites."""
        parts = [self.factor.quadratic_forms(self.basis[r]) for r in chunks(*self.basis.shape)]
        return float(np.median(np.concatenate(parts)))

    @cached_property
    def white_basis(self) -> Floats:
        return self.factor.whiten(self.basis.T)


class ToppedUpField(LowRankField):
    """Where the basis dies away, a target's variance is raised to the sites' median.

    A predictive process on every site has variance 1 at each, so topping up makes it exact.
    """

    tops_up = True
    marks_targets = True  # as `off_knots`, where it is a model's main part

    def basis_at(self, targets: Sites) -> AtTargets:
        basis = self.basis_rows(targets)
        variance, usual = self._variance_of(basis), self.median_variance
        shortfall = np.maximum(usual - variance, 0.0) * self.tops_up
        off_knots = variance < OFF_KNOTS * usual if self.marks_targets else None
        return AtTargets(basis, shortfall, off_knots)

    def _variance_of(self, basis: Floats) -> Floats:
        return self.factor.quadratic_forms(basis)

    def _outside(self, part: AtTargets) -> tuple[Floats, Floats]:
        """Between knots what is missed is a bridge, whose mean has half of its variance. Far from
        them it is the whole field.
        """
        shared = (1 + part.variance / self.median_variance) / 2
        return np.sqrt(part.variance * shared), np.sqrt(part.variance * (1 - shared))
