"""What GDAL knows of a file on disk: its parts and its tables."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from osgeo import gdal

SQLITE_DRIVERS = ("GPKG", "SQLite")
DATABASE_DRIVERS = (*SQLITE_DRIVERS, "OpenFileGDB", "FileGDB")
STYLE_TABLE = "layer_styles"
_SQLITES_OWN = re.compile(
    "(?i)sqlite_|idx_|(views_|virts_)?geometry_columns|spatial_ref_sys|spatialite_history|"
    "sql_statements_log|spatialindex|elementarygeometries|knn2?$|data_licenses"
)


@dataclass(frozen=True)
class Contents:
    """What a dataset on disk holds: its GDAL driver, files, tables and rasters.

    `derived` are views, and `unlisted` the user's tables that GDAL opens only by name. `others` are
    the format's own, and a raster's tiles.
    """

    driver: str = ""
    files: tuple[Path, ...] = ()
    layers: tuple[str, ...] = ()
    derived: tuple[str, ...] = ()
    others: tuple[str, ...] = ()
    unlisted: tuple[str, ...] = ()
    rasters: int = 0

    @property
    def tables(self) -> list[str]:
        """All of the user's."""
        return [name for name in (*self.layers, *self.unlisted) if name != STYLE_TABLE]


def contents_of(path: str | Path) -> Contents:
    """Lists what a file holds. Empty if the file is missing, or in no format that GDAL reads."""
    with opened(path) as dataset:
        if dataset is None:
            return Contents()
        driver, files = dataset.GetDriver().ShortName, tuple(map(Path, dataset.GetFileList() or ()))
        if driver not in DATABASE_DRIVERS:
            return Contents(driver, files)
        layers = tuple(dataset.GetLayer(n).GetName() for n in range(dataset.GetLayerCount()))
        if driver not in SQLITE_DRIVERS:
            return Contents(driver, files, layers)
        tables = query(dataset, "SELECT name, type FROM sqlite_master WHERE sql IS NOT NULL")
        rest = {name: kind for name, kind in tables if name not in layers}
        plain = [name for name, kind in rest.items() if kind == "table" and driver == "SQLite"]
        unlisted = tuple(name for name in plain if not _SQLITES_OWN.match(name))
        return Contents(
            driver=driver,
            files=files,
            layers=layers,
            derived=tuple(name for name, kind in tables if kind == "view"),
            others=tuple(name for name in rest if name not in unlisted),
            unlisted=unlisted,
            rasters=len(dataset.GetSubDatasets()) or min(1, dataset.RasterCount),
        )


@dataclass(frozen=True)
class Shape:
    """The size of a stored layer: its number of rows, and its fields' names."""

    rows: int
    fields: tuple[str, ...]


def shape_of(source: str) -> Shape | None:
    """Reads the row count and field names of a layer on disk now. None if it cannot be read."""
    path, _, name = source.partition("|layername=")
    with opened(path, as_vector=True) as dataset:  # a table of numbers would pass for a raster
        try:
            layer = None if dataset is None else dataset.GetLayer(name or 0)
            if layer is None:
                return None
            names = (layer.GetFIDColumn(), *(field.name for field in layer.schema))
            return Shape(layer.GetFeatureCount(), tuple(name for name in names if name))
        except RuntimeError:
            return None


@contextmanager
def opened(path: str | Path, *, to_update: bool = False, as_vector: bool = False) -> Iterator[Any]:
    """Opens a file with GDAL, quietly, and yields the dataset, or None if it cannot be opened.

    Newer QGIS has GDAL raise, where older has it print.
    """
    flags = gdal.OF_VECTOR | (gdal.OF_UPDATE if to_update else 0 if as_vector else gdal.OF_RASTER)
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        try:
            dataset = gdal.OpenEx(str(path), flags)
        except RuntimeError:
            dataset = None
        yield dataset
    finally:
        gdal.PopErrorHandler()


def query(dataset: Any, sql: str) -> list[list[Any]]:
    """Runs SQL on a GDAL dataset, and returns the rows.

    Raises `RuntimeError` if the statement fails.
    """
    gdal.ErrorReset()
    result = dataset.ExecuteSQL(sql)
    if result is None:
        if gdal.GetLastErrorType() >= gdal.CE_Failure:
            raise RuntimeError(gdal.GetLastErrorMsg())
        return []
    rows = [[row.GetField(n) for n in range(row.GetFieldCount())] for row in result]
    dataset.ReleaseResultSet(result)
    return rows
