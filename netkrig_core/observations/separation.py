"""Where covariates alone tell some outcomes for certain, a coefficient grows for ever."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from ..support.errors import NetKrigError
from ..support.notes import listing
from .rows import Observations

_MOST_STEPS = 60


def require_no_separation(data: Observations) -> None:
    """That is so exactly when a logistic regression diverges, whose outcomes are 0 for the rows
    that would have the link ever lower, 1 for ever higher, and a half for the rest.
    """
    side = np.where(data.side, data.side, data.likelihood.runs_off(data.outcomes))
    if not side.any():
        return
    design, link = data.design, np.zeros(len(data))
    for _ in range(_MOST_STEPS):
        slope = np.where(side, side * expit(-side * link), 0.5 - expit(link))
        weight = expit(link) * expit(-link)
        root = np.sqrt(np.maximum(weight, 1e-300))
        change = np.linalg.lstsq(design * root[:, None], slope / root, rcond=1e-13)[0]
        step = design @ change
        longest = np.abs(step).max()
        if longest < 1e-6:
            return
        link = link + step * min(1.0, 10 / longest)
        if np.abs(link).max() > 200 or weight[np.abs(step).argmax()] < 1e-20 < longest - 0.5:
            break
    sizes = np.abs(change[1:])
    names = [f"'{n}'" for n, size in zip(data.trend.names[1:], sizes) if size > 0.05 * sizes.max()]
    raise NetKrigError(
        f"Perfect separation: by {listing(names)} some outcomes can be told for certain, as when a "
        "category has only zeros or only values below a limit, so the fit cannot converge. Leave "
        "that covariate out, or merge its categories."
    )
