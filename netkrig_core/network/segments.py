"""A vectorised spatial index of straight segments.

shapely 1.8 answers one query per Python call, which is too slow for a region's roads.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement

import numpy as np
from scipy.spatial import cKDTree

from ..support.arrays import Floats, Indices, chunks, expand, interpolate, lengths, positions
from ..support.cancellation import checkpoint
from ..support.threads import in_parallel

_SIZE_CLASSES = 6


@dataclass(frozen=True)
class _SizeClass:
    """Midpoints of spans of like length: no point of a span is over `reach` from its midpoint."""

    tree: cKDTree
    segment: Indices
    reach: float


class SegmentIndex:
    """A spatial index of the segments from `start` to `end`."""

    def __init__(self, start: Floats, end: Floats) -> None:
        self.start, self.end = start, end
        length = lengths(end - start)
        longest = 3 * length.mean()
        counts = np.maximum(np.ceil(length / longest), 1).astype(np.intp)
        segment, rank = expand(counts)
        middle = interpolate(
            start.take(segment, 0), end.take(segment, 0), (rank + 0.5) / counts[segment]
        )
        span = (length / counts)[segment]
        size = np.digitize(span, longest / 3.0 ** np.arange(1, _SIZE_CLASSES))
        self._classes = [
            _SizeClass(
                _tree(middle.compress(members, 0)), segment[members], span[members].max() / 2
            )
            for members in (size == value for value in np.unique(size))
        ]

    def project(self, points: Floats, segment: Indices) -> tuple[Floats, Floats]:
        """How far along its segment each point's foot lies (0 to 1), and its distance from it."""
        start = self.start.take(segment, 0)
        direction, offset = self.end.take(segment, 0) - start, points - start
        squared = np.maximum(np.einsum("ij,ij->i", direction, direction), np.finfo(float).tiny)
        fraction = np.clip(np.einsum("ij,ij->i", offset, direction), 0, squared) / squared
        return fraction, lengths(offset - fraction[:, None] * direction)

    def within(self, points: Floats, radius: float) -> tuple[Indices, Indices, Floats, Floats]:
        """Every point and segment this close, with the fraction along and the distance."""
        tree = _tree(points)
        found = [_close(tree, size.tree, radius + size.reach) for size in self._classes]
        point = np.concatenate([rows for rows, _ in found])
        segment = np.concatenate([s.segment[spans] for s, (_, spans) in zip(self._classes, found)])
        fraction, distance = self.project(points[point], segment)
        close = distance <= radius
        return point[close], segment[close], fraction[close], distance[close]

    def nearest(self, points: Floats) -> tuple[Indices, Floats, Floats]:
        """Each point's nearest segment, with the fraction along and the distance."""
        best = np.zeros(len(points), np.intp)
        distance = np.full(len(points), np.inf)
        order = _tree(points).indices  # neighbours in turn find their part of a tree in the cache
        for size in self._classes:
            unsure, count = order, 4
            while len(unsure):
                count = min(count, size.tree.n)
                parts = [unsure[rows] for rows in chunks(len(unsure), count, 50_000)]
                improve = partial(self._improve, size, count, points, best, distance)
                bound = np.concatenate(in_parallel(improve, parts))
                unsure = unsure[(bound < distance[unsure]) & (count < size.tree.n)]
                count *= 4
        return (best, *self.project(points, best))

    def _improve(
        self,
        size: _SizeClass,
        count: int,
        points: Floats,
        best: Indices,
        distance: Floats,
        rows: Indices,
    ) -> Floats:
        """Tries the `count` nearest spans, and returns how near any untried one could be."""
        checkpoint()
        to_middle, span = size.tree.query(points[rows], count)
        segment = size.segment[span].reshape(-1, count)
        tried = self.project(np.repeat(points[rows], count, axis=0), segment.ravel())[1]
        winner = tried.reshape(-1, count).argmin(axis=1) + count * positions(len(rows))
        better = tried[winner] < distance[rows]
        best[rows[better]] = segment.ravel()[winner[better]]
        distance[rows[better]] = tried[winner[better]]
        return to_middle.reshape(-1, count)[:, -1] - size.reach

    def close_pairs(self, margin: float) -> Iterator[tuple[Indices, Indices]]:
        """Batches of pairs whose boxes come within `margin`. A pair may come more than once."""
        low = np.minimum(self.start, self.end).T.copy() - margin
        high = np.maximum(self.start, self.end).T.copy()

        def near(sizes: tuple[_SizeClass, _SizeClass]) -> tuple[Indices, Indices]:
            checkpoint()
            one, other = sizes
            radius = one.reach + other.reach + margin
            if one is other:
                return tuple(one.tree.query_pairs(radius, output_type="ndarray").T)
            return _close(one.tree, other.tree, radius)

        sizes = list(combinations_with_replacement(self._classes, 2))
        is_middling = 20_000 < len(self.start) < 500_000  # all the pairs are then held at once
        found = in_parallel(near, sizes) if is_middling else map(near, sizes)
        for (one, other), (first, second) in zip(sizes, found):
            for rows in chunks(len(first), 8):
                a, b = one.segment[first[rows]], other.segment[second[rows]]
                for lows, highs in zip(low, high):
                    overlap = (lows[a] <= highs[b]) & (lows[b] <= highs[a]) & (a != b)
                    a, b = a[overlap], b[overlap]
                yield a, b


def _tree(points: Floats) -> cKDTree:
    checkpoint()
    return cKDTree(points, balanced_tree=False, compact_nodes=False)


def _close(one: cKDTree, other: cKDTree, radius: float) -> tuple[Indices, Indices]:
    pairs = one.sparse_distance_matrix(other, radius, output_type="ndarray")
    return pairs["i"], pairs["j"]
