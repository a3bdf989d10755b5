"""Covariates at other times, or in other replicates, than those that they were given for."""

from __future__ import annotations

import numpy as np

from ..support.arrays import AnyArray, distinct_rows, members_of
from ..support.notes import Note, listing, warning
from .observations import Observations
from .sites import Sites
from .trend import Columns, has_value, usual_value


def occasion_of(sites: Sites) -> AnyArray:
    """Each one's time or replicate; empty if there is neither."""
    return sites.time if len(sites.time) else sites.replicate


def on_occasions(sites: Sites, occasions: AnyArray, data: Observations) -> Sites:
    """All the sites at each of these times, or in each of these replicates, in turn."""
    if not len(occasions):
        return sites
    repeated = sites.take(np.tile(np.arange(len(sites)), len(occasions)))
    own = np.repeat(occasions, len(sites))
    if data.has_times:
        return repeated.marked(time=own, clock=data.sites.clock)
    return repeated.marked(replicate=own)


def common_covariates(data: Observations) -> list[str]:
    """Those that all places share on each occasion, such as the month. Targets may lack them."""
    occasion = occasion_of(data.sites)
    if not len(occasion):
        return []
    first, label = distinct_rows(occasion)
    if 2 * len(first) > len(distinct_rows(label, data.place)[0]):  # too few are together to tell
        return []
    return [
        name
        for name, column in data.covariates.items()
        if not _differ(column, column[first][label])
    ]


def with_common_covariates(data: Observations, targets: Sites, columns: Columns) -> Columns:
    """One that is only the time itself is known at any time; others at the observed ones."""
    found = dict(columns)
    for name in set(data.covariates) - set(columns) and set(common_covariates(data)) - set(columns):
        column, cells = data.covariates[name], data.sites.clock.cells
        is_the_time = data.has_times and data.sites.clock.kind in ("number", "year")
        if is_the_time and column.dtype != object and (column == cells(data.sites.time)).all():
            found[name] = np.where(
                np.isfinite(targets.time), cells(np.nan_to_num(targets.time)), np.nan
            )
        else:
            found[name] = _looked_up([occasion_of(data.sites)], column, [occasion_of(targets)])
    return found


def passing_covariates(data: Observations) -> list[str]:
    """The numeric ones that change from one occasion to the next at a place, as the weather
    does.
    """
    if not len(occasion_of(data.sites)):
        return []
    return [name for name in changing_covariates(data) if data.covariates[name].dtype != object]


def with_usual_on_each_occasion(
    data: Observations, targets: Sites, columns: Columns
) -> tuple[Columns, list[Note]]:
    """For each such covariate that the targets lack, the observations' median on their occasion. It
    is missing on an occasion with no observation.
    """
    names = [name for name in passing_covariates(data) if name not in columns]
    if not names:
        return columns, []
    occasions, number = np.unique(occasion_of(data.sites), return_inverse=True)
    found = dict(columns)
    for name in names:
        parts = (data.covariates[name][rows] for rows in members_of(number))
        medians = np.array([usual_value(own) if has_value(own).any() else np.nan for own in parts])
        found[name] = _looked_up([occasions], medians, [occasion_of(targets)])
    text = (
        f"Only the points have {listing(names)}, so the map uses its median over the points at "
        "each time, for every line alike. That is fine if it hardly differs from place to place, "
        "as with the weather in a small area. Otherwise the map is less certain than it says, and "
        "the lines need it too."
    )
    return found, [warning(text)]


def changing_covariates(data: Observations) -> list[str]:
    """The names of the covariates that differ among the rows of some place."""
    first = data.first_of_place[data.place]
    return [name for name, column in data.covariates.items() if _differ(column, column[first])]


def _differ(one: AnyArray, other: AnyArray) -> bool:
    return bool(((one != other) & has_value(one) & has_value(other)).any())


def carried_over(
    columns: Columns, known: tuple[AnyArray, AnyArray], wanted: tuple[AnyArray, AnyArray]
) -> Columns:
    """From rows that are `known` by their place and time. A value that never changes at a place
    holds at any time, and one that all places share at a time holds at any place.
    """
    found = {}
    for name, column in columns.items():
        found[name] = _looked_up(list(known), column, list(wanted))
        for key, other in zip(known, wanted):
            rest = (
                _looked_up([key], column, [other])
                if _follows(column, key) or key is known[0]
                else found[name]
            )
            found[name] = np.where(has_value(found[name]), found[name], rest)
    return found


def _follows(column: AnyArray, key: AnyArray) -> bool:
    rows = has_value(column)
    count = len(np.unique(key[rows]))
    return bool(
        rows.any()
        and 2 * count <= rows.sum()
        and len(distinct_rows(key[rows], column[rows])[0]) == count
    )


def _looked_up(keys: list[AnyArray], column: AnyArray, wanted: list[AnyArray]) -> AnyArray:
    """Missing where no row has the keys, or where those that have disagree."""
    rows = has_value(column)
    label = distinct_rows(*(np.append(key[rows], other) for key, other in zip(keys, wanted)))[1]
    own, nothing = label[: rows.sum()], "" if column.dtype == object else np.nan
    table = np.full(label.max() + 1, nothing, column.dtype)
    table[own] = column[rows]
    table[own[table[own] != column[rows]]] = nothing
    return table[label[rows.sum() :]]
