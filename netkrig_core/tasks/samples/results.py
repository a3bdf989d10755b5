"""Every result in an agency's table: what it is of, its value or limit, its unit and its time."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ...data.tables.measurement_units import looks_like_a_unit, unit_named
from ...data.tables.qualifiers import Qualified, side_of, sides_in, unknown_marks
from ...data.tables.sheet import Sheet
from ...data.times.reading import Times, from_serials, read_times
from ...data.times.zones import in_zones
from ...support.arrays import AnyArray, Floats, Indices, Mask
from ...support.labels import category_names, in_one_spelling, label
from ...support.notes import Note, counted, listing, warning
from ...support.numbers import is_missing, is_non_detect, looks_numeric, read_numbers
from .layout import USGS_COLUMN, Layout

BETWEEN = "\n"  # the parts of a variety
# USGS's tables give a parameter's code in place of its name and unit. These are the commonest.
_USGS_PARAMETERS = {
    "00010": ("Temperature, water", "deg C"),
    "00060": ("Discharge", "ft3/s"),
    "00065": ("Gage height", "ft"),
    "00095": ("Specific conductance", "uS/cm"),
    "00300": ("Dissolved oxygen", "mg/l"),
    "00400": ("pH", ""),
    "00618": ("Nitrate, filtered", "mg/l as N"),
    "00631": ("Nitrate plus nitrite, filtered", "mg/l as N"),
    "00665": ("Phosphorus, unfiltered", "mg/l as P"),
    "00940": ("Chloride, filtered", "mg/l"),
    "63680": ("Turbidity", "FNU"),
    "80154": ("Suspended sediment", "mg/l"),
}
_USGS_STATISTICS = {"00001": "max", "00002": "min", "00003": "mean", "00008": "median"}
_MARKED_NUMBER = re.compile(
    r"([<>\u2264\u2265]=?|[A-Z]{1,2})? *([-+\u2212]?[\d.,]+(?:[eE][-+]?\d+)?) *(.*)"
)
_UNIT_IN_A_NAME = re.compile(r"(.+?) *[(\[](.+)[)\]]")
# With laboratories' codes for blanks and spikes, and USGS's for rejected results.
_NO_SAMPLE = re.compile(
    r"blank|spike|reference (sample|material)|rejected|^([eflmt]b|msd?\d?|lcs\w?|crm|q|x)$", re.I
)
_REJECTED = re.compile(r"^r$|^rej", re.IGNORECASE)
_NO_DATA = re.compile(r"-9{3,}(\.0*|\.9+)?")


@dataclass(frozen=True)
class Results:
    """One entry for each result.

    Attributes:
        row: its row in the table.
        code: the parameter as the table has it, and `parameter` its name.
        variety: its fraction, medium or statistic.
        value: the number, or the limit if `side` is -1 (below it) or 1 (above it). NaN if it is
            beyond a limit that is not given.
        unit: as written, with any speciation.
    """

    row: Indices
    code: AnyArray
    parameter: AnyArray
    variety: AnyArray
    value: Floats
    side: Indices
    unit: AnyArray

    def take(self, chosen: Mask | Indices) -> Results:
        return Results(*(getattr(self, field.name)[chosen] for field in fields(self)))


def read_results(sheet: Sheet, layout: Layout) -> tuple[Results, list[Note]]:
    """Reads all the results. Blanks, rejected results and those with no value are left out."""
    is_sample, notes = np.ones(len(sheet), bool), []
    for column in layout.statuses:
        statuses = sheet.labels(column)
        unwanted = sorted(filter(_NO_SAMPLE.search, set(statuses)))
        if (is_unwanted := np.isin(statuses, unwanted)).any():
            text = f"Left out {counted(is_unwanted.sum(), 'row')} by the column '{column}'."
            notes.append(warning(text, unwanted))
        is_sample &= ~is_unwanted
    parts = []
    for columns in layout.measured:
        results = _of_one_column(sheet, layout, columns, notes)
        is_given = np.isfinite(results.value) | (results.side != 0)
        marks = [sheet.labels(flag) for flag in columns.flags]
        for own in marks:
            is_given &= ~np.isin(own, list(filter(_REJECTED.search, set(own))))
        parts.append(results.take(is_sample & is_given))
        is_empty = is_sample & ~is_given
        if len(layout.measured) > 1:  # a wide table has gaps, but they have no flags
            is_empty &= np.any([own != "" for own in marks], axis=0)
        if is_empty.any():
            flags = sorted({text for own in marks for text in own[is_empty]} - {""})
            text = f"Left out {counted(is_empty.sum(), 'row')} with no usable '{columns.value}'."
            notes.append(warning(text + f" Their flags are {listing(flags)}." * bool(flags)))
        for flag, own in zip(columns.flags, marks):
            notes += _flag_notes(flag, own[is_sample & is_given].tolist())
    joined = (np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(Results))
    return Results(*joined), notes


def _flag_notes(flag: str, marks: list[str]) -> list[Note]:
    distinct, notes = sorted(set(marks)), []
    if below := [repr(mark) for mark, side in zip(distinct, sides_in(flag, distinct)) if side < 0]:
        notes.append(Note(f"In '{flag}', {listing(below)} means below a limit."))
    if unknown := unknown_marks(flag, distinct):
        text = (
            f"The flags {listing(list(map(repr, unknown)))} in '{flag}' are not known, so their "
            "results count as measured. Replace any that means below a limit with <."
        )
        notes.append(warning(text))
    return notes


def _texts(sheet: Sheet, column: str) -> AnyArray:
    return category_names(sheet.cells(column) if column else [None] * len(sheet))


def _of_one_column(sheet: Sheet, layout: Layout, columns: Qualified, notes: list[Note]) -> Results:
    value, side, unit = _values(sheet, columns.value, notes)
    codes = np.full(len(sheet), columns.value, object)
    if layout.parameter:
        codes = in_one_spelling(_texts(sheet, layout.parameter))
    meanings = {code: _meaning(code) for code in set(codes)}
    parameter, usual_unit = (np.array([meanings[c][n] for c in codes], object) for n in (0, 1))
    limit_unit, of_the_column = (
        _texts(sheet, columns.limit_unit),
        sheet.units.get(columns.value, ""),
    )
    for fallback in (_texts(sheet, columns.unit), usual_unit, of_the_column, limit_unit):
        unit = np.where(unit == "", fallback, unit)
    for flag in columns.flags:
        side = np.where(side == 0, sides_in(flag, sheet.cells(flag)), side)
    if columns.limit:
        limit = _in_units(_values(sheet, columns.limit, notes)[0], limit_unit, unit)
        if columns.has_detection_limits and not columns.flags:
            side[(side == 0) & np.isfinite(limit) & ~(value > limit)] = -1
        # A laboratory may put half of the limit, or zero, or a higher limit in place of the value.
        value = np.where(side < 0, np.fmax(value, limit), value)
        value = np.where((side > 0) & np.isnan(value), limit, value)
    value[(side < 0) & (value == 0) & (_dimensions(unit) != "temperature")] = np.nan
    species = _texts(sheet, layout.speciation)
    is_plain = np.array([" as" not in text for text in unit]) & (species != "")
    unit = np.where(is_plain, unit + " " + species, unit)
    varieties = zip(*(_varieties(sheet, name) for name in ("", *layout.varieties)))
    variety = np.array([BETWEEN.join(filter(None, own)) for own in varieties], object)
    return Results(np.arange(len(sheet)), codes, parameter, variety, value, side, unit)


def _dimensions(units: AnyArray) -> AnyArray:
    """What each of these units measures."""
    dimensions = {text: unit_named(text).dimension for text in set(units)}
    return np.array([dimensions[text] for text in units], object)


def _varieties(sheet: Sheet, column: str) -> list[str]:
    return [_USGS_STATISTICS.get(text, text) for text in in_one_spelling(_texts(sheet, column))]


def _meaning(code: str) -> tuple[str, str]:
    """A parameter's name, and the unit that its code or its heading implies."""
    of_usgs = USGS_COLUMN.fullmatch(code if not code.isdecimal() else f"p{code:0>5}")
    if of_usgs:
        name, unit = _USGS_PARAMETERS.get(of_usgs[1], (f"p{of_usgs[1]}", ""))
        if code.isdecimal() and len(code) < 5:  # another agency's code, or USGS's without its zeros
            name, unit = f"p{code}", ""
        statistic = _USGS_STATISTICS.get(of_usgs[2], of_usgs[2])
        return f"{name}, {statistic}" if statistic else name, unit
    found = _UNIT_IN_A_NAME.fullmatch(code)
    return (found[1], found[2]) if found and looks_like_a_unit(found[2]) else (code, "")


