"""A user's table with named columns, whose rows have been checked against its header."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...support.arrays import AnyArray, Floats
from ...support.errors import NetKrigError
from ...support.labels import label
from ...support.notes import Note, counted, listing, warning
from ...support.numbers import looks_numeric, read_numbers, read_numbers_or_categories
from .headers import Row, blocks_of, filled_width, is_word, parts_of, value_columns
from .measurement_units import looks_like_a_unit

_QUOTED_CELLS = 6


class Sheet:
    """A table of cells, found among any titles and comments. Column names match in any case.

    Args:
        name: what messages call it.
        rows: all of a file's rows; or if it `is_plain`, a header and then only data.

    Attributes:
        header: a name for every column. One that has none is `field_3` or the like, as in QGIS.
        rows: the data, with a cell for every column.
        units: of the columns that a row under the header gives one for.
        notes: what was left out or assumed.
    """

    def __init__(self, name: str, rows: Sequence[Row], *, is_plain: bool = False) -> None:
        self.name, self.title = name, f"The table '{name}'"
        self.notes: list[Note] = []
        self.units: dict[str, str] = {}
        if is_plain:
            header, body = [label(cell) for cell in rows[0]], list(rows[1:])
        else:
            header, body = _stacked(list(map(self._header_and_body, blocks_of(rows))))
        self.header = [text or f"field_{column}" for column, text in enumerate(header, start=1)]
        width = len(header)
        self.rows = [(*row[:width], *[None] * (width - len(row))) for row in body]

    def _header_and_body(self, rows: Sequence[Row]) -> tuple[list[str], list[Row]]:
        header, subheadings, body = parts_of(rows, self.title, 2)
        for row in subheadings:
            text = f"{self.title} has a row of units or formats under its header, which is no data"
            self.notes.append(Note(f"{text}: {_start_of(row)}."))
            units = zip(header, (label(cell).strip("[]()") for cell in row))
            self.units.update({name: unit for name, unit in units if looks_like_a_unit(unit)})
        # Files that were pasted together repeat the lines at their top.
        tops = [header, *([label(cell) for cell in row] for row in subheadings)]
        body = [row for row in body if not any(_spells(row, top) for top in tops)]
        while len(header) > 2 and len(body) > 1 and _is_footnote(body[-1], body[-2::-1]):
            self.notes.append(Note(f"{self.title} ends in a note: {_start_of(body.pop())}."))
        if all(map(looks_numeric, header)):
            header, body = [""] * len(header), [header, *body]
        if filled_width(body) == len(header) + 1 and _are_numbered(body, len(header) + 1):
            header = ["", *header]  # R leaves out the corner above its row numbers
        require_even_rows(self.title, header, body)
        self.notes += _short_row_notes(self.title, header, body)
        return header, body

    def __len__(self) -> int:
        return len(self.rows)

    def has_field(self, name: str) -> bool:
        return bool(self._columns_named(name))

    def where(self, name: str) -> str:
        return f"{self.title}, column '{name}'"

    def heading(self, name: str) -> str:
        """The column's name as the table spells it."""
        return self.header[self._column(name)]

    def cells(self, name: str) -> list[object]:
        column = self._column(name)
        return [row[column] for row in self.rows]

    def _column(self, name: str) -> int:
        found = self._columns_named(name)
        if len(found) != 1:
            raise NetKrigError(
                f"{self.title} has {len(found) or 'no'} columns called '{name}'. Its columns are: "
                f"{listing(self.header)}."
            )
        return found[0]

    def numbers(self, name: str) -> Floats:
        return read_numbers(self.cells(name), lambda row: f"{self.where(name)}, row {row + 1}")

    def covariate(self, name: str) -> AnyArray:
        cells = self.cells(name)
        return read_numbers_or_categories(cells, lambda row: f"{self.where(name)}, row {row + 1}")

    def labels(self, name: str) -> AnyArray:
        return np.array([label(cell) for cell in self.cells(name)], object)

    def _columns_named(self, name: str) -> list[int]:
        wanted = label(name)
        exact = [column for column, text in enumerate(self.header) if text == wanted]
        return exact or [c for c, text in enumerate(self.header) if text.lower() == wanted.lower()]


