"""The field of the lines that might serve an event rate as the kind of line."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc

from ...netkrig_core.api.toolkit.cells import class_names
from ...netkrig_core.api.toolkit.decisions import Tally
from ..layers.layer import Layer
from ..running.run import Run
from .suggestions import MOST_KINDS, unused_fields

_WORTH_TRYING = 0.001


def likely_class(run: Run, lines: Layer, tally: Tally) -> str:
    """Finds the field of the lines by whose few values the event rate differs most clearly.

    Clusters fool this test, so it only picks what to try. Empty if no field stands out, or the run
    already has a class field.
    """
    if run.has("CLASS_FIELD"):
        return ""
    feature, data, scores = tally.cells.pieces.lines.feature[tally.mapped], tally.data, {}
    for field in unused_fields(run, lines):
        names, kind = np.unique(class_names(lines.cells(field))[feature], return_inverse=True)
        if 1 < len(names) <= MOST_KINDS:
            expected = np.bincount(kind, data.effort) * data.measured.sum() / data.effort.sum()
            squares = ((np.bincount(kind, data.measured) - expected) ** 2 / expected).sum()
            if chdtrc(len(names) - 1, squares) < _WORTH_TRYING:
                scores[field] = squares - 2 * len(names)
    return max(scores, key=scores.__getitem__, default="")
