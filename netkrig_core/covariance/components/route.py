"""A value that follows a road through its junctions, and does not leak into the side streets."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ...network.sites import Sites
from ...support.notes import Note
from ...support.progress import Progress
from ..component import Component, Structure, Term
from ..field import Field
from ..parameters import Values, straight_range
from ..sparse.markov_field import StateSpace
from ..sparse.route_field import RouteField, RouteSpans


@dataclass(frozen=True)
class Route(Component):
    """`exp(-d / range)` at the distance d along one route, and 0 from one route to another."""

    name: ClassVar[str] = "route"
    needs: ClassVar[str] = "lines"

    @property
    def structure(self) -> Structure:
        return Structure.MARKOV

    @property
    def has_formula(self) -> bool:
        return True

    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term:
        self.network_of(sites)
        return _Term(self, sites)

    def describe(self) -> str:
        return "a field along each route, which runs straight on through junctions"


class _Term(Term):
    has_table = True

    def __init__(self, component: Route, sites: Sites) -> None:
        self.component, self._sites, self._spans = component, sites, RouteSpans.of(sites)
        self.parameters, self.work = (straight_range(sites),), 2e4 * len(self._spans.length)
        counts = np.bincount(sites.on_routes[0], minlength=len(sites.lines.routes.length))
        text = (
            f"The lines make {len(counts):,} routes. The points are on "
            f"{np.count_nonzero(counts):,} of them, and {np.sum(counts > 1):,} have two or more."
        )
        self.notes = (Note(text),)

    def field(self, values: Values) -> Field:
        return RouteField(self._spans, self._states, self._sites, values["range"])

    @cached_property
    def _states(self) -> StateSpace:
        return StateSpace(self._spans, 1)
