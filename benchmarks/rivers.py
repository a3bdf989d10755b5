"""A large river with islands, and a field carried down it. No NetKrig code is used."""

from __future__ import annotations

import struct
from pathlib import Path

import numpy as np

from harness import ORIGIN, write_layer
from streets import NOISE, write_points

REACH, RANGE = 500.0, 20_000.0
_ISLANDS = 0.02  # of the reaches
_STOPS = np.array([0.2, 0.5, 0.8, 1.0])


def river_job(folder: Path, reaches: int, sites: int, targets: int) -> tuple[dict, np.ndarray]:
    """Scheidegger's river: each node drains to one of the two below it, in a funnel. Returns the
    parameters of a run, and the true values at its targets.
    """
    random, width = np.random.default_rng(0), round((2 * reaches / (1 + _ISLANDS)) ** 0.5)
    area, value, rows = np.ones(width), random.normal(size=width), []
    above = _row(width, random)
    for count in range(width - 1, 0, -1):
        into = np.clip(np.arange(count + 1) - random.integers(2, size=count + 1), 0, count - 1)
        below, stops = _row(count, random), []
        length = np.linalg.norm(below[into] - above, axis=1)
        for step in np.diff(_STOPS, prepend=0.0):
            kept = np.exp(-step * length / RANGE)
            stops.append(
                value := kept * value + np.sqrt(1 - kept**2) * random.normal(size=len(kept))
            )
        rows.append(np.column_stack([above, below[into], area, *stops[:-1]]))
        inflow = np.bincount(into, area, count)
        value = np.bincount(into, np.sqrt(area / inflow[into]) * value, count)
        value += (inflow == 0) * random.normal(size=count)
        above, area = below, inflow + 1
    start, end, area, values = np.split(np.vstack(rows), [2, 4, 5], axis=1)
    island = np.flatnonzero(random.random(len(area)) < _ISLANDS)
    arms = np.hstack([start, (start + end) / 2 + (40, 0), end])[island]
    shapes = [
        struct.pack(f"<BII{len(line)}d", 1, 2, len(line) // 2, *line)
        for line in np.hstack([start, end]).tolist() + arms.tolist()
    ]
    edge, stop = np.divmod(random.permutation(values.size)[: sites + targets], values.shape[1])
    xy = start[edge] + _STOPS[stop, None] * (end - start)[edge]
    measured = 10 + values[edge, stop] + NOISE * random.normal(size=len(edge))
    columns = {"area": np.append(area, area[island] / 10)}
    return {
        "NETWORK": write_layer(folder / f"river{reaches}.gpkg", shapes, columns),
        "POINTS": write_points(folder / f"sites{sites}.gpkg", xy[:sites], value=measured[:sites]),
        "TARGETS": write_points(folder / f"targets{targets}.gpkg", xy[sites:]),
        "FIELD": "value",
        "FLOW_FIELD": "area",
        "OUTPUT": str(folder / "out.gpkg"),
    }, measured[sites:]


def _row(count: int, random: np.random.Generator) -> np.ndarray:
    xy = np.column_stack([np.arange(count) - count / 2, np.full(count, count)])
    return (REACH * (xy + random.uniform(-0.15, 0.15, xy.shape)) + ORIGIN).round(3)
