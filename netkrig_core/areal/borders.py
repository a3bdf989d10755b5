"""Where to draw each link as a barrier: along the border that its two areas share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..network.lines import Lines, as_lines
from ..support.arrays import Floats
from .graph import AreaGraph

_STROKE = 0.2  # of a link's length, to each side


def border_lines(graph: AreaGraph, shared: Sequence[Sequence[Floats]] | None) -> Lines:
    """Each link's parts. One whose areas do not touch gets a stroke across its middle."""
    start, end = graph.centres.xy[graph.links.T]
    across = _STROKE * (end - start)[:, ::-1] * (1, -1)
    strokes = np.stack([(start + end) / 2 - across, (start + end) / 2 + across], axis=1)
    parts = [own or [stroke] for own, stroke in zip(shared or [[]] * len(start), strokes)]
    owner = np.repeat(np.arange(len(parts)), [len(own) for own in parts])
    lines = as_lines(part for own in parts for part in own)
    return replace(lines, feature=owner, feature_count=len(parts))
