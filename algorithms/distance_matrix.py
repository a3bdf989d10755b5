from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..netkrig_core.network.distances import ALONG_LINES, distance_rows, over_the_ground
from ..netkrig_core.support.arrays import Floats
from ..netkrig_core.support.errors import NetKrigError, TooLargeError
from ..netkrig_core.support.notes import warning
from ..netkrig_core.tables.labels import require_distinct
from .parameters import common, options
from .parameters import definitions as define
from .reading.places import Places
from .reading.points import PointInput
from .shared.base import Algorithm
from .shared.run import Run
from .shared.translation import tr
from .writing.destinations import MAPINFO
from .writing.features import new_field, write_rows
from .writing.presenting import present
from .writing.sinks import cells_of

MOST_PAIRS = 25_000_000
_MOST_COLUMNS = {".gpkg": 1990, ".sqlite": 1990, ".shp": 250, ".dbf": 250}


class DistanceMatrix(Algorithm):
    """Measures distances between points: along the lines, or straight.

    Each point is placed exactly on its nearest line, not at the nearest vertex. The walk to the
    line is not counted. Lines can be travelled both ways.

    Distances are in metres, or in the units of the cost field. A pair with no way between them
    gets NULL.
    """

    ID = "distancematrix"
    TITLE = "Distance matrix"
    GROUP = "prepare"
    TAGS = "distance,shortest path,resistance,origin,destination,cost,matrix"

    def definitions(self) -> Iterable[Any]:
        return [
            common.network(optional=True),
            common.points(),
            common.id_field(),
            common.metric(),
            define.choice(
                "FORMAT",
                "Layout",
                "The square layout has a row for each point, and suits spreadsheets and R.",
                options.LAYOUTS,
                "long",
            ),
            *define.advanced(
                common.targets("Measure to these. Without them, among the points."),
                common.target_id_field(),
                define.field(
                    "COST_FIELD",
                    "Cost of each line",
                    "Used in place of length: the cost of the whole line, such as its minutes, "
                    "spread evenly along it. A line with no cost is closed.",
                    "NETWORK",
                ),
                common.norm(),
                *common.joining(),
                *common.snapping(),
            ),
            define.sink(
                "OUTPUT",
                "Distances",
                "Long: origin, target and distance. Square: origin, then a column for each target.",
                define.TABLE,
            ),
        ]

    def execute(self, run: Run) -> None:
        along_lines = run.choice("METRIC") in ALONG_LINES
        places = Places(run, run.step(tr("Reading"), 0.0, 0.2), along_lines=along_lines)
        if along_lines:
            places.require_distances()
        origins = _labelled(run, places, "POINTS", "ID_FIELD")
        targets = origins
        if run.has("TARGETS"):
            targets = _labelled(run, places, "TARGETS", "TARGET_ID_FIELD")
        count = len(origins.sites) * len(targets.sites)
        if count > MOST_PAIRS:
            raise TooLargeError(
                f"{count:,} pairs are past the limit of {MOST_PAIRS:,} for one table. Select fewer "
                "points. The kriging algorithms need no table: give them the lines."
            )
        names = targets.sites.labels.tolist()
        rows = _rows(run, origins, targets)
        if run.choice("FORMAT") == "square":
            _check_columns(run, names)
            fields = [new_field("origin", "O"), *(new_field(name, "f") for name in names)]
            write_rows(run, "OUTPUT", fields, ([origin, *cells_of(row)] for origin, row in rows))
        else:
            fields = [
                new_field("origin", "O"),
                new_field("target", "O"),
                new_field("distance", "f"),
            ]
            pairs = ([origin, *pair] for origin, row in rows for pair in zip(names, cells_of(row)))
            write_rows(run, "OUTPUT", fields, pairs)
        present(run, "OUTPUT", tr("{}: distances").format(origins.layer.name))


def _labelled(run: Run, places: Places, parameter: str, id_parameter: str) -> PointInput:
    points = places.read(parameter)
    require_distinct(points.sites.labels, points.layer.where(run.text(id_parameter)))
    return points


def _rows(run: Run, origins: PointInput, targets: PointInput) -> Iterator[tuple[str, Floats]]:
    metric, sites, unreachable = run.choice("METRIC"), origins.sites, 0
    progress = run.step(tr("Measuring"), 0.2, 1.0)
    for rows, block in distance_rows(sites, targets.sites, metric, norm=run.number("NORM")):
        unreachable += np.count_nonzero(np.isinf(block))
        if unreachable and run.destinations["OUTPUT"].driver == MAPINFO:
            raise run.destinations["OUTPUT"].refusal(
                "MapInfo would store 0 for the pairs with no way between them. Choose a GeoPackage."
            )
        distances = over_the_ground(block, sites) if metric == "euclidean" else block
        for row, values in enumerate(distances, start=rows.start):
            progress.update(row / len(sites))
            yield sites.labels[row], values
    if unreachable:
        run.tell([warning(f"Pairs with no way between them, given as NULL: {unreachable:,}.")])


def _check_columns(run: Run, names: list[str]) -> None:
    path = run.destinations["OUTPUT"].path
    suffix = path.suffix.lower() if path else ""
    if len(names) > _MOST_COLUMNS.get(suffix, len(names)):
        raise TooLargeError(
            f"A {suffix} file holds at most {_MOST_COLUMNS[suffix]:,} columns, and there are "
            f"{len(names):,} targets. Use the long layout, or write a CSV file."
        )
    seen = {"origin", "fid"}
    for name in names:
        if name.lower() in seen or (suffix in (".shp", ".dbf") and len(name.encode()) > 10):
            raise NetKrigError(
                f"The id '{name}' cannot name a column of this table: it is too long, or differs "
                "from another name only by case. Use the long layout."
            )
        seen.add(name.lower())
