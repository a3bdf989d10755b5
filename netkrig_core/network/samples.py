"""Lines as observations and as targets: their midpoints, and points all along them."""

from __future__ import annotations

import numpy as np

from ..support.arrays import Floats, Indices, boundaries, expand, interpolate
from ..support.errors import NetKrigError, TooLargeError
from .lines import Lines
from .pieces import MOST_PIECES
from .surface import Surface

# m along the line. The very middle is often a crossing, where the other line is just as near.
_NUDGE = 0.02


class LineSampler:
    """A feature's parts are taken end to end. `length` is in metres, and 0 where it has no line."""

    def __init__(self, lines: Lines, surface: Surface) -> None:
        line, first = lines.segments()
        start, end = lines.xy[first], lines.xy[first + 1]
        is_real = np.isfinite(start + end).all(axis=1) & (start != end).any(axis=1)
        self._start, self._end, feature = start[is_real], end[is_real], lines.feature[line[is_real]]
        self._steps = surface.measure(self._start, self._end) if len(feature) else np.empty(0)
        self._chainage = boundaries(self._steps)
        self._first = boundaries(np.bincount(feature, minlength=lines.feature_count))
        self.length = np.diff(self._chainage[self._first])

    def midpoints(self) -> Floats:
        """NaN for a feature with no length."""
        xy, rows = np.full((len(self.length), 2), np.nan), np.flatnonzero(self.length > 0)
        xy[rows] = self._at(rows, self.length[rows] / 2)
        return xy

    def along(self, rows: Indices, spacing: float) -> tuple[Indices, Floats]:
        """The middles of equal parts of these features, and which of the rows each is on."""
        if not spacing > 0:
            raise NetKrigError(f"The spacing must be above zero, not {spacing}.")
        counts = np.maximum(np.ceil(self.length[rows] / spacing - 1e-9), 1)
        if counts.sum() > MOST_PIECES:
            raise TooLargeError(
                f"The target lines need {counts.sum():,.0f} points at this spacing; the limit is "
                f"{MOST_PIECES:,}. Use a wider spacing."
            )
        owner, rank = expand(counts.astype(np.intp))
        return owner, self._at(rows[owner], (rank + 0.5) / counts[owner] * self.length[rows[owner]])

    def _at(self, feature: Indices, distance: Floats) -> Floats:
        first, last = self._first[feature], self._first[feature + 1] - 1
        at = self._chainage[first] + distance + np.minimum(_NUDGE, distance / 100)
        segment = np.clip(np.searchsorted(self._chainage, at, "right") - 1, first, last)
        fraction = (at - self._chainage[segment]) / np.maximum(self._steps[segment], 1e-300)
        return interpolate(self._start[segment], self._end[segment], np.clip(fraction, 0, 1))
