"""The parts that a model in time is made of, and the seasons that it is given."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..covariance.component import Component, Components
from ..covariance.components.classes import ClassLevel
from ..covariance.components.in_time import (
    Changing,
    CommonAutoregression,
    Drift,
    Drifting,
    Occasion,
    Season,
    Seasonal,
)
from ..covariance.components.measures import Measures
from ..covariance.components.place import Place
from ..data.observations import Observations
from ..data.repeats import needs_place_levels
from ..data.times.clock import YEAR, Clock
from ..data.times.requests import length_of
from ..data.times.seasons import (
    MOST_SEASONS,
    calendar_seasons,
    can_show,
    find_seasons,
    harmonics_of,
)
from ..solvers.policy import is_filterable
from ..support.arrays import Floats
from ..support.errors import NetKrigError
from ..support.notes import Note, warning
from .model import Model

_FOR_A_SEASON = 4  # rows at the usual place, to tell its own season by
_BESIDE_A_TREND = 1.4  # years
_SWEEPS = 10


def require_times(data: Observations) -> None:
    """Refuses times beside replicates, and a record that has only one time."""
    if data.replicates:
        raise NetKrigError(
            "Give a time or replicates, not both. Replicates are independent; with a time, the "
            "model finds how alike they are."
        )
    if len(data.times) < 2:
        raise NetKrigError(
            f"Every value has the same time, {data.sites.clock.text(data.times[0])}. Leave the "
            "time out."
        )


def components_in_time(
    data: Observations,
    lasting: Sequence[Component],
    moving: Sequence[Component],
    season: str | float | None,
    *,
    has_own_trends: bool,
) -> tuple[list[Component], list[Note]]:
    """Every part that the record could show. A trend and a season by place each add to the filter's
    states, and are given up only where the model could not be solved with them.
    """
    periods, notes = seasons_for(data, season)
    parts = list(
        time_parts(data, tuple(lasting), tuple(moving), periods, has_own_trends=has_own_trends)
    )
    for kind, what in ((Drifting, "a steady rise or fall"), (Seasonal, "the season")):
        fewer = [part for part in parts if not isinstance(part, kind)]
        if len(fewer) < len(parts) and not is_filterable(parts, data):
            text = f"With this much data, {what} is taken to be the same at all places."
            parts, notes = fewer, [*notes, warning(text)]
    return parts, notes


def time_parts(
    data: Observations,
    lasting: Components,
    moving: Components,
    periods: Sequence[float],
    *,
    has_own_trends: bool = True,
) -> Components:
    """The components of a model in time: the `lasting` fields, what all places share, and the
    `moving` fields times each season of `periods` and times an autoregression.
    """
    times, has_place_levels = data.times, needs_place_levels(data)
    if has_place_levels:
        moving = (*moving, Place())
    length, gap = float(np.ptp(times)), _usual_gap(data)
    shared: list[Component] = [Occasion()]
    drifting: list[Component] = []
    if len(times) > 2:
        start, end = float(times[0]), float(times[-1])
        shared += [CommonAutoregression(gap, length), Drift(start, end)]
        # Slopes differ by region and by place. With one for each field, trends are too uncertain.
        if has_own_trends and has_place_levels:
            # Motorways and lanes grow at their own rates, which no sum over places averages out.
            kinds: list[Component] = [part for part in lasting if isinstance(part, Measures)]
            if data.has_classes:
                kinds.append(ClassLevel())
            drifting = [Drifting(part, start, end) for part in (moving[0], Place(), *kinds)]
    seasonal: list[Component] = []
    for number, period in enumerate(periods, start=1):
        last = harmonics_of(times, period)
        shared.append(Season(period, 1, 1, number))
        if last > 1:
            shared.append(Season(period, 2, last, number))
        if len(data) >= _FOR_A_SEASON * data.place_count:
            seasonal += [Seasonal(field, period, number) for field in moving]
    changing = tuple(Changing(field, gap, length) for field in moving)
    return *lasting, *shared, *seasonal, *drifting, *changing


def seasons_for(data: Observations, season: str | float | None) -> tuple[list[float], list[Note]]:
    """`season` is none, or lengths of time between semicolons. If it is empty, they are those of
    the calendar that the record could show, and any others that stand out in it.
    """
    clock, text = data.sites.clock, "" if season is None else str(season).strip().lower()
    if text in ("none", "no", "0"):
        return [], []
    if text not in ("", "auto"):
        periods = list(dict.fromkeys(length_of(part, clock, "SEASON") for part in text.split(";")))
        if len(periods) > MOST_SEASONS:
            raise NetKrigError(f"SEASON: a model can have up to {MOST_SEASONS} seasons.")
        text = (
            "The times fall at too few different points of a season of {}, so its shape is a guess."
        )
        unseen = [period for period in periods if not can_show(data.times, period)]
        return periods, [warning(text.format(clock.duration(period))) for period in unseen]
    of_calendar = calendar_seasons(data.times, clock)
    found = find_seasons(data.times, _levels_by_time(data, data.residuals), clock, of_calendar)
    sentences = []
    if of_calendar:
        sentences.append(
            f"The model has a season of {_in_words(of_calendar, clock)}: it lets the values follow "
            "a cycle of that length, if they do."
        )
    if found or not of_calendar:
        shown = f"a season of {_in_words(found, clock)}" if found else "no clear season"
        beyond = " beyond what the covariates give" if data.covariates else ""
        sentences.append(f"The values show {shown}{beyond}.")
    text = " ".join([*sentences, "To choose the season yourself, set SEASON."])
    return [*of_calendar, *found], [Note(text, is_detail=not (of_calendar or found))]


def _in_words(periods: Sequence[float], clock: Clock) -> str:
    return " and one of ".join(map(clock.duration, periods))


def seasons_beside_a_trend(model: Model, times: Floats) -> list[float]:
    """The model's, those that its covariates carry, and the year's: none of them is a trend."""
    data, periods = model.data, model.periods
    if data.covariates:
        levels = _levels_by_time(data, data.columns[:, 0])
        periods += find_seasons(data.times, levels, data.sites.clock, periods)
    if data.sites.clock.is_calendar and np.ptp(times) >= _BESIDE_A_TREND * YEAR:
        periods.append(YEAR)
    return list(dict.fromkeys(periods))


def _levels_by_time(data: Observations, values: Floats) -> Floats:
    """Less each place's own level, which one visit alone tells only by half."""
    moment, of_places = np.searchsorted(data.times, data.sites.time), np.zeros(data.place_count)
    for _ in range(_SWEEPS):
        levels = np.bincount(moment, values - of_places[data.place]) / np.bincount(moment)
        rest = values - levels[moment] * (np.bincount(moment) / (np.bincount(moment) + 1))[moment]
        of_places = np.bincount(data.place, rest) / (np.bincount(data.place) + 1)
    return levels


def _usual_gap(data: Observations) -> float:
    """Between visits to one place, if there are such."""
    order = np.lexsort((data.sites.time, data.place))
    gaps = np.diff(data.sites.time[order])[np.diff(data.place[order]) == 0]
    return float(np.median(gaps[gaps > 0] if (gaps > 0).sum() >= 5 else np.diff(data.times)))
