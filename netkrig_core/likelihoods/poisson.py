"""Counts of independent events, with mean `effort · exp(η)`."""

from __future__ import annotations

import numpy as np
from scipy.special import gammaln, pdtr

from ..support.arrays import AnyArray, Floats
from ..support.errors import NetKrigError
from .family import Density, Family
from .likelihood import Outcomes
from .links import Log


class Poisson(Family):
    """`y ~ Poisson(effort · exp(η))`."""

    name, link, subject = "poisson", Log(), "the expected count"
    is_whole, effort_kind = True, "exposure"

    def start(self, outcomes: Outcomes) -> Floats:
        values = outcomes.values
        is_wrong = (values < 0) | (values != np.round(values))
        self.require(is_wrong, values, "whole counts of zero or more", "Choose another family.")
        if not values.any():
            raise NetKrigError("Every value is zero, so there is no variation to model.")
        return np.log((values + 0.5) / outcomes.effort)

    def log_density(self, values: Floats, effort: Floats) -> Density:
        constant = values * np.log(effort) - gammaln(values + 1)
        return lambda predictor: constant + values * predictor - effort * self.link.back(predictor)

    def cdf(self, values: Floats, predictor: Floats, effort: Floats) -> Floats:
        probability = pdtr(np.floor(np.maximum(values, 0)), effort * self.link.back(predictor))
        return np.where(values < 0, 0.0, probability)

    def runs_off(self, outcomes: Outcomes) -> AnyArray:
        return -1 * (outcomes.values == 0)

    def too_wide(self) -> str:
        return "a few places hold nearly all of the counts, and most have none"


class Events(Poisson):
    """Poisson counts of events along lines. Those at junctions are shared, so need not be whole."""

    name, subject = "events", "events per km"

    def start(self, outcomes: Outcomes) -> Floats:
        """As if each count had one more event, at the average rate."""
        average = outcomes.values.sum() / outcomes.effort.sum()
        return np.log((outcomes.values + 1) / (outcomes.effort + 1 / average))

    def weight_of_a_row(self, outcomes: Outcomes) -> float:
        return min(1.0, 5 * float(outcomes.values.mean()))

    def too_wide(self) -> str:
        return "a few places hold nearly all of the events"
