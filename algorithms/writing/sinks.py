"""An output's columns: the new ones, after the user's own, of which nothing is lost."""

from __future__ import annotations

import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
from qgis.core import QgsField, QgsWkbTypes
from qgis.PyQt.QtCore import QDate, QDateTime, Qt

from ...netkrig_core import Progress
from ...netkrig_core.api.toolkit.arrays import AnyArray
from ...netkrig_core.api.toolkit.messages import SILENT, warning
from ...netkrig_core.api.toolkit.places import Lines
from ..files.destination import Destination
from ..layers.layer import Layer
from ..layers.values import as_text, new_field, unique_name
from ..running.run import Run
from .carried import Carried, carry, holds, with_texts
from .features import BATCH, write_rows
from .guards.destinations import SHAPEFILE
from .guards.dry_run import bytes_written, dry_run
from .looks.styles import Style
from .looks.timeline import Timeline
from .numbers import adapt_numbers
from .shapes import Shapes, line_shapes, own_shapes

USUAL_WIDTH = 8  # new columns in an output
_MOST_ROWS = {"XLSX": 1_048_575}


def cells_of(column: AnyArray) -> list[Any]:
    """Converts a column to Python values, since QGIS drops numpy's.

    NaN, infinity and masked cells become NULL.
    """
    if column.dtype.kind == "M":
        return _moments(column)
    if column.dtype.kind == "f":
        return np.ma.masked_invalid(column).tolist()
    return (column.astype(np.int64) if column.dtype.kind == "b" else column).tolist()


def _moments(column: AnyArray) -> list[Any]:
    """Date-times have no zone, as they were read."""
    distinct, number = np.unique(np.ma.getdata(column), return_inverse=True)
    kind, form = (
        (QDate, Qt.DateFormat.ISODate)
        if column.dtype == "M8[D]"
        else (QDateTime, Qt.DateFormat.ISODateWithMs)
    )
    cells = [kind.fromString(str(moment), form) for moment in distinct]
    return [None if is_lost else cells[n] for n, is_lost in zip(number, np.ma.getmaskarray(column))]


def _fit_moments(run: Run, destination: Destination, column: AnyArray) -> AnyArray:
    """As text where the format has no such type, or the local clock skips one of them."""
    distinct = np.unique(np.ma.compressed(column))
    cells = _moments(distinct)
    is_exact = [as_text(c) for c in cells] == [str(d).removesuffix(".000") for d in distinct]
    if is_exact and holds(run, destination, new_field("", _kind_of(column)), cells):
        return column
    texts = np.datetime_as_string(np.ma.getdata(column)).astype(object)
    return np.ma.array(texts, mask=np.ma.getmaskarray(column))


def _kind_of(column: AnyArray) -> str:
    return "D" if column.dtype == "M8[D]" else column.dtype.kind


@dataclass(frozen=True)
class Written:
    """What was written to an output: the name that each new column got, and any timeline."""

    names: Mapping[str, str]
    timeline: Timeline | None = None

    def name(self, column: str) -> str:
        return self.names.get(column, column)

    def timed(self, looks: Mapping[str, Style]) -> Mapping[str, Style]:
        timeline = self.timeline
        return {name: timeline.styled(look) for name, look in looks.items()} if timeline else looks


