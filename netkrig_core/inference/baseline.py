"""Straight-line kriging of the same data, to show what the network adds."""

from __future__ import annotations

from ..covariance.component import Component
from ..covariance.euclidean import Euclidean
from ..covariance.reduced_rank import ReducedRank
from ..progress import Progress
from .fitting import fit_observations
from .model import Model

MOST_EXACT_SITES = 1200


def straight_line_baseline(model: Model, kernel: str, seed: int, progress: Progress) -> Model:
    """Exact for small data. Larger data gets knots, so that the report does not outlast the fit."""
    component: Component = Euclidean(kernel)
    if len(model.data) > MOST_EXACT_SITES:
        component = ReducedRank(kernel, metric="euclidean")
    return fit_observations(model.data, [component], model.estimation, seed=seed, progress=progress)
