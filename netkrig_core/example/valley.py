"""A made-up valley of roads and trails, with measurements that follow them."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree

from ..data.distances import distance_matrix
from ..data.sites import sites_at
from ..network.joining.build import build_network
from ..support.arrays import Floats, Indices, Mask, lengths
from ..support.sparse import CooMatrix
from .shapes import ORIGIN, Columns, Survey, junctions_in, minutes, neighbours, winding

_SIZE = np.array([18_000.0, 12_000.0])
_JUNCTION_SPACING = 620.0
_LOOPS, _SITES = 22, 220


def valley(rng: np.random.Generator) -> Survey:
    """Roads and trails, with measurements along them."""
    junctions = junctions_in(_SIZE, _JUNCTION_SPACING, rng)
    links = _links(junctions, rng)
    is_road = _roads(junctions, links)
    lines = [
        winding(junctions[a], junctions[b], 0.035 if road else 0.08, rng) + ORIGIN
        for (a, b), road in zip(links, is_road)
    ]
    kinds = ["road" if road else "trail" for road in is_road]
    points, point_columns = _measurements(lines, kinds, rng)
    _add_slips(lines, kinds, links, rng)
    times = [minutes(line, 500 if kind == "road" else 70) for line, kind in zip(lines, kinds)]
    columns: Columns = {"kind": list(kinds), "minutes": list(times)}
    return Survey(_SIZE, lines, columns, np.array(kinds) == "road", points, point_columns)


def _links(junctions: Floats, rng: np.random.Generator) -> Indices:
    """A branching tree over all junctions, and short cuts where the detours are long."""
    links, length = neighbours(junctions)
    cost = length * rng.uniform(1, 1.6, len(links))
    tree = minimum_spanning_tree(CooMatrix((cost, links.T), (len(junctions),) * 2)).toarray()
    chosen = (tree + tree.T)[tuple(links.T)] > 0
    is_short = length < 1.9 * _JUNCTION_SPACING
    for _ in range(_LOOPS):
        graph = CooMatrix((length[chosen], links[chosen].T), (len(junctions),) * 2).tocsr()
        detour = dijkstra(graph, directed=False)[tuple(links.T)] / length
        chosen[np.argmax(detour * is_short * rng.random(len(links)) ** 2)] = True
    return links[chosen]


def _roads(junctions: Floats, links: Indices) -> Mask:
    """The shortest ways from the middle to the four sides."""
    length = lengths(junctions[links[:, 0]] - junctions[links[:, 1]])
    graph = CooMatrix((length, links.T), (len(junctions),) * 2).tocsr()
    middle = np.argmin(lengths(junctions - _SIZE / 2))
    _, previous = dijkstra(graph, directed=False, indices=middle, return_predecessors=True)
    steps = set()
    for junction in (*junctions.argmin(axis=0), *junctions.argmax(axis=0)):
        while junction != middle:
            steps.add(frozenset((junction, previous[junction])))
            junction = previous[junction]
    return np.array([frozenset(link) in steps for link in links])


def _measurements(
    lines: list[Floats], kinds: list[str], rng: np.random.Generator
) -> tuple[Floats, Columns]:
    """An index of use: higher on roads, alike along the network, and noisy."""
    network = build_network(lines)
    edge = rng.choice(len(network.ends), _SITES, p=network.length / network.length.sum())
    sites = sites_at(network, edge, network.length[edge] * rng.uniform(0.1, 0.9, _SITES))
    covariance = 140 * np.exp(-distance_matrix(sites, metric="resistance") / 5000)
    kind = [kinds[feature] for feature in network.edges.feature[edge]]
    use = np.linalg.cholesky(covariance + 5 * np.eye(_SITES)) @ rng.normal(size=_SITES)
    use += np.where(np.array(kind) == "road", 56, 50)
    columns: Columns = {
        "site": [f"S{number + 1:03}" for number in range(_SITES)],
        "activity": use.round(1).tolist(),
        "kind": list(kind),
    }
    return sites.xy + rng.normal(scale=3, size=(_SITES, 2)), columns


def _add_slips(
    lines: list[Floats], kinds: list[str], links: Indices, rng: np.random.Generator
) -> None:
    """What digitising leaves behind: small gaps, a near miss, and a line drawn twice."""
    degree = np.bincount(links.ravel())[links]
    spurs = np.flatnonzero((degree[:, 0] > 2) & (degree[:, 1] == 1))
    for line, gap in zip(rng.permutation(spurs), (4.0, 0.4, 0.6, 0.8)):
        heading = lines[line][1] - lines[line][0]
        lines[line][0] += gap * heading / np.linalg.norm(heading)
    lines.append(lines[0][::-1])
    kinds.append(kinds[0])
