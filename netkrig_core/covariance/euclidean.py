"""Ordinary geostatistics: a kernel of straight-line distance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.spatial.distance import cdist, pdist, squareform

from ..arrays import Floats
from ..network.sites import Sites
from ..progress import Progress
from .component import AtTargets, Component, Field, Term
from .kernels import kernel_named
from .parameters import Values, range_parameter


@dataclass(frozen=True)
class Euclidean(Component):
    """`sill · kernel(straight-line distance / range)`."""

    name: ClassVar[str] = "euclidean"
    kernel: str = "exponential"

    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term:
        return _Term(self, sites)

    def describe(self) -> str:
        return f"a straight-line component with the {self.kernel} kernel"


class _Term(Term):
    def __init__(self, component: Euclidean, sites: Sites) -> None:
        self.component, self.space = component, sites.space
        self.kernel = kernel_named(component.kernel)
        self.is_rugged = self.kernel.is_rugged
        self.pair_distances = pdist(sites.space)
        scale = range_parameter("range", squareform(self.pair_distances), self.kernel.reach)
        self.parameters = (scale, *self.kernel.shape)

    def field(self, values: Values) -> Field:
        return _Field(self, values)


@dataclass(frozen=True)
class _Field(Field):
    term: _Term
    values: Values

    def covariance(self) -> Floats:
        matrix = squareform(self._correlation(self.term.pair_distances), checks=False)
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def covariance_with(self, targets: Sites) -> AtTargets:
        distances = cdist(targets.space, self.term.space)
        return AtTargets(self._correlation(distances), np.ones(len(targets)))

    def _correlation(self, distances: Floats) -> Floats:
        return self.term.kernel(distances, self.values["range"], self.values)
