"""The empirical semivariogram (Ver Hoef 2018, Eq. 5), from pairs that stream past."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Callable

import numpy as np
from scipy.spatial import cKDTree

from ..data.distances import Metric
from ..data.placing.locating import as_on_streams
from ..data.sites import Sites
from ..support.arrays import Floats, Indices, pair_keys
from ..support.errors import NetKrigError, TooLargeError
from ..support.frames import Rows
from ..support.numbers import read_numbers
from ..support.progress import SILENT, Progress
from ..support.threads import in_parallel

MOST_SITES = 100_000
MOST_BINS = 1000
USUAL_BINS = 15
FLOW_CLASSES = ("flow-connected", "flow-unconnected")
_STEPS, _BLOCK = 4096, 150_000


@dataclass(frozen=True, eq=False, repr=False)
class Variogram(Rows):
    """One row per bin that has pairs. `distance` is the mean over the bin's pairs.

    `robust` is Cressie and Hawkins's estimator, from the mean root of the differences.
    """

    shown = ("lower", "upper", "distance", "gamma", "robust", "pairs")

    lower: Floats
    upper: Floats
    distance: Floats
    gamma: Floats
    robust: Floats
    pairs: Indices


@dataclass(frozen=True)
class PairClasses:
    """Sorts pairs into named classes: `of(first, second)` takes rows, and gives each a class."""

    names: Sequence[str]
    of: Callable[[Indices, Indices], Indices]


class _Bins:
    """Closed on the left. Bin 0 holds what lies before the breaks, and the last what is beyond."""

    def __init__(self, breaks: Floats) -> None:
        self.breaks, self.count = breaks, len(breaks) + 1
        self._scale = _STEPS / breaks[-1]
        # A table by equal steps is far quicker than a search, which only steps with a break need.
        starts, ends = (
            np.searchsorted(breaks, (np.arange(_STEPS + 2) + shift) / self._scale, "right")
            for shift in (-0.01, 1.01)
        )
        self._table = np.where(starts == ends, starts, -1)

    def of(self, distance: Floats) -> Indices:
        steps = np.minimum(distance * self._scale, _STEPS + 1).astype(np.intp)
        bins = self._table.take(steps)
        unsure = np.flatnonzero(bins < 0)
        bins[unsure] = np.searchsorted(self.breaks, distance[unsure], "right")
        return bins

    def sums(self, distance: Floats, size: Floats, classes: Indices | None, count: int) -> Floats:
        """For each of `count` classes and each bin: the pairs, and their distances, squared
        differences and roots of differences.
        """
        cell = self.of(distance)
        cell = cell if classes is None else pair_keys(classes, cell, self.count)
        weights = None, distance, size * size, np.sqrt(size)
        found = [np.bincount(cell, weight, count * self.count) for weight in weights]
        return np.reshape(found, (4, count, self.count))[..., 1:-1]


@dataclass(frozen=True, eq=False)
class _Sums:
    breaks: Floats
    sums: Floats

    def variogram(self, of_class: int | None = None) -> Variogram:
        sums = self.sums.sum(axis=1) if of_class is None else self.sums[:, of_class]
        used = sums[0] > 0
        pairs = sums[0, used]
        distance, squares, roots = sums[1:, used] / pairs
        robust = roots**4 / (0.457 + 0.494 / pairs) / 2
        lower, upper = self.breaks[:-1][used], self.breaks[1:][used]
        return Variogram(lower, upper, distance, squares / 2, robust, pairs.astype(np.intp))


def binned(distances: Floats, semivariances: Floats, breaks: Floats) -> Variogram:
    """Averages the semivariances of a square matrix's pairs."""
    inside = np.triu((distances >= breaks[0]) & (distances < breaks[-1]), 1)
    size = np.sqrt(2 * np.abs(semivariances[inside]))
    return _Sums(breaks, _Bins(breaks).sums(distances[inside], size, None, 1)).variogram()


