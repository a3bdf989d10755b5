"""Random rivers, and what brute force says about them."""

import networkx as nx
import numpy as np

FORK = [[(-300, 400), (0, 0)], [(300, 400), (0, 0)], [(0, 0), (0, -500)]]
# Two streams, an island, and the stem below.
BRAID = [
    [(-300, 1400), (0, 1000)],
    [(300, 1400), (0, 1000)],
    [(0, 1000), (0, 600)],
    [(0, 600), (-150, 400), (0, 200)],
    [(0, 600), (150, 400), (0, 200)],
    [(0, 200), (0, -300)],
]


def grown(random, sources, braids=0):
    """Lines drawn downstream, and each one's catchment. Tributaries join at sharp angles, and a
    side channel runs from any junction to one nearer the mouth, however far off.
    """
    points, bearing, below, tips = [np.zeros(2), np.array([0.0, 500.0])], [0.0, 0.0], [-1, 0], [1]
    while len(tips) < sources:
        tip = tips.pop(random.integers(len(tips)))
        for side in (-1, 1):
            angle = bearing[tip] + side * random.uniform(0.2, 0.8)
            points.append(
                points[tip] + random.uniform(200, 700) * np.array([np.sin(angle), np.cos(angle)])
            )
            bearing, below, tips = [*bearing, angle], [*below, tip], [*tips, len(below)]
    pairs = list(enumerate(below))[1:]
    inner = sorted(set(below) - {-1, 0})
    for _ in range(braids):
        pairs.append(tuple(sorted(random.choice(inner, 2, replace=False).tolist(), reverse=True)))
    graph = nx.from_edgelist(pairs, nx.MultiDiGraph)
    sizes = [len(nx.ancestors(graph, top)) + random.uniform(1, 1.5) for top, _ in pairs]
    middles = [(points[a] + points[b]) / 2 + random.normal(0, 15, 2) for a, b in pairs]
    return [np.array([points[a], m, points[b]]) for (a, b), m in zip(pairs, middles)], np.array(
        sizes
    )


def turned(lines, chosen):
    return [line[::-1] if is_turned else line for line, is_turned in zip(lines, chosen)]


def shaken(lines, random, metres=0.3):
    moved = [np.array(line, float) for line in lines]
    for line in moved:
        angles = random.uniform(0, 2 * np.pi, 2)
        line[[0, -1]] += metres * np.column_stack([np.cos(angles), np.sin(angles)])
    return moved


def graph_of(lines):
    graph = nx.MultiDiGraph()
    for row, line in enumerate(lines):
        length = np.linalg.norm(np.diff(line, axis=0), axis=1).sum()
        graph.add_edge(tuple(line[0]), tuple(line[-1]), key=row, length=length)
    return graph


def lines_above(graph, node):
    return {key for _, _, key in graph.in_edges([node, *nx.ancestors(graph, node)], keys=True)}


def tail_up(lines, sizes, line, offset, scale):
    """Each value as a sum of independent noises, carried down one step at a time."""
    graph, count = graph_of(lines), 2 * len(lines) + len(line)
    noises, ends, found = iter(np.eye(count)), {}, np.zeros((len(line), count))
    for node in nx.topological_sort(graph):
        inflows = [key for _, _, key in graph.in_edges(node, keys=True)]
        start = sum(sizes[k] ** 0.5 * ends[k] for k in inflows) if inflows else next(noises)
        for _, _, key, length in graph.out_edges(node, keys=True, data="length"):
            value, at = start / np.linalg.norm(start), 0.0
            own = sorted(np.flatnonzero(line == key), key=offset.__getitem__)
            for row in [*own, None]:
                to = length if row is None else offset[row]
                kept = np.exp((at - to) / scale)
                value, at = kept * value + (1 - kept**2) ** 0.5 * next(noises), to
                if row is not None:
                    found[row] = value
            ends[key] = value
    return found @ found.T
