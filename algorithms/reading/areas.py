"""Reading areas, their links, and their values in either layout."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsWkbTypes

from ...netkrig_core import NetKrigError, Progress, Sites, locate
from ...netkrig_core.api.toolkit.areas import (
    AreaGraph,
    Panel,
    area_graph,
    border_lines,
    in_natural_order,
    link_ids,
    link_pairs,
    log_rates,
    long_cells,
    make_panel,
    placeless,
    require_size,
)
from ...netkrig_core.api.toolkit.arrays import AnyArray, Floats, Indices
from ...netkrig_core.api.toolkit.cells import require_distinct
from ...netkrig_core.api.toolkit.messages import Note, counted, listing, warning
from ...netkrig_core.api.toolkit.places import Lines
from ..layers.frame import frame_of, read_polygons
from ..layers.layer import Layer
from ..running.run import Run, concerning
from .points import PointInput
from .qualifiers import check_table
from .tables import as_sheet, read_sheet, read_table

if TYPE_CHECKING:
    from ...netkrig_core.api.toolkit.polygons import Polygons

RATE = "log rate of "


@dataclass(frozen=True)
class AreaInput:
    """The areas of a graph covariance fit: their graph, and what is needed to draw them.

    `places` holds the layer's features that became areas; there is no layer if the ids come from
    the tables. `borders` is where to draw each link, if there is a map.
    """

    places: PointInput | None
    graph: AreaGraph
    outlines: list[Floats]
    borders: Lines | None

    @property
    def crs(self) -> QgsCoordinateReferenceSystem:
        return self.places.layer.crs if self.places else QgsCoordinateReferenceSystem()


def read_areas(run: Run, progress: Progress) -> AreaInput:
    """Reads the areas, and links them by their borders or by the user's table of links."""
    if not run.has("AREAS"):
        return _unmapped(run, None)
    layer = Layer(run, "AREAS")
    if layer.shape == "lines":
        raise NetKrigError(f"{layer.title} must hold polygons, or points with a table of links.")
    require_size(len(layer), 1, run.choice("ESTIMATION"))
    labels = layer.labels(run.text("ID_FIELD"))
    require_distinct(labels, layer.where(run.text("ID_FIELD")))
    if layer.wkb_type == QgsWkbTypes.Type.NoGeometry:
        return _unmapped(run, PointInput(layer, np.arange(len(layer)), placeless(labels)))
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
    tolerance = run.number("TOLERANCE") / centres.metres_per_unit
    graph = area_graph(centres, _pairs(run, centres, polygons, tolerance, progress.part(0.0, 0.5)))
    run.tell(graph.notes)
    shared = None
    if polygons and (run.has("BORDERS") or run.has("REPORT")):
        shared = polygons.shared_borders(graph.links, tolerance, progress.part(0.5, 1.0))
    outlines = polygons.outlines() if polygons else []
    borders = border_lines(graph, shared) if graph.has_places else None
    return AreaInput(PointInput(layer, rows, centres), graph, outlines, borders)


def _unmapped(run: Run, places: PointInput | None) -> AreaInput:
    """With no layer at all, the areas are all that the links or the long table name."""
    if not (run.has("EDGES") and (places or run.has("TABLE"))):
        raise NetKrigError(
            "Choose the areas. With no map, give a table of links and one of values."
        )
    if places is None:
        valued = read_sheet(run, "TABLE").labels(_table_id_field(run))
        linked = link_ids(read_sheet(run, "EDGES"), valued).ravel()
        if set(valued).isdisjoint(linked):
            raise NetKrigError(
                f"The links are between {listing(in_natural_order(linked))}, but the values are "
                f"of {listing(in_natural_order(valued))}. Choose an id field that matches."
            )
    centres = places.sites if places else placeless(in_natural_order([*valued, *linked]))
    graph = area_graph(
        centres, _pairs(run, centres, polygons=None, tolerance=0.0, progress=run.progress)
    )
    run.tell([*graph.notes, Note("The areas have no places, so all links count as equally long.")])
    return AreaInput(places, graph, [], None)


