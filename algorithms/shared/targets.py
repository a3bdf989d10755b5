"""Where to predict: the user's points, pieces of the lines, or the observed points."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...netkrig_core.arrays import AnyArray, Indices
from ...netkrig_core.errors import NetKrigError
from ...netkrig_core.network.lines import Lines
from ...netkrig_core.network.pieces import cut_pieces
from ...netkrig_core.network.sites import Sites, require_overlap
from ...netkrig_core.notes import Note, counted, figure
from ...netkrig_core.progress import Progress
from .inputs import Places, PointInput
from .layers import Layer
from .run import Run, concerning
from .sinks import Written, line_shapes, own_shapes, write_columns


@dataclass(frozen=True)
class Targets:
    """Site `i` comes from the layer's feature `rows[i]`; `lines` are the pieces' shapes."""

    layer: Layer
    rows: Indices
    sites: Sites
    covariates: Mapping[str, AnyArray]
    lines: Lines | None = None

    def write(self, run: Run, columns: Mapping[str, AnyArray], progress: Progress) -> Written:
        """A target point that was left out keeps its row, with NULL results."""
        if self.lines is not None:
            rows, shapes = self.rows.tolist(), line_shapes(self.lines, self.layer.crs)
        else:
            rows = list(range(len(self.layer)))
            shapes = own_shapes(self.layer, rows)
            columns = {name: self._padded(column) for name, column in columns.items()}
        return write_columns(run, "OUTPUT", columns, shapes, (self.layer, rows), progress)

    def _padded(self, column: AnyArray) -> AnyArray:
        padded = np.ma.masked_all(len(self.layer), column.dtype)
        padded[self.rows] = column
        return padded


def read_targets(run: Run, places: Places, observed: PointInput | None) -> Targets:
    if run.has("TARGETS"):
        points = places.read("TARGETS")
        if observed is not None and places.lines is None:
            check_against(observed, points)
    elif places.lines is not None:
        pieces = cut_pieces(places.lines.network, run.optional_number("SPACING") or None)
        count, spacing = counted(len(pieces.lines), "piece"), figure(pieces.spacing)
        run.tell([Note(f"The lines were cut into {count} of at most {spacing} m.")])
        covariates = places.covariates(pieces.sites, None)
        layer = places.lines.layer
        return Targets(layer, pieces.lines.feature, pieces.sites, covariates, pieces.lines)
    elif observed is not None:
        points = observed
    else:
        raise NetKrigError("There is nowhere to predict. Give target points, or lines.")
    return Targets(points.layer, points.rows, points.sites, places.covariates(points.sites, points))


def check_against(observed: PointInput, targets: PointInput) -> None:
    with concerning(targets.layer.title):
        if targets.sites.table is None:
            require_overlap(targets.sites.space, observed.sites.space, "the observations", 3.0)
            return
        _, first, second = np.intersect1d(
            observed.sites.table_row, targets.sites.table_row, return_indices=True
        )
        apart = np.linalg.norm(observed.sites.space[first] - targets.sites.space[second], axis=1)
        if (apart > 1.0).any():
            name = targets.sites.labels[second[np.argmax(apart)]]
            raise NetKrigError(
                f"The id '{name}' names both a target and an observation {figure(apart.max())} m "
                "from it, so the distance table cannot tell them apart. Choose id fields that "
                "give each place its own id."
            )
