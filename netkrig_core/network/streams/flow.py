"""Which edge drains into which, each one's share of the flow, and what lies upstream of it."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from ...support.arrays import Floats, Indices, Mask, follow, least_per_group, positions
from ...support.sparse import CscMatrix, CsrMatrix, identity
from ..graph import Graph
from ..routing.shortest import Router
from ..trees import Forest, circles, depths
from .catchments import Catchments
from .direction import direction_of
from .runs import Joints, overshoots

_LEAST_SHARE = 1e-12


class Streams:
    """Edge i flows from the node `top[i]` to `bottom[i]`, and no flow runs in a circle: an edge
    that returns to its own junction starts from a node of its own.

    Older model files take the lines `as_drawn`, in each piece where they only ever join.
    """

    def __init__(self, network: Graph, *, as_drawn: bool = False) -> None:
        self.network, self.joints, self._as_drawn = network, Joints(network), as_drawn
        self.direction = direction_of(network, self.joints)
        self.runs_back = self._drawn() if as_drawn else self.direction.runs_back
        self.top, self.bottom = np.where(self.runs_back, network.ends.T[::-1], network.ends.T)
        rings = self._ring_starts()
        self.node_count = network.junction_count + len(rings)
        self.top[rings] = network.junction_count + positions(len(rings))
        self.outflows = np.bincount(self.top, minlength=self.node_count)
        self.is_last = self.outflows[self.bottom] == 0
        self.has_splits = bool(len(rings) or self.outflows.max() > 1)

    def from_top(self, edge: Indices, offset: Floats) -> Floats:
        """How far down its edge each position is, as a fraction."""
        fraction = offset / self.network.length[edge]
        return np.where(self.runs_back[edge], 1 - fraction, fraction)

    def unsure_in(self, pieces: Indices) -> Mask:
        return self.direction.is_unsure & np.isin(self.network.component, pieces)

    @cached_property
    def depth(self) -> Indices:
        return depths(self.top, self.bottom, self.node_count)

    @cached_property
    def catchments(self) -> Catchments:
        return Catchments(self.top, self.bottom, self.depth)

    @cached_property
    def clouds(self) -> Clouds:
        return Clouds(self)

    @cached_property
    def length_above(self) -> Floats:
        """Of all the stream above each edge's top."""
        return self.catchments.sums(self.network.length)

    @cached_property
    def is_source(self) -> Mask:
        is_line = ~self.joints.is_joint
        return is_line & (self.catchments.sums(1.0 * is_line) == 0)

    @cached_property
    def size(self) -> Floats:
        """The flow field, or else the number of sources, which a split divides evenly. A joint
        carries what reaches it, and so does an only outflow whose size is 0.
        """
        network, carries = self.network, self.joints.is_joint
        own: Floats
        if network.flow is None:
            own, carries = 1.0 * self.is_source, np.ones_like(carries)
        elif self._as_drawn:
            own, carries = (
                network.flow[network.edges.feature] * ~overshoots(network),
                np.zeros_like(carries),
            )
        else:
            own = network.flow[network.edges.feature] * ~carries
            carries = carries | ((own == 0) & (self.outflows[self.top] == 1))
        rate = carries / self.outflows[self.top]
        size = own + rate * self._carried(self.top, self.bottom, rate, own)[self.top]
        return np.maximum(size, 0.0) + _LEAST_SHARE * max(size.max(), 1e-200)

    @cached_property
    def share(self) -> Floats:
        """Each edge's part of the inflow at its lower end."""
        return self.size / np.bincount(self.bottom, self.size)[self.bottom]

    @cached_property
    def additive_value(self) -> Floats:
        """The part of the water at its piece's outlets that came through each edge."""
        piece, leaving = self.network.component, self.size * self.is_last
        own = leaving / np.bincount(piece, leaving)[piece]
        return own + self.share * self._carried(self.bottom, self.top, self.share, own)[self.bottom]

    @cached_property
    def outflow_of_confluence(self) -> Indices:
        """For each knot: the largest, or -1 unless streams join there and flow on."""
        knot, count = self.joints.knot, self.joints.knot_count
        lines = np.flatnonzero(~self.joints.is_joint & (self.top < len(knot)))
        top, outflow = knot[self.top[lines]], np.full(count, -1)
        largest = least_per_group(-self.size[lines], top)
        outflow[top[largest]] = lines[largest]
        return np.where(np.bincount(knot[self.bottom[lines]], minlength=count) > 1, outflow, -1)

    @cached_property
    def main_outlets(self) -> Indices:
        """In each piece, the node that drains the greatest length."""
        last = np.flatnonzero(self.is_last)
        drained = (self.length_above + self.network.length)[last]
        return self.bottom[last[least_per_group(-drained, self.network.component[last])]]

    @cached_property
    def channels(self) -> MainChannels:
        """At a split, the main arm is that of the shortest way to the main outlet, with each arm
        lengthened by as much as it is smaller than the largest.
        """
        largest = np.zeros(self.node_count)
        np.maximum.at(largest, self.top, self.size)
        effort = self.network.length * np.minimum(largest[self.top] / self.size, 1e3)
        one = least_per_group(effort, self.top, self.bottom)
        arcs = CsrMatrix((effort[one], (self.bottom[one], self.top[one])), (self.node_count,) * 2)
        to_main, to_any = (
            dijkstra(arcs, indices=outlets, min_only=True)
            for outlets in (self.main_outlets, np.flatnonzero(self.outflows == 0))
        )
        onward = np.where(np.isfinite(to_main[self.top]), to_main[self.bottom], to_any[self.bottom])
        return MainChannels(self, least_per_group(effort + onward, self.top))

    def _carried(self, start: Indices, end: Indices, rate: Floats, own: Floats) -> Floats:
        """What reaches each node, if an edge brings its own and a part of what its start has."""
        passing = CscMatrix((rate, (end, start)), (self.node_count,) * 2)
        factor = splu(identity(self.node_count, format="csc") - passing, diag_pivot_thresh=0.0)
        return factor.solve(np.bincount(end, own, self.node_count))

    def _ring_starts(self) -> Indices:
        """The edges at which to open the circles that turning cannot."""
        circle = circles(self.top, self.bottom, self.network.junction_count)
        is_inside = circle[self.top] == circle[self.bottom]
        is_start = np.isin(positions(len(is_inside)), self.direction.opened)
        return np.flatnonzero((self.top == self.bottom) | (is_inside & is_start))

    def _drawn(self) -> Mask:
        network = self.network
        ends_free = np.bincount(network.ends.ravel())[network.ends[:, 1]] == 1
        runs_back = np.where(overshoots(network), ends_free, network.runs_upstream)
        top, bottom = np.where(runs_back, network.ends.T[::-1], network.ends.T)
        circle = circles(top, bottom, network.junction_count)
        is_tangled = (np.bincount(top)[top] > 1) | (circle[top] == circle[bottom])
        is_tangled = np.isin(network.component, network.component[is_tangled])
        return np.where(is_tangled, self.direction.runs_back, runs_back)


