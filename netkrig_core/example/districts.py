"""Made-up districts, with monthly values and a barrier."""

from __future__ import annotations

import numpy as np
from scipy.spatial import Voronoi

from ..data.placing.locating import locate
from ..support.arrays import Floats
from ..tasks.areas.graph import area_graph
from ..tasks.areas.metric import QuasiEuclidean, matern_of_squared
from .shapes import ORIGIN, Columns

_AREAS, _MONTHS = 40, 36


def districts(size: Floats, rng: np.random.Generator) -> list[Floats]:
    """Closed rings that tile the map. Mirroring the seeds makes the border straight."""
    grid = np.stack(np.meshgrid(np.arange(8), np.arange(5)), axis=-1).reshape(-1, 2)
    seeds = (grid + rng.uniform(0.15, 0.85, (_AREAS, 2))) / (8, 5)
    mirrors = [seeds * (-1, 1), seeds * (1, -1), seeds * (-1, 1) + (2, 0), seeds * (1, -1) + (0, 2)]
    cells = Voronoi(np.vstack([seeds, *mirrors]) * size)
    rings = [cells.regions[region] for region in cells.point_region[:_AREAS]]
    return [cells.vertices[[*ring, ring[0]]].round(2) + ORIGIN for ring in rings]


def monthly_values(size: Floats, rings: list[Floats], rng: np.random.Generator) -> Columns:
    """Alike among neighbours, except across a ridge down the middle."""
    corners = [set(map(tuple, ring)) for ring in rings]
    pairs = [(a, b) for a in range(_AREAS) for b in range(a) if corners[a] & corners[b]]
    centres = locate([ring[1:].mean(axis=0) for ring in rings])
    graph = area_graph(centres, np.array(pairs))
    is_west = centres.xy[graph.links, 0] < ORIGIN[0] + size[0] / 2
    weights = np.where(is_west[:, 0] == is_west[:, 1], 0.8, 0.05)
    correlation = matern_of_squared(QuasiEuclidean(graph).squared(weights)[0], 2.5)[0]
    root = np.linalg.cholesky(25 * correlation + 1.5 * np.eye(_AREAS))
    columns: Columns = {"name": [f"District {n + 1}" for n in range(_AREAS)]}
    for month in range(_MONTHS):
        values = 40 + 6 * np.sin(month * np.pi / 6) + root @ rng.normal(size=_AREAS)
        columns[f"month_{month + 1:02}"] = values.round(1).tolist()
    return columns
