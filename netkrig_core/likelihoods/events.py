"""Events counted along lines. One at a junction is shared, so the counts need not be whole."""

from __future__ import annotations

import numpy as np

from ..support.arrays import Floats
from .likelihood import Outcomes
from .poisson import Poisson


class Events(Poisson):
    name, subject = "events", "events per km"

    def start(self, outcomes: Outcomes) -> Floats:
        """As if each count had one more event, at the average rate."""
        average = outcomes.values.sum() / outcomes.effort.sum()
        return np.log((outcomes.values + 1) / (outcomes.effort + 1 / average))

    def weight_of_a_row(self, outcomes: Outcomes) -> float:
        return min(1.0, 5 * float(outcomes.values.mean()))

    def too_wide(self) -> str:
        return "a few places hold nearly all of the events"
