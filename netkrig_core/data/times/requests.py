"""The times that a user asks for, and lengths of time, as typed."""

from __future__ import annotations

import re

import numpy as np

from ...support.arrays import Floats
from ...support.errors import NetKrigError, TooLargeError
from ...support.numbers import looks_numeric, read_numbers
from .clock import UNITS, Clock, as_moments, days_of
from .reading import read_times
from .spellings import month_named, readings

MOST_TIMES = 100_000
_RANGE = re.compile(r"(.+?)(?:\s+to\s+|\s*\.\.\s*)(.+?)(?:\s+(?:by|every)\s+(.+))?", re.IGNORECASE)
_LENGTH = re.compile(r"([\d.,]*)\s*([a-z]*)", re.ASCII)
_HOW_OFTEN = {"yearly": "year", "annual": "year", "daily": "day", "weekly": "week"}


def requested_times(text: str, observed: Floats, clock: Clock, name: str) -> Floats:
    """From `all`, or a list of times and of ranges such as `2012-01-01 to 2013-01-01 by 1 month`.
    A range with no step takes the `observed` times in it.
    """
    found = []
    for entry in _entries(text):
        if entry.lower() == "all":
            found.append(observed)
        elif span := _RANGE.fullmatch(entry):
            start, end = period_of(f"{span[1]} to {span[2]}", clock, name)
            if span[3]:
                found.append(_steps(start, end, span[3], clock, name))
            elif len(within := observed[(observed >= start) & (observed <= end)]):
                found.append(within)
            else:
                raise NetKrigError(
                    f"{name}: nothing was observed from {entry}. Add a step, as in 'by 1 month'."
                )
        else:
            found.append(np.array([_time(entry, clock, name)]))
    if not found:
        raise NetKrigError(f"{name} names no time.")
    return np.unique(np.concatenate(found))


def times_of_period(
    text: str, observed: Floats, clock: Clock, name: str, *, fills_ranges: bool = True
) -> Floats:
    """As `requested_times`, but a year, a month or a day stands for all its `observed` times; or if
    it has none, for times at the record's usual step. A month's name alone, or two as in
    `June to August`, stands for that part of every observed year.

    Args:
        fills_ranges: if false, a range with no step is refused unless it holds an observed time.
    """
    found = []
    for entry in _entries(text):
        span = _RANGE.fullmatch(entry)
        ends = [span[1], span[2]] if span else [entry, entry]
        first, last = (month_named(end.strip().lower()) for end in ends)
        if first and last and clock.kind in ("date", "datetime"):
            month = as_moments(observed).astype("M8[M]").astype(np.int64) % 12 + 1
            found.append(observed[(month - first) % 12 <= (last - first) % 12])
            if not len(found[-1]):
                raise NetKrigError(f"{name}: nothing was observed in {entry}.")
        elif entry.lower() == "all" or (span and (span[3] or not fills_ranges)):
            found.append(requested_times(entry, observed, clock, name))
        else:
            found.append(_times_within(*period_of(" to ".join(ends), clock, name), observed))
    if not found:
        raise NetKrigError(f"{name} names no time.")
    return np.unique(np.concatenate(found))


def _times_within(start: float, end: float, observed: Floats) -> Floats:
    within = observed[(observed >= start) & (observed <= end)]
    if len(within) or len(observed) < 2:
        return within
    step = max(float(np.median(np.diff(observed))), (end - start) / MOST_TIMES)
    return start + step * np.arange(int((end - start) / step + 0.01) + 1)


