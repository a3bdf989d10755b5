"""Fitting one model of the areas, and summarising its draws."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..support.arrays import Floats, Mask
from ..support.progress import Progress
from .diagnostics import Diagnostics, diagnose
from .mode import Mode, find_mode, normal_root
from .panel import Panel
from .posterior import Posterior
from .sampler import sample
from .structures import Structure

ESTIMATIONS = ("mcmc", "map")
SUMMARY_DRAWS = 400
_LINEAR = 0.05  # of the normal's width: near enough to the mode for a first-order expansion
_SHARED_PARAMETERS = 4  # a range or κ, and three variances


@dataclass(frozen=True)
class Budget:
    estimation: str = "mcmc"
    draws: int = 2000
    chains: int = 4
    seed: int = 0


@dataclass(frozen=True, eq=False)
class AreaFit:
    """`draws` are from the chains, or from the normal at the mode; only the mode if too many."""

    posterior: Posterior
    mode: Mode
    draws: Floats
    diagnostics: Diagnostics | None

    @property
    def has_spread(self) -> bool:
        return len(self.draws) > 1

    def thinned(self) -> Floats:
        count = min(len(self.draws), SUMMARY_DRAWS)
        return self.draws[np.linspace(0, len(self.draws) - 1, count).astype(int)]


def mode_of(posterior: Posterior, progress: Progress) -> Mode:
    shared = _SHARED_PARAMETERS + posterior.design.shape[2]
    return find_mode(posterior, posterior.start(), shared, progress)


def fit_structure(
    structure: Structure, panel: Panel, budget: Budget, progress: Progress, *, spread: bool = True
) -> AreaFit:
    posterior = Posterior(structure, panel.values, panel.design)
    is_sampled = budget.estimation == "mcmc"
    first = progress.part(0.0, 0.05 if is_sampled else 1.0)
    mode = mode_of(posterior, first.part(0.0, 0.4))
    if not is_sampled and not spread:
        return AreaFit(posterior, mode, mode.point[None], None)
    root = normal_root(posterior, mode.point, first.part(0.4, 1.0))
    if not is_sampled:
        normal = np.random.default_rng(budget.seed).normal(size=(SUMMARY_DRAWS // 2, len(root)))
        return AreaFit(posterior, mode, mode.point + np.vstack([normal, -normal]) @ root.T, None)
    found = sample(
        posterior,
        mode.point,
        root,
        budget.chains,
        budget.draws,
        budget.seed,
        progress.part(0.05, 1),
    )
    diagnostics = diagnose(found.points, found.divergences)
    return AreaFit(posterior, mode, found.points.reshape(-1, len(root)), diagnostics)


def log_normal(values: Floats, mean: Floats, variance: Floats) -> Floats:
    return -(np.log(2 * np.pi * variance) + (values - mean) ** 2 / variance) / 2


def pointwise_waic(fit: AreaFit, panel: Panel, progress: Progress) -> tuple[Floats, float]:
    """Each observed value's share of WAIC, and the effective number of parameters.

    The unit is one value, given the other observed values of its replicate. Without chains,
    the penalty is the variance to first order: the normal's own draws would overstate it.
    """
    seen, shrink = fit.posterior.observed, 1.0 if fit.diagnostics else _LINEAR
    draws = fit.mode.point + shrink * (fit.thinned() - fit.mode.point)
    pooled, (total, squares) = np.full(seen.sum(), -np.inf), np.zeros((2, seen.sum()))
    for index, point in enumerate(draws):
        progress.update(index / len(draws))
        given = fit.posterior.conditionals(point)
        density = log_normal(panel.values[seen], given.mean[seen], given.variance[seen])
        pooled = np.logaddexp(pooled, density)
        total = total + density
        squares = squares + density**2
    penalty = (squares - np.square(total) / len(draws)) / (len(draws) - 1) / shrink**2
    return -2 * (pooled - np.log(len(draws) * panel.unit) - penalty), float(np.sum(penalty))


def held_out_folds(panel: Panel, seed: int) -> list[Mask]:
    """Random tenths of the values: one, or as many as it takes to hold out 300."""
    cells = np.random.default_rng(seed).permutation(np.flatnonzero(np.isfinite(panel.values)))
    tenths = np.array_split(cells, min(10, len(cells)))[: -(-3000 // len(cells))]
    return [np.isin(np.arange(panel.values.size), t).reshape(panel.values.shape) for t in tenths]


def predict_held_out(
    structure: Structure, panel: Panel, folds: list[Mask], progress: Progress
) -> tuple[Floats, Floats]:
    """Errors and variances in the data's units, from the mode refitted without each fold."""
    errors, variances = [], []
    for index, held in enumerate(folds):
        posterior = Posterior(structure, np.where(held, np.nan, panel.values), panel.design)
        mode = mode_of(posterior, progress.part(index / len(folds), (index + 1) / len(folds)))
        given = posterior.conditionals(mode.point)
        errors.append((panel.values - given.mean)[held])
        variances.append(given.variance[held])
    return np.concatenate(errors) * panel.unit, np.concatenate(variances) * panel.unit**2
