"""Counts and presences, whose expected value is a function of the normal field."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr, betainc, expit, gammaln, logit, pdtr

from ..support.arrays import Floats
from ..support.errors import NetKrigError, require_choice
from ..support.notes import counted, figure
from ..support.older_scipy import log_expit
from .links import Transform

FAMILIES = ("gaussian", "binomial", "poisson", "negative_binomial")
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(41)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


@dataclass(frozen=True)
class Family(Transform):
    """The link is the logit of a probability, or the log of a count per unit of effort.

    `effort` is the number of trials, for the binomial. A negative binomial count has variance
    `mean + mean² / dispersion`.
    """

    def __post_init__(self) -> None:
        require_choice("family", self.name, FAMILIES[1:])

    @property
    def is_binomial(self) -> bool:
        return self.name == "binomial"

    def rough_link(self, values: Floats, effort: Floats) -> Floats:
        """Checks the values, and gives a first guess at the link."""
        limit = effort if self.is_binomial else np.inf
        outside = (values < 0) | (values > limit) | (values != np.round(values))
        if outside.any():
            need = "whole counts of zero or more"
            if self.is_binomial:
                need = "0 or 1, or whole successes up to the number of trials"
            raise NetKrigError(
                f"The {self.name} family needs {need}, but there is {figure(values[outside][0])} "
                f"({counted(outside.sum(), 'such value')}). Choose another family, or give trials."
            )
        if self.is_binomial and (effort != np.round(effort)).any():
            raise NetKrigError("The numbers of trials must be whole.")
        if not values.any() or (values == limit).all():
            kind = "zero" if not values.any() else "a success"
            raise NetKrigError(f"Every value is {kind}, so there is no variation to model.")
        return (
            logit((values + 0.5) / (effort + 1))
            if self.is_binomial
            else np.log((values + 0.5) / effort)
        )

    def back(self, normal: Floats) -> Floats:
        return expit(normal) if self.is_binomial else Transform("log").back(normal)

    def moments(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """Of the probability, or of the expected count per unit of effort."""
        if not self.is_binomial:
            return Transform("log").moments(mean, sd)
        first = second = np.zeros_like(mean)
        for node, weight in zip(NODES, WEIGHTS):
            chance = expit(mean + node * sd) - expit(mean)
            first, second = first + weight * chance, second + weight * chance**2
        return expit(mean) + first, np.sqrt(second - first**2)

    def to_link(self, value: float) -> float:
        if self.is_binomial:
            return float(logit(np.clip(value, 0.0, 1.0)))
        return Transform("log").to_link(value)

    def log_density(
        self, values: Floats, link: Floats, effort: Floats, dispersion: float
    ) -> Floats:
        if self.is_binomial:
            ways = gammaln(effort + 1) - gammaln(values + 1) - gammaln(effort - values + 1)
            return ways + values * log_expit(link) + (effort - values) * log_expit(-link)
        log_mean = link + np.log(effort)
        if self.name == "poisson":
            return values * log_mean - np.exp(log_mean) - gammaln(values + 1)
        odds = log_mean - np.log(dispersion)
        ways = gammaln(values + dispersion) - gammaln(dispersion) - gammaln(values + 1)
        return ways + values * log_expit(odds) + dispersion * log_expit(-odds)

    def slopes(
        self, values: Floats, link: Floats, effort: Floats, dispersion: float
    ) -> tuple[Floats, Floats]:
        """The log density's derivative by the link, and minus its second derivative."""
        if self.name == "poisson":
            mean = effort * np.exp(link)
            return values - mean, mean
        if not self.is_binomial:  # a binomial in form, with these trials and odds
            link, effort = link + np.log(effort / dispersion), values + dispersion
        return values - effort * expit(link), effort * expit(link) * expit(-link)

    def at_most(self, values: Floats, link: Floats, effort: Floats, dispersion: float) -> Floats:
        """The chance of each value or less; values may be -1."""
        counts = np.maximum(values, 0)
        if self.is_binomial:
            chance = bdtr(counts, effort.astype(int), expit(link))
        elif self.name == "poisson":
            chance = pdtr(counts, effort * np.exp(link))
        else:
            chance = betainc(
                dispersion, counts + 1, dispersion / (dispersion + effort * np.exp(link))
            )
        return np.where(values < 0, 0.0, chance)


def response_named(name: str) -> Transform:
    return Family(name) if name in FAMILIES[1:] else Transform(name)


def response_of(family: str, transform: str) -> Transform:
    require_choice("family", family, FAMILIES)
    if family != "gaussian" and transform != "none":
        raise NetKrigError(f"The {family} family has its own link. Leave the transform as none.")
    return Transform(transform) if family == "gaussian" else Family(family)
