"""The ranges that a fit looks for, as they follow from the sites."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..data.placing.places import Places
from ..data.sites import Sites
from ..support.arrays import Floats, Indices, diagonal_of
from ..support.errors import NetKrigError
from ..support.parameter import Parameter


def range_parameter(
    name: str, distances: Floats, reach: float = 1.0, farthest: float = 20
) -> Parameter:
    """A range scaled to these distances. The kernel falls to 1/e at `reach` ranges.

    A pattern that fades within half the usual gap between sites cannot be told from noise. Left
    free, it takes the nugget's place, and the map then claims no error at the observed sites.
    """
    step = max(1, len(distances) // 500)
    sample = distances[::step]
    apart = np.where((sample > 0) & np.isfinite(sample), sample, np.nan)
    apart = apart[~np.isnan(apart).all(axis=1)]
    if not len(apart):
        raise NetKrigError(
            "No two points are both connected and at different places, so nothing can be learnt "
            "about distance. Check the points' coordinates, and that the lines are joined."
        )
    spacing = float(np.median(np.nanmin(apart, axis=1))) / reach
    extent = float(np.nanmax(apart)) / reach
    return Parameter(name, (spacing / 2, extent * farthest), (spacing, max(spacing, extent / 2)))


def first_at_each_place(sites: Sites) -> Indices:
    """Visits to one place may be recorded a little apart, which says nothing of the sites' gaps."""
    return sites.shared(Places, lambda: np.unique(Places(sites).label, return_index=True)[1])


def straight_range(sites: Sites, reach: float = 1.0) -> Parameter:
    """The range of a kernel of straight-line distance, bounded by the places' gaps and extent."""
    points = sites.space[first_at_each_place(sites)]
    return range_parameter("range", cdist(points[:: max(1, len(points) // 500)], points), reach)


def gap_and_extent(points: Floats) -> tuple[float, float]:
    """The usual distance to the nearest other place, and the diagonal of them all."""
    places = np.unique(points, axis=0)
    gaps = cKDTree(places).query(places[:: max(1, len(places) // 2000)], 2)[0][:, 1]
    return float(np.median(gaps)), diagonal_of(places)


def fixes_a_sill(names: Iterable[str]) -> bool:
    """Someone who does has said how much the field varies, and gets just that model."""
    return any(name.endswith(".sill") for name in names)
