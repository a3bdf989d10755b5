"""Timing a job in a process of its own, so that its peak memory is its own too."""

from __future__ import annotations

import multiprocessing
import os
import re
import sqlite3
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from osgeo import ogr, osr

EPSG = 32633
ORIGIN = (400_000.0, 5_100_000.0)


@dataclass(frozen=True)
class Timed:
    """`silence` is the longest that a run went without looking for Cancel. `unevenness` is the
    widest gap between the share of the bar and the share of the time.
    """

    result: Any
    seconds: float
    megabytes: float
    silence: float = 0.0
    unevenness: float = 0.0

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s, {self.megabytes:,.0f} MB"


def require(agrees: bool, problem: str) -> None:
    if not agrees:
        raise SystemExit(f"Not timed, since {problem}.")


def isolated(job: Callable[..., Timed], *arguments: Any) -> Timed:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job, *arguments).result()


def measure(work: Callable[[], Any], repeats: int = 1) -> Timed:
    """The fastest of the repeats."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    return Timed(result, min(times), int(peak) / 1024)


def algorithm(
    name: str, parameters: dict[str, Any], *, after: dict[str, Any] | None = None
) -> Timed:
    """A whole algorithm in QGIS, reading and writing included. It is the first run of its process,
    unless it comes `after` one with those parameters.
    """
    return isolated(_algorithm, name, parameters, after)


def _algorithm(name: str, parameters: dict[str, Any], after: dict[str, Any] | None) -> Timed:
    from qgis.core import QgsProcessingFeedback

    from headless import qgis_with_netkrig

    looks: list[float] = []

    class Watch(QgsProcessingFeedback):
        def isCanceled(self) -> bool:
            looks.append(time.perf_counter())
            return False

    with qgis_with_netkrig():
        import processing

        if after is not None:
            processing.run(f"netkrig:{name}", after)
        feedback, marks = Watch(), [(time.perf_counter(), 0.0)]
        feedback.progressChanged.connect(lambda done: marks.append((time.perf_counter(), done)))
        timed = measure(lambda: processing.run(f"netkrig:{name}", parameters, feedback=feedback))
        finished = time.perf_counter()
    silence = max(later - before for before, later in pairwise([*looks, finished]))
    start = marks[0][0]
    unevenness = max(
        abs(done / 100 - (moment - start) / (finished - start))
        for (before, done), (later, _) in pairwise(marks)
        for moment in (before, later)
    )
    return Timed(timed.result, timed.seconds, timed.megabytes, silence, unevenness)


def write_layer(path: Path, shapes: Any, columns: dict[str, Any] | None = None) -> str:
    """A GeoPackage from WKB shapes and columns of numbers."""
    columns = {name: list(map(float, cells)) for name, cells in (columns or {}).items()}
    reference = osr.SpatialReference()
    reference.ImportFromEPSG(EPSG)
    path.unlink(missing_ok=True)
    source = ogr.GetDriverByName("GPKG").CreateDataSource(os.fspath(path))
    layer = None
    source.StartTransaction()
    for row, shape in enumerate(shapes):
        geometry = ogr.CreateGeometryFromWkb(shape)
        if layer is None:
            layer = source.CreateLayer(path.stem, reference, geometry.GetGeometryType())
            for name in columns:
                layer.CreateField(ogr.FieldDefn(name, ogr.OFTReal))
        feature = ogr.Feature(layer.GetLayerDefn())
        feature.SetGeometry(geometry)
        for index, cells in enumerate(columns.values()):
            feature.SetField(index, cells[row])
        layer.CreateFeature(feature)
    source.CommitTransaction()
    return os.fspath(path)


def read_columns(path: str, *names: str) -> list[list[Any]]:
    with closing(sqlite3.connect(path)) as database:
        tables = "SELECT table_name FROM gpkg_contents WHERE table_name != 'layer_styles'"
        table = database.execute(tables).fetchone()[0]
        cursor = database.execute(f'SELECT * FROM "{table}"')  # noqa: S608
        position = {column[0]: index for index, column in enumerate(cursor.description)}
        rows = [[row[position[name]] for name in names] for row in cursor]
    return [list(column) for column in zip(*rows)]
