"""A graph of lines: junctions, and the edges between them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ..support.arrays import AnyArray, Floats, Indices, Mask, interpolate, linked_groups
from ..support.frames import Record
from ..support.notes import Note, counted, figure
from .chains import LONGEST_STUB, Chains
from .joining.problems import Problems
from .lines import Lines
from .routing.resistance import Circuit
from .routing.shortest import Router
from .segments import SegmentIndex
from .surface import Surface

if TYPE_CHECKING:
    import networkx

_Graph = TypeVar("_Graph", bound="Graph")


def _no_names() -> AnyArray:
    return np.empty(0, object)


@dataclass(frozen=True, eq=False, repr=False)
class Graph(Record):
    """Edge `i` has the shape `edges[i]` and runs from junction `ends[i, 0]` to `ends[i, 1]`.

    Each edge lies within one input feature and keeps its direction. A link is an edge that
    spans a joined gap. Distances add up `cost`, which is the length unless costs were given.
    """

    edges: Lines
    ends: Indices
    length: Floats
    cost: Floats
    is_link: Mask
    surface: Surface
    centre: tuple[float, float]  # of the flat projection that `plane` is in
    plane: Floats  # the rows of `edges.xy`, in metres
    chainage: Floats  # at those rows, running on from edge to edge
    junctions: str
    tolerance: float
    problems: Problems
    notes: tuple[Note, ...] = ()
    flow: Floats | None = None  # per input feature
    runs_upstream: bool = False
    are_streams: bool = False
    falls: Floats | None = None  # per input feature: the height lost from its start to its end
    outlets: Floats = field(default_factory=lambda: np.empty((0, 2)))  # as marked on the map
    classes: AnyArray = field(default_factory=_no_names)  # per input feature, if there are any
    names: AnyArray = field(default_factory=_no_names)  # the same, as keys to match by
    one_way_rates: Floats | None = None  # `rates_each_way`, if the lines have directions
    attributes: Mapping[str, AnyArray] = field(default_factory=dict)  # a GeoDataFrame's columns
    tags: Mapping[str, AnyArray] = field(default_factory=dict)  # those that help to pair its lines
    is_paired: bool = False  # whether the two carriageways of a road count as one

    def __repr__(self) -> str:
        edges, pieces = counted(len(self.ends), "edge"), counted(self.component_count, "piece")
        return f"<{type(self).__name__}: {figure(self.length.sum() / 1000)} km, {edges}, {pieces}>"

    @property
    def junction_count(self) -> int:
        return int(self.ends.max()) + 1

    @cached_property
    def component(self) -> Indices:
        """Each edge's connected piece, numbered from 0 by falling length."""
        label = linked_groups(self.junction_count, *self.ends.T)[self.ends[:, 0]]
        by_length = np.argsort(-np.bincount(label, self.length), kind="stable")
        return np.argsort(by_length)[label]

    @property
    def component_count(self) -> int:
        return int(self.component.max()) + 1

    @property
    def loop_count(self) -> int:
        return len(self.ends) - self.junction_count + self.component_count

    @cached_property
    def segment_index(self) -> SegmentIndex:
        _, first = self.edges.segments()
        return SegmentIndex(self.plane[first], self.plane[first + 1])

    @property
    def rates_each_way(self) -> Floats:
        """Each edge's cost per metre as drawn and against that; infinite where that is barred."""
        if self.one_way_rates is not None:
            return self.one_way_rates
        return np.repeat((self.cost / self.length)[:, None], 2, axis=1)

    @cached_property
    def router(self) -> Router:
        return Router(self.ends, self.cost)

    @cached_property
    def circuit(self) -> Circuit:
        return Circuit(self.ends, self.cost)

    def drop_circuit(self) -> None:
        """Before the graph passes to another thread: only this one can free its factor."""
        vars(self).pop("circuit", None)

    @cached_property
    def chains(self) -> Chains:
        return Chains(self.ends, self.length, LONGEST_STUB)

    @property
    def labels(self) -> list[AnyArray]:
        return [texts for texts in (self.classes, self.names) if len(texts)]

    def part(self: _Graph, is_kept: Mask) -> _Graph:
        """Some of the edges, in their order."""
        rows = np.repeat(is_kept, np.diff(self.edges.starts))
        return replace(
            self,
            edges=self.edges.take(np.flatnonzero(is_kept)),
            ends=np.unique(self.ends[is_kept].ravel(), return_inverse=True)[1].reshape(-1, 2),
            length=self.length[is_kept],
            cost=self.cost[is_kept],
            is_link=self.is_link[is_kept],
            plane=self.plane[rows],
            chainage=self.chainage[rows],
            one_way_rates=None if self.one_way_rates is None else self.one_way_rates[is_kept],
        )

    def vertex_before(self, edge: Indices, offset: Floats) -> tuple[Indices, Floats]:
        """The row of `edges.xy` before each position, and the fraction on to the next row."""
        first, last = self.edges.starts[edge], self.edges.starts[edge + 1] - 1
        chainage = self.chainage[first] + offset
        row = np.clip(np.searchsorted(self.chainage, chainage, "right") - 1, first, last - 1)
        step = np.maximum(self.chainage[row + 1] - self.chainage[row], np.finfo(float).tiny)
        return row, np.clip(chainage - self.chainage[row], 0, step) / step

    def xy_at(self, edge: Indices, offset: Floats) -> Floats:
        row, fraction = self.vertex_before(edge, offset)
        return interpolate(self.edges.xy[row], self.edges.xy[row + 1], fraction)

    def plane_at(self, edge: Indices, offset: Floats) -> Floats:
        row, fraction = self.vertex_before(edge, offset)
        return interpolate(self.plane[row], self.plane[row + 1], fraction)

    def to_networkx(self) -> networkx.MultiGraph:
        """Junctions with `x` and `y`; edges keyed by their number, with `length`."""
        import networkx

        xy = np.empty((self.junction_count, 2))
        xy[self.ends[:, 0]] = self.edges.xy[self.edges.starts[:-1]]
        xy[self.ends[:, 1]] = self.edges.xy[self.edges.starts[1:] - 1]
        graph = networkx.MultiGraph()
        graph.add_nodes_from((node, {"x": x, "y": y}) for node, (x, y) in enumerate(xy.tolist()))
        for edge, ((start, end), length) in enumerate(zip(self.ends.tolist(), self.length)):
            graph.add_edge(start, end, key=edge, length=float(length))
        return graph
