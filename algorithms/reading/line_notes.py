"""What a user should know about the kinds of line that the points have landed on."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from ...netkrig_core import Sites
from ...netkrig_core.api.toolkit.cells import category_names, class_names, name_keys
from ...netkrig_core.api.toolkit.messages import (
    Note,
    alarm,
    counted,
    figure,
    warning,
)
from ...netkrig_core.api.toolkit.places import FARTHEST_MATCH
from ..layers.layer import Layer

_THEMES = ("highway", "railway", "waterway", "aerialway", "barrier", "man_made", "power")
_FOR_FEET = ("footway", "steps", "path", "cycleway", "pedestrian", "corridor", "platform")
_UNBUILT = "proposed|planned|construction|abandoned|disused|razed|dismantled|demolished"
_NHD_CODES = {"566": "coastlines", "428": "pipelines"}  # the National Hydrography Dataset's
_NO_WAY = {
    **dict.fromkeys(("highway", "railway", "fclass"), _UNBUILT),
    "waterway": f"{_UNBUILT}|dam|weir|lock_gate",
    "natural": "coastline",
    "ftype": "566|428|coastline|pipeline",
    "fcode": r"(566|428)\d\d",
}


def spelling_notes(cells: list[Any], where: str) -> list[Note]:
    """Notes the spellings that are taken as one class, since only capitals or spaces differ."""
    spellings, distinct = defaultdict(set), list(set(category_names(cells)))
    for spelling, name in zip(distinct, class_names(distinct)):
        spellings[name].add(spelling)
    merged = sorted(" = ".join(sorted(own)) for own in spellings.values() if len(own) > 1)
    text = f"{where}: spellings that differ only in capitals or spaces are one class."
    return [Note(text, items=tuple(merged))] if merged else []


def match_notes(sites: Sites, cells: list[Any], noun: str) -> list[Note]:
    """Notes how many sites went to a line of their own name, and warns of names not found.

    `cells` are the names that the sites were to be matched by.
    """
    lost = (name_keys(cells) != "") & (sites.match == "")
    found = np.count_nonzero(sites.match != "")
    notes = [Note(f"Of {counted(len(sites), noun)}, {found:,} found a line of their own name.")]
    if lost.any():
        text = (
            f"For {counted(lost.sum(), noun)}, no line of the same name was found within "
            f"{figure(FARTHEST_MATCH)} m, so the nearest line was used. That is right if their "
            "lines have no name. Otherwise the spelling differs, or their road is missing."
        )
        pairs = zip(sites.labels[lost], category_names(cells)[lost])
        notes.append(warning(text, [f"{label} ({name})" for label, name in pairs]))
    return notes


def unreal_lines_notes(lines: Layer) -> list[Note]:
    """Names the lines whose codes say that they are no road or stream, with a filter for them."""
    notes = []
    for field in lines.fields.names():
        if (codes := _NO_WAY.get(field.lower())) is None:
            continue
        names = category_names(lines.cells(field))
        found = sorted(name for name in set(names) if re.fullmatch(codes, name, re.IGNORECASE))
        if not 0 < (is_unreal := np.isin(names, found)).sum() < len(lines):
            continue
        kinds = ", ".join(f"'{name}'" for name in found)
        meanings = dict.fromkeys(_NHD_CODES.get(name[:3], name) for name in found)
        text = (
            f"{lines.title} has {counted(is_unreal.sum(), 'line')} that cannot be travelled or "
            f"flowed along ({', '.join(meanings)}), and they are used as if they could. Filter the "
            f'layer by "{field}" IS NULL OR "{field}" NOT IN ({kinds}).'
        )
        notes.append(warning(text, np.array(lines.ids)[is_unreal]))
    return notes[:1]


def mixed_lines_notes(lines: Layer, sites: Sites | None = None) -> list[Note]:
    """Warns if the layer mixes kinds of line, or if some sites landed on footpaths beside roads.

    Raw OpenStreetMap lines hold trams, fences and footways beside the roads.
    """
    theme = np.full(len(lines), "", object)
    for field in (own for own in reversed(_THEMES) if lines.fields.lookupField(own) >= 0):
        theme[category_names(lines.cells(field)) != ""] = field
    counts = Counter(theme)
    if not (themes := set(counts) - {""}):
        return []
    main = max(themes, key=lambda name: (counts[name], name))
    listed = ", ".join(f"'{kind}'" for kind in _FOR_FEET)
    for_motors = f'for motor traffic by "highway" NOT IN ({listed})' if main == "highway" else ""
    mix = ", ".join(f"{count:,} {name or 'other'}" for name, count in counts.most_common())
    text = f"{lines.title} mixes kinds of line ({mix}), and all are taken as one network."
    advice = f'Filter the layer by "{main}" IS NOT NULL' + (
        f", or {for_motors}" if for_motors else ""
    )
    is_mixed = len(themes) > 1 or (counts[""] > 0 and lines.has_field("other_tags"))
    if sites is None:
        return [warning(f"{text} {advice}.")] if is_mixed else []
    kinds = category_names(lines.cells(main, sites.lines.edges.feature[sites.edge].tolist()))
    is_astray = np.isin(kinds, _FOR_FEET) | ((kinds == "") & is_mixed)
    if not is_mixed:  # where most are on paths, it is paths that were measured
        if not 0 < is_astray.mean() < 0.5:
            return []
        text, advice = f"{lines.title} has footpaths beside its roads.", f"Filter it {for_motors}"
    text += (
        f" Of {counted(len(sites), 'point')}, {is_astray.sum():,} lie on a footpath or on no "
        f"{main}. {advice}. MATCH_FIELD and LINE_MATCH_FIELD put each point on the line of its "
        "own name."
    )
    is_wrong = is_astray.any() and not len(sites.match)
    return [(alarm if is_wrong else warning)(text, sites.labels[is_astray])]
