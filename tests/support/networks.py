"""Small networks, and oracles that share no code with NetKrig."""

import networkx as nx
import numpy as np

import netkrig_core as nk
from netkrig_core.data.sites import sites_at

RING = [(0, 0), (100, 0), (100, 100), (0, 100), (0, 0)]


def lattice(size, step=100.0):
    ticks = np.arange(size) * step
    return [[(x, y) for x in ticks] for y in ticks] + [[(x, y) for y in ticks] for x in ticks]


def random_lines(random, junctions=12, extra=8, pieces=2):
    """Bent lines with loops, parallel edges, a ring on one junction, and separate pieces."""
    lines = []
    for piece in range(pieces):
        xy = random.uniform(0, 1000, (junctions, 2)) + np.array([1500 * piece, 0])
        pairs = [(node, random.integers(node)) for node in range(1, junctions)]
        pairs += [random.choice(junctions, 2, replace=False) for _ in range(extra)] + pairs[:1]
        for a, b in pairs:
            lines.append([xy[a], (xy[a] + xy[b]) / 2 + random.normal(0, 40, 2), xy[b]])
        lines.append([xy[0], *(xy[0] + random.normal(0, 90, (2, 2))), xy[0]])
    return lines


def random_network(random, **options):
    return nk.build_network(random_lines(random, **options), junctions="ends", tolerance=0)


def random_sites(network, count, random):
    edge = random.integers(len(network.ends), size=count)
    return sites_at(network, edge, network.length[edge] * random.uniform(0.02, 0.98, count))


def graph_with_sites(sites):
    """A networkx graph with every edge split at its sites, which are the nodes ("site", i)."""
    network, graph = sites.network, nx.MultiGraph()
    for edge, (start, end) in enumerate(network.ends.tolist()):
        stops = sorted((sites.offset[i], ("site", i)) for i in np.flatnonzero(sites.edge == edge))
        stops = [(0.0, start), *stops, (network.length[edge], end)]
        for (before, a), (after, b) in zip(stops, stops[1:]):
            graph.add_edge(a, b, length=after - before)
    return graph


def distance(lines, a, b, metric="shortest", **options):
    sites = nk.locate([a, b], nk.build_network(lines, **options))
    return nk.distance_matrix(sites, metric=metric)[0, 1]


def field_on(sites, random, scale=400.0, noise=0.3):
    covariance = np.exp(-nk.distance_matrix(sites, metric="resistance") / scale)
    covariance += noise**2 * np.eye(len(sites))
    return 10 + np.linalg.cholesky(covariance) @ random.normal(size=len(sites))
