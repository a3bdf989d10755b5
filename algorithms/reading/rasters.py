"""Raster layers as covariates: the value of the cell that each site lies in."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from qgis.core import (
    Qgis,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsRasterLayer,
    QgsRectangle,
)

from ...netkrig_core.support.arrays import AnyArray, Floats, Indices, boundaries, pair_keys
from ...netkrig_core.support.errors import NetKrigError
from ...netkrig_core.support.notes import listing, warning
from ...netkrig_core.tables.labels import category_names
from ..shared.run import Run, concerning
from .frame import transformed

_TILE = 512  # cells along a side of one read


@dataclass(frozen=True)
class Band:
    """A band with a colour table holds categories, such as land cover."""

    name: str
    layer: QgsRasterLayer
    provider: Any
    number: int

    def at(self, run: Run, xy: Floats, crs: QgsCoordinateReferenceSystem) -> AnyArray:
        """NaN, or no name, outside the raster and where it has no data."""
        box, provider = self.provider.extent(), self.provider
        x, y = self._own_coordinates(run, xy, crs).T
        column = np.floor((x - box.xMinimum()) / box.width() * provider.xSize())
        row = np.floor((box.yMaximum() - y) / box.height() * provider.ySize())
        inside = np.flatnonzero(
            (column >= 0) & (column < provider.xSize()) & (row >= 0) & (row < provider.ySize())
        )
        values, cells = np.full(len(xy), np.nan), np.array([row, column])[:, inside].astype(np.intp)
        for rows in _by_tile(cells, provider.xSize()):
            run.progress.check()
            corner = cells[:, rows].min(axis=1)
            own = cells[:, rows] - corner[:, None]
            values[inside[rows]] = self._read(*corner, *(own.max(axis=1) + 1))[own[0], own[1]]
        if self.provider.colorTable(self.number):
            return category_names(values.tolist())
        return values

    def _own_coordinates(self, run: Run, xy: Floats, crs: QgsCoordinateReferenceSystem) -> Floats:
        own = self.layer.crs()
        if own.isValid() != crs.isValid():
            text = f"The raster '{self.name}' is taken to be in the other layers' coordinates"
            run.tell([warning(f"{text}, since one of them has no CRS.")])
        if own.isValid() and crs.isValid() and own != crs:
            with concerning(f"The raster '{self.name}'"):
                xy = transformed(
                    QgsCoordinateTransform(crs, own, run.context.transformContext()), xy
                )
        if own.isGeographic():  # a world's raster may run from 0 to 360 degrees
            west = self.provider.extent().xMinimum()
            xy = np.column_stack([west + (xy[:, 0] - west) % 360, xy[:, 1]])
        return xy

    def _read(self, row: int, column: int, height: int, width: int) -> Floats:
        box, provider = self.provider.extent(), self.provider
        across, down = box.width() / provider.xSize(), box.height() / provider.ySize()
        left, top = box.xMinimum() + column * across, box.yMaximum() - row * down
        window = QgsRectangle(left, top - height * down, left + width * across, top)
        block = provider.block(self.number, window, int(width), int(height))
        if not (block.isValid() and block.convert(Qgis.DataType.Float64)):
            raise NetKrigError(f"The raster '{self.name}' could not be read as numbers.")
        values = np.frombuffer(block.data().data(), float).reshape(height, width).copy()
        if block.hasNoDataValue():
            values[np.isclose(values, block.noDataValue(), rtol=1e-7, atol=0)] = np.nan
        for span in self.layer.dataProvider().userNoDataValues(self.number):
            values[(values >= span.min()) & (values <= span.max())] = np.nan
        return np.where(np.isfinite(values), values, np.nan)


def read_bands(run: Run) -> dict[str, Band]:
    """Those that a saved model was fitted with, if there is one."""
    bands: dict[str, Band] = {}
    for layer in run.read("LayerList", "RASTER_COVARIATES") if run.has("RASTER_COVARIATES") else []:
        for band in _bands_of(layer):
            if band.name in bands:
                raise NetKrigError(f"Two rasters are named '{band.name}'. Rename one of them.")
            bands[band.name] = band
        run.layer_names.append(layer.name())
    if not run.is_assumed("RASTER_NAMES"):
        return bands
    wanted = run.read("Strings", "RASTER_NAMES")
    if lacking := [f"'{name}'" for name in wanted if name not in bands]:
        given = f" Those given are {listing([repr(name) for name in bands])}." if bands else ""
        raise NetKrigError(
            f"This model was fitted with the rasters {listing(lacking)}. Give layers of those "
            f"names under RASTER_COVARIATES.{given}"
        )
    if unused := [name for name in bands if name not in wanted]:
        run.tell(
            [warning("The model was fitted without these rasters, so they are not used.", unused)]
        )
    return {name: bands[name] for name in wanted}


def _bands_of(layer: Any) -> Iterator[Band]:
    if not isinstance(layer, QgsRasterLayer) or not layer.dataProvider().xSize():
        raise NetKrigError(
            f"The layer '{layer.name()}' is not a raster of values. For a web map, download the "
            "data behind it."
        )
    provider = layer.dataProvider().clone()  # the layer's own belongs to another thread
    for number in range(1, layer.bandCount() + 1):
        name = layer.name() + f" band {number}" * (layer.bandCount() > 1)
        yield Band(name, layer, provider, number)


def _by_tile(cells: Indices, width: int) -> list[Indices]:
    tile = np.unique(pair_keys(cells[0] // _TILE, cells[1] // _TILE, width), return_inverse=True)[1]
    return np.split(np.argsort(tile), boundaries(np.bincount(tile))[1:-1]) if len(tile) else []
