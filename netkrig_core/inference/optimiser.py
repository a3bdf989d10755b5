"""The one optimiser: Newton's method in a trust region, inside a box.

The curvature is the average information of Gilmour, Thompson and Cullis (1995), which comes with
the gradient. It is only an estimate of the Hessian, so it is corrected by the BFGS formula along
the last few steps (Nocedal and Wright 2006, chapters 4 and 6).
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.optimize import lsq_linear

from ..support.arrays import Floats
from ..support.progress import Progress

_MOST_STEPS = 150
_LONGEST_STEP = 1.5  # in each coordinate, which is mostly a logarithm
_REMEMBERED_STEPS = 3
_LEAST_CURVATURE = 1e-9  # of the greatest: it keeps a step's linear system regular


class Differentiable(Protocol):
    """A function to minimise, which is infinite wherever it is not defined."""

    def __call__(self, point: Floats) -> float: ...

    def derivatives(self, point: Floats) -> tuple[Floats, Floats]:
        """The gradient, and a positive semi-definite estimate of the Hessian."""


@dataclass(frozen=True)
class Minimum:
    """Where a descent ended, with the function's value and its estimated Hessian there."""

    at: Floats
    value: float
    hessian: Floats
    converged: bool


def minimise(
    function: Differentiable,
    start: Floats,
    bounds: Floats,
    tolerance: float,
    progress: Progress,
    *,
    first_step: float = _LONGEST_STEP,
) -> Minimum:
    """Descends from `start` until a step is expected to gain less than `tolerance`.

    `bounds` has a row for each coordinate, with its least and its greatest value. The first
    step is at most `first_step` in any coordinate.
    """
    point, value = start, function(start)
    if not (np.isfinite(value) and len(point)):
        return Minimum(point, value, np.eye(len(point)), bool(np.isfinite(value)))
    gradient, hessian = function.derivatives(point)
    secants: list[tuple[Floats, Floats]] = []
    radius = first_step
    for done in range(_MOST_STEPS):
        progress.update(done / (done + 4))
        curvature = _corrected(hessian, secants)
        step = newton_step(gradient, curvature, np.clip(bounds.T - point, -radius, radius))
        expected = -float(gradient @ step + step @ curvature @ step / 2)
        if expected < tolerance:
            return Minimum(point, value, hessian, True)
        trial = np.clip(point + step, *bounds.T)
        trial_value = function(trial)
        gain = value - trial_value
        if gain < expected / 4:
            radius = np.abs(step).max() / 3
        elif gain > 3 * expected / 4:
            radius = min(2 * radius, _LONGEST_STEP)
        if gain > 0:
            new_gradient, new_hessian = function.derivatives(trial)
            secants.append((step, new_gradient - gradient))
            # A new estimate outdates the older steps. Without one, they are all that is known.
            if not np.array_equal(new_hessian, hessian):
                secants = secants[-_REMEMBERED_STEPS:]
            point, value, gradient, hessian = trial, trial_value, new_gradient, new_hessian
    return Minimum(point, value, hessian, False)


def _corrected(hessian: Floats, secants: Iterable[tuple[Floats, Floats]]) -> Floats:
    """After a BFGS update for each step and its change in the gradient. Powell's damping keeps
    the result positive definite where the function is not convex.
    """
    strengths, axes = np.linalg.eigh(hessian)
    matrix = axes * np.maximum(strengths, _LEAST_CURVATURE * max(strengths[-1], 1.0)) @ axes.T
    for step, change in secants:
        predicted = matrix @ step
        bend, seen = step @ predicted, step @ change
        if seen < 0.2 * bend:
            change = predicted + 0.8 * bend / (bend - seen) * (change - predicted)
        matrix += np.outer(change, change) / (step @ change) - np.outer(predicted, predicted) / bend
    return matrix


def newton_step(gradient: Floats, curvature: Floats, box: Floats) -> Floats:
    """The minimum of `gradient · s + s' curvature s / 2` between the box's two rows.

    A coordinate that the gradient presses against its bound stays there (Bertsekas 1982). Its
    gradient may be vast, and would drown the others' in rounding.
    """
    step = np.zeros(len(gradient))
    is_free = np.where(gradient > 0, box[0] < 0, box[1] > 0)
    if is_free.any():
        strengths, axes = np.linalg.eigh(curvature[np.ix_(is_free, is_free)])
        roots = np.sqrt(np.maximum(strengths, _LEAST_CURVATURE * max(strengths[-1], 1.0)))
        goal = -(gradient[is_free] @ axes) / roots
        step[is_free] = lsq_linear((axes * roots).T, goal, tuple(box[:, is_free]), method="bvls").x
    return step
