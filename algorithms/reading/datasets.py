"""What GDAL knows of a file on disk: its parts and its tables."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from osgeo import gdal

SQLITE_DRIVERS = ("GPKG", "SQLite")
DATABASE_DRIVERS = (*SQLITE_DRIVERS, "OpenFileGDB", "FileGDB")
STYLE_TABLE = "layer_styles"


@dataclass(frozen=True)
class Contents:
    """`derived` are views, and `others` the tables that are no layer, such as a raster's tiles."""

    driver: str = ""
    files: tuple[Path, ...] = ()
    layers: tuple[str, ...] = ()
    derived: tuple[str, ...] = ()
    others: tuple[str, ...] = ()
    rasters: int = 0


def contents_of(path: str | Path) -> Contents:
    """Empty if the file is missing, or in no format that GDAL reads."""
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
        return Contents(
            driver,
            files,
            layers,
            tuple(name for name, kind in tables if kind == "view"),
            tuple(name for name, _ in tables if name not in layers),
            len(dataset.GetSubDatasets()) or min(1, dataset.RasterCount),
        )


@contextmanager
def opened(path: str | Path, *, to_update: bool = False) -> Iterator[Any]:
    """None if it cannot be opened. Newer QGIS has GDAL raise, where older has it print."""
    flags = gdal.OF_VECTOR | (gdal.OF_UPDATE if to_update else gdal.OF_RASTER)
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
    """Raises `RuntimeError` if the statement fails."""
    gdal.ErrorReset()
    result = dataset.ExecuteSQL(sql)
    if result is None:
        if gdal.GetLastErrorType() >= gdal.CE_Failure:
            raise RuntimeError(gdal.GetLastErrorMsg())
        return []
    rows = [[row.GetField(n) for n in range(row.GetFieldCount())] for row in result]
    dataset.ReleaseResultSet(result)
    return rows
