"""Filling and drawing a new replicate from a saved model of areas."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem
from scipy.spatial import cKDTree

from ...netkrig_core import NetKrigError, Plane, Progress
from ...netkrig_core.api.files import OF_AREAS, OF_EVENTS, OF_KRIGING, model_in
from ...netkrig_core.api.toolkit.areas import LACKING, AreaModel, Filled, age_notes, log_rates
from ...netkrig_core.api.toolkit.arrays import AnyArray, Floats, Indices, lengths
from ...netkrig_core.api.toolkit.cells import require_distinct
from ...netkrig_core.api.toolkit.looks import ERRORS
from ...netkrig_core.api.toolkit.messages import Note, counted, listing, warning
from ...netkrig_core.api.toolkit.models import read_envelope
from ..layers.frame import Frame
from ..layers.layer import Layer
from ..parameters import definitions as define
from ..parameters.translation import tr
from ..reading.areas import RATE
from ..running.run import Run, concerning
from ..writing.looks import styles
from ..writing.looks.presenting import present
from ..writing.shapes import own_shapes, point_shapes
from ..writing.sinks import Written, write_columns

_SAME_CENTRE = 0.05  # of the median link


def definitions() -> list[Any]:
    """Defines the run of advanced parameters for a saved model of areas."""
    return define.advanced(
        "Model of areas",
        define.layer(
            "AREAS",
            "The areas",
            "Those that it was fitted on, as a layer or a table, with any covariates.",
            define.TABLE,
            optional=True,
        ),
        define.field(
            "FIELD",
            "Known values",
            "One new replicate, empty where it is not known. Without it, nothing is known.",
            "AREAS",
        ),
        define.field("ID_FIELD", "Id of the areas", "The default is that of the fit.", "AREAS"),
        define.field("EFFORT_FIELD", "Effort of the areas", "For a model of counts.", "AREAS"),
    )


@dataclass(frozen=True)
class SavedAreas:
    """A saved model of areas, with the known values and covariates of one new replicate.

    The layer's `rows` are the model's `areas`. With no layer, those are all of them.
    """

    field: str
    model: AreaModel
    crs: QgsCoordinateReferenceSystem
    layer: Layer | None
    rows: Indices
    areas: Indices
    values: Floats | None
    covariates: Mapping[str, AnyArray]

    def fill(self, run: Run, progress: Progress) -> Filled:
        level = run.optional_number("LEVEL") or 0.9
        found = self.model.predict(self.values, self.covariates, level=level, progress=progress)
        asked = set(self.model.graph.centres.labels[self.areas])
        for note in found.notes:
            items = tuple(
                item for item in note.items if item in asked or note.topic != LACKING.topic
            )
            if items or not note.items:
                run.tell([replace(note, items=items)])
        return found

    def write(self, run: Run, columns: Mapping[str, AnyArray]) -> Written:
        own, rows = {name: c[self.areas] for name, c in columns.items()}, self.rows.tolist()
        if self.layer is not None:
            return write_columns(
                run, "OUTPUT", own, own_shapes(self.layer, rows), (self.layer, rows)
            )
        centres = self.model.graph.centres
        shapes = point_shapes(centres.xy, self.crs) if centres.has_places else None
        return write_columns(run, "OUTPUT", {"id": centres.labels, **own}, shapes)

    @property
    def has_map(self) -> bool:
        return self.model.graph.has_places if self.layer is None else self.layer.shape is not None


def read_model_file(run: Run) -> dict[str, Any]:
    """Reads the content of the MODEL file, which may be of kriging, events or areas.

    Unless it is of areas, the run then ignores the areas' value and id fields.
    """
    content = read_envelope(run.read("File", "MODEL"), OF_KRIGING, OF_EVENTS, OF_AREAS)
    if content["kind"] != OF_AREAS:
        if run.has("AREAS"):
            run.tell([warning("This is a kriging model, so the areas are not used.")])
        run.assume(dict.fromkeys(("FIELD", "ID_FIELD"), ""))
    return content


def read_saved_areas(run: Run, content: Mapping[str, Any]) -> SavedAreas:
    """Loads a model of areas from a file's `content`, and matches any AREAS layer to it."""
    model, about = model_in(content, run.read("File", "MODEL")), content.get("about", {})
    run.tell(age_notes(content))
    field, count = str(about.get("field", "value")), len(model.graph)
    crs = QgsCoordinateReferenceSystem.fromWkt(about.get("crs", ""))
    if is_rate := bool(content.get("has_effort", field.startswith(RATE))):
        run.tell([Note("Results, and any threshold, are log((count + 0.5) / effort).")])
    for name in ("RASTER", "SUMMARY", "TARGETS", "TIMES"):
        if run.has(name):
            run.tell([warning(f"{name} is not used with a model of areas.")])
    if not run.has("AREAS"):
        if model.categories or run.has("FIELD"):
            raise NetKrigError("Choose the areas, which hold the known values and the covariates.")
        return SavedAreas(
            field=field,
            model=model,
            crs=crs,
            layer=None,
            rows=np.arange(0),
            areas=np.arange(count),
            values=None,
            covariates={},
        )
    layer = Layer(run, "AREAS")
    area = _matched(run, layer, model, crs, about.get("id_field", ""))
    rows = np.flatnonzero(area >= 0)

    def by_area(column: AnyArray) -> AnyArray:
        spread = np.full(count, None if column.dtype == object else np.nan, column.dtype)
        spread[area[rows]] = column[rows]
        return spread

    values = by_area(_values(run, layer, is_rate)) if run.has("FIELD") else None
    covariates = {name: by_area(layer.covariate(name)) for name in model.categories}
    return SavedAreas(
        field=field,
        model=model,
        crs=crs,
        layer=layer,
        rows=rows,
        areas=area[rows],
        values=values,
        covariates=covariates,
    )


