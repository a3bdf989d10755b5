"""Shares from 0 to 1, with exact zeros and ones, as an ordered beta.

A value is 0 with the chance `expit(zero_cut - link)`; if not, 1 with the chance
`expit(link - one_cut)`; and if neither, beta with the mean `m = expit(link)` and the variance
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
    name, link = "beta", Logit()

    def parameters(self, outcomes: Outcomes) -> Sequence[Parameter]:
        values, links = outcomes.values, self.start(outcomes)
        inner = values[(values > 0) & (values < 1)]
        usual = inner.mean() * (1 - inner.mean()) / inner.var()
        found = [Parameter("dispersion", (0.1, 1e3 * usual), (usual, 6 * usual), (1e-3, 1e30))]
        for name, end, sign in (("zero_cut", 0, 1), ("one_cut", 1, -1)):
            if share := np.mean((values == end) & (outcomes.side == 0)):
                guess = float(links.mean() + sign * logit(share))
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

        def density(link: Floats) -> Floats:
            a, b = self._shapes(link)
            result = (a - 1) * logs + (b - 1) * rests - betaln(a, b)
            if one_cut < _NO_CUT:
                result = np.where(is_one, link - one_cut, result) - softplus(link - one_cut)
            if zero_cut > -_NO_CUT:
                result = np.where(is_zero, zero_cut - link, result) - softplus(zero_cut - link)
            return result

        return density

    def at_most(self, values: Floats, link: Floats, effort: Floats) -> Floats:
        return np.where(values >= 1, 1.0, np.where(values < 0, 0.0, self._under(values, link)))

    def below(self, values: Floats, link: Floats, effort: Floats) -> Floats:
        return np.where(values > 1, 1.0, np.where(values <= 0, 0.0, self._under(values, link)))

    def runs_off(self, outcomes: Outcomes) -> AnyArray:
        return 1 * (outcomes.values == 1) - (outcomes.values == 0)

    def too_wide(self) -> str:
        return "place alone all but separates the zeros or the ones from the other values"

    def expected(self, link: Floats) -> Floats:
        _, one, between = self._chances(link)
        return one + between * expit(link)

    def expectation(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        return moments_of(self.expected, mean, sd)

    def scatter(self, mean: Floats, sd: Floats) -> Floats:
        def variance(link: Floats) -> Floats:
            (_, one, between), share = self._chances(link), expit(link)
            square = share**2 + share * (1 - share) / (1 + self.settings["dispersion"])
            return one + between * square - self.expected(link) ** 2

        return moments_of(variance, mean, sd)[0]

    def quantile(self, mean: Floats, sd: Floats, chance: float) -> Floats:
        zero = moments_of(lambda link: self._chances(link)[0], mean, sd)[0]
        one = moments_of(lambda link: self._chances(link)[1], mean, sd)[0]
        between = super().quantile(mean, sd, chance)
        return np.where(zero >= chance, 0.0, np.where(one > 1 - chance, 1.0, between))

    def realise(self, link: Floats, rng: np.random.Generator) -> Floats:
        (zero, one, _), rank = self._chances(link), rng.uniform(size=link.shape)
        inner = rng.beta(*self._shapes(np.nan_to_num(link))) + 0 * link
        return np.where(rank < zero, 0.0, np.where(rank > 1 - one, 1.0, inner))

    @property
    def _cuts(self) -> tuple[float, float]:
        return self.settings.get("zero_cut", -_NO_CUT), self.settings.get("one_cut", _NO_CUT)

    def _chances(self, link: Floats) -> tuple[Floats, Floats, Floats]:
        """Of 0, of 1, and of a value between."""
        zero = expit(self._cuts[0] - link)
        one = (1 - zero) * expit(link - self._cuts[1])
        return zero, one, 1 - zero - one

    def _shapes(self, link: Floats) -> tuple[Floats, Floats]:
        link, size = np.clip(link, -_FARTHEST, _FARTHEST), self.settings["dispersion"]
        return size * expit(link), size * expit(-link)

    def _under(self, values: Floats, link: Floats) -> Floats:
        zero, _, between = self._chances(link)
        return zero + between * betainc(*self._shapes(link), np.clip(values, 0, 1))
