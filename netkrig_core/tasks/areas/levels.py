"""Levels that areas keep through all replicates, as a rich county stays rich.

The paper's replicates are independent. Such a level would then pass for noise and be smoothed
away, with an error that shrinks to nothing as replicates are added.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.special import fdtrc

from ...linalg.dense_factor import DenseFactor
from ...support.arrays import Floats, Mask
from ...support.notes import Note, warning
from .graph import AreaGraph
from .metric import QuasiEuclidean, matern_of_squared
from .panel import Panel
from .priors import LinkWeights

_SIGNIFICANT = 1e-3
_LINKS = (0.08, 0.2, 0.5, 1.2)  # the median link, in ranges
_SHARES = (0.0, 0.5, 0.85, 0.98)  # of the levels' variance, that is spatial


def with_levels(panel: Panel, graph: AreaGraph, *, is_allowed: bool) -> tuple[Panel, list[Note]]:
    """With a prior for the levels, if the areas' means differ by more than chance explains."""
    seen = np.isfinite(panel.values)
    means, rest = _means_and_rest(panel, seen)
    count, degrees_of_freedom = seen.sum(axis=0), np.count_nonzero(seen.sum(axis=1) > 1) - 1
    within = np.sum(rest**2) / max(seen.sum() - np.count_nonzero(count) - degrees_of_freedom, 1)
    between = count @ means**2 / max(np.count_nonzero(count) - 1, 1)
    if degrees_of_freedom < 2 or not between > within > 1e-12 * between:
        return panel, []
    areas = _independent_areas(rest, degrees_of_freedom, np.count_nonzero(count) - 1)
    if fdtrc(areas, areas * degrees_of_freedom, between / within) > _SIGNIFICANT:
        return panel, []
    lasting = (between - within) / count[count > 0].mean()
    text = (
        f"Some areas are always higher or lower than others. These lasting levels make up "
        f"{lasting / (lasting + within):.0%} of their differences."
    )
    if not is_allowed:
        return panel, [warning(f"{text} Without AREA_LEVELS, the errors given are too small.")]
    noise = within / np.maximum(count, 1)
    root = _level_root(graph, means, count > 0, lasting, noise)
    note = Note(
        f"{text} The model allows for them, so the links show which areas rise and fall together."
    )
    return replace(panel, level_root=root), [note]


def _means_and_rest(panel: Panel, seen: Mask) -> tuple[Floats, Floats]:
    """By turns, takes off the areas' and the replicates' means and the covariates."""
    design, rest = panel.design * seen[:, :, None], np.where(seen, panel.values, 0.0)
    inverse, means = np.linalg.pinv(design[seen]), np.zeros(seen.shape[1])
    for _ in range(30):
        rest = rest - design @ (inverse @ rest[seen])
        rest -= seen * (rest.sum(axis=1) / np.maximum(seen.sum(axis=1), 1))[:, None]
        step = rest.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        rest, means = rest - seen * step, means + step
    centre = np.average(means, weights=seen.sum(axis=0))
    return (means - centre) * seen.any(axis=0), rest


def _independent_areas(rest: Floats, degrees_of_freedom: int, most: int) -> float:
    """Huynh and Feldt's `tr(Σ)² / tr(Σ²)`: correlated areas are worth fewer."""
    gram = rest @ rest.T if len(rest) < rest.shape[1] else rest.T @ rest
    plain = gram.trace() ** 2 / np.sum(gram**2)
    return float(
        np.clip(
            ((degrees_of_freedom + 1) * plain - 2) / max(degrees_of_freedom - plain, 1e-9), 1, most
        )
    )


def _level_root(
    graph: AreaGraph, means: Floats, seen: Mask, variance: float, noise: Floats
) -> Floats:
    """Of the likeliest of a few covariances, so that an area with no values borrows its level."""
    metric = QuasiEuclidean(graph)
    squared = metric.squared(LinkWeights(graph).plain())[0]
    squared /= np.median(graph.on_links(squared))

    def covariance(choice: tuple[float, float]) -> Floats:
        link, share = choice
        matrix = share * matern_of_squared(squared * link**2, 2.5)[0] * metric.connected
        np.fill_diagonal(matrix, 1.0)
        return variance * matrix / (1 - matrix.mean())  # `variance` is about the areas' mean

    def deviance(choice: tuple[float, float]) -> float:
        factor = DenseFactor((covariance(choice) + np.diag(noise))[np.ix_(seen, seen)] + variance)
        return factor.log_determinant + float(np.sum(factor.whiten(means[seen]) ** 2))

    return DenseFactor(covariance(min(product(_LINKS, _SHARES), key=deviance))).lower
