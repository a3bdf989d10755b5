"""Correlation as a function of distance over range, `h`. Infinite distance gives zero.

The first five are Ver Hoef (2018), Eq. 3; the last two are Curriero (2005), section 4.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy.special import gammaln, kv

from ..support.arrays import Floats
from ..support.errors import require_choice
from .parameters import Parameter, Values

_TABLE_STEP = 0.002  # in log h: cubic interpolation is then good to 1e-12


def exponential(h: Floats) -> Floats:
    """exp(-h)"""
    return decayed(h, 1.0)


def decayed(distance: Floats, scale: float) -> Floats:
    """exp(-distance / scale), in one new array: this is most of many a run."""
    result = distance * (-1 / scale)
    return np.exp(result, out=result)


def spherical(h: Floats) -> Floats:
    """1 - 1.5 h + 0.5 h³ below h = 1, then 0."""
    h = np.minimum(h, 1.0)
    return (1 - h) ** 2 * (1 + h / 2)


def gaussian(h: Floats) -> Floats:
    """exp(-h²)"""
    return np.exp(-h * h)


def cauchy(h: Floats) -> Floats:
    """1 / (1 + h²)"""
    return 1 / (1 + h * h)


def hole(h: Floats) -> Floats:
    """sin(h) / h"""
    finite = np.isfinite(h)
    return np.sinc(np.where(finite, h, 0.0) / np.pi) * finite


def powered_exponential(h: Floats, power: float) -> Floats:
    """exp(-h^power), with 0 < power ≤ 2."""
    return np.exp(-(h**power))


def matern(h: Floats, smoothness: float) -> Floats:
    """h^v K_v(h) / (2^(v-1) Γ(v)), with v the smoothness."""
    if smoothness in (0.5, 1.5, 2.5):
        h = np.minimum(h, 1e3)
        return (1 + (smoothness > 1) * h + (smoothness > 2) * h * h / 3) * np.exp(-h)
    result = (h == 0).astype(float)
    inside = (h > 0) & (h < 700)
    result[inside] = _bessel_matern(h[inside], smoothness)
    return result


def _bessel_matern(h: Floats, order: float) -> Floats:
    def scaled_bessel(x: Floats, bessel_order: float) -> Floats:
        x = np.maximum(x, 1e-15)
        scale = np.exp(order * np.log(x) - (order - 1) * np.log(2) - gammaln(order))
        return scale * kv(bessel_order, x)

    steps = np.log(h) / _TABLE_STEP
    below = np.floor(steps)
    if not len(h) or 2 * np.ptp(below) + 4 > len(h):
        return scaled_bessel(h, order)
    # The Bessel function is slow, so a large matrix reads a table by Hermite interpolation.
    nodes = np.exp(np.arange(below.min(), below.max() + 2) * _TABLE_STEP)
    value = scaled_bessel(nodes, order)
    slope = -nodes * scaled_bessel(nodes, order - 1) * _TABLE_STEP
    rise = np.diff(value)
    square, cube = 3 * rise - 2 * slope[:-1] - slope[1:], slope[:-1] + slope[1:] - 2 * rise
    row, t = (below - below.min()).astype(np.intp), steps - below
    return value[row] + t * (slope[row] + t * (square[row] + t * cube[row]))


@dataclass(frozen=True)
class Kernel:
    """`reach` is about where it falls to 1/e. It is valid in up to `dimensions` dimensions."""

    name: str
    function: Callable[..., Floats]
    reach: float = 1.0
    dimensions: float = np.inf
    shape: tuple[Parameter, ...] = ()
    is_rugged: bool = False  # it ends, oscillates or dies abruptly: the range has many optima

    def __call__(self, distance: Floats, scale: float, values: Values) -> Floats:
        if self.function is exponential:
            return decayed(distance, scale)
        return self.function(distance * (1 / scale), *(values[p.name] for p in self.shape))


KERNELS = {
    kernel.name: kernel
    for kernel in (
        Kernel("exponential", exponential),
        Kernel("spherical", spherical, reach=0.45, dimensions=3, is_rugged=True),
        Kernel("gaussian", gaussian, is_rugged=True),
        Kernel("cauchy", cauchy, reach=1.3),
        Kernel("hole", hole, reach=2.2, dimensions=3, is_rugged=True),
        Kernel(
            "matern",
            matern,
            reach=1.7,
            shape=(Parameter("smoothness", (0.2, 5.0), (0.5, 2.0), (0.05, 15.0)),),
        ),
        Kernel(
            "powered_exponential",
            powered_exponential,
            shape=(Parameter("power", (0.2, 2.0), (0.8, 1.8), (0.01, 2.0)),),
        ),
    )
}


def kernel_named(name: str) -> Kernel:
    require_choice("kernel", name, tuple(KERNELS))
    return KERNELS[name]
