"""What all the rows at one place share, and no neighbour does."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...data.placing.places import Places
from ...data.sites import Sites
from ...support.arrays import AnyArray, Floats, Indices, equal_pairs
from ...support.progress import Progress
from ...support.sparse import CsrMatrix
from ..component import Component, FixedTerm, Structure, Term
from ..field import RandomSource, Towards
from ..sparse.field import Placed, SparseField


@dataclass(frozen=True)
class Place(Component):
    """Covariance 1 within a place and 0 between. Without it, rows that agree at one place pass
    for a map that is accurate everywhere.
    """

    name: ClassVar[str] = "place"

    @property
    def structure(self) -> Structure:
        return Structure.LOCAL

    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term:
        return FixedTerm(self, _Field(sites), 1e3 * len(sites))

    def describe(self) -> str:
        return "a random intercept for each site"


@dataclass(frozen=True, eq=False)
class _AtPlaces(Placed):
    basis: CsrMatrix
    key: AnyArray

    def bridge_variances(self) -> Floats:
        return np.ones(len(self.key))

    def bridge_covariance(self, other: Any) -> CsrMatrix:
        pairs = equal_pairs(self.key, other.key)
        return CsrMatrix((np.ones(len(pairs[0])), pairs), (len(self.key), len(other.key)))


class _Field(SparseField):
    """It has no states: all of it is bridge."""

    is_noise = True

    def __init__(self, sites: Sites) -> None:
        self.sites, self._places, self.precision = sites, Places(sites), CsrMatrix((0, 0))

    @property
    def log_determinant(self) -> float:
        return 0.0

    def place(self, sites: Sites) -> _AtPlaces:
        """An observed place is known by its number, and any other by its coordinates."""
        number = self._places.of(sites)
        key = np.where(number < 0, sites.xy @ [1, 1j], number + 1e300j)
        return _AtPlaces(CsrMatrix((len(sites), 0)), key)

    def covariance(self) -> Floats:
        return self.bridge_covariance.toarray()

    def covariance_among(self, rows: Indices) -> Floats:
        return 1.0 * np.equal.outer(self._places.label[rows], self._places.label[rows])

    def towards(self, origins: Sites) -> Towards:
        start = self.place(origins)
        return lambda targets: self.place(targets).bridge_covariance(start).toarray()

    def times(self, columns: Floats, progress: Progress) -> Floats:
        return self.bridge_covariance @ columns

    def sums(self, targets: Sites, weights: CsrMatrix, progress: Progress) -> tuple[Floats, Floats]:
        placed = self.place(targets)
        own = (weights @ placed.bridge_covariance(placed)).multiply(weights)
        cross = weights @ placed.bridge_covariance(self.at_sites)
        return cross.T.toarray(), np.ravel(own.sum(axis=1))

    def draw(
        self, targets: Sites, source: RandomSource, progress: Progress
    ) -> tuple[Floats, Floats]:
        keys, code = np.unique(self.place(self.sites.followed_by(targets)).key, return_inverse=True)
        drawn = source.normal(len(keys))[code]
        return drawn[: len(self.sites)], drawn[len(self.sites) :]