class MainChannels:
    """The streams as trees: at a split, only the main arm carries on the stream above."""

    def __init__(self, streams: Streams, main_arms: Indices) -> None:
        self._streams, self._main_arms, edge = streams, main_arms, positions(len(streams.top))
        outflow = np.full(streams.node_count, -1)
        outflow[streams.top[main_arms]] = main_arms
        self._below = np.where(streams.is_last, edge, outflow[streams.bottom])
        self._forest = Forest(self._below)
        self._log_value = self._down_from(np.log(streams.share))
        self._cost_below = self._down_from(streams.network.cost)

    @cached_property
    def outlet_distance(self) -> Floats:
        """From each edge's top."""
        return self._down_from(self._streams.network.length)

    @cached_property
    def router(self) -> Router:
        """With the edges as they are drawn, and the other arms cut off at their tops."""
        streams = self._streams
        top = streams.node_count + positions(len(streams.top))
        top[self._main_arms] = streams.top[self._main_arms]
        ends = np.where(streams.runs_back, (streams.bottom, top), (top, streams.bottom)).T
        ends = np.unique(ends.ravel(), return_inverse=True)[1].reshape(-1, 2)
        return Router(ends, streams.network.cost)

    def height(self, edge: Indices, offset: Floats) -> Floats:
        """The cost of the way to the outlet."""
        passed = self._streams.from_top(edge, offset) * self._streams.network.cost[edge]
        return self._cost_below[edge] - passed

    def weights(self, one: Indices, other: Indices) -> Floats:
        """`sqrt(smaller additive value / larger)` for edges on one channel, and otherwise 0."""
        gap = np.abs(self._log_value[one] - self._log_value[other])
        is_connected: Mask = self._forest.holds(one, other) | self._forest.holds(other, one)
        return np.exp(-gap / 2) * is_connected

    def _down_from(self, values: Floats) -> Floats:
        """Summed over each edge and those below it."""
        last, sums = follow(self._below, values * ~self._streams.is_last)
        return sums + values[last]


class Clouds:
    """Where the streams above a place lie: their centre and their spread."""

    def __init__(self, streams: Streams) -> None:
        self._streams, self._origin = streams, streams.network.plane.mean(axis=0)
        count = len(streams.top)
        whole = self._moments(positions(count), np.ones(count))
        self._above = np.column_stack([streams.catchments.sums(column) for column in whole.T])
        self._above[streams.is_source] = 0.0

    def above(self, edge: Indices, offset: Floats) -> tuple[Floats, Floats]:
        """Their centre, and their variance about it along either axis."""
        moments = self._above[edge] + self._moments(edge, self._streams.from_top(edge, offset))
        centre = moments[:, 1:3] / moments[:, :1]
        return centre, np.maximum(moments[:, 3] / moments[:, 0] - (centre**2).sum(axis=1), 0.0) / 2

    def _moments(self, edge: Indices, part: Floats) -> Floats:
        """Of each edge's upper part, by Simpson's rule: the sums of 1, x, y and x² + y²."""
        network, total = self._streams.network, np.zeros((len(edge), 4))
        for fraction, weight in zip(np.linspace(0, 1, 5), np.array([1, 4, 2, 4, 1]) / 12):
            down = np.where(self._streams.runs_back[edge], 1 - fraction * part, fraction * part)
            xy = network.plane_at(edge, down * network.length[edge]) - self._origin
            total += weight * np.column_stack([np.ones(len(xy)), xy, (xy**2).sum(axis=1)])
        return total * (part * network.length[edge] + 1e-3)[:, None]