def _values(sheet: Sheet, column: str, notes: list[Note]) -> tuple[Floats, Indices, AnyArray]:
    """The numbers, with the sides and units that stand in their own cells."""
    cells = sheet.cells(column)
    parsed = {cell: _parsed(cell) for cell in set(cells)}
    unread = Counter(label(cell) for cell in cells if parsed[cell] is None)
    if unread:
        text = (
            f"Left out {counted(sum(unread.values()), 'cell')} of '{column}' with no measurement."
        )
        notes.append(warning(text, (f"'{cell}' ({n:,})" for cell, n in unread.most_common())))
    numbers, sides, units = zip(*(parsed[cell] or (None, 0, "") for cell in cells))
    value = read_numbers(numbers, lambda row: f"{sheet.where(column)}, row {row + 1}")
    return value, np.array(sides, np.intp), np.array(units, object)


def _parsed(cell: object) -> tuple[object, int, str] | None:
    """`0.05 U`, `<0.05`, `E0.2` or `209 ug/L` as its number, side and unit. None for `dry`."""
    if _NO_DATA.fullmatch(label(cell)):
        return None
    if is_missing(cell) or looks_numeric(cell):
        return cell, 0, ""
    if is_non_detect(cell):
        return None, -1, ""
    found = _MARKED_NUMBER.fullmatch(label(cell))
    if not (found and looks_numeric(found[2])):
        return None
    before, number, after = found.groups("")
    if looks_like_a_unit(after):
        return number, side_of(before), after
    is_a_mark = bool(re.fullmatch(r"[A-Z*]{0,3}", after))
    return (number, side_of(before) or side_of(after), "") if is_a_mark else None


