"""pandas and GeoPandas objects, going in and coming out.

Neither library is a requirement. What comes in is known by its methods, and they are imported
only to make a result.
"""

from __future__ import annotations

from dataclasses import fields
from importlib import import_module
from typing import Any, ClassVar

import numpy as np

from .arrays import AnyArray
from .errors import NetKrigError
from .notes import figure, listing


def plain_column(given: Any) -> AnyArray:
    """A list, an array or a pandas column as an array. What pandas marks as missing is None."""
    if hasattr(given, "isna") and getattr(given.dtype, "kind", "O") not in "mM":
        is_missing = np.asarray(given.isna())
        if is_missing.any() and np.asarray(given).dtype == object:
            return np.where(is_missing, None, np.asarray(given))  # type: ignore[call-overload]
    return np.asarray(given)


def named_columns(table: Any) -> dict[str, AnyArray]:
    """The columns of a mapping, a DataFrame or None. A GeoDataFrame's geometry is left out."""
    if table is None:
        return {}
    return {
        str(name): plain_column(column)
        for name, column in table.items()
        if not hasattr(column, "geom_type")
    }


def column_of(table: Any, given: Any) -> Any:
    """What was `given` for each row of a `table`: a column's name, the values, or None."""
    if not (isinstance(given, str) and hasattr(table, "columns")):
        return plain_column(given) if hasattr(given, "isna") else given
    if given not in table.columns:
        names = listing(list(table.columns))
        raise NetKrigError(f"There is no column named '{given}'. Its columns are {names}.")
    return plain_column(table[given])


def library(name: str) -> Any:
    """`pandas` or `geopandas`, or an error that says how to get it."""
    try:
        return import_module(name)
    except ImportError as error:
        raise NetKrigError(f"This needs {name}. Install it with: pip install {name}") from error


class Record:
    """The base of a public dataclass, which is declared with `repr=False`.

    It prints in one line, and is pickled without what it has worked out and kept.
    """

    shown: ClassVar[tuple[str, ...]] = ()  # the attributes that it prints

    def __repr__(self) -> str:
        parts = [f"{name}={_brief(getattr(self, name))}" for name in self.shown]
        return f"<{type(self).__name__}: {', '.join(parts)}>"

    def __getstate__(self) -> dict[str, Any]:
        own: Any = self
        return {field.name: getattr(self, field.name) for field in fields(own)}


class Rows(Record):
    """A result with a row for each of several things. Its `shown` attributes are its columns."""

    def __repr__(self) -> str:
        count = len(getattr(self, self.shown[0]))
        return f"<{type(self).__name__}: {count:,} rows of {', '.join(self.shown)}>"

    def to_frame(self, at: Any = None) -> Any:
        """Its columns as a pandas DataFrame.

        Args:
            at: the sites, pieces or GeoDataFrame that the rows are for. The result is then a
                GeoDataFrame, which has their shapes and columns too.
        """
        columns = {name: getattr(self, name) for name in self.shown}
        if at is None:
            return library("pandas").DataFrame(columns)
        frame = at if hasattr(at, "columns") else at.to_frame()
        count = len(columns[self.shown[0]])
        if len(frame) != count:
            raise NetKrigError(f"There are {count:,} rows, but {len(frame):,} places for them.")
        if taken := [name for name in columns if name in frame.columns]:
            raise NetKrigError(f"The table already has {listing(taken)}. Rename or drop that.")
        return frame.assign(**columns)


def _brief(value: Any) -> str:
    if isinstance(value, (np.ndarray, list, tuple)):
        return f"{len(value):,} values"
    return figure(value) if isinstance(value, float) else str(value)
