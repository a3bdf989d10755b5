"""Events, checked and counted in cells."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...data.observations import Observations
from ...data.placing.classes import with_line_classes
from ...data.separation import require_no_separation
from ...data.sites import Sites
from ...data.suspects import suspect_covariates, wild_notes
from ...data.times.clock import are_strays
from ...data.trend import MOST_CATEGORIES, Columns, Trend, as_columns, has_value
from ...inference.notes import FEW_PLACES
from ...likelihoods.poisson import Events
from ...support.arrays import Floats, Indices, Mask, diagonal_of
from ...support.errors import NetKrigError, TooLargeError
from ...support.notes import Note, alarm, counted, detail, figure, listing, warning
from ...support.sparse import CsrMatrix, diags
from .baseline import usual_counts
from .cells import SHORTEST, Cells
from .piles import pile_notes, piles_among
from .years import Years

FEWEST = 5
OTHER_EVENTS = "log rate of the other events"  # as a covariate
_MOST_REPEATED = 5_000_000
_PARTLY, _ENOUGH_FOR_AN_EXTENT = 0.6, 20  # of the lines' length; events
_LOPSIDED = 0.5  # weighted events that say less than this share of as many plain ones


@dataclass(frozen=True, eq=False)
class Tally:
    """The cells `mapped` are the rows of `data`, whose linear predictor is the logarithm of events
    per km for one unit of `exposure`. Its counts and efforts are in `unit`s of weight. If the
    events have times, they took so many `years`, and the rate is per year.
    """

    cells: Cells
    mapped: Indices
    exposure: Floats
    unit: float
    data: Observations
    heaviest: Floats  # the most that one event adds to each, where their weights differ
    years: float = 1.0

    @property
    def observed(self) -> Floats:
        return self.unit * self.data.measured

    @property
    def km(self) -> Floats:
        return self.cells.km[self.mapped]

    @property
    def average(self) -> float:
        """Events per km and unit of exposure, and per year if they have times."""
        return float(self.data.measured.sum() / self.data.effort.sum())

    @property
    def has_exposure(self) -> bool:
        return bool((self.exposure != 1).any())

    @property
    def covariates(self) -> Columns:
        """Those of the lines themselves."""
        return {name: own for name, own in self.data.covariates.items() if name != OTHER_EVENTS}

    @cached_property
    def for_their_kind(self) -> Floats:
        """The rows' counts that their classes, covariates and exposure would lead one to expect.
        Events need not grow in proportion to the exposure.
        """
        data = self.data
        traits = [*self.covariates.values(), np.log(self.exposure)]
        if data.has_classes:
            traits.append(data.sites.kind)
        return usual_counts(data.measured, data.effort, traits)

    def coarser(self, longest: float) -> Tally:
        """The same lines in cells of up to so many metres, for other events to be counted in."""
        cells = Cells(self.cells.network, max(longest, self.cells.longest))
        row = self.row_of_cell[self.cells.of(cells.sites)]
        mapped, row = np.flatnonzero(row >= 0), row[row >= 0]
        columns = {name: own[row] for name, own in self.covariates.items()}
        return tally_of(cells, mapped, self.exposure[row], self.unit, np.ones(len(row)), columns)

    def with_covariate(self, name: str, column: Floats) -> Tally:
        data = self.data
        return replace(
            self, data=rows_of(data.sites, data.measured, {**data.covariates, name: column})
        )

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

    Args:
        others: the events of no weight, such as slight crashes, if they make a pattern.
        record: the years that the events were recorded in, if they have times.
        is_piled: whether each is in a pile. It is empty for events that were counted anew.
    """

    tally: Tally
    sites: Sites
    shares: CsrMatrix
    weights: Floats
    is_at_a_junction: Mask
    notes: list[Note]
    others: Counted | None = None
    record: Years | None = None
    is_piled: Mask = field(default_factory=lambda: np.empty(0, bool))

    def only(
        self,
        keep: Callable[[Sites], Mask],
        years: float,
        like: Tally | None = None,
        watched: Floats | float = 1.0,
    ) -> Counted | None:
        """Some of the events, counted anew. None if they are too few for a pattern.

        Args:
            years: that those events took.
            like: a tally in whose rows to count them, if not their own.
            watched: the share of each row's length that they could have been on.
        """
        like = like or self.tally
        rows = keep(self.sites) & (like.row_of_cell[like.cells.of(self.sites)] >= 0)
        weights = self.tally.unit * self.weights[rows]
        found = counted_like(like, self.sites.take(rows), weights, years, watched)
        others = self.others and self.others.only(keep, years, like, watched)
        return found and replace(found, others=others)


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
    if not len(events):  # none has a weight or a time
        _require_a_pattern(events, left_out)
    is_mapped = np.ravel(cells.shares(events, at_risk).sum(axis=1)) > 0.5
    if not is_mapped.all():
        text = f"Left out {counted((~is_mapped).sum(), 'event')} on lines that are not mapped."
        left_out.append(warning(text, events.labels[~is_mapped]))
    events, weight, mapped = events.take(is_mapped), weight[is_mapped], np.flatnonzero(at_risk)
    notes += pile_notes(events)
    everything, others = events, events.take(weight == 0)
    is_piled = piles_among(events)[weight > 0] >= 0
    events, weight = events.take(weight > 0), weight[weight > 0]
    _require_a_pattern(events, left_out)
    record = Years.of(everything) if len(events.time) else None
    own = {name: column[mapped] for name, column in columns.items()}
    if constant := [f"'{name}'" for name, column in own.items() if len(set(column)) == 1]:
        raise NetKrigError(f"The covariate {constant[0]} is the same on every line. Leave it out.")
    found = _counted(
        cells, mapped, at_risk[mapped], own, events, weight, record.count if record else 1.0
    )
    tally = found.tally
    _require_events_in_each_category(tally.data)
    require_no_separation(tally.data)
    notes += left_out + _extent_notes(tally, events) + (record.notes if record else [])
    notes += record.thin_end_notes(everything.time) if record else []
    notes += _remarks(tally, events, weight, found.is_at_a_junction)
    helping = counted_like(tally, others, np.ones(len(others)), tally.years)
    if len(others):
        use = (
            "which are not mapped, but help to place the others"
            if helping
            else "which count for nothing"
        )
        notes.append(Note(f"Events with a weight of zero, {use}: {len(others):,}."))
    return replace(found, notes=notes, others=helping, record=record, is_piled=is_piled)


