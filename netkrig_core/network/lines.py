"""Many polylines in flat arrays, and their ways in and out."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support.arrays import AnyArray, Floats, Indices, boundaries, expand, positions
from ..support.cancellation import checkpoint
from ..support.errors import NetKrigError

# How a line starts in WKB, and a multiline of one part.
_SINGLE_LINES = struct.pack("<BI", 1, 2), struct.pack("<BIIBI", 1, 5, 1, 1, 2)
_WKB_LINE = 2


@dataclass(frozen=True, eq=False)
class Lines:
    """Line `i` is `xy[starts[i]:starts[i + 1]]`, and is part of input feature `feature[i]`."""

    xy: Floats
    starts: Indices
    feature: Indices
    feature_count: int

    def __len__(self) -> int:
        return len(self.feature)

    def __iter__(self) -> Iterator[Floats]:
        for start, end in zip(self.starts[:-1].tolist(), self.starts[1:].tolist()):
            yield self.xy[start:end]

    def segments(self) -> tuple[Indices, Indices]:
        """Each segment's line, and the row of `xy` where it starts."""
        line, rank = expand(np.maximum(np.diff(self.starts) - 1, 0))
        return line, self.starts[line] + rank

    def take(self, rows: Indices) -> Lines:
        counts = np.diff(self.starts)[rows]
        line, rank = expand(counts)
        xy = self.xy[self.starts[rows][line] + rank]
        return Lines(xy, boundaries(counts), self.feature[rows], self.feature_count)


def line_wkb(xy: Floats) -> bytes:
    """A LineString in well-known binary."""
    return struct.pack("<BII", 1, _WKB_LINE, len(xy)) + xy.astype("<f8").tobytes()


def as_lines(features: Lines | Iterable[Any]) -> Lines:
    """From shapely lines, GeoJSON-like geometries, coordinate lists or two-dimensional WKB;
    or from a networkx graph, such as OSMnx's, whose nodes have `x` and `y`.
    """
    if isinstance(features, Lines):
        return features
    if hasattr(features, "nodes"):
        features = _graph_lines(features)
    features = list(features)
    for head in _SINGLE_LINES:
        if features and all(isinstance(f, bytes) and f.startswith(head) for f in features):
            return _from_single_lines(features, len(head) + 4)
    parts: list[Floats] = []
    owners: list[int] = []
    count = 0
    for count, feature in enumerate(features, start=1):
        found = _wkb_parts(feature) if isinstance(feature, bytes) else _parts(feature, count)
        if count % 5000 == 0:
            checkpoint()
        parts += [part[:, :2] for part in found]
        owners += [count - 1] * len(found)
    return Lines(
        np.concatenate([np.empty((0, 2)), *parts]),
        boundaries(np.array([len(part) for part in parts], np.intp)),
        np.array(owners, np.intp),
        count,
    )


def _from_single_lines(blobs: list[bytes], skipped: int) -> Lines:
    """All at once, as most layers allow. The coordinates follow the `skipped` bytes."""
    xy = np.frombuffer(b"".join([blob[skipped:] for blob in blobs]), "<f8").reshape(-1, 2)
    counts = (np.fromiter(map(len, blobs), np.intp, len(blobs)) - skipped) // 16
    return Lines(xy.astype(float), boundaries(counts), positions(len(blobs)), len(blobs))


def per_feature(what: str, cells: AnyArray, lines: Lines) -> AnyArray:
    """The cells, after a check that there is one for each of the lines' features."""
    if len(cells) != lines.feature_count:
        raise NetKrigError(f"There are {lines.feature_count:,} lines but {len(cells):,} {what}.")
    return cells


def falls_of(features: Sequence[Any]) -> Floats:
    """The height that each loses from its start to its end; 0 with no Z."""
    parts = ([] if isinstance(f, bytes) else _parts(f, n) for n, f in enumerate(features, start=1))
    return np.array(
        [sum(p[0, 2] - p[-1, 2] for p in own if p.shape[1] > 2) for own in parts], float
    )


def _graph_lines(graph: Any) -> Iterator[Any]:
    for *ends, shape in graph.edges(data="geometry"):
        yield (
            [(graph.nodes[end]["x"], graph.nodes[end]["y"]) for end in ends]
            if shape is None
            else shape
        )


def _parts(feature: Any, number: int) -> list[Floats]:
    if feature is None or getattr(feature, "is_empty", False):
        return []
    shape = getattr(feature, "__geo_interface__", feature)
    problem = f"Line {number} is not a line: give a LineString, or rows of x and y."
    parts: Sequence[Any] = [shape]
    if isinstance(shape, Mapping):
        if shape.get("type") not in ("LineString", "LinearRing", "MultiLineString"):
            raise NetKrigError(problem)
        is_multi = shape["type"] == "MultiLineString"
        parts = shape["coordinates"] if is_multi else [shape["coordinates"]]
    try:
        arrays = [np.asarray(part, float) for part in parts if len(part)]
    except (TypeError, ValueError) as error:
        raise NetKrigError(problem) from error
    if any(array.ndim != 2 or array.shape[1] < 2 for array in arrays):
        raise NetKrigError(problem)
    return arrays


def _wkb_parts(wkb: bytes) -> list[Floats]:
    order = "<" if wkb[0] else ">"
    kind, count = struct.unpack_from(order + "II", wkb, 1)
    part_count, position = (1, 0) if kind == _WKB_LINE else (count, 9)
    parts = []
    for _ in range(part_count):
        kind, count = struct.unpack_from(order + "II", wkb, position + 1)
        if kind != _WKB_LINE:
            raise NetKrigError("Only two-dimensional, straight-segment lines can be read as WKB.")
        parts.append(np.frombuffer(wkb, order + "f8", 2 * count, position + 9).reshape(-1, 2))
        position += 9 + 16 * count
    return parts
