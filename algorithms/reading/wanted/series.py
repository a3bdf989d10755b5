"""Targets that have times, as series: the rows that are one thing at different times."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ....netkrig_core.api.toolkit.arrays import AnyArray, Floats, Indices, distinct_rows, expand
from ....netkrig_core.api.toolkit.cells import Clock
from ....netkrig_core.api.toolkit.cells import label as spelled
from ....netkrig_core.api.toolkit.models import carried_over
from ...layers.layer import Layer
from ...layers.values import plain
from .targets import Targets

_OF_A_VISIT = ("group", "effort")


class Series:
    """Groups targets into series, each of which is one thing at different times.

    `label` numbers each target's series. A target with no time is a series of its own.

    A series is a `place`, which by default is a position or a whole line. Where a place has several
    rows at one time, their ids or covariates may part it, as two depths or directions do.
    """

    def __init__(self, targets: Targets, place: Indices | None = None) -> None:
        self._targets, self._has_times = targets, len(targets.sites.time) > 0
        self.label = self._labels(place) if self._has_times else np.arange(len(targets.rows))
        self._first = np.unique(self.label, return_index=True)[1]

    @cached_property
    def once(self) -> Targets:
        """One of each, with no time, and without the attributes that change."""
        if not self._has_times:
            return self._targets
        once = self._targets.take(self._first)
        sites = once.sites.marked(time=np.empty(0))
        return replace(once, layer=self._lasting_layer(), sites=sites, is_padded=False)

    def at(self, times: Floats, clock: Clock, chosen: Indices | None = None) -> Targets:
        """The `chosen` series, or all, at each time in turn. What changes from row to row comes
        from the row of that time, and is otherwise missing.
        """
        chosen = np.arange(len(self._first)) if chosen is None else chosen
        repeated = self.once.take(np.tile(chosen, len(times)))
        time = np.repeat(times, len(repeated.sites) // len(times))
        sites, covariates = (
            repeated.sites.marked(time=time, clock=clock.suiting(times)),
            repeated.covariates,
        )
        if self._has_times:
            source = self._targets
            known = _keys(source, self.label), source.sites.time
            wanted = _keys(repeated, np.tile(chosen, len(times))), time
            covariates = carried_over(source.covariates, known, wanted)
            given = {n: getattr(source.sites, n) for n in _OF_A_VISIT if len(getattr(sites, n))}
            sites = sites.marked(**carried_over(given, known, wanted))
        repeated = replace(repeated, sites=sites, covariates=covariates, given=self._targets)
        return replace(repeated, is_repeated=True, is_padded=False)

    def _labels(self, place: Indices | None) -> Indices:
        targets, sites, first = self._targets, self._targets.sites, self._targets.first_sites
        if place is None:
            middle = sites.space if targets.weights is None else targets.weights @ sites.space
            place = distinct_rows(*middle.T, *sites.xy[first].T, _some(sites.table_row, first))[1]
        time, label = np.nan_to_num(sites.time[first], nan=np.inf), place
        most = np.bincount(distinct_rows(place, time)[1]).max()
        for column in (sites.labels, sites.kind, *targets.covariates.values(), sites.group):
            heads, parted = distinct_rows(label, _some(column, first).astype(str))
            visits, before = (len(distinct_rows(own, time)[0]) for own in (parted, label))
            # What names a row, or changes with each visit, would cut every record to pieces.
            lasts = visits > len(heads) or before == label.max() + 1
            if visits > before and lasts and np.bincount(place[heads]).max() <= most:
                label = parted
        return distinct_rows(label)[1]

    def _lasting_layer(self) -> Layer:
        """With the fields that stay the same in most series, as a site's id does. In the others,
        such as a place whose id was changed, their cells are empty.
        """
        layer, rows = self._targets.layer, self._targets.rows
        heads = rows[self._first[self.label]]
        repeated = np.count_nonzero(np.bincount(self.label) > 1)
        pairs = list(zip(rows.tolist(), heads.tolist()))
        changing: dict[int, set[int]] = {}
        for column in range(len(layer.fields)):
            own = [row[column] for row in layer.rows]
            changed = {head for row, head in pairs if not _agree(own[row], own[head])}
            if not changed or 2 * len(changed) < repeated:
                changing[column] = changed
        cells = [
            tuple(None if number in changing[column] else row[column] for column in changing)
            for number, row in enumerate(layer.rows)
        ]
        return layer.remade(range(len(layer)), [layer.fields[column] for column in changing], cells)


def _agree(first: Any, second: Any) -> bool:
    first, second = plain(first), plain(second)
    return bool(first == second) or spelled(first) == spelled(second)


def _some(column: AnyArray, rows: Indices) -> AnyArray:
    return column[rows] if len(column) else column


def _keys(targets: Targets, label: Indices) -> AnyArray:
    """Of each site: its series, and its rank along a line."""
    if targets.weights is None:
        return label
    owner, rank = expand(np.diff(targets.weights.indptr))
    return label[owner] + 1j * rank
