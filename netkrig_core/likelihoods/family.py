"""A likelihood that is given by its density and its distribution function."""

from __future__ import annotations

from abc import abstractmethod
from typing import Callable

import numpy as np
from scipy.special import ndtri

from ..support.arrays import Floats, chunks, distinct_rows
from .likelihood import Likelihood, Outcomes
from .quadrature import Tilted, by_quadrature

# From linear predictors (..., rows) to the rows' log densities.
Density = Callable[[Floats], Floats]
_QUANTILES = ndtri((np.arange(100) + 0.5) / 100)
_LEAST_PROBABILITY = 1e-300
_ALIKE = 0.01, 0.02  # linear predictors whose means, and log standard deviations, are this near
_MOST_LOG = 35.0  # of a count: beyond it, whole numbers are not told apart


class Family(Likelihood):
    """A subclass writes `start`, `log_density` and `cdf`. No derivatives are needed."""

    @abstractmethod
    def log_density(self, values: Floats, effort: Floats) -> Density:
        """`log p(y | η)` for these values, as a function of η. It keeps its constants, since log
        scores and the fit of its own parameters need them. `effort` is each row's exposure or
        number of trials, and otherwise 1.
        """

    @abstractmethod
    def cdf(self, values: Floats, predictor: Floats, effort: Floats) -> Floats:
        """The probability of each value or less, given its linear predictor."""

    def below(self, values: Floats, predictor: Floats, effort: Floats) -> Floats:
        """The probability of less than each value."""
        return self.cdf(np.ceil(values) - 1 if self.is_whole else values, predictor, effort)

    def tilt(self, outcomes: Outcomes, mean: Floats, variance: Floats, start: Floats) -> Tilted:
        return by_quadrature(self.density_of(outcomes), mean, variance, start)

    def density_of(self, outcomes: Outcomes) -> Density:
        """With the probability of lying beyond it, for a value that is only a limit."""
        density = self.log_density(outcomes.values, outcomes.effort)
        if not outcomes.side.any():
            return density
        low, high = outcomes.side < 0, outcomes.side > 0

        def with_limits(predictor: Floats) -> Floats:
            result = density(predictor)
            under = self.below(outcomes.values[low], predictor[..., low], outcomes.effort[low])
            over = 1 - self.cdf(outcomes.values[high], predictor[..., high], outcomes.effort[high])
            result[..., low] = np.log(np.maximum(under, _LEAST_PROBABILITY))
            result[..., high] = np.log(np.maximum(over, _LEAST_PROBABILITY))
            return result

        return with_limits

    def ranks(self, outcomes: Outcomes, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        predictors = _spread_over(mean, sd)
        up_to = self.cdf(outcomes.values, predictors, outcomes.effort).mean(axis=0)
        return self.below(outcomes.values, predictors, outcomes.effort).mean(axis=0), up_to

    def predictive_cdf(self, values: Floats, effort: Floats, mean: Floats, sd: Floats) -> Floats:
        """The `cdf`, averaged over a normal linear predictor."""
        return self.cdf(values, _spread_over(mean, sd), effort).mean(axis=0)

    def value_at(self, rank: Floats, mean: Floats, sd: Floats, outcomes: Outcomes) -> Floats:
        """By bisection on the linear predictor's scale."""
        scale = outcomes.effort if self.effort_kind else 1.0
        low, high = mean - 6 * sd - 20, mean + 6 * sd + 20
        for _ in range(18 + int(np.clip(-np.log2(sd.min(initial=1.0)), 0, 30))):
            middle = (low + high) / 2
            tried = self.link.back(middle) * scale
            is_over = self.predictive_cdf(tried, outcomes.effort, mean, sd) >= rank
            low, high = np.where(is_over, low, middle), np.where(is_over, middle, high)
        found = self.link.back(high) * scale
        return np.round(found) if self.is_whole else found

    def count_at(self, rank: float, mean: Floats, sd: Floats, trials: Floats) -> Floats:
        """The least whole value that has this predicted rank; NaN where the `mean` is.

        A map has many targets that are all but alike, so each such set is worked out once.
        """
        rows, counts = np.flatnonzero(np.isfinite(mean + sd)), np.full(len(mean), np.nan)
        if not len(rows):
            return counts
        keys = np.round(mean[rows] / _ALIKE[0]), np.round(np.log(sd[rows] + 1e-3) / _ALIKE[1])
        first, cell = distinct_rows(*keys, trials[rows])
        found = np.empty(len(first))
        for part in chunks(len(first), len(_QUANTILES), 1_000_000):
            own = rows[first[part]]
            found[part] = self._least_count(rank, mean[own], sd[own], trials[own])
        counts[rows] = found[cell]
        return counts

    def _least_count(self, rank: float, mean: Floats, sd: Floats, trials: Floats) -> Floats:
        """By doubling and then bisection. `low` falls short of the rank, and `high` reaches it."""
        low, high = np.full(len(mean), -1.0), np.full(len(mean), np.inf)
        first = np.floor(trials * self.expected(np.minimum(mean + ndtri(rank) * sd, _MOST_LOG)))
        rows = np.arange(len(mean))
        while len(rows):
            doubled = np.maximum(first[rows], 2 * low[rows] + 2)
            tried = np.where(np.isinf(high[rows]), doubled, np.floor((low + high)[rows] / 2))
            reaches = self.predictive_cdf(tried, trials[rows], mean[rows], sd[rows]) >= rank
            reaches |= tried > np.exp(_MOST_LOG)
            high[rows[reaches]], low[rows[~reaches]] = tried[reaches], tried[~reaches]
            rows = rows[(high - low)[rows] > np.maximum(1, _ALIKE[0] / 10 * low[rows])]
        return high


def _spread_over(mean: Floats, sd: Floats) -> Floats:
    """Equally likely linear predictors, in rows."""
    return np.minimum(mean + np.outer(_QUANTILES, sd), 100.0)
