"""Fields and options that a run was not given, and that look as if they would help."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...netkrig_core import Model, NetKrigError
from ...netkrig_core.api.toolkit.advice import p_value_of_difference
from ...netkrig_core.api.toolkit.arrays import AnyArray, distinct_rows
from ...netkrig_core.api.toolkit.cells import class_names, is_id_name
from ...netkrig_core.api.toolkit.messages import counted
from ...netkrig_core.api.toolkit.models import Observations
from ...netkrig_core.api.toolkit.places import looks_like_streams, wrongly_placed
from ..layers.layer import Layer
from ..reading.lines import LineInput, class_field
from ..reading.points import PointInput
from ..running.run import Run

MOST_KINDS = 20
_FEWEST_OF_A_KIND = 4  # places, on average
_WORTH_TRYING = 0.05  # the chance of so clear a hint in any of the fields
_REPEATED = 1.25  # visits for each place
_MOSTLY = 0.6
_TIME_NAME = re.compile("(?i)year|yr|dat|time|month|jahr|jaar|ann[eéo]|año|^an$")


@dataclass(frozen=True)
class Suggestion:
    """A change to a run's parameters that might improve its map.

    `changes` are the new values, by parameter. One that `is_sound` is worth saying even if it gains
    nothing.
    """

    changes: dict[str, Any]
    reason: str = ""
    caveat: str = ""
    is_sound: bool = False


def suggestions(
    run: Run, lines: LineInput | None, points: PointInput, data: Observations, model: Model
) -> list[Suggestion]:
    """Looks for a time field, fields to match by, a class field or streams that the run lacks.

    `points` has one row for each of `data`. What mends the data comes before what adds to the
    model.
    """
    found = [*_time(run, points, data)]
    if lines is not None:
        found += _matching(run, lines, points)
        found += [*_kind(run, lines, points, data, model), *of_streams(lines)]
    return found


def unused_fields(run: Run, layer: Layer) -> list[str]:
    """Lists the layer's fields that no parameter names, other than those for matching lines."""
    definitions = run.algorithm.parameterDefinitions()
    asked = [p.name() for p in definitions if p.type() == "field" and "MATCH" not in p.name()]
    used = {field.lower() for name in asked for field in run.field_names(name)}
    return [name for name in layer.fields.names() if name.lower() not in used]


def _time(run: Run, points: PointInput, data: Observations) -> Iterator[Suggestion]:
    """The field of dates or years that best tells a place's rows apart."""
    least, visits = _REPEATED * data.place_count, {}
    if data.has_times or data.replicates or len(data) < least:
        return
    for field in unused_fields(run, points.layer):
        try:
            times = points.layer.times(field, points.rows.tolist(), None)
        except NetKrigError:
            continue
        if times.clock.is_calendar and np.isfinite(times.values).mean() > _MOSTLY:
            visits[field] = len(distinct_rows(data.place, np.nan_to_num(times.values))[0])
    if max(visits.values(), default=0) >= least:
        field = max(visits, key=visits.__getitem__)
        reason = (
            f"The {len(data):,} rows are at {data.place_count:,} places, and differ in '{field}'. "
            "This map mixes all those times."
        )
        is_sure = points.layer.is_text(field) or bool(_TIME_NAME.search(field))
        yield Suggestion({"TIME_FIELD": field}, reason, is_sound=is_sure)


def _kind(
    run: Run, lines: LineInput, points: PointInput, data: Observations, model: Model
) -> Iterator[Suggestion]:
    """The field by whose few values left-out predictions and their errors differ most clearly.
    A model that has pieced the classes together without them would still gain from being told.
    """
    if class_field(run):
        return
    feature = lines.network.edges.feature[data.sites.edge].tolist()
    fields = {f: lines.layer.cells(f, feature) for f in unused_fields(run, lines.layer)}
    kinds = {f: class_names(cells) for f, cells in fields.items() if not points.layer.has_field(f)}
    for field in unused_fields(run, points.layer):
        own = class_names(points.layer.cells(field, points.rows.tolist()))
        if field in fields or (points.layer.is_text(field) and _follows_routes(own, data)):
            kinds[field] = own
    check, most = model.leave_one_out, min(MOST_KINDS, data.place_count // _FEWEST_OF_A_KIND)
    scores, place = {}, data.place[check.scored]
    kinds = {f: k for f, k in kinds.items() if _could_be_kinds(k, most) and not is_id_name(f)}
    for field, kind in kinds.items():
        errors, values = (
            len(kinds) * p_value_of_difference(column, kind[check.scored], place)
            for column in (check.z, check.mean[check.scored])
        )
        if errors < _WORTH_TRYING or values < _WORTH_TRYING**3:
            scores[field] = errors * values
    if not scores:
        return
    field, caveat = min(scores, key=scores.__getitem__), ""
    if field not in fields:
        caveat = "Only the points have that field, so it helps less on roads that have no point."
    elif lines.layer.has_field(run.text("FIELD")):
        caveat = "Use it only if it was not worked out from the measured value."
    parameter = "CLASS_FIELD" if field in fields else "POINT_CLASS_FIELD"
    yield Suggestion({parameter: field}, caveat=caveat)


def _could_be_kinds(kind: AnyArray, most: int) -> bool:
    counts = np.sort(np.unique(kind, return_counts=True)[1])
    return bool(1 < len(counts) <= most and counts[:-1].sum() >= _FEWEST_OF_A_KIND)


def _follows_routes(kind: AnyArray, data: Observations) -> bool:
    """As a road's class does, and an observer or a method does not."""
    if not 1 < len(set(kind)) <= MOST_KINDS:
        return False
    route, at = data.sites.on_routes
    order = np.lexsort((at, route))
    is_next = np.diff(route[order]) == 0
    if not is_next.any():
        return False
    agree = (kind[order][1:] == kind[order][:-1])[is_next].mean()
    by_chance = ((np.unique(kind, return_counts=True)[1] / len(kind)) ** 2).sum()
    return bool(agree - by_chance > _MOSTLY * (1 - by_chance))


def of_streams(lines: LineInput | None) -> Iterator[Suggestion]:
    """Suggests ticking STREAMS if the lines look like a river and are not yet taken as one."""
    if lines is None or lines.network.are_streams or lines.layer.has_field("highway"):
        return
    if looks_like_streams(lines.network):
        caveat = "Leave it if they are roads or trails."
        yield Suggestion({"STREAMS": True}, "These lines look like a river.", caveat, is_sound=True)


def _matching(run: Run, lines: LineInput, points: PointInput) -> Iterator[Suggestion]:
    """Of the fields of names that both layers share, the pair with the most names."""
    of_points = list(filter(points.layer.is_text, points.layer.fields.names()))
    if run.has("MATCH_FIELD") or points.shapes is not None or not of_points:
        return
    rows, best = points.rows.tolist(), None
    of_lines = {
        f: lines.layer.cells(f) for f in lines.layer.fields.names() if lines.layer.is_text(f)
    }
    for own in of_points:
        for other, names in of_lines.items():
            found = wrongly_placed(points.sites, points.layer.cells(own, rows), names)
            if found is not None and (best is None or found[0] > best[0]):
                best = *found, own, other
    if best is not None and best[1].any():
        _, is_wrong, own, other = best
        reason = (
            f"{counted(is_wrong.sum(), 'point')} went to the wrong line, such as the one with id "
            f"{points.sites.labels[is_wrong][0]}. The point's '{own}' matches the '{other}' of "
            "another line near by."
        )
        yield Suggestion({"MATCH_FIELD": own, "LINE_MATCH_FIELD": other}, reason, is_sound=True)
