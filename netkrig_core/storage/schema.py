"""The keys of model files, and the attributes that they hold.

A key is part of a format, and never changes. If an attribute is renamed, only its side of these
tables follows. docs/model-file.md says what each key means.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

Keys = Mapping[str, str]  # from a key in the file to an attribute's name


def _as_named(*keys: str) -> Keys:
    return {key: key for key in keys}


BALANCE = _as_named("shift", "variance", "gap")
CLOCK = _as_named("kind", "zone")
COEFFICIENT = _as_named("name", "estimate", "se")
NEIGHBOURHOOD = _as_named("count", "radius")
WIDTHS = _as_named("usual", "by_class", "slope", "span")
AMPLITUDE = _as_named("by_class", "usual", "slopes")
SITE_COLUMNS = _as_named(
    "group", "replicate", "effort", "kind", "match", "time", "instrument", "station"
)
CLUSTERING = _as_named("chance", "patterns")
AREA_OPTIONS = _as_named("exponent", "smoothness", "level", "area_levels", "has_effort")
AREA_ESTIMATE = _as_named("value", "lower", "upper")
# The hyperparameters that a file may lack, and their values then.
OPTIONAL_PARAMETERS = {"drifting.pivot": 0.0}

# By the component's name in the catalogue. One that is not here has no options.
COMPONENT_OPTIONS: Mapping[str, Keys] = {
    "barriers": _as_named("points"),
    "basis": _as_named("shape", "knots", "kernel", "rank"),
    "changing": _as_named("inner", "gap", "length"),
    "course": _as_named("gap", "length"),
    "drift": _as_named("start", "end"),
    "drifting": _as_named("inner", "start", "end"),
    "embedding": _as_named("kernel", "dimensions"),
    "euclidean": _as_named("kernel", "anisotropic", "knots"),
    "group": _as_named("spans_replicates"),
    "norm": _as_named("kernel"),
    "on_knots": _as_named("inner", "knots"),
    "reduced_rank": _as_named("kernel", "knots", "top_up", "knot_kernel"),
    "resistance": _as_named("kernel"),
    "season": _as_named("period", "first", "last", "number"),
    "seasonal": _as_named("inner", "period", "number"),
    "tail_down": _as_named("kernel", "as_drawn"),
    "tail_up": _as_named("kernel", "as_drawn"),
    "whittle_matern_1": _as_named("constant_variance", "keeps_stubs"),
    "whittle_matern_2": _as_named("constant_variance", "keeps_stubs"),
}


def record_of(thing: object, keys: Keys) -> dict[str, Any]:
    """The thing's attributes, under their keys in a file."""
    return {key: getattr(thing, attribute) for key, attribute in keys.items()}


def arguments_from(record: Mapping[str, Any], keys: Keys) -> dict[str, Any]:
    """A record's values, under their attributes' names. A key that is unknown is a `KeyError`."""
    return {keys[key]: value for key, value in record.items()}
