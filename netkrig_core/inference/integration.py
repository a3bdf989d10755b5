"""Integrating over the hyperparameters, with a fixed design of points.

As in INLA (Rue, Martino and Chopin 2009, section 6.5), the points are those of a two-level
factorial design about the mode, in coordinates where the posterior is a standard normal. Each
hyperparameter is so one standard deviation up at half of the points, and one down at the rest.
Every point costs a whole prediction, so only a small fraction of the factorial is used.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import hadamard

from ..posterior.corrections.balance import balance_of_left_out, needs_balance, out_of_fold
from ..support.arrays import Floats
from ..support.parameter import PRIOR_SPREAD, Values
from ..support.progress import Progress
from ..support.threads import threads_for
from .mode import Mode
from .model import Averaging, Model
from .optimiser import newton_step
from .summary import named_coefficients

POINTS = 4
_LONGEST_STEP = 1.0  # of a point's Newton step, in each position


def integrated(model: Model, mode: Mode, progress: Progress) -> Model:
    """The model as an even mixture over the design's points, with its coefficients and scores."""
    with threads_for(mode.objective.plan.work ** (1 / 3)):
        points = design_points(mode, progress.part(0.0, 0.5))
    data = model.data
    names = [parameter.name for parameter in data.likelihood.parameters(data.outcomes)]
    averaging = Averaging(points, (), {name: _typical(name, points) for name in names})
    model = replace(model, averaging=averaging)
    coefficients, left_out = model.mixture.summaries(progress.part(0.5, 1.0))
    averaging = replace(averaging, coefficients=named_coefficients(data, *coefficients))
    check = model.validation_from(*left_out)
    if needs_balance(data, is_default=model.is_default) and not model.is_stated:
        averaging = replace(averaging, balance=balance_of_left_out(check, data))
        check = replace(model, averaging=averaging).validation_from(*left_out)
        check = out_of_fold(check, data, averaging.balance)
    return replace(model, averaging=averaging, held_out=(check.mean, check.sd))


def design_points(mode: Mode, progress: Progress) -> tuple[Values, ...]:
    """The posterior is skewed, not normal. So each point then takes one Newton step towards where
    the gradient is what a normal's would be. The points' gradients so average to zero, as they do
    under the posterior itself, which gives the design its skew to first order.
    """
    objective, minimum = mode.objective, mode.minimum
    precisions, axes = np.linalg.eigh(minimum.hessian / 2)
    # The symmetric root changes smoothly with the data, as the axes themselves need not.
    root = axes / np.sqrt(np.maximum(precisions, PRIOR_SPREAD**-2)) @ axes.T
    signs = hadamard(POINTS)[:, 1 + np.arange(len(root)) % (POINTS - 1)]
    points = []
    for done, step in enumerate(signs @ root):
        progress.update(done / POINTS)
        point = _moved(mode, step)
        if np.isfinite(objective(point)):
            gradient, hessian = objective.derivatives(point)
            box = np.clip(objective.space.bounds.T - point, -_LONGEST_STEP, _LONGEST_STEP)
            point = point + newton_step(gradient - minimum.hessian @ step, hessian, box)
            point = _drawn_in(mode, point)
        # Where that gives no usable covariance the posterior has no mass, and the mode stands in.
        points.append(objective.values_at(point) if np.isfinite(objective(point)) else mode.values)
    objective.release()
    return tuple(points)


def _drawn_in(mode: Mode, point: Floats) -> Floats:
    """At a normal's design points, -2 log density has risen by the number of hyperparameters. Much
    data bends the posterior into a thin ridge, which a straight step leaves. So a point that has
    risen further is drawn towards the mode, as in the scaling of INLA's design.
    """
    rise, centre = mode.objective(point) - mode.minimum.value, mode.minimum.at
    if rise <= len(point):
        return point
    return centre + (point - centre) * np.sqrt(len(point) / rise)


def _moved(mode: Mode, step: Floats) -> Floats:
    """The data tells the total variance far better than its parts, which bends the posterior of
    their logarithms. So the step is taken in the log total and the log ratios, where it is
    straight.
    """
    space, point = mode.objective.space, mode.minimum.at + step
    if space.is_variance.any():
        shares, own = space.shares(mode.minimum.at), step[space.is_variance]
        point[space.is_variance] += shares @ own - np.log(shares @ np.exp(own))
    return np.clip(point, *space.bounds.T)


def _typical(name: str, points: tuple[Values, ...]) -> float:
    """A dispersion divides a variance, so it is its inverse that averages."""
    values = np.array([point[name] for point in points])
    return float(1 / np.mean(1 / values) if name == "dispersion" else values.mean())