def _counted(
    cells: Cells,
    mapped: Indices,
    exposure: Floats,
    columns: Columns,
    events: Sites,
    weight: Floats,
    years: float,
    watched: Floats | float = 1.0,
) -> Counted:
    at_risk = np.zeros(len(cells))
    at_risk[mapped] = exposure
    shares = cells.shares(events, at_risk)[:, mapped]
    unit = float((weight / weight.max()) @ weight / (weight / weight.max()).sum())
    tally = tally_of(
        cells, mapped, exposure, unit, shares.T @ (weight / unit), columns, years, watched
    )
    if np.ptp(weight):
        tally = replace(tally, heaviest=np.ravel((diags(weight) @ shares).max(axis=0).toarray()))
    return Counted(tally, events, shares, weight / unit, cells.junction_of(events) >= 0, [])


def counted_like(
    tally: Tally, events: Sites, weight: Floats, years: float, watched: Floats | float = 1.0
) -> Counted | None:
    """Other events in the same cells, or None if they are too few for a pattern. A covariate is
    dropped if they miss one of its categories.
    """
    if len(events) < FEWEST or _are_at_one_place(events):
        return None
    given = tally.cells, tally.mapped, tally.exposure
    found = _counted(*given, tally.covariates, events, weight, years, watched)
    if empty := empty_categories(found.tally.data):
        kept = {name: own for name, own in tally.covariates.items() if name not in empty}
        return _counted(*given, kept, events, weight, years, watched)
    return found


def tally_of(
    cells: Cells,
    mapped: Indices,
    exposure: Floats,
    unit: float,
    counts: Floats,
    columns: Columns,
    years: float = 1.0,
    watched: Floats | float = 1.0,
) -> Tally:
    """The `counts` of the cells that are `mapped`, as the observations of a Poisson model."""
    sites = with_line_classes(cells.sites.take(mapped))
    if (classes := len(set(sites.kind))) > MOST_CATEGORIES:
        raise NetKrigError(
            f"The lines are of {classes:,} classes; the limit is {MOST_CATEGORIES}. Choose a field "
            "that holds the kind of line, and not its name or number."
        )
    sites = sites.marked(effort=cells.km[mapped] * watched * exposure * years / unit)
    return Tally(cells, mapped, exposure, unit, rows_of(sites, counts, columns), 0 * counts, years)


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
    faults = {"with no weight": np.isnan(weight)}
    if len(events.time):
        faults["with no time"] = np.isnan(events.time)
        faults["whose times lie far from all the others"] = are_strays(events.time)
    is_kept, notes = np.ones(len(events), bool), []
    for reason, is_lost in faults.items():
        if (is_lost := is_lost & is_kept).any():
            text = f"Left out {counted(is_lost.sum(), 'event')} {reason}."
            notes.append(warning(text, events.labels[is_lost]))
        is_kept &= ~is_lost
    return events.take(is_kept), weight[is_kept], notes


def _are_at_one_place(events: Sites) -> bool:
    return diagonal_of(events.lines.plane_at(events.edge, events.offset)) < SHORTEST


def _require_a_pattern(events: Sites, left_out: list[Note]) -> None:
    reasons = "".join(f" {note.text}" for note in left_out)
    if not len(events):
        raise NetKrigError(f"There are no events to map.{reasons}")
    if len(events) > 1 and _are_at_one_place(events):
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
        detail(
            f"Counted {counted(len(events), 'event')} on {figure(tally.km.sum())} km, in "
            f"{counted(len(data), 'cell')} of at most {figure(tally.cells.longest)} m that each "
            f"have one rate. The {is_shared.sum():,} that lie exactly on a junction are shared "
            "among its arms."
        )
    ]
    if worth < _LOPSIDED * len(events):
        text = (
            f"A few large weights dominate the map: the {len(events):,} events hold only as much "
            f"information as {counted(round(worth), 'plain event')} equal ones would. A map "
            "without weights is more certain."
        )
        notes.append(warning(text))
    if worth < FEW_PLACES:
        text = (
            "With so few events, how much the rate varies rests partly on the model's assumptions."
        )
        text += " Take the map as rough."
        notes.append(warning(text))
    lines = tally.cells.network.edges.feature[data.sites.edge] + 1
    notes += wild_notes("The weight", weight, weight, events.labels)
    of_lines = wild_notes("The exposure", np.log(tally.exposure), tally.exposure, lines)
    of_lines += suspect_covariates(data.covariates, lines)
    return notes + [replace(note, items=()) for note in of_lines]
