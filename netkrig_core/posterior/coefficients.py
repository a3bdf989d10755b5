"""The random coefficients of a basis, with their errors."""

from __future__ import annotations

import numpy as np

from ..covariance.low_rank import LowRankField
from ..support.arrays import Floats, Mask
from ..support.progress import Progress
from .posterior import Posterior


def basis_coefficients(
    posterior: Posterior, sill: float, field: LowRankField, rows: Mask, progress: Progress
) -> tuple[Floats, Floats]:
    """Their means and standard errors given the data, as kriging gives them for any target. Only
    these `rows` share the coefficients, as one replicate's do.
    """
    data, prior = posterior.data, sill * field.factor.inverse()
    mean, variance = np.empty((2, len(prior)))
    for own in progress.chunks(len(prior), len(data)):
        cross = (field.basis @ prior[:, own])[data.spot] * rows[:, None]
        no_trend = np.zeros((cross.shape[1], data.design.shape[1]))
        weights = posterior.kriging_weights(cross, no_trend)[0]
        mean[own] = posterior.regression.columns[:, 0] @ weights
        variance[own] = prior.diagonal()[own] - np.einsum("ij,ij->j", cross, weights)
    return mean, np.sqrt(np.where(variance >= 0, variance, np.nan))
