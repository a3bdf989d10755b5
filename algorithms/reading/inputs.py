"""From the shared parameters to a network and located sites."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem

from ...netkrig_core.network.classes import with_line_classes
from ...netkrig_core.network.graph import Network
from ...netkrig_core.network.joining.build import build_network
from ...netkrig_core.network.lines import Lines
from ...netkrig_core.network.samples import LineSampler
from ...netkrig_core.network.sites import Sites, locate, placement_notes, with_snaps
from ...netkrig_core.network.surface import Plane
from ...netkrig_core.observations.rows import Observations, observe
from ...netkrig_core.observations.trend import has_value
from ...netkrig_core.support.arrays import AnyArray, Floats, Indices
from ...netkrig_core.support.errors import NetKrigError
from ...netkrig_core.support.notes import Note, counted, figure, listing, warning
from ...netkrig_core.support.progress import Progress
from ...netkrig_core.tables.distance_table import DistanceTable, read_distance_table
from ..shared.run import Run, concerning
from ..writing.shapes import own_shapes
from ..writing.sinks import Written, rehearse_columns, write_columns
from .frame import Frame, frame_of
from .kinds import match_notes, mixture_notes, spelling_notes
from .layers import Layer
from .rasters import read_bands
from .tables import table_rows

_ID_FIELDS = {"POINTS": "ID_FIELD", "TARGETS": "TARGET_ID_FIELD"}
_NEEDING_LINES = {"FLOW_FIELD": "flow", "MATCH_FIELD": "match", "BRIDGE_FIELD": "level"}


@dataclass(frozen=True)
class LineInput:
    layer: Layer
    frame: Frame
    network: Network


@dataclass(frozen=True)
class PointInput:
    """`rows` are the layer's features that became sites."""

    layer: Layer
    rows: Indices
    sites: Sites

    def numbers(self, field: str) -> Floats:
        return self.layer.numbers(field)[self.rows]

    def write(self, run: Run, parameter: str, columns: Mapping[str, AnyArray]) -> Written:
        """The sites' own features, with new columns."""
        rows = self.rows.tolist()
        shapes = own_shapes(self.layer, rows)
        return write_columns(run, parameter, columns, shapes, (self.layer, rows))

    def rehearse(self, run: Run, parameter: str) -> None:
        rehearse_columns(run, parameter, self.layer, self.rows.tolist())

    def take(self, rows: AnyArray) -> PointInput:
        return PointInput(self.layer, self.rows[rows], self.sites.take(rows))


def read_lines(run: Run, progress: Progress, frame: Frame | None = None) -> LineInput:
    layer = Layer(run, "NETWORK", "lines")
    costs = _read_costs(run, layer)
    lines = layer.lines()
    flow = _read_flow(run, layer, lines)
    labels, frame = _read_labels(run, layer), frame or frame_of(run, layer, lines.xy)
    lines = replace(lines, xy=frame.bring_in(run, layer, lines.xy))
    with concerning(layer.title):
        network = build_network(
            lines,
            junctions=run.choice("JUNCTIONS"),
            tolerance=run.number("TOLERANCE"),
            surface=frame.surface,
            costs=costs,
            flow=flow,
            runs_upstream=run.flag("FLOW_REVERSED"),
            **labels,
            progress=progress.part(0.3, 1.0),
        )
    run.tell(network.notes)
    return LineInput(layer, frame, network)


def _read_labels(run: Run, layer: Layer) -> dict[str, Any]:
    fields = {
        "classes": run.text("CLASS_FIELD") * layer.has_field(run.text("CLASS_FIELD")),
        "names": run.text("LINE_MATCH_FIELD") or run.text("MATCH_FIELD"),
        "levels": run.text("BRIDGE_FIELD"),
    }
    if fields["names"] and not (run.has("LINE_MATCH_FIELD") or layer.has_field(fields["names"])):
        raise NetKrigError(
            f"{layer.title} has no field '{fields['names']}' to match the points by. Choose the "
            "lines' own field under LINE_MATCH_FIELD."
        )
    labels = {key: layer.cells(field) for key, field in fields.items() if field}
    run.tell(spelling_notes(labels.get("classes", []), layer.where(fields["classes"])))
    return labels


def _read_costs(run: Run, layer: Layer) -> Floats | None:
    field = run.text("COST_FIELD")
    if not field:
        return None
    costs = layer.numbers(field)
    negative = np.flatnonzero(costs < 0)
    if len(negative):
        raise NetKrigError(
            f"{layer.where(field)}, feature {layer.ids[negative[0]]}, has the negative cost "
            f"{figure(costs[negative[0]])}. Make it zero or more, or empty it to close the line."
        )
    return costs


