"""The blocks of a run: their parameters, their targets and sizes, and their rows in the output."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry, QgsWkbTypes

from ...netkrig_core import NetKrigError
from ...netkrig_core.api.toolkit.answers import (
    POINTS,
    SamplingBias,
    SizeUnit,
    area_unit_of,
    length_unit_of,
    network_sample,
    sampling_bias,
)
from ...netkrig_core.api.toolkit.arrays import AnyArray, CsrMatrix, Indices, members_of, pair_keys
from ...netkrig_core.api.toolkit.decisions import EventRate
from ...netkrig_core.api.toolkit.places import Lines, own_shares
from ..layers.layer import Layer
from ..parameters import definitions as define
from ..parameters.options import LENGTH_UNITS
from ..reading.lines import TWICE_IN_TOTALS, unpaired_notes
from ..reading.names import feature_names
from ..reading.places import Placer
from ..reading.wanted.blocks import Support, Unit, read_support
from ..running.run import Run
from ..writing.shapes import Shapes, multiline_shapes, own_shapes
from ..writing.sinks import Written, dry_run_columns, write_columns
from .saved_models import SavedModel


def grouping_definitions() -> list[Any]:
    """Defines the fields that join the blocks' features, and that split the blocks."""
    return [
        define.field(
            "BLOCK_FIELD",
            "Group the blocks by",
            "Features with the same value make one block. Without it, each polygon or line is "
            "a block, and all points together are one.",
            "BLOCKS",
        ),
        define.field(
            "LINE_BLOCK_FIELD",
            "Split the blocks by a field of the lines",
            "Such as the kind of road. Each block then has a row for each kind, named in the "
            "field kind.",
            "NETWORK",
        ),
    ]


def limit_definitions(fields: str) -> list[Any]:
    """Defines THRESHOLD, whose results are in these `fields`, and LENGTH_UNIT."""
    return [
        define.number(
            "THRESHOLD",
            "Limit (threshold)",
            f"A limit on the true value, without a measurement's noise. {fields}",
            least=None,
        ),
        define.choice(
            "LENGTH_UNIT",
            "Unit of length",
            "Of sizes, and so of totals. Choose kilometres for fish per km, or for vehicle-km. "
            "Areas are in its square.",
            LENGTH_UNITS,
            "m",
        ),
    ]


@dataclass(frozen=True)
class Blocks:
    """Each row of the output is a block, or one kind of line in it.

    Args:
        sizes: of each of the support's targets in each row, in metres, square metres or points.
        of_feature: the block that each feature of the `layer` is in.
        block: each row's block.
        names: the columns that name the rows. With no `block` among them, a block is one feature.
    """

    layer: Layer | None
    support: Support
    sizes: CsrMatrix
    unit: SizeUnit
    of_feature: Indices
    block: Indices
    names: Mapping[str, AnyArray]
    crs: QgsCoordinateReferenceSystem

    def titles(self, run: Run, rows: Indices) -> list[str]:
        """What a report calls these rows."""
        parts = [list(map(str, column[rows])) for column in self.names.values()]
        if self.layer is None and len(parts) > 1:  # the one block is the whole network
            parts = parts[1:]
        if self.layer is not None and "block" not in self.names:
            parts.insert(0, feature_names(run, self.layer, self.block[rows]))
        return [", ".join(filter(None, own)) for own in zip(*parts)]

    def write(self, run: Run, columns: Mapping[str, AnyArray]) -> Written:
        """Writes the columns to OUTPUT. They may hold all the rows several times over."""
        rows = np.arange(len(next(iter(columns.values())))) % len(self.block)
        columns = {**{name: own[rows] for name, own in self.names.items()}, **columns}
        carried = None
        if self.layer is not None and "block" not in self.names:
            carried = self.layer, self.block[rows].tolist()
        return write_columns(run, "OUTPUT", columns, self._shapes(rows), carried)

    def _shapes(self, rows: Indices) -> Shapes:
        """The kinds of line in one polygon would hide each other, so they are drawn as lines."""
        layer, lines, blocks = self.layer, self.support.lines, self.block[rows].tolist()
        if layer is None or (lines is not None and "kind" in self.names):
            lines = cast(Lines, lines)  # with no layer, the block is the network's pieces
            owner, member = self.sizes[rows].nonzero()
            return multiline_shapes(replace(lines.take(member), feature=owner), self.crs)
        if "block" not in self.names:
            return own_shapes(layer, blocks)
        parts = ([layer.geometries[row] for row in own] for own in members_of(self.of_feature))
        merged = [QgsGeometry.collectGeometry([g for g in own if not g.isEmpty()]) for own in parts]
        return Shapes(
            (merged[own] for own in blocks), QgsWkbTypes.multiType(layer.wkb_type), layer.crs
        )


