"""The years that events were recorded in, and their overall trend."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ...data.sites import Sites
from ...data.times.clock import Clock, as_moments, days_of, days_of_years, years_of
from ...data.times.requests import period_of
from ...support.arrays import Floats, Indices
from ...support.errors import NetKrigError
from ...support.levels import half_width
from ...support.notes import Note, alarm, counted, figure, listing, warning
from .baseline import poisson_regression

_GAPS = 5  # mean gaps between events, within which a record reaches the end of a calendar year
_SURELY_SOME = 10  # events in a usual year, so that a year with none was not recorded
_THIN, _SURELY = 0.6, 4.0  # of a usual year's events; standard deviations below them
WHOLE_YEAR = 0.98  # the share of a year above which its record counts as whole


@dataclass(frozen=True, eq=False)
class Years:
    """A record, in years from its `start`. The last of them may be short.

    Args:
        start, end: as decimal years.
        is_recorded: for each year. One with no event at all, among busy ones, was not.
    """

    start: float
    end: float
    is_recorded: np.ndarray

    @classmethod
    def of(cls, events: Sites) -> Years:
        """From the first event to the last, and on to where the next would have been."""
        if not events.clock.is_calendar:
            raise NetKrigError("The events' times must be dates or years, for a rate per year.")
        first, last = events.time.min(), events.time.max()
        moments = as_moments(events.time)
        unit = next((u for u in "YM" if (moments == moments.astype(f"M8[{u}]")).all()), "D")
        after = days_of(as_moments(last[None]).astype(f"M8[{unit}]") + np.timedelta64(1, unit))
        start, end = years_of(np.append(first, after)).tolist()
        gap = (end - start) / max(len(events) - 1, 1) * (unit == "D")
        reach = min(_GAPS * gap + 0.01, 0.5)
        start = np.floor(start) if start - np.floor(start) <= reach else start - gap
        end = np.ceil(end) if np.ceil(end) - end <= reach else end + gap
        whole = cls(float(start), float(end), np.ones(int(np.ceil(end - start - 1e-6)), bool))
        counts = np.bincount(whole.number_of(events.time), minlength=len(whole.is_recorded))
        usual = np.median(counts[counts > 0])
        return cls(whole.start, whole.end, (counts > 0) | (usual * whole.lengths < _SURELY_SOME))

    @property
    def lengths(self) -> Floats:
        """The part of each year that was recorded."""
        return self.lengths_within(self.start, self.end)

    def lengths_within(self, start: float, end: float) -> Floats:
        """The same, between these decimal years."""
        firsts = self.start + np.arange(len(self.is_recorded))
        inside = np.minimum(firsts + 1, min(end, self.end)) - np.maximum(firsts, start)
        return np.maximum(inside, 0.0) * self.is_recorded

    @property
    def count(self) -> float:
        return float(self.lengths.sum())

    def number_of(self, times: Floats) -> Indices:
        """The year that each time is in, from 0."""
        number = np.floor(years_of(times) - self.start + 1e-7).astype(np.intp)
        return np.clip(number, 0, len(self.is_recorded) - 1)

    @property
    def names(self) -> list[str]:
        """As in `2019`, or `2019/20` for years that start later."""
        firsts = int(self.start) + np.arange(len(self.is_recorded))
        return [f"{n}/{(n + 1) % 100:02}" if self.start % 1 else str(n) for n in firsts]

    @property
    def notes(self) -> list[Note]:
        days = days_of_years(np.array([self.start, self.end])) - (0, 1e-3)
        first, last = map(Clock("date").text, np.floor(days))
        text = f"Rates are per year, over {figure(self.count, 3)} years from {first} to {last}."
        if self.is_recorded.all():
            return [Note(text)]
        empty = listing(np.array(self.names)[~self.is_recorded].tolist())
        return [Note(text), warning(f"No event is from {empty}, so that is taken as not recorded.")]

    def thin_end_notes(self, times: Floats) -> list[Note]:
        """A stray date, or a year that stops in April, passes for a whole year with few events."""
        counts = np.bincount(self.number_of(times), minlength=len(self.is_recorded))
        notes = []
        for end in (0, -1) if self.is_recorded.sum() > 2 else ():
            others = np.delete(counts / np.maximum(self.lengths, 1e-9), end)
            usual = np.median(others[others > 0]) * self.lengths[end]
            if counts[end] < min(_THIN * usual, usual - _SURELY * np.sqrt(usual)):
                text = (
                    f"{self.names[end]} has {counted(counts[end], 'event')}, where the other years "
                    f"would give {usual:,.0f}. If it was not recorded in full, the rates, the "
                    "trend and any change are wrong: filter that year out."
                )
                notes.append(alarm(text))
        return notes

    def overreach_notes(self, spans: list[tuple[float, float]]) -> list[Note]:
        """Says so if any of these periods reaches well beyond the record."""
        if all(self.start - 0.5 < start and end < self.end + 0.5 for start, end in spans):
            return []
        text = "A period reaches beyond the record, and only its recorded part counts."
        return [warning(f"{text} {self.notes[0].text}")]

    def period(self, text: str, clock: Clock, name: str) -> tuple[float, float]:
        """The start and the end, as decimal years, of a period that the user wrote."""
        text = re.sub(r"^(\d{4}) ?[-\u2013] ?(\d{4})$", r"\1 to \2", text)
        first, last = period_of(text if " to " in text else f"{text} to {text}", clock, name)
        start, end = years_of(np.array([first, np.floor(last) + 1])).tolist()
        end = np.floor(end) + 1 if clock.kind == "year" else end
        if not self.lengths_within(start, end).any():
            raise NetKrigError(f"{name}: nothing was recorded in {text}. {self.notes[0].text}")
        return start, end


@dataclass(frozen=True)
class YearlyChange:
    """The slope of the logarithm of the yearly events, with its standard error and the degrees of
    freedom of that.
    """

    slope: float
    se: float
    degrees: int

    def percents(self, level: float) -> Floats:
        """The percentage change in a year, and its lower and upper limits."""
        width = stdtrit(self.degrees, 0.5 + level / 2) if self.degrees else half_width(level)
        return 100 * np.expm1(self.slope + width * self.se * np.array([0.0, -1.0, 1.0]))


def yearly_change(years: Years, counts: Floats) -> YearlyChange | None:
    """A quasi-Poisson regression of each whole year's `counts`, so that no season can pass for a
    trend. None with under two such years.
    """
    year = np.flatnonzero(years.lengths > WHOLE_YEAR)
    if np.count_nonzero(counts[year]) < 2:
        return None
    counts, lengths = counts[year], years.lengths[year]
    design = np.column_stack([np.ones(len(year)), year - year.mean()])
    expected = poisson_regression(counts, lengths, design, np.zeros(2))
    slope = np.log(expected / lengths)[[0, -1]] @ (-1, 1) / np.ptp(year)
    information = expected @ (year - np.average(year, weights=expected)) ** 2
    degrees = len(year) - 2
    dispersion = np.sum((counts - expected) ** 2 / expected) / degrees if degrees else 0.0
    se = np.sqrt(max(dispersion, 1.0) / information)
    return YearlyChange(float(slope), float(se), degrees if dispersion > 1 else 0)
