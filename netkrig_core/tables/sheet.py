"""A user's table with named columns."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..support.arrays import AnyArray, Floats
from ..support.errors import NetKrigError
from ..support.notes import listing
from .header import Row, filled_width, header_and_body
from .labels import label
from .numbers import read_numbers, read_numbers_or_categories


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
