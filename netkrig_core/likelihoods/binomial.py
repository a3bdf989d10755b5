"""Presences, or successes among trials, with the probability `expit(η)`."""

from __future__ import annotations

import numpy as np
from scipy.special import betainc, expit, gammaln, logit

from ..support.arrays import AnyArray, Floats, softplus
from ..support.errors import NetKrigError
from .family import Density, Family
from .likelihood import Outcomes
from .links import Logit


class Binomial(Family):
    """`y ~ Binomial(trials, expit(η))`. A presence is one trial."""

    name, link, subject = "binomial", Logit(), "the probability"
    is_whole, effort_kind = True, "trials"

    def start(self, outcomes: Outcomes) -> Floats:
        values, trials = outcomes.values, outcomes.effort
        is_wrong = (values < 0) | (values > trials) | (values != np.round(values))
        need = "0 or 1, or whole successes up to the number of trials"
        self.require(is_wrong, values, need, "Give trials, or for shares choose the beta family.")
        if (trials != np.round(trials)).any():
            raise NetKrigError("The numbers of trials must be whole.")
        if not values.any() or (values == trials).all():
            kind = "zero" if not values.any() else "a success"
            raise NetKrigError(f"Every value is {kind}, so there is no variation to model.")
        return logit((values + 0.5) / (trials + 1))

    def log_density(self, values: Floats, effort: Floats) -> Density:
        ways = gammaln(effort + 1) - gammaln(values + 1) - gammaln(effort - values + 1)
        return lambda predictor: ways + values * predictor - effort * softplus(predictor)

    def cdf(self, values: Floats, predictor: Floats, effort: Floats) -> Floats:
        counts = np.floor(np.clip(values, 0, effort - 1))
        probability = betainc(effort - counts, counts + 1, expit(-predictor))
        return np.where(values < 0, 0.0, np.where(values >= effort, 1.0, probability))

    def runs_off(self, outcomes: Outcomes) -> AnyArray:
        return 1 * (outcomes.values == outcomes.effort) - (outcomes.values == 0)

    def has_nugget(self, outcomes: Outcomes) -> bool:
        return bool(outcomes.effort.max() > 1)

    def too_wide(self) -> str:
        return "place alone all but separates the presences from the absences"
