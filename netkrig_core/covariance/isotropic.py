"""The term of any component that is a kernel of a distance known to make it valid."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy.spatial.distance import cdist, pdist

from ..data.sites import Sites
from ..linalg.triangle import cell_of, packed, packed_pairs, unpacked
from ..support.arrays import Floats, Indices, boundaries
from ..support.parameter import Values
from .algebra import Product, Same
from .component import Component, Term
from .field import Field, Towards
from .kernels import Kernel
from .parameters import first_at_each_place, range_parameter


class IsotropicTerm(Term):
    """`distances_from(origins)` gives a function of targets; `pairs` are the sites' own, packed."""

    def __init__(
        self,
        component: Component,
        sites: Sites,
        kernel: Kernel,
        pairs: Floats,
        distances_from: Callable[[Sites], Towards],
    ) -> None:
        self.component, self.sites, self.kernel = component, sites, kernel
        self.pairs, self.distances_from, self.is_rugged = pairs, distances_from, kernel.is_rugged
        rows = first_at_each_place(sites)
        apart = unpacked(pairs)[np.ix_(rows, rows)]
        self.parameters = (range_parameter("range", apart, kernel.reach), *kernel.parameters)

    def field(self, values: Values) -> Field:
        def correlation(distances: Floats) -> Floats:
            return self.kernel(distances, values["range"], values)

        return IsotropicField(self.sites, correlation, lambda: self.pairs, self.distances_from)


@dataclass(frozen=True)
class IsotropicField(Field):
    """`correlation(distance)`. `pairs` gives the sites' own distances, packed, and `distances_from`
    those of any targets from some origins.
    """

    sites: Sites
    correlation: Callable[[Floats], Floats]
    pairs: Callable[[], Floats]
    distances_from: Callable[[Sites], Towards]

    def covariance(self) -> Floats:
        return unpacked(self.triangle())

    def triangle(self) -> Floats:
        return self.correlation(self.pairs())

    def covariance_among(self, rows: Indices) -> Floats:
        return self.correlation(self.pairs()[cell_of(rows[:, None], rows, len(self.sites))])

    def towards(self, origins: Sites) -> Towards:
        distances = self.distances_from(origins)
        return lambda targets: self.correlation(distances(targets))


@dataclass(frozen=True)
class PlanarField(IsotropicField):
    """The distance is the straight line between rows of `space(sites)`."""

    space: Callable[[Sites], Floats]

    def among(self, sites: Sites) -> Floats:
        points = self.space(sites)
        return self.correlation(cdist(points, points))

    def covariance_among(self, rows: Indices) -> Floats:
        return self.among(self.sites.take(rows))


def straight_pairs(sites: Sites) -> Floats:
    """Their straight-line distances, packed. All the fields of these sites share them."""
    return sites.shared(PlanarField, lambda: packed_pairs(pdist(sites.space)))


class WithinClasses(Product):
    """A straight-line field × the same class. Pairs in different classes are never measured."""

    def __init__(self, planar: PlanarField) -> None:
        super().__init__(planar, Same(planar.sites, "kind", blank_is_a_name=True))
        self.planar = planar

    def triangle(self) -> Floats:
        sites = self.sites
        is_alike = sites.shared(WithinClasses, lambda: packed(self.second.covariance()) > 0)
        return self.planar.triangle() * is_alike

    def among(self, sites: Sites) -> Floats:
        return self.towards(sites)(sites)

    def covariance_among(self, rows: Indices) -> Floats:
        return self.among(self.sites.take(rows))

    def towards(self, origins: Sites) -> Towards:
        start, (names, number) = self.planar.space(origins), origins.classes
        members = {name: start[number == own] for own, name in enumerate(names)}
        # With the origins in order of class, each class fills one block of columns.
        firsts, rank = (
            boundaries(np.bincount(number)),
            np.argsort(np.argsort(number, kind="stable")),
        )
        columns = dict(zip(names, map(slice, firsts[:-1], firsts[1:])))

        def covariance(targets: Sites) -> Floats:
            end, (wanted, code) = self.planar.space(targets), targets.classes
            result = np.zeros((len(end), len(start)))
            for own, name in enumerate(wanted):
                if name in members:
                    rows = np.flatnonzero(code == own)
                    result[rows, columns[name]] = self.planar.correlation(
                        cdist(end[rows], members[name])
                    )
            return result.take(rank, axis=1)

        return covariance
