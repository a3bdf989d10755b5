"""The observed links, split among a model's parts."""

from __future__ import annotations

from functools import partial
from operator import eq

import numpy as np

from ..covariance.low_rank import LowRankField
from ..support.arrays import Floats
from ..support.progress import SILENT
from .posterior import Posterior


def part_means(posterior: Posterior) -> dict[str, Floats]:
    """Each part's mean at the observed rows, `sill · K Σ⁻¹r`. They add up to the values."""
    data, regression = posterior.data, posterior.regression
    weights = regression.solved_residuals[:, None]
    means = {
        term.component.name: posterior.at_rows(partial(eq, index)).times(weights, SILENT)[:, 0]
        for index, term in enumerate(posterior.terms)
    }
    if data.covariates:
        means["covariates"] = data.design @ regression.coefficients
    return {**means, "noise": posterior.noise.at(data.sites) * weights[:, 0]}


def slopes_of(posterior: Posterior, sill: float, field: LowRankField) -> Floats:
    """The means of the field's coefficients."""
    data, amplitude = posterior.data, posterior.noise.amplitude
    weights = posterior.regression.solved_residuals * amplitude.at(data.sites)
    gathered = np.bincount(data.spot, weights)
    return sill * field.factor.solve(field.basis.T @ gathered)
