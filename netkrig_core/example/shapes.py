"""What the made-up networks share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import Delaunay, cKDTree

from ..support.arrays import Floats, Indices, Mask, lengths

ORIGIN = np.array([490_000.0, 5_190_000.0])
Columns = dict[str, list[object]]


@dataclass(frozen=True, eq=False)
class Survey:
    """Lines and measured points, within `size` metres of the origin. `is_busy` marks the lines that
    have more incidents.
    """

    size: Floats
    lines: list[Floats]
    line_columns: Columns
    is_busy: Mask
    points: Floats
    point_columns: Columns


def is_inside(shares: Floats) -> Mask:
    """Of a lobed outline in the unit square."""
    x, y = (2 * shares - 1).T
    angle = np.arctan2(y, x)
    return np.hypot(x, y) < 0.88 + 0.1 * np.sin(3 * angle) + 0.06 * np.cos(5 * angle)


def junctions_in(size: Floats, spacing: float, rng: np.random.Generator) -> Floats:
    """Evenly scattered."""
    offered = rng.random((2500, 2))
    offered = offered[is_inside(offered)] * size
    keep = np.ones(len(offered), bool)
    for first, second in sorted(cKDTree(offered).query_pairs(spacing)):
        keep[second] &= not keep[first]
    return offered[keep]


def neighbours(junctions: Floats) -> tuple[Indices, Floats]:
    """The sides of their triangles, and those sides' lengths."""
    corners = Delaunay(junctions).simplices
    sides = np.vstack([corners[:, :2], corners[:, 1:], corners[:, ::2]])
    links = np.unique(np.sort(sides), axis=0)
    return links, lengths(junctions[links[:, 0]] - junctions[links[:, 1]])


def winding(start: Floats, end: Floats, bend: float, rng: np.random.Generator) -> Floats:
    """A line from `start` to `end`, which bends by about this share of its length."""
    along, waves = np.linspace(0, 1, 15), np.arange(1, 6)
    sideways = np.sin(np.pi * np.outer(along, waves)) @ (bend * rng.normal(size=5) / waves)
    dx, dy = end - start
    line = start + np.outer(along, (dx, dy)) + np.outer(sideways, (-dy, dx))
    line[-1] = end
    return line


def minutes(line: Floats, metres_per_minute: float) -> float:
    """The time to travel a line at this speed."""
    return round(float(lengths(np.diff(line, axis=0)).sum()) / metres_per_minute, 2)
