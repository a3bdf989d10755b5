"""The probability that a value is a gross error, from how far off its prediction it lies.

It is the contamination model of Box and Tiao (1968), for errors `z` in standard errors:

    z ~ (1 - ε) · scale · Student's t + ε · gross

Half of the gross errors are a decimal point that slipped by one place. The rest are as likely to be
of any order of magnitude. Real values have heavier tails than a normal model expects, as a motorway
among lanes shows, so sound errors are Student's t. Its degrees of freedom, its scale and ε are
integrated over, on a grid. A value is so a gross error only if it lies well beyond the tail that
the other values show.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit, gammaln, softmax

from ..likelihoods.links import Link
from ..support.arrays import Floats, distinct_rows

_FREEDOM = np.array([3.0, 4.0, 6.0, 10.0, 20.0, 50.0])  # equally likely
_SHARES = np.array([0.001, 0.003, 0.01, 0.03, 0.1])  # ε
_PRIOR_OF_SHARES = np.array([0.4, 0.3, 0.2, 0.08, 0.02])
_ANY_SIZE = 3.0, 3000.0  # that density is flat up to the first, and sums to 1 by the second
_STEP = 0.05  # between the logarithms of the sizes that are told apart
_SIZES = 0.01, 1e9  # of errors: any beyond are as good as these


def gross_error_probability(errors: Floats, judged: Floats, slipped: Floats, jumps: int) -> Floats:
    """Each value's.

    Args:
        errors: each value's, in standard errors. They show the tail that sound values have.
        judged: the part of each that is held against it.
        slipped: the density of each, if it came from a `slipped_decimal_point`.
        jumps: how many a sound value must make to lie so far off: in a record, there and back. The
            t density's tail is raised to that power.
    """
    freedom = jumps * (_FREEDOM[:, None, None] + 1) - 1
    least = np.sqrt(1 - 2 / freedom.min())  # gives the widest-tailed t the model's own variance
    usual = max(float(np.median(np.abs(errors))), least)
    scales = usual * np.exp(np.arange(-1.0, 2.0, 2 * _STEP))
    scales = scales[scales >= 0.99 * least, None, None, None]

    def log_densities(sizes: Floats) -> tuple[Floats, Floats, Floats]:
        """Of being sound, and gross: (scales, freedom, shares, cells); and each value's cell."""
        sizes = np.clip(np.abs(sizes), *_SIZES)
        gross = np.log((_of_any_size(sizes / usual) / usual + slipped) / 2)
        first, cell = distinct_rows(np.round(np.log(sizes) / _STEP), np.round(gross / (10 * _STEP)))
        sound = _log_student(sizes[first] / scales, freedom) - np.log(scales)
        share = _SHARES[:, None]
        return np.log1p(-share) + sound, np.log(share) + gross[first], cell

    sound, gross, cell = log_densities(errors)
    weights = softmax(np.logaddexp(sound, gross) @ np.bincount(cell) + np.log(_PRIOR_OF_SHARES))
    sound, gross, cell = log_densities(judged)
    return np.minimum(np.tensordot(weights, expit(gross - sound), 3), 1.0)[cell]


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


def _of_any_size(z: Floats) -> Floats:
    low, high = _ANY_SIZE
    return 1 / (np.maximum(z, low) * 2 * (1 + np.log(high / low)))
