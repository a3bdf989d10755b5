"""A value that follows a road through its junctions, and does not leak into the side streets:
an exponential field along each route, independent from route to route.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ...data.sites import Sites
from ...support.arrays import Floats, Indices, boundaries, equal_pairs, expand, run_starts
from ...support.notes import detail
from ...support.parameter import Values
from ...support.progress import Progress
from ..component import Component, Structure, Term
from ..field import Field, Towards
from ..parameters import straight_range
from ..sparse.markov_field import MarkovField, OnSpans, StateSpace

_SHORTEST_CUT = 0.01  # m between two states


@dataclass(frozen=True, eq=False)
class RouteSpans:
    """The routes, cut at the observed sites. A site then needs no bridge, and so ties no others
    together in a model that has more sparse fields than this one.
    """

    ends: Indices
    length: Floats
    route: Indices
    first: Floats  # where each route's positions start, running on from route to route
    start: Floats  # the same for each span

    @classmethod
    def of(cls, sites: Sites) -> RouteSpans:
        routes, (route, at) = sites.lines.routes, sites.on_routes
        at = np.round(at / _SHORTEST_CUT) * _SHORTEST_CUT
        order = np.lexsort((at, route))
        route, at = route[order], at[order]
        is_cut = run_starts(route, at) & (at > 0) & (at < routes.length[route] - _SHORTEST_CUT)
        counts = np.bincount(route[is_cut], minlength=len(routes.length)) + 1
        owner, rank = expand(counts)
        begin, end, after = np.zeros(len(owner)), routes.length[owner], np.flatnonzero(rank > 0)
        begin[after] = end[after - 1] = at[is_cut]
        states = counts + ~routes.is_ring
        steps = np.column_stack([rank, (rank + 1) % states[owner]])
        first = boundaries(routes.length + 1.0)[:-1]
        ends = boundaries(states)[owner, None] + steps
        return cls(ends, end - begin, owner, first, first[owner] + begin)

    def place(self, sites: Sites) -> tuple[Indices, Floats]:
        route, at = sites.on_routes
        position = self.first[route] + at
        span = np.searchsorted(self.start, position + 1e-6, "right") - 1
        return span, np.clip((position - self.start[span]) / self.length[span], 0.0, 1.0)


class RouteField(MarkovField):
    """`exp(-d / range)` at the distance d along a route. Round a ring of length L it is
    `(exp(-d / range) + exp(-(L - d) / range)) / (1 + exp(-L / range))`.
    """

    def __init__(self, spans: RouteSpans, states: StateSpace, sites: Sites, scale: float) -> None:
        super().__init__(states, sites, scale, constant=True)
        self._route, self._scale = spans.route, scale

    def covariance(self) -> Floats:
        return self.among(self.sites)

    def covariance_among(self, rows: Indices) -> Floats:
        return self.among(self.sites.take(rows))

    def towards(self, origins: Sites) -> Towards:
        routes, (own, start) = origins.lines.routes, origins.on_routes

        def covariance(targets: Sites) -> Floats:
            route, at = targets.on_routes
            rows, columns = equal_pairs(route, own)
            gap = np.abs(at[rows] - start[columns]) / self._scale
            around = np.where(routes.is_ring, routes.length / self._scale, np.inf)[route[rows]]
            matrix = np.zeros((len(targets), len(origins)))
            matrix[rows, columns] = (np.exp(-gap) + np.exp(gap - around)) / (1 + np.exp(-around))
            return matrix

        return covariance

    def _variances(self, placed: OnSpans) -> Floats:
        routes, route = self.sites.lines.routes, self._route[placed.span]
        return np.where(routes.is_ring, 1 / np.tanh(routes.length / self._scale / 2), 1.0)[route]


@dataclass(frozen=True)
class Route(Component):
    """A field that follows each road through its junctions, and does not leak into side streets.

    Its correlation is `exp(-d / range)` at the distance d along one route, and 0 between routes.
    """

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
        return "a field with exponential covariance along each road, followed through its junctions"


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
        self.notes = (detail(text),)

    def field(self, values: Values) -> Field:
        return RouteField(self._spans, self._states, self._sites, values["range"])

    @cached_property
    def _states(self) -> StateSpace:
        return StateSpace(self._spans, 1)
