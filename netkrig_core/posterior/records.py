"""Some places' records: what was observed beside what is predicted, at the same times."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..observations.rows import Observations
from ..support.arrays import AnyArray, Floats, Indices, pair_keys
from .prediction import Prediction


@dataclass(frozen=True, eq=False)
class Records:
    """All the places at the first time, then all at the next. Counts are for one unit of effort."""

    labels: AnyArray
    times: Floats
    observed: Floats
    prediction: Prediction


def records_of(
    data: Observations, place: Indices, labels: AnyArray, times: Floats, prediction: Prediction
) -> Records:
    """`place` is each row's number among the labels, or -1. Rows of one visit give their mean, and
    a value that is only a limit gives none.
    """
    moment = np.minimum(np.searchsorted(times, data.sites.time), len(times) - 1)
    rows = (place >= 0) & (times[moment] == data.sites.time) & (data.side == 0)
    cell, count = pair_keys(moment[rows], place[rows], len(labels)), len(times) * len(labels)
    total, effort = (
        np.bincount(cell, column[rows], count) for column in (data.measured, data.effort)
    )
    return Records(labels, times, total / np.where(effort > 0, effort, np.nan), prediction)
