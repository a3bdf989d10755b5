"""Events, checked and counted in cells."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...data.observations import Observations
from ...data.placing.classes import with_line_classes
from ...data.separation import require_no_separation
from ...data.sites import Sites
from ...data.suspects import suspect_covariates, wild_notes
from ...data.trend import MOST_CATEGORIES, Columns, Trend, as_columns, has_value
from ...inference.notes import FEW_PLACES
from ...likelihoods.poisson import Events
from ...support.arrays import Floats, Indices, Mask, diagonal_of, distinct_rows
from ...support.errors import NetKrigError, TooLargeError
from ...support.notes import Note, alarm, counted, figure, listing, warning
from ...support.sparse import CsrMatrix, diags
from .cells import SHORTEST, Cells

FEWEST = 5
_MOST_REPEATED = 5_000_000
_PARTLY, _ENOUGH_FOR_AN_EXTENT = 0.6, 20  # of the lines' length; events
_LOPSIDED = 0.5  # weighted events that say less than this share of as many plain ones


@dataclass(frozen=True, eq=False)
class Tally:
    """The cells `mapped` are the rows of `data`, whose linear predictor is the logarithm of events
    per km for one unit of `exposure`. Its counts and efforts are in `unit`s of weight.
    """

    cells: Cells
    mapped: Indices
    exposure: Floats
    unit: float
    data: Observations
    heaviest: Floats  # the most that one event adds to each, where their weights differ

    @property
    def observed(self) -> Floats:
        return self.unit * self.data.measured

    @property
    def km(self) -> Floats:
        return self.cells.km[self.mapped]

    @property
    def average(self) -> float:
        """Events per km and unit of exposure."""
        return float(self.data.measured.sum() / self.data.effort.sum())

    @property
    def has_exposure(self) -> bool:
        return bool((self.exposure != 1).any())

    @cached_property
    def row_of_cell(self) -> Indices:
        """-1 for a cell that is not mapped."""
        rows = np.full(len(self.cells), -1, np.intp)
        rows[self.mapped] = np.arange(len(self.mapped))
        return rows

    def in_cells(self, column: Floats, unmapped: float = 0.0) -> Floats:
        """From a value for each row to one for each cell."""
        return np.append(column, unmapped)[self.row_of_cell]


@dataclass(frozen=True, eq=False)
class Counted:
    """The events that are in a tally: each one's `shares` of its rows, and its `weights`, in its
    units.
    """

    tally: Tally
    sites: Sites
    shares: CsrMatrix
    weights: Floats
    is_at_a_junction: Mask
    notes: list[Note]


def repeated(numbers: ArrayLike) -> Indices:
    """Each point's row, once for each of the separate events that it stands for."""
    counts = np.nan_to_num(np.asarray(numbers, float), nan=0.0)
    if (is_wrong := (counts < 0) | (counts != np.round(counts))).any():
        raise NetKrigError(
            f"A number of events must be whole and not negative, but there is "
            f"{figure(counts[is_wrong][0])}."
        )
    if counts.sum() > _MOST_REPEATED:
        raise TooLargeError(f"{counts.sum():,.0f} events are past the limit of {_MOST_REPEATED:,}.")
    if not counts.any():
        raise NetKrigError("There are no events to map: every point's number is zero or empty.")
    return np.repeat(np.arange(len(counts)), counts.astype(np.intp))


