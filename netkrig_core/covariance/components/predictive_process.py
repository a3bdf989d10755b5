"""A component with a full covariance matrix, carried by knots where the points are many."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...data.sites import Sites
from ...linalg.products import product
from ...support.arrays import Floats
from ...support.notes import detail
from ...support.parameter import Values
from ...support.progress import Progress
from ..component import Component, Structure, Term
from ..eigenmaps import spectral_basis
from ..field import Field
from ..knots import choose_knots
from ..low_rank import ToppedUpField


@dataclass(frozen=True)
class OnKnots(Component):
    """The predictive process of `inner` (Banerjee and others 2008): the field kriged from its
    values at the `knots`, which are a count or their sites.
    """

    needs: ClassVar[str] = "lines"
    inner: Component
    knots: int | Sites

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.inner.name

    @property
    def structure(self) -> Structure:
        return Structure.LOW_RANK

    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term:
        """Terms with the same knots get one object, which keeps its distances to the junctions."""
        given = self.knots
        knots = sites.shared((OnKnots, given), lambda: choose_knots(sites, given, 0, progress)[0])
        if isinstance(given, Sites) and (len(given), given.centre) == (len(knots), knots.centre):
            knots = given
        return _Term(replace(self, knots=knots), sites, knots, self.inner.bind(knots, 0, progress))

    def describe(self) -> str:
        return f"{self.inner.describe()}, approximated by a predictive process"


class _Term(Term):
    def __init__(self, component: OnKnots, sites: Sites, knots: Sites, inner: Term) -> None:
        self.component, self.parameters = component, inner.parameters
        self._sites, self._knots, self._inner = sites, knots, inner
        self.work = float(len(sites) * len(knots) ** 2)
        text = f"With this much data, {component.name} is approximated on {len(knots):,} knots."
        self.notes = (detail(f"{text} Finer pattern is left to the other parts."),)

    def field(self, values: Values) -> Field:
        """Knots may be all but alike, so their covariance is inverted by its eigenvectors."""
        exact = self._inner.field(values)
        vectors, strengths = spectral_basis(exact.covariance())
        to_knots, extend = exact.towards(self._knots), vectors / strengths
        return _Field(
            self._sites, lambda sites: product(to_knots(sites), extend), np.eye(len(strengths))
        )


class _Field(ToppedUpField):
    """Its coefficients are independent, with variance 1."""

    marks_targets = False

    def _variance_of(self, basis: Floats) -> Floats:
        return np.einsum("ij,ij->i", basis, basis)
