"""Shares from 0 to 1, with exact zeros and ones, as an ordered beta.

A value is 0 with the probability `expit(zero_cut - η)`; if not, 1 with the probability
`expit(η - one_cut)`; and if neither, beta with the mean `m = expit(η)` and the variance
`m (1 - m) / (1 + dispersion)`. A cut is estimated only if the data has such values.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import betainc, betaln, expit, logit

from ..support.arrays import AnyArray, Floats, softplus
from ..support.errors import NetKrigError
from ..support.parameter import Parameter
from .family import Density
from .likelihood import Outcomes
from .links import Logit, moments_of
from .measured import Measured

_NO_CUT = 1e3
_SHARPEST = 1e8  # dispersion
_FARTHEST = 200.0


class Beta(Measured):
    """The ordered beta likelihood of shares from 0 to 1, with the logit link."""

    name, link = "beta", Logit()

    def parameters(self, outcomes: Outcomes) -> Sequence[Parameter]:
        values, predictors = outcomes.values, self.start(outcomes)
        inner = values[(values > 0) & (values < 1)]
        usual = inner.mean() * (1 - inner.mean()) / inner.var()
        found = [Parameter("dispersion", (0.1, 1e3 * usual), (usual, 6 * usual), (1e-3, 1e30))]
        for name, end, sign in (("zero_cut", 0, 1), ("one_cut", 1, -1)):
            if share := np.mean((values == end) & (outcomes.side == 0)):
                guess = float(predictors.mean() + sign * logit(share))
                found.append(Parameter(name, (-30, 30), (guess - 1, guess + 1), (-100, 100), 1.0))
        return found

    def start(self, outcomes: Outcomes) -> Floats:
        values = outcomes.values
        is_wrong = (values < 0) | (values > 1)
        self.require(is_wrong, values, "shares from 0 to 1", "Divide percentages by 100.")
        inner = values[(values > 0) & (values < 1)]
        if len(np.unique(inner)) < 2:
            raise NetKrigError(
                "The beta family needs several values between 0 and 1. For presences and absences, "
                "choose the binomial family."
            )
        if inner.var() * _SHARPEST < inner.mean() * (1 - inner.mean()):
            raise NetKrigError(
                "The shares scatter too little for the beta family, whose density would drown in "
                "rounding. Fit them as plain measurements, or with the gamma family."
            )
        return logit(np.clip(values, inner.min() / 2, min((1 + inner.max()) / 2, 1 - 1e-16)))

    def log_density(self, values: Floats, effort: Floats) -> Density:
        zero_cut, one_cut = self._cuts
        is_zero, is_one = values == 0, values == 1
        inner = np.where(is_zero | is_one, 0.5, values)
        logs, rests = np.log(inner), np.log1p(-inner)

        def density(predictor: Floats) -> Floats:
            a, b = self._shapes(predictor)
            result = (a - 1) * logs + (b - 1) * rests - betaln(a, b)
            if one_cut < _NO_CUT:
                result = np.where(is_one, predictor - one_cut, result) - softplus(
                    predictor - one_cut
                )
            if zero_cut > -_NO_CUT:
                result = np.where(is_zero, zero_cut - predictor, result) - softplus(
                    zero_cut - predictor
                )
            return result

        return density

    def cdf(self, values: Floats, predictor: Floats, effort: Floats) -> Floats:
        return np.where(values >= 1, 1.0, np.where(values < 0, 0.0, self._under(values, predictor)))

    def below(self, values: Floats, predictor: Floats, effort: Floats) -> Floats:
        return np.where(values > 1, 1.0, np.where(values <= 0, 0.0, self._under(values, predictor)))

    def runs_off(self, outcomes: Outcomes) -> AnyArray:
        return 1 * (outcomes.values == 1) - (outcomes.values == 0)

    def too_wide(self) -> str:
        return "place alone all but separates the zeros or the ones from the other values"

    def expected(self, predictor: Floats) -> Floats:
        _, one, between = self._probabilities(predictor)
        return one + between * expit(predictor)

    def expectation(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        return moments_of(self.expected, mean, sd)

    def scatter(self, mean: Floats, sd: Floats) -> Floats:
        def variance(predictor: Floats) -> Floats:
            (_, one, between), share = self._probabilities(predictor), expit(predictor)
            square = share**2 + share * (1 - share) / (1 + self.hyperparameters["dispersion"])
            return one + between * square - self.expected(predictor) ** 2

        return moments_of(variance, mean, sd)[0]

    def quantile(self, mean: Floats, sd: Floats, probability: float) -> Floats:
        zero = moments_of(lambda predictor: self._probabilities(predictor)[0], mean, sd)[0]
        one = moments_of(lambda predictor: self._probabilities(predictor)[1], mean, sd)[0]
        between = super().quantile(mean, sd, probability)
        return np.where(zero >= probability, 0.0, np.where(one > 1 - probability, 1.0, between))

    def draw(self, predictor: Floats, rng: np.random.Generator) -> Floats:
        (zero, one, _), rank = self._probabilities(predictor), rng.uniform(size=predictor.shape)
        inner = rng.beta(*self._shapes(np.nan_to_num(predictor))) + 0 * predictor
        return np.where(rank < zero, 0.0, np.where(rank > 1 - one, 1.0, inner))

    @property
    def _cuts(self) -> tuple[float, float]:
        own = self.hyperparameters
        return own.get("zero_cut", -_NO_CUT), own.get("one_cut", _NO_CUT)

    def _probabilities(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        """Of 0, of 1, and of a value between."""
        zero = expit(self._cuts[0] - predictor)
        one = (1 - zero) * expit(predictor - self._cuts[1])
        return zero, one, 1 - zero - one

    def _shapes(self, predictor: Floats) -> tuple[Floats, Floats]:
        predictor, size = (
            np.clip(predictor, -_FARTHEST, _FARTHEST),
            self.hyperparameters["dispersion"],
        )
        return size * expit(predictor), size * expit(-predictor)

    def _under(self, values: Floats, predictor: Floats) -> Floats:
        zero, _, between = self._probabilities(predictor)
        return zero + between * betainc(*self._shapes(predictor), np.clip(values, 0, 1))
