"""Several rows at one place: true repeats, which need a level for the place, and mere copies."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..support.arrays import distinct_rows
from ..support.errors import NetKrigError
from ..support.notes import Note, alarm, counted
from .observations import Observations

FEWEST_PLACES = 3
# Fewer repeats than this, in number or as a share of the rows, cannot split the nugget in two.
_FEWEST_REPEATS, _LEAST_SHARE = 5, 0.02
_FEWEST_COUNTS = 15  # distinct rows, among which equal counts at every place are not by chance


def without_copies(data: Observations) -> Observations:
    """Equal rows may be chance. They are copies if every row comes two or more times alike, or if
    measurements at one place never differ.
    """
    visits = int(data.visit.max()) + 1
    if visits == len(data):
        return data
    columns = data.measured, data.side, data.effort, *map(np.nan_to_num, data.covariates.values())
    sites = data.sites
    if len(sites.station):  # its two carriageways may well have the same flow
        columns += (np.where(sites.station != "", sites.edge, -1),)
    first, kind = distinct_rows(data.visit, sites.group, sites.kind, *columns)
    counts = np.bincount(kind)
    times = int(np.gcd.reduce(counts))
    is_measured = not data.likelihood.is_whole and not data.side[counts[kind] > 1].all()
    if is_measured and len(first) == visits and _splits_the_nugget(len(data), len(first)):
        kept = np.ones_like(counts)
    elif times > 1 and (is_measured or len(first) >= _FEWEST_COUNTS):
        kept = counts // times
    else:
        return data
    order = np.argsort(kind, kind="stable")
    rank = np.empty(len(data), np.intp)
    rank[order] = np.arange(len(data)) - np.searchsorted(kind[order], kind[order])
    rows = np.flatnonzero(rank < kept[kind])
    text = (
        f"{counted(len(data) - len(rows), 'row')} only repeat another row's place and value. Such "
        "copies are counted once in the fit. Was the layer merged or joined with itself?"
    )
    source = np.searchsorted(rows, first[kind])
    return replace(data.take(rows), notes=(*data.notes, alarm(text)), source=source)


def needs_place_levels(data: Observations) -> bool:
    """Rows that repeat a place need them. So do known errors, which leave the variation that no
    neighbour shares to be explained.

    A group that lies at one place has such a level already, and so counts as one row.
    """
    if data.noise.has_errors:
        return True
    group, count = data.sites.group, len(data)
    if len(group):
        groups = len(distinct_rows(group, data.sites.replicate)[0])
        count = groups if len(distinct_rows(group, data.place)[0]) == groups else count
    return _splits_the_nugget(count, data.place_count)


def require_places(data: Observations) -> None:
    """Refuses rows that are at too few places to learn about distance."""
    if data.place_count < FEWEST_PLACES:
        raise NetKrigError(
            f"The {len(data):,} points are at only {counted(data.place_count, 'place')}, so "
            "nothing can be learnt about distance. Check their coordinates."
        )


def repeat_notes(data: Observations) -> list[Note]:
    """Says so if several rows are at one place, in data with no time."""
    if data.place_count == len(data) or data.has_times:
        return []
    text = (
        f"The {len(data):,} rows are at {data.place_count:,} places. The stated errors are for new "
        "places: all the rows of a place are left out together to find them."
    )
    is_series = not data.replicates and len(data) >= 2 * data.place_count
    return [
        Note(
            text
            + (
                " If they were measured at different times, 'Map a measured value' takes the time "
                "too."
                if is_series
                else ""
            )
        )
    ]


def _splits_the_nugget(rows: int, places: int) -> bool:
    return rows - places >= max(_FEWEST_REPEATS, _LEAST_SHARE * rows)
