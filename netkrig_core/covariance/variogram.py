"""The empirical semivariogram (Ver Hoef 2018, Eq. 5), from pairs that stream past."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Callable

import numpy as np

from ..network.distances import Metric
from ..network.sites import Sites, as_on_streams
from ..support.arrays import Floats, Indices, pair_keys
from ..support.errors import NetKrigError, TooLargeError
from ..support.progress import SILENT, Progress
from ..tables.numbers import read_numbers

MOST_SITES = 100_000
MOST_BINS = 1000
USUAL_BINS = 15


@dataclass(frozen=True, eq=False)
class Variogram:
    """One row per bin that has pairs. `distance` is the mean over the bin's pairs.

    `robust` is Cressie and Hawkins's estimator, from the mean root of the differences.
    """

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


class _Sums:
    def __init__(self, breaks: Floats, classes: int = 1) -> None:
        self.breaks = breaks
        self.sums = np.zeros((4, classes, len(breaks) - 1))

    def add(self, distance: Floats, difference: Floats, classes: Indices | None = None) -> None:
        """Bins are closed on the left. Every distance must lie within the breaks."""
        cell = np.searchsorted(self.breaks, distance, "right") - 1
        if classes is not None:
            cell = pair_keys(classes, cell, self.sums.shape[2])
        size = np.abs(difference)
        for total, weight in zip(self.sums, (None, distance, size * size, np.sqrt(size))):
            total += np.bincount(cell, weight, total.size).reshape(total.shape)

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
    sums = _Sums(breaks)
    sums.add(distances[inside], np.sqrt(2 * np.abs(semivariances[inside])))
    return sums.variogram()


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
    sums = _Sums(breaks, len(classes.names) if classes else 1)
    for origins in metric.origin_chunks(sites):
        from_origins = metric.from_origins(sites.take(origins))
        width = origins.stop - origins.start
        for start in range(origins.start, count, max(1, 250_000 // width)):
            later = slice(start, start + max(1, 250_000 // width))
            distances = from_origins(sites.take(later))
            inside = (distances >= breaks[0]) & (distances < breaks[-1])
            if start < origins.stop:
                inside &= np.tri(len(inside), width, start - origins.start - 1, dtype=bool)
            kinds = None
            if classes is not None:
                second, first = np.nonzero(inside)
                kinds = classes.of(first + origins.start, second + start)
            sums.add(distances[inside], (values[later, None] - values[origins])[inside], kinds)
            progress.check()
        progress.update(1 - (1 - origins.stop / count) ** 2)
    if not sums.sums[0].any():
        raise NetKrigError("No pair of points lies within the breaks. Give wider ones, in metres.")
    names = classes.names if classes else ()
    return sums.variogram(), {name: sums.variogram(index) for index, name in enumerate(names)}


def require_streamable(count: int) -> None:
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
    if sites.network is None:
        raise NetKrigError("Flow-connected pairs need the lines, and a distance along them.")
    catchments, edge = sites.network.streams.catchments, as_on_streams(sites).edge

    def kind(first: Indices, second: Indices) -> Indices:
        return 1 - catchments.connected(edge[first], edge[second])

    return PairClasses(["flow-connected", "flow-unconnected"], kind)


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
