"""Results as one column for each parameter, in one unit, and one row for each station and time."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...data.tables.measurement_units import Unit, unit_named
from ...data.tables.pooling import telling_apart
from ...data.tables.sheet import Sheet
from ...data.times.clock import Clock, as_moments, days_of
from ...data.times.requests import times_of_period
from ...support.arrays import AnyArray, Floats, Indices, distinct_rows, members_of
from ...support.cancellation import checkpoint
from ...support.errors import NetKrigError, require_choice
from ...support.labels import name_keys
from ...support.notes import Note, alarm, counted, figure, listing, warning
from .layout import Layout
from .results import BETWEEN, Results, read_results, read_sample_times

AVERAGES = ("none", "day", "month", "year", "all")


@dataclass(frozen=True)
class Variable:
    """One parameter in one unit, with an entry for each row of the `Samples`.

    Attributes:
        title: its name in words, and `name` that of its column.
        value: the mean of its `count` results, or a limit if `side` is -1 or 1. NaN for none.
        converted: how many of its results were in each other unit.
    """

    title: str
    name: str
    unit: str
    value: Floats
    side: Indices
    count: Indices
    converted: Counter[str]

    def sign(self, row: int) -> str:
        """What stands before a row's value: `<` or `>` if it is a limit, and otherwise nothing."""
        return {-1: "<", 0: "", 1: ">"}[self.side[row]]

    @property
    def cells(self) -> AnyArray:
        """Numbers; or if some are limits, text such as `<0.05`, as kriging reads it."""
        if not self.side.any():
            return self.value
        texts = [f"{self.sign(row)}{value:.12g}" for row, value in enumerate(self.value)]
        return np.ma.array(np.array(texts, object), mask=self.count == 0)


@dataclass(frozen=True)
class Samples:
    """One row for each `station` and `time`. There are no times if `clock` is None."""

    station: Indices
    time: Floats
    clock: Clock | None
    variables: list[Variable]
    notes: list[Note]


@dataclass(frozen=True)
class Wanted:
    """What is to be made of a table.

    Attributes:
        parameters: their names, codes, or a part of a name that only one has. None means all.
        units: each parameter takes the first that suits it, or else its own commonest.
        period: the times to keep, such as `2010 to 2019` or `June to August`.
        average: one of `AVERAGES`.
        pools_fractions: whether dissolved and total results, and the like, count as one.
    """

    parameters: Sequence[str] = ()
    units: Sequence[str] = ()
    period: str = ""
    average: str = "none"
    pools_fractions: bool = False


def prepare_samples(sheet: Sheet, layout: Layout, stations: Indices, wanted: Wanted) -> Samples:
    """Prepares a table. `stations` numbers each row's station, with -1 for a row to leave out."""
    require_choice("average", wanted.average, AVERAGES)
    results, notes = read_results(sheet, layout)
    results = results.take(stations[results.row] >= 0)
    if not len(results.row):
        raise NetKrigError(f"{sheet.title} has no result at a station with a place.")
    results = _picked(results, wanted.parameters, notes)
    if wanted.pools_fractions:
        results = replace(results, variety=np.full(len(results.row), "", object))
    time, clock = _times(sheet, layout, results, wanted, notes)
    notes += _unlike_notes(sheet, layout, results.take(np.isfinite(time)), stations)
    results, time = results.take(np.isfinite(time)), time[np.isfinite(time)]
    first, row = distinct_rows(stations[results.row], time)
    variables: list[Variable] = []
    for title, own, unit in _kinds(results, wanted.units, notes):
        checkpoint()
        value, converted = _converted(results.take(own), unit)
        side = results.side[own]
        value = _with_limits(title, value, side, notes)
        if not (is_known := np.isfinite(value)).any():
            continue
        mean, sides, count = mean_with_limits(
            value[is_known], side[is_known], row[own][is_known], len(first)
        )
        name = _column_name(title, [variable.name for variable in variables])
        variables.append(Variable(title, name, unit.written, mean, sides, count, converted))
        notes += _averaging_notes(variables[-1], np.bincount(row[own], side != 0, len(first)))
    if not variables:
        raise NetKrigError(f"{sheet.title} has only results below a limit, and gives no limit.")
    return Samples(stations[results.row[first]], time[first], clock, variables, notes)


def _unlike_notes(sheet: Sheet, layout: Layout, results: Results, stations: Indices) -> list[Note]:
    """Names the unread columns that tell apart the results which one sample has of a parameter."""
    moments = [
        sheet.labels(name)[results.row]
        for name in (layout.date, *layout.within_year, layout.hour)
        if name
    ]
    keys = stations[results.row], results.parameter, results.variety, *moments
    read = {name for _, name in layout.roles}
    unread = [name for name in dict.fromkeys(sheet.header) if name not in read]
    found = telling_apart(unread, sheet.cells, results.row, distinct_rows(*keys)[1])
    named = [f"'{name}' ({listing(kinds[:3].tolist())})" for name, kinds, _ in found]
    if not named:
        return []
    text = (
        f"Results of one station and time were averaged, though they differ in {listing(named)}. "
        "If such a column says what was measured, choose it as PARAMETER_FIELD, or under "
        "SEPARATE_FIELDS."
    )
    return [alarm(text)]


