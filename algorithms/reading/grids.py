"""The cells of one band of a raster: straight from its file, or else through QGIS."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from osgeo import gdal
from qgis.core import Qgis, QgsRasterLayer, QgsRectangle

from ...netkrig_core.api.toolkit.arrays import Floats


class BandCells(ABC):
    """The cells of one raster band, which are read a window at a time.

    `transform` is GDAL's, from column and row to x and y.
    """

    transform: Sequence[float]
    width: int
    height: int

    @abstractmethod
    def read(self, row: int, column: int, height: int, width: int) -> Floats | None:
        """NaN where there is no data, and None if it cannot be read."""

    def cells(self, xy: Floats) -> Floats:
        """Rows, then columns."""
        matrix = np.reshape(self.transform, (2, 3))
        (a, b), (c, d), (x, y) = *matrix[:, 1:], (xy - matrix[:, 0]).T
        return np.floor(np.array([a * y - c * x, d * x - b * y]) / (a * d - b * c))


def grid_of(layer: QgsRasterLayer, number: int) -> BandCells:
    """Opens band `number` of a raster: straight from its file if GDAL can, or else through QGIS.

    The file is preferred because QGIS resamples a rotated or south-up one, and does not heed masks.
    """
    try:
        dataset = gdal.Open(layer.source()) if layer.providerType() == "gdal" else None
    except RuntimeError:
        dataset = None
    if dataset is None or dataset.GetGeoTransform(can_return_null=True) is None:
        return _ProviderGrid(layer, number)
    return _FileGrid(dataset, number, layer.dataProvider().useSourceNoDataValue(number))


class _FileGrid(BandCells):
    def __init__(self, dataset: Any, number: int, heeds_no_data: bool) -> None:
        self._dataset, self._band = dataset, dataset.GetRasterBand(number)
        self._is_masked = heeds_no_data or not self._band.GetMaskFlags() & gdal.GMF_NODATA
        self.transform = dataset.GetGeoTransform()
        self.width, self.height = dataset.RasterXSize, dataset.RasterYSize

    def read(self, row: int, column: int, height: int, width: int) -> Floats | None:
        try:
            values, mask = (
                band.ReadRaster(column, row, width, height, buf_type=gdal.GDT_Float64)
                for band in (self._band, self._band.GetMaskBand())
            )
        except RuntimeError:
            return None
        if values is None or mask is None:
            return None
        is_known = (np.frombuffer(mask) > 0) | (not self._is_masked)
        values = np.where(is_known, np.frombuffer(values), np.nan).reshape(height, width)
        return values * (self._band.GetScale() or 1.0) + (self._band.GetOffset() or 0.0)


class _ProviderGrid(BandCells):
    def __init__(self, layer: QgsRasterLayer, number: int) -> None:
        # The layer's own provider belongs to another thread.
        self._provider, self._number = layer.dataProvider().clone(), number
        self.width, self.height, box = (
            self._provider.xSize(),
            self._provider.ySize(),
            layer.extent(),
        )
        across, down = box.width() / self.width, box.height() / self.height
        self.transform = box.xMinimum(), across, 0.0, box.yMaximum(), 0.0, -down

    def read(self, row: int, column: int, height: int, width: int) -> Floats | None:
        west, across, _, north, _, up = self.transform
        left, top = west + column * across, north + row * up
        window = QgsRectangle(left, top + height * up, left + width * across, top)
        block = self._provider.block(self._number, window, width, height)
        if not (block.isValid() and block.convert(Qgis.DataType.Float64)):
            return None
        values = np.frombuffer(block.data().data(), float).reshape(height, width).copy()
        if block.hasNoDataValue():
            values[np.isclose(values, block.noDataValue(), rtol=1e-7, atol=0)] = np.nan
        return values
