"""An output's columns: the new ones, after the user's own, of which nothing is lost."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
from qgis.core import (
    Qgis,
    QgsField,
    QgsWkbTypes,
)
from qgis.PyQt import QtCore

from ...netkrig_core.arrays import AnyArray
from ...netkrig_core.notes import Note, warning
from ...netkrig_core.progress import SILENT, Progress
from ..reading.layers import Layer
from ..shared.run import Run
from .features import BATCH, write_rows
from .shapes import Shapes

_RESERVED = ("fid", "geom")  # GeoPackage's own columns


def new_field(name: str, kind: str) -> QgsField:
    """`kind` is a numpy kind: floats, whole numbers, or else text."""
    position = 0 if kind == "f" else 1 if kind in "biu" else 2
    if Qgis.QGIS_VERSION_INT >= 33800:
        types = QtCore.QMetaType.Type
        return QgsField(name, (types.Double, types.LongLong, types.QString)[position])
    variant = QtCore.QVariant
    return QgsField(name, (variant.Double, variant.LongLong, variant.String)[position])


def cells_of(column: AnyArray) -> list[Any]:
    """Python values, since QGIS drops numpy's, with NULL for NaN, infinity and masked cells."""
    if column.dtype.kind == "f":
        return np.ma.masked_invalid(column).tolist()
    return (column.astype(int) if column.dtype.kind == "b" else column).tolist()


def unique_name(name: str, taken: Iterable[str]) -> str:
    """A suffixed name stays within a shapefile's ten letters."""
    used = {text.lower() for text in taken}
    candidate, number = name, 1
    while candidate.lower() in used:
        number += 1
        candidate = f"{name[: 9 - len(str(number))]}_{number}"
    return candidate


@dataclass(frozen=True)
class Written:
    """The output layer's id, and the name that each new column ended up with."""

    destination: str
    names: Mapping[str, str]

    def name(self, column: str) -> str:
        return self.names.get(column, column)


def write_columns(
    run: Run,
    parameter: str,
    columns: Mapping[str, Any],
    shapes: Shapes | None = None,
    carried: tuple[Layer, Sequence[int]] | None = None,
    progress: Progress = SILENT,
) -> Written:
    """New columns, after the attributes of the `carried` layer's rows. Skipped if not asked for."""
    if not run.has(parameter):
        return Written("", {})
    arrays = {name: np.asanyarray(column) for name, column in columns.items()}
    fields = _carried_fields(run, *carried, shapes) if carried else []
    names = {}
    for name, array in arrays.items():
        names[name] = unique_name(name, (field.name() for field in fields))
        fields.append(new_field(names[name], array.dtype.kind))
        if names[name] != name:
            text = f"The input already has a field '{name}'. It is kept, and the new one is"
            run.tell([warning(f"{text} '{names[name]}'.")])
    count = len(next(iter(arrays.values())))

    def rows() -> Iterator[list[Any]]:
        for start in range(0, count, BATCH):
            batch = slice(start, start + BATCH)
            own = (carried[0].rows[row] for row in carried[1][batch]) if carried else repeat([])
            for before, new in zip(own, zip(*(cells_of(a[batch]) for a in arrays.values()))):
                yield [*before, *new]
            progress.update(batch.stop / count)

    return Written(write_rows(run, parameter, fields, rows(), shapes), names)


def write_records(
    run: Run, parameter: str, types: Mapping[str, type], records: Sequence[Sequence[Any]]
) -> None:
    """A small table from rows, whose cells may be None."""
    columns = {}
    for index, (name, kind) in enumerate(types.items()):
        cells = [record[index] for record in records]
        filled: AnyArray = np.array([kind() if cell is None else cell for cell in cells], kind)
        columns[name] = np.ma.array(filled, mask=[cell is None for cell in cells])
    write_columns(run, parameter, columns)


def _carried_fields(
    run: Run, layer: Layer, rows: Sequence[int], shapes: Shapes | None
) -> list[QgsField]:
    """A `fid` stays only where it can still be the key: a whole number, once for each feature."""
    fields = [QgsField(field) for field in layer.fields]
    is_cut = shapes is not None and shapes.wkb_type == QgsWkbTypes.Type.LineString
    for field in fields:
        name = field.name()
        if name.lower() in _RESERVED:
            cells = [] if is_cut else layer.cells(name, rows)
            keys = {cell for cell in cells if isinstance(cell, int) and cell >= 0}
            if is_cut or name.lower() != "fid" or len(keys) < len(rows):
                field.setName(unique_name(f"source_{name.lower()}", layer.fields.names()))
                run.tell(
                    [Note(f"The field '{name}' of '{layer.name}' is kept as '{field.name()}'.")]
                )
    return fields