def _stacked(blocks: list[tuple[list[str], list[Row]]]) -> tuple[list[str], list[Row]]:
    """One table from several, each of which is read by its own header.

    USGS starts each station's headings with its sensors' numbers, which are dropped where that
    leaves them distinct.
    """
    if all(header == blocks[0][0] for header, _ in blocks):
        return blocks[0][0], [row for _, body in blocks for row in body]
    headers = []
    for header, _ in blocks:
        plain = [re.sub(r"^\d+_(?=\d{5})", "p", name) for name in header]
        headers.append(plain if len(set(plain)) == len(plain) else header)
    names = list(dict.fromkeys(name for header in headers for name in header))
    records = (dict(zip(header, row)) for header, own in zip(headers, blocks) for row in own[1])
    return names, [list(map(record.get, names)) for record in records]


def require_even_rows(title: str, header: Sequence[object], body: Sequence[Row]) -> None:
    """Refuses rows in which a stray separator has moved the cells to the right, and names them.

    Where the last column is empty or has no name, such a row still fits under the header. It is
    then known by reaching farther than most rows do, and by being unlike them.
    """
    lengths, named = Counter(map(len, body)), filled_width([header])
    usual = max(len(header), max(lengths, key=lambda n: (lengths[n], -n), default=0))
    is_long = [len(row) > usual or filled_width([row]) > named for row in body]
    numeric = value_columns([row for row, own in zip(body, is_long) if not own])
    are_few = 2 * sum(is_long) < len(body)

    def is_unlike(row: Row) -> bool:
        return any(
            is_word(cell) if column in numeric else looks_numeric(cell)
            for column, cell in enumerate(row)
        )

    wide = [
        f"{number:,} ({_start_of(row)})"
        for number, (row, own) in enumerate(zip(body, is_long), start=1)
        if own and (filled_width([row]) > len(header) or (are_few and is_unlike(row)))
    ]
    if wide:
        raise NetKrigError(
            f"{title} has {counted(len(wide), 'row')} with more cells than its header, so that "
            "values stand under the wrong names. A comma inside a number or a name may have split "
            "a cell: put such cells in quotation marks, or name every column. The rows, counted "
            f"from under the header: {listing(wide[:3])}{_more(len(wide) - 3)}."
        )


def _more(count: int) -> str:
    return f" and {count:,} more" if count > 0 else ""


def _short_row_notes(title: str, header: Sequence[str], body: Sequence[Row]) -> list[Note]:
    """Some programs leave off a row's empty last cells, so a short row is not always wrong."""
    full = min(len(header), max(map(len, body), default=0))
    short = [number for number, row in enumerate(body, start=1) if len(row) < full]
    if short == [len(body)] and len(body) > 2:
        raise NetKrigError(
            f"{title} ends in the middle of a row ({_start_of(body[-1])}), as a download that "
            "broke off does. Download it again, or delete that row."
        )
    text = (
        f"{title} has {counted(len(short), 'row')} with fewer cells than its header. The last "
        "cells are taken to be empty. If one was lost earlier in the row, the values after it "
        "stand under the wrong names."
    )
    return [warning(text, short)] if short else []


def _start_of(row: Row) -> str:
    cells = [label(cell)[:40] for cell in row[: filled_width([row])]]
    return " | ".join(cells[:_QUOTED_CELLS]) + (" ..." if len(cells) > _QUOTED_CELLS else "")


def _spells(row: Row, names: list[str]) -> bool:
    return label(row[0]) == names[0] and [label(cell) for cell in row[: len(names)]] == names


def _is_footnote(row: Row, above: Sequence[Row]) -> bool:
    """A line of prose, which is unlike an id in having spaces or in being all that the row has."""
    if filled_width([row]) != 1 or not is_word(row[0]):
        return False
    return " " in label(row[0]) or not any(is_word(other[0]) for other in above[:20])


def _are_numbered(body: Sequence[Row], width: int) -> bool:
    is_numbered = (label(row[0]) == str(number) for number, row in enumerate(body, start=1))
    return all(is_numbered) and all(len(row) == width for row in body)
