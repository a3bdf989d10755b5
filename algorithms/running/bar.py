"""A run's progress bar, stretched to follow the time."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from qgis.core import QgsProcessingFeedback


class Bar:
    """A run's progress bar, which can give each step a share by the time that it should take.

    It must not refer to its run. A cycle would keep QGIS's objects until the garbage collector
    comes, which crashes if QGIS has closed by then.
    """

    def __init__(self, feedback: QgsProcessingFeedback) -> None:
        self._feedback, self._pace, self._shown = feedback, ([0.0, 1.0], [0.0, 1.0]), 0.0

    def pace(self, start: float, seconds: Mapping[float, float]) -> None:
        """After `start`, the steps which end at these fractions get shares of the bar by their
        expected `seconds`.
        """
        shares = np.cumsum(list(seconds.values())) / sum(seconds.values())
        reached = float(np.interp(start, *self._pace))
        self._pace = [0.0, start, *seconds], [0.0, reached, *(reached + (1 - reached) * shares)]

    def show(self, done: float) -> None:
        self._shown = max(self._shown, float(np.interp(done, *self._pace)))
        self._feedback.setProgress(100 * self._shown)
