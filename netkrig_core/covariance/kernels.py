"""Correlation as a function of distance over range, `h`. Infinite distance gives zero.

The first five are Ver Hoef (2018), Eq. 3; the last two are Curriero (2005), section 4.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Callable

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.special import gammaln, kv

from ..support.arrays import IN_CACHE, Floats, chunks
from ..support.errors import require_choice
from ..support.parameter import Parameter, Values

_TABLE_STEP = 0.003  # in log h: cubic interpolation is then good to about 1e-12
_TABLE_ENDS = -16.0, 6.6  # of log h; past the second, the Matérn kernel is 0
# Distances, for a packed triangle and for a matrix. The first comes in a search, once for each
# smoothness; the second in tiles, which use one table many times.
_WORTH_A_TABLE = 10_000, 1000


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
    if h.size < _WORTH_A_TABLE[h.ndim > 1]:
        return _bessel_matern(h, smoothness)
    # The Bessel function is slow, so a large matrix reads a table by Hermite interpolation.
    table, given, result = _matern_table(smoothness), h.ravel(), np.empty(h.size)
    least, most = np.exp(_TABLE_ENDS)
    for part in chunks(h.size, 1, IN_CACHE):
        along = (np.log(np.clip(given[part], least, most)) - _TABLE_ENDS[0]) * (1 / _TABLE_STEP)
        row = along.astype(np.intp)
        along -= row
        total = table[3].take(row)
        for coefficients in table[2::-1]:
            total *= along
            total += coefficients.take(row)
        result[part] = total
    is_tiny = given < least
    result[is_tiny] = _bessel_matern(given[is_tiny], smoothness)
    return result.reshape(h.shape)


def _bessel_matern(h: Floats, smoothness: float) -> Floats:
    result = (h == 0).astype(float)
    inside = (h > 0) & (h < 700)
    result[inside] = _scaled_bessel(np.maximum(h[inside], 1e-15), smoothness, smoothness)
    return result


def _scaled_bessel(h: Floats, smoothness: float, order: float) -> Floats:
    logarithm = smoothness * np.log(h) - (smoothness - 1) * np.log(2) - gammaln(smoothness)
    return np.exp(logarithm) * kv(order, h)


@lru_cache(maxsize=16)
def _matern_table(smoothness: float) -> Floats:
    """For each step in log h, the four coefficients of a cubic in the share of that step."""
    nodes = np.exp(np.arange(_TABLE_ENDS[0], _TABLE_ENDS[1] + 2 * _TABLE_STEP, _TABLE_STEP))
    value = _bessel_matern(nodes, smoothness)
    slope = -nodes * _scaled_bessel(nodes, smoothness, smoothness - 1) * _TABLE_STEP
    value[value < 1e-100], slope[value < 1e-100] = 0.0, 0.0  # products of such numbers are slow
    return CubicHermiteSpline(np.arange(len(nodes)), value, slope).c[::-1].copy()


@dataclass(frozen=True)
class Kernel:
    """A correlation function, with what a fit must know of it.

    Args:
        name: what users and model files call it.
        function: of `h` and then of each of its `parameters`. It is 1 at 0, and 0 at infinity.
        reach: about the `h` at which it falls to 1/e. The search for its range is scaled by that.
        dimensions: the most in which it is a valid covariance.
        parameters: its hyperparameters besides the range, such as a smoothness.
        is_rugged: whether it ends, oscillates or dies abruptly. The likelihood of its range then
            has many optima, and the search tries more starts.
    """

    name: str
    function: Callable[..., Floats]
    reach: float = 1.0
    dimensions: float = np.inf
    parameters: tuple[Parameter, ...] = ()
    is_rugged: bool = False

    def __call__(self, distance: Floats, scale: float, values: Values) -> Floats:
        if self.function is exponential:
            return decayed(distance, scale)
        return self.function(distance * (1 / scale), *(values[p.name] for p in self.parameters))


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
            parameters=(Parameter("smoothness", (0.2, 5.0), (0.5, 2.0), (0.05, 15.0), base=0.5),),
        ),
        Kernel(
            "powered_exponential",
            powered_exponential,
            parameters=(Parameter("power", (0.2, 2.0), (0.8, 1.8), (0.01, 2.0)),),
        ),
    )
}


def kernel_named(name: str) -> Kernel:
    """The kernel of this name in `KERNELS`, or an error that lists them."""
    require_choice("kernel", name, tuple(KERNELS))
    return KERNELS[name]


def kernel_title(name: str) -> str:
    """A kernel's name as it is written in a sentence."""
    proper = {"matern": "Matérn", "gaussian": "Gaussian", "cauchy": "Cauchy", "hole": "hole-effect"}
    return proper.get(name, name.replace("_", " "))