def read_blocks(run: Run, places: Placer) -> Blocks:
    """Reads BLOCKS, or else takes the whole network as one; and groups and splits them as asked."""
    layer, field = Layer(run, "BLOCKS") if run.has("BLOCKS") else None, run.text("BLOCK_FIELD")
    if field and layer is None:
        raise NetKrigError(
            "BLOCK_FIELD is a field of the BLOCKS. To sum by a field of the lines, use "
            "LINE_BLOCK_FIELD."
        )
    support, names = read_support(run, layer, places), {}
    if layer is None or layer.shape == "points" or field:
        count = 1 if layer is None else len(layer)
        labels = (
            layer.labels(field) if layer is not None and field else np.full(count, "all", object)
        )
        names["block"], of_feature = np.unique(labels, return_inverse=True)
    else:
        of_feature = np.arange(len(layer))
        dry_run_columns(run, "OUTPUT", layer, range(len(layer)))
    row, block = of_feature[support.feature], np.arange(of_feature.max() + 1)
    if run.has("LINE_BLOCK_FIELD"):
        kinds, kind = np.unique(_kinds(run, places, support), return_inverse=True)
        keys, row = np.unique(pair_keys(row, kind[support.member], len(kinds)), return_inverse=True)
        block = keys // len(kinds)
        names = {
            **{name: own[block] for name, own in names.items()},
            "kind": kinds[keys % len(kinds)],
        }
    size = support.size
    if support.unit is Unit.METRES and places.cells is None:  # events are each on their own line
        size = size * own_shares(support.sites)[support.member]
    sizes = CsrMatrix((size, (row, support.member)), (len(block), len(support.sites)))
    length = run.choice("LENGTH_UNIT")
    is_paired = places.cells is None and support.sites.is_on_paired_roads
    units = {
        Unit.POINTS: POINTS,
        Unit.METRES: length_unit_of(length, is_paired=is_paired),
        Unit.AREA: area_unit_of(length),
    }
    return Blocks(layer, support, sizes, units[support.unit], of_feature, block, names, places.crs)


def _kinds(run: Run, places: Placer, support: Support) -> AnyArray:
    if places.lines is None:
        raise NetKrigError("LINE_BLOCK_FIELD is a field of the lines, and none are used.")
    feature = places.lines.network.edges.feature[support.sites.edge]
    return places.lines.layer.labels(run.text("LINE_BLOCK_FIELD"))[feature]


def read_sampling_bias(run: Run, saved: SavedModel) -> SamplingBias:
    """Compares the model's points with the whole network, and logs how they differ."""
    if saved.places.lines is None or isinstance(saved.model, EventRate):
        return SamplingBias()
    if not run.has("HEADING_FIELD"):
        run.tell(unpaired_notes(saved.places.lines, TWICE_IN_TOTALS))
    sample = network_sample(saved.places.lines.network)
    bias = sampling_bias(saved.model, saved.places.attributes.of_the_lines(sample))
    run.tell(bias.notes)
    return bias
