"""An input's attributes, made fit for an output's format with nothing lost."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from qgis.core import QgsDataSourceUri, QgsField, QgsFieldConstraints
from qgis.PyQt.QtCore import QDateTime, QTime

from ...netkrig_core import NetKrigError
from ...netkrig_core.api.toolkit.messages import (
    CancelledError,
    Note,
    counted,
    detail,
    listing,
    warning,
)
from ..files.datasets import DATABASE_DRIVERS
from ..files.destination import Destination
from ..layers.layer import Layer
from ..layers.values import as_text, is_null, new_field, plain, unique_name
from ..running.run import Run
from .features import reopened
from .guards.destinations import SHAPEFILE, server_uri
from .guards.dry_run import dry_run
from .numbers import adapt_numbers

_TEXT = new_field("", "O").type()
_OWN_COLUMNS = {"SQLite": ("fid", "geom", "geometry", "ogc_fid")}
_GEOPACKAGE_COLUMNS = ("fid", "geom")  # avoided in any format, since most results end up in one
_SHAPEFILE_TEXT = 254  # bytes


@dataclass(frozen=True)
class Carried:
    """An input's fields and attributes, as they will be copied to an output.

    `rows` has one for each of the layer's features.
    """

    fields: list[QgsField]
    rows: Sequence[Sequence[Any]]


def carry(
    run: Run, destination: Destination, layer: Layer, rows: Sequence[int], *, is_cut: bool
) -> Carried:
    """Prepares a layer's attributes for an output, changing types and names as its format needs.

    `rows` are those that will be written, and `is_cut` says that they are pieces of lines.
    """
    fields, as_texts = [QgsField(field) for field in layer.fields], []
    for columns in _unusual_columns(fields):
        values = (row[column] for row in layer.rows for column in columns)
        if not holds(run, destination, layer.fields[columns[0]], values):
            as_texts += columns
    for column in as_texts:
        fields[column] = new_field(fields[column].name(), "O")
    for field in fields:
        field.setConstraints(QgsFieldConstraints())  # a server would make a key of a unique one
        if field.type() == _TEXT:
            field.setLength(0)  # files often hold longer text than they declare
    if as_texts:
        names = listing([f"'{fields[column].name()}'" for column in sorted(as_texts)])
        run.tell(
            [
                Note(
                    f"{destination.name} keeps {names} as text, since its format has no such type "
                    "of field."
                )
            ]
        )
    as_texts += adapt_numbers(run, destination, fields, lambda n: [plain(r[n]) for r in layer.rows])
    cells = list(with_texts(layer.rows, as_texts))
    if destination.driver == SHAPEFILE:
        _fit_shapefile(run, fields, cells)
    _rename(run, destination, layer, fields, [] if is_cut else rows)
    return Carried(fields, cells)


def _unusual_columns(fields: Sequence[QgsField]) -> Iterable[list[int]]:
    """All but numbers and text, by type."""
    by_type: dict[tuple[Any, Any], list[int]] = {}
    for column, field in enumerate(fields):
        if not field.isNumeric() and field.type() != _TEXT:
            by_type.setdefault((field.type(), field.subType()), []).append(column)
    return by_type.values()


def holds(run: Run, destination: Destination, field: QgsField, cells: Iterable[Any]) -> bool:
    """Whether every sort of value among the cells reads back from a trial as it was written.

    What a format holds depends on the versions of both QGIS and GDAL, so it is tried.
    """
    sorts = {_sort_of(cell): cell for cell in cells}
    samples = [None if is_null(cell) else cell for cell in sorts.values()]
    if not destination.is_layer_file and destination.provider != "memory":
        return not any(isinstance(cell, (list, dict)) for cell in samples)
    field = QgsField(field)
    field.setName("value")
    fields, rows = [new_field("row", "i"), field], map(list, enumerate(samples))
    try:
        with dry_run(run, destination, fields, rows) as trial:
            found = _values_in(trial)
    except CancelledError:
        raise
    except NetKrigError:
        return False
    return list(map(_fingerprint, found)) == list(map(_fingerprint, samples))


def _values_in(trial: Any) -> list[Any]:
    layer = reopened(trial) if isinstance(trial, str) else trial
    column = layer.fields().lookupField("value")
    return [feature[column] for feature in layer.getFeatures()] if column >= 0 else []


def _fingerprint(cell: Any) -> tuple[type, str | None] | None:
    return None if is_null(cell) else (type(cell), as_text(cell))


def _sort_of(cell: Any) -> tuple[Any, ...]:
    """Values of one sort fare alike: formats drop milliseconds, time zones or empty lists."""
    if is_null(cell):
        return ()
    if isinstance(cell, QDateTime):
        return QDateTime, cell.timeSpec(), cell.offsetFromUtc(), cell.time().msec() > 0
    if isinstance(cell, QTime):
        return QTime, cell.msec() > 0
    if isinstance(cell, list):
        return list, frozenset(map(type, cell))
    return type(cell), bool(cell)


def with_texts(rows: Iterable[Any], columns: list[int]) -> Iterable[Any]:
    """Gives the rows with these columns converted to text."""

    def changed(row: Sequence[Any]) -> list[Any]:
        cells = list(row)
        for column in columns:
            cells[column] = as_text(cells[column])
        return cells

    return map(changed, rows) if columns else rows


def _fit_shapefile(run: Run, fields: list[QgsField], rows: Sequence[Sequence[Any]]) -> None:
    """Text is as wide as it needs to be, since every row takes the whole width."""
    for column, field in enumerate(fields):
        if field.type() != _TEXT:
            continue
        sizes = [len(row[column].encode()) for row in rows if isinstance(row[column], str)]
        if too_long := sum(size > _SHAPEFILE_TEXT for size in sizes):
            text = f"A shapefile cuts '{field.name()}' short in {counted(too_long, 'row')}."
            run.tell([warning(f"{text} A GeoPackage would keep all of the text.")])
        else:
            field.setLength(max([1, *sizes]))


def _rename(
    run: Run, destination: Destination, layer: Layer, fields: list[QgsField], keyed: Sequence[int]
) -> None:
    """A `fid` stays only where it can still be the key: a whole number, once for each feature."""
    ignores_case = destination.driver in DATABASE_DRIVERS
    keys, own = {"fid"}, set(_OWN_COLUMNS.get(destination.driver, _GEOPACKAGE_COLUMNS))
    if destination.provider not in ("ogr", "memory"):
        keys.add(QgsDataSourceUri(server_uri(destination)).keyColumn().lower())
    for column, field in enumerate(fields):
        name, names = field.name(), [other.name() for other in fields]
        if name.lower() in keys and keyed and _is_key(layer.cells(name, keyed)):
            continue
        if name.lower() in keys | own:
            field.setName(unique_name(f"source_{name.lower()}", names))
        elif ignores_case and name.lower() in map(str.lower, names[:column]):
            field.setName(unique_name(name, names))
        if field.name() != name:
            run.tell([detail(f"The field '{name}' of '{layer.name}' is kept as '{field.name()}'.")])


def _is_key(cells: list[Any]) -> bool:
    return len({cell for cell in cells if isinstance(cell, int) and cell >= 0}) == len(cells)
