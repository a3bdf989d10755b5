"""Keeping predictions to the data's level and spread where the data says little.

Data near its sites fits a long range and a vast sill as well as modest ones, but away from them the
two differ without limit. Stray pieces and dead ends would then get any value at all.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...data.sites import Sites
from ...support.arrays import Floats, Mask
from ..posterior import Posterior
from ..support import Support
from .balance import Balance

WIDEST = 2.0  # times the variance among the observed places: up to this, a model is left alone
# Under a log link: how far variance beyond the data's may raise a mean, and how far a mean may lie
# above the largest value, unless covariates take it there.
_MOST_INFLATED, _HIGHEST = 1.5, 2.0


@dataclass(frozen=True, eq=False)
class Restrained:
    """`kept` multiplies the errors."""

    mean: Floats
    kept: Floats
    is_uninformed: Mask

    @classmethod
    def unchanged(cls, mean: Floats) -> Restrained:
        return cls(mean, np.ones(len(mean)), np.zeros(len(mean), bool))


class Restraint:
    """For counts, and for named covariances, whose estimates have no priors to do that."""

    def __init__(self, posterior: Posterior, support: Support) -> None:
        data, regression = posterior.data, posterior.regression
        self._regression, self._support, self._common_level_at = (
            regression,
            support,
            posterior.common_level_at,
        )
        self._level = support.middle - support.weight @ self._common_level_at(data.sites)
        # Under a log link variance raises the mean, so a field whose variance grows along dead ends
        # would make them the highest. The more room it has to grow, the sooner it is held.
        room = sum(
            sill * t.can_outgrow_its_sites
            for (sill, _), t in zip(posterior.fields, posterior.terms)
        )
        link = data.likelihood.link
        self._is_log = link.is_logarithm
        self._highest = data.values.max() - data.level + np.log(_HIGHEST)
        trend = data.design @ regression.coefficients
        self._lowest_trend, self._highest_trend = trend.min(), trend.max()
        # A root far below zero would claim a certain 0, of values that never were.
        is_held_up = link.is_floored and not link.is_linear and bool(data.values.all())
        is_held_up &= not (data.has_times or data.side.any())
        self._lowest = data.values.min() / np.sqrt(_HIGHEST) - data.level if is_held_up else -np.inf
        self._haste = self._is_log * (1 - 1 / max(room / (WIDEST * support.spread), 1.0))

    def apply(
        self,
        sites: Sites,
        mean: Floats,
        variance: Floats,
        design: Floats,
        nugget: Floats | float,
        balance: Balance,
        widened: Floats | float = 1.0,
    ) -> Restrained:
        """Past the widest, the variance falls back towards the data's and the mean to its level at
        that time.

        Errors that are `widened` were seen to be so in the data, and are not held against the mean.
        """
        usual = self._support.usual_variance(sites, design, nugget)
        ratio, widest = variance / usual, np.full(len(usual), WIDEST)
        if self._is_log:
            widest = np.minimum(widest, 1 + 2 * np.log(_MOST_INFLATED) / usual)
        excess = np.maximum(ratio / widest, 1.0)
        kept = trust = (1 + (widest - 1) / excess) / (widest * excess)
        if self._haste:  # from half the data's variance on, as an exponential kernel would go
            beyond = np.maximum(2 * ratio - 1, 0.0)
            levelled = (2 - np.exp(-beyond)) / (1 + beyond)
            kept = kept ** (1 - self._haste) * levelled**self._haste
            trust = trust * np.exp(-self._haste * beyond / 2)
        trend = design @ self._regression.coefficients
        level = trend + self._level + self._common_level_at(sites)
        mean = np.where(trust < 1, level + trust * (mean - level), mean)
        whole = widened**2 * (kept * variance + nugget)
        mean = mean + balance.shift_at(whole)
        if self._is_log:
            ceiling = self._highest + np.maximum(trend - self._highest_trend, 0.0)
            mean = np.minimum(mean, ceiling - whole / 2)
        if np.isfinite(self._lowest):
            floor = self._lowest + np.minimum(trend - self._lowest_trend, 0.0)
            mean = np.maximum(mean, floor - np.sqrt(np.maximum(whole, 0.0)))
        return Restrained(mean, np.sqrt(kept), trust < 0.25)
