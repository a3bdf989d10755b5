"""The errors in a gap of a place's record, and at the next time. Those at a new place are the
model's own `validation`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np

from ..solvers.in_time.solver import KalmanSolver
from ..support.arrays import Floats
from .cross_validation import CrossValidation

if TYPE_CHECKING:
    from ..model import Model
    from ..observations.rows import Observations
    from ..solvers.regression import Regression

_UNKNOWN = 1e-9  # of all the rows' information about a coefficient


def in_gaps(regression: Regression, data: Observations) -> tuple[Floats, Floats]:
    """Each centred link's mean and variance without its own visit. NaN at a place with no other."""
    mean, variance = regression.leave_out(data.visit)
    visits = np.bincount(data.place[np.unique(data.visit, return_index=True)[1]])
    return np.where(visits[data.place] > 1, mean, np.nan), variance


def at_the_next_time(regression: Regression, data: Observations) -> tuple[Floats, Floats]:
    """The same from all earlier times, with the trend estimated from those alone. Only the later
    half of the record is scored, at places that were visited before.
    """
    solver, (mean, variance) = (
        cast(KalmanSolver, regression.solver),
        np.full((2, len(data)), np.nan),
    )
    width, half = data.design.shape[1], data.times[len(data.times) // 2]
    products, is_visited = np.zeros((width + 1, width + 1)), np.zeros(data.place_count, bool)
    whole = regression.information.lower @ regression.information.lower.T
    for rows, errors, own, white in solver.one_step_ahead(regression.columns):
        if data.sites.time[rows[0]] >= half:
            inverse = np.linalg.inv(products[1:, 1:] + _UNKNOWN * whole)
            doubt = np.einsum("ij,jk,ik->i", errors[:, 1:], inverse, errors[:, 1:])
            error = errors[:, 0] - errors[:, 1:] @ (inverse @ products[1:, 0])
            is_known = is_visited[data.place[rows]] & (doubt < 1e3 * own)
            mean[rows] = np.where(is_known, regression.columns[rows, 0] - error, np.nan)
            variance[rows] = own + doubt - regression.stand_ins.variance[rows]
        products += white.T @ white
        is_visited[data.place[rows]] = True
    return mean, variance


def checks_in_time(model: Model) -> dict[str, CrossValidation]:
    """By the names `gap` and `next`, those that any row can be scored by."""
    regression, data = model.at_mode.regression, model.data
    found = {"gap": in_gaps(regression, data), "next": at_the_next_time(regression, data)}
    checks = {name: model.validation_from(*moments) for name, moments in found.items()}
    rows = np.arange(len(data)) if data.source is None else data.source
    return {name: check.take(rows) for name, check in checks.items() if check.scored.any()}
