"""Reading areas, their links, and their values in either layout."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...netkrig_core.areal.graph import AreaGraph, area_graph
from ...netkrig_core.areal.panel import Panel, log_rates, make_panel
from ...netkrig_core.areal.study import require_size
from ...netkrig_core.areal.tables import link_pairs, long_cells
from ...netkrig_core.network.sites import Sites, locate
from ...netkrig_core.support.arrays import AnyArray, Floats, Indices
from ...netkrig_core.support.errors import NetKrigError
from ...netkrig_core.support.notes import Note, counted, warning
from ...netkrig_core.support.progress import Progress
from ...netkrig_core.tables.labels import require_distinct
from ...netkrig_core.tables.sheet import Sheet
from ..shared.run import Run, concerning
from .frame import frame_of, read_polygons
from .layers import Layer
from .points import PointInput
from .tables import table_rows

if TYPE_CHECKING:
    from ...netkrig_core.areal.polygons import Polygons


@dataclass(frozen=True)
class AreaInput:
    """`places` holds the layer's features that have a geometry, and their centres."""

    places: PointInput
    graph: AreaGraph
    outlines: list[Floats]


def read_areas(run: Run, progress: Progress) -> AreaInput:
    layer = Layer(run, "AREAS")
    if layer.shape not in ("polygons", "points"):
        raise NetKrigError(f"{layer.title} must hold polygons, or points with a table of links.")
    require_size(len(layer), 1, run.choice("ESTIMATION"))
    labels = layer.labels(run.text("ID_FIELD"))
    require_distinct(labels, layer.where(run.text("ID_FIELD")))
    is_empty = np.array([shape.isEmpty() for shape in layer.geometries])
    if is_empty.all():
        raise NetKrigError(f"{layer.title} has no feature with a geometry.")
    if is_empty.any():
        text = f"Left out {counted(is_empty.sum(), 'area')} with no geometry."
        run.tell([warning(text, labels[is_empty])])
    rows = np.flatnonzero(~is_empty)
    polygons = None
    if layer.shape == "polygons":
        polygons = read_polygons(layer, rows)
        if polygons.repaired:
            run.tell([warning("Repaired invalid polygons.", labels[rows[polygons.repaired]])])
    xy = polygons.centres() if polygons else layer.points()[rows]
    with concerning(layer.title):
        centres = locate(xy, labels=labels[rows], surface=frame_of(run, layer, xy).surface)
    graph = area_graph(centres, _pairs(run, centres, polygons, progress))
    run.tell(graph.notes)
    return AreaInput(
        PointInput(layer, rows, centres), graph, polygons.outlines() if polygons else []
    )


def _pairs(run: Run, centres: Sites, polygons: Polygons | None, progress: Progress) -> Indices:
    if run.has("EDGES"):
        pairs, notes = link_pairs(Sheet(*table_rows(run, "EDGES")), centres.labels)
        run.tell(notes)
        return pairs
    if polygons is None:
        raise NetKrigError("Points have no borders. Give a table of links between their ids.")
    start = np.array([centres.centre])
    metres = centres.surface.measure(start, start - np.array([0, 1e-3]))[0] / 1e-3
    found = polygons.neighbours(
        run.choice("CONTIGUITY"), run.number("TOLERANCE") / metres, progress
    )
    for rows, what in (
        (found.gapped, "across a sliver of gap"),
        (found.overlapping, "that overlap"),
    ):
        if len(rows):
            names = tuple(" - ".join(pair) for pair in centres.labels[found.pairs[rows]])
            run.tell([Note(f"Linked {counted(len(rows), 'pair')} of areas {what}.", items=names)])
    return found.pairs


class _Columns:
    """Fields as (replicates, areas) arrays, from the long table if it has them, else the areas."""

    def __init__(self, run: Run, places: PointInput, wide_fields: list[str]) -> None:
        self._places, self.sheet, self.replicates = places, None, wide_fields
        if run.has("TABLE"):
            self.sheet = Sheet(*table_rows(run, "TABLE"))
            id_field = run.text("TABLE_ID_FIELD") or run.text("ID_FIELD")
            if not (id_field and run.has("FIELD")):
                raise NetKrigError("With a long table, choose its id field and its value field.")
            labels = places.sites.labels
            self._cells = long_cells(self.sheet, id_field, run.text("REPLICATE_FIELD"), labels)
            self.replicates = self._cells.replicates
            run.tell(self._cells.notes)
        require_size(len(places.rows), len(self.replicates), run.choice("ESTIMATION"))

    def one(self, name: str, reader: str = "numbers") -> AnyArray:
        layer = self._places.layer
        if self.sheet is not None and (self.sheet.has_field(name) or not layer.has_field(name)):
            return self._cells.spread(getattr(self.sheet, reader)(name))
        return np.tile(getattr(layer, reader)(name)[self._places.rows], (len(self.replicates), 1))

    def several(self, names: list[str]) -> Floats:
        """One field for all replicates, or one for each."""
        if len(names) == 1:
            return self.one(names[0])
        if len(names) != len(self.replicates):
            raise NetKrigError(
                f"There are {len(names)} effort fields for {len(self.replicates)} replicates. "
                "Give one for all, or one for each in the same order."
            )
        return np.array([self._places.numbers(name) for name in names])


def read_panel(run: Run, places: PointInput) -> tuple[str, Panel]:
    """What was measured, and its values."""
    fields = run.field_names("FIELD") if run.has("TABLE") else run.field_names("VALUE_FIELDS")
    fields = fields or run.field_names("FIELD")
    if not fields and not run.has("TABLE"):
        raise NetKrigError("Choose the areas' value fields, one per replicate, or a long table.")
    columns = _Columns(run, places, fields)
    name = fields[0] if len(fields) == 1 else f"{fields[0]} to {fields[-1]}"
    values = columns.several(fields)
    efforts = run.field_names("EFFORT_FIELD") or run.field_names("EFFORT_FIELDS")
    names = run.field_names("COVARIATES") + run.field_names("TABLE_COVARIATES")
    covariates = {field: columns.one(field, "covariate") for field in names}
    effort = columns.several(efforts) if efforts else None
    with concerning((columns.sheet or places.layer).where(name)):
        if effort is not None:
            values, name = log_rates(values, effort), f"log rate of {name}"
            run.tell([Note("The values are log((count + 0.5) / effort). No effort makes a hole.")])
        panel = make_panel(places.sites, columns.replicates, values, covariates)
    run.tell(panel.notes)
    return name, panel
