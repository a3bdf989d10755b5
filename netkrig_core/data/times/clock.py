"""What a column of times is: dates, date-times, years or plain numbers; and which are slips.

One slip, such as 2102 for 2012, would set the whole record's trend.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...support.arrays import AnyArray, Floats, Mask
from ...support.notes import figure

YEAR = 365.2425  # days
UNITS = {"year": YEAR, "month": YEAR / 12, "week": 7.0, "day": 1.0}
KINDS = ("number", "year", "date", "datetime")
_MS = 86_400_000
_MOST = 0.02  # of the rows, or else one
_FAR = 2.0  # times the length of the rest of the record
_FEWEST_TIMES = 4


UNITS.update(hour=1 / 24, minute=1 / 1440, second=1 / 86_400)


@dataclass(frozen=True)
class Clock:
    """Times are days since 1970, but for the kind `number`, where they are as given. Date-times
    are in the `zone`, in minutes ahead of UTC, if they named any.
    """

    kind: str = "number"
    zone: int | None = None

    @property
    def is_calendar(self) -> bool:
        return self.kind != "number"

    @property
    def trend_unit(self) -> tuple[float, str]:
        return (YEAR, "year") if self.is_calendar else (1.0, "unit of time")

    def suiting(self, times: Floats) -> Clock:
        """Fine enough to tell these times apart."""
        is_finer = self.kind == "date" and (times[np.isfinite(times)] % 1).any()
        return Clock("datetime", self.zone) if is_finer else self

    def cells(self, times: Floats) -> AnyArray:
        """As users know them: numpy's dates or date-times, or numbers, whole if they can be."""
        kind = self.suiting(times).kind
        if kind in ("date", "datetime"):
            return as_moments(times).astype("M8[D]" if kind == "date" else "M8[ms]")
        numbers = years_of(times) if kind == "year" else times
        is_whole = not (numbers % 1).any() and np.abs(numbers).max(initial=0) < 2**53
        return numbers.astype(np.int64) if is_whole else numbers

    def text(self, time: float) -> str:
        cell = self.cells(np.array([time]))[0]
        if not isinstance(cell, np.datetime64):
            return f"{cell:.12g}"
        return str(cell).replace("T", " ").removesuffix(":00.000").removesuffix(".000")

    def duration(self, length: float, digits: int = 3) -> str:
        if not self.is_calendar:
            return figure(length, digits)
        names = [name for name, days in UNITS.items() if name != "week" and length >= 0.99 * days]
        name = "week" if length == 7 else (names or ["second"])[0]
        amount = figure(max(length / UNITS[name], float(bool(names))), digits)
        return f"{amount} {name}{'s' if amount != '1' else ''}"


def as_moments(times: Floats) -> AnyArray:
    """numpy's date-times, from days since 1970."""
    ticks = np.round(np.nan_to_num(times) * _MS).astype(np.int64).astype("M8[ms]")
    return np.where(np.isfinite(times), ticks, np.datetime64("NaT", "ms"))


def days_of(moments: AnyArray) -> Floats:
    """Days since 1970, from numpy's date-times."""
    ticks = moments.astype("M8[ms]")
    return np.where(np.isnat(ticks), np.nan, ticks.astype(np.int64) / _MS)


def days_of_years(years: Floats) -> Floats:
    """Days since 1970, from whole or decimal years."""
    whole = np.floor(np.nan_to_num(years)).astype(np.int64) - 1970
    start, end = (days_of((whole + later).astype("M8[Y]")) for later in (0, 1))
    return np.round((start + years % 1 * (end - start)) * _MS) / _MS


def years_of(times: Floats) -> Floats:
    """Decimal years, from days since 1970."""
    whole = as_moments(np.nan_to_num(times)).astype("M8[Y]").astype(np.int64)
    start, end = (days_of((whole + later).astype("M8[Y]")) for later in (0, 1))
    return np.round(1970 + whole + (times - start) / (end - start), 8)


def are_strays(times: Floats) -> Mask:
    """A few rows, at either end, that lie far from all the others. What is left has none."""
    kept = np.sort(times[np.isfinite(times)])
    while len(kept):
        few = max(1, int(_MOST * len(kept)))
        reach = _FAR * (kept[-1 - few] - kept[few]) if len(kept) > 2 * few else 0.0
        if len(np.unique(kept[few:-few])) < _FEWEST_TIMES:
            break
        is_near = (kept >= kept[few] - reach) & (kept <= kept[-1 - few] + reach)
        if is_near.all():
            break
        kept = kept[is_near]
    return np.isfinite(times) & ~np.isin(times, kept)