def _in_units(numbers: Floats, own: AnyArray, wanted: AnyArray) -> Floats:
    """NaN where they cannot be converted. A limit is of the same species as its value."""
    converted = numbers.copy()
    for first, second in set(zip(own[own != wanted], wanted[own != wanted])):
        source, target = unit_named(first or second), unit_named(second)
        if not source.species:
            source = (
                unit_named(f"{source.written} as {target.species}") if target.species else source
            )
        factor, shift = source.conversion(target) or (np.nan, np.nan)
        rows = (own == first) & (wanted == second)
        converted[rows] = factor * numbers[rows] + shift
    return converted


def read_sample_times(sheet: Sheet, layout: Layout, rows: Sequence[int]) -> Times:
    """The times of these rows, from their date and any time of day and zone."""

    def cells(column: str) -> list[object]:
        own = sheet.cells(column)
        return [own[row] for row in rows]

    moments, notes = from_serials(layout.date, cells(layout.date))
    if layout.within_year:
        parts = zip(moments, *map(cells, layout.within_year))
        moments = [
            None if any(map(is_missing, own)) else "-".join(map(label, own)) for own in parts
        ]
    if layout.hour:
        moments = list(map(_with_hour, moments, cells(layout.hour)))
    if layout.zone:
        moments, of_zones = in_zones(moments, cells(layout.zone), layout.zone)
        notes += of_zones
    times = read_times(moments, lambda n: f"{sheet.where(layout.date)}, row {rows[n] + 1}", None)
    return Times(times.values, times.clock, (*notes, *times.notes))


def _with_hour(date: object, hour: object) -> object:
    if is_missing(date) or is_missing(hour) or ":" in str(date):
        return date
    return f"{label(date)} " + re.sub(r"^(\d?\d)(\d\d)$", r"\1:\2", label(hour))
