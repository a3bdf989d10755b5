"""Distances as a long or a square table, and their paths as lines."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import tee
from typing import Any

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem

from ...netkrig_core import NetKrigError, Progress
from ...netkrig_core.api.toolkit.arrays import AnyArray, Floats
from ...netkrig_core.api.toolkit.messages import TooLargeError
from ...netkrig_core.api.toolkit.places import Trips
from ..layers.values import new_field
from ..running.run import Run
from .features import BATCH, write_rows
from .guards.destinations import MAPINFO
from .shapes import line_shapes
from .sinks import cells_of

_MOST_COLUMNS = {".gpkg": 1990, ".sqlite": 1990, ".shp": 250, ".dbf": 250}


def _long_fields(**more: str) -> list[Any]:
    kinds = {"origin": "O", "target": "O", "distance": "f", **more}
    return [new_field(name, kind) for name, kind in kinds.items()]


def write_matrix(
    run: Run, origins: AnyArray, targets: AnyArray, matrix: Floats, progress: Progress
) -> None:
    """Writes all the distances to OUTPUT, long or square. `origins` and `targets` are labels."""
    if run.destinations["OUTPUT"].driver == MAPINFO and np.isinf(matrix).any():
        raise run.destinations["OUTPUT"].refusal(
            "MapInfo would store 0 for the pairs with no way between them. Choose a GeoPackage."
        )

    def rows() -> Iterator[tuple[str, list[Any]]]:
        for row, origin in enumerate(origins):
            progress.update(row / len(origins))
            yield origin, cells_of(matrix[row])

    names = targets.tolist()
    if run.choice("FORMAT") == "square":
        fields = [new_field("origin", "O"), *(new_field(name, "f") for name in names)]
        write_rows(run, "OUTPUT", fields, ([origin, *cells] for origin, cells in rows()))
    else:
        pairs = ([origin, *pair] for origin, cells in rows() for pair in zip(names, cells))
        write_rows(run, "OUTPUT", _long_fields(), pairs)


def write_trips(run: Run, trips: Trips, progress: Progress) -> None:
    """Writes each origin's nearest targets to OUTPUT, with their distances and ranks."""

    def rows() -> Iterator[list[Any]]:
        rank, origins, targets = trips.rank, trips.origins.labels, trips.targets.labels
        for part in progress.chunks(len(rank), 1, BATCH):
            ends = origins[trips.origin[part]], targets[trips.target[part]]
            yield from map(list, zip(*ends, trips.distance[part].tolist(), rank[part].tolist()))

    write_rows(run, "OUTPUT", _long_fields(rank="i"), rows())


def write_paths(
    run: Run, trips: Trips, crs: QgsCoordinateReferenceSystem, progress: Progress
) -> None:
    """Writes each trip's path to PATHS, as a line with its distance and metres."""
    origins, targets = trips.origins.labels[trips.origin], trips.targets.labels[trips.target]
    paths, again = tee(trips.paths(progress))
    rows = ([origins[n], targets[n], float(trips.distance[n]), metres] for n, metres, _ in paths)
    shapes = line_shapes((path.xy for path in again), crs)
    write_rows(run, "PATHS", _long_fields(metres="f"), rows, shapes)


def check_columns(run: Run, names: list[str]) -> None:
    """Raises `NetKrigError` if the layout is square and these names cannot all be its columns."""
    if run.choice("FORMAT") != "square":
        return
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
