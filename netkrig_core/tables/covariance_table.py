"""A user's covariance matrix: square, with or without names, or long."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..support.arrays import Floats, Indices, run_starts
from ..support.errors import NetKrigError, TooLargeError
from .distance_layouts import Pairs, long_pairs
from .header import Row, filled_width, header_and_body
from .labels import label, require_distinct
from .numbers import is_missing, looks_numeric, read_numbers

MOST_ROWS = 5000


def read_covariance(rows: Sequence[Row], title: str) -> tuple[list[str], Floats]:
    """The ids, and the matrix with NaN where it has no entry."""
    header, body = header_and_body(_with_full_first_row(rows), title, 1)
    count, width = len(body), max(len(header), filled_width(body))
    cells = [_padded(row, width) for row in body]
    names = [label(row[0]) for row in cells]
    if width == 3 and count > 2 and _is_long(cells):
        has_header = not looks_numeric(header[-1])
        return _from_pairs(long_pairs(body if has_header else [header, *body], (0, 1, 2), title))
    if count + 1 == width and header[0] and _is_first_row(header, names):
        count, cells = width, [_padded(header, width), *cells]
        header = [str(number + 1) for number in range(count)]
    elif count + 1 == width:
        header, cells = header[-count:], [row[1:] for row in cells]
        if set(header) == set(names):
            cells = [cells[names.index(name)] for name in header]
        elif not set(header).isdisjoint(names):
            raise NetKrigError(f"{title} has other ids down its side than across its top.")
        else:
            header = names
    if not (count == len(header) == len(cells[0])):
        raise NetKrigError(
            f"{title} has {count:,} rows and {width:,} columns, so it is no square matrix. A long "
            "table has three columns: two ids, and their covariance."
        )
    require_distinct(header, f"{title}: the names")
    require_size(count)
    numbers = read_numbers(
        [cell for row in cells for cell in row],
        lambda n: f"{title}, row '{header[n // count]}', column '{header[n % count]}'",
    )
    return header, numbers.reshape(count, count)


def require_size(count: int) -> None:
    if count > MOST_ROWS:
        raise TooLargeError(f"A matrix of {count:,} rows is past the limit of {MOST_ROWS:,}.")


def _padded(row: Row, width: int) -> list[object]:
    return [*row, *[None] * width][:width]


def _with_full_first_row(rows: Sequence[Row]) -> Sequence[Row]:
    """A lower triangle's first rows are short, and would pass for titles."""
    filled = [row for row in rows if filled_width([row])]
    if all(filled_width([row]) == n + 1 and looks_numeric(row[0]) for n, row in enumerate(filled)):
        return [[f"{n + 1}" for n in range(len(filled))], *filled]
    return rows


def _is_first_row(header: list[str], names: list[str]) -> bool:
    """Numbers that are not the rows' ids."""
    is_numbers = all(looks_numeric(cell) or is_missing(cell) for cell in header)
    return is_numbers and not (len(header) == len(names) and set(header) == set(names))


def _is_long(cells: list[list[object]]) -> bool:
    """Three rows of three could be either; a long table has the same ids in two columns."""
    first, second = ({label(row[column]) for row in cells} for column in (0, 1))
    return len(cells) > 3 or (first == second and len(first) == 2)


def _from_pairs(pairs: Pairs) -> tuple[list[str], Floats]:
    require_size(len(pairs.ids))
    order: Indices = np.lexsort((pairs.target, pairs.origin))
    again = order[~run_starts(pairs.origin[order], pairs.target[order])]
    if len(again):
        ids = pairs.ids[pairs.origin[again[0]]], pairs.ids[pairs.target[again[0]]]
        raise NetKrigError("The matrix gives the pair '{}' and '{}' twice.".format(*ids))
    matrix = np.full((len(pairs.ids), len(pairs.ids)), np.nan)
    matrix[pairs.origin, pairs.target] = pairs.distance
    return pairs.ids, matrix
