"""Vecchia's approximation by tiles, for straight-line fields at many points.

Each tile's values are taken given nearby earlier ones, which makes `Σ⁻¹ = W'W` with a sparse W.
Targets are kriged by tiles too, from the observations about them.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..covariance.algebra import Scaled, Sum
from ..covariance.vecchia import halves, ordered_tiles
from ..data.sites import Sites
from ..linalg.dense_factor import DenseFactor
from ..support.arrays import Floats, Indices, boundaries
from ..support.sparse import CsrMatrix
from .solver import ALL, Conditional, Conditioner, DirectSolver, Rows

# Points: of the first tile, of each later one, and the earlier ones that a tile is taken given.
_FIRST, _TILE, _GIVEN = 300, 50, 150
_MANY_COLUMNS = 10  # from which dense products, tile by tile, are quicker than a sparse one
NEAREST, _AROUND = 24, 350  # of the observations that a target is kriged from: surely, and in all


class TiledSolver(DirectSolver):
    """Vecchia's (1988) approximation of `Σ⁻¹`, for fields that have a formula and their noise."""

    width = 5

    def __init__(self, fields: Sequence[Scaled], noise: Floats, rows: Rows = ALL) -> None:
        spots = fields[0][1].sites
        self._field, self._noise = Sum(spots, fields), noise
        self._spot, self._sites = (
            np.arange(len(spots))[rows],
            spots if rows is ALL else spots.take(rows),
        )
        self._tiles = self._sites.shared(
            TiledSolver, lambda: list(ordered_tiles(self._sites.space, _FIRST, _TILE, _GIVEN))
        )
        self.log_determinant, weights, columns, widths = 0.0, [], [], []
        for tile, given in self._tiles:
            used = np.append(given, tile)
            factor = self._factor(used)
            self.log_determinant += 2 * float(np.log(factor.lower.diagonal()[len(given) :]).sum())
            weights.append(factor.last_inverse_rows(len(tile)).ravel())
            columns.append(np.tile(used.astype(np.int32), len(tile)))
            widths.append(np.full(len(tile), len(used)))
        entries = (
            np.concatenate(weights),
            np.concatenate(columns),
            boundaries(np.concatenate(widths)),
        )
        self._whiten = CsrMatrix(entries, (len(noise), len(noise)))

    def solve(self, columns: Floats) -> Floats:
        if columns.shape[1] < _MANY_COLUMNS:
            return self._whiten.T @ (self._whiten @ columns)
        result, row = np.zeros(columns.shape), 0
        for tile, _ in self._tiles:
            cells = slice(self._whiten.indptr[row], self._whiten.indptr[row + len(tile)])
            block = self._whiten.data[cells].reshape(len(tile), -1)
            used = self._whiten.indices[cells][: block.shape[1]]
            result[used] += block.T @ (block @ columns[used])
            row += len(tile)
        return result

    def inverse_diagonal(self) -> Floats:
        return np.bincount(self._whiten.indices, self._whiten.data**2)

    def inverse_entries(self, first: Indices, second: Indices) -> Floats:
        by_column = self._whiten.tocsc()
        return np.ravel(by_column[:, first].multiply(by_column[:, second]).sum(axis=0))

    def conditioner(self, columns: Floats) -> Conditioner:
        def condition(targets: Sites) -> Conditional:
            smoothed = np.empty((len(targets), columns.shape[1]))
            variance = self._field.variance_at(targets)
            nearest = self._tree.query(targets.space, min(NEAREST, self._tree.n))[1]
            for rows, used in self._target_tiles(targets.space, nearest, np.arange(len(targets))):
                factor = self._factor(used)
                cross = self._field.towards(self._sites.take(used))(targets.take(rows))
                smoothed[rows] = cross @ factor.solve(columns[used])
                variance[rows] -= factor.quadratic_forms(cross, overwrite=True)
            return Conditional(smoothed, variance, np.zeros(len(targets), bool))

        return condition

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self._sites.space)

    def _factor(self, used: Indices) -> DenseFactor:
        matrix = self._field.covariance_among(self._spot[used])
        matrix.flat[:: len(used) + 1] += self._noise[used]
        return DenseFactor(matrix, overwrite=True)

    def _target_tiles(
        self, points: Floats, nearest: Indices, rows: Indices
    ) -> Iterator[tuple[Indices, Indices]]:
        """Halved until the targets' nearest observations are few; then filled up about them."""
        needed = np.flatnonzero(np.bincount(nearest[rows].ravel()))
        if len(needed) > 0.6 * _AROUND or len(rows) > 10_000:
            for half in halves(points, rows):
                yield from self._target_tiles(points, nearest, half)
            return
        around = self._tree.query(points[rows].mean(axis=0), min(_AROUND, self._tree.n))[1]
        yield rows, np.union1d(needed, around)
