"""A layer's features, as sites."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ...netkrig_core import Sites
from ...netkrig_core.api.toolkit.arrays import AnyArray, Floats, Indices
from ...netkrig_core.api.toolkit.places import LineSampler
from ..layers.layer import Layer


@dataclass(frozen=True)
class PointInput:
    """A layer, and the sites that were made from its features.

    `rows` are the layer's features that became sites. A layer of lines keeps its `shapes`, in the
    working frame.
    """

    layer: Layer
    rows: Indices
    sites: Sites
    shapes: LineSampler | None = None

    def numbers(self, field: str) -> Floats:
        return self.layer.numbers(field)[self.rows]

    def take(self, rows: AnyArray) -> PointInput:
        return replace(self, rows=self.rows[rows], sites=self.sites.take(rows))
