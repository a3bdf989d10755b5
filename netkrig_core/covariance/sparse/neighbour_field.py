"""A straight-line field in sparse form, so that it can be solved together with a Markov one.

Its states are its values at the sites. Each depends on its nearest earlier ones (Vecchia), and a
target on the sites about it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ...data.sites import Sites
from ...support.arrays import Floats, Indices, Mask, chunks, diagonal_of, positions
from ...support.sparse import CsrMatrix, diags, identity
from ..field import Towards
from ..isotropic import PlanarField, WithinClasses
from ..vecchia import ROUGHNESS
from .field import Placed, SparseField

NEIGHBOURS = 16
# So many nearest, of one site in so many: the very nearest may all lie along one street.
_AROUND_A_TARGET = ((1, 8), (3, 8), (9, 8), (27, 8), (81, 8))


@dataclass(frozen=True, eq=False)
class _Near(Placed):
    basis: CsrMatrix
    left_over: Floats

    def bridge_variances(self) -> Floats:
        return self.left_over

    def bridge_covariance(self, other: Any) -> CsrMatrix:
        return CsrMatrix((len(self.left_over), len(other.left_over)))


class NeighbourField(SparseField):
    """The nearest-neighbour (Vecchia 1988) approximation of an `exact` straight-line field."""

    def __init__(self, exact: PlanarField | WithinClasses) -> None:
        self.sites, self._exact = exact.sites, exact
        self._planar = exact.planar if isinstance(exact, WithinClasses) else exact
        self._points, self._class = self._planar.space(self.sites), self._class_of(self.sites)
        earlier = self.sites.shared(
            (NeighbourField, type(exact)),
            lambda: _earlier_neighbours(self._side_by_side(self.sites.space, self._class)),
        )
        near = self._given(self._points, self._class, *earlier)
        self._log_determinant = -float(np.log(near.left_over).sum())
        whiten = diags(near.left_over**-0.5) @ (identity(len(self.sites)) - near.basis)
        self.precision = CsrMatrix(whiten.T @ whiten)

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
        points, kind = self._planar.space(sites), self._class_of(sites)
        known, wanted = (
            self._side_by_side(self._points, self._class),
            self._side_by_side(points, kind),
        )
        order, parts = _order(len(self.sites)), []
        for share, count in _AROUND_A_TARGET:
            some = order[: max(len(order) // share, count)]
            parts.append(some[cKDTree(known[some]).query(wanted, count)[1]])
        index = np.sort(np.hstack(parts), axis=1)
        return self._given(points, kind, index, np.diff(index, axis=1, prepend=-1) > 0)

    def _class_of(self, sites: Sites) -> Indices:
        """Its number among the observed classes, or -1; and 0 for a field that spans classes."""
        if self._exact is self._planar:
            return np.zeros(len(sites), np.intp)
        observed, (names, code) = self.sites.classes[0], sites.classes
        return np.array([observed.index(n) if n in observed else -1 for n in names], np.intp)[code]

    def _side_by_side(self, points: Floats, kind: Indices) -> Floats:
        """For the search alone, so that it finds a point's own class before any other."""
        return np.column_stack([points, 10 * diagonal_of(self._points) * kind])

    def _given(self, points: Floats, kind: Indices, index: Indices, is_used: Mask) -> _Near:
        """Each point kriged from its neighbours. An unused slot is a point that says nothing."""
        weights, left_over, slots = (
            np.empty(index.shape),
            np.empty(len(index)),
            np.arange(index.shape[1]),
        )
        for rows in chunks(len(index), len(slots) ** 2, 500_000):
            near = self._points[index[rows]] - points[rows, None]
            used = is_used[rows] & (self._class[index[rows]] == kind[rows, None])
            squares = sum((a[:, :, None] - a[:, None]) ** 2 for a in near.transpose(2, 0, 1))
            matrix = self._planar.correlation(np.sqrt(squares)) * (used[:, :, None] & used[:, None])
            matrix[:, slots, slots] = 1 + ROUGHNESS
            cross = self._planar.correlation(np.linalg.norm(near, axis=2)) * used
            weights[rows] = np.linalg.solve(matrix, cross[..., None])[..., 0]
            left_over[rows] = 1 + ROUGHNESS - np.einsum("ij,ij->i", cross, weights[rows])
        entries = weights.ravel(), index.ravel(), len(slots) * positions(len(index) + 1)
        basis = CsrMatrix(entries, (len(index), len(self.sites)), copy=True)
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
