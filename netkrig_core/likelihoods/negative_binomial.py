"""Counts with variance `mean + mean² / dispersion`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import betainc, gammaln

from ..support.arrays import Floats, softplus
from ..support.parameter import Parameter
from .family import Density
from .likelihood import Outcomes
from .poisson import Poisson


class NegativeBinomial(Poisson):
    """Counts with the mean `m = effort · exp(η)` and the variance `m + m² / dispersion`."""

    name = "negative_binomial"

    def parameters(self, outcomes: Outcomes) -> Sequence[Parameter]:
        return [Parameter("dispersion", (0.01, 1e4), (0.5, 10), (1e-6, 1e9))]

    def log_density(self, values: Floats, effort: Floats) -> Density:
        size = self.hyperparameters["dispersion"]
        shift = np.log(effort / size)
        constant = gammaln(values + size) - gammaln(size) - gammaln(values + 1) + values * shift
        return (
            lambda predictor: constant
            + values * predictor
            - (values + size) * softplus(predictor + shift)
        )

    def cdf(self, values: Floats, predictor: Floats, effort: Floats) -> Floats:
        size, counts = self.hyperparameters["dispersion"], np.floor(np.maximum(values, 0))
        probability = betainc(size, counts + 1, size / (size + effort * self.link.back(predictor)))
        return np.where(values < 0, 0.0, probability)
