"""A point on a confluence measures the water that leaves it."""

from __future__ import annotations

import numpy as np

from ...support.arrays import Floats, Indices, Mask
from .flow import Streams

_ROUNDING = 1.0  # m: whole metres, or five decimals of a degree


def below_confluences(
    streams: Streams, edge: Indices, offset: Floats, snap: Floats
) -> tuple[Mask, Indices, Floats]:
    """The positions that cannot be told from a confluence, and the top of its largest outflow.

    A point is known no better than it met the line, or than the lines met each other, or than
    coordinates are usually rounded.
    """
    network, joints = streams.network, streams.joints
    to_ends = np.array([offset, network.length[edge] - offset])
    knot = joints.knot[network.ends[edge, to_ends.argmin(axis=0)]]
    reach = (
        np.minimum(np.maximum(snap + joints.gap[knot], _ROUNDING), network.tolerance)
        + joints.precision
    )
    is_near = (to_ends.min(axis=0) <= reach) & (streams.from_top(edge, offset) > 0.5)
    is_moved = (is_near | joints.is_joint[edge]) & (streams.outflow_of_confluence[knot] >= 0)
    found = streams.outflow_of_confluence[knot[is_moved]]
    return is_moved, found, network.length[found] * streams.runs_back[found]


def is_at_a_confluence(streams: Streams, edge: Indices, offset: Floats) -> Mask:
    """At the very top of its outflow."""
    return np.isin(edge, streams.outflow_of_confluence) & (streams.from_top(edge, offset) < 1e-9)
