"""What is known of each site: from its own feature, the line that it is on, or a raster."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from qgis.core import QgsCoordinateReferenceSystem

from ...netkrig_core import NetKrigError, Sites
from ...netkrig_core.api.toolkit.arrays import AnyArray
from ...netkrig_core.api.toolkit.cells import in_one_spelling
from ...netkrig_core.api.toolkit.messages import Note, alarm, counted, figure
from ...netkrig_core.api.toolkit.models import (
    Columns,
    Observations,
    common_covariates,
    covariates_in,
    everywhere,
    has_value,
    parse_terms,
    usual_value,
)
from ...netkrig_core.api.toolkit.places import with_line_classes
from ..running.run import Run, concerning
from .line_notes import spelling_notes
from .lines import LineInput
from .points import PointInput
from .rasters import Band


@dataclass(frozen=True)
class Attributes:
    """Reads sites' covariates and other attributes from their features, lines or rasters."""

    _run: Run
    _lines: LineInput | None
    _bands: Mapping[str, Band]
    _crs: QgsCoordinateReferenceSystem
    _data: Observations | None

    def with_marks(self, sites: Sites, points: PointInput | None, *, required: bool) -> Sites:
        """Gives the sites their classes, groups, replicates, times and efforts.

        The first three come from the points or else the lines, and the rest from the points. If
        they are `required`, as for observations, a chosen field that is missing is an error.
        """
        sites = self._with_classes(sites, points, required=required)
        for name in ("group", "replicate"):
            field = self._run.text(f"{name.upper()}_FIELD")
            lines = self._lines if self._lines and self._lines.layer.has_field(field) else None
            if field and points and (points.layer.has_field(field) or (required and not lines)):
                sites = sites.named(**{name: points.layer.cells(field, points.rows.tolist())})
            elif field and lines:
                rows = lines.network.edges.feature[sites.edge].tolist()
                sites = sites.named(**{name: lines.layer.cells(field, rows)})
        field = self._run.text("TIME_FIELD")
        if field and points and (required or points.layer.has_field(field)):
            clock = self._data.sites.clock if self._data else None
            times = points.layer.times(field, points.rows.tolist(), clock)
            self._run.tell(times.notes)
            sites = sites.marked(time=times.values, clock=times.clock)
        for field in filter(None, map(self._run.text, ("EFFORT_FIELD", "TRIALS_FIELD"))):
            if points and (required or points.layer.has_field(field)):
                effort = points.numbers(field)
                with concerning(points.layer.where(field)):
                    sites = sites.with_effort(effort)
        return sites

    def with_quality(self, sites: Sites, points: PointInput) -> Sites:
        """Gives the observed sites their values' known errors and sources."""
        if field := self._run.text("ERROR_FIELD"):
            errors = points.numbers(field)
            with concerning(points.layer.where(field)):
                sites = sites.with_errors(errors)
        if field := self._run.text("SOURCE_FIELD"):
            sites = sites.with_sources(points.layer.cells(field, points.rows.tolist()))
        return sites

    def _with_classes(self, sites: Sites, points: PointInput | None, *, required: bool) -> Sites:
        field = self._run.text("CLASS_FIELD")
        if field and points is not None and points.layer.has_field(field):
            cells = points.layer.cells(field, points.rows.tolist())
            self._run.tell(spelling_notes(cells, points.layer.where(field)))
            sites = sites.with_classes(cells)
            return with_line_classes(sites) if required else sites
        sites = with_line_classes(sites)
        if field and required and not len(sites.kind):
            raise NetKrigError(f"Neither the points nor the lines have the class field '{field}'.")
        return sites

    def raster_columns(self, sites: Sites) -> dict[str, AnyArray]:
        """Reads each raster covariate at the sites, by the raster's name."""
        columns = {
            name: band.at(self._run, sites.xy, self._crs) for name, band in self._bands.items()
        }
        for name, column in columns.items():
            if not has_value(column).any():
                raise NetKrigError(
                    f"The raster '{name}' has no data at any of these "
                    f"{counted(len(sites), 'place')}. Check its extent and its CRS."
                )
        return columns

    @property
    def _listed(self) -> list[str]:
        """The fields that were chosen as covariates."""
        return self._run.field_names("COVARIATES") + self._run.field_names("LINE_COVARIATES")

    @property
    def only_in_terms(self) -> list[str]:
        """The fields that the further terms name, and that were not chosen as covariates."""
        named = covariates_in(parse_terms(self._run.text("TERMS")))
        return [name for name in named if name not in self._listed and name not in self._bands]

    def _held(self, name: str, data: Observations) -> float | str:
        """The value of a covariate that is the same for all the targets, as given or the usual."""
        value = data.trend.formula.held.get(name, usual_value(data.covariates[name]))
        words = f"'{value}'" if isinstance(value, str) else figure(value)
        if name in data.trend.formula.held:
            self._run.tell([Note(f"Every target is predicted with '{name}' held at {words}.")])
            return value
        text = (
            f"Only the points have '{name}', so every target is predicted as if it were {words}, "
            f"its usual value. For another, write {name}=... under FIXED. If it differs from place "
            "to place, give it to the lines or the targets, or make it a secondary variable."
        )
        self._run.tell([alarm(text)])
        return value

    def _hint(self, name: str, points: PointInput | None) -> str:
        return "".join(own.layer.short_name_hint(name) for own in (points, self._lines) if own)

    def covariates(
        self, sites: Sites, points: PointInput | None, rasters: Columns | None = None
    ) -> dict[str, AnyArray]:
        """Reads every covariate at the sites, by name.

        A field comes from the points if they have it, or else from the line that each site is on.
        `rasters` are the raster columns, if they have been read already.
        """
        from_lines = self._run.field_names("LINE_COVARIATES")
        columns = dict(rasters or self.raster_columns(sites))
        for name in dict.fromkeys(self._listed + self.only_in_terms):
            if name in columns:
                raise NetKrigError(f"A raster and a field are both named '{name}'. Rename one.")
            column = self._covariate(name, sites, points, is_of_lines=name in from_lines)
            if column is not None:
                columns[name] = column
        return columns if self._data is not None else self._in_one_spelling(columns)

    def _covariate(
        self, name: str, sites: Sites, points: PointInput | None, *, is_of_lines: bool
    ) -> AnyArray | None:
        """None for one that targets need not have."""
        data = self._data
        if data is not None and name not in data.covariates:  # it was left out of the fit
            return None
        if data is not None and name in data.trend.formula.held:
            return everywhere(self._held(name, data), len(sites))
        if points is not None and not is_of_lines and points.layer.has_field(name):
            return points.layer.covariate(name)[points.rows]
        if self._lines is not None and self._lines.layer.has_field(name):
            if points is not None:
                text = f"{points.layer.title} takes '{name}' from the lines that it lies on."
                self._run.tell([Note(text)])
            return self._lines.layer.covariate(name)[self._lines.network.edges.feature[sites.edge]]
        if data is not None and name in common_covariates(data):
            text = f"All places share '{name}' on each occasion, so targets take the points' value."
            self._run.tell([Note(text)])
            return None
        hint = self._hint(name, points)
        if data is not None and not (is_of_lines or hint):
            return everywhere(self._held(name, data), len(sites))
        if points is None:
            raise NetKrigError(
                f"The lines have no field '{name}', so their pieces cannot be predicted with "
                f"that covariate. Add it to the lines, or give target points that have it.{hint}"
            )
        nor = ", and nor have the lines" if self._lines is not None else ""
        raise NetKrigError(f"{points.layer.title} has no field '{name}'{nor}.{hint}")

    def _in_one_spelling(self, columns: dict[str, AnyArray]) -> dict[str, AnyArray]:
        for name, column in columns.items():
            if column.dtype == object:
                self._run.tell(spelling_notes(column.tolist(), f"The covariate '{name}'"))
                columns[name] = in_one_spelling(column)
        return columns