def _read_flow(run: Run, layer: Layer, lines: Lines) -> Floats | None:
    field = run.text("FLOW_FIELD")
    if not field:
        return None
    sizes = layer.numbers(field)
    lacking = [layer.ids[row] for row in np.unique(lines.feature[~(sizes[lines.feature] >= 0)])]
    if lacking:
        raise NetKrigError(
            f"{layer.where(field)}, is empty or negative in the features {listing(lacking)}. Fill "
            "it in, or choose no flow field, so that stream models use Shreve's order."
        )
    run.tell([Note(f"At each confluence, the branches are weighed by '{field}'.")])
    return sizes


class Places:
    """Places point layers on the run's lines, in its distance table, or in the plane."""

    def __init__(
        self, run: Run, progress: Progress, *, along_lines: bool = True, frame: Frame | None = None
    ) -> None:
        self._run = run
        self.lines: LineInput | None = None
        self.table: DistanceTable | None = None
        self.frame, self.bands = frame, read_bands(run)
        if along_lines and run.has("DISTANCES"):
            name, rows = table_rows(run, "DISTANCES")
            self.table = read_distance_table(rows, name=name)
            run.tell(self.table.notes)
            if run.has("NETWORK"):
                run.tell([warning("The distance table is used in place of the lines.")])
        elif along_lines and run.has("NETWORK"):
            self.lines = read_lines(run, progress, frame)
            self.frame = self.lines.frame
        for name, what in _NEEDING_LINES.items():
            if along_lines and self.lines is None and run.has(name):
                run.tell([warning(f"The {what} field is not used, since no lines are.")])

    @property
    def on(self) -> Network | DistanceTable | None:
        return self.lines.network if self.lines else self.table

    @property
    def working_frame(self) -> Frame:
        """Of the model or the lines, or else of the first point layer that was read."""
        return self.frame or Frame(QgsCoordinateReferenceSystem(), Plane())

    @property
    def crs(self) -> QgsCoordinateReferenceSystem:
        return self.working_frame.crs

    def require_distances(self) -> None:
        if self.on is None:
            raise NetKrigError("This needs distances along a network: choose a line layer.")

    def read(self, parameter: str) -> PointInput:
        return self.place(Layer(self._run, parameter, "points", "lines"), parameter)

    def place(self, layer: Layer, parameter: str) -> PointInput:
        run, noun = self._run, "target" if parameter == "TARGETS" else "point"
        xy, labels = self._places_of(layer), layer.labels(run.text(_ID_FIELDS[parameter]))
        has_place = np.isfinite(xy).all(axis=1)
        if not has_place.any():
            raise NetKrigError(f"{layer.title} has no feature with a geometry.")
        if not has_place.all():
            text = f"Left out {counted((~has_place).sum(), noun)} with no geometry."
            run.tell([warning(text, labels[~has_place])])
        rows = np.flatnonzero(has_place)
        self.frame = self.frame or frame_of(run, layer, xy)
        xy = xy[rows] if layer.shape == "lines" else self.frame.bring_in(run, layer, xy[rows])
        points = self.located(layer, rows, xy, labels[rows], is_observed=parameter == "POINTS")
        if len(points.sites.match):
            names = layer.cells(run.text("MATCH_FIELD"), rows.tolist())
            run.tell(match_notes(points.sites, names, noun))
        if self.lines is not None and parameter == "POINTS":
            run.tell(mixture_notes(self.lines.layer, points.sites))
        return self._within_snap(points, noun)

    def located(
        self,
        layer: Layer,
        rows: Indices,
        xy: Floats,
        labels: AnyArray,
        *,
        is_observed: bool = False,
    ) -> PointInput:
        """From coordinates in the working frame. Targets need not have the field to match by."""
        field, surface = self._run.text("MATCH_FIELD"), self.working_frame.surface
        is_matched = field and self.lines is not None and (is_observed or layer.has_field(field))
        match = layer.cells(field, rows.tolist()) if is_matched else None
        with concerning(layer.title):
            sites = locate(xy, self.on, labels=labels, surface=surface, match=match)
        return PointInput(layer, rows, sites)

    def _places_of(self, layer: Layer) -> Floats:
        """Points in their own CRS, or lines' midpoints in the working frame."""
        if layer.shape != "lines":
            return layer.points()
        self.frame = self.frame or frame_of(self._run, layer, layer.lines().xy)
        return LineSampler(self.frame.lines(self._run, layer), self.frame.surface).midpoints()

    def _within_snap(self, points: PointInput, noun: str) -> PointInput:
        limit, sites = self._run.optional_number("MAX_SNAP"), points.sites
        if limit is not None and sites.network is not None:
            near = sites.snap <= limit + sites.surface.precision(sites.network.plane)
            if not near.any():
                raise NetKrigError(
                    f"{points.layer.title} has no point within {figure(limit)} m of a line; the "
                    f"nearest is {figure(sites.snap.min())} m away. Raise the snap limit."
                )
            if not near.all():
                text = (
                    f"Left out {counted((~near).sum(), noun)} over {figure(limit)} m from any line."
                )
                self._run.tell([warning(text, with_snaps(sites.take(~near)))])
            points = points.take(near)
        self._run.tell(placement_notes(points.sites, noun))
        return points

    def observe(
        self, points: PointInput, *, takes_limits: bool = False, **options: Any
    ) -> Observations:
        field = self._run.text("FIELD")
        if takes_limits:
            values, options["side"] = (c[points.rows] for c in points.layer.measurements(field))
        else:
            values = points.numbers(field)
        covariates = self.covariates(points.sites, points)
        sites = self.with_names(points.sites, points, required=True)
        with concerning(points.layer.where(field)):
            data = observe(sites, values, covariates, **options)
        if points.layer.is_key(field):
            text = f"{points.layer.where(field)}, only numbers the rows, as an id does."
            self._run.tell([warning(f"{text} Choose the field that holds the measurements.")])
        if points.layer.shape == "lines":
            text = f"{points.layer.title} holds lines. Each value is placed at its line's midpoint."
            self._run.tell([Note(text)])
        self._run.tell(data.notes)
        return data

    def with_names(self, sites: Sites, points: PointInput | None, *, required: bool) -> Sites:
        """Classes, groups and replicates, from the points or else from the lines; and efforts."""
        sites = self._with_classes(sites, points, required=required)
        for name in ("group", "replicate"):
            field = self._run.text(f"{name.upper()}_FIELD")
            lines = self.lines if self.lines and self.lines.layer.has_field(field) else None
            if field and points and (points.layer.has_field(field) or (required and not lines)):
                sites = sites.named(**{name: points.layer.cells(field, points.rows.tolist())})
            elif field and lines:
                rows = lines.network.edges.feature[sites.edge].tolist()
                sites = sites.named(**{name: lines.layer.cells(field, rows)})
        for field in filter(None, map(self._run.text, ("EFFORT_FIELD", "TRIALS_FIELD"))):
            if points and (required or points.layer.has_field(field)):
                effort = points.numbers(field)
                with concerning(points.layer.where(field)):
                    sites = sites.with_effort(effort)
        return sites

    def _with_classes(self, sites: Sites, points: PointInput | None, *, required: bool) -> Sites:
        field = self._run.text("CLASS_FIELD")
        if field and points is not None and points.layer.has_field(field):
            cells = points.layer.cells(field, points.rows.tolist())
            self._run.tell(spelling_notes(cells, points.layer.where(field)))
            return sites.with_classes(cells)
        sites = with_line_classes(sites)
        if field and required and not len(sites.kind):
            raise NetKrigError(f"Neither the points nor the lines have the class field '{field}'.")
        return sites

    def raster_columns(self, sites: Sites) -> dict[str, AnyArray]:
        columns = {
            name: band.at(self._run, sites.xy, self.crs) for name, band in self.bands.items()
        }
        for name, column in columns.items():
            if not has_value(column).any():
                raise NetKrigError(
                    f"The raster '{name}' has no data at any of these "
                    f"{counted(len(sites), 'place')}. Check its extent and its CRS."
                )
        return columns

    def covariates(self, sites: Sites, points: PointInput | None) -> dict[str, AnyArray]:
        """From the points if they have the field, or else from the line that each site is on."""
        from_lines = self._run.field_names("LINE_COVARIATES")
        columns = self.raster_columns(sites)
        for name in dict.fromkeys(self._run.field_names("COVARIATES") + from_lines):
            if name in columns:
                raise NetKrigError(f"A raster and a field are both named '{name}'. Rename one.")
            if points is not None and name not in from_lines and points.layer.has_field(name):
                columns[name] = points.layer.covariate(name)[points.rows]
            elif self.lines is not None and self.lines.layer.has_field(name):
                feature = self.lines.network.edges.feature[sites.edge]
                columns[name] = self.lines.layer.covariate(name)[feature]
                if points is not None:
                    text = f"{points.layer.title} takes '{name}' from the lines that it lies on."
                    self._run.tell([Note(text)])
            elif points is None:
                raise NetKrigError(
                    f"The lines have no field '{name}', so their pieces cannot be predicted with "
                    "that covariate. Add it to the lines, or give target points that have it."
                )
            else:
                nor = ", and nor have the lines" if self.lines is not None else ""
                raise NetKrigError(
                    f"{points.layer.title} has no field '{name}'{nor}. Every observation and "
                    "target needs each covariate."
                )
        return columns
