"""The lines as the search for their direction sees them: runs between junctions."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...support.arrays import Floats, Indices, Mask, lengths, linked_groups, pair_keys, positions
from ..chains import string_together
from ..graph import Graph


def overshoots(network: Graph) -> Mask:
    """The short dead ends at junctions, which are slips of digitising and no streams."""
    degree = np.bincount(network.ends.ravel())[network.ends]
    is_short = network.length <= 2 * network.tolerance
    return is_short & (degree.min(axis=1) == 1) & (degree.max(axis=1) > 2)


class Joints:
    """Where ends miss, a confluence is a knot of links and of scraps of the lines. Such edges have
    no direction or size of their own, and each junction belongs to a `knot`.
    """

    def __init__(self, network: Graph) -> None:
        feature, is_short = network.edges.feature, network.length <= 2 * network.tolerance
        has_more = np.bincount(feature, ~is_short & ~network.is_link)[feature] > 0
        is_overshoot = overshoots(network)
        self.is_joint = network.is_link | (is_short & has_more) | is_overshoot
        is_all_joints = np.bincount(network.component, ~self.is_joint) == 0
        self.is_joint &= network.is_link | ~is_all_joints[network.component]
        # A whole line that is too short to count may still be the mouth.
        self.is_scrap = self.is_joint & is_overshoot & (np.bincount(feature)[feature] == 1)
        self.knot = linked_groups(network.junction_count, *network.ends[self.is_joint].T)
        self.knot_count = int(self.knot.max()) + 1
        spanned = network.length * network.is_link
        self.gap = np.bincount(self.knot[network.ends[:, 0]], spanned, self.knot_count)
        self.precision = network.surface.precision(network.plane)


class Runs:
    """Edges that follow on, and are drawn the same way. Each runs as drawn from the knot
    `ends[i, 0]` to `ends[i, 1]`. Arrays for both ends are indexed by `2 * run + side`.
    """

    def __init__(self, network: Graph, joints: Joints) -> None:
        self._network, self.edges = network, np.flatnonzero(~joints.is_joint)
        knot = joints.knot[network.ends[self.edges]].ravel()
        half = positions(len(knot))
        other = np.bincount(knot, half).astype(np.intp)[knot] - half
        follows = (np.bincount(knot)[knot] == 2) & (other % 2 != half % 2)
        strings = string_together(np.where(follows, other, -1), network.length[self.edges])
        tips = np.where(strings.halves[:, :1] % 2 == 0, strings.halves, strings.halves[:, ::-1])
        self._strings, self.of_edge, self.length = strings, strings.number, strings.length
        knots, ends = np.unique(knot[tips].ravel(), return_inverse=True)
        self.ends, self.knot_count = ends.reshape(-1, 2), len(knots)
        self.has_scrap = np.isin(knots, joints.knot[network.ends[joints.is_scrap, 0]])
        self.tip_edges = self.edges[tips.ravel() // 2]

    def __len__(self) -> int:
        return len(self.length)

    @cached_property
    def line_count(self) -> Indices:
        lines = self._network.edges
        keys = pair_keys(self.of_edge, lines.feature[self.edges], lines.feature_count)
        return np.bincount(np.unique(keys) // lines.feature_count)

    @cached_property
    def tips(self) -> Floats:
        length = self._network.length[self.tip_edges]
        return self._network.plane_at(self.tip_edges, length * (positions(len(length)) % 2))

    @cached_property
    def headings(self) -> Floats:
        """Away from each end, over enough of the line to pass its wiggles."""
        strings, tips = self._strings, np.searchsorted(self.edges, self.tip_edges)
        run, is_end = np.divmod(positions(len(tips)), 2)
        way = np.minimum(self.length, np.median(self.length))[run]
        at = np.where(strings.is_reversed[tips] != is_end, self.length[run] - way, way)
        part, offset = strings.part_at(run, at)
        step = self._network.plane_at(self.edges[part], offset) - self.tips
        return step / np.maximum(lengths(step), 1e-100)[:, None]

    def sums(self, of_features: Floats) -> Floats:
        """Of amounts that are spread evenly along each feature."""
        feature, length = self._network.edges.feature[self.edges], self._network.length[self.edges]
        return np.bincount(
            self.of_edge, of_features[feature] * length / np.bincount(feature, length)[feature]
        )
