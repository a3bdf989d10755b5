"""The shape of a network as a graph: a line, a tree, separate loops, or a mesh."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ..arrays import Indices
from .graph import Network


def structure(network: Network, components: Indices) -> str:
    """Of these pieces: `path`, `tree`, `cactus` (no edge lies on two loops) or `mesh`."""
    ends = network.ends[np.isin(network.component, components)]
    junctions, degree = np.unique(ends, return_counts=True)
    if len(ends) == len(junctions) - len(np.unique(components)):
        return "path" if degree.max() <= 2 else "tree"
    return "cactus" if _blocks_are_cycles(ends[ends[:, 0] != ends[:, 1]]) else "mesh"


def _blocks_are_cycles(ends: Indices) -> bool:
    import networkx

    copies = Counter(map(tuple, np.sort(ends).tolist()))
    graph = networkx.Graph()
    graph.add_edges_from(copies)
    for block in networkx.biconnected_component_edges(graph):
        edges = sum(copies[min(pair), max(pair)] for pair in block)
        if edges > len({junction for pair in block for junction in pair}):
            return False
    return True
