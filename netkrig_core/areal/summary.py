"""What a fitted graph covariance says about the links and the areas."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..support.arrays import Floats
from ..support.progress import Progress
from .fitting import AreaFit
from .graph import AreaGraph
from .panel import Panel
from .structures import GraphCovariance


@dataclass(frozen=True, eq=False)
class Estimate:
    """The posterior mean, or the mode, with its interval; NaN where there are no draws."""

    value: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class Summary:
    """`signal` is each area's value without its nugget, shape (replicates, areas)."""

    weight: Estimate
    link_distance: Estimate
    z: Floats
    distances: Floats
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
    is_sampled = fit.diagnostics is not None
    own, variances, coefficients = zip(*map(fit.posterior.split, [fit.mode.point, *fit.draws]))

    def estimate(rows: Floats) -> Estimate:
        """The first row is at the mode."""
        tails = np.quantile(rows[1:], [0.5 - level / 2, 0.5 + level / 2], axis=0)
        value = rows[1:].mean(axis=0) if is_sampled else rows[0]
        return Estimate(value, *(tails if fit.has_spread else tails * np.nan))

    distances, on_links = _distances(fit, structure, graph, progress.part(0.0, 0.5))
    link_distance = estimate(on_links)
    variance = np.array(variances)
    own_units = panel.unit * np.array(coefficients) @ panel.trend.to_own_units().T
    own_units[:, 0] += panel.level
    return Summary(
        estimate(np.array([structure.weights(point) for point in own])),
        link_distance,
        _standardised(graph.link_metres) - _standardised(link_distance.value),
        distances,
        estimate(variance * panel.unit**2),
        estimate(variance[:, 0] / (variance[:, 0] + variance[:, 1])),
        estimate(own_units),
        *_signal(fit, panel, progress.part(0.5, 1.0)),
    )


def _standardised(values: Floats) -> Floats:
    """Eq. 16's Z. Links of one length, as on a grid, all score zero."""
    spread = values.std(ddof=1)
    return (values - values.mean()) / spread if spread > 1e-6 * values.mean() else 0 * values


def _distances(
    fit: AreaFit, structure: GraphCovariance, graph: AreaGraph, progress: Progress
) -> tuple[Floats, Floats]:
    """The whole matrix's estimate, and the links' distances at the mode and then at each draw."""
    at_mode, draws = structure.distances(fit.mode.point[: structure.size]), fit.thinned()
    total, on_links = np.zeros_like(at_mode), [graph.on_links(at_mode)]
    for index, point in enumerate(draws):
        progress.update(index / len(draws))
        matrix = structure.distances(point[: structure.size])
        total += matrix
        on_links.append(graph.on_links(matrix))
    return (at_mode if fit.diagnostics is None else total / len(draws)), np.array(on_links)


def _signal(fit: AreaFit, panel: Panel, progress: Progress) -> tuple[Floats, Floats, Floats]:
    draws = fit.mode.point[None] if fit.diagnostics is None else fit.thinned()
    known = np.where(panel.predictable, 1.0, np.nan)
    count = np.maximum(panel.predictable.sum(axis=0), 1)
    first, second, within = np.zeros((3, *panel.values.shape))
    means = []
    for index, point in enumerate(draws):
        progress.update(index / len(draws))
        given = fit.posterior.conditionals(point)
        first += given.signal / len(draws)
        second += given.signal**2 / len(draws)
        within += given.signal_variance / len(draws)
        means.append(np.nansum(given.signal * known, axis=0) / count)
    se = np.sqrt(within + (second - first**2))
    mean_se = np.sqrt(np.nansum(within * known, axis=0) / count / count + np.var(means, axis=0))
    mean_se[~panel.predictable.any(axis=0)] = np.nan
    return panel.level + panel.unit * first * known, panel.unit * se * known, panel.unit * mean_se
