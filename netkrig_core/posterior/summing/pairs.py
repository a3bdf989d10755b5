"""Each of many targets before and after, from the joint distribution of its two true values.

A target is a point or a line, at a time or over a period. Its value is a rising function of one
normal score, as a line's is in `lines.py`, and the two scores are correlated as the posterior says.
For a point at two times that is exact. For a line or a period, the mean is exact and the spread is
right to first order.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from ...support.arrays import Floats, normalised_rows
from ...support.levels import half_width
from ...support.progress import SILENT, Progress
from ...support.sparse import CsrMatrix, diags, hstack, identity
from ..corrections.estimation_error import derivatives_of_means
from ..mixture import Mixture
from ..prediction import LatentPredictive
from .errors import errors_of_sums
from .estimates import Contrast, Estimate, difference, percentage
from .lines import MOST_MIXED
from .true_values import TrueValues

_NODES = np.linspace(-4.0, 4.0, 33)  # the scores that each target's value is worked out at
# A Fibonacci lattice of pairs of normal scores.
_ALONG = ndtri((np.arange(144) + 0.5) / 144)
_ACROSS = _ALONG[np.arange(144) * 89 % 144]
_FOR_A_MEDIAN = 15  # positions
_AT_ONCE = 500_000  # targets times points of the lattice


@dataclass(frozen=True, eq=False)
class Marginal:
    """Each target's posterior mean, and a table of its value at each of some normal scores.

    Args:
        weights: those of its first-order error, over the linear predictors. They sum to 1.
        error: the standard deviation of that.
    """

    mean: Floats
    table: Floats
    weights: CsrMatrix
    error: Floats

    def estimate(self, rows: slice, level: float) -> Estimate:
        table, shares = self.table[rows], softmax(-(_NODES**2) / 2)
        se = np.sqrt((table - (table @ shares)[:, None]) ** 2 @ shares)
        scores = np.tile([-half_width(level), half_width(level)], (len(se), 1))
        return Estimate(self.mean[rows], se, *_values_at(table, scores).T)

    def probability_over(self, threshold: float) -> Floats:
        return _probability_over(self.table - threshold, _NODES)


def paired(
    before: TrueValues,
    after: TrueValues,
    members: CsrMatrix,
    level: float,
    progress: Progress,
    kept: Floats | None = None,
) -> tuple[Contrast, Marginal, Marginal]:
    """The targets' contrast, and their distributions before and after.

    Args:
        members: shape (targets, positions). Its rows sum to 1, and no two share a position.
        kept: if the targets are lines, the share of a place's own variance that each one's mean
            keeps. The rest of that averages out.
    """
    *steps, summing, integrating = progress.shares([1.0, 1.0, 3.0, 1.0])
    first, second = (
        _marginal(own, members, kept, step) for own, step in zip((before, after), steps)
    )
    variance = _variances(
        before, after, first.weights, second.weights, summing, smooth=kept is not None
    )
    if kept is not None:
        variance += kept * own_change_variance(before, after)
    # The variance of a difference gives the correlation. Only rounding can take that past ±1.
    product = np.maximum(2 * first.error * second.error, 1e-300)
    correlation = np.clip(1 - (variance - (first.error - second.error) ** 2) / product, -1.0, 1.0)
    parts = [
        _contrast(first, second, correlation, rows, level)
        for rows in integrating.chunks(len(correlation), len(_ALONG), _AT_ONCE)
    ]
    return Contrast.joined(parts), first, second


def own_change_variance(before: TrueValues, after: TrueValues) -> float:
    """That of the change that a place shares with no neighbour, on the linear predictor's scale. It
    is the same at any place that was not observed.
    """
    known = np.flatnonzero(np.isfinite(before.expected + after.expected))
    if not (len(known) and before.predictive.place_variance.any()):
        return 0.0
    some = known[:: -(-len(known) // _FOR_A_MEDIAN)]
    before, after, each = before.take(some), after.take(some), identity(len(some), format="csr")
    weights = before.at_all_times(each), after.at_all_times(each)
    whole, smooth = (
        _variances(before, after, *weights, SILENT, smooth=own) for own in (False, True)
    )
    return max(float(np.median(whole - smooth)), 0.0)


def _variances(
    before: TrueValues,
    after: TrueValues,
    first: CsrMatrix,
    second: CsrMatrix,
    progress: Progress,
    *,
    smooth: bool,
) -> Floats:
    """Of the differences between weighted sums of their linear predictors."""
    both = before.predictive.followed_by(after.predictive)
    return _errors(both, CsrMatrix(hstack([-first, second])), progress, smooth=smooth) ** 2


def _errors(
    predictive: LatentPredictive, weights: CsrMatrix, progress: Progress, *, smooth: bool
) -> Floats:
    """Many lines take theirs from the mode of the hyperparameters, as in a map. Those are widened
    by as much as the mixture widens a sample of them.
    """
    process, count = predictive.process, weights.shape[0]
    if not (smooth and isinstance(process, Mixture) and count > MOST_MIXED):
        return errors_of_sums(predictive, weights, progress, smooth=smooth)
    errors = errors_of_sums(
        replace(predictive, process=process.mode), weights, progress, smooth=True
    )
    some = np.flatnonzero(errors > 0)[:: count * process.member_count // MOST_MIXED]
    mixed = errors_of_sums(predictive, weights[some], SILENT, smooth=True)
    return errors * (np.mean(mixed / errors[some]) if len(some) else 1.0)


def _marginal(
    values: TrueValues, members: CsrMatrix, kept: Floats | None, progress: Progress
) -> Marginal:
    predictive, weights = values.predictive, values.at_all_times(members)
    derivatives = np.maximum(np.nan_to_num(derivatives_of_means(predictive)), 1e-100)
    linear = normalised_rows(CsrMatrix(weights @ diags(derivatives)))
    whole = error = linear @ values.spread
    if weights.nnz > weights.shape[0] or kept is not None:
        error = _errors(predictive, linear, progress, smooth=kept is not None)
    if kept is not None:
        error = np.sqrt(error**2 + kept * (linear @ predictive.place_variance))
    shares = np.minimum(error / np.maximum(whole, 1e-300), 1.0)
    shared = values.spread * ((weights > 0).T @ shares)
    rest = np.sqrt(np.maximum(predictive.sd**2 - shared**2, 0.0))
    table = np.empty((weights.shape[0], len(_NODES)))
    for column, score in enumerate(_NODES):
        progress.check()
        table[:, column] = (
            weights @ predictive.likelihood.expectation(predictive.mean + score * shared, rest)[0]
        )
    return Marginal(members @ values.expected, table, linear, shares * whole)


def _contrast(
    first: Marginal, second: Marginal, correlation: Floats, rows: slice, level: float
) -> Contrast:
    before, after = first.estimate(rows, level), second.estimate(rows, level)
    is_known = np.isfinite(before.value + after.value)
    joint = _Joint(first.table[rows], second.table[rows], np.nan_to_num(correlation[rows]))
    changes, percents = joint.sorted_values(difference), joint.sorted_values(percentage)
    change = _estimate(after.value - before.value, changes, level)
    percent = _estimate(percentage(before.value, after.value), percents, level)
    # A limit has the same sign in both. Near zero their lattices may differ, and the change's
    # holds.
    lower, upper = (
        np.where(limit * own < 0, percentage(before.value, before.value + limit), own)
        for limit, own in ((change.lower, percent.lower), (change.upper, percent.upper))
    )
    return Contrast(
        before=before,
        after=after,
        change=change,
        percent=replace(percent, lower=lower, upper=upper).where(before.lower > 0),
        p_rise=np.where(is_known, _probability_over(changes, _ALONG), np.nan),
    )


class _Joint:
    """Two tables of values, whose scores are `a · u - b · v` and `a · u + b · v` for independent
    standard normal u and v.
    """

    def __init__(self, first: Floats, second: Floats, correlation: Floats) -> None:
        self._first, self._second = first, second
        self._a, self._b = (np.sqrt((1 + sign * correlation[:, None]) / 2) for sign in (1, -1))

    def sorted_values(self, function: Callable[[Floats, Floats], Floats]) -> Floats:
        """Its quantiles at the lattice's scores: shape (targets, points). The lattice is turned to
        face the function's gradient, which makes them exact for a linear one.
        """

        def at(u: Floats, v: Floats) -> Floats:
            common, apart = self._a * u, self._b * v
            return function(
                _values_at(self._first, common - apart), _values_at(self._second, common + apart)
            )

        about = at(np.array([1.0, -1.0, 0.0, 0.0]), np.array([0.0, 0.0, 1.0, -1.0]))
        angle = np.nan_to_num(np.arctan2(about[:, 2] - about[:, 3], about[:, 0] - about[:, 1]))
        cosine, sine = np.cos(angle)[:, None], np.sin(angle)[:, None]
        return np.sort(at(cosine * _ALONG - sine * _ACROSS, sine * _ALONG + cosine * _ACROSS))


def _values_at(table: Floats, scores: Floats) -> Floats:
    """Each row of the table, interpolated at its own row of scores."""
    place = (scores - _NODES[0]) / (_NODES[1] - _NODES[0])
    node = np.clip(place.astype(np.intp), 0, len(_NODES) - 2)
    low = np.take_along_axis(table, node, axis=1)
    return low + (place - node) * (np.take_along_axis(table, node + 1, axis=1) - low)


def _estimate(mean: Floats, quantiles: Floats, level: float) -> Estimate:
    limits = []
    for score in (-half_width(level), half_width(level)):
        right = int(np.clip(np.searchsorted(_ALONG, score), 1, len(_ALONG) - 1))
        share = (score - _ALONG[right - 1]) / (_ALONG[right] - _ALONG[right - 1])
        limits.append((1 - share) * quantiles[:, right - 1] + share * quantiles[:, right])
    return Estimate(mean, quantiles.std(axis=1) / _ALONG.std(), *limits)


def _probability_over(quantiles: Floats, scores: Floats) -> Floats:
    """That each row is above zero, from its quantiles at these normal scores. It is a half for a
    row that is zero throughout.
    """
    right = np.clip(np.count_nonzero(quantiles <= 0, axis=1), 1, len(scores) - 1)
    rows = np.arange(len(right))
    low, high = quantiles[rows, right - 1], quantiles[rows, right]
    steps = np.clip(-low / np.maximum(high - low, 1e-100), -100.0, 100.0)
    score = scores[right - 1] + steps * (scores[right] - scores[right - 1])
    return np.where(quantiles.any(axis=1), ndtr(-score), 0.5)
