"""A hyperparameter of a covariance or of a likelihood: its bounds, and its prior."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

Values = Mapping[str, float]
PRIOR_SPREAD = 2.0  # of a hyperparameter's logarithm: a factor of 7 either way is usual
SHRUNK_SPREAD = 0.5
_AT_A_BOUND = 0.01


@dataclass(frozen=True)
class Parameter:
    """A number that is searched within `bounds`, starting within `likely`: by its logarithm, unless
    it has a `step`.

    A user may fix it anywhere in `valid`, which is where the model is a covariance.
    """

    name: str
    bounds: tuple[float, float]
    likely: tuple[float, float]
    valid: tuple[float, float] = (1e-100, 1e100)
    step: float | None = None  # if given, it is searched in these steps and not by its logarithm
    owner: str = ""  # the name that it goes by, if several components have the one value
    spread: float = PRIOR_SPREAD  # of its position's normal prior, about the middle of `likely`
    base: float | None = None  # its value in the simplest model

    def shrunk(self) -> Parameter:
        """For the default model, where it leaves its `base` value only on good evidence. The prior
        then holds it, so it may go as far as it is valid.
        """
        if self.base is None:
            return self
        bounds, likely = (self.bounds[0], self.valid[1]), (self.base, self.base)
        return replace(self, bounds=bounds, likely=likely, spread=SHRUNK_SPREAD)

    def position(self, value: float) -> float:
        return value / self.step if self.step else math.log(value)

    def value_at(self, position: float) -> float:
        return position * self.step if self.step else math.exp(position)

    def bound_at(self, position: float) -> str:
        """`lower` or `upper` if the position is at one; otherwise empty."""
        low, high = map(self.position, self.bounds)
        if position > high - _AT_A_BOUND:
            return "upper"
        return "lower" if position < low + _AT_A_BOUND else ""
