"""Runs of hot cells along one route, ranked by the events that they have in excess."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..network.lines import Lines
from ..support.arrays import (
    Floats,
    Indices,
    Mask,
    least_per_group,
    linked_groups,
    pair_keys,
    run_starts,
)
from .tally import Tally


@dataclass(frozen=True, eq=False)
class HotStretches:
    """Worst first. `expected` events are the model's, and `usual` those at the average rate.
    `chance` is the mean along each that its rate is high. `lines` are their cells, and `feature`
    is the input line that each lies on most.
    """

    length: Floats
    observed: Floats
    expected: Floats
    usual: Floats
    chance: Floats
    feature: Indices
    lines: Lines

    def __len__(self) -> int:
        return len(self.length)


def hot_stretches(tally: Tally, is_hot: Mask, rate: Floats, chance: Floats) -> HotStretches:
    """None rests on one heavy event, which outweighs all that the model expects of it."""
    rows = np.flatnonzero(is_hot)
    stretch = _joined(tally, rows)
    is_outweighed = tally.heaviest[rows] > np.bincount(stretch, (tally.km * rate)[rows])[stretch]
    rows = rows[~np.isin(stretch, stretch[is_outweighed])]
    stretch, km, lines = (
        _joined(tally, rows),
        tally.km[rows],
        tally.cells.pieces.lines.take(tally.mapped[rows]),
    )
    if not len(rows):
        return HotStretches(km, km, km, km, km, rows, replace(lines, feature_count=0))
    expected, usual = km * rate[rows], km * tally.average * tally.exposure[rows]
    stretch = np.argsort(np.argsort(-np.bincount(stretch, expected - usual), kind="stable"))[
        stretch
    ]
    length, observed, expected, usual, chances = (
        np.bincount(stretch, column)
        for column in (km, tally.observed[rows], expected, usual, km * chance[rows])
    )
    on_line = np.unique(
        pair_keys(stretch, lines.feature, lines.feature_count), return_inverse=True
    )[1]
    feature = lines.feature[least_per_group(-np.bincount(on_line, km)[on_line], stretch)]
    along = np.lexsort((tally.data.sites.take(rows).on_routes[1], stretch))
    lines = replace(lines.take(along), feature=stretch[along], feature_count=len(length))
    return HotStretches(1000 * length, observed, expected, usual, chances / length, feature, lines)


def _joined(tally: Tally, rows: Indices) -> Indices:
    """A number shared by the rows that follow each other on one route."""
    if not len(rows):
        return rows
    route, nodes = tally.data.sites.take(rows).on_routes[0], tally.cells.ends[tally.mapped[rows]]
    keys = pair_keys(np.repeat(route, 2), nodes.ravel(), nodes.max() + 1)
    order = np.argsort(keys)
    meets = np.flatnonzero(~run_starts(keys[order]))
    return linked_groups(len(rows), order[meets - 1] // 2, order[meets] // 2)
