"""How the mean over the measured places changed through a record."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...data.observations import Observations
from ...data.occasions import changing_covariates, common_covariates, passing_covariates
from ...data.times.clock import YEAR, years_of
from ...data.times.requests import scattered, thinned
from ...data.trend import Columns, everywhere, usual_value
from ...inference.held_out import for_other_rows
from ...inference.model import Model
from ...inference.shrinkage import with_final_trend
from ...posterior.summing.estimates import Contrast
from ...posterior.summing.pairs import paired
from ...posterior.summing.true_values import TrueValues
from ...support.arrays import Floats, Indices, Mask, boundaries
from ...support.errors import CancelledError, NetKrigError
from ...support.progress import SILENT
from ...support.sparse import CsrMatrix
from .question import Period, Question, repeater_of

_MOST_PERIODS, _MOST_TIMES, _MOST_PLACES = 30, 12, 300  # the times are of each period


@dataclass(frozen=True, eq=False)
class Step:
    """The change between two periods, in the mean over so many of the measured `places`, with some
    covariates `held` at one value.
    """

    question: Question
    means: Contrast
    places: int
    held: Mapping[str, float | str]


def steps_of_record(model: Model, level: float) -> list[Step]:
    """From its first period to its last; and the largest step between neighbours, if that is
    another.

    Every place counts at every time, so it does not matter which were measured when. A seasonal
    record is compared in whole cycles, and has no steps if it lacks two.
    """
    data = model.data
    periods = _periods(data, max(model.periods, default=0.0)) if data.has_times else []
    if len(periods) < 2:
        return []
    places = np.argsort(data.place_rank)[thinned(np.arange(data.place_count), _MOST_PLACES)]
    if len(places) < data.place_count:  # their own records tell nearly all, and are far quicker
        model = _of_some_rows(model, np.isin(data.place, places))
    first = data.first_of_place[places]
    covariates, held = _covariates(data, first)
    sites = data.sites.take(first).marked(time=np.empty(0))
    at = repeater_of(data, sites, covariates)[0]
    whole = model.predictive(*at(np.concatenate([own.occasions for own in periods])), SILENT)
    ends = len(first) * boundaries(np.array([len(own.occasions) for own in periods]))
    states = [
        TrueValues(whole.take(np.arange(start, stop)), len(own.occasions))
        for own, start, stop in zip(periods, ends, ends[1:])
    ]
    is_known = np.isfinite(sum(state.expected for state in states))
    if not is_known.any():
        return []
    members = CsrMatrix(is_known / is_known.sum())
    largest = int(np.argmax(np.abs(np.diff([(members @ own.expected)[0] for own in states]))))
    return [
        Step(
            Question(periods[one], periods[other]),
            paired(states[one], states[other], members, level, SILENT)[0],
            int(is_known.sum()),
            held,
        )
        for one, other in dict.fromkeys([(0, len(periods) - 1), (largest, largest + 1)])
    ]


def _of_some_rows(model: Model, rows: Mask) -> Model:
    """The model itself if they lack something that a fit needs."""
    components = [term.component for term in model.terms]
    try:
        part = model.data.take(rows)
    except CancelledError:
        raise
    except NetKrigError:
        return model
    return with_final_trend(for_other_rows(model, part, components, 0, SILENT))


def _covariates(data: Observations, rows: Indices) -> tuple[Columns, dict[str, float | str]]:
    """Those of these rows' places, and the ones that are held, as they are for the map. What
    changes with the time is left to come from the observations at each.
    """
    of_times, held = (
        {*passing_covariates(data), *common_covariates(data)},
        dict(data.trend.formula.held),
    )
    for name in changing_covariates(data):
        if name not in of_times:
            held.setdefault(name, usual_value(data.covariates[name]))
    own = {name: column[rows] for name, column in data.covariates.items() if name not in of_times}
    return own | {name: everywhere(value, len(rows)) for name, value in held.items()}, held


def _periods(data: Observations, cycle: float) -> list[Period]:
    times = data.times
    if not cycle:
        size = -(-len(times) // _MOST_PERIODS)
        parts = times[len(times) % size :].reshape(-1, size)
        return [Period(scattered(own, _MOST_TIMES), _words(data, own)) for own in parts]
    gap = float(np.median(np.diff(times)))
    cycles = int((times[-1] - times[0] + 1.5 * gap) / cycle)
    count = min(cycles, _MOST_PERIODS)
    if count < 2:
        return []
    length = cycle * (cycles // count)
    # The last period ends with the record's last whole cycle.
    starts = times[0] + cycle * np.round(np.linspace(0, cycles - cycles // count, count))
    # The same parts of each cycle, and only those that were observed, as a summer may be alone.
    offsets = scattered(times[times < times[0] + length - gap / 2] - times[0], _MOST_TIMES)
    periods = []
    for start in starts:
        nearest = times[np.abs(times[:, None] - (start + offsets)).argmin(axis=0)]
        own = np.where(np.abs(nearest - start - offsets) <= gap / 2, nearest, start + offsets)
        within = times[(times > start - gap / 2) & (times < start + length - gap / 2)]
        periods.append(Period(own, _words(data, within if len(within) else own)))
    return periods


def _words(data: Observations, times: Floats) -> str:
    """A time, a year or a span."""
    first, last = map(data.sites.clock.text, times[[0, -1]])
    if first == last:
        return first
    years = np.floor(years_of(times[[0, -1]])) if data.sites.clock.is_calendar else (0, 1)
    if years[0] == years[1] and times[-1] - times[0] > 0.8 * YEAR:
        return f"{years[0]:.0f}"
    return f"{first} to {last}"
