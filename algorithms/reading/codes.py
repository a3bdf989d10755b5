"""Covariates whose numbers are only codes, as those of land cover are."""

from __future__ import annotations

import re

import numpy as np

from ...netkrig_core import NetKrigError
from ...netkrig_core.api.toolkit.arrays import AnyArray
from ...netkrig_core.api.toolkit.cells import category_names, words_of
from ...netkrig_core.api.toolkit.messages import Note, listing, warning
from ..running.run import Run

_OF_CODES = {"cover", "landcover", "landuse", "use", "lulc", "nlcd", "clc", "corine", "lc"}
_OF_CODES |= {"class", "code", "type", "category", "geology", "soil", "zone", "fcode", "ftype"}
_MOST_CODES = 44  # CORINE's


def as_categories(column: AnyArray) -> AnyArray:
    """Gives a column of numbers as the names of categories."""
    return column if column.dtype == object else category_names(column.tolist())


def named_as_categories(run: Run) -> list[str]:
    """The names under CATEGORIES, or those of a saved model's categorical covariates."""
    if run.is_assumed("CATEGORIES"):
        return run.read("Strings", "CATEGORIES")
    return list(filter(None, map(str.strip, re.split("[;,]", run.text("CATEGORIES")))))


def require_known_names(run: Run, covariates: list[str]) -> None:
    """Raises `NetKrigError` if CATEGORIES names what is no covariate."""
    if run.is_assumed("CATEGORIES"):
        return
    if unknown := [name for name in named_as_categories(run) if name not in covariates]:
        raise NetKrigError(
            f"CATEGORIES names '{unknown[0]}', which is not among the covariates: "
            f"{listing(covariates) or 'there are none'}."
        )


def bare_code_notes(name: str, column: AnyArray, *, is_raster: bool) -> list[Note]:
    """Warns of a few whole numbers that recur, in a raster or a field that is named as codes are.

    With only two values it makes no difference.
    """
    if column.dtype == object or not (is_raster or _OF_CODES & set(words_of(name))):
        return []
    known = column[np.isfinite(column)]
    codes = np.unique(known)
    if (codes % 1).any() or not 2 < len(codes) <= min(_MOST_CODES, len(known) / 3):
        return []
    text = (
        f"'{name}' holds only the whole numbers {listing([f'{code:g}' for code in codes])}, and is "
        f"used as an amount. If they are codes, as of land cover, write {name} under CATEGORIES."
    )
    return [warning(text)]
