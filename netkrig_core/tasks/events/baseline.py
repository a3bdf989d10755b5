"""The counts that classes and covariates alone would give: a Poisson regression."""

from __future__ import annotations

import numpy as np

from ...data.observations import Observations
from ...support.arrays import Floats
from ...support.cancellation import checkpoint
from ...support.sparse import CsrMatrix, diags, hstack

_MOST_STEPS = 50


def flat_counts(data: Observations) -> Floats:
    """The counts that one rate everywhere would give."""
    return data.effort * data.measured.sum() / data.effort.sum()


def explained_counts(data: Observations) -> Floats:
    """Classes have a prior variance of 1, so that one with no event keeps a rate."""
    design, count = CsrMatrix(data.design), len(data)
    if data.has_classes:
        kind = np.unique(data.sites.kind, return_inverse=True)[1]
        design = hstack([design, CsrMatrix((np.ones(count), (np.arange(count), kind)))], "csr")
    precision = 1.0 * (np.arange(design.shape[1]) >= data.design.shape[1])
    effects, expected = np.zeros(len(precision)), flat_counts(data)
    for _ in range(_MOST_STEPS):
        checkpoint()
        curvature = (design.T @ diags(expected) @ design).toarray() + np.diag(precision)
        slope = design.T @ (data.measured - expected) - precision * effects
        step = np.linalg.lstsq(curvature, slope, rcond=1e-13)[0]
        longest = np.abs(design @ step).max()
        step /= max(longest / 2, 1.0)
        effects, expected = effects + step, expected * np.exp(design @ step)
        if longest < 1e-6:
            break
    return expected * data.measured.sum() / expected.sum()
