"""A column of times. It is read as a whole, since its other cells tell what 03/04/2005 means."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Callable

import numpy as np

from ..support.arrays import Floats
from ..support.errors import NetKrigError
from ..support.notes import Note, warning
from ..tables.labels import label
from ..tables.numbers import is_missing, looks_numeric, read_numbers
from .clock import Clock, days_of, days_of_years
from .spellings import ORDERS, readings

_YEARS = (1700, 2300)
_COMPACT = re.compile(r"(1[7-9]|2[0-2])\d\d(0[1-9]|1[0-2])(\d\d){0,4}", re.ASCII)
_CLEARLY = 8.0  # times as uneven: a reading that bunches the dates so is the wrong one
_ISO = "Write the dates as year-month-day, as in 2005-04-03, or store them in a date field."


@dataclass(frozen=True, eq=False)
class Times:
    """NaN where a time is missing."""

    values: Floats
    clock: Clock
    notes: tuple[Note, ...] = ()


def read_times(cells: Iterable[object], where: Callable[[int], str], like: Clock | None) -> Times:
    """`where(row)` names a cell in a message. Times for a model are read `like` the model's own."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind == "M":
        return _checked(Times(days_of(cells), Clock("date").suiting(days_of(cells))), where, like)
    listed = [_plain(cell) for cell in cells]
    row_of = {cell: row for row, cell in reversed(list(enumerate(listed))) if cell is not None}
    distinct, first = list(row_of)[::-1], list(row_of.values())[::-1]
    found = _read_distinct(distinct, lambda index: where(first[index]), like)
    time_of = dict(zip(distinct, found.values.tolist()))
    values = np.array([time_of.get(cell, np.nan) for cell in listed], float)
    return _checked(Times(values, found.clock, found.notes), where, like)


def _plain(cell: object) -> object:
    if isinstance(cell, (date, np.datetime64)):
        cell = str(cell)
    return None if is_missing(cell) or cell == "NaT" else cell


def _checked(times: Times, where: Callable[[int], str], like: Clock | None) -> Times:
    known = np.flatnonzero(np.isfinite(times.values))
    if like is None or not len(known):
        return times
    if like.is_calendar != times.clock.is_calendar:
        kinds = ("plain numbers", "dates or years")
        raise NetKrigError(
            f"{where(int(known[0]))}: these times are {kinds[times.clock.is_calendar]}, but the "
            f"observations' are {kinds[like.is_calendar]}. Write both in the same way."
        )
    return Times(times.values, like.suiting(times.values), times.notes)


def _read_distinct(
    cells: Sequence[object], where: Callable[[int], str], like: Clock | None
) -> Times:
    texts = [label(cell) for cell in cells]
    is_plain = like is not None and not like.is_calendar
    is_compact = not is_plain and all(_COMPACT.fullmatch(t) and readings(t) for t in texts)
    if all(map(looks_numeric, cells)) and not is_compact and not _are_months(cells):
        numbers = read_numbers([_with_a_point(cell) for cell in cells], where)
        are_years = ((numbers >= _YEARS[0]) & (numbers <= _YEARS[1])).all()
        if are_years and not is_plain:
            return Times(days_of_years(numbers), Clock("year"))
        return Times(numbers, Clock())
    return _dates([c if isinstance(c, str) else text for c, text in zip(cells, texts)], where)


def _are_months(cells: Sequence[object]) -> bool:
    """As text, 03.2012 and 2012.03 are months if every cell can be one."""
    month = r"(0[1-9]|1[0-2])"
    pattern = re.compile(rf"{month}\.(19|20)\d\d|(19|20)\d\d\.{month}")
    return all(isinstance(cell, str) and pattern.fullmatch(cell.strip()) for cell in cells)


def _with_a_point(cell: object) -> object:
    """A spreadsheet may write the year 2003 as 2,003."""
    is_year = isinstance(cell, str) and re.fullmatch(r"(1,[7-9]|2,[0-2])\d\d", cell.strip())
    return str(cell).replace(",", "") if is_year else cell


def _dates(texts: Sequence[str], where: Callable[[int], str]) -> Times:
    found = [readings(text) for text in texts]
    for index, own in enumerate(found):
        if not own:
            raise NetKrigError(f"{where(index)}: '{texts[index]}' is not a date or a time. {_ISO}")
    columns = {o: np.array([own[o] for own in found]) for o in ORDERS if all(o in f for f in found)}
    if not columns:
        one, other = (
            next(i for i, own in enumerate(found) if o not in own) for o in ("dmy", "mdy")
        )
        raise NetKrigError(
            f"{where(one)}: '{texts[one]}' and '{texts[other]}' do not have the day, the month and "
            f"the year in the same order. {_ISO}"
        )
    best, *others = sorted(columns, key=lambda order: _unevenness(columns[order]))
    times, clock = columns[best], Clock("date").suiting(columns[best])
    rivals = [order for order in others if (columns[order] != times).any()]
    if not rivals:
        return Times(times, clock)
    index = int(np.argmax(columns[rivals[0]] != times))
    ours, theirs = clock.text(times[index]), clock.text(columns[rivals[0]][index])
    doubt = f"{where(index)}: '{texts[index]}' is ambiguous: it could be {ours} or {theirs}"
    if _unevenness(columns[rivals[0]]) < _CLEARLY * _unevenness(times):
        raise NetKrigError(f"{doubt}. {_ISO}")
    text = f"{doubt}. The dates are read as {ORDERS[best]}, which alone spreads them evenly."
    return Times(times, clock, (warning(f"{text} If that is wrong: {_ISO}"),))


def _unevenness(times: Floats) -> float:
    """The longest gap between days over the usual one."""
    gaps = np.diff(np.unique(np.floor(times)))
    return float(gaps.max() / np.median(gaps)) if len(gaps) else 1.0
