"""What lines of one class share: a level, a field, and a field for each way that they run."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.spatial.distance import cdist, pdist

from ...data.placing.classes import UNKNOWN
from ...data.sites import Sites
from ...linalg.triangle import packed_pairs
from ...support.arrays import Floats, Indices, lengths
from ...support.parameter import Values
from ...support.progress import Progress
from ..component import Component, FixedTerm, Structure, Term
from ..field import AtTargets, Field, Towards
from ..isotropic import PlanarField, WithinClasses, straight_pairs
from ..kernels import decayed
from ..low_rank import LowRankField
from ..parameters import straight_range

_HEADING_LOOK = 50.0  # m either way along the route
_TURN = 0.6  # in ranges: the radius of the circle that headings lie on


@dataclass(frozen=True)
class ClassLevel(Component):
    """Covariance 1 within a class and 0 between. A class with no observation gets a new level, and
    a line whose class is not known is taken to be of one of the observed ones.
    """

    name: ClassVar[str] = "class"
    is_shared: ClassVar[bool] = True

    @property
    def structure(self) -> Structure:
        return Structure.LOW_RANK

    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term:
        field = _Levels(sites)
        return FixedTerm(self, field, len(sites) * len(field.names) ** 2.0)

    def describe(self) -> str:
        return "a random intercept for each class of line"


class _Levels(LowRankField):
    def __init__(self, sites: Sites) -> None:
        self.names, counts = np.unique(sites.kind, return_counts=True)
        self._row = {UNKNOWN: -2, **{name: row for row, name in enumerate(self.names)}}
        self._table = np.vstack([np.eye(len(counts)), counts / counts.sum(), 0 * counts])
        super().__init__(sites, self._rows, np.eye(len(counts)))

    def _rows(self, targets: Sites) -> Floats:
        names, code = targets.classes
        return self._table[np.array([self._row.get(name, -1) for name in names], np.intp)[code]]

    def basis_at(self, targets: Sites) -> AtTargets:
        basis = self._rows(targets)
        return AtTargets(basis, 1 - (basis**2).sum(axis=1))

    def towards(self, origins: Sites) -> Towards:
        """Two lines of a class that was not observed share its level too."""
        observed, names = super().towards(origins), set(origins.kind) - set(self._row)

        def covariance(targets: Sites) -> Floats:
            matrix = observed(targets)
            for name in names:
                matrix[np.ix_(targets.kind == name, origins.kind == name)] += 1.0
            return matrix

        return covariance

    def among(self, sites: Sites) -> Floats:
        is_unknown = sites.kind == UNKNOWN
        outside = self.basis_at(sites).variance * is_unknown
        return self.towards(sites)(sites) + np.outer(outside, is_unknown)

    def _cells(self, targets: Sites) -> Indices:
        return np.unique(targets.kind, return_inverse=True)[1]


@dataclass(frozen=True)
class ClassField(Component):
    """`exp(-straight-line distance / range)` within a class, and 0 between classes."""

    name: ClassVar[str] = "class_field"

    @property
    def structure(self) -> Structure:
        return Structure.PLANAR

    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term:
        return _FieldTerm(self, sites)

    def describe(self) -> str:
        return "an independent field with exponential covariance for each class of line"


@dataclass(frozen=True)
class Heading(ClassField):
    """The same, with `1.2 · range · sin(angle between the lines)` as another side of the distance.
    Two carriageways, or a road and its continuation past a roundabout, are then alike.
    """

    name: ClassVar[str] = "heading"
    needs: ClassVar[str] = "lines"

    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term:
        self.network_of(sites)
        return _FieldTerm(self, sites)

    def describe(self) -> str:
        return "a field with exponential covariance in position and bearing"


class _FieldTerm(Term):
    """The heading is two further coordinates, so the distance stays a Euclidean one."""

    def __init__(self, component: ClassField, sites: Sites) -> None:
        self.component, self._sites = component, sites
        self.parameters = (straight_range(sites),)
        self._turns(sites)  # now, so that each tile of them need not measure its own

    def field(self, values: Values) -> Field:
        scale = values["range"]

        def space(sites: Sites) -> Floats:
            return np.column_stack([sites.space, scale * self._turns(sites)])

        def distances_from(origins: Sites) -> Towards:
            start = space(origins)
            return lambda targets: cdist(space(targets), start)

        def correlation(distances: Floats) -> Floats:
            return decayed(np.minimum(distances, 100 * scale), scale)  # exp is slow to underflow

        def pairs() -> Floats:
            apart = straight_pairs(self._sites)
            if not isinstance(self.component, Heading):
                return apart
            return np.sqrt(apart**2 + scale**2 * self._squared_turns)

        planar = PlanarField(self._sites, correlation, pairs, distances_from, space)
        return WithinClasses(planar) if len(self._sites.kind) else planar

    @cached_property
    def _squared_turns(self) -> Floats:
        return packed_pairs(pdist(self._turns(self._sites), "sqeuclidean"))

    def _turns(self, sites: Sites) -> Floats:
        """The doubled angle, so that it does not matter which way a line was drawn."""
        if not isinstance(self.component, Heading):
            return np.empty((len(sites), 0))
        return sites.derived(Heading, lambda: _doubled_headings(sites))


def _doubled_headings(sites: Sites) -> Floats:
    step = sites.lines.routes.stretch(*sites.on_routes, _HEADING_LOOK)[0]
    x, y = step.T / np.maximum(lengths(step), 1e-12)
    return _TURN * np.column_stack([x * x - y * y, 2 * x * y])