def _picked(results: Results, asked: Sequence[str], notes: list[Note]) -> Results:
    if not asked:
        return results
    counts, codes = Counter(results.parameter), set(zip(results.code, results.parameter))
    keys = dict(zip(counts, name_keys(counts)))
    chosen: set[str] = set()
    for text, key in zip(asked, name_keys(asked)):
        found = [name for name in counts if keys[name] == key]
        found = found or [name for code, name in codes if code.lstrip("p0") == text.lstrip("p0")]
        partly = [name for name in counts if key in keys[name]]
        if not found and len(partly) != 1:
            named = [f"'{n}' ({c:,})" for n, c in counts.most_common() if n in (partly or counts)]
            problem = "fits several parameters" if partly else "is none of the table's parameters"
            raise NetKrigError(
                f"'{text}' {problem}: {listing(named)}. Write their names under PARAMETERS, with "
                "semicolons between them, or leave it empty for all."
            )
        chosen.update(found or partly)
    if others := sorted(set(counts) - chosen):
        notes.append(
            Note(f"Passed over {counted(len(others), 'other parameter')}.", items=(*others,))
        )
    return results.take(np.array([name in chosen for name in results.parameter]))


def _times(
    sheet: Sheet, layout: Layout, results: Results, wanted: Wanted, notes: list[Note]
) -> tuple[Floats, Clock | None]:
    """The time that each result counts at, or NaN if it is left out."""
    if not layout.date:
        if wanted.period or wanted.average in ("day", "month", "year"):
            raise NetKrigError(f"{sheet.title} has no known column of dates. Choose TIME_FIELD.")
        return np.zeros(len(results.row)), None
    times = read_sample_times(sheet, layout, results.row.tolist())
    time, clock = times.values, times.clock
    notes += times.notes
    if not (is_dated := np.isfinite(time)).any() or (wanted.average == "all" and not wanted.period):
        return np.zeros(len(time)), None
    if not is_dated.all():
        text = f"Left out {counted((~is_dated).sum(), 'result')} with no date, in these rows."
        notes.append(warning(text, np.unique(results.row[~is_dated]) + 1))
    if wanted.period:
        observed = np.unique(time[is_dated])
        is_within = np.isin(time, times_of_period(wanted.period, observed, clock, "PERIOD"))
        if not is_within.any():
            span = f"{clock.text(observed[0])} to {clock.text(observed[-1])}"
            raise NetKrigError(f"No result lies in the PERIOD. They run from {span}.")
        notes.append(Note(f"{is_within.sum():,} of {len(time):,} results lie in the period."))
        time = np.where(is_within, time, np.nan)
    if wanted.average in ("none", "all"):
        return (time, clock) if wanted.average == "none" else (0 * time, None)
    if not clock.is_calendar:
        raise NetKrigError(f"{sheet.where(layout.date)}, holds plain numbers, and not dates.")
    starts = days_of(as_moments(time).astype(f"M8[{wanted.average[0].upper()}]"))
    return starts, Clock("year" if wanted.average == "year" or clock.kind == "year" else "date")


def _kinds(
    results: Results, preferred: Sequence[str], notes: list[Note]
) -> Iterator[tuple[str, Indices, Unit]]:
    """The title, the results and the unit of each column. What cannot be pooled stays apart."""
    choices, unused = list(map(unit_named, preferred)), set(preferred)
    parameters, number = np.unique(results.parameter, return_inverse=True)
    for parameter, members in zip(parameters, members_of(number)):
        varieties, titles = Counter(results.variety[members]), []
        common = set.intersection(*(set(variety.split(BETWEEN)) for variety in varieties))
        for variety, _ in varieties.most_common():
            own = members[results.variety[members] == variety]
            words = " ".join(part for part in variety.split(BETWEEN) if part not in common)
            title = f"{parameter}, {words or 'unspecified'}" if len(varieties) > 1 else parameter
            for rank, (unit, texts) in enumerate(_convertible(results.unit[own], title, notes)):
                suiting = [_as_species(choice, unit) for choice in choices]
                chosen = next((n for n, own in enumerate(suiting) if unit.conversion(own)), None)
                if chosen is not None:
                    unit = suiting[chosen]
                    unused.discard(preferred[chosen])
                titles.append(f"{title}, {unit.written or 'no unit'}" if rank else title)
                yield titles[-1] or "value", own[np.isin(results.unit[own], texts)], unit
        if len(titles) > 1:
            text = (
                f"'{parameter}' has {len(titles)} columns, since its results are of different "
                "fractions or media, or in units that cannot be converted."
            )
            advice = " POOL_FRACTIONS joins the fractions." if len(varieties) > 1 else ""
            notes.append(warning(text + advice, titles))
    if unused:
        notes.append(warning("No parameter can be converted to these UNITS.", sorted(unused)))


