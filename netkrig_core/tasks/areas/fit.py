"""Fitting one model of the areas."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...support.arrays import Floats
from ...support.progress import Progress
from .approximation import approximate, drawn_in
from .panel import Panel
from .posterior import AreaPosterior
from .sampler import Diagnostics, sample
from .structures import Structure

ESTIMATIONS = ("mcmc", "map")
_SUMMARY_DRAWS = (80, 400)
_ROUGH_DRAWS = 30
_CHEAP_AREAS = 300


@dataclass(frozen=True)
class Budget:
    """How a model of areas is estimated, and with how many draws and chains."""

    estimation: str = "mcmc"
    draws: int = 2000
    chains: int = 4
    seed: int = 0
    is_rough: bool = (
        False  # enough to predict with, though not for the hyperparameters' own intervals
    )


@dataclass(frozen=True, eq=False)
class AreaFit:
    """`draws` are from the chains, which have `diagnostics`, or from the normal approximation."""

    posterior: AreaPosterior
    draws: Floats
    diagnostics: Diagnostics | None
    converged: bool

    def thinned(self, most: int = _SUMMARY_DRAWS[1]) -> Floats:
        """The approximation's draws stay in their opposite pairs."""
        if self.diagnostics is None:
            return self.draws.reshape(2, -1, self.posterior.size)[:, : most // 2].reshape(
                -1, self.posterior.size
            )
        count = min(len(self.draws), most)
        return self.draws[np.linspace(0, len(self.draws) - 1, count).astype(int)]


def fit_structure(
    structure: Structure, panel: Panel, budget: Budget, progress: Progress
) -> AreaFit:
    """Draws from one model's posterior: by Hamiltonian Monte Carlo, or from its approximation."""
    posterior = AreaPosterior(structure, panel.values, panel.design, panel.level_root)
    rng, is_sampled = np.random.default_rng(budget.seed), budget.estimation == "mcmc"
    step = progress.part(0.0, 0.08 if is_sampled else 0.8)
    normal = approximate(posterior, rng, step, is_rough=budget.is_rough)
    if not is_sampled:
        fewest, most = _SUMMARY_DRAWS
        count = np.clip(most * (_CHEAP_AREAS / panel.values.shape[1]) ** 2, fewest, most)
        offsets = normal.mirrored((_ROUGH_DRAWS if budget.is_rough else int(count)) // 2, rng)
        draws = drawn_in(posterior, normal.centre, offsets, progress.part(0.8, 1.0))
        return AreaFit(posterior, draws, None, normal.converged)
    root, step = normal.offsets(np.eye(posterior.size)).T, progress.part(0.08, 1.0)
    found = sample(
        density=posterior,
        centre=normal.centre,
        root=root,
        chains=budget.chains,
        draws=budget.draws,
        seed=budget.seed,
        progress=step,
    )
    diagnostics = found.diagnostics
    return AreaFit(
        posterior, found.points.reshape(-1, len(root)), diagnostics, diagnostics.converged
    )
