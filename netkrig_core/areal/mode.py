"""The posterior's mode, and the normal distribution that matches it there."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import minimize

from ..support.arrays import Floats
from ..support.errors import NetKrigError
from ..support.progress import Progress

Density = Callable[[Floats], tuple[float, Floats]]

_MOST_STEPS = 600
_FLATTEST = 0.05  # a curvature below this, far wider than any prior, is taken as this


@dataclass(frozen=True, eq=False)
class Mode:
    point: Floats
    converged: bool


def find_mode(density: Density, start: Floats, shared: int, progress: Progress) -> Mode:
    """The last `shared` parameters touch all the data, and so are far stiffer than a link's
    weight. Scaling them by their curvature lets the search settle in few steps.
    """
    height, slope = density(start)
    if not np.isfinite(height):
        raise NetKrigError("The model cannot be evaluated on these areas and values.")
    scale = np.ones(len(start))
    for axis in range(len(start) - shared, len(start)):
        curvature = _gradient_change(density, start, slope, axis)[axis]
        scale[axis] = np.sqrt(4 / max(abs(curvature), 0.01))
    calls = 0

    def descent(scaled: Floats) -> tuple[float, Floats]:
        nonlocal calls
        calls += 1
        progress.update(calls / (calls + 60))
        value, gradient = density(start + scale * scaled)
        return min(height - value, 1e6), -scale * gradient

    options = {"maxiter": _MOST_STEPS, "maxcor": 30, "ftol": 1e-8, "gtol": 5e-3}
    result = minimize(descent, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=options)
    return Mode(
        start + scale * result.x, bool(result.status == 0 or np.abs(result.jac).max() < 0.1)
    )


def _gradient_change(density: Density, point: Floats, slope: Floats, axis: int) -> Floats:
    moved = point.copy()
    moved[axis] += 1e-5
    return (slope - density(moved)[1]) / 1e-5


def normal_root(density: Density, mode: Floats, progress: Progress) -> Floats:
    """`R` such that `mode + R z`, for standard normal z, has the density's curvature there."""
    slope, curvature = density(mode)[1], np.empty((len(mode), len(mode)))
    for axis in range(len(mode)):
        progress.update(axis / len(mode))
        curvature[axis] = _gradient_change(density, mode, slope, axis)
    return root_of_inverse((curvature + curvature.T) / 2, _FLATTEST)


def root_of_inverse(curvature: Floats, flattest: float) -> Floats:
    """The floor applies to a matrix whose small diagonal entries have been scaled up to 1."""
    scale = np.sqrt(np.clip(curvature.diagonal(), 1e-8, 1.0))
    values, vectors = eigh(curvature / np.outer(scale, scale))
    return vectors / np.sqrt(np.maximum(values, flattest)) / scale[:, None]
