"""A normal density times a likelihood, for many rows at once: its area, mean and variance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np

from ..support.arrays import Floats

# The trapezoid rule after a change of variable: close steps at the peak, and wide in the tails.
_STEPS = np.linspace(-3.2, 3.2, 41)
_NODES, _WEIGHTS = 1.5 * np.sinh(_STEPS), 1.5 * np.cosh(_STEPS) * (_STEPS[1] - _STEPS[0])
_STENCIL = np.array([[-1.0], [0.0], [1.0]])
_MOST_STEPS = 80


@dataclass(frozen=True, eq=False)
class Tilted:
    """The tilted distribution of expectation propagation, a normal density times a likelihood: the
    logarithm of its area, its mean and its variance.
    """

    log_area: Floats
    mean: Floats
    variance: Floats


def by_quadrature(
    density: Callable[[Floats], Floats], mean: Floats, variance: Floats, start: Floats
) -> Tilted:
    """About each product's own peak, which a large count makes narrow."""

    def log_density(predictor: Floats) -> Floats:
        return density(predictor) - (predictor - mean) ** 2 / (2 * variance)

    peak, width = _peak(log_density, start, variance)
    offsets = np.outer(_NODES, width)
    log_densities = log_density(peak + offsets)
    top = log_densities.max(axis=0)
    masses = np.exp(log_densities - top) * _WEIGHTS[:, None]
    area = masses.sum(axis=0)
    masses *= offsets
    shift = masses.sum(axis=0) / area
    spread = np.einsum("ij,ij->j", masses, offsets) / area - shift**2
    log_area = top + np.log(area * width / np.sqrt(2 * np.pi * variance))
    return Tilted(log_area, peak + shift, np.maximum(spread, 1e-4 * width**2))


def _peak(
    log_density: Callable[[Floats], Floats], start: Floats, variance: Floats
) -> tuple[Floats, Floats]:
    """By Newton's method, whose stride halves whenever it turns round."""
    peak, stride, last = start, np.full(len(start), 3.0), np.zeros(len(start))
    width = np.sqrt(variance)
    gap = 0.02 * np.minimum(width, 1.0)
    for _ in range(_MOST_STEPS):
        before, here, after = log_density(peak + _STENCIL * gap)
        width = np.maximum((2 * here - before - after) / gap**2, 1 / variance) ** -0.5
        step = (after - before) / (2 * gap) * width**2
        stride = np.where(step * last < 0, stride / 2, stride)
        last = np.clip(step, -stride, stride)
        peak = peak + last
        if (np.abs(last) < 0.1 * width).all():
            break
    return peak, width
