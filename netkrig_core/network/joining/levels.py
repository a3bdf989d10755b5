"""The levels of lines, from a field of layers or one that marks bridges."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...support.arrays import Indices
from ...tables.labels import class_names

_ON_THE_GROUND = ("", "0", "no", "n", "false", "f", "none")


def level_numbers(cells: Iterable[object]) -> Indices:
    """0 for the ground, and one other number for each other text."""
    names = class_names(cells)
    codes = np.unique(names, return_inverse=True)[1]
    return np.where(np.isin(names, _ON_THE_GROUND), 0, codes + 1)
