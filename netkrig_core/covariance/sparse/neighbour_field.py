"""A straight-line field in sparse form, so that it can be solved together with a Markov one.

Its states are its values at the sites. Each depends on its nearest earlier ones (Vecchia), and a
target on the sites about it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, diags, identity
from scipy.spatial import cKDTree

from ...network.sites import Sites
from ...support.arrays import Floats, Indices, Mask, chunks, positions
from ..field import Towards
from ..isotropic import PlanarField
from ..sequential import ROUGHNESS
from .field import Placed, SparseField

NEIGHBOURS = 16
# So many nearest, of one site in so many: the very nearest may all lie along one street.
_AROUND_A_TARGET = ((1, 8), (3, 8), (9, 8), (27, 8), (81, 8))


@dataclass(frozen=True, eq=False)
class _Near(Placed):
    basis: csr_matrix
    left_over: Floats

    def bridge_variances(self) -> Floats:
        return self.left_over

    def bridge_covariance(self, other: Any) -> csr_matrix:
        return csr_matrix((len(self.left_over), len(other.left_over)))


class NeighbourField(SparseField):
    def __init__(self, exact: PlanarField) -> None:
        self.sites, self._exact, self._points = exact.sites, exact, exact.space(exact.sites)
        layout = exact.layout or (lambda sites: sites.space)
        earlier = self.sites.shared(
            (NeighbourField, bool(exact.layout)), lambda: _earlier_neighbours(layout(self.sites))
        )
        near = self._given(self._points, *earlier)
        self._log_determinant = -float(np.log(near.left_over).sum())
        whiten = diags(near.left_over**-0.5) @ (identity(len(self.sites)) - near.basis)
        self.precision = csr_matrix(whiten.T @ whiten)

    @property
    def log_determinant(self) -> float:
        return self._log_determinant

    def covariance(self) -> Floats:
        return self._exact.covariance()

    def towards(self, origins: Sites) -> Towards:
        return self._exact.towards(origins)

    def place(self, sites: Sites) -> Placed:
        if sites is self.sites:
            return _Near(identity(len(sites), format="csr"), np.zeros(len(sites)))
        points = self._exact.space(sites)
        order, parts = _order(len(self.sites)), []
        for share, count in _AROUND_A_TARGET:
            some = order[: max(len(order) // share, count)]
            parts.append(some[cKDTree(self._points[some]).query(points, count)[1]])
        index = np.sort(np.hstack(parts), axis=1)
        return self._given(points, index, np.diff(index, axis=1, prepend=-1) > 0)

    def _given(self, points: Floats, index: Indices, is_used: Mask) -> _Near:
        """Each point kriged from its neighbours. An unused slot is a point that says nothing."""
        weights, left_over, slots = (
            np.empty(index.shape),
            np.empty(len(index)),
            np.arange(index.shape[1]),
        )
        for rows in chunks(len(index), len(slots) ** 2, 500_000):
            near, used = self._points[index[rows]] - points[rows, None], is_used[rows]
            squares = sum((a[:, :, None] - a[:, None]) ** 2 for a in near.transpose(2, 0, 1))
            matrix = self._exact.correlation(np.sqrt(squares)) * (used[:, :, None] & used[:, None])
            matrix[:, slots, slots] = 1 + ROUGHNESS
            cross = self._exact.correlation(np.linalg.norm(near, axis=2)) * used
            weights[rows] = np.linalg.solve(matrix, cross[..., None])[..., 0]
            left_over[rows] = 1 + ROUGHNESS - np.einsum("ij,ij->i", cross, weights[rows])
        entries = weights.ravel(), index.ravel(), len(slots) * positions(len(index) + 1)
        basis = csr_matrix(entries, (len(index), len(self.sites)), copy=True)
        basis.eliminate_zeros()
        return _Near(basis, left_over)


def _order(count: int) -> Indices:
    """Random, so that early points carry the long-range pattern."""
    return np.random.default_rng(0).permutation(count)


def _earlier_neighbours(points: Floats) -> tuple[Indices, Mask]:
    order = _order(len(points))
    index, is_used = np.zeros((2, len(points), NEIGHBOURS), np.intp)
    start, stop = 0, min(len(points), 4 * NEIGHBOURS)
    while start < stop:
        ranks = np.arange(start, stop)
        found = cKDTree(points[order[:stop]]).query(points[order[ranks]], 4 * NEIGHBOURS)[1]
        slots = np.argsort(found >= ranks[:, None], axis=1, kind="stable")[:, :NEIGHBOURS]
        found = np.take_along_axis(found, slots, axis=1)
        index[order[ranks]], is_used[order[ranks]] = order[found], found < ranks[:, None]
        start, stop = stop, min(len(points), 2 * stop)
    return index, is_used > 0
