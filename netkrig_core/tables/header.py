"""Finding the table among a sheet's titles, comments and blank rows and columns."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ..support.errors import NetKrigError
from .labels import label

Row = Sequence[object]

_AUTOMATIC_NAME = re.compile(r"field_?\d+", re.IGNORECASE)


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