def period_of(text: str, clock: Clock, name: str) -> tuple[float, float]:
    """Both ends are included. An end that names a year, a month or a day takes in all of it."""
    span = _RANGE.fullmatch(text.strip())
    if not span or span[3]:
        raise NetKrigError(f"{name}: write '{text}' as a start, the word 'to', and an end.")
    start, end = _time(span[1], clock, name), _time(span[2], clock, name)
    if end < start:
        raise NetKrigError(f"{name}: '{text}' ends before it starts.")
    parts = len(re.findall(r"\d+|[^\W\d_]{3,}", span[2]))
    unit, count = "YMD"[min(parts, 3) - 1], 1
    if longer := re.search(r"(?<![a-z])([qw])\d", span[2].lower()):
        unit, count = ("M", 3) if longer[1] == "q" else ("D", 7)
    elif span[2].isdigit():
        unit, parts = {4: "Y", 6: "M"}.get(len(span[2]), "D"), 3 + (len(span[2]) > 8)
    if (
        clock.kind in ("date", "datetime")
        and parts <= 3
        and (span[2].isdigit() or not looks_numeric(span[2]))
    ):
        after = as_moments(np.array([end])).astype(f"M8[{unit}]") + np.array(count, f"m8[{unit}]")
        end = float(days_of(after)[0]) - (1.0 if clock.kind == "date" else UNITS["second"])
    return start, end


def length_of(text: str, clock: Clock, name: str) -> float:
    """A length of time such as `6 months`, on the clock's scale. `name` is for errors."""
    amount, unit = _amount_and_unit(text, clock, name)
    return amount * UNITS.get(unit, 1.0)


def thinned(times: Floats, most: int) -> Floats:
    """Evenly through the list, from the first to the last."""
    return times[
        np.unique(np.linspace(0, len(times) - 1, min(most, len(times))).round().astype(int))
    ]


def scattered(times: Floats, most: int) -> Floats:
    """One from each of `most` stretches, at varying places in them, so as not to keep step with a
    season.
    """
    if len(times) <= most:
        return times
    within = np.arange(most) * (5**0.5 - 1) / 2 % 1
    return times[np.unique(((np.arange(most) + within) * len(times) / most).astype(np.intp))]


def _entries(text: str) -> list[str]:
    """A comma parts entries, unless it is inside a date, as in Jan 5, 2012."""
    entries: list[str] = []
    for part in filter(None, map(str.strip, re.split(r"[;\n]", text))):
        span = _RANGE.fullmatch(part)
        ends = [span[1], span[2]] if span else [part]
        is_one = all(re.search(r"[^\W\d_]", end) and readings(end) for end in ends)
        entries += [part] if is_one else filter(None, map(str.strip, part.split(",")))
    return entries


def _time(text: str, clock: Clock, name: str) -> float:
    time = float(read_times([text], lambda _: name, clock).values[0])
    if not np.isfinite(time):
        raise NetKrigError(f"{name}: '{text}' is not a time.")
    return time


def _amount_and_unit(text: str, clock: Clock, name: str) -> tuple[float, str]:
    found = _LENGTH.fullmatch(text.strip().lower())
    if found and (not found[1] or looks_numeric(found[1])):
        amount = float(read_numbers([found[1] or 1], lambda _: name)[0])
        unit = _HOW_OFTEN.get(found[2], found[2].removesuffix("s"))
        unit = unit or ("year" if clock.kind == "year" else "")
        if amount > 0 and (unit in UNITS if clock.is_calendar else not unit):
            return amount, unit
    advice = "a number and a unit, as in '1 year', '7 days' or '12 hours'"
    raise NetKrigError(
        f"{name}: '{text}' is not a length of time. Write "
        f"{advice if clock.is_calendar else 'a number above zero, since the times are numbers'}."
    )


def _steps(start: float, end: float, step: str, clock: Clock, name: str) -> Floats:
    """Months and years keep to the calendar."""
    amount, unit = _amount_and_unit(step, clock, name)
    length, months = amount * UNITS.get(unit, 1.0), amount * {"year": 12, "month": 1}.get(unit, 0)
    if (count := (end - start) / length + 2) > MOST_TIMES:
        raise TooLargeError(f"{name} asks for over {MOST_TIMES:,} times. Take a longer step.")
    numbers = np.arange(int(count), dtype=np.intp)
    if months and not months % 1:
        first = as_moments(np.array([start])).astype("M8[M]")
        named = first + (int(months) * numbers).astype("m8[M]")
        begins, ends = days_of(named), days_of(named + np.timedelta64(1, "M"))
        into = start - begins[0]
        times = np.minimum(begins + into // 1, ends - 1) + into % 1
    else:
        times = start + length * numbers
    times = days_of(as_moments(times)) if clock.is_calendar else np.round(times, 10)
    return times[times <= end]
