"""The algorithm that turns an agency's table of results into clean points."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..netkrig_core.api.toolkit.messages import Note, counted
from ..netkrig_core.api.toolkit.samples import Samples, Wanted, layout_of, prepare_samples
from .parameters import common, options
from .parameters import definitions as define
from .parameters.translation import tr
from .reading.stations import Stations, read_stations
from .reading.tables import as_sheet, read_table
from .running.run import Run
from .shared.base import Algorithm
from .writing.looks.presenting import present
from .writing.shapes import own_shapes
from .writing.sinks import write_columns

_MOST_IN_SHORT = 5  # parameters; the report's table has them all
# Each parameter's role in the core's layout, its title and its help.
_COLUMNS = {
    "ID_FIELD": ("site", "Column of the station", "Without one, a station is a place."),
    "TIME_FIELD": ("date", "Column of the date", "Columns of the hour and zone are added to it."),
    "PARAMETER_FIELD": ("parameter", "Column of the parameter", "Its name or its code."),
    "FIELD": ("value", "Column of the result", "Numbers, limits such as <0.05, or ND."),
    "UNIT_FIELD": ("unit", "Column of the unit", "Such as mg/L or deg F."),
    "FLAG_FIELD": ("flag", "Column of the detection flag", "Such as <, U or Not Detected."),
    "LIMIT_FIELD": ("limit", "Column of the detection limit", "For the results below it."),
    "LIMIT_UNIT_FIELD": ("limit_unit", "Column of the limit's unit", "If it has its own."),
}


class PrepareSamples(Algorithm):
    """Turns a table of results, as an agency exports it, into points that are ready to map.

    Each parameter gets a field of its own, in one unit. A result below a detection limit is kept as
    that limit, as in <0.05, which the map can use. Blanks and rejected results are left out.

    The columns of the Water Quality Portal, of USGS and of plain spreadsheets are found by their
    names. For others, choose them under Advanced. If the table has no coordinates, give the table
    of stations too. The report says how each column was read.
    """

    ID = "preparesamples"
    TITLE = "Prepare samples from an agency's table"
    METHOD = "samples"
    GROUP = "prepare"
    TAGS = (
        "water quality,nitrate,portal,WQP,USGS,laboratory,long table,pivot,units,non-detects,"
        "detection limit,censored,import,CSV,Excel"
    )

    def definitions(self) -> Iterable[Any]:
        table = define.layer(
            "TABLE",
            "Table of results",
            "A CSV file, a spreadsheet or a layer, with a row for each result or each sample.",
            define.TABLE,
        )
        return [
            define.opening_on(table, "table", "points"),
            define.layer(
                "STATIONS",
                "Stations",
                "Points, or a table with coordinates, if the results have none. Joined by id.",
                define.TABLE,
                optional=True,
            ),
            define.text(
                "PARAMETERS",
                "Parameters to keep",
                "Their names in the table, between semicolons, as in Nitrate; Temperature. The "
                "default is all, and the report lists them.",
            ),
            define.text(
                "UNITS",
                "Units to convert to",
                "As in mg/L; deg C. Each parameter takes the first that suits it, and otherwise "
                "its own commonest.",
            ),
            define.text(
                "PERIOD", "Period to keep", "Such as 2019, 2010 to 2019, or June to August."
            ),
            define.choice(
                "AVERAGE",
                "Average each station's results over",
                "With more than one time, choose the field 'time' when you map the result.",
                options.AVERAGES,
                "none",
            ),
            *define.advanced(
                "Results",
                define.flag(
                    "POOL_FRACTIONS",
                    "Count a parameter's fractions as one",
                    "Otherwise dissolved and total results, and those of other media, stay apart.",
                ),
                define.field(
                    "SEPARATE_FIELDS",
                    "Further columns that keep results apart",
                    "Such as the depth. A parameter gets a field for each of their values.",
                    "TABLE",
                    several=True,
                ),
            ),
            *define.advanced(
                "Layout",
                *(define.field(name, *words[1:], "TABLE") for name, words in _COLUMNS.items()),
                define.field(
                    "STATION_ID_FIELD",
                    "Column of the id in the table of stations",
                    "The default is the one that has the most of the results' ids.",
                    "STATIONS",
                ),
                *common.coordinates("TABLE"),
            ),
            define.sink(
                "OUTPUT",
                "Samples",
                "A point for each station and time, with the station's attributes and the time. "
                "Each parameter has its value, its _unit, and if any is a mean, its _n results.",
                define.POINT,
            ),
            common.report("Report of the samples"),
        ]

    def execute(self, run: Run) -> None:
        run.step(tr("Reading"), 0.0, 0.4)
        table = read_table(run, "TABLE")
        sheet = as_sheet(table)
        named = {words[0]: run.text(name) for name, words in _COLUMNS.items()}
        layout = layout_of(sheet, named, run.field_names("SEPARATE_FIELDS"))
        roles = "; ".join(f"'{column}' as the {role}" for role, column in layout.roles)
        run.tell([Note(f"Read {roles}.")])
        stations = read_stations(run, table, layout)
        run.step(tr("Preparing"), 0.4, 0.7)
        wanted = Wanted(
            parameters=_listed(run, "PARAMETERS"),
            units=_listed(run, "UNITS"),
            period=run.text("PERIOD").strip(),
            average=run.choice("AVERAGE"),
            pools_fractions=run.flag("POOL_FRACTIONS"),
        )
        samples = prepare_samples(sheet, layout, stations.of_row, wanted)
        run.tell(samples.notes)
        _write(run, stations, samples)
        present(run, "OUTPUT", tr("{}: samples").format(table.name), is_result=False)
        if run.can_report():
            from ..netkrig_core.api.toolkit.pages import samples_report

            run.write_report(samples_report(samples, layout, run.subtitle, run.notes))


def _listed(run: Run, parameter: str) -> list[str]:
    return list(filter(None, map(str.strip, run.text(parameter).split(";"))))


def _write(run: Run, stations: Stations, samples: Samples) -> None:
    columns = {} if samples.clock is None else {"time": samples.clock.cells(samples.time)}
    for variable in samples.variables:
        name = variable.name + "_value" * (variable.name in columns)
        columns[name] = variable.cells
        if variable.unit:
            columns[f"{name}_unit"] = np.full(len(samples.station), variable.unit, object)
        if (variable.count > 1).any():
            columns[f"{name}_n"] = variable.count
    rows, progress = samples.station.tolist(), run.step(tr("Writing"), 0.7, 0.9)
    shapes = own_shapes(stations.layer, rows)
    written = write_columns(run, "OUTPUT", columns, shapes, (stations.layer, rows), progress)
    for variable in samples.variables:
        text = f"The field '{written.name(variable.name)}' is {variable.title}"
        text += f", in {variable.unit}" if variable.unit else ""
        text += f": {counted(np.count_nonzero(variable.count), 'value')}"
        if limits := np.count_nonzero(variable.side):
            text += f", of which {limits:,} are beyond a detection limit"
        if variable.converted:
            units = ", ".join(
                f"{count:,} from {unit}" for unit, count in variable.converted.items()
            )
            text += f". Results that were converted: {units}"
        run.tell([Note(f"{text}.", is_headline=len(samples.variables) <= _MOST_IN_SHORT)])
