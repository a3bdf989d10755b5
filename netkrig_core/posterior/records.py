"""Some places' records: what was observed beside what is predicted, at the same times."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.observations import Observations
from ..support.arrays import AnyArray, Floats, Indices, pair_keys
from .prediction import Prediction


@dataclass(frozen=True, eq=False)
class Records:
    """All the places at the first time, then all at the next. Counts are for one unit of effort."""

    labels: AnyArray
    times: Floats
    observed: Floats
    prediction: Prediction
    limit: Floats  # of a value that is known only to lie beyond one
    filled: Floats


def records_of(
    data: Observations, place: Indices, labels: AnyArray, times: Floats, prediction: Prediction
) -> Records:
    """`place` is each row's number among the labels, or -1. Rows of one visit give their mean. A
    value that is only a limit is filled in as a gap is, but within that limit.
    """
    moment = np.minimum(np.searchsorted(times, data.sites.time), len(times) - 1)
    is_used, count = (place >= 0) & (times[moment] == data.sites.time), len(times) * len(labels)
    cell, means = pair_keys(moment, place, len(labels)), []
    for side in (0, -1, 1):
        rows = is_used & (data.side == side)
        total, effort = (
            np.bincount(cell[rows], c[rows], count) for c in (data.measured, data.effort)
        )
        means.append(total / np.where(effort > 0, effort, np.nan))
    observed, below, above = means
    filled = np.where(np.isnan(observed), np.fmax(np.fmin(prediction.pred, below), above), observed)
    return Records(labels, times, observed, prediction, np.fmin(below, above), filled)