def count_events(
    events: Sites,
    cells: Cells,
    weights: ArrayLike | None,
    exposure: ArrayLike | None,
    covariates: Mapping[str, ArrayLike] | None,
) -> Counted:
    """`exposure` and `covariates` are of the cells.

    A sum of weights scatters more than a count. In units of `Σw² / Σw` it scatters as one does.
    """
    columns = as_columns(covariates, len(cells))
    at_risk, notes = _exposure(cells, exposure, columns)
    events, weight, left_out = _weighed(events, weights)
    shares = cells.shares(events, at_risk)
    is_mapped = np.ravel(shares.sum(axis=1)) > 0.5
    if not is_mapped.all():
        text = f"Left out {counted((~is_mapped).sum(), 'event')} on lines that are not mapped."
        left_out.append(warning(text, events.labels[~is_mapped]))
    events, weight, mapped = events.take(is_mapped), weight[is_mapped], np.flatnonzero(at_risk)
    _require_a_pattern(events, left_out)
    shares = shares[np.flatnonzero(is_mapped)][:, mapped]
    unit = float((weight / weight.max()) @ weight / (weight / weight.max()).sum())
    own = {name: column[mapped] for name, column in columns.items()}
    if constant := [f"'{name}'" for name, column in own.items() if len(set(column)) == 1]:
        raise NetKrigError(f"The covariate {constant[0]} is the same on every line. Leave it out.")
    tally = tally_of(cells, mapped, at_risk[mapped], unit, shares.T @ (weight / unit), own)
    if np.ptp(weight):
        tally = replace(tally, heaviest=np.ravel((diags(weight) @ shares).max(axis=0).toarray()))
    _require_events_in_each_category(tally.data)
    require_no_separation(tally.data)
    is_shared = cells.junction_of(events) >= 0
    notes += left_out + _extent_notes(tally, events) + _remarks(tally, events, weight, is_shared)
    return Counted(tally, events, shares, weight / unit, is_shared, notes)


def tally_of(
    cells: Cells, mapped: Indices, exposure: Floats, unit: float, counts: Floats, columns: Columns
) -> Tally:
    """The `counts` of the cells that are `mapped`, as the observations of a Poisson model."""
    sites = with_line_classes(cells.sites.take(mapped))
    if (classes := len(set(sites.kind))) > MOST_CATEGORIES:
        raise NetKrigError(
            f"The lines are of {classes:,} classes; the limit is {MOST_CATEGORIES}. Choose a field "
            "that holds the kind of line, and not its name or number."
        )
    sites = sites.marked(effort=cells.km[mapped] * exposure / unit)
    return Tally(cells, mapped, exposure, unit, rows_of(sites, counts, columns), 0 * counts)


def rows_of(sites: Sites, counts: Floats, columns: Columns) -> Observations:
    """None of the checks on measurements holds for cells, of which most are empty."""
    count, likelihood = len(sites), Events()
    trend, sides = Trend.learn(columns, count), np.zeros(count, np.intp)
    data = Observations(
        sites=sites,
        values=counts,
        covariates=columns,
        trend=trend,
        rows=np.arange(count),
        notes=(),
        measured=counts,
        side=sides,
        likelihood=likelihood,
        is_pooled=False,
    )
    return replace(data, values=likelihood.start(data.outcomes))


def _exposure(
    cells: Cells, exposure: ArrayLike | None, columns: Columns
) -> tuple[Floats, list[Note]]:
    """0 for a cell that cannot be mapped."""
    given = np.ones(len(cells)) if exposure is None else np.asarray(exposure, float)
    if (is_wrong := (given < 0) | (given > 1e30) | ((given > 0) & (given < 1e-30))).any():
        raise NetKrigError(
            f"An exposure must be an amount of zero or more, but there is "
            f"{figure(given[is_wrong][0])}. If that is a code for no data, empty those cells."
        )
    known = {"an exposure above zero": given > 0}
    known.update({f"a value of '{name}'": has_value(column) for name, column in columns.items()})
    is_mapped, notes = np.ones(len(cells), bool), []
    for what, has in known.items():
        if not (is_mapped & has).any():
            raise NetKrigError(f"No line has {what}, so there is nothing to map.")
        if km := cells.km[is_mapped & ~has].sum():
            text = f"Not mapped: {figure(km, 3)} km of {figure(cells.km.sum(), 3)} without {what}."
            notes.append(warning(text))
        is_mapped &= has
    return np.where(is_mapped, given, 0.0), notes


def _weighed(events: Sites, weights: ArrayLike | None) -> tuple[Sites, Floats, list[Note]]:
    weight = np.ones(len(events)) if weights is None else np.asarray(weights, float)
    if weight.shape != (len(events),):
        raise NetKrigError(f"There are {len(events):,} events but {weight.size:,} weights.")
    if (is_wrong := (weight < 0) | (weight > 1e30)).any():
        raise NetKrigError(
            f"A weight must be an amount of zero or more, but there is "
            f"{figure(weight[is_wrong][0])}. If that is a code for no data, empty those cells."
        )
    notes = []
    if (is_missing := np.isnan(weight)).any():
        text = f"Left out {counted(is_missing.sum(), 'event')} with no weight."
        notes.append(warning(text, events.labels[is_missing]))
    if zeros := np.count_nonzero(weight == 0):
        notes.append(Note(f"Events with a weight of zero, which count for nothing: {zeros:,}."))
    return events.take(weight > 0), weight[weight > 0], notes


