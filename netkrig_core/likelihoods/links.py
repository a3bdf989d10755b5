"""From the scale on which the field is normal back to the measured one."""

from __future__ import annotations

from typing import Callable

import numpy as np
from scipy.special import expit, logit

from ..support.arrays import Floats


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
    """No transform. Every link keeps order, and so turns quantiles into quantiles."""

    name = "none"
    span = (-np.inf, np.inf)  # of the measured scale

    def forward(self, values: Floats) -> Floats:
        return values

    def back(self, normal: Floats) -> Floats:
        return normal

    def moments(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation on the measured scale."""
        return mean, sd

    def of_threshold(self, values: Floats) -> Floats:
        """Of values that may lie beyond every possible one."""
        with np.errstate(divide="ignore"):
            return np.where(
                values < self.span[0], -np.inf, self.forward(np.clip(values, *self.span))
            )


class Log(Link):
    name, span = "log", (0.0, np.inf)

    def forward(self, values: Floats) -> Floats:
        return np.log(values)

    def back(self, normal: Floats) -> Floats:
        return np.exp(np.minimum(normal, 300.0))

    def moments(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        expected = self.back(mean + sd**2 / 2)
        return expected, expected * np.sqrt(np.expm1(np.minimum(sd**2, 100.0)))


class Root(Link):
    name, span = "sqrt", (0.0, np.inf)

    def forward(self, values: Floats) -> Floats:
        return np.sqrt(values)

    def back(self, normal: Floats) -> Floats:
        return np.maximum(normal, 0.0) ** 2

    def moments(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        return mean**2 + sd**2, sd * np.sqrt(4 * mean**2 + 2 * sd**2)


class Logit(Link):
    name, span = "logit", (0.0, 1.0)

    def forward(self, values: Floats) -> Floats:
        return logit(values)

    def back(self, normal: Floats) -> Floats:
        return expit(normal)

    def moments(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        return moments_of(expit, mean, sd)
