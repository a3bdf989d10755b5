"""Cross-validation of counts and presences."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, ndtri

from ..likelihoods.families import NODES, WEIGHTS, Family
from ..observations.rows import Observations
from ..support.arrays import Floats
from .cross_validation import CrossValidation, half_width

_QUANTILES = ndtri((np.arange(100) + 0.5) / 100)


@dataclass(frozen=True, eq=False)
class CountValidation(CrossValidation):
    """`observed` and `pred` are proportions for the binomial, and otherwise counts."""

    response: Family
    counts: Floats
    effort: Floats
    dispersion: float

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        mean, sd = self.response.moments(self.mean, self.sd)
        return (mean, sd) if self.response.is_binomial else (mean * self.effort, sd * self.effort)

    @cached_property
    def _ranks(self) -> tuple[Floats, Floats]:
        """The predicted chance of less than each count, and of it or less."""
        counts, effort, mean, sd = self._scored()
        links = np.minimum(mean + np.outer(_QUANTILES, sd), 100.0)
        below, up_to = (
            self.response.at_most(c, links, effort, self.dispersion).mean(axis=0)
            for c in (counts - 1, counts)
        )
        return below, np.maximum(up_to, below + 1e-12)

    @property
    def z(self) -> Floats:
        """Randomised quantile residuals."""
        ranks = np.random.default_rng(0).uniform(*self._ranks)
        return ndtri(np.clip(ranks, 1e-6, 1 - 1e-6))

    def coverage(self, level: float = 0.9) -> float:
        """A count on an interval's edge is inside in proportion, so any level can be met."""
        half_width(level)
        below, up_to = self._ranks
        inside = np.minimum(up_to, 0.5 + level / 2) - np.maximum(below, 0.5 - level / 2)
        return float(np.mean(np.maximum(inside, 0) / (up_to - below)))

    @property
    def log_score(self) -> float:
        """By quadrature about each integrand's own peak, which a large count makes narrow."""
        counts, effort, mean, sd = self._scored()
        peak = mean
        for _ in range(40):
            slope, weight = self.response.slopes(counts, peak, effort, self.dispersion)
            width = (weight + sd**-2) ** -0.5
            peak = peak + np.clip((slope - (peak - mean) / sd**2) * width**2, -1, 1)
        links = np.minimum(peak + np.outer(NODES, width), 100.0)
        density = self.response.log_density(counts, links, effort, self.dispersion)
        density += (NODES[:, None] ** 2 - ((links - mean) / sd) ** 2) / 2 + np.log(width / sd)
        return -float(logsumexp(density, axis=0, b=WEIGHTS[:, None]).mean())

    @property
    def auc(self) -> float | None:
        """The chance that a presence is given a higher probability than an absence."""
        if not self.response.is_binomial or (self.effort != 1).any():
            return None
        chance, present = self.pred[self.scored], self.counts[self.scored] > 0
        absent = np.sort(chance[~present])
        beaten = np.searchsorted(absent, chance[present]) + np.searchsorted(
            absent, chance[present], "right"
        )
        return float(beaten.mean() / (2 * len(absent)))

    def _scored(self) -> tuple[Floats, ...]:
        return tuple(c[self.scored] for c in (self.counts, self.effort, self.mean, self.sd))


def validation_of(
    data: Observations, mean: Floats, sd: Floats, dispersion: float
) -> CrossValidation:
    response = data.response
    if not isinstance(response, Family):
        return CrossValidation(data.measured, mean, sd, response)
    return CountValidation(data.shown, mean, sd, response, data.measured, data.effort, dispersion)
