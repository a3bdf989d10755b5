"""What a fit found of gross errors among its values."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..support.arrays import Floats, Mask
from ..support.notes import Note, alarm, counted, figure
from .observations import Observations

DISCOUNTED = "discounted"  # the topic of the note that names them, which a model file keeps


@dataclass(frozen=True, eq=False)
class GrossErrors:
    """The verdict on each row.

    Args:
        data: all the rows that were judged.
        probability: that each is a gross error.
        is_found: whether each is taken to be one.
        are_discounted: whether the model was fitted without those.
        predicted: the mean and standard deviation of the linear predictor, at the rows that were
            discounted.
    """

    data: Observations
    probability: Floats
    is_found: Mask
    are_discounted: bool
    predicted: tuple[Floats, Floats]

    @property
    def is_discounted(self) -> Mask:
        return self.is_found & self.are_discounted

    @property
    def notes(self) -> list[Note]:
        """An alarm that names them, with their values."""
        rows, data = np.flatnonzero(self.is_found), self.data
        if not len(rows):
            return []
        named = [f"{data.row_name(row)} ({figure(data.measured[row])})" for row in rows]
        text = (
            f"Found {counted(len(rows), 'value')} far from what the others predict. The usual "
            "causes are a slipped decimal point, a faulty reading or a code for no data."
        )
        if self.are_discounted:
            text += " The map and its stated errors leave such values out. If they are real, "
            network = data.sites.network
            if network is not None and not (network.are_streams or data.has_classes):
                text += "give CLASS_FIELD where they are on another kind of line, or else "
            text += "set OUTLIERS to keep."
        else:
            text += (
                " Such values were kept, and sway the whole fit. Correct them, or set OUTLIERS to "
                "discount."
            )
        return [replace(alarm(text, named), topic=DISCOUNTED if self.are_discounted else "")]
