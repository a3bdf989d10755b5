"""The probability that a value is a gross error, from how far off its prediction it lies.

It is the contamination model of Box and Tiao (1968), for errors `z` in standard errors:

    z ~ (1 - ε) · sound + ε · gross

Half of the gross errors are a decimal point that slipped by one place. The rest are as likely to be
of any order of magnitude beyond the values' own spread. Real values have heavier tails than a
normal model expects, so sound errors are Student's t; and a few are unlike their neighbours but
like the values as a whole, as a motorway among lanes is. The t's degrees of freedom, its scale and
ε are integrated over, on a grid. A value is so a gross error only if it lies well beyond the tail
that the other values show.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, gammaln, softmax

from ..likelihoods.links import Link
from ..support.arrays import Floats, Indices, Mask, distinct_rows, take_rows

_FREEDOM = np.array([3.0, 4.0, 6.0, 10.0, 20.0, 50.0])  # equally likely
_SHARES = np.array([0.001, 0.003, 0.01, 0.03, 0.1])  # ε
_PRIOR_OF_SHARES = np.array([0.4, 0.3, 0.2, 0.08, 0.02])
_USUAL_FREEDOM = 6.0
_LEAST_SHARE_OF_A_CODE = 0.03  # so that a lone one needs no more evidence in large data
_UNRELATED = 0.02  # the odds that a sound value owes nothing to its neighbours
_ANY_SIZE = 10.0, 3000.0  # spreads: it is flat up to the first, and sums to 1 by the second
# In standard errors. Nearer in, slips would only serve to explain the skew of sound values.
_PLAIN_SLIP = 4.0
_STEP = 0.05  # between the logarithms of the sizes that are told apart
_SIZES = 0.01, 1e9  # of errors: any beyond are as good as these


@dataclass(frozen=True, eq=False)
class Errors:
    """Each value's error, given the others. All are NaN where it has no prediction.

    Args:
        z: in standard errors. These show the tail that sound values have.
        sd: those standard errors, on the model's scale; or on the measured one, for a value that
            is off the model's.
        unexplained: the size of the part of `z` that is held against the value.
        gross: the density of `z`, if the value is a gross error.
        unrelated: the same, if it is sound but owes nothing to its neighbours.
        is_between: whether its record has values before and after it.
    """

    z: Floats
    sd: Floats
    unexplained: Floats
    gross: Floats
    unrelated: Floats
    is_between: Mask


def gross_error_probability(errors: Errors) -> Floats:
    """Each value's, or 0 if it has no prediction.

    Inside a record a sound value must make two jumps to lie far off, there and back, so the t
    density's tail is squared. At a record's end one step will do, as it does in space.
    """
    probability = _probability(errors, jumps=1)
    if errors.is_between.any():
        return np.where(errors.is_between, _probability(errors, jumps=2), probability)
    return probability


def _probability(errors: Errors, jumps: int) -> Floats:
    probability, rows = np.zeros(len(errors.z)), np.flatnonzero(np.isfinite(errors.z))
    errors, freedom = take_rows(errors, rows), jumps * (_FREEDOM[:, None, None] + 1) - 1
    least = np.sqrt(1 - 2 / freedom.min())  # gives the widest-tailed t the model's own variance
    scales = max(np.median(np.abs(errors.z)), least) * np.exp(np.arange(-1.0, 2.0, 2 * _STEP))
    scales, share = scales[scales >= 0.99 * least, None, None, None], _SHARES[:, None]
    of_gross, of_unrelated = np.log(errors.gross), np.log(errors.unrelated + 1e-300)

    def log_densities(sizes: Floats) -> tuple[Floats, Floats, Indices]:
        """Of being sound, and gross: (scales, freedom, shares, cells); and each value's cell."""
        sizes = np.clip(np.abs(sizes), *_SIZES)
        keys = np.log(sizes) / _STEP, of_gross / (10 * _STEP), np.maximum(of_unrelated, -40.0)
        first, cell = distinct_rows(*(key.round() for key in keys))
        student = _log_student(sizes[first] / scales, freedom) - np.log(scales)
        sound = np.logaddexp(student, np.log(_UNRELATED) + of_unrelated[first])
        return np.log1p(-share) + sound, np.log(share) + of_gross[first], cell

    sound, gross, cell = log_densities(errors.z)
    weights = softmax(np.logaddexp(sound, gross) @ np.bincount(cell) + np.log(_PRIOR_OF_SHARES))
    sound, gross, cell = log_densities(errors.unexplained)
    probability[rows] = np.minimum(np.tensordot(weights, expit(gross - sound), 3), 1.0)[cell]
    return probability


def probability_of_a_code(errors: Errors, rows: Mask, resolution: float) -> float:
    """That the equal values in these rows are a code for no data.

    They are one mistake, or none. Either a share of the rows got the code whatever their truth, and
    the rest were spared; or each came to be just that value by chance, among values that are
    recorded to this `resolution`.
    """
    sizes, share = np.minimum(np.abs(errors.z[rows]), _SIZES[1]), rows.mean()
    width = np.minimum(resolution / errors.sd[rows], 1.0)
    by_chance = _log_student(sizes, np.array(_USUAL_FREEDOM)) + np.log(width)
    as_a_code = rows.sum() * np.log(max(share, _LEAST_SHARE_OF_A_CODE))
    return float(expit(as_a_code + (~rows).sum() * np.log1p(-share) - by_chance.sum()))


def gross_density(errors: Floats, spread: Floats | float, slipped: Floats) -> Floats:
    """The density of each of these errors, if it is a gross one.

    Args:
        errors: in standard errors.
        spread: that of the values themselves, in the same standard errors.
        slipped: the density if it is a `slipped_decimal_point`.
    """
    sizes, (low, high) = np.minimum(np.abs(errors), _SIZES[1]), _ANY_SIZE
    of_any_size = 1 / (np.maximum(sizes, low * spread) * 2 * (1 + np.log(high / low)))
    return (of_any_size + slipped * (sizes > _PLAIN_SLIP)) / 2


def slipped_decimal_point(values: Floats, mean: Floats, sd: Floats, link: Link) -> Floats:
    """The density of each value's standardised error, if the true value is ten times as large or as
    small, and is normal on the link's scale with this mean and standard deviation.
    """

    def slope(at: Floats) -> Floats:
        return link.of_threshold(at * (1 + 1e-6)) - link.of_threshold(at)

    total = np.zeros(len(values))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for true in (10 * values, values / 10):
            normal = np.exp(-(((link.of_threshold(true) - mean) / sd) ** 2) / 2) / np.sqrt(
                2 * np.pi
            )
            total += np.nan_to_num(normal * slope(true) / slope(values), posinf=0.0) / 2
    return total


def _log_student(z: Floats, freedom: Floats) -> Floats:
    constant = gammaln((freedom + 1) / 2) - gammaln(freedom / 2) - np.log(freedom * np.pi) / 2
    return constant - (freedom + 1) / 2 * np.log1p(z**2 / freedom)