def _require_a_pattern(events: Sites, left_out: list[Note]) -> None:
    reasons = "".join(f" {note.text}" for note in left_out)
    if not len(events):
        raise NetKrigError(f"There are no events to map.{reasons}")
    if (
        len(events) > 1
        and diagonal_of(events.lines.plane_at(events.edge, events.offset)) < SHORTEST
    ):
        raise NetKrigError(
            f"All {len(events):,} events are at one place, so there is no pattern to map. Check "
            f"their coordinates.{reasons}"
        )
    if len(events) < FEWEST:
        raise NetKrigError(
            f"With only {counted(len(events), 'event')} there is no pattern to map; it takes at "
            f"least {FEWEST}.{reasons}"
        )


def empty_categories(data: Observations) -> dict[str, list[str]]:
    """Those with no event, for each covariate that has any."""
    seen = {name: set(column[data.measured > 0]) for name, column in data.covariates.items()}
    levels = data.trend.levels.items()
    empty = {
        name: [level for level in own or () if level not in seen[name]] for name, own in levels
    }
    return {name: own for name, own in empty.items() if own}


def _require_events_in_each_category(data: Observations) -> None:
    for name, levels in empty_categories(data).items():
        raise NetKrigError(
            f"No event lies on a line whose '{name}' is {listing([repr(n) for n in levels])}, so "
            "that rate cannot be estimated. Give the field as the kind of line, which allows for "
            "that, or merge its categories."
        )


def doubling_notes(events: Sites) -> list[Note]:
    """Events may well share a place, but not every place a multiple of one number."""
    counts = np.bincount(distinct_rows(*events.xy.T)[1])
    times = int(np.gcd.reduce(counts))
    text = (
        f"Every place has a multiple of {times} events. If the layer was merged or joined with "
        f"itself, the rates are {times} times too high: remove the copies."
    )
    return [alarm(text)] if times > 1 and len(counts) >= _ENOUGH_FOR_AN_EXTENT else []


def _extent_notes(tally: Tally, events: Sites) -> list[Note]:
    xy, low, high = tally.data.sites.xy, events.xy.min(axis=0), events.xy.max(axis=0)
    margin = 0.1 * (high - low).max()
    share = np.average(((xy >= low - margin) & (xy <= high + margin)).all(axis=1), weights=tally.km)
    text = (
        f"The events lie in an area that holds only {share:.0%} of the lines. If they were "
        "recorded only there, clip the lines to it, or too much will be called hot."
    )
    return [alarm(text)] if share < _PARTLY and len(events) >= _ENOUGH_FOR_AN_EXTENT else []


def _remarks(tally: Tally, events: Sites, weight: Floats, is_shared: Mask) -> list[Note]:
    data, worth = tally.data, tally.data.measured.sum()
    notes = [
        Note(
            f"Counted {counted(len(events), 'event')} on {figure(tally.km.sum())} km, in "
            f"{counted(len(data), 'cell')} of at most {figure(tally.cells.longest)} m that each "
            f"have one rate. Those at a junction are shared among its arms: {is_shared.sum():,}."
        )
    ]
    if worth < _LOPSIDED * len(events):
        text = (
            f"A few heavy weights rule the map: the {len(events):,} events say only as much as "
            f"{counted(round(worth), 'plain event')} would. The map without weights is surer."
        )
        notes.append(warning(text))
    if worth < FEW_PLACES:
        text = "With so few events, how much the rate varies rests partly on the priors."
        text += " Take the map as rough."
        notes.append(warning(text))
    lines = tally.cells.network.edges.feature[data.sites.edge] + 1
    notes += wild_notes("The weight", weight, weight, events.labels)
    of_lines = wild_notes("The exposure", np.log(tally.exposure), tally.exposure, lines)
    of_lines += suspect_covariates(data.covariates, lines)
    return notes + [replace(note, items=()) for note in of_lines]
