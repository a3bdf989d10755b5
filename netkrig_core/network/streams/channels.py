"""The streams as trees: at a split, only the main arm carries on the stream above."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...support.arrays import Floats, Indices, Mask, follow, positions
from ..routing.shortest import Router
from ..trees import Forest

if TYPE_CHECKING:
    from .flow import Streams


class MainChannels:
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
