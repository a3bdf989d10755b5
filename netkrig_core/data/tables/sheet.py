"""A user's table: delimited text in any common encoding and dialect, found among a sheet's
titles, comments and blanks, with named columns.
"""

from __future__ import annotations

import codecs
import csv
import io
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from ...support.arrays import AnyArray, Floats
from ...support.errors import NetKrigError
from ...support.labels import label
from ...support.notes import listing
from ...support.numbers import read_numbers, read_numbers_or_categories

_SEPARATORS = "\t;|, "  # in order of trust: commas and spaces also occur inside numbers
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[\r\n]+')
_SNIFFED_ROWS = 40
_MARKED_ENCODINGS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
Row = Sequence[object]
_AUTOMATIC_NAME = re.compile(r"field_?\d+", re.IGNORECASE)


def read_rows(path: str | os.PathLike[str]) -> list[list[str]]:
    """Every row of the file as text cells, title and blank rows included."""
    try:
        text = _decode(Path(path).read_bytes()).rstrip("\x1a")
        declared = _DECLARED_SEPARATOR.match(text)
        if declared:
            return list(_rows(text[declared.end() :], declared[1]))
        return list(_rows(text, _likeliest_separator(text[:2_000_000])))
    except OSError as error:
        raise NetKrigError(f"Could not read '{path}': {error.strerror}.") from error
    except (csv.Error, ValueError) as error:
        raise NetKrigError(
            f"'{path}' is not a readable text table ({error}). Save it as CSV in UTF-8."
        ) from error


def _decode(data: bytes) -> str:
    for marks, encoding in _MARKED_ENCODINGS:
        if data.startswith(marks):
            return data.decode(encoding)
    if data[:200].count(0) > len(data[:200]) // 8:
        zeros_first = data[:200:2].count(0) > data[1:200:2].count(0)
        return data.decode("utf-16-be" if zeros_first else "utf-16-le")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        # A wrong guess garbles only labels, and those are then reported as unmatched.
        return data.decode("cp1252", errors="replace")


def _rows(text: str, separator: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)


def _likeliest_separator(text: str) -> str:
    """The most trusted separator that splits most rows."""
    for separator in _SEPARATORS:
        rows = islice(filter(None, _rows(text, separator)), _SNIFFED_ROWS)
        splits = Counter(len(row) > 1 for row in rows)
        if splits[True] > splits[False]:
            return separator
    return ","


def header_and_body(rows: Sequence[Row], name: str, narrowest: int) -> tuple[list[str], list[Row]]:
    """The header is the first row about as full as any. A GeoPackage's own `fid` is dropped."""
    rows = [row for row in rows if not all(map(_is_blank, row))]
    if rows and len(rows[0]) > 1 and all(_AUTOMATIC_NAME.fullmatch(label(c)) for c in rows[0][1:]):
        rows = [row[label(rows[0][0]).lower() == "fid" :] for row in rows[1:]]
    filled = [sum(not _is_blank(cell) for cell in row) for row in rows[:50]]
    for index, count in enumerate(filled[:-1]):
        is_comment = label(rows[index][0]).startswith("# ")
        has_empty_corner = _is_blank(rows[index][0]) and count > 1
        if not is_comment and count + has_empty_corner >= max(narrowest, max(filled[index:]) - 1):
            top, *body = _without_spare_columns(rows[index:])
            return [label(cell) for cell in top[: filled_width([top])]], body
    raise NetKrigError(
        f"{name} holds no data. It needs a header, and rows of at least {narrowest} columns."
    )


def filled_width(rows: Sequence[Row]) -> int:
    """The number of columns, up to the last that is not blank in some row."""
    width = 0
    for row in rows:
        for column in range(len(row), width, -1):
            if not _is_blank(row[column - 1]):
                width = column
                break
    return width


def _is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _without_spare_columns(rows: Sequence[Row]) -> Sequence[Row]:
    spare = {
        column
        for column in range(filled_width(rows[:1]))
        if all(column >= len(row) or _is_blank(row[column]) for row in rows)
    }
    if label(rows[0][0]).lower() == "fid" and filled_width(rows[:1]) > len(spare) + 2:
        spare.add(0)
    if not spare:
        return rows
    return [[cell for column, cell in enumerate(row) if column not in spare] for row in rows]


class Sheet:
    """Column names match in any letter case."""

    def __init__(self, name: str, rows: Sequence[Row]) -> None:
        self.title = f"The table '{name}'"
        self.header, self._body = header_and_body(rows, self.title, 2)
        if filled_width(self._body) > len(self.header):
            raise NetKrigError(
                f"{self.title} has rows with more cells than its header: a comma inside a number "
                "or a name may have split it. Save the table with semicolons between columns."
            )

    def __len__(self) -> int:
        return len(self._body)

    def has_field(self, name: str) -> bool:
        return bool(self._columns_named(name))

    def where(self, name: str) -> str:
        return f"{self.title}, column '{name}'"

    def cells(self, name: str) -> list[object]:
        found = self._columns_named(name)
        if len(found) != 1:
            raise NetKrigError(
                f"{self.title} has {len(found) or 'no'} columns called '{name}'. Its columns are: "
                f"{listing(self.header)}."
            )
        return [row[found[0]] if found[0] < len(row) else None for row in self._body]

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
