"""What it costs to travel each line, each way: directions and speeds, as road layers give them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from ...support.arrays import AnyArray, Floats, Indices
from ...support.errors import NetKrigError
from ...support.labels import category_names, label
from ...support.notes import Note, counted, figure, listing, warning
from ..lines import Lines, per_feature
from .sketch import Sketch

USUAL_SPEED = 50.0  # km/h, as in QGIS's network tools
WAYS = {"forward": 1, "backward": -1, "both": 0}
_OPENSTREETMAP = {
    **dict.fromkeys(("yes", "true", "1"), 1),
    **dict.fromkeys(("-1", "reverse"), -1),
    **dict.fromkeys(("no", "false", "0", "reversible", "alternating"), 0),
}
_GEOFABRIK = {"f": 1, "t": -1, "b": 0}  # its shapefiles of OpenStreetMap
# OpenStreetMap takes these as one-way unless they are tagged otherwise.
IMPLIED = {"junction": ("roundabout", "circular"), "highway": ("motorway",)}
_SPEED = re.compile(r"(\d+(?:[.,]\d+)?) *(mph|knots|km/?h|kph)?")
_KM_PER_HOUR = {"mph": 1.609344, "knots": 1.852}
_MINUTES_PER_METRE = 0.06  # at 1 km/h


def _texts(cells: Iterable[object]) -> tuple[list[str], Indices]:
    if isinstance(cells, str) or not isinstance(cells, Iterable):
        raise NetKrigError("Speeds and directions need one value for each line.")
    plain = (str(cell) if isinstance(cell, list) else cell for cell in cells)
    distinct, number = np.unique(category_names(plain), return_inverse=True)
    return [text.casefold() for text in distinct], number


def read_directions(
    cells: Iterable[object],
    own: Mapping[str, str] | None = None,
    default: str = "both",
    tags: Mapping[str, Iterable[object]] | None = None,
) -> tuple[Indices, list[Note]]:
    """1 as drawn, -1 against that, and 0 both ways. `own` has the value that means each of `WAYS`;
    without any, the values are OpenStreetMap's, and its other `tags` may imply one.
    """
    texts, number = _texts(cells)
    given = {way: label(value).casefold() for way, value in (own or {}).items() if label(value)}
    if len(set(given.values())) < len(given):
        raise NetKrigError("One value is given for two directions.")
    meanings = {text: WAYS[way] for way, text in given.items()} or _usual_meanings(texts)
    for word, digit in (("true", "1"), ("false", "0")):  # a format may store either for the other
        if (word in meanings) != (digit in meanings):
            meanings[word] = meanings[digit] = meanings.get(word, meanings.get(digit, 0))
    ways = np.array([meanings.get(text, WAYS[default]) for text in texts], np.intp)[number]
    is_empty, is_implied = np.array([not text for text in texts])[number], np.zeros(len(ways), bool)
    for name, column in ({} if given else tags or {}).items():
        values, own_value = _texts(column)
        is_implied |= is_empty & np.isin(values, IMPLIED[name])[own_value]
    ways[is_implied] = 1
    unknown = [text for text in texts if text and text not in meanings]
    if unknown and meanings.keys().isdisjoint(texts):
        raise NetKrigError(
            f"The directions are {listing(unknown)}, and none of {listing(list(meanings))}. Give "
            "the values that mean forward, backward and both ways."
        )
    text = f"{counted(np.count_nonzero(ways), 'line')} of {len(ways):,} can be taken one way only"
    implied = f", among them {is_implied.sum():,} untagged on roundabouts or motorways"
    notes = [Note(f"{text}{implied * bool(is_implied.any())}.")]
    text = f"These values name no direction, so their lines take the default, '{default}'."
    return ways, notes + ([warning(text, unknown)] if unknown else [])


def _usual_meanings(texts: list[str]) -> dict[str, int]:
    is_geofabrik = "b" in texts and (set(texts) <= {"", "b"} or not {"f", "t"}.isdisjoint(texts))
    return {**_OPENSTREETMAP, **WAYS, **(_GEOFABRIK if is_geofabrik else {})}


def read_speeds(cells: Iterable[object], default: float) -> tuple[Floats, list[Note]]:
    """In km/h, also from text such as `30 mph`. Several, as on a merged line, give their mean."""
    if not default > 0:
        raise NetKrigError("The default speed must be above zero.")
    texts, number = _texts(cells)
    speeds = np.array([_speed(text) for text in texts])
    unread = [text for text, speed in zip(texts, speeds) if text and not speed > 0]
    lacking: AnyArray = ~(speeds > 0)[number]
    text = f"Lines with no speed, taken at {figure(default)} km/h: {lacking.sum():,} of"
    notes = [warning(f"{text} {len(number):,}.", unread)] if lacking.any() else []
    return np.where(lacking, default, speeds[number]), notes


def _speed(text: str) -> float:
    parts = re.split(r"[;|,]" if text.startswith("[") else r"[;|]|, ", text)
    found = [_SPEED.fullmatch(part.strip("[]'\" ")) for part in parts]
    speeds = [float(m[1].replace(",", ".")) * _KM_PER_HOUR.get(m[2], 1) for m in found if m]
    return float(np.sum(speeds) / np.count_nonzero(speeds)) if any(speeds) else np.nan


class EdgeCosts:
    """Each line's cost per metre, each way, from a user's costs, speeds and directions."""

    def __init__(
        self,
        lines: Lines,
        costs: ArrayLike | None,
        speeds: Iterable[object] | None,
        directions: Iterable[object] | None,
    ) -> None:
        if costs is not None and speeds is not None:
            raise NetKrigError("Give the lines' costs or their speeds, and not both.")
        self._totals = None if costs is None else _checked_costs(costs, lines)
        self._paces = np.ones(lines.feature_count)
        self._ways: Indices | None = None
        self.is_closed = np.isnan(self._paces if self._totals is None else self._totals)
        self.notes: tuple[Note, ...] = ()
        if speeds is not None:
            found, notes = read_speeds(speeds, USUAL_SPEED)
            self._paces = _MINUTES_PER_METRE / per_feature("speeds", found, lines)
            self.notes += tuple(notes)
        if directions is not None:
            found, notes = read_directions(directions)
            self._ways = per_feature("directions", found, lines)
            self.notes += tuple(note for note in notes if note.warning)

    def per_metre(self, sketch: Sketch, lines: Lines) -> Floats:
        if self._totals is None:
            return self._paces[lines.feature]
        length = np.bincount(lines.feature[sketch.line], sketch.ground_lengths(), len(self._totals))
        return (self._totals / np.where(length > 0, length, 1.0))[lines.feature]

    def each_way(self, rate: Floats, lines: Lines) -> Floats:
        """With no columns if the lines have no directions."""
        if self._ways is None:
            return np.empty((len(lines), 0))
        return np.where(self._ways[lines.feature, None] == (-1, 1), np.inf, rate[:, None])


def _checked_costs(costs: ArrayLike, lines: Lines) -> Floats:
    totals = np.asarray(costs, float)
    if totals.shape != (lines.feature_count,) or (totals < 0).any() or np.isnan(totals).all():
        raise NetKrigError("Costs need one number, zero or more, for each line.")
    return np.where(np.isfinite(totals), totals, np.nan)
