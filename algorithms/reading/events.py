"""From a layer of events to their counts in cells."""

from __future__ import annotations

import re

import numpy as np

from ...netkrig_core import NetKrigError
from ...netkrig_core.api.events import counted_in_cells
from ...netkrig_core.api.toolkit.arrays import Floats
from ...netkrig_core.api.toolkit.decisions import Counted, doubling_notes, read_weights, repeated
from ...netkrig_core.api.toolkit.messages import Note, alarm, counted, percent, warning
from ..running.run import Run, concerning
from .casualties import events_of_rows, weights_of_events
from .lines import LineInput, unpaired_notes
from .places import Placer
from .points import PointInput

_TWICE_THE_EXPOSURE = (
    "If the exposure is the flow in both directions together, those lines have twice their own, "
    "and look safer than they are. Set CARRIAGEWAYS to paired."
)
_SEVERITY = re.compile(r"sever|grav|ernst|schwere", re.IGNORECASE)
_MANY_LEFT_OUT = 0.02  # of the events


def count_events_of(run: Run, places: Placer, lines: LineInput, events: PointInput) -> Counted:
    """Reads the events' numbers, times and weights, and the lines' exposures and covariates."""
    rows, event = events, events_of_rows(run, events)
    events = rows.take(np.unique(event, return_index=True)[1])
    run.tell(doubling_notes(events.sites))
    given = len(events.layer) - len(rows.rows) + len(events.rows)
    if len(events.rows) < len(rows.rows) and run.has("COUNT_FIELD"):
        raise NetKrigError("Give EVENT_FIELD, which joins rows, or COUNT_FIELD, and not both.")
    if field := run.text("COUNT_FIELD"):
        given = int(np.nansum(np.clip(events.layer.numbers(field), 0, 1e9)))
        events = _repeated(run, events, field)
    if (kind := run.text("CLASS_FIELD")) and not lines.layer.has_field(kind):
        raise NetKrigError(f"{lines.layer.title} has no field '{kind}'.")
    sites, exposure, weights = events.sites, None, None
    if field := run.text("TIME_FIELD"):
        times = events.layer.times(field, events.rows.tolist(), None)
        run.tell(times.notes)
        sites = sites.marked(time=times.values, clock=times.clock)
    if field := run.text("WEIGHT_FIELD"):
        weights = _weights(run, events if run.has("COUNT_FIELD") else rows, field)
        if len(events.rows) < len(rows.rows):
            weights = weights_of_events(run, rows, weights, event)
    is_of_the_road = run.text("EXPOSURE_FIELD").lower() != "own_pred"
    if field := run.text("EXPOSURE_FIELD"):
        exposure = lines.layer.numbers(field)
        if (
            field.lower() == "pred"
            and lines.layer.has_field("own_pred")
            and not lines.network.is_paired
        ):
            exposure, is_of_the_road = lines.layer.numbers("own_pred"), False
            run.tell([Note("The exposure is 'own_pred', each line's share of its road's 'pred'.")])
        run.tell(unpaired_notes(lines, _TWICE_THE_EXPOSURE) if is_of_the_road else [])
    found = counted_in_cells(
        sites,
        weights=weights,
        exposure=exposure,
        covariates_at=lambda cells: places.attributes.covariates(cells, None),
        seed=run.integer("SEED"),
        is_of_the_road=is_of_the_road,
    )
    of_no_weight = 0 if weights is None else np.count_nonzero(weights == 0)
    used = len(found.sites) + (len(found.others.sites) if found.others else of_no_weight)
    run.tell(_left_out_notes(given - used, given))
    return found


def _repeated(run: Run, events: PointInput, field: str) -> PointInput:
    numbers = events.numbers(field)
    if len(lacking := events.sites.labels[np.isnan(numbers)]):
        text = f"Left out {counted(len(lacking), 'point')} with no number of events."
        run.tell([warning(text, lacking)])
    with concerning(events.layer.where(field)):
        return events.take(repeated(numbers))


def _weights(run: Run, events: PointInput, field: str) -> Floats:
    layer = events.layer
    weights, notes = read_weights(layer.cells(field), layer.cell_namer(field))
    codes = set(weights[np.isfinite(weights)].tolist())
    is_mostly_the_largest = np.mean(weights == max(codes, default=0)) > 0.5  # unlike casualties
    is_suspect = bool(_SEVERITY.search(field)) or is_mostly_the_largest
    if is_suspect and len(codes) > 1 and codes <= {1, 2, 3, 4, 5}:
        text = (
            f"{layer.where(field)}, looks like codes, but is used as weights: an event with 3 "
            "counts three times as much as one with 1. To map the severe events, give a field of "
            "words, or one with 1 for those and 0 for the others."
        )
        notes.append(alarm(text))
    run.tell(notes)
    return weights[events.rows]


def _left_out_notes(count: int, given: int) -> list[Note]:
    """The reasons have each been given already, as warnings, where they arose."""
    if count <= 0:
        return []
    text = (
        f"In all, {count:,} of the {given:,} events ({percent(count / given)}) are left out of "
        "every rate and ranking."
    )
    return [alarm(text) if count >= _MANY_LEFT_OUT * given else Note(text)]
