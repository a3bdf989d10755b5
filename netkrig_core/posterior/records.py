"""Some places' records: what was observed beside what is predicted, at the same times."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.observations import Observations
from ..support.arrays import AnyArray, Floats, Indices, Mask, pair_keys
from .prediction import Prediction
from .scores import CrossValidation


@dataclass(frozen=True, eq=False)
class Records:
    """All the places at the first time, then all at the next. Counts are for one unit of effort."""

    labels: AnyArray
    times: Floats
    observed: Floats
    prediction: Prediction
    limit: Floats  # of a value that is known only to lie beyond one
    filled: Floats
    outlier: Floats  # the highest probability among the rows there; NaN where there is none


def records_of(
    data: Observations,
    place: Indices,
    labels: AnyArray,
    times: Floats,
    prediction: Prediction,
    check: CrossValidation,
) -> Records:
    """`place` is each row's number among the labels, or -1. Rows of one visit give their mean. A
    value that is only a limit is filled in as a gap is, but within that limit. So is one that the
    model's leave-one-out `check` has discounted.
    """
    moment = np.minimum(np.searchsorted(times, data.sites.time), len(times) - 1)
    is_used, count = (place >= 0) & (times[moment] == data.sites.time), len(times) * len(labels)
    cell = pair_keys(moment, place, len(labels))

    def means(rows: Mask) -> Floats:
        total, effort = (
            np.bincount(cell[rows], column[rows], count) for column in (data.measured, data.effort)
        )
        return total / np.where(effort > 0, effort, np.nan)

    is_sound, outlier = is_used & ~check.is_discounted, np.full(count, np.nan)
    sound, below, above = (means(is_sound & (data.side == side)) for side in (0, -1, 1))
    np.fmax.at(outlier, cell[is_used], check.outlier[is_used])
    return Records(
        labels=labels,
        times=times,
        observed=means(is_used & (data.side == 0)),
        prediction=prediction,
        limit=np.fmin(*(means(is_used & (data.side == side)) for side in (-1, 1))),
        filled=np.where(np.isnan(sound), np.fmax(np.fmin(prediction.pred, below), above), sound),
        outlier=outlier,
    )
