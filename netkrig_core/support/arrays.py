"""Array types, and the index tricks that keep ragged data vectorised."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from scipy.sparse.csgraph import connected_components

from .cancellation import checkpoint
from .sparse import CooMatrix, CsrMatrix

# The names are for readers: numpy's stubs infer the wrong dtype for much plain arithmetic.
if TYPE_CHECKING:
    AnyArray = np.ndarray[Any, Any]
else:
    AnyArray = np.ndarray
Floats = AnyArray
Indices = AnyArray
Mask = AnyArray

_Dataclass = TypeVar("_Dataclass")

CHUNK_CELLS = 4_000_000  # 32 MB of float64: the most that one temporary chunk holds
IN_CACHE = 32_768  # numbers: a formula of many steps is quickest on so many at a time


def arrays_of(record: Any) -> dict[str, AnyArray]:
    """The fields of a dataclass that are arrays, by name."""
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}


def take_rows(record: _Dataclass, rows: AnyArray | slice) -> _Dataclass:
    """A dataclass with these rows of each of its arrays. An empty array stays empty."""
    own: Any = record
    taken = {name: column[rows] for name, column in arrays_of(record).items() if len(column)}
    return replace(own, **taken) if taken else record


def chunks(count: int, width: int, cells: int = CHUNK_CELLS) -> Iterator[slice]:
    """Slices over `count` rows, so that each chunk of `width` columns stays small."""
    step = max(1, cells // max(1, width))
    for start in range(0, count, step):
        checkpoint()
        yield slice(start, min(count, start + step))


def positions(count: int) -> Indices:
    """0 to `count` - 1, safe to multiply: numpy 1's plain integer has 32 bits on Windows."""
    return np.arange(count, dtype=np.intp)


def pair_keys(first: Indices, second: Indices, count: int) -> Indices:
    """One number for each pair, in the pairs' order, where every `second` is below `count`."""
    return first.astype(np.int64, copy=False) * count + second


def expand(counts: Indices) -> tuple[Indices, Indices]:
    """Each item's group and rank in it: counts (2, 3) give (0 0 1 1 1) and (0 1 0 1 2)."""
    group = np.repeat(positions(len(counts)), counts)
    return group, np.arange(len(group)) - boundaries(counts)[group]


def boundaries(counts: AnyArray) -> AnyArray:
    """The running total with a leading zero: where each group starts, and the last one ends."""
    return np.cumsum(np.concatenate([np.zeros(1, np.intp), counts]))


def matches(values: AnyArray, ordered: AnyArray) -> tuple[Indices, Indices]:
    """Every pair of rows with `values[i] == ordered[j]`, where `ordered` is sorted."""
    low = np.searchsorted(ordered, values)
    row, rank = expand(np.searchsorted(ordered, values, "right") - low)
    return row, low[row] + rank


def run_starts(*keys: AnyArray) -> Mask:
    """True wherever any key differs from the row before."""
    starts = np.zeros(len(keys[0]), bool)
    starts[:1] = True
    for key in keys:
        starts[1:] |= key[1:] != key[:-1]
    return starts


def least_per_group(value: AnyArray, *keys: AnyArray) -> Indices:
    """The row with the smallest value for each distinct key; the earliest row wins a tie."""
    checkpoint()
    order = np.lexsort((value, *reversed(keys)))
    return order[run_starts(*(key[order] for key in keys))]


def distinct_rows(*columns: AnyArray) -> tuple[Indices, Indices]:
    """The first row of each distinct combination, in order, and every row's number among them."""
    codes = [np.unique(c, return_inverse=True)[1].ravel() for c in columns if len(c)]
    order = np.lexsort(codes)
    starts = np.ones(len(order), bool)
    starts[1:] = np.any([np.diff(code[order]) != 0 for code in codes], axis=0)
    first, number = order[starts], np.empty(len(order), np.intp)
    number[order] = np.argsort(np.argsort(first))[np.cumsum(starts) - 1]
    return np.sort(first), number


def linked_groups(count: int, first: AnyArray, second: AnyArray) -> Indices:
    """A label for each of `count` items, shared by those that the given pairs connect."""
    checkpoint()
    links = CooMatrix((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)[1].astype(np.intp)


def arc_matrix(starts: Indices, head: Indices, cost: Floats) -> CsrMatrix:
    """Built from its parts, a sparse matrix keeps the arcs that cost nothing."""
    size = len(starts) - 1
    return CsrMatrix((cost, head.astype(np.int32), starts.astype(np.int32)), shape=(size, size))


def totals_by(group: Indices, columns: Floats, count: int) -> Floats:
    """The rows of (n, q) columns, summed within each of `count` groups."""
    if columns.shape[1] <= 4:
        return np.column_stack([np.bincount(group, column, count) for column in columns.T])
    rows = np.arange(len(group))
    return CooMatrix((np.ones(len(rows)), (group, rows)), (count, len(rows))).tocsr() @ columns


def merged_columns(matrix: CsrMatrix, number: Indices) -> CsrMatrix:
    """With the columns that share a `number` added up. What cancels is not stored."""
    rows = np.arange(len(number))
    return CsrMatrix(matrix @ CsrMatrix((np.ones(len(rows)), (rows, number))))


def normalised_rows(matrix: CsrMatrix) -> CsrMatrix:
    """Each row over its sum. An empty row stays empty."""
    totals = np.repeat(np.ravel(matrix.sum(axis=1)), np.diff(matrix.indptr))
    shares = matrix.data / np.where(totals > 0, totals, 1.0)
    return CsrMatrix((shares, matrix.indices, matrix.indptr), matrix.shape)


def lengths(vectors: Floats) -> Floats:
    """The Euclidean length of each row."""
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


def interpolate(start: Floats, end: Floats, fraction: Floats) -> Floats:
    """The points at these fractions of the way from each start to its end."""
    return start + fraction[:, None] * (end - start)


def diagonal_of(points: Floats) -> float:
    """The diagonal of the points' bounding box."""
    return float(np.linalg.norm([np.ptp(column) for column in points.T]))


def follow(onward: Indices, step: AnyArray) -> tuple[Indices, AnyArray]:
    """Where each pointer chain ends, and the steps summed on the way, by pointer doubling.

    An end points to itself, with a step of zero.
    """
    while (onward[onward] != onward).any():
        checkpoint()
        step, onward = step + step[onward], onward[onward]
    return onward, step


def softplus(values: Floats) -> Floats:
    """`log(1 + exp(x))`, without overflow."""
    return np.maximum(values, 0.0) + np.log1p(np.exp(-np.abs(values)))


def equal_pairs(first: Indices, second: Indices) -> tuple[Indices, Indices]:
    """Every pair of rows with `first[i] == second[j]`."""
    order = np.argsort(second, kind="stable")
    row, found = matches(first, second[order])
    return row, order[found]


def members_of(label: Indices, count: int = 0) -> list[Indices]:
    """The rows of each label from 0, in order; of at least `count` labels."""
    sizes = np.bincount(label, minlength=count)
    return np.split(np.argsort(label, kind="stable"), boundaries(sizes)[1:-1])
