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
    rows = np.flatnonzero(is_hot)
    cells, km, sites = tally.mapped[rows], tally.km[rows], tally.data.sites.take(rows)
    lines = tally.cells.pieces.lines.take(cells)
    if not len(rows):
        nothing = np.empty(0)
        return HotStretches(*[nothing] * 5, rows, replace(lines, feature_count=0))  # type: ignore[arg-type, call-arg]
    route, at = sites.on_routes
    nodes = tally.cells.ends[cells]
    keys = pair_keys(np.repeat(route, 2), nodes.ravel(), nodes.max() + 1)
    order = np.argsort(keys)
    meets = np.flatnonzero(~run_starts(keys[order]))
    stretch = linked_groups(len(rows), order[meets - 1] // 2, order[meets] // 2)
    expected, usual = km * rate[rows], km * tally.average * tally.exposure[rows]
    stretch = np.argsort(np.argsort(-np.bincount(stretch, expected - usual), kind="stable"))[
        stretch
    ]
    length, *counts, chances = (
        np.bincount(stretch, column)
        for column in (km, tally.observed[rows], expected, usual, km * chance[rows])
    )
    on_line = np.unique(
        pair_keys(stretch, lines.feature, lines.feature_count), return_inverse=True
    )[1]
    feature = lines.feature[least_per_group(-np.bincount(on_line, km)[on_line], stretch)]
    along = np.lexsort((at, stretch))
    lines = replace(lines.take(along), feature=stretch[along], feature_count=len(length))
    return HotStretches(1000 * length, *counts, chances / length, feature, lines)  # type: ignore[arg-type, call-arg]
