"""Making predicted means add up to the values that were observed, under a log link or a floor.

Such a mean rests on the far tail of its linear predictor, which the data hardly sees. Where that
tail is not normal, as with crashes that gather at junctions, or is widened by uncertainty about the
hyperparameters, the map's total would be well off. So would it be with a mass of zeros, which is
not normal either.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Callable

import numpy as np
from scipy.optimize import brentq

from ...data.observations import Observations
from ...support.arrays import Floats
from ..scores import CrossValidation

# Of the linear predictors' usual error: it costs a 90% interval one point of coverage.
LONGEST_SHIFT = 0.25


@dataclass(frozen=True)
class Balance:
    """Linear predictors with this `variance` or more get the whole `shift`, and better known ones
    their share. `gap` is the logarithm of what is still missing in the total.
    """

    shift: float = 0.0
    variance: float = 1.0
    gap: float = 0.0

    def shift_at(self, variance: Floats) -> Floats:
        return self.shift * np.minimum(variance / self.variance, 1.0)


def balance_of(total: float, total_at: Callable[[Floats], float], variance: Floats) -> Balance:
    """`total_at` adds up the means, for a shift of each linear predictor. It should come to
    `total`.
    """
    usual = float(np.median(variance))
    share, most = np.minimum(variance / usual, 1.0), LONGEST_SHIFT * np.sqrt(usual)

    def gap(shift: float) -> float:
        return float(np.log(total / max(total_at(shift * share), 1e-300)))

    if gap(-most) * gap(most) < 0:
        shift = brentq(gap, -most, most, xtol=1e-9 * most)
    else:
        shift = most * np.sign(gap(0.0))
    return Balance(float(shift), usual, gap(shift))


def has_floored_zeros(data: Observations) -> bool:
    """Zeros are fitted as any value, but predicted as all that falls below them."""
    return data.likelihood.link.is_floored and not data.measured.all() and not data.side.any()


def needs_balance(data: Observations, *, is_default: bool) -> bool:
    """Under a log link, the default model's priors keep measurements' means near enough without."""
    if has_floored_zeros(data):
        return True
    if is_default:
        return data.likelihood.effort_kind == "exposure"
    return data.likelihood.link.is_logarithm


def out_of_fold(check: CrossValidation, data: Observations, balance: Balance) -> CrossValidation:
    """A balanced check, with each place's influence on the shift taken off, to first order. A shift
    that is at its limit stays there without any one place.
    """
    if not balance.shift or abs(balance.gap) > 1e-6:
        return check
    share = np.minimum(check.sd**2 / balance.variance, 1.0)
    weight = 1 / np.bincount(data.place)[data.place]
    step = 1e-4 * np.sqrt(balance.variance)
    gains = (replace(check, mean=check.mean + step * share).pred - check.pred) / step
    misses, derivatives = (
        np.bincount(data.place, np.nan_to_num(weight * c)) for c in (check.residual, gains)
    )
    most = LONGEST_SHIFT * np.sqrt(balance.variance)
    shifts = np.clip(
        balance.shift - misses / (derivatives.sum() - derivatives + 1e-300), -most, most
    )
    return replace(check, mean=check.mean + share * (shifts - balance.shift)[data.place])


def balance_of_left_out(check: CrossValidation, data: Observations) -> Balance:
    """The shift that makes the left-out predictions add up to the values, with places alike."""
    rows = np.flatnonzero(check.scored)
    own, weight = check.take(rows), 1 / np.bincount(data.place)[data.place[rows]]
    total = float(weight @ own.compared)
    if not total:
        return Balance()
    return balance_of(total, lambda s: weight @ replace(own, mean=own.mean + s).pred, own.sd**2)
