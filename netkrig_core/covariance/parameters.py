"""The numbers that a fit looks for."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..network.placing.places import Places
from ..network.sites import Sites
from ..support.arrays import Floats, Indices, diagonal_of
from ..support.errors import NetKrigError

Values = Mapping[str, float]

PRIOR_SPREAD = 2.0  # of a hyperparameter's logarithm: a factor of 7 either way is usual
_SHRUNK_SPREAD = 0.5
_AT_A_BOUND = 0.01


@dataclass(frozen=True)
class Parameter:
    """A positive number, searched within `bounds` on a log scale, starting within `likely`.

    A user may fix it anywhere in `valid`, which is where the model is a covariance.
    """

    name: str
    bounds: tuple[float, float]
    likely: tuple[float, float]
    valid: tuple[float, float] = (1e-100, 1e100)
    step: float | None = None  # if given, it is searched in these steps and not by its logarithm
    owner: str = ""  # the name that it goes by, if several components have the one value
    spread: float = PRIOR_SPREAD  # of its position's normal prior, about the middle of `likely`
    base: float | None = None  # its value in the simplest model

    def shrunk(self) -> Parameter:
        """For the default model, where it leaves its `base` value only on good evidence. The prior
        then holds it, so it may go as far as it is valid.
        """
        if self.base is None:
            return self
        bounds, likely = (self.bounds[0], self.valid[1]), (self.base, self.base)
        return replace(self, bounds=bounds, likely=likely, spread=_SHRUNK_SPREAD)

    def position(self, value: float) -> float:
        return value / self.step if self.step else math.log(value)

    def value_at(self, position: float) -> float:
        return position * self.step if self.step else math.exp(position)

    def bound_at(self, position: float) -> str:
        """`lower` or `upper` if the position is at one; otherwise empty."""
        low, high = map(self.position, self.bounds)
        if position > high - _AT_A_BOUND:
            return "upper"
        return "lower" if position < low + _AT_A_BOUND else ""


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
