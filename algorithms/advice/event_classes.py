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
    """The one among whose few values the rate differs most clearly. Clusters fool this test, so it
    only picks what to try.
    """
    feature, data, scores = tally.cells.pieces.lines.feature[tally.mapped], tally.data, {}
    for field in unused_fields(run, lines) * (not run.has("CLASS_FIELD")):
        names, kind = np.unique(class_names(lines.cells(field))[feature], return_inverse=True)
        if 1 < len(names) <= MOST_KINDS:
            expected = np.bincount(kind, data.effort) * data.measured.sum() / data.effort.sum()
            squares = ((np.bincount(kind, data.measured) - expected) ** 2 / expected).sum()
            if chdtrc(len(names) - 1, squares) < _WORTH_TRYING:
                scores[field] = squares - 2 * len(names)
    return max(scores, key=scores.__getitem__, default="")
