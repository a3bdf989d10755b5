"""How far each value lies from what the others predict: the evidence for gross errors."""

from __future__ import annotations

import numpy as np

from ..data.observations import Observations
from ..support.arrays import Floats, Mask
from .contamination import Errors, gross_density, slipped_decimal_point
from .model import Model


def errors_of(model: Model, data: Observations, aside: Mask) -> Errors:
    """Of all the `data`, for a model that was fitted without the rows that are set `aside`.

    For counts and limits, an error is the deviance residual of the predictive distribution.
    """
    mean, variance = np.full((2, len(data)), np.nan)
    mean[~aside], variance[~aside] = model.at_mode.regression.leave_out(np.arange(len(model.data)))
    mean += model.data.level
    mean[aside], variance[aside] = model.predicted_rows(data, aside)
    likelihood, outcomes = model.likelihood, data.outcomes
    predictor = likelihood.link.of_threshold(data.measured) if likelihood.is_normal else data.values
    errors, rows = np.full(len(data), np.nan), np.isfinite(mean + predictor)
    errors[rows] = (predictor - mean)[rows] / np.sqrt(variance[rows])
    if (own := np.intersect1d(np.flatnonzero(rows), data.indirect)).size:
        at_the_value, predicted = (
            likelihood.tilt(outcomes.take(own), centre[own], variance[own], predictor[own]).log_area
            for centre in (predictor, mean)
        )
        errors[own] = np.sign(errors[own]) * np.sqrt(2 * np.maximum(at_the_value - predicted, 0))
    sd, slipped, is_measured = np.sqrt(variance), np.zeros(len(data)), rows.copy()
    if (is_off_scale := np.isfinite(mean) & ~rows).any():  # as a negative value is, under a root
        pred, se = likelihood.moments(mean[is_off_scale], sd[is_off_scale])
        sd[is_off_scale] = np.maximum(se, 1e-100)
        errors[is_off_scale] = (data.measured[is_off_scale] - pred) / sd[is_off_scale]
    is_measured[data.indirect] = False
    slipped[is_measured] = slipped_decimal_point(
        data.measured[is_measured], mean[is_measured], sd[is_measured], likelihood.link
    )
    unexplained, is_between = np.abs(errors), np.zeros(len(data), bool)
    if data.has_times:
        outside, is_between = _outside_its_neighbours(data, predictor, ~aside)
        unexplained = np.where(rows, np.minimum(unexplained, outside / sd), unexplained)
    # Inside a record, a fault is judged by the record's own noise, whatever the others' range.
    whole = model.data.values
    spread = np.where(is_between, 1.0, np.maximum(whole.std() / sd, 1.0))
    from_the_middle = np.minimum(np.abs(predictor - whole.mean()) / (spread * sd), 100.0)
    unrelated = np.exp(-(from_the_middle**2) / 2) / np.sqrt(2 * np.pi) / spread
    return Errors(
        z=errors,
        sd=sd,
        unexplained=unexplained,
        gross=gross_density(errors, spread, slipped),
        unrelated=unrelated * ~is_between,
        is_between=is_between,
    )


def _outside_its_neighbours(
    data: Observations, values: Floats, is_kept: Mask
) -> tuple[Floats, Mask]:
    """How far each value lies outside the span of the kept ones before and after it at its place,
    and whether there are both.

    A spike goes and comes back. The values on either side of a step, as at the start of a flood,
    are as far from their predictions, but each agrees with one neighbour.
    """
    order = np.lexsort((data.sites.time, data.place))
    own, place = values[order], data.place[order]
    kept, every = np.flatnonzero(is_kept[order]), np.arange(len(order))
    neighbours = []
    for rank in (np.searchsorted(kept, every) - 1, np.searchsorted(kept, every, "right")):
        row = kept[np.clip(rank, 0, len(kept) - 1)]
        is_there = (rank >= 0) & (rank < len(kept)) & (place[row] == place)
        neighbours.append(np.where(is_there, own[row], np.nan))
    outside, has_both = np.empty(len(order)), np.empty(len(order), bool)
    has_both[order] = ~np.isnan(neighbours).any(axis=0)
    outside[order] = np.maximum(np.fmin(*neighbours) - own, own - np.fmax(*neighbours))
    return np.maximum(np.nan_to_num(outside, nan=np.inf), 0.0), has_both