def empirical_variogram(
    sites: Sites,
    values: Floats,
    metric: Metric,
    breaks: Floats,
    classes: PairClasses | None = None,
    progress: Progress = SILENT,
) -> tuple[Variogram, dict[str, Variogram]]:
    """Over all pairs, and for each class of pairs. Memory does not grow with the pairs."""
    count = len(sites)
    require_streamable(count)
    # With neighbours in turn, origins share their searches, and far blocks are passed over whole.
    order, bins = cKDTree(sites.space).indices, _Bins(breaks)
    sites, values, kinds = sites.take(order), values[order], len(classes.names) if classes else 1

    def block(origins: slice, reach: Callable[[Sites], Floats], later: slice) -> Floats | float:
        progress.check()
        distances = reach(sites.take(later))
        if later.start < origins.stop:  # each pair once
            distances[
                ~np.tri(len(distances), distances.shape[1], later.start - origins.start - 1, bool)
            ] = np.inf
        if distances.min() >= breaks[-1]:
            return 0.0
        size = np.abs(values[later, None] - values[origins])
        if classes is None:
            return bins.sums(distances.ravel(), size.ravel(), None, 1)
        inside = distances < breaks[-1]
        second, first = np.nonzero(inside)
        own = classes.of(order[origins][first], order[later][second])
        return bins.sums(distances[inside], size[inside], own, kinds)

    totals = np.zeros((4, kinds, len(breaks) - 1))
    for origins in metric.origin_chunks(sites):
        step = max(1, _BLOCK // (origins.stop - origins.start))
        blocks = [slice(start, start + step) for start in range(origins.start, count, step)]
        work = partial(block, origins, metric.from_origins(sites.take(origins)))
        totals += sum(in_parallel(work, blocks))
        progress.update(1 - (1 - origins.stop / count) ** 2)
    sums = _Sums(breaks, totals)
    if not sums.sums[0].any():
        raise NetKrigError("No pair of points lies within the breaks. Give wider ones, in metres.")
    names = classes.names if classes else ()
    return sums.variogram(), {name: sums.variogram(index) for index, name in enumerate(names)}


def require_streamable(count: int) -> None:
    """Refuses more points than the pairs of which can be binned in fair time."""
    if count > MOST_SITES:
        raise TooLargeError(
            f"A variogram of {count:,} points is past the limit of {MOST_SITES:,}. A random "
            "selection of that many gives the same picture."
        )


def by_direction(sites: Sites, count: int) -> PairClasses:
    """Equal sectors, named by their middles in degrees clockwise from north."""
    east, north = sites.surface.flatten(sites.xy, sites.centre).T.copy()

    def sector(first: Indices, second: Indices) -> Indices:
        angle = np.arctan2(east[second] - east[first], north[second] - north[first])
        return np.rint(angle * (count / np.pi)).astype(np.intp) % count

    return PairClasses([f"{180 * index / count:.4g}°" for index in range(count)], sector)


def by_flow(sites: Sites) -> PairClasses:
    """Sorts pairs by whether water flows from one to the other, as a Torgegram does."""
    if sites.network is None:
        raise NetKrigError("Flow-connected pairs need the lines, and a distance along them.")
    catchments, edge = sites.network.streams.catchments, as_on_streams(sites).edge

    def kind(first: Indices, second: Indices) -> Indices:
        return 1 - catchments.connected(edge[first], edge[second])

    return PairClasses(FLOW_CLASSES, kind)


def read_breaks(text: str, distances: Floats) -> Floats:
    """A list of bin edges, or a count of equal bins up to half the largest of `distances`."""
    text = text.strip().strip("[]()")
    words = [word for word in re.split(";" if ";" in text else r"[,\s]+", text) if word.strip()]
    numbers = read_numbers(words, lambda _: "The breaks") if words else np.array([USUAL_BINS])
    if len(numbers) == 1 and numbers[0] in range(1, MOST_BINS + 1):
        apart = distances[np.isfinite(distances) & (distances > 0)]
        longest = max(apart.max() / 2, np.median(apart) * 1.001)
        return np.linspace(0, longest, int(numbers[0]) + 1)
    if not (1 < len(numbers) <= MOST_BINS and numbers[0] >= 0 and (np.diff(numbers) > 0).all()):
        raise NetKrigError(
            f"Cannot use the breaks '{text}'. Give a number of bins, up to {MOST_BINS:,}, or "
            "their rising edges in metres, such as 0, 500, 1000, 2000."
        )
    return numbers
