"""Positive amounts, with mean `exp(η)` and variance `mean² / dispersion`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import gammainc, gammaln

from ..support.arrays import Floats
from ..support.parameter import Parameter
from .family import Density
from .likelihood import Outcomes
from .links import Log
from .measured import Measured


class Gamma(Measured):
    """`y ~ Gamma(shape = dispersion, mean = exp(η))`. A GLM's dispersion is the inverse of this."""

    name, link, is_scale_family = "gamma", Log(), True

    def parameters(self, outcomes: Outcomes) -> Sequence[Parameter]:
        share = 1 / max(float(np.log(outcomes.values).var()), 1e-30)
        return [
            Parameter("dispersion", (0.05, 1e3 * share), (1.5 * share, 8 * share), (1e-3, 1e30))
        ]

    def start(self, outcomes: Outcomes) -> Floats:
        remedy = "Write an amount too small to measure as below its limit, such as <0.05."
        self.require(outcomes.values <= 0, outcomes.values, "values above zero", remedy)
        return np.log(outcomes.values)

    def log_density(self, values: Floats, effort: Floats) -> Density:
        shape, logs = self.hyperparameters["dispersion"], np.log(values)
        # By Stirling's series where the exact terms would cancel.
        exact = shape * (np.log(shape) - 1) - gammaln(shape)
        constant = (
            exact if shape < 1e5 else np.log(shape / (2 * np.pi)) / 2 - 1 / (12 * shape)
        ) - logs

        def density(predictor: Floats) -> Floats:
            above = np.minimum(logs - predictor, 300.0)
            return constant + shape * (above - np.expm1(above))

        return density

    def cdf(self, values: Floats, predictor: Floats, effort: Floats) -> Floats:
        shape = self.hyperparameters["dispersion"]
        return gammainc(shape, shape * np.maximum(values, 0) * self.link.back(-predictor))

    def scatter(self, mean: Floats, sd: Floats) -> Floats:
        return self.link.back(2 * mean + 2 * sd**2) / self.hyperparameters["dispersion"]

    def draw(self, predictor: Floats, rng: np.random.Generator) -> Floats:
        shape = self.hyperparameters["dispersion"]
        return self.link.back(predictor) * rng.gamma(shape, 1 / shape, predictor.shape)
