"""Writing rows to an output layer, and making sure that they all arrived."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import repeat
from threading import Thread
from typing import Any

from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFeatureSink,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ...netkrig_core.errors import NetKrigError
from ...netkrig_core.tables.labels import spreadsheet_safe
from ..shared.run import Run
from .destinations import destination_file
from .shapes import Shapes

BATCH = 500
SLOW_TO_CLOSE = 50_000  # features in a GeoPackage, whose spatial index is finished as it closes
_CACHE = "OGR_SQLITE_CACHE"


def write_rows(
    run: Run,
    parameter: str,
    fields: Sequence[QgsField],
    rows: Iterable[list[Any]],
    shapes: Shapes | None = None,
) -> str:
    shapes = shapes or Shapes(
        repeat(None), QgsWkbTypes.Type.NoGeometry, QgsCoordinateReferenceSystem()
    )
    path = destination_file(run, parameter)
    suffix = path.suffix.lower() if path else ""
    schema = QgsFields()
    for field in fields:
        if suffix == ".csv":
            field.setName(spreadsheet_safe(field.name()))
        schema.append(field)
    if suffix == ".csv":
        rows = ([spreadsheet_safe(c) if isinstance(c, str) else c for c in row] for row in rows)
    with _roomy_cache():
        output = _Output(run, parameter, schema, shapes, is_geopackage=suffix == ".gpkg")
        try:
            output.add(_batches(rows, shapes.geometries))
        finally:
            output.close()
    if suffix in (".gpkg", ".shp"):
        output.require_all_in_file()
    run.results[parameter] = output.destination
    return output.destination


class _Output:
    """Holds the only reference to the sink, since dropping that is what closes the file."""

    def __init__(
        self, run: Run, parameter: str, schema: QgsFields, shapes: Shapes, *, is_geopackage: bool
    ) -> None:
        self._run, self._is_geopackage, self._count = run, is_geopackage, 0
        self._sink, self.destination = run.algorithm.parameterAsSink(
            run.parameters, parameter, run.context, schema, shapes.wkb_type, shapes.crs
        )
        if self._sink is None:
            raise NetKrigError(f"Could not create the output {parameter}.")

    def add(self, batches: Iterable[list[QgsFeature]]) -> None:
        for batch in batches:
            self._run.progress.check()
            if not self._sink.addFeatures(batch, QgsFeatureSink.Flag.FastInsert):
                raise self._unwritten(self._sink.lastError())
            self._count += len(batch)
        if not self._sink.flushBuffer():
            raise self._unwritten(self._sink.lastError())

    def close(self) -> None:
        """Older GDAL takes many seconds to index a million features. Cancel does not wait."""
        if not self._is_geopackage or self._count < SLOW_TO_CLOSE:
            self._release()
            return
        closing = Thread(target=self._release)
        closing.start()
        while closing.is_alive():
            self._run.progress.check()
            closing.join(0.1)

    def require_all_in_file(self) -> None:
        """A file is committed as it closes, where a failure goes unreported."""
        if QgsVectorLayer(self.destination, "", "ogr").featureCount() < self._count:
            raise self._unwritten("features are missing from the file")

    def _release(self) -> None:
        self._sink = None

    def _unwritten(self, cause: str) -> NetKrigError:
        return NetKrigError(
            f"Could not write all of '{self.destination}': {cause}. Is the disk full?"
        )


@contextmanager
def _roomy_cache() -> Iterator[None]:
    """A spatial index soon outgrows SQLite's usual cache of 2 MB."""
    before = gdal.GetThreadLocalConfigOption(_CACHE)
    gdal.SetThreadLocalConfigOption(_CACHE, gdal.GetConfigOption(_CACHE) or "128")
    try:
        yield
    finally:
        gdal.SetThreadLocalConfigOption(_CACHE, before)


def _batches(
    rows: Iterable[list[Any]], geometries: Iterable[QgsGeometry | None]
) -> Iterator[list[QgsFeature]]:
    """The same features are filled again and again: making them costs more than writing."""
    pool, used, nowhere = [QgsFeature() for _ in range(BATCH)], 0, QgsGeometry()
    for row, geometry in zip(rows, geometries):
        feature = pool[used]
        feature.setAttributes(row)
        feature.setGeometry(nowhere if geometry is None else geometry)
        used += 1
        if used == BATCH:
            yield pool
            used = 0
    yield pool[:used]
