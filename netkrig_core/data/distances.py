"""Distances between sites, by any metric, a block at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy.spatial.distance import cdist

from ..network.routing.resistance import Circuit
from ..network.routing.shortest import Router
from ..network.surface import Ellipsoid
from ..support.arrays import Floats, chunks
from ..support.errors import NetKrigError, TooLargeError, require_choice
from ..support.progress import SILENT, Progress
from .sites import Sites

METRICS = ("shortest", "resistance", "euclidean", "norm")
ALONG_LINES = ("shortest", "resistance")
MOST_CELLS = 400_000_000  # 3.2 GB


@dataclass(frozen=True)
class Metric:
    """A choice of distance; `norm` is the exponent of the metric of that name."""

    name: str = "shortest"
    norm: float = 2.0

    @property
    def is_along_lines(self) -> bool:
        return self.name in ALONG_LINES

    def describe(self, sites: Sites) -> str:
        if self.is_along_lines and sites.table is not None:
            return "the distances in your table"
        return {
            "shortest": "shortest-path distance along the lines",
            "resistance": "resistance distance along the lines",
            "euclidean": "straight-line distance",
            "norm": f"the norm with exponent {self.norm:g}",
        }[self.name] + (" in three dimensions" if self.is_solid(sites) else "")

    def is_solid(self, sites: Sites) -> bool:
        return bool(len(sites.height)) and not self.is_along_lines

    def from_origins(self, origins: Sites) -> Callable[[Sites], Floats]:
        return distances_from(origins, self.name, norm=self.norm)

    def matrix(
        self, origins: Sites, targets: Sites | None = None, progress: Progress = SILENT
    ) -> Floats:
        flat = distance_matrix(
            origins, targets, metric=self.name, norm=self.norm, progress=progress
        )
        if not self.is_solid(origins):
            return flat
        rise = np.abs(origins.height[:, None] - (targets or origins).height)
        return norm_of(flat, rise, self.norm if self.name == "norm" else 2.0)

    def origin_chunks(self, sites: Sites) -> Iterator[slice]:
        """As many origins at a time as a search can hold."""
        network = sites.network if self.is_along_lines else None
        return chunks(len(sites), max(40_000, network.junction_count if network else 0), 20_000_000)


def distances_from(
    origins: Sites, metric: str = "shortest", *, norm: float = 2.0, progress: Progress = SILENT
) -> Callable[[Sites], Floats]:
    """A function from any targets to their distances, shape (targets, origins).

    The search from the origins is done once, here. Unreachable pairs are infinitely far apart.
    A distance table stands in for both metrics along the lines.
    """
    require_choice("metric", metric, METRICS)
    if metric == "euclidean":
        return lambda targets: cdist(targets.space, origins.space)
    if metric == "norm":
        return _norm_from(origins, norm)
    along = _along_lines_from(origins, metric, progress)

    def distances(targets: Sites) -> Floats:
        if targets.network is not origins.network or targets.table is not origins.table:
            raise NetKrigError("These points were not located on the same network or table.")
        return along(targets)

    return distances


def _along_lines_from(origins: Sites, metric: str, progress: Progress) -> Callable[[Sites], Floats]:
    network, table = origins.network, origins.table
    if table is not None:
        return lambda targets: table.between(targets.table_row, origins.table_row)
    if network is None:
        raise NetKrigError(
            f"The '{metric}' distance runs along a network. Give a line layer or a distance table."
        )
    return distances_by(
        network.router if metric == "shortest" else network.circuit, origins, progress
    )


def distances_by(
    engine: Router | Circuit, origins: Sites, progress: Progress = SILENT
) -> Callable[[Sites], Floats]:
    """A function from any targets to their distances from the origins, by shortest path or by
    resistance, as the `engine` measures them.
    """
    network = origins.lines
    if network.junction_count * len(origins) > MOST_CELLS:
        raise TooLargeError(
            f"Distances from {len(origins):,} points to {network.junction_count:,} junctions are "
            f"past the limit of {MOST_CELLS:,} in all. Use fewer knots, or whittle_matern_1."
        )
    reach = engine.reach(origins.edge, origins.offset / network.length[origins.edge], progress)
    return lambda targets: reach(targets.edge, targets.offset / network.length[targets.edge])


def _norm_from(origins: Sites, exponent: float) -> Callable[[Sites], Floats]:
    """`(|dx|^p + |dy|^p)^(1/p)` along the map's axes, or east and north on the ellipsoid."""
    if not exponent >= 1:
        raise NetKrigError(f"A norm's exponent must be at least 1, not {exponent}.")
    start = origins.surface.flatten(origins.xy, origins.centre)

    def distances(targets: Sites) -> Floats:
        end = targets.surface.flatten(targets.xy, origins.centre)
        dx, dy = (np.abs(end[:, [axis]] - start[:, axis]) for axis in (0, 1))
        return norm_of(dx, dy, exponent)

    return distances


def norm_of(dx: Floats, dy: Floats, exponent: float) -> Floats:
    """`(dx^p + dy^p)^(1/p)` for the exponent p."""
    longer, shorter = np.maximum(dx, dy), np.minimum(dx, dy)
    ratio = np.divide(shorter, longer, out=shorter, where=longer > 0)  # cannot overflow
    return longer * (1 + ratio**exponent) ** (1 / exponent)


def distance_rows(
    origins: Sites, targets: Sites, metric: str, *, norm: float = 2.0, progress: Progress = SILENT
) -> Iterator[tuple[slice, Floats]]:
    """The rows of the origin-by-target matrix in blocks, so that memory stays bounded."""
    network = origins.network if metric in ALONG_LINES else None
    width = max(len(targets), network.junction_count if network else 0)
    for rows in progress.chunks(len(origins), width):
        yield rows, distances_from(origins.take(rows), metric, norm=norm)(targets).T


def distance_matrix(
    origins: Sites,
    targets: Sites | None = None,
    *,
    metric: str = "shortest",
    norm: float = 2.0,
    progress: Progress = SILENT,
) -> Floats:
    """Shape (origins, targets), infinite where unreachable. Every line runs both ways here."""
    ends = origins if targets is None else targets
    require_room(len(origins), len(ends))
    result = np.empty((len(origins), len(ends)))
    for rows, block in distance_rows(origins, ends, metric, norm=norm, progress=progress):
        result[rows] = block
        if targets is None:  # exactly symmetric, whatever the order of summing
            result[rows, : rows.start] = result[: rows.start, rows].T
            result[rows, rows] = np.minimum(block[:, rows], block[:, rows].T)
    return result


def require_room(origins: int, targets: int) -> None:
    """Refuses a matrix of distances that would be too large."""
    if origins * targets > MOST_CELLS:
        raise TooLargeError(
            f"A matrix of {origins:,} by {targets:,} distances is past the limit of "
            f"{MOST_CELLS:,} in all. Take the origins in batches."
        )


def over_the_ground(chords: Floats, sites: Sites) -> Floats:
    """Straight-line distances as arcs of the Earth, where the sites are on the ellipsoid."""
    if not isinstance(sites.surface, Ellipsoid):
        return chords
    diameter = 2 * (2 * sites.surface.semi_major + sites.surface.semi_minor) / 3
    return diameter * np.arcsin(np.minimum(chords / diameter, 1.0))
