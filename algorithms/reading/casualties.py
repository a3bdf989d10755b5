"""Events that have several rows, as a crash has one for each casualty or vehicle."""

from __future__ import annotations

import re

import numpy as np

from ...netkrig_core import NetKrigError
from ...netkrig_core.api.toolkit.arrays import Floats, Indices, distinct_rows
from ...netkrig_core.api.toolkit.cells import category_names, class_names, is_id_name, words_of
from ...netkrig_core.api.toolkit.messages import (
    Note,
    alarm,
    counted,
    headline,
    listing,
    warning,
)
from ..running.run import Run
from .points import PointInput

_OF_AN_EVENT = re.compile(
    r"(crash|accident|acc|collision|incident|event|case|report|unfall|ongeval)"
    r"(_record)?_?(id|index|no|nr|num|number|ref|reference|key)|num_acc|st_case|crn"
)
_OF_A_PLACE = re.compile(
    "site|loc|station|junction|intersection|node|road|street|route|link|segment|edge|line|reach|"
    "place|area|zone|ward|block|osm",
    re.IGNORECASE,
)
_DAY = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}")
_MANY = 0.1  # of the rows
_FARTHEST = 500.0  # m between the rows of one event


def events_of_rows(run: Run, rows: PointInput) -> Indices:
    """Numbers the event that each row belongs to, in the order of their first rows.

    The events' ids are in EVENT_FIELD; or else in a field whose name says so, if the rows that
    share an id also share their place and date. Other rows that repeat a place and time are named.
    """
    layer, own = rows.layer, np.arange(len(rows.rows))
    if field := run.text("EVENT_FIELD"):
        return _grouped(run, rows, field, _numbered(rows, field))
    place = distinct_rows(*rows.sites.xy.T)[1]
    if run.has("COUNT_FIELD") or place.max() + 1 == len(place):
        return own
    names = layer.fields.names()
    dates = {
        name: category_names(layer.cells(name, rows.rows.tolist()))
        for name in names
        if _holds_days(rows, name)
    }
    occasion = distinct_rows(place, *dates.values())[1]
    notes = _repeat_notes(rows, occasion, list(dates))
    for name in sorted(names, key=lambda name: not _names_events(run, name)):
        if not (_names_events(run, name) or is_id_name(name)) or _OF_A_PLACE.search(name):
            continue
        event = _numbered(rows, name)
        if _OF_AN_EVENT.fullmatch("_".join(words_of(name))):  # such ids may start again each year
            event = distinct_rows(event, place)[1]
            if event.max() + 1 < len(event):
                first = np.unique(event, return_index=True)[1]
                run.tell(_repeat_notes(rows.take(first), occasion[first], list(dates)))
                return _grouped(run, rows, name, event)
        count = event.max() + 1
        if count < len(event) and distinct_rows(event, occasion)[1].max() + 1 == count:
            if _names_events(run, name):
                return _grouped(run, rows, name, event)
            text = (
                f"{layer.title} has {len(event):,} rows but only {count:,} ids in '{name}', each "
                "at one place. Every row counts as an event. If they are casualties, that "
                f"makes hot spots out of nothing: set EVENT_FIELD to '{name}'."
            )
            notes = [alarm(text)]
            break
    run.tell(notes)
    return own


def weights_of_events(run: Run, rows: PointInput, weights: Floats, event: Indices) -> Floats:
    """A weight that is the same on all the rows of each event is the event's own. Otherwise an
    event is as severe as its worst row, or has the sum of its rows' numbers.
    """
    field = run.text("WEIGHT_FIELD")
    most, least = np.full((2, event.max() + 1), np.nan)
    np.fmax.at(most, event, weights)
    np.fmin.at(least, event, weights)
    found, text = most, f"'{field}' is the same on all of an event's rows, so it counts once."
    if (most > least).any() and rows.layer.is_text(field):
        text = f"An event is as severe as the worst of its rows in '{field}'."
    elif (most > least).any():
        found = np.where(np.isnan(most), np.nan, np.bincount(event, np.nan_to_num(weights)))
        text = f"An event's weight is the sum of its rows' numbers in '{field}'."
    run.tell([headline(text)])
    return found


def _names_events(run: Run, name: str) -> bool:
    is_chosen = name.lower() == run.text("ID_FIELD").lower() and is_id_name(name)
    return is_chosen or bool(_OF_AN_EVENT.fullmatch("_".join(words_of(name))))


def _numbered(rows: PointInput, field: str) -> Indices:
    """A row with no id is an event of its own."""
    ids = class_names(rows.layer.cells(field, rows.rows.tolist()))
    ids[ids == "unknown"] = ""
    return distinct_rows(ids, np.where(ids == "", np.arange(len(ids)), -1))[1]


def _holds_days(rows: PointInput, field: str) -> bool:
    """Or times of day, which tell apart the events of one day."""
    sample = rows.layer.cells(field, rows.rows[:: 1 + len(rows.rows) // 20].tolist())
    texts = [str(cell) for cell in sample if cell is not None]
    return bool(texts) and all(_DAY.match(text) or re.match(r"\d\d?:\d\d", text) for text in texts)


def _grouped(run: Run, rows: PointInput, field: str, event: Indices) -> Indices:
    first = np.unique(event, return_index=True)[1]
    apart = np.linalg.norm(rows.sites.space - rows.sites.space[first][event], axis=1)
    if (is_apart := apart > _FARTHEST).any():
        ids = category_names(rows.layer.cells(field, rows.rows[is_apart].tolist()))
        raise NetKrigError(
            f"{rows.layer.where(field)}, gives one id to rows that lie over {_FARTHEST:g} m apart: "
            f"{listing(list(dict.fromkeys(ids)))}. If ids start again each year, join the year to "
            "them in a new field."
        )
    if len(first) < len(event):
        text = (
            f"The {len(event):,} rows are {counted(len(first), 'event')}, by their ids in "
            f"'{field}'. Each event counts once."
        )
        run.tell([warning(text)])
    return event


def _repeat_notes(rows: PointInput, occasion: Indices, dates: list[str]) -> list[Note]:
    is_repeat = np.ones(len(occasion), bool)
    is_repeat[np.unique(occasion, return_index=True)[1]] = False
    is_many = is_repeat.mean() > _MANY
    if not (is_repeat.any() if dates else is_many):  # with no dates, a few repeats are usual
        return []
    when = f", and its {listing([repr(name) for name in dates])}" if dates else ""
    text = (
        f"{counted(is_repeat.sum(), 'row repeats', 'rows repeat')} the place of an earlier "
        f"row{when}. Each is counted as a separate event. If they are the casualties or vehicles "
        "of one event, choose the field with the event's id, if you have one, under EVENT_FIELD."
    )
    return [(alarm if dates and is_many else warning)(text, rows.sites.labels[is_repeat])]
