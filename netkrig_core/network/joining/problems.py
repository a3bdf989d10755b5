"""Places in the lines that are worth a look."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...support.arrays import AnyArray, Floats, Indices, arrays_of

KINDS = {
    "joined_gap": "Gap or overshoot, joined",
    "near_miss": "Near miss, not joined",
    "unjoined_crossing": "Crossing, not joined",
    "joined_crossing": "Crossing, joined",
    "duplicate": "Duplicate, counted once",
    "flow_split": "Flow splits",
    "flow_loop": "Circle of flow, broken",
    "flow_sink": "Streams end together",
    "flow_turned": "Line turned to flow downstream",
    "flow_unsure": "Direction in doubt",
}


@dataclass(frozen=True, eq=False)
class Problems:
    """One row per place: its kind, the two input features, and a gap's or duplicate's length."""

    kind: AnyArray
    xy: Floats
    features: Indices
    size: Floats

    def __len__(self) -> int:
        return len(self.kind)

    def count(self, kind: str) -> int:
        return int(np.count_nonzero(self.kind == kind))


def problems_of(kind: str, xy: Floats, features: Indices, size: Floats | None = None) -> Problems:
    """Problems of one `kind`, at these places."""
    size = np.full(len(xy), np.nan) if size is None else size
    return Problems(np.full(len(xy), kind, object), xy, features, size)


def combine(*parts: Problems) -> Problems:
    """All these problems in one table."""
    return Problems(*map(np.concatenate, zip(*(arrays_of(part).values() for part in parts))))