def _table_id_field(run: Run) -> str:
    field = run.text("TABLE_ID_FIELD") or run.text("ID_FIELD")
    if not (field and run.has("FIELD")):
        raise NetKrigError("With a long table, choose its id field and its value field.")
    return field


def _pairs(
    run: Run, centres: Sites, polygons: Polygons | None, tolerance: float, progress: Progress
) -> Indices:
    if run.has("EDGES"):
        pairs, notes = link_pairs(read_sheet(run, "EDGES"), centres.labels)
        run.tell(notes)
        return pairs
    if polygons is None:
        raise NetKrigError("Points have no borders. Give a table of links between their ids.")
    found = polygons.neighbours(run.choice("CONTIGUITY"), tolerance, progress)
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

    def __init__(self, run: Run, areas: AreaInput, wide_fields: list[str]) -> None:
        self._places, self.sheet, self.replicates = areas.places, None, wide_fields
        if run.has("TABLE"):
            table, labels = read_table(run, "TABLE"), areas.graph.centres.labels
            self.sheet, id_field = as_sheet(table), _table_id_field(run)
            if table.has_field(run.text("FIELD")):
                ids = np.unique(table.labels(id_field), return_inverse=True)[1]
                check_table(run, table, run.text("FIELD"), ids)
            self._cells = long_cells(self.sheet, id_field, run.text("REPLICATE_FIELD"), labels)
            self.replicates = self._cells.replicates
            run.tell(self._cells.notes)
        require_size(len(areas.graph), len(self.replicates), run.choice("ESTIMATION"))

    def where(self, name: str) -> str:
        return (self.sheet or self._own.layer).where(name)

    @property
    def _own(self) -> PointInput:
        if self._places is None:
            raise NetKrigError("Several fields are read from the areas' layer, but there is none.")
        return self._places

    def one(self, name: str, reader: str = "numbers") -> AnyArray:
        is_own = self._places is not None and self._places.layer.has_field(name)
        if self.sheet is not None and (self.sheet.has_field(name) or not is_own):
            return self._cells.spread(getattr(self.sheet, reader)(name))
        cells = getattr(self._own.layer, reader)(name)[self._own.rows]
        return np.tile(cells, (len(self.replicates), 1))

    def several(self, names: list[str]) -> Floats:
        """One field for all replicates, or one for each."""
        if len(names) == 1:
            return self.one(names[0])
        if len(names) != len(self.replicates):
            raise NetKrigError(
                f"There are {len(names)} effort fields for {len(self.replicates)} replicates. "
                "Give one for all, or one for each in the same order."
            )
        return np.array([self._own.numbers(name) for name in names])


def read_panel(run: Run, areas: AreaInput) -> tuple[str, Panel]:
    """Reads the areas' values and covariates in each replicate.

    Returns the name of what was measured, and its values. Counts with an effort become log rates.
    """
    fields = run.field_names("FIELD") if run.has("TABLE") else run.field_names("VALUE_FIELDS")
    fields = fields or run.field_names("FIELD")
    if not fields and not run.has("TABLE"):
        raise NetKrigError("Choose the areas' value fields, one per replicate, or a long table.")
    columns = _Columns(run, areas, fields)
    name = fields[0] if len(fields) == 1 else f"{fields[0]} to {fields[-1]}"
    values = columns.several(fields)
    efforts = run.field_names("EFFORT_FIELD") or run.field_names("EFFORT_FIELDS")
    names = run.field_names("COVARIATES") + run.field_names("TABLE_COVARIATES")
    covariates = {field: columns.one(field, "covariate") for field in names}
    effort = columns.several(efforts) if efforts else None
    with concerning(columns.where(name)):
        if effort is not None:
            values, name = log_rates(values, effort), RATE + name
            run.tell(
                [
                    Note(
                        "The values are log((count + 0.5) / effort). A count with no effort is "
                        "treated as missing."
                    )
                ]
            )
        panel = make_panel(areas.graph.centres, columns.replicates, values, covariates)
    run.tell(panel.notes)
    return name, panel
