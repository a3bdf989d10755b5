"""How well a model of the areas predicts: WAIC, and values that were held out."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...support.arrays import Floats, Mask
from ...support.levels import half_width
from ...support.progress import Progress
from .fit import AreaFit, Budget, fit_structure
from .panel import Panel
from .sampler import Diagnostics


@dataclass(frozen=True, eq=False)
class Score:
    """`waic` holds each observed value's share. The rest are from held-out values."""

    model: str
    waic: Floats
    parameters: float
    rmspe: float
    log_score: float
    coverage: float
    diagnostics: Diagnostics | None

    @property
    def total_waic(self) -> float:
        return float(self.waic.sum())

    def behind(self, other: Score) -> tuple[float, float]:
        """The difference in WAIC, and its standard error."""
        gaps = self.waic - other.waic
        return float(gaps.sum()), float(np.sqrt(len(gaps)) * gaps.std())


def score(
    name: str, fit: AreaFit, panel: Panel, level: float, seed: int, progress: Progress
) -> Score:
    """A fitted model's WAIC, and its errors on values that are held out."""
    waic, parameters = pointwise_waic(fit, panel, progress.part(0.0, 0.2))
    errors, variances = _held_out(fit, panel, seed, progress.part(0.2, 1.0))
    return Score(
        model=name,
        waic=waic,
        parameters=parameters,
        rmspe=float(np.sqrt(np.mean(errors**2))),
        log_score=-float(_log_normal(errors, variances).mean()),
        coverage=float(np.mean(np.abs(errors) <= half_width(level) * np.sqrt(variances))),
        diagnostics=fit.diagnostics,
    )


def _log_normal(errors: Floats, variance: Floats) -> Floats:
    return -(np.log(2 * np.pi * variance) + errors**2 / variance) / 2


def pointwise_waic(fit: AreaFit, panel: Panel, progress: Progress) -> tuple[Floats, float]:
    """Each observed value's share of WAIC, and the effective number of parameters.

    The unit is one value, given the other observed values of its replicate.
    """
    seen, draws = fit.posterior.observed, fit.thinned()
    pooled, (total, squares) = np.full(seen.sum(), -np.inf), np.zeros((2, seen.sum()))
    for index, point in enumerate(draws):
        progress.update(index / len(draws))
        given = fit.posterior.conditionals(point)
        density = _log_normal((panel.values - given.mean)[seen], given.variance[seen])
        pooled = np.logaddexp(pooled, density)
        total = total + density
        squares = squares + density**2
    # Opposite pairs find the mean all but exactly, so they lose no degree of freedom to it.
    degrees_of_freedom = len(draws) - (fit.diagnostics is not None)
    penalty = (squares - np.square(total) / len(draws)) / degrees_of_freedom
    return -2 * (pooled - np.log(len(draws) * panel.unit) - penalty), float(np.sum(penalty))


def _folds(panel: Panel, seed: int) -> list[Mask]:
    """Random tenths of the values: one, or as many as it takes to hold out 300."""
    cells = np.random.default_rng(seed).permutation(np.flatnonzero(np.isfinite(panel.values)))
    tenths = np.array_split(cells, min(10, len(cells)))[: -(-3000 // len(cells))]
    return [np.isin(np.arange(panel.values.size), t).reshape(panel.values.shape) for t in tenths]


def _held_out(fit: AreaFit, panel: Panel, seed: int, progress: Progress) -> tuple[Floats, Floats]:
    """Errors and variances in the data's units, from an approximation made without each fold."""
    errors, variances, folds = [], [], _folds(panel, seed)
    budget = Budget("map", seed=seed, is_rough=True)
    for held, step in zip(folds, progress.split(len(folds))):
        rest = replace(panel, values=np.where(held, np.nan, panel.values))
        refit = fit_structure(fit.posterior.structure, rest, budget, step)
        given = map(refit.posterior.conditionals, refit.draws)
        means, within = np.swapaxes([(g.mean[held], g.variance[held]) for g in given], 0, 1)
        errors.append(panel.values[held] - means.mean(axis=0))
        variances.append(within.mean(axis=0) + means.var(axis=0))
    return np.concatenate(errors) * panel.unit, np.concatenate(variances) * panel.unit**2
