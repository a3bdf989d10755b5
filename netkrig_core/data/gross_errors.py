"""What a fit found of gross errors among its values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..support.arrays import Floats, Mask
from ..support.notes import Note, alarm, counted, figure
from .observations import Observations


@dataclass(frozen=True, eq=False)
class GrossErrors:
    """The verdict on each row.

    Args:
        data: all the rows that were judged.
        probability: that each is a gross error.
        is_found: whether each is taken to be one.
        are_discounted: whether the model was fitted without those.
    """

    data: Observations
    probability: Floats
    is_found: Mask
    are_discounted: bool

    @property
    def is_discounted(self) -> Mask:
        return self.is_found & self.are_discounted

    @property
    def notes(self) -> list[Note]:
        """An alarm that names them, with their values."""
        rows, sites = np.flatnonzero(self.is_found), self.data.sites
        if not len(rows):
            return []
        named = []
        for row in rows:
            when = f", {sites.clock.text(sites.time[row])}" if len(sites.time) else ""
            named.append(f"{sites.labels[row]}{when} ({figure(self.data.measured[row])})")
        text = (
            f"Found {counted(len(rows), 'value')} far from what the others predict, as from a "
            "slipped decimal point, a faulty reading or a code for no data."
        )
        if self.are_discounted:
            text += (
                " The map and its scores leave such values out. If they are real, set OUTLIERS to "
                "keep."
            )
        else:
            text += (
                " Such values were kept, and sway the whole fit. Correct them, or set OUTLIERS to "
                "discount."
            )
        return [alarm(text, named)]
