"""From the shared parameters to a network and located sites."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem

from ...netkrig_core.network.graph import Network
from ...netkrig_core.network.joining.build import build_network
from ...netkrig_core.network.lines import Lines
from ...netkrig_core.network.sites import Sites, locate, placement_notes, with_snaps
from ...netkrig_core.network.surface import Plane
from ...netkrig_core.observations.rows import Observations, observe
from ...netkrig_core.support.arrays import AnyArray, Floats, Indices
from ...netkrig_core.support.errors import NetKrigError
from ...netkrig_core.support.notes import Note, counted, figure, listing, warning
from ...netkrig_core.support.progress import Progress
from ...netkrig_core.tables.distance_table import DistanceTable, read_distance_table
from ..shared.run import Run, concerning
from ..writing.shapes import own_shapes
from ..writing.sinks import Written, rehearse_columns, write_columns
from .frame import Frame, frame_of
from .layers import Layer
from .tables import table_rows

_ID_FIELDS = {"POINTS": "ID_FIELD", "TARGETS": "TARGET_ID_FIELD"}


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
    frame = frame or frame_of(run, layer, lines.xy)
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
            progress=progress.part(0.3, 1.0),
        )
    run.tell(network.notes)
    return LineInput(layer, frame, network)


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
        self.frame = frame
        if along_lines and run.has("DISTANCES"):
            name, rows = table_rows(run, "DISTANCES")
            self.table = read_distance_table(rows, name=name)
            run.tell(self.table.notes)
            if run.has("NETWORK"):
                run.tell([warning("The distance table is used in place of the lines.")])
        elif along_lines and run.has("NETWORK"):
            self.lines = read_lines(run, progress, frame)
            self.frame = self.lines.frame
        if along_lines and self.lines is None and run.has("FLOW_FIELD"):
            run.tell([warning("The flow field is not used, since no lines are.")])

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
        return self.place(Layer(self._run, parameter, "points"), parameter)

    def place(self, layer: Layer, parameter: str) -> PointInput:
        run, noun = self._run, "target" if parameter == "TARGETS" else "point"
        xy, labels = layer.points(), layer.labels(run.text(_ID_FIELDS[parameter]))
        has_place = np.isfinite(xy).all(axis=1)
        if not has_place.any():
            raise NetKrigError(f"{layer.title} has no feature with a geometry.")
        if not has_place.all():
            text = f"Left out {counted((~has_place).sum(), noun)} with no geometry."
            run.tell([warning(text, labels[~has_place])])
        rows = np.flatnonzero(has_place)
        self.frame = self.frame or frame_of(run, layer, xy)
        xy = self.frame.bring_in(run, layer, xy[rows])
        with concerning(layer.title):
            sites = locate(xy, self.on, labels=labels[rows], surface=self.frame.surface)
        return self._within_snap(PointInput(layer, rows, sites), noun)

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
        self._run.tell(data.notes)
        return data

    def with_names(self, sites: Sites, points: PointInput | None, *, required: bool) -> Sites:
        """Groups and replicates, from the points or else from the lines; and efforts."""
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

    def covariates(self, sites: Sites, points: PointInput | None) -> dict[str, AnyArray]:
        """From the points if they have the field, or else from the line that each site is on."""
        from_lines = self._run.field_names("LINE_COVARIATES")
        columns = {}
        for name in dict.fromkeys(self._run.field_names("COVARIATES") + from_lines):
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
