"""Ver Hoef and Peterson's moving-average models of stream networks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable, ClassVar

import numpy as np

from ...network.distances import distance_matrix, distances_from
from ...network.flow import Streams
from ...network.sites import Sites
from ...support.arrays import Floats
from ...support.progress import Progress
from ..component import Component, Term
from ..field import Field, Towards
from ..parameters import Values, range_parameter

# From a range to the covariances of a fixed set of pairs.
Pairs = Callable[[float], Floats]


@dataclass(frozen=True)
class _Tail(Component):
    kernels: ClassVar[tuple[str, ...]] = ("exponential", "spherical")
    needs: ClassVar[str] = "lines"
    kernel: str = "exponential"

    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term:
        return _Term(self, sites, progress)

    def describe(self) -> str:
        return f"a {self.name.replace('_', '-')} stream component with the {self.kernel} kernel"

    def pairs(self, streams: Streams, rows: Sites, columns: Sites, distances: Floats) -> Pairs:
        raise NotImplementedError


@dataclass(frozen=True)
class TailUp(_Tail):
    """`kernel(h / range) · sqrt(smaller additive value / larger)` where water flows from one site
    to the other, and otherwise 0.
    """

    name: ClassVar[str] = "tail_up"

    def pairs(self, streams: Streams, rows: Sites, columns: Sites, distances: Floats) -> Pairs:
        kernel = self.valid_kernel(self.kernel)
        weights = streams.weights(rows.edge[:, None], columns.edge)
        return lambda scale: weights * kernel(distances, scale, {})


@dataclass(frozen=True)
class TailDown(_Tail):
    """With a ≤ b two sites' distances to their confluence, over the range: `exp(-a - b)`, or
    `(1 - 1.5a + 0.5b)(1 - b)²` below b = 1. For flow-connected sites, a is 0.
    """

    name: ClassVar[str] = "tail_down"

    def pairs(self, streams: Streams, rows: Sites, columns: Sites, distances: Floats) -> Pairs:
        if self.kernel == "exponential":
            return lambda scale: np.exp(-distances / scale)
        rise = np.abs(streams.height(rows)[:, None] - streams.height(columns))
        longer = (distances + rise) / 2
        shorter = np.where(np.isfinite(distances), distances - rise, 0.0) / 2

        def spherical(scale: float) -> Floats:
            b = np.minimum(longer / scale, 1.0)
            return (1 - 1.5 * shorter / scale + 0.5 * b) * (1 - b) ** 2

        return spherical


class _Term(Term):
    def __init__(self, component: _Tail, sites: Sites, progress: Progress) -> None:
        kernel = component.valid_kernel(component.kernel)
        self.component, self.tail, self.sites = component, component, sites
        self.streams = Streams(component.network_of(sites))
        self.streams.require_trees(sites)
        distances = distance_matrix(sites, progress=progress)
        self.among_sites = component.pairs(self.streams, sites, sites, distances)
        scale = range_parameter("range", distances, kernel.reach, farthest=1000)
        self.parameters, self.is_rugged = (scale,), kernel.is_rugged
        self.notes = tuple(self.streams.notes)

    def field(self, values: Values) -> Field:
        return _Field(self.sites, self, values["range"])


@dataclass(frozen=True)
class _Field(Field):
    sites: Sites
    term: _Term
    scale: float

    def covariance(self) -> Floats:
        return self.term.among_sites(self.scale)

    def towards(self, origins: Sites) -> Towards:
        distances, pairs, streams = distances_from(origins), self.term.tail.pairs, self.term.streams
        streams.require_trees(origins)
        return lambda targets: pairs(streams, targets, origins, distances(targets))(self.scale)
