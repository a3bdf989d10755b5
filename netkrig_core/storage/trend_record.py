"""What a model file holds of the trend: the covariates, and the formula."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..data.terms import parse_terms, terms_text
from ..data.trend import FIXED_EFFECTS, Columns, Effect, Formula, Secondary, has_value


def covariates_record(covariates: Columns) -> list[dict[str, Any]]:
    """A value that is not known is null."""
    return [
        {"name": name, "values": np.where(has_value(column), column, None).tolist()}  # type: ignore[call-overload]
        for name, column in covariates.items()
    ]


def formula_record(formula: Formula) -> dict[str, Any]:
    """All of it but the secondary variables, which are models of their own."""
    return {
        "terms": terms_text(formula.terms),
        "only_in_terms": sorted(formula.only_in_terms),
        "held": dict(formula.held),
        "shrunk": formula.is_shrunk,
        "measures": formula.has_measures,
        "effects": [
            {
                "kind": effect.kind,
                "inputs": list(effect.inputs),
                "variance": variance,
                "tilts": list(formula.tilts.get(effect, ())),
            }
            for effect, variance in formula.variances.items()
        ],
        "offset": formula.offset,
        "spreads": dict(formula.spreads),
    }


def formula_from(stored: Mapping[str, Any] | None, secondaries: Mapping[str, Secondary]) -> Formula:
    """A file with no record of it has a fixed effect for each covariate."""
    if stored is None:
        return FIXED_EFFECTS
    variances = {
        Effect(str(own["kind"]), tuple(map(str, own["inputs"]))): float(own["variance"])
        for own in stored["effects"]
    }
    spreads = {str(name): float(own) for name, own in stored["spreads"].items()}
    if (
        not all(0 < own < 1e10 for own in variances.values())
        or min(spreads.values(), default=0) < 0
    ):
        raise ValueError("its effects' variances are out of range")
    return Formula(
        terms=parse_terms(stored["terms"]),
        only_in_terms=frozenset(map(str, stored["only_in_terms"])),
        held={
            str(name): value if isinstance(value, str) else float(value)
            for name, value in stored["held"].items()
        },
        is_shrunk=bool(stored["shrunk"]),
        has_measures=bool(stored["measures"]),
        secondaries=secondaries,
        variances=variances,
        tilts={
            effect: tuple(map(float, own["tilts"]))
            for effect, own in zip(variances, stored["effects"])
            if own["tilts"]
        },
        offset=float(stored["offset"]),
        spreads=spreads,
    )
