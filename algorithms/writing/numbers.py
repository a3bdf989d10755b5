"""Columns of numbers, made fit for the formats that would change them in silence."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from qgis.core import QgsField

from ...netkrig_core.api.toolkit.messages import listing, warning
from ..files.destination import Destination
from ..layers.values import new_field
from ..running.run import Run
from .guards.destinations import MAPINFO, SHAPEFILE

_REAL = new_field("", "f").type()
_WIDEST_INTEGER = 18  # a wider one is read back as a real number
_USUAL_EXPONENTS = range(-6, 20)  # what a shapefile's usual 24 places, 15 after the point, hold


def adapt_numbers(
    run: Run, destination: Destination, fields: list[QgsField], cells_in: Callable[[int], list[Any]]
) -> list[int]:
    """Adapts numeric fields so that a shapefile or a MapInfo file keeps their values.

    Changes `fields` in place, and returns the columns that became text. `cells_in` gives a column's
    values.
    """
    if destination.driver not in (SHAPEFILE, MAPINFO):
        return []
    holed = []
    for column in (column for column, field in enumerate(fields) if field.isNumeric()):
        values = np.array(cells_in(column), float)
        if destination.driver == SHAPEFILE:
            _widen(fields[column], np.abs(values[np.isfinite(values)]).max(initial=0))
        elif not np.isfinite(values).all():
            fields[column] = new_field(fields[column].name(), "O")
            holed.append(column)
        elif fields[column].type() == _REAL:
            fields[column] = new_field(fields[column].name(), "f")  # with no fixed width
    if holed:
        names = listing([f"'{fields[column].name()}'" for column in holed])
        run.tell([warning(f"MapInfo would store NULL as 0, so it gets {names} as text.")])
    return holed


def _widen(field: QgsField, largest: float) -> None:
    """A shapefile stores numbers as text of a fixed width."""
    exponent = math.floor(math.log10(largest)) if largest else 0
    if field.type() != _REAL:
        field.setLength(max(_WIDEST_INTEGER, exponent + 2))
    elif exponent not in _USUAL_EXPONENTS:
        field.setPrecision(min(200, max(1, 15 - exponent)))
        field.setLength(min(250, max(exponent, 0) + 3 + field.precision()))
