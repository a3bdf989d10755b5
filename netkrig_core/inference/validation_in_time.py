"""The errors in a gap of a place's record, and at the next time. Those at a new place are the
model's own `validation`.
"""

from __future__ import annotations

from typing import Union, cast

import numpy as np

from ..data.observations import Observations
from ..solvers.kalman.regional import RegionalSolver
from ..solvers.kalman.solver import KalmanSolver
from ..solvers.regression import Regression
from ..support.arrays import Floats

_UNKNOWN = 1e-9  # of all the rows' information about a coefficient
_VAGUE = 100.0  # times the data's variance: such an error is that of a category not seen yet


def in_gaps(regression: Regression, data: Observations) -> tuple[Floats, Floats]:
    """Each centred linear predictor's mean and variance without its own visit. NaN at a place with
    no other.
    """
    mean, variance = regression.leave_out(data.visit)
    visits = np.bincount(data.place[np.unique(data.visit, return_index=True)[1]])
    return np.where(visits[data.place] > 1, mean, np.nan), variance


def at_the_next_time(regression: Regression, data: Observations) -> tuple[Floats, Floats]:
    """The same from all earlier times, with the trend estimated from those alone. Only the later
    half of the record is scored, at places that were visited before.
    """
    solver = cast(Union[KalmanSolver, RegionalSolver], regression.solver)
    mean, variance = np.full((2, len(data)), np.nan)
    first = np.full(data.place_count, np.inf)
    np.minimum.at(first, data.place, data.sites.time)
    vague = _UNKNOWN * regression.information.lower @ regression.information.lower.T
    vague += np.diag(data.prior_precisions)
    columns = regression.columns
    if isinstance(solver, RegionalSolver):
        # So many places tell the trend whatever the times, and one patch alone would not.
        residuals = columns @ np.append(1.0, -regression.coefficients)
        columns, vague = np.column_stack([residuals, columns[:, 1]]), vague[:1, :1]
    half, usual = data.times[len(data.times) // 2], np.var(regression.columns[:, 0])
    for rows, errors, own in solver.one_step_ahead(columns, vague, half):
        variance[rows] = own - regression.approximations.variance[rows]
        is_known = (data.sites.time[rows] > first[data.place[rows]]) & (
            variance[rows] < _VAGUE * usual
        )
        mean[rows] = np.where(is_known, regression.columns[rows, 0] - errors, np.nan)
    return mean, variance
