"""Formats 3 to 6 could multiply each standard error by a factor, for its class and its level."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...support.arrays import AnyArray, Floats

_WIDEST = 3.0  # of a factor, and of its inverse


@dataclass(frozen=True)
class Widths:
    """The factor's logarithm is `usual`, plus the class's own, plus `slope` times how far the
    predicted linear predictor lies from the middle of `span`, in halves of it.
    """

    usual: float
    by_class: Mapping[str, float]
    slope: float
    span: tuple[float, float]

    def at(self, kind: AnyArray, mean: Floats) -> Floats:
        """A class that was not observed is given no less than the model's own error."""
        logarithm = self.usual + self.slope * np.interp(mean, self.span, (-1.0, 1.0))
        if self.by_class:
            own = np.array([self.by_class.get(name, np.nan) for name in kind])
            logarithm = np.where(np.isnan(own), np.maximum(logarithm, 0.0), logarithm + own)
        return np.clip(np.exp(logarithm), 1 / _WIDEST, _WIDEST)


def stored_widths(stored: Mapping[str, Any]) -> Widths:
    """The widths in a model file, which are checked to be in range."""
    low, high = map(float, stored["span"])
    by_class = {str(name): float(effect) for name, effect in stored["by_class"].items()}
    widths = Widths(float(stored["usual"]), by_class, float(stored["slope"]), (low, high))
    if not (low < high and np.abs([widths.usual, widths.slope, *by_class.values()]).max() < 100):
        raise ValueError("its widths are out of range")
    return widths
