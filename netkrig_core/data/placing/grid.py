"""A regular grid of cells over an extent, for rasters and for the inside of polygons."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...network.surface import Surface
from ...support.arrays import Floats
from ...support.errors import NetKrigError, TooLargeError

MOST_CELLS = 10_000_000


@dataclass(frozen=True)
class Grid:
    """In map units, from the top left corner."""

    left: float
    top: float
    step: tuple[float, float]
    columns: int
    rows: int
    cell_area: float  # square metres, at the middle

    def centres(self) -> Floats:
        x = self.left + (np.arange(self.columns) + 0.5) * self.step[0]
        y = self.top - (np.arange(self.rows) + 0.5) * self.step[1]
        return np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)


def grid_over(box: Floats, surface: Surface, size: float | None, usual_cells: int) -> Grid:
    """`box` is (west, south, east, north). Cells are `size` metres square at its middle."""
    middle, extent = (box[:2] + box[2:]) / 2, box[2:] - box[:2]
    if not (extent > 0).all():
        raise NetKrigError("The extent has no area. Give a wider one.")
    nudge = 0.01 * np.diag(extent)
    metres = surface.measure(middle - nudge / 2, middle + nudge / 2) / nudge.diagonal()
    size = size or float(np.sqrt(np.prod(extent * metres) / usual_cells))
    counts = np.maximum(np.ceil(extent * metres / size - 1e-6), 1)
    if counts.prod() > MOST_CELLS:
        raise TooLargeError(
            f"Cells of {size:g} m make {counts.prod():,.0f}; the limit is {MOST_CELLS:,}. "
            "Use larger cells."
        )
    step = size / metres
    return Grid(box[0], box[3], (step[0], step[1]), int(counts[0]), int(counts[1]), size**2)
