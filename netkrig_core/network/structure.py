"""The shape of a network as a graph: a line, a tree, separate loops, or a mesh."""

from __future__ import annotations

from collections import Counter

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from ..support.arrays import Indices, linked_groups
from .graph import Network


def structure(network: Network, components: Indices) -> str:
    """Of these pieces: `path`, `tree`, `cactus` (no edge lies on two loops) or `mesh`."""
    ends = network.ends[np.isin(network.component, components)]
    junctions, degree = np.unique(ends, return_counts=True)
    if len(ends) == len(junctions) - len(np.unique(components)):
        return "path" if degree.max() <= 2 else "tree"
    return "cactus" if _blocks_are_cycles(ends[ends[:, 0] != ends[:, 1]]) else "mesh"


def _blocks_are_cycles(ends: Indices) -> bool:
    """Each edge outside a spanning forest closes one loop in it. No two of those may overlap."""
    size = int(ends.max(initial=0)) + 1
    roots = np.unique(linked_groups(size, *ends.T), return_index=True)[1]
    links = csr_matrix((np.ones(len(ends)), tuple(ends.T)), (size, size))
    depth, parent, _ = dijkstra(
        links, False, roots, return_predecessors=True, unweighted=True, min_only=True
    )
    spare = Counter(map(frozenset, ends.tolist()))
    spare.subtract(frozenset(pair) for pair in enumerate(parent.tolist()))
    looped = set()  # junctions whose edge to their parent lies on a loop
    for one, other in spare.elements():
        while one != other:
            if depth[one] < depth[other]:
                one, other = other, one
            if one in looped:
                return False
            looped.add(one)
            one = parent[one]
    return True