def write_columns(
    run: Run,
    parameter: str,
    columns: Mapping[str, Any],
    shapes: Shapes | None = None,
    carried: tuple[Layer, Sequence[int]] | None = None,
    progress: Progress = SILENT,
) -> Written:
    """Writes new columns to the output `parameter`, unless it was not asked for.

    They come after the attributes of the `carried` layer's rows.
    """
    if not run.has(parameter):
        return Written({})
    destination, own = run.destinations[parameter], Carried([], [])
    if carried:
        own = carry(run, destination, *carried, is_cut=_is_cut(shapes))
    arrays = {name: np.asanyarray(column) for name, column in columns.items()}
    arrays.update(
        {n: _fit_moments(run, destination, a) for n, a in arrays.items() if a.dtype.kind == "M"}
    )
    new: list[QgsField] = []
    names = {}
    for name, array in arrays.items():
        names[name] = unique_name(name, _names_taken(destination, own.fields + new))
        new.append(new_field(names[name], _kind_of(array)))
        if names[name] != name:
            text = f"The input already has a field '{name}'. It is kept, and the new one is"
            run.tell([warning(f"{text} '{names[name]}'.")])
    listed = list(arrays.values())
    as_texts = adapt_numbers(run, destination, new, lambda column: cells_of(listed[column]))
    count = len(listed[0])

    def rows() -> Iterator[list[Any]]:
        for start in range(0, count, BATCH):
            batch = slice(start, start + BATCH)
            given = (own.rows[row] for row in carried[1][batch]) if carried else repeat([])
            cells = with_texts(zip(*(cells_of(array[batch]) for array in listed)), as_texts)
            for before, after in zip(given, cells):
                yield [*before, *after]
            progress.update(batch.stop / count)

    write_rows(run, parameter, own.fields + new, rows(), shapes)
    return Written(names)


def write_records(
    run: Run, parameter: str, types: Mapping[str, type], records: Sequence[Sequence[Any]]
) -> None:
    """Writes a small table from rows, whose cells may be None. `types` lists its columns."""
    columns = {}
    for index, (name, kind) in enumerate(types.items()):
        cells = [record[index] for record in records]
        filled: AnyArray = np.array([kind() if cell is None else cell for cell in cells], kind)
        columns[name] = np.ma.array(filled, mask=[cell is None for cell in cells])
    write_columns(run, parameter, columns)


def dry_run_columns(
    run: Run,
    parameter: str,
    layer: Layer,
    rows: Sequence[int],
    pieces: Lines | None = None,
    width: int = USUAL_WIDTH,
) -> None:
    """Writes a sample of the layer's rows with `width` new columns, so that whatever would stop
    the output stops the run before the fit.
    """
    destination = run.destinations.get(parameter)
    if destination is None or not (destination.is_layer_file or destination.provider == "memory"):
        return
    if len(rows) > _MOST_ROWS.get(destination.driver, len(rows)):
        raise destination.refusal(f"{len(rows):,} rows are too many. Choose a GeoPackage.")
    chosen = list(range(0, len(rows), 1 + len(rows) * width // (BATCH * USUAL_WIDTH)))
    if pieces is None:
        kinds = {layer.geometries[row].wkbType(): place for place, row in enumerate(rows)}
        chosen = sorted({*chosen, *kinds.values()})

    def shapes(places: list[int]) -> Shapes:
        if pieces is None:
            return own_shapes(layer, [rows[place] for place in places])
        return line_shapes(pieces.take(np.array(places)), layer.crs)

    own = carry(run, destination, layer, rows, is_cut=_is_cut(shapes(chosen[:1])))
    fields = [*own.fields, *(new_field(f"_trial{number}", "f") for number in range(width))]

    def size(places: list[int]) -> int:
        cells = ([*own.rows[rows[place]], *[1 / 3] * width] for place in places)
        with dry_run(run, destination, fields, cells, shapes(places)) as trial:
            return bytes_written(trial) if destination.path else 0

    sample = size(chosen)
    if destination.path and len(chosen) > 1:
        free = shutil.disk_usage(destination.path.parent).free + _size_now(destination)
        if sample * len(rows) / len(chosen) > free:  # too high, by the size of an empty file
            least = size(chosen[:1])
            _require_room(destination, least + (sample - least) * len(rows) / len(chosen), free)


def _size_now(destination: Destination) -> int:
    """What replacing the destination may give back."""
    return sum(part.stat().st_size for part in set(destination.parts) if part.is_file())


def _require_room(destination: Destination, needed: float, free: float) -> None:
    if needed > free:
        raise destination.refusal(
            f"it needs about {needed / 1e6:,.1f} MB, and the disk has room for {free / 1e6:,.1f}."
        )


def _is_cut(shapes: Shapes | None) -> bool:
    return shapes is not None and shapes.wkb_type == QgsWkbTypes.Type.LineString


def _names_taken(destination: Destination, fields: Iterable[QgsField]) -> list[str]:
    return [field.name()[: 10 if destination.driver == SHAPEFILE else None] for field in fields]
