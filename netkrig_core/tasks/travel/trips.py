"""Distances as a traveller meets them: one-way lines count, unlike in any covariance."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...data import distances
from ...data.placing.locating import Points, as_sites
from ...data.sites import Sites
from ...support.arrays import Floats, Indices
from ...support.errors import NetKrigError, TooLargeError, require_choice
from ...support.frames import Rows
from ...support.progress import SILENT, Progress
from . import searches
from .paths import Path, Stops, paths_of
from .searches import MOST_PAIRS, Shortlist, ranks


@dataclass(frozen=True, eq=False, repr=False)
class Trips(Rows):
    """`origin` and `target` are rows of the sites."""

    shown = ("origin", "target", "distance", "rank")

    origins: Sites
    targets: Sites
    metric: str
    origin: Indices
    target: Indices
    distance: Floats

    @property
    def rank(self) -> Indices:
        return ranks(self.origin)

    def paths(self, progress: Progress = SILENT) -> Iterator[Path]:
        """In no set order."""
        require_paths(self.metric)
        if self.metric == "shortest":
            stops = Stops(self.origins, self.targets)
            return paths_of(stops, self.origin, self.target, self.distance, progress)
        return self._straight_paths(progress)

    def _straight_paths(self, progress: Progress) -> Iterator[Path]:
        for rows in progress.chunks(len(self.origin), 1000):
            ends = self.origins.xy[self.origin[rows]], self.targets.xy[self.target[rows]]
            found = zip(self.distance[rows].tolist(), np.stack(ends, axis=1))
            yield from (Path(row, *own) for row, own in enumerate(found, rows.start) if own[0])


def require_paths(metric: str) -> None:
    """Refuses to draw paths for a metric that follows none."""
    if metric not in ("shortest", "euclidean"):
        raise NetKrigError(f"The distance '{metric}' follows no one path, so none can be drawn.")


def is_one_way(sites: Sites, metric: str) -> bool:
    """Whether this metric, on these sites' lines, can differ by direction."""
    network = sites.network if metric in distances.ALONG_LINES else None
    if network is None or network.one_way_rates is None:
        return False
    if metric == "resistance":
        raise NetKrigError("Resistance is the same both ways. Leave the lines' directions out.")
    return True


def distance_matrix(
    origins: Points,
    targets: Points | None = None,
    *,
    metric: str = "shortest",
    norm: float = 2.0,
    progress: Progress = SILENT,
) -> Floats:
    """Measures from every origin to every target: shape (origins, targets).

    Distances are in metres, or in the network's costs, and infinite where there is no way.

    Args:
        origins: from `locate`. A GeoDataFrame of points is taken to lie in the plane.
        targets: the same, but a GeoDataFrame goes on the origins' network. By default, the origins.
        metric: `shortest` path, `resistance` (Anderes, Møller and Rasmussen 2020), `euclidean` or
            `norm`, which is `(|dx|^p + |dy|^p)^(1/p)`.
        norm: that exponent `p`.
    """
    origins = as_sites(origins)
    targets = None if targets is None else as_sites(targets, origins)
    if not is_one_way(origins, metric):
        return distances.distance_matrix(
            origins, targets, metric=metric, norm=norm, progress=progress
        )
    ends = origins if targets is None else targets
    distances.require_room(len(origins), len(ends))
    return Stops(origins, ends).matrix(progress)


def nearest(
    origins: Points,
    targets: Points | None = None,
    *,
    count: int | None = None,
    radius: float | None = None,
    metric: str = "shortest",
    norm: float = 2.0,
    progress: Progress = SILENT,
) -> Trips:
    """Finds each origin's nearest targets, nearest first, without measuring all the pairs.

    Args:
        origins, targets, metric, norm: as in `distance_matrix`. With no targets, each origin's
            are the other origins.
        count: the most targets for each origin.
        radius: the farthest that they may be.
    """
    origins = as_sites(origins)
    targets = None if targets is None else as_sites(targets, origins)
    require_choice("metric", metric, distances.METRICS)
    ends, reach = origins if targets is None else targets, np.inf if radius is None else radius
    if not (reach >= 0 and norm >= 1 and (count is None or (count >= 1 and count % 1 == 0))):
        raise NetKrigError("The count and the norm start from 1, and the radius from 0.")
    if not (len(origins) and len(ends)):
        raise NetKrigError("There must be at least one origin and one target.")
    count = None if count is None else int(count)
    if radius is None and len(origins) * min(count or len(ends), len(ends)) > MOST_PAIRS:
        raise TooLargeError(
            f"There would be over {MOST_PAIRS:,} pairs, which is the limit for one table. Ask for "
            "fewer neighbours."
        )
    shortlist = Shortlist(len(origins), count, reach, is_own=targets is None)
    if metric not in distances.ALONG_LINES:
        power = norm if metric == "norm" else None
        searches.in_straight_lines(origins, ends, power, shortlist, progress)
    elif is_one_way(origins, metric) or (metric == "shortest" and origins.network is not None):
        searches.along_lines(Stops(origins, ends), shortlist, progress)
    else:
        for rows, block in distances.distance_rows(origins, ends, metric, progress=progress):
            shortlist.offer(np.arange(len(origins))[rows], np.arange(len(ends)), block)
    return Trips(origins, ends, metric, *shortlist.pairs())
