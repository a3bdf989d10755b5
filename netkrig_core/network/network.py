"""The network: a graph, with the routes, measures and flow that follow from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from ..support.frames import Sharing
from .carriageways import Carriageways
from .graph import Graph
from .measures import Measures
from .routes import Routes
from .streams.flow import Streams


@dataclass(frozen=True, eq=False, repr=False)
class Network(Graph, Sharing):
    """Lines that are joined at their junctions, as `build_network` makes them.

    Its fields are those of `Graph`. What follows from them is worked out when first needed.
    """

    @cached_property
    def routes(self) -> Routes:
        """The ways that roads run on through junctions."""
        return Routes(self, self.labels)

    @cached_property
    def measures(self) -> Measures:
        """Betweenness, and the other covariates that the network's shape gives."""
        return Measures(self, self.routes)

    @property
    def is_measured(self) -> bool:
        """Whether its `measures` have been asked for, so that they cost little more."""
        return "measures" in vars(self)

    @cached_property
    def carriageways(self) -> Carriageways:
        """The lines that are two halves of one road."""
        return Carriageways(self, self.routes)

    @cached_property
    def streams(self) -> Streams:
        """Which edge drains into which, if the lines are taken as streams."""
        return Streams(self)
