"""A made-up river, with two years of monthly temperatures at some loggers."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ..support.arrays import Floats
from ..support.sparse import CooMatrix
from .shapes import ORIGIN, Survey, junctions_in, neighbours, winding

_SIZE, _SPACING = np.array([24_000.0, 16_000.0]), 850.0
_LOGGERS, _MONTHS, _GAPS = 30, 24, 0.12


def river(rng: np.random.Generator) -> Survey:
    """A branching river, with its loggers' monthly temperatures."""
    junctions = junctions_in(_SIZE, _SPACING, rng)
    links, length = neighbours(junctions)
    cost = length**2 * rng.uniform(1, 4, len(links))
    graph, mouth = CooMatrix((cost, links.T), (len(junctions),) * 2), junctions[:, 0].argmin()
    away, below = dijkstra(graph.tocsr(), directed=False, indices=mouth, return_predecessors=True)
    # A reach's own shade cools it, and its water then mixes downstream.
    area, shade = np.full(len(junctions), 1.2), 1.2 * rng.normal(size=len(junctions))
    tops = np.argsort(-away)
    for top in tops[:-1]:
        area[below[top]] += area[top]
        shade[below[top]] += shade[top]
    ends = [*junctions[below[tops[:-1]]], junctions[mouth] - (_SPACING, 0)]
    lines = [winding(junctions[top], end, 0.09, rng) + ORIGIN for top, end in zip(tops, ends)]
    area, shade = area[tops], (shade / area**0.75)[tops]
    chance = np.sqrt(area) / np.sqrt(area).sum()
    logged = rng.choice(len(lines), _LOGGERS, replace=False, p=chance)
    values = _temperatures(np.log(area[logged]), shade[logged], rng)
    logger, month = np.nonzero(rng.random(values.shape) > _GAPS)
    dates = (np.datetime64("2023-01") + month).astype("M8[D]")
    return Survey(
        _SIZE,
        lines,
        {"catchment": area.round(1).tolist()},
        area > np.median(area),
        np.array([lines[line][7] for line in logged])[logger],
        {
            "site": [f"L{number + 1:02}" for number in logger],
            "date": list(dates),
            "temperature": values[logger, month].round(1).tolist(),
        },
    )


def _temperatures(size: Floats, shade: Floats, rng: np.random.Generator) -> Floats:
    """Shape (loggers, months). Larger and more open streams swing more with the season."""
    summer = (1 - np.cos((np.arange(_MONTHS) - 0.3) * np.pi / 6)) / 2
    values = 2.5 + 0.1 * size[:, None] + np.outer(8 + 1.5 * size - 0.7 * shade, summer)
    return values + rng.normal(scale=0.5, size=_MONTHS) + rng.normal(scale=0.25, size=values.shape)
