"""The solver of a model in time at very many places: tiles for what is local, and Woodbury's
identity for what the whole map shares.

A level for each class or for each year is told by all the places together, and poorly by any tile.
Such parts are `Z u`, for a few basis functions Z and standard normal u. With D the rest of Σ, and
`M = I + Z'D⁻¹Z`, `Σ⁻¹ = D⁻¹ - D⁻¹Z M⁻¹ Z'D⁻¹`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from ...covariance.algebra import Modulated, Scaled
from ...covariance.eigenmaps import spectral_basis
from ...covariance.field import AtTargets, Field
from ...covariance.low_rank import LowRankField
from ...covariance.space_time import separable_terms_of
from ...covariance.temporal_kernels import TemporalKernel
from ...data.observations import Observations
from ...data.sites import Sites
from ...linalg.dense_factor import DenseFactor
from ...support.arrays import Floats, Indices, members_of
from ...support.progress import Progress
from ...support.sparse import CsrMatrix
from ...support.threads import threads_for
from ..solver import Conditional, Conditioner, Solver
from .tiled import PATCH, Tiles

_MOST_FUNCTIONS = 100  # of one part: a larger one is left to the tiles
_TARGETS_AT_ONCE, _MOST_IN_A_SUM = 400, 3000  # their covariance matrix is made


@dataclass(frozen=True, eq=False)
class _Shared:
    """A part whose basis functions are those of a low-rank `field` in space, times some in time.
    For a kernel that fades, those are its eigenfunctions among the observed `times`.
    """

    sill: float
    field: Field
    temporal_kernel: TemporalKernel
    times: Floats

    @property
    def rank(self) -> float:
        """Infinite if the field is not of low rank."""
        if not isinstance(self._plain, LowRankField):
            return np.inf
        kernel = self.temporal_kernel
        in_time = len(self.times) if kernel.rate else kernel.weights(self.times[:1]).shape[1]
        return len(self._plain.precision) * in_time

    def at(self, sites: Sites) -> AtTargets:
        """Its columns of Z, and the variance that they leave out."""
        (positions, at), (times, moment) = (
            sites.positions,
            np.unique(sites.time, return_inverse=True),
        )
        field = cast(LowRankField, self._plain)
        in_space = field.factor.whiten(field.basis_at(positions).cross.T).T
        if isinstance(self.field, Modulated):
            in_space *= self.field.amplitude.at(positions)[:, None]
        in_time = self.temporal_kernel.weights(times)
        if self.temporal_kernel.rate:
            vectors, strengths = spectral_basis(
                self.temporal_kernel.between(self.times, self.times)
            )
            in_time = self.temporal_kernel.between(times, self.times) @ (vectors / strengths)
        basis = (in_space[at, :, None] * in_time[moment, None]).reshape(len(sites), -1)
        whole = self.field.variance_at(positions)[at] * self.temporal_kernel.variance(times)[moment]
        return AtTargets(self.sill**0.5 * basis, self.sill * (whole - np.sum(basis**2, axis=1)))

    @property
    def _plain(self) -> Field:
        return self.field.first if isinstance(self.field, Modulated) else self.field


class RegionalSolver(Solver):
    """It is approximate, since its tiles are."""

    def __init__(
        self,
        fields: Sequence[Scaled],
        temporal_kernels: Sequence[TemporalKernel],
        data: Observations,
        noise: Floats,
    ) -> None:
        parts = [_Shared(*own, kernel, data.times) for own, kernel in zip(fields, temporal_kernels)]
        self._shared = [part for part in parts if part.rank <= _MOST_FUNCTIONS]

        def tiled(some: list[_Shared]) -> Tiles:
            scaled = [(part.sill, part.field) for part in some]
            kernels = [part.temporal_kernel for part in some]
            return Tiles(separable_terms_of(data.spots, scaled, kernels), data, noise)

        self._tiles = tiled([part for part in parts if part not in self._shared])
        self._tiles_of_all = tiled(parts)
        self._sites, self._basis = data.sites, self._basis_at(data.sites).cross
        # One pass over the tiles also serves the data's own columns, which are nearly always asked
        # for next.
        self._own = data.columns
        solved, of_tiles = self._tiles.solve(np.hstack([self._basis, data.columns]))
        self._solved_basis, self._solved_own = np.hsplit(solved, [self._basis.shape[1]])
        self._factor = DenseFactor(
            np.eye(self._basis.shape[1]) + self._basis.T @ self._solved_basis
        )
        self.log_determinant = of_tiles + self._factor.log_determinant
        self._solved_own -= self._solved_basis @ self._coefficients(data.columns)
        self.width = 1

    def solve(self, columns: Floats) -> Floats:
        if columns is self._own:
            return self._solved_own
        return self._tiles.solve(columns)[0] - self._solved_basis @ self._coefficients(columns)

    def inverse_diagonal(self) -> Floats:
        return self._tiles.inverse_diagonal() - self._factor.quadratic_forms(self._solved_basis)

    def leave_out(self, label: Indices, columns: Floats, solved: Floats) -> tuple[Floats, Floats]:
        """The coefficients u are held, since so many places tell them."""
        errors, variance = np.empty(columns.shape), np.empty(len(columns))
        coefficients = self._coefficients(columns)
        with threads_for(PATCH):
            for rows, found, of_tiles in self._tiles.leave_out(label, [columns, self._basis]):
                own, of_basis = np.hsplit(found, [columns.shape[1]])
                errors[rows] = own - of_basis @ coefficients
                variance[rows] = of_tiles + self._factor.quadratic_forms(of_basis)
        return errors, variance

    def one_step_ahead(
        self, columns: Floats, vague: Floats, since: float
    ) -> Iterator[tuple[Indices, Floats, Floats]]:
        """What all places share must be forecast too, so here each patch has all the parts."""
        return self._tiles_of_all.one_step_ahead(columns, vague, since)

    def conditioner(self, columns: Floats) -> Conditioner:
        coefficients = self._coefficients(columns)

        def condition(targets: Sites) -> Conditional:
            shared = self._basis_at(targets)
            smoothed, variance = np.empty((len(targets), columns.shape[1])), shared.variance
            with threads_for(PATCH):
                for rows, given in self._tiles.condition(targets, [columns, self._basis]):
                    own, of_basis = np.hsplit(given.smoothed, [columns.shape[1]])
                    rest = shared.cross[rows] - of_basis
                    smoothed[rows] = own + rest @ coefficients
                    variance[rows] += given.variance + self._factor.quadratic_forms(rest)
            return Conditional(smoothed, variance, np.zeros(len(targets), bool))

        return condition

    def local_sums(
        self, field: Field, targets: Sites, weights: CsrMatrix, columns: Floats, progress: Progress
    ) -> Conditional:
        """As a conditioner gives for single targets, for weighted sums of a `field` at them. A sum
        that reaches beyond one patch has NaN.
        """
        count, coefficients, done = weights.shape[0], self._coefficients(columns), 0
        smoothed, variance = np.full((count, columns.shape[1]), np.nan), np.full(count, np.nan)
        for patch, sums in self._tiles.patches_of_sums(targets, weights):
            progress.update(done / count)
            done, sizes = done + len(sums), np.diff(weights.indptr)[sums]
            sums, sizes = sums[sizes <= _MOST_IN_A_SUM], sizes[sizes <= _MOST_IN_A_SUM]
            towards, at_rows = field.towards(self._sites.take(patch.rows)), self._basis[patch.rows]
            for some in filter(len, members_of(np.cumsum(sizes) // _TARGETS_AT_ONCE)):
                used = np.unique(weights[sums[some]].indices)
                own, at = weights[sums[some]][:, used].toarray(), targets.take(used)
                basis = own @ self._basis_at(at).cross
                cross = own @ towards(at) - basis @ at_rows.T
                kriging = patch.solver.solve(cross.T).T
                rest = basis - kriging @ at_rows
                smoothed[sums[some]] = kriging @ columns[patch.rows] + rest @ coefficients
                prior = np.sum(own @ field.among(at) * own, axis=1) - np.sum(basis**2, axis=1)
                unknown = prior - np.sum(cross * kriging, axis=1)
                variance[sums[some]] = unknown + self._factor.quadratic_forms(rest)
        return Conditional(smoothed, variance, np.zeros(count, bool))

    def _coefficients(self, columns: Floats) -> Floats:
        return self._factor.solve(self._solved_basis.T @ columns)

    def _basis_at(self, sites: Sites) -> AtTargets:
        """With a column of zeros, so that there is always one."""
        parts = [part.at(sites) for part in self._shared]
        basis = np.hstack([np.zeros((len(sites), 1)), *(part.cross for part in parts)])
        return AtTargets(basis, sum((part.variance for part in parts), np.zeros(len(sites))))
