"""The kernels of stream models, as in SSN2 (Ver Hoef and Peterson 2010; Garreta and others 2010).

Each is `∫ g(x + a) · g(x + b) dx / ∫ g(x)² dx` over x > 0, for a moving-average function g. Here
a ≤ b are two sites' distances to their confluence, over the range; for flow-connected sites a is 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy.special import erfc

from ..support.arrays import Floats

_FAR = 1e30  # stands for the distance between sites that no stream joins


def _exponential(a: Floats, b: Floats) -> Floats:
    """g = exp(-x)"""
    return np.exp(-a - b)


def _linear(a: Floats, b: Floats) -> Floats:
    """g = 1, up to x = 1"""
    return np.maximum(1 - b, 0.0)


def _spherical(a: Floats, b: Floats) -> Floats:
    """g = 1 - x, up to x = 1"""
    a, b = np.minimum(a, 1.0), np.minimum(b, 1.0)
    return (1 - 1.5 * a + 0.5 * b) * (1 - b) ** 2


def _epanechnikov(a: Floats, b: Floats) -> Floats:
    """g = 1 - x², up to x = 1"""
    a, b = np.minimum(a, 1.0), np.minimum(b, 1.0)
    rest = (
        16 + 17 * b - 15 * a - 20 * a**2 - 2 * b**2 + 10 * a * b + (5 * b - 10 * a) * a * b - b**3
    )
    return (1 - b) ** 2 * rest / 16


def _gaussian(a: Floats, b: Floats) -> Floats:
    """g = exp(-2x²)"""
    return np.exp(-(np.minimum(b - a, 20.0) ** 2)) * erfc(a + b)


def _mariah(a: Floats, b: Floats) -> Floats:
    """g = 1 / (1 + 90x)"""
    gap = np.maximum(90 * (b - a) / (1 + 90 * a), 1e-300)
    return np.log1p(gap) / gap / (1 + 90 * a)


@dataclass(frozen=True)
class StreamKernel:
    """`reach` and `is_rugged` are as for any `Kernel`."""

    function: Callable[[Floats, Floats], Floats]
    reach: float
    is_rugged: bool = False

    def __call__(self, shorter: Floats, longer: Floats, scale: float) -> Floats:
        """From the two distances to the confluence. It is 0 where the longer is infinite."""
        return self.function(shorter / scale, np.minimum(longer / scale, _FAR)) * np.isfinite(
            longer
        )


STREAM_KERNELS = {
    "exponential": StreamKernel(_exponential, 1.0),
    "spherical": StreamKernel(_spherical, 0.45, is_rugged=True),
    "linear": StreamKernel(_linear, 0.63, is_rugged=True),
    "epa": StreamKernel(_epanechnikov, 0.55, is_rugged=True),
    "gaussian": StreamKernel(_gaussian, 0.5),
    "mariah": StreamKernel(_mariah, 0.054),
}
