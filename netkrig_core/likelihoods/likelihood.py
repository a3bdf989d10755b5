"""What the engine needs from a likelihood: how a value arises from the linear predictor η."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr, ndtri

from ..support.arrays import AnyArray, Floats, Mask, take_rows
from ..support.errors import NetKrigError
from ..support.notes import counted, figure
from ..support.parameter import Parameter, Values
from .links import Link
from .quadrature import Tilted


@dataclass(frozen=True, eq=False)
class Outcomes:
    """`side` is -1 where a value is known only to lie below the one given, 1 above, and else 0.
    `error` has the values' known standard errors, or is empty.
    """

    values: Floats
    effort: Floats
    side: AnyArray
    error: Floats = field(default_factory=lambda: np.empty(0))

    def take(self, rows: AnyArray | slice) -> Outcomes:
        return take_rows(self, rows)


class Likelihood(ABC):
    """Predictions are of `expected`, unless a subclass adds its own scatter."""

    name: str
    link: Link
    subject: str  # what is predicted, for the report
    is_normal = False  # the linear predictor itself is measured
    is_whole = False  # the values are counts, so equal ones are no sign of copying
    effort_kind = ""  # "exposure" multiplies a mean, and "trials" divide a count
    shift = 0.0  # of a shifted logarithm
    hyperparameters: Values = {}  # noqa: RUF012

    @property
    def is_transformed(self) -> bool:
        return not self.link.is_linear

    @abstractmethod
    def start(self, outcomes: Outcomes) -> Floats:
        """Checks the values, and gives a first guess at each one's linear predictor."""

    @abstractmethod
    def tilt(self, outcomes: Outcomes, mean: Floats, variance: Floats, start: Floats) -> Tilted:
        """Each row's linear predictor, given a normal prior and its own value. `start` is near the
        peak.
        """

    @abstractmethod
    def ranks(self, outcomes: Outcomes, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """The probability integral transform: the predicted probability of less than each value,
        and of it or less.
        """

    @abstractmethod
    def value_at(self, rank: Floats, mean: Floats, sd: Floats, outcomes: Outcomes) -> Floats:
        """The value that has each predicted rank."""

    def runs_off(self, outcomes: Outcomes) -> AnyArray:
        """-1 where a value is likeliest at an endlessly low linear predictor, 1 a high one, and
        else 0.
        """
        return np.zeros(len(outcomes.values))

    def parameters(self, outcomes: Outcomes) -> Sequence[Parameter]:
        """Its own hyperparameters, to be searched for with the others. Their values are then in
        `self.hyperparameters`, by name.
        """
        return ()

    def has_nugget(self, outcomes: Outcomes) -> bool:
        """Whether the data can tell a nugget from the likelihood's own scatter."""
        return not self.parameters(outcomes)

    def weight_of_a_row(self, outcomes: Outcomes) -> float:
        """Below 1 where each row says so little that even tiny errors in all of them add up."""
        return 1.0

    def too_wide(self) -> str:
        """What it means when the field's variance grows to its limit."""
        return "some places differ from others by many orders of magnitude"

    def at(self, hyperparameters: Values) -> Likelihood:
        """A copy that has these values in `hyperparameters`."""
        bound = copy(self)
        bound.hyperparameters = hyperparameters
        return bound

    def expected(self, predictor: Floats) -> Floats:
        """Of a value, for one unit of effort."""
        return self.link.back(predictor)

    def expectation(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation of `expected`, at a normal linear predictor."""
        return self.link.moments(mean, sd)

    def scatter(self, mean: Floats, sd: Floats) -> Floats:
        """The variance about `expected` that a prediction includes."""
        return np.zeros_like(mean)

    def moments(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """The prediction, and its standard error."""
        expected, spread = self.expectation(mean, sd)
        return expected, np.hypot(spread, np.sqrt(self.scatter(mean, sd)))

    def quantile(self, mean: Floats, sd: Floats, probability: float) -> Floats:
        """Of what is predicted, at a normal linear predictor."""
        return self.expected(mean + ndtri(probability) * sd)

    def exceedance(self, mean: Floats, sd: Floats, threshold: Floats) -> Floats:
        """The probability that what is predicted is above the threshold."""
        return ndtr((mean - self.link.of_threshold(threshold)) / np.maximum(sd, 1e-100))

    def draw(self, predictor: Floats, rng: np.random.Generator) -> Floats:
        """A draw of what is predicted."""
        return self.expected(predictor)

    def require(self, is_wrong: Mask, values: Floats, need: str, remedy: str) -> None:
        """Refuses the values that are wrong for it, saying what it needs and what to do."""
        if is_wrong.any():
            kind = "transform" if self.is_normal else "family"
            if (wrong := values[is_wrong][0]) < 0 and wrong == np.round(wrong):
                remedy = f"If that is a code for no data, empty those cells. {remedy}"
            raise NetKrigError(
                f"The {self.name} {kind} needs {need}, but there is {figure(values[is_wrong][0])} "
                f"({counted(is_wrong.sum(), 'such value')}). {remedy}"
            )
