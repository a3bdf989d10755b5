"""Where covariates alone tell some outcomes for certain, a coefficient grows for ever."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from ..support.arrays import Floats, Mask
from ..support.errors import NetKrigError
from ..support.notes import listing
from .observations import Observations

_MOST_STEPS = 60
_INVOLVED = 0.05  # of the largest change in a last step: a smaller one has all but converged


def require_no_separation(data: Observations) -> None:
    """Refuses covariates that tell some outcomes for certain, and names them."""
    change = _divergence(data)
    if not change.any():
        return
    sizes = np.abs(change[1:])
    least = _INVOLVED * sizes.max()
    names = [f"'{name}'" for name, size in zip(data.trend.names[1:], sizes) if size > least]
    raise NetKrigError(
        f"Perfect separation: by {listing(names)} some outcomes can be told for certain, as when a "
        "category has only zeros or only values below a limit, so the fit cannot converge. Leave "
        "that covariate out, or merge its categories."
    )


def separated_rows(data: Observations) -> Mask:
    """The rows whose outcomes the covariates tell for certain."""
    sizes = np.abs(data.design @ _divergence(data))
    return sizes > _INVOLVED * sizes.max()


def _divergence(data: Observations) -> Floats:
    """The direction in which the coefficients grow for ever, or zeros.

    They do so exactly when a logistic regression diverges, whose outcomes are 0 for the rows that
    would have the linear predictor ever lower, 1 for ever higher, and a half for the rest.
    """
    none = np.zeros(data.design.shape[1])
    side = np.where(data.side, data.side, data.likelihood.runs_off(data.outcomes))
    if not side.any() or data.trend.formula.is_shrunk:  # no coefficient with a prior can
        return none
    design, predictor = data.design, np.zeros(len(data))
    for _ in range(_MOST_STEPS):
        slope = np.where(side, side * expit(-side * predictor), 0.5 - expit(predictor))
        weight = expit(predictor) * expit(-predictor)
        root = np.sqrt(np.maximum(weight, 1e-300))
        change = np.linalg.lstsq(design * root[:, None], slope / root, rcond=1e-13)[0]
        step = design @ change
        longest = np.abs(step).max()
        if longest < 1e-6:
            return none
        predictor = predictor + step * min(1.0, 10 / longest)
        if np.abs(predictor).max() > 200 or weight[np.abs(step).argmax()] < 1e-20 < longest - 0.5:
            break
    return change
