"""Graph covariance fits, on areas with a planted barrier and 36 replicates."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import Voronoi
from scipy.spatial.distance import cdist
from shapely.geometry import Polygon

from harness import ORIGIN, algorithm, read_columns, write_layer


def _areas(folder: Path, columns: int, rows: int) -> dict[str, Any]:
    random, count = np.random.default_rng(0), columns * rows
    grid = np.stack(np.meshgrid(range(-1, columns + 1), range(-1, rows + 1)), -1).reshape(-1, 2)
    inside = ((grid >= 0) & (grid < (columns, rows))).all(axis=1)
    grid = grid[np.argsort(~inside, kind="stable")]
    cells = Voronoi((grid + random.uniform(0.1, 0.9, grid.shape)) * 5000 + ORIGIN)
    shapes = [Polygon(cells.vertices[cells.regions[r]]).wkb for r in cells.point_region[:count]]
    first, second = cells.ridge_points[(cells.ridge_points < count).all(axis=1)].T
    is_west = grid[:, 0] < columns // 2
    weights = np.zeros((count, count))
    weights[first, second] = np.where(is_west[first] == is_west[second], 1.0, 0.05)
    weights += weights.T
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / count)
    h = 5**0.5 * cdist(inverse, inverse)
    root = np.linalg.cholesky((1 + h + h * h / 3) * np.exp(-h) + 0.1 * np.eye(count))
    values = {f"v{t}": root @ random.normal(size=count) + random.normal() for t in range(36)}
    path = write_layer(folder / f"areas{count}.gpkg", shapes, values)
    outputs = {"OUTPUT": str(folder / "out.gpkg"), "LINKS": str(folder / "links.gpkg")}
    return {"AREAS": path, "VALUE_FIELDS": list(values), **outputs}


def areas(folder: Path) -> Iterator[str]:
    small, table = _areas(folder, 10, 10), str(folder / "comparison.gpkg")
    yield f"100 areas, map: {algorithm('graphcovariancefit', {**small, 'ESTIMATION': 'map'})}"
    options = {"DRAWS": 2500, "COMPARISON": table, "MODELS": ["nsgc"]}
    timed = algorithm("graphcovariancefit", {**small, **options})
    (rhat,), (effective,) = read_columns(table, "rhat", "ess")
    yield f"100 areas, 2,500 draws: {timed}; R-hat {rhat:.3f}, effective size {effective:.0f}"
    yield _by_map(folder, 40, 25)


def counties(folder: Path) -> Iterator[str]:
    yield _by_map(folder, 60, 50)


def _by_map(folder: Path, columns: int, rows: int) -> str:
    timed = algorithm("graphcovariancefit", {**_areas(folder, columns, rows), "ESTIMATION": "map"})
    return (
        f"{columns * rows:,} areas, map: {timed}; converged: {timed.result['CONVERGED']}; longest "
        f"silence {timed.silence:.1f} s"
    )
