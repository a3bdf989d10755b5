"""What is known of each site: from its own feature, the line that it is on, or a raster."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from qgis.core import QgsCoordinateReferenceSystem

from ...netkrig_core import NetKrigError, Sites
from ...netkrig_core.api.toolkit.arrays import AnyArray
from ...netkrig_core.api.toolkit.cells import in_one_spelling
from ...netkrig_core.api.toolkit.messages import Note, alarm, counted, headline, listing
from ...netkrig_core.api.toolkit.models import (
    Columns,
    Observations,
    common_covariates,
    covariates_in,
    everywhere,
    has_value,
    parse_terms,
    passing_covariates,
    usual_value,
)
from ...netkrig_core.api.toolkit.places import with_line_classes
from ..running.run import Run, concerning
from .codes import as_categories, bare_code_notes, named_as_categories, require_known_names
from .line_notes import spelling_notes
from .lines import LineInput, class_field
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

    def as_measured(self) -> Attributes:
        """A reader of the observed points' own covariates, which holds none at one value."""
        return replace(self, _data=None)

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
            errors = points.errors(field)
            with concerning(points.layer.where(field)):
                sites = sites.with_errors(errors)
        if field := self._run.text("SOURCE_FIELD"):
            sites = sites.with_sources(points.layer.cells(field, points.rows.tolist()))
        return sites

    def _with_classes(self, sites: Sites, points: PointInput | None, *, required: bool) -> Sites:
        field = class_field(self._run)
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

    def _held(self, names: list[str], data: Observations, count: int) -> dict[str, AnyArray]:
        """Covariates that are the same for all the targets: as given, or else at the usual
        value.
        """
        given = data.trend.formula.held
        values = {name: given.get(name, usual_value(data.covariates[name])) for name in names}
        words = {
            name: f"{name} = {value if isinstance(value, str) else format(value, '.6g')}"
            for name, value in values.items()
        }
        if chosen := [words[name] for name in names if name in given]:
            self._run.tell([headline(f"The whole map is predicted with {listing(chosen)}.")])
        if usual := [words[name] for name in names if name not in given]:
            text = (
                f"Only the points have {counted(len(usual), 'covariate')}, so the whole map is "
                f"predicted at the usual value: {listing(usual)}. That suits a detail of the "
                "survey, such as the gear, and FIXED can choose another value, as name=value. But "
                "if it differs along the lines, as elevation does, the map and its errors miss "
                "that: add it to the lines, or give it as a raster."
            )
            self._run.tell([alarm(text)])
        return {name: everywhere(value, count) for name, value in values.items()}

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
        data, held = self._data, []
        for name in dict.fromkeys(self._listed + self.only_in_terms):
            if name in columns:
                raise NetKrigError(f"A raster and a field are both named '{name}'. Rename one.")
            if data is not None and name not in data.covariates:  # it was left out of the fit
                continue
            if data is not None and name in data.trend.formula.held:
                held.append(name)
            elif (column := self._field(name, sites, points, name in from_lines)) is not None:
                columns[name] = column
            elif data is not None and name in common_covariates(data):
                text = f"All places share '{name}' on each occasion, so the targets take it from"
                self._run.tell([Note(f"{text} the points.")])
            elif data is not None and not (name in from_lines or self._hint(name, points)):
                held += [name] if name not in passing_covariates(data) else []
            else:
                raise self._missing(name, points)
        if data is None:
            require_known_names(self._run, list(columns))
            for name, column in columns.items():
                self._run.tell(bare_code_notes(name, column, is_raster=name in self._bands))
            return self._in_one_spelling(columns)
        return self._of_a_scenario(sites, points) | columns | self._held(held, data, len(sites))

    def _of_a_scenario(self, sites: Sites, points: PointInput | None) -> dict[str, AnyArray]:
        """The further fields that it names, if the points or their lines have them."""
        names = self._run.field_names("SCENARIO_FIELDS")
        found = {name: self._field(name, sites, points, is_of_lines=False) for name in names}
        return {name: column for name, column in found.items() if column is not None}

    def of_the_lines(self, sites: Sites) -> dict[str, AnyArray]:
        """Reads the covariates that the lines or the rasters have, and passes over the others."""
        columns = {
            name: band.at(self._run, sites.xy, self._crs) for name, band in self._bands.items()
        }
        for name in self._listed:
            if (column := self._field(name, sites, None, is_of_lines=True)) is not None:
                columns[name] = column
        known = self._data.covariates if self._data else columns
        return {name: column for name, column in columns.items() if name in known}

    def _field(
        self, name: str, sites: Sites, points: PointInput | None, is_of_lines: bool
    ) -> AnyArray | None:
        """From the points, or else from their lines. None if neither has it."""
        if points is not None and not is_of_lines and points.layer.has_field(name):
            column = points.layer.covariate(name)[points.rows]
        elif self._lines is not None and self._lines.layer.has_field(name):
            if points is not None:
                text = f"{points.layer.title} takes '{name}' from the lines that it lies on."
                self._run.tell([Note(text)])
            column = self._lines.layer.covariate(name)[
                self._lines.network.edges.feature[sites.edge]
            ]
        else:
            return None
        return as_categories(column) if name in named_as_categories(self._run) else column

    def _missing(self, name: str, points: PointInput | None) -> NetKrigError:
        hint = self._hint(name, points)
        if points is None:
            return NetKrigError(
                f"The lines have no field '{name}', so their pieces cannot be predicted with "
                f"that covariate. Add it to the lines, or give target points that have it.{hint}"
            )
        nor = ", and nor have the lines" if self._lines is not None else ""
        return NetKrigError(f"{points.layer.title} has no field '{name}'{nor}.{hint}")

    def _in_one_spelling(self, columns: dict[str, AnyArray]) -> dict[str, AnyArray]:
        for name, column in columns.items():
            if column.dtype == object:
                self._run.tell(spelling_notes(column.tolist(), f"The covariate '{name}'"))
                columns[name] = in_one_spelling(column)
        return columns
