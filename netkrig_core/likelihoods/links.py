"""From the scale on which the field is normal back to the measured one."""

from __future__ import annotations

from typing import Callable

import numpy as np
from scipy.special import expit, logit, ndtr

from ..support.arrays import Floats

_CLEAR = 8.0  # standard deviations above zero, where a floor changes no digit


def moments_of(
    function: Callable[[Floats], Floats], mean: Floats, sd: Floats
) -> tuple[Floats, Floats]:
    """The mean and standard deviation of a bounded function of a normal, which changes over about
    one unit. The trapezoid rule's error falls exponentially with its step.
    """
    widest = float(np.max(sd[np.isfinite(sd)], initial=1.0))
    nodes = np.linspace(-6, 6, int(np.clip(12 * widest, 25, 400)))
    weights, centre = np.exp(-(nodes**2) / 2), function(mean)
    first = second = np.zeros_like(centre)
    for node, weight in zip(nodes, weights / weights.sum()):
        change = function(mean + node * sd) - centre
        first, second = first + weight * change, second + weight * change**2
    return centre + first, np.sqrt(second - first**2)


class Link:
    """The link function, here the identity: `forward` takes a measured value to the scale of the
    linear predictor, and `back` returns. Every link keeps order, and so keeps quantiles.
    """

    name = "none"  # for users and files; the engine asks the questions below
    words = ""  # what it takes of a value, for a sentence
    span = (-np.inf, np.inf)  # of the measured scale
    is_linear = True  # at least above zero
    is_floored = False  # every linear predictor below zero gives the value 0
    is_logarithm = False  # so a larger variance raises the mean without limit
    is_multiplicative = False  # effects multiply a mean, or odds

    def forward(self, values: Floats) -> Floats:
        return values

    def back(self, normal: Floats) -> Floats:
        return normal

    def moments(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation on the measured scale."""
        return mean, sd

    def variance_of_error(self, values: Floats, errors: Floats) -> Floats:
        """On this scale, of values that have these standard errors on the measured one."""
        return errors**2

    def of_threshold(self, values: Floats) -> Floats:
        """Of values that may lie beyond every possible one."""
        with np.errstate(divide="ignore"):
            return np.where(
                values < self.span[0], -np.inf, self.forward(np.clip(values, *self.span))
            )


class Log(Link):
    """`log(value)`, so that the values are log-normal."""

    name, words, span = "log", "logarithm", (0.0, np.inf)
    is_linear, is_logarithm, is_multiplicative = False, True, True

    def forward(self, values: Floats) -> Floats:
        return np.log(values)

    def back(self, normal: Floats) -> Floats:
        return np.exp(np.minimum(normal, 300.0))

    def moments(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        expected = self.back(mean + sd**2 / 2)
        return expected, expected * np.sqrt(np.expm1(np.minimum(sd**2, 100.0)))

    def variance_of_error(self, values: Floats, errors: Floats) -> Floats:
        """That of a log-normal with this mean and standard deviation."""
        return np.log1p((errors * np.exp(-self.forward(values))) ** 2)


class ShiftedLog(Log):
    """`log(value + shift)`, for values with zeros among them. Whatever falls below zero is zero."""

    def __init__(self, shift: float) -> None:
        self.shift = shift

    def forward(self, values: Floats) -> Floats:
        return np.log(values + self.shift)

    def back(self, normal: Floats) -> Floats:
        return np.maximum(np.exp(np.minimum(normal, 300.0)) - self.shift, 0.0)

    def moments(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        sd, shift = np.clip(sd, 1e-100, 10.0), self.shift
        probability, first, second = (
            np.exp(np.minimum(k * mean + (k * sd) ** 2 / 2, 600.0))
            * ndtr((mean - np.log(shift)) / sd + k * sd)
            for k in range(3)
        )
        expected = np.maximum(first - shift * probability, 0.0)
        return expected, _spread(second - 2 * shift * first + shift**2 * probability - expected**2)


class Floor(Link):
    """No transform, but whatever falls below zero is zero."""

    name, span, is_floored = "floor", (0.0, np.inf), True

    def back(self, normal: Floats) -> Floats:
        return np.maximum(normal, 0.0)

    def moments(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        _, first, second = _positive_powers(mean, sd, 2)
        is_clear = mean > _CLEAR * sd
        return np.where(is_clear, mean, first), np.where(is_clear, sd, _spread(second - first**2))


class Root(Link):
    """`√value`. Whatever falls below zero on that scale is zero."""

    name, words, span = "sqrt", "square root", (0.0, np.inf)
    is_linear, is_floored = False, True

    def forward(self, values: Floats) -> Floats:
        return np.sqrt(values)

    def back(self, normal: Floats) -> Floats:
        return np.maximum(normal, 0.0) ** 2

    def moments(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        second, fourth = _positive_powers(mean, sd, 4)[2::2]
        whole = sd * np.sqrt(4 * mean**2 + 2 * sd**2)
        return second, np.where(mean > _CLEAR * sd, whole, _spread(fourth - second**2))

    def variance_of_error(self, values: Floats, errors: Floats) -> Floats:
        """The delta method's `error² / (4 · value)`, kept finite at zero: there a squared normal
        of variance v has the standard deviation `√2 · v`.
        """
        return errors**2 / (np.hypot(4 * values, np.sqrt(2) * errors) + 1e-300)


def _positive_powers(mean: Floats, sd: Floats, highest: int) -> list[Floats]:
    """The means of a normal's powers from 0 on, with its negative values taken as nothing."""
    score = np.clip(mean / np.maximum(sd, 1e-100), -30, 30)
    powers = [ndtr(score), mean * ndtr(score) + sd * np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)]
    for power in range(1, highest):
        powers.append(mean * powers[-1] + power * sd**2 * powers[-2])
    return [np.maximum(power, 0.0) for power in powers]


def _spread(variance: Floats) -> Floats:
    """Of a difference of moments, which rounding may take just below zero."""
    return np.sqrt(np.maximum(variance, 0.0))


class Logit(Link):
    """`log(p / (1 - p))`, of a probability or a share."""

    name, words, span = "logit", "log odds", (0.0, 1.0)
    is_linear, is_multiplicative = False, True

    def forward(self, values: Floats) -> Floats:
        return logit(values)

    def back(self, normal: Floats) -> Floats:
        return expit(normal)

    def moments(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        return moments_of(expit, mean, sd)
