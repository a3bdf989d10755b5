"""Which edge drains into which, and each one's share of the flow."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csc_matrix, csr_matrix, identity
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from ...support.arrays import Floats, Indices, Mask, least_per_group, positions
from ..trees import circles, depths
from .catchments import Catchments
from .channels import MainChannels
from .clouds import Clouds
from .direction import direction_of
from .runs import Joints, overshoots

if TYPE_CHECKING:
    from ..graph import Network

_LEAST_SHARE = 1e-12


class Streams:
    """Edge i flows from the node `top[i]` to `bottom[i]`, and no flow runs in a circle: an edge
    that returns to its own junction starts from a node of its own.

    Older model files take the lines `as_drawn`, in each piece where they only ever join.
    """

    def __init__(self, network: Network, *, as_drawn: bool = False) -> None:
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
        arcs = csr_matrix((effort[one], (self.bottom[one], self.top[one])), (self.node_count,) * 2)
        to_main, to_any = (
            dijkstra(arcs, indices=outlets, min_only=True)
            for outlets in (self.main_outlets, np.flatnonzero(self.outflows == 0))
        )
        onward = np.where(np.isfinite(to_main[self.top]), to_main[self.bottom], to_any[self.bottom])
        return MainChannels(self, least_per_group(effort + onward, self.top))

    def _carried(self, start: Indices, end: Indices, rate: Floats, own: Floats) -> Floats:
        """What reaches each node, if an edge brings its own and a part of what its start has."""
        passing = csc_matrix((rate, (end, start)), (self.node_count,) * 2)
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
