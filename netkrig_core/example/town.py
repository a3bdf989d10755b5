"""A made-up town, with traffic counts on some of its streets."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..support.arrays import AnyArray, Indices, Mask, lengths
from ..support.sparse import CooMatrix
from .shapes import ORIGIN, Survey, is_inside, minutes, winding

_SHAPE, _BLOCK, _SITES = (37, 25), 130.0, 120
# Of each kind of street: its usual vehicles a day, its metres a minute, and its chance of a count.
_KINDS = {
    "main": (14_000, 800, 6.0),
    "collector": (3_500, 600, 2.5),
    "residential": (450, 400, 1.0),
}


def town(rng: np.random.Generator) -> Survey:
    """A grid of streets of several kinds, with traffic counts."""
    size = _BLOCK * (np.array(_SHAPE) - 1)
    cell = np.indices(_SHAPE).reshape(2, -1).T
    shares = cell / (np.array(_SHAPE) - 1)
    bends = 0.035 * np.sin(5 * shares[:, ::-1] + rng.uniform(0, 6, 2) + 3 * shares)
    junctions = (shares + bends) * size + rng.normal(scale=0.09 * _BLOCK, size=cell.shape)
    links, street, kind = _streets(cell, is_inside(shares), rng)
    lines = [winding(junctions[a], junctions[b], 0.025, rng) + ORIGIN for a, b in links]
    usual, speed, chance = np.array([_KINDS[name] for name in kind]).T
    counted = rng.choice(len(lines), _SITES, replace=False, p=chance / chance.sum())
    xy = np.array([lines[line][7] for line in counted])
    likeness = np.exp(-cdist(xy, xy) / 2500)
    covariance = likeness * (0.05 + 0.15 * np.equal.outer(street[counted], street[counted]))
    logs = np.linalg.cholesky(covariance + 0.01 * np.eye(_SITES)) @ rng.normal(size=_SITES)
    logs += 0.5 - lengths((xy - ORIGIN) / size - 0.5) * 2
    names = [f"{('Avenue', 'Street')[number % 2]} {number // 2 + 1}" for number in street]
    return Survey(
        size,
        lines,
        {"name": list(names), "kind": list(kind), "minutes": list(map(minutes, lines, speed))},
        kind != "residential",
        xy + rng.normal(scale=2, size=xy.shape),
        {
            "site": [f"C{number + 1:03}" for number in range(_SITES)],
            "traffic": (usual[counted] * np.exp(logs)).round(-1).tolist(),
        },
    )


def _streets(
    cell: Indices, is_built: Mask, rng: np.random.Generator
) -> tuple[Indices, Indices, AnyArray]:
    """The links of a grid with gaps, all connected; each one's street, and its kind."""
    links = np.array(sorted(cKDTree(cell).query_pairs(1.01)))
    across = (cell[links[:, 0], 0] != cell[links[:, 1], 0]).astype(np.intp)
    number = cell[links[:, 0], across]
    kind = np.where(number % 12 == 6, "main", np.where(number % 4 == 2, "collector", "residential"))
    is_kept = is_built[links].all(axis=1) & (
        (kind != "residential") | (rng.random(len(kind)) > 0.2)
    )
    graph = CooMatrix((np.ones(is_kept.sum()), links[is_kept].T), (len(cell),) * 2)
    piece = connected_components(graph, directed=False)[1]
    is_kept &= piece[links[:, 0]] == np.bincount(piece).argmax()
    return links[is_kept], (2 * number + across)[is_kept], kind[is_kept].astype(object)
