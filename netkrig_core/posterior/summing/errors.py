"""The standard errors of many small sums of linear predictors."""

from __future__ import annotations

import numpy as np

from ...support.arrays import Floats, chunks
from ...support.progress import Progress
from ...support.sparse import CsrMatrix, diags
from ..prediction import LatentPredictive


def errors_of_sums(
    predictive: LatentPredictive, weights: CsrMatrix, progress: Progress, *, smooth: bool
) -> Floats:
    """Without the nugget. `weights` is (sums, targets). NaN for a sum with a missing part."""
    weights, errors = (
        CsrMatrix(weights @ diags(predictive.kept)),
        np.full(weights.shape[0], np.nan),
    )
    known = np.flatnonzero(np.isfinite(weights @ predictive.mean))
    parts = list(chunks(len(known), 1, predictive.process.sums_at_once))
    for part, step in zip(parts, progress.split(len(parts))):
        used = np.unique(weights[known[part]].indices)
        own, rows = predictive.take(used), weights[known[part]][:, used]
        errors[known[part]] = predictive.process.sums(
            own.targets, own.design, rows, step, smooth=smooth
        )[1]
    return np.sqrt(np.maximum(errors, 0.0))
