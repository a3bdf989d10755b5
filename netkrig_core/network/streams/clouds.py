"""Where the streams above a place lie."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...support.arrays import Floats, Indices, positions

if TYPE_CHECKING:
    from .flow import Streams


class Clouds:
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
