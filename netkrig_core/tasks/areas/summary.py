"""What a fitted graph covariance says about the links and the areas, with intervals."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ...support.arrays import Floats
from ...support.frames import Record
from ...support.progress import Progress
from .fit import AreaFit
from .graph import AreaGraph
from .metric import matern_of_squared
from .panel import Panel
from .structures import GraphCovariance

BARRIER = 1.5  # the stretch from which a link is called a barrier


@dataclass(frozen=True, eq=False)
class Estimate:
    """The posterior mean, with its interval."""

    value: Floats
    lower: Floats
    upper: Floats


def estimate(draws: Floats, level: float) -> Estimate:
    """A new draw falls below the kth of n with the probability k / (n + 1), which sets the
    quantiles.
    """
    count = len(draws)
    reach = min(level / 2 * (count + 1) / (count - 1), 0.5)
    return Estimate(draws.mean(axis=0), *np.quantile(draws, [0.5 - reach, 0.5 + reach], axis=0))


class LogMoments:
    """Summarises symmetric draws of distances one at a time, since all pairs' draws would fill the
    memory.

    The interval comes from the logarithm's mean, variance and skewness (Cornish and Fisher).
    Distances of zero and infinity are the same in every draw.
    """

    def __init__(self) -> None:
        self._count = 0

    def add(self, draw: Floats) -> None:
        if not self._count:
            self._first, self._varies = draw, np.triu((draw > 0) & np.isfinite(draw))
            self._firsts = draw[self._varies]
            self._sums = np.zeros((4, np.count_nonzero(self._varies)))
        ratio = draw[self._varies] / self._firsts
        log = np.log(np.maximum(ratio, 1e-8))  # a vast weight leaves a distance to rounding
        for total, term in zip(self._sums, (ratio, log, log * log, log * log * log)):
            total += term
        self._count += 1

    def estimate(self, level: float, most: float = np.inf) -> Estimate:
        ratio, mean, second, third = self._sums / self._count
        spread, z = np.sqrt(np.maximum(second - mean**2, 1e-18)), ndtri(0.5 + level / 2)
        skewness = np.clip((third - 3 * mean * second + 2 * mean**3) / spread**3, -1.5, 1.5)
        lean = skewness * (z * z - 1) / 6 if z > 1 else 0.0
        found = []
        for factor in (ratio, *(np.exp(mean + spread * (s + lean)) for s in (-z, z))):
            matrix = self._first.copy()
            matrix[self._varies] = matrix.T[self._varies] = np.minimum(self._firsts * factor, most)
            found.append(matrix)
        return Estimate(*found)


@dataclass(frozen=True, eq=False, repr=False)
class Links(Record):
    """`stretch` is a link's intrinsic distance over what its length and its place in the graph
    would give, with the median link at 1. `z` is Eq. 16's.
    """

    shown = ("p_barrier",)

    weight: Estimate
    distance: Estimate
    stretch: Estimate
    p_barrier: Floats
    z: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Record):
    """`signal` is each area's value without its nugget, shape (replicates, areas). The `scaled`
    distances are over their largest, as in the paper's Figure 7, and `range` is on that scale.
    """

    shown = ("links",)

    links: Links
    distances: Estimate
    scaled: Estimate
    range: Estimate
    shared: Estimate  # the weights' power of length, and their contrast
    variances: Estimate  # sill, nugget, replicate
    spatial_share: Estimate
    coefficients: Estimate
    signal: Floats
    signal_se: Floats
    mean_se: Floats  # of each area's mean signal over the replicates


def summarise(
    fit: AreaFit,
    structure: GraphCovariance,
    graph: AreaGraph,
    panel: Panel,
    level: float,
    progress: Progress,
) -> Summary:
    """The estimates and intervals of the links, variances and coefficients, from a fit's draws."""
    posterior, draws = fit.posterior, fit.thinned()
    plain, scaled, on_links, longest = LogMoments(), LogMoments(), [], []
    own = draws[:, : structure.size]
    for matrix in posterior.in_turn(structure.distances, own, progress.part(0.0, 0.5)):
        longest.append(matrix[np.isfinite(matrix)].max())
        on_links.append(graph.on_links(matrix))
        plain.add(matrix)
        scaled.add(matrix / longest[-1])
    distances, own = plain.estimate(level), fit.draws[:, : structure.size]
    weights = np.array([structure.weights(point) for point in own])
    variances = np.array([posterior.variances(point) for point in fit.draws])
    shared = np.array([(w.power, w.contrast) for w in (structure.links.at(p[:-1]) for p in own)])
    stretch = np.array(on_links) / structure.plain_link_distances(shared[:, 0].mean())
    signal, signal_se, mean_se = _signal(fit, panel, progress.part(0.5, 1.0))
    return Summary(
        links=_links(graph, estimate(weights, level), distances, stretch, level),
        distances=_open_ended(distances, structure.smoothness, panel),
        scaled=scaled.estimate(level, most=1.0),
        range=estimate(1 / np.array(longest), level),
        shared=estimate(shared, level),
        variances=estimate(variances * panel.unit**2, level),
        spatial_share=estimate(variances[:, 0] / (variances[:, 0] + variances[:, 1]), level),
        coefficients=estimate(
            panel.in_own_units(np.array([*map(posterior.coefficients, fit.draws)])), level
        ),
        signal=signal,
        signal_se=signal_se,
        mean_se=mean_se,
    )


def _open_ended(distances: Estimate, smoothness: float, panel: Panel) -> Estimate:
    """A correlation under its own standard error may as well be none. How much farther apart such
    a pair is rests on the prior alone, which a long barrier breaks. So it has no upper end.
    """
    replicates = np.isfinite(panel.values).any(axis=1).sum()
    least = matern_of_squared(np.minimum(distances.upper, 1e3) ** 2, smoothness)[0]
    return replace(distances, upper=np.where(least**2 * replicates < 1, np.inf, distances.upper))


def _links(
    graph: AreaGraph, weight: Estimate, distances: Estimate, stretch: Floats, level: float
) -> Links:
    stretch = stretch / np.median(stretch, axis=1, keepdims=True)
    distance = Estimate(*map(graph.on_links, (distances.value, distances.lower, distances.upper)))
    z = _standardised(graph.relative_lengths) - _standardised(distance.value)
    return Links(weight, distance, estimate(stretch, level), (stretch > BARRIER).mean(axis=0), z)


def _standardised(values: Floats) -> Floats:
    """Eq. 16's Z. Links of one length, as on a grid, all score zero."""
    spread = values.std(ddof=1)
    return (values - values.mean()) / spread if spread > 1e-6 * values.mean() else 0 * values


def _signal(fit: AreaFit, panel: Panel, progress: Progress) -> tuple[Floats, Floats, Floats]:
    draws, known = fit.thinned(), np.where(panel.predictable, 1.0, np.nan)
    count = np.maximum(panel.predictable.sum(axis=0), 1)
    first, second, within = np.zeros((3, *panel.values.shape))
    means = []
    for given in fit.posterior.in_turn(fit.posterior.conditionals, draws, progress):
        first += given.signal / len(draws)
        second += given.signal**2 / len(draws)
        within += given.signal_variance / len(draws)
        means.append(np.nansum(given.signal * known, axis=0) / count)
    se = np.sqrt(within + (second - first**2))
    mean_se = np.sqrt(np.nansum(within * known, axis=0) / count / count + np.var(means, axis=0))
    mean_se[~panel.predictable.any(axis=0)] = np.nan
    return panel.level + panel.unit * first * known, panel.unit * se * known, panel.unit * mean_se