def _as_species(choice: Unit, own: Unit) -> Unit:
    """To ask for mg/l of a value in ug/l as N is to ask for mg/l as N."""
    if own.species and not choice.species:
        return unit_named(f"{choice.written} as {own.species.upper()}")
    return choice


def _convertible(units: AnyArray, title: str, notes: list[Note]) -> list[tuple[Unit, list[str]]]:
    """Groups of units that convert to the commonest among them. The largest group is first."""
    groups: list[tuple[Unit, list[str]]] = []
    for text, _ in Counter(units[units != ""]).most_common():
        unit = unit_named(text)
        group = next((texts for usual, texts in groups if unit.conversion(usual)), None)
        if group is None:
            groups.append((unit, [text]))
        else:
            group.append(text)
    if lacking := np.count_nonzero(units == ""):
        if len(groups) == 1 and all(unit_named(t).is_same_as(groups[0][0]) for t in groups[0][1]):
            groups[0][1].append("")
            text = f"'{title}' has {counted(lacking, 'result')} with no unit, taken to be in"
            notes.append(warning(f"{text} {groups[0][0].written} as all the others are."))
        else:
            groups.append((unit_named(""), [""]))
    return groups


def _converted(results: Results, unit: Unit) -> tuple[Floats, Counter[str]]:
    value, counts = results.value.copy(), Counter[str]()
    for text in set(results.unit) - {""}:
        factor, shift = unit_named(text).conversion(unit) or (np.nan, np.nan)
        if (factor, shift) != (1.0, 0.0):
            rows = results.unit == text
            # Without the last digits' rounding, so that equal limits stay equal.
            value[rows] = [float(f"{number:.12g}") for number in factor * value[rows] + shift]
            counts[text] = int(rows.sum())
    return value, counts


def _with_limits(title: str, value: Floats, side: Indices, notes: list[Note]) -> Floats:
    """A result that is beyond a limit that is not given takes the nearest that is known."""
    value = value.copy()
    for own, word, nearest in ((-1, "below", np.min), (1, "above", np.max)):
        if not (is_lacking := (side == own) & np.isnan(value)).any():
            continue
        limits = value[(side == own) & ~is_lacking]
        measured = value[(side == 0) & (value > 0)]
        text = (
            f"'{title}' has {counted(is_lacking.sum(), 'result')} {word} a limit that is not given."
        )
        if len(limits):
            limit, source = Counter(limits).most_common(1)[0][0], "the others' usual limit"
        elif len(measured):
            limit, source = nearest(measured), "the nearest value that was measured"
        else:
            notes.append(warning(f"{text} Nothing else was measured, so it is left out."))
            continue
        value[is_lacking] = limit
        text += f" It is taken to be {figure(limit)}, {source}."
        notes.append(warning(text))
    return value


def mean_with_limits(
    value: Floats, side: Indices, row: Indices, rows: int
) -> tuple[Floats, Indices, Indices]:
    """The mean of each row's values, its side if it is only a limit, and the number of values.

    A value below a limit lies between zero and that limit, so the mean lies between two bounds. If
    the lower is at least half of the upper, the mean is midway, which is out by a half at most.
    Otherwise it is stated as below the upper. With a value above a limit, it is above the lower.
    """
    count = np.bincount(row, minlength=rows)
    with np.errstate(invalid="ignore"):
        upper = np.bincount(row, value, rows) / count
        lower = np.bincount(row, np.where(side < 0, 0.0, value), rows) / count
    has_below, has_above = (np.bincount(row, side == own, rows) > 0 for own in (-1, 1))
    is_vague = has_below & ~((lower >= upper / 2) & (lower < upper))
    mean = np.select([has_above, is_vague], [lower, upper], (lower + upper) / 2)
    return mean, np.select([has_above, is_vague], [1, -1], 0), count


def _averaging_notes(variable: Variable, limits: Floats) -> list[Note]:
    is_mean = variable.count > 1
    if not is_mean.any():
        return []
    text = (
        f"'{variable.title}': {counted(is_mean.sum(), 'value is a mean', 'values are means')} of "
        f"up to {variable.count.max():,} results."
    )
    if halved := np.count_nonzero(is_mean & (limits > 0) & (variable.side == 0)):
        text += (
            f" In {halved:,} of them the measured results outweigh those below a limit, which "
            "count as half of their limit."
        )
    return [Note(text)]


def _column_name(title: str, taken: Sequence[str]) -> str:
    plain = unicodedata.normalize("NFKC", title.lower().replace("%", " percent"))
    start = "_".join(re.findall(r"[^\W_]+", plain))[:50] or "value"
    name, number = start, 1
    while name in taken:
        number += 1
        name = f"{start}_{number}"
    return name
