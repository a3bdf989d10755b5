"""The term of any component that is a kernel of a distance known to make it valid."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

from scipy.spatial.distance import cdist

from ..linalg.triangle import cell_of, unpacked
from ..network.sites import Sites
from ..support.arrays import Floats, Indices
from .component import Component, Term
from .field import Field, Towards
from .kernels import Kernel
from .parameters import Values, range_parameter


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
        self.parameters = (range_parameter("range", unpacked(pairs), kernel.reach), *kernel.shape)

    def field(self, values: Values) -> Field:
        def correlation(distances: Floats) -> Floats:
            return self.kernel(distances, values["range"], values)

        return IsotropicField(self.sites, correlation, lambda: self.pairs, self.distances_from)


@dataclass(frozen=True)
class IsotropicField(Field):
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
    """The distance is the straight line between rows of `space(sites)`. Neighbours are looked for
    on the map, or in a `layout` that does not change with the settings.
    """

    space: Callable[[Sites], Floats]
    layout: Callable[[Sites], Floats] | None

    def among(self, sites: Sites) -> Floats:
        points = self.space(sites)
        return self.correlation(cdist(points, points))

    def covariance_among(self, rows: Indices) -> Floats:
        return self.among(self.sites.take(rows))
