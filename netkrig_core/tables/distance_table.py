"""A user's own distances, checked once and looked up by id."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..support.arrays import Floats, Indices, linked_groups, pair_keys, run_starts
from ..support.errors import NetKrigError
from ..support.notes import Note, counted, figure, listing, warning
from .delimited import read_rows
from .distance_layouts import Pairs, read_pairs
from .header import Row

ROUNDING = 1e-4  # two entries for one pair that differ by less than this share are one distance


@dataclass(frozen=True, eq=False)
class DistanceTable:
    """Symmetric distances between ids. Only the pairs that were given are stored.

    A pair with no distance is unreachable if no chain of given distances links its ids, as
    between the separate pieces of a network. Otherwise it is missing, which is an error.
    """

    name: str
    position: dict[str, int]
    keys: Indices  # smaller position * number of ids + larger position, sorted
    distance: Floats
    group: Indices
    asymmetry: float  # the largest relative difference between two entries for one pair
    notes: tuple[Note, ...]

    def rows_of(self, labels: Sequence[str]) -> Indices:
        absent = [f"'{text}'" for text in labels if text not in self.position]
        if absent:
            examples = listing([f"'{text}'" for text in self.position])
            raise NetKrigError(
                f"{self.name} lacks {counted(len(absent), 'id')} of the points: "
                f"{listing(absent)}. Its own ids are {examples}. Choose the id field that holds "
                "them; if accents look wrong, save the table as UTF-8."
            )
        return np.array([self.position[text] for text in labels], np.intp)

    def between(self, first: Indices, second: Indices) -> Floats:
        """Shape (len(first), len(second)); infinite where unreachable."""
        rows, columns = first[:, None], second[None, :]
        wanted = _pair_keys(rows, columns, len(self.position))
        found = np.minimum(np.searchsorted(self.keys, wanted), len(self.keys) - 1)
        result = np.where(self.keys[found] == wanted, self.distance[found], np.inf)
        result[rows == columns] = 0.0
        missing = np.argwhere(np.isinf(result) & (self.group[rows] == self.group[columns]))
        if len(missing):
            ids = list(self.position)
            named = [f"'{ids[first[i]]}' to '{ids[second[j]]}'" for i, j in missing[:5]]
            raise NetKrigError(
                f"{self.name} is missing distances between points that it otherwise connects, "
                f"such as {listing(named)}. Fill them in, or leave those points out."
            )
        return result


def read_distance_table(
    source: str | os.PathLike[str] | Sequence[Row], *, name: str | None = None
) -> DistanceTable:
    """Reads a long or square table from a delimited text file, or from rows with a header."""
    if isinstance(source, (str, os.PathLike)):
        name, source = name or Path(source).name, read_rows(source)
    title = f"The distance table '{name}'" if name else "The distance table"
    pairs = read_pairs(source, title)
    _check_entries(pairs, title)
    given = np.flatnonzero(np.isfinite(pairs.distance) & (pairs.origin != pairs.target))
    if not len(given):
        raise NetKrigError(f"{title} holds no distance between two different ids.")
    keys = _pair_keys(pairs.origin[given], pairs.target[given], len(pairs.ids))
    order = np.argsort(keys, kind="stable")
    given, keys = given[order], keys[order]
    is_first = run_starts(keys)
    asymmetry = _asymmetry(pairs, given[np.flatnonzero(~is_first) - 1], given[~is_first], title)
    pair = np.cumsum(is_first) - 1
    distance = np.bincount(pair, pairs.distance[given]) / np.bincount(pair)
    group = linked_groups(len(pairs.ids), pairs.origin[given], pairs.target[given])
    position = {text: index for index, text in enumerate(pairs.ids)}
    return DistanceTable(
        title,
        position,
        keys[is_first],
        distance,
        group,
        asymmetry,
        _group_notes(pairs, group, title),
    )


def _pair_keys(first: Indices, second: Indices, count: int) -> Indices:
    return pair_keys(np.minimum(first, second), np.maximum(first, second), count)


def _entry(pairs: Pairs, row: int) -> str:
    origin, target = pairs.ids[pairs.origin[row]], pairs.ids[pairs.target[row]]
    return f"'{origin}' to '{target}' is {figure(pairs.distance[row], 7)}"


def _check_entries(pairs: Pairs, title: str) -> None:
    if "" in pairs.ids:
        raise NetKrigError(f"{title} has a row with an empty id. Fill it in or delete the row.")
    negative = np.flatnonzero(pairs.distance < 0)
    if len(negative):
        raise NetKrigError(
            f"{title} has {counted(len(negative), 'negative distance')}: "
            f"{_entry(pairs, negative[0])}. Leave the cell empty if the pair is unreachable."
        )
    largest = np.fmax.reduce(pairs.distance, initial=0.0)
    to_itself = np.flatnonzero((pairs.origin == pairs.target) & (pairs.distance > 1e-9 * largest))
    if len(to_itself):
        raise NetKrigError(
            f"{title} puts a point at a distance from itself: {_entry(pairs, to_itself[0])}. "
            "Check that rows and columns line up, and that no id names two different points."
        )


def _asymmetry(pairs: Pairs, earlier: Indices, later: Indices, title: str) -> float:
    one, other = pairs.distance[earlier], pairs.distance[later]
    relative = np.abs(one - other) / np.maximum(np.maximum(one, other), 1e-300)
    differing = np.flatnonzero(relative > ROUNDING)
    if len(differing):
        worst = differing[np.argmax(np.abs(one - other)[differing])]
        raise NetKrigError(
            f"{title} is asymmetric, or gives a pair twice, for {counted(len(differing), 'pair')}: "
            f"{_entry(pairs, earlier[worst])}, but {_entry(pairs, later[worst])}. A covariance "
            "needs one distance per pair: average the two, or keep one triangle and empty the "
            "other."
        )
    return float(relative.max(initial=0.0))


def _group_notes(pairs: Pairs, group: Indices, title: str) -> tuple[Note, ...]:
    sizes = np.bincount(group)
    if len(sizes) == 1:
        return ()
    apart = np.flatnonzero(group != np.argmax(sizes))
    return (
        warning(
            f"{title} falls into {len(sizes):,} groups with no distances between them. They are "
            "taken as unreachable from each other; the ids outside the largest group are listed.",
            (pairs.ids[index] for index in apart),
        ),
    )
