"""How far each value lies from what the others predict: the evidence for gross errors."""

from __future__ import annotations

import numpy as np

from ..data.observations import Observations
from ..support.arrays import Floats, Indices, Mask
from .contamination import Errors, gross_density, slipped_decimal_point
from .held_out import predicted_rows
from .model import Model


def errors_of(model: Model, data: Observations, aside: Mask) -> Errors:
    """Of all the `data`, for a model that was fitted without the rows that are set `aside`.

    For counts and limits, an error is the deviance residual of the predictive distribution.
    """
    mean, variance = np.full((2, len(data)), np.nan)
    mean[~aside], variance[~aside] = model.at_mode.regression.leave_out(np.arange(len(model.data)))
    mean += model.data.level
    mean[aside], variance[aside] = predicted_rows(model, data, aside)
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
        outside, is_between = _height_of_spikes(data, predictor, ~aside)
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


def _height_of_spikes(data: Observations, values: Floats, is_kept: Mask) -> tuple[Floats, Mask]:
    """How far each value, alone or with the one next to it, lies outside the span of the kept
    values on either side at its place; and whether it has values on both sides.

    A spike goes and comes back. The values on either side of a step, as at the start of a flood,
    are as far from their predictions, but each agrees with what lies on one side of it.
    """
    order = np.lexsort((data.sites.time, data.place))
    own, place = values[order], data.place[order]
    kept, every = np.flatnonzero(is_kept[order]), np.arange(len(order))

    def kept_value(rank: Indices) -> Floats:
        row = kept[np.clip(rank, 0, len(kept) - 1)]
        is_there = (rank >= 0) & (rank < len(kept)) & (place[row] == place)
        return np.where(is_there, own[row], np.nan)

    last, following = np.searchsorted(kept, every) - 1, np.searchsorted(kept, every, "right")
    before, after = kept_value(last), kept_value(following)
    earlier, later = kept_value(last - 1), kept_value(following + 1)
    heights = [
        np.maximum(np.fmin(before, after) - own, own - np.fmax(before, after)),
        _gap_between((before, own), (earlier, after)),
        _gap_between((own, after), (before, later)),
    ]
    height, has_both = np.empty(len(order)), np.empty(len(order), bool)
    has_both[order] = ~np.isnan(before) & ~np.isnan(after)
    height[order] = np.fmax.reduce(heights)
    return np.maximum(np.nan_to_num(height, nan=np.inf), 0.0), has_both


def _gap_between(inner: tuple[Floats, Floats], outer: tuple[Floats, Floats]) -> Floats:
    """Between the spans of two pairs of values. It is negative where they overlap."""
    above = np.minimum(*inner) - np.maximum(*outer)
    below = np.minimum(*outer) - np.maximum(*inner)
    return np.maximum(above, below)
