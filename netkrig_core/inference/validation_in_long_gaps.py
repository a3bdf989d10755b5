"""The errors in gaps as long as a record's real ones, which far pass those of one lost reading."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import LinAlgError

from ..data.observations import Observations
from ..posterior.scores import CrossValidation
from ..support.arrays import Floats
from ..support.errors import CancelledError, NetKrigError
from ..support.progress import Progress
from .held_out import from_the_rest
from .model import Model
from .validation_in_time import in_gaps

_TURNS = 5  # one stretch in so many is hidden at a time
_ROWS_TO_REFIT = 60_000  # over all the turns that are taken
_MISSING = 1.5  # usual steps: a longer one lacks a reading, and a longer gap lacks several


@dataclass(frozen=True, eq=False)
class LongGaps:
    """The `check` of hidden stretches of this `length`, in the clock's units. `single` is the root
    mean squared error of the same rows, when each is the only reading that is missing.
    """

    length: float
    check: CrossValidation
    single: float


def real_gaps(data: Observations) -> Floats:
    """In order, the times between visits to a place, less the usual step, where readings are
    missing. There are none if the typical gap is of one reading.
    """
    first = np.unique(data.visit, return_index=True)[1]
    order = first[np.lexsort((data.sites.time[first], data.place[first]))]
    steps = np.diff(data.sites.time[order])[np.diff(data.place[order]) == 0]
    if not len(steps):
        return steps
    usual = np.median(steps)
    is_gap = steps > _MISSING * usual
    gaps = np.sort(steps[is_gap]) - usual
    return gaps if len(gaps) and typical_length(gaps) >= _MISSING * usual else gaps[:0]


def typical_length(gaps: Floats) -> float:
    """Half of the missing time lies in gaps that are this long or longer. They are in order."""
    return float(gaps[np.searchsorted(np.cumsum(gaps), gaps.sum() / 2)])


def in_long_gaps(model: Model, progress: Progress) -> LongGaps | None:
    """Hides stretches as long as the typical gap, at different times at different places, and
    predicts them with the hyperparameters held. None if the records lack only single readings.
    """
    data = model.data
    gaps = real_gaps(data) if data.has_times else np.empty(0)
    if not len(gaps):
        return None
    time, length = data.sites.time, typical_length(gaps)
    start, end = np.full(data.place_count, np.inf), np.full(data.place_count, -np.inf)
    np.minimum.at(start, data.place, time)
    np.maximum.at(end, data.place, time)
    stretch = np.floor((time - data.times[0]) / length).astype(np.intp)
    opens = data.times[0] + stretch * length
    is_inside = (opens > start[data.place]) & (opens + length <= end[data.place])
    turn = np.where(is_inside, (stretch + data.place_rank[data.place]) % _TURNS, -1)
    turns = np.unique(turn[is_inside])[: max(_ROWS_TO_REFIT // len(data), 2)]
    mean, variance = np.full((2, len(data)), np.nan)
    at_mode = replace(model, averaging=None)
    for number, step in zip(turns, progress.split(len(turns))):
        rows = turn == number
        try:
            mean[rows], variance[rows] = from_the_rest(at_mode, rows, 0, step)
        except CancelledError:
            raise
        except (NetKrigError, LinAlgError):  # the rest cannot be fitted, so these go unscored
            continue
    check = CrossValidation(data.outcomes, mean, np.sqrt(variance), model.likelihood)
    single = model.validation_from(*in_gaps(model.at_mode.regression, data))
    rows = np.flatnonzero(check.scored & single.scored)
    return LongGaps(length, check, single.take(rows).rmspe) if len(rows) else None