def _values(run: Run, layer: Layer, is_rate: bool) -> Floats:
    values = layer.numbers(run.text("FIELD"))
    if is_rate != run.has("EFFORT_FIELD"):
        raise NetKrigError(
            "The model was fitted with no effort. Leave the effort field out."
            if run.has("EFFORT_FIELD")
            else "The model was fitted to counts with their effort. Choose the effort field too."
        )
    if not run.has("EFFORT_FIELD"):
        return values
    with concerning(layer.where(run.text("FIELD"))):
        return log_rates(values, layer.numbers(run.text("EFFORT_FIELD")))


def _matched(
    run: Run, layer: Layer, model: AreaModel, crs: QgsCoordinateReferenceSystem, saved_id: str
) -> Indices:
    """Each feature's area, or -1. Feature ids change with the file, so they match nothing."""
    field = run.text("ID_FIELD") or (saved_id if layer.has_field(saved_id) else "")
    names, labels = layer.labels(field), model.graph.centres.labels
    is_mapped = layer.shape in ("polygons", "points") and model.graph.has_places
    if field and (saved_id or not is_mapped):
        require_distinct(names, layer.where(field))
        position = {name: index for index, name in enumerate(labels)}
        area = np.array([position.get(name, -1) for name in names])
    elif is_mapped:
        area = _by_centre(run, layer, model, Frame(crs, Plane()))
        run.tell([Note("The areas are matched by their centres.")])
    elif saved_id:
        area = np.full(len(layer), -1)
    elif len(layer) == len(labels):
        area = np.arange(len(layer))
        run.tell([warning("With no ids, the rows are taken to be in the order of the fit.")])
    else:
        raise NetKrigError(
            f"The model was fitted with no ids, so {layer.title} needs all of its {len(labels):,} "
            "areas, in the same order. Or fit it again with an id field."
        )
    if (area < 0).all():
        raise NetKrigError(
            f"{layer.title} has none of the model's areas, which are {listing(labels.tolist())}. "
            "Choose the field that holds these ids."
        )
    if (area < 0).any():
        text = f"Left out {counted((area < 0).sum(), 'area')} that the model does not have."
        run.tell([warning(text, names[area < 0])])
    return area


def _by_centre(run: Run, layer: Layer, model: AreaModel, frame: Frame) -> Indices:
    if layer.shape == "polygons":
        rows, polygons = frame.polygons(run, layer)
        xy = polygons.centres()
    else:
        rows = np.flatnonzero(np.isfinite(layer.points()[:, 0]))
        xy = frame.bring_in(run, layer, layer.points()[rows])
    centres, area = model.graph.centres.xy, np.full(len(layer), -1)
    gap, nearest = cKDTree(centres).query(xy)
    is_same = gap <= _SAME_CENTRE * np.median(lengths(np.subtract(*centres[model.graph.links.T])))
    area[rows[is_same]] = nearest[is_same]
    if len(set(nearest[is_same])) < is_same.sum():
        raise NetKrigError(f"{layer.title} has several areas with one centre. Choose its id field.")
    return area


def write_filled(run: Run, content: Mapping[str, Any]) -> None:
    """Predicts a new replicate from a saved model of areas, and writes and styles it."""
    saved = read_saved_areas(run, content)
    found = saved.fill(run, run.step(tr("Predicting"), 0.1, 0.9))
    names = ("pred", "se", "lower", "upper", "se_smooth", "filled", "unsupported")
    written = saved.write(run, {name: getattr(found, name) for name in names})
    looks = {
        tr("Prediction"): styles.graduated(written.name("pred"), found.pred),
        tr("Standard error"): styles.graduated(written.name("se"), found.se, ERRORS),
    }
    present(run, "OUTPUT", tr("{}: filled").format(saved.field), looks if saved.has_map else None)
