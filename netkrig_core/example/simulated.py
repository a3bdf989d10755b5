"""A made-up valley of roads and trails, with measurements that follow them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree
from scipy.spatial import Delaunay, Voronoi, cKDTree

from ..areal.graph import area_graph
from ..areal.models.metric import QuasiEuclidean, matern_of_squared
from ..network.distances import distance_matrix
from ..network.joining.build import build_network
from ..network.pieces import cut_pieces
from ..network.sites import locate, sites_at
from ..support.arrays import Floats, Indices, Mask, lengths

EPSG = 32633
_ORIGIN = np.array([490_000.0, 5_190_000.0])
_SIZE = np.array([18_000.0, 12_000.0])
_JUNCTION_SPACING = 620.0
_LOOPS, _SITES, _AREAS, _MONTHS, _EVENTS = 22, 220, 40, 36, 300


@dataclass(frozen=True, eq=False)
class Example:
    """Shapes as coordinate arrays, each with its columns of attributes."""

    lines: list[Floats]
    line_columns: dict[str, list[object]]
    points: Floats
    point_columns: dict[str, list[object]]
    areas: list[Floats]
    area_columns: dict[str, list[object]]
    events: Floats
    event_columns: dict[str, list[object]]


def example_data(seed: int = 0) -> Example:
    rng = np.random.default_rng(seed)
    junctions = _junctions(rng)
    links = _links(junctions, rng)
    is_road = _roads(junctions, links)
    lines = [
        _winding(junctions[a], junctions[b], 0.035 if road else 0.08, rng) + _ORIGIN
        for (a, b), road in zip(links, is_road)
    ]
    kinds = ["road" if road else "trail" for road in is_road]
    points, point_columns = _measurements(lines, kinds, rng)
    _add_slips(lines, kinds, links, rng)
    areas = _districts(rng)
    return Example(
        lines,
        {"kind": list(kinds), "minutes": [_minutes(*pair) for pair in zip(lines, kinds)]},
        points,
        point_columns,
        areas,
        _monthly_values(areas, rng),
        *_incidents(lines, kinds, rng),
    )


def _junctions(rng: np.random.Generator) -> Floats:
    """Evenly scattered inside a lobed outline."""
    offered = rng.random((2500, 2))
    x, y = (2 * offered - 1).T
    angle = np.arctan2(y, x)
    offered = offered[np.hypot(x, y) < 0.88 + 0.1 * np.sin(3 * angle) + 0.06 * np.cos(5 * angle)]
    offered *= _SIZE
    keep = np.ones(len(offered), bool)
    for first, second in sorted(cKDTree(offered).query_pairs(_JUNCTION_SPACING)):
        keep[second] &= not keep[first]
    return offered[keep]


def _links(junctions: Floats, rng: np.random.Generator) -> Indices:
    """A branching tree over all junctions, and short cuts where the detours are long."""
    corners = Delaunay(junctions).simplices
    sides = np.vstack([corners[:, :2], corners[:, 1:], corners[:, ::2]])
    links = np.unique(np.sort(sides), axis=0)
    length = lengths(junctions[links[:, 0]] - junctions[links[:, 1]])
    effort = length * rng.uniform(1, 1.6, len(links))
    tree = minimum_spanning_tree(coo_matrix((effort, links.T), (len(junctions),) * 2)).toarray()
    chosen = (tree + tree.T)[tuple(links.T)] > 0
    is_short = length < 1.9 * _JUNCTION_SPACING
    for _ in range(_LOOPS):
        graph = coo_matrix((length[chosen], links[chosen].T), (len(junctions),) * 2).tocsr()
        detour = dijkstra(graph, directed=False)[tuple(links.T)] / length
        chosen[np.argmax(detour * is_short * rng.random(len(links)) ** 2)] = True
    return links[chosen]


def _roads(junctions: Floats, links: Indices) -> Mask:
    """The shortest ways from the middle to the four sides."""
    length = lengths(junctions[links[:, 0]] - junctions[links[:, 1]])
    graph = coo_matrix((length, links.T), (len(junctions),) * 2).tocsr()
    middle = np.argmin(lengths(junctions - _SIZE / 2))
    _, previous = dijkstra(graph, directed=False, indices=middle, return_predecessors=True)
    steps = set()
    for junction in (*junctions.argmin(axis=0), *junctions.argmax(axis=0)):
        while junction != middle:
            steps.add(frozenset((junction, previous[junction])))
            junction = previous[junction]
    return np.array([frozenset(link) in steps for link in links])


def _winding(start: Floats, end: Floats, bend: float, rng: np.random.Generator) -> Floats:
    along, waves = np.linspace(0, 1, 15), np.arange(1, 6)
    sideways = np.sin(np.pi * np.outer(along, waves)) @ (bend * rng.normal(size=5) / waves)
    dx, dy = end - start
    line = start + np.outer(along, (dx, dy)) + np.outer(sideways, (-dy, dx))
    line[-1] = end
    return line


def _measurements(
    lines: list[Floats], kinds: list[str], rng: np.random.Generator
) -> tuple[Floats, dict[str, list[object]]]:
    """An index of use: higher on roads, alike along the network, and noisy."""
    network = build_network(lines)
    edge = rng.choice(len(network.ends), _SITES, p=network.length / network.length.sum())
    sites = sites_at(network, edge, network.length[edge] * rng.uniform(0.1, 0.9, _SITES))
    covariance = 140 * np.exp(-distance_matrix(sites, metric="resistance") / 5000)
    kind = [kinds[feature] for feature in network.edges.feature[edge]]
    use = np.linalg.cholesky(covariance + 5 * np.eye(_SITES)) @ rng.normal(size=_SITES)
    use += np.where(np.array(kind) == "road", 56, 50)
    columns: dict[str, list[object]] = {
        "site": [f"S{number + 1:03}" for number in range(_SITES)],
        "activity": use.round(1).tolist(),
        "kind": list(kind),
    }
    return sites.xy + rng.normal(scale=3, size=(_SITES, 2)), columns


def _incidents(
    lines: list[Floats], kinds: list[str], rng: np.random.Generator
) -> tuple[Floats, dict[str, list[object]]]:
    """More on roads than on trails, and many more about three places."""
    network = build_network(lines)
    pieces = cut_pieces(network, 10)
    rate = np.where(np.array(kinds)[pieces.lines.feature] == "road", 2.0, 1.0)
    centres = pieces.sites.take(rng.choice(len(rate), 3, p=rate / rate.sum()))
    rate *= 1 + 12 * np.exp(-((distance_matrix(centres, pieces.sites) / 450) ** 2)).sum(axis=0)
    xy = pieces.sites.xy[rng.choice(len(rate), _EVENTS, p=rate / rate.sum())]
    return xy + rng.normal(scale=3, size=xy.shape), {
        "people": (1 + rng.poisson(0.4, _EVENTS)).tolist()
    }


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


def _minutes(line: Floats, kind: str) -> float:
    metres_per_minute = 500 if kind == "road" else 70
    return round(float(lengths(np.diff(line, axis=0)).sum()) / metres_per_minute, 2)


def _monthly_values(rings: list[Floats], rng: np.random.Generator) -> dict[str, list[object]]:
    """Alike among neighbours, except across a ridge down the middle."""
    corners = [set(map(tuple, ring)) for ring in rings]
    pairs = [(a, b) for a in range(_AREAS) for b in range(a) if corners[a] & corners[b]]
    centres = locate([ring[1:].mean(axis=0) for ring in rings])
    graph = area_graph(centres, np.array(pairs))
    is_west = centres.xy[graph.links, 0] < _ORIGIN[0] + _SIZE[0] / 2
    weights = np.where(is_west[:, 0] == is_west[:, 1], 0.8, 0.05)
    correlation = matern_of_squared(QuasiEuclidean(graph).squared(weights)[0], 2.5)[0]
    root = np.linalg.cholesky(25 * correlation + 1.5 * np.eye(_AREAS))
    columns: dict[str, list[object]] = {"name": [f"District {n + 1}" for n in range(_AREAS)]}
    for month in range(_MONTHS):
        values = 40 + 6 * np.sin(month * np.pi / 6) + root @ rng.normal(size=_AREAS)
        columns[f"month_{month + 1:02}"] = values.round(1).tolist()
    return columns


def _districts(rng: np.random.Generator) -> list[Floats]:
    """Closed rings that tile the valley. Mirroring the seeds makes the border straight."""
    grid = np.stack(np.meshgrid(np.arange(8), np.arange(5)), axis=-1).reshape(-1, 2)
    seeds = (grid + rng.uniform(0.15, 0.85, (_AREAS, 2))) / (8, 5)
    mirrors = [seeds * (-1, 1), seeds * (1, -1), seeds * (-1, 1) + (2, 0), seeds * (1, -1) + (0, 2)]
    cells = Voronoi(np.vstack([seeds, *mirrors]) * _SIZE)
    rings = [cells.regions[region] for region in cells.point_region[:_AREAS]]
    return [cells.vertices[[*ring, ring[0]]].round(2) + _ORIGIN for ring in rings]
