"""The trend's coefficients in the covariates' own units, as a paper would cite them.

A shrunk estimate suits a map, but is biased towards zero. So in the default model each covariate's
coefficients are given with its own priors divided out, and all the others' kept. If its effect
bends, its coefficient is the slope of the straight line that is nearest to it at the observations.
"""

from __future__ import annotations

from typing import cast

import numpy as np

from ..data.effects import ShrunkTrend
from ..data.observations import Observations
from ..solvers.regression import Regression
from ..support.arrays import Floats, Indices

_NOT_ESTIMABLE = 1e-9  # of the largest information among a covariate's columns


def coefficients_of(data: Observations, regression: Regression) -> tuple[Floats, Floats]:
    """The estimates, in the order of `trend.names`, and their covariance matrix."""
    if data.trend.formula.is_shrunk:
        estimates, covariance = _unshrunk(data, regression)
    else:
        convert = data.trend.to_own_units()
        estimates = convert @ regression.coefficients
        covariance = convert @ regression.information.solve(convert.T)
    estimates[0] += data.level
    return estimates, covariance


def cavity(
    covariance: Floats, mean: Floats, precisions: Floats, scores: Floats, own: Indices
) -> tuple[Floats, Floats]:
    """The information matrix and the score of some coefficients with their `own` priors divided
    out.

    Args:
        covariance, mean: the posterior of all the coefficients.
        precisions, scores: their priors' precisions, and those times their means.
    """
    precision = np.linalg.inv(covariance[np.ix_(own, own)])
    return precision - np.diag(precisions[own]), precision @ mean[own] - scores[own]


def own_columns(trend: ShrunkTrend) -> dict[str, Indices]:
    """For each covariate, and each column of a stated term, the columns of its effects other than
    interactions.
    """
    found: dict[str, Indices] = {}
    for effect, own in trend.positions.items():
        if effect.kind != "interaction":
            found[effect.inputs[0]] = np.append(found.get(effect.inputs[0], own[:0]), own)
    return found


def covariance_from(information: Floats) -> Floats:
    """The inverse, in the directions that the data informs."""
    return np.linalg.pinv(information, _NOT_ESTIMABLE, hermitian=True)


def _unshrunk(data: Observations, regression: Regression) -> tuple[Floats, Floats]:
    """Their correlations are the posterior's. The intercept puts the line through the means."""
    trend = cast(ShrunkTrend, data.trend)
    covariance, mean = regression.information.inverse(), regression.coefficients
    inputs, columns, count = trend.inputs_at(data.inputs), own_columns(trend), len(trend.names)
    contrasts, means = np.eye(count, len(mean)), np.zeros(count)
    contrasts[1:] = 0.0
    estimates, variances = contrasts @ mean, np.full(count, covariance[0, 0])
    for row, (name, term) in enumerate(trend.terms.items(), start=1):
        is_known = np.isfinite(inputs[name])
        means[row] = inputs[name][is_known].mean()
        if name in columns:
            own, away = columns[name], np.nan_to_num(inputs[name] - means[row])
            contrast = away @ data.design[:, own] / max(away @ away, 1e-300)
        else:
            covariate = term[0].covariate
            own, levels = columns[covariate], trend.levels[covariate] or ()
            contrast = np.array([name == f"{covariate} = {level}" for level in levels], float)
            contrast[0] = -1.0
        information, score = cavity(covariance, mean, data.prior_precisions, data.prior_scores, own)
        spread = covariance_from(information) @ contrast
        estimates[row], variances[row], contrasts[row, own] = (
            spread @ score,
            spread @ contrast,
            contrast,
        )
    shrunk = contrasts @ covariance @ contrasts.T
    factors = np.sqrt(np.maximum(variances, 0.0) / np.maximum(shrunk.diagonal(), 1e-300))
    through_the_means = np.eye(count)
    through_the_means[0] -= means
    lift = through_the_means * factors
    return through_the_means @ estimates, lift @ shrunk @ lift.T
