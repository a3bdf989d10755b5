"""The algorithm that measures distances between points, and draws their paths."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..netkrig_core import NetKrigError, Progress, Sites, distance_matrix, nearest
from ..netkrig_core.api.toolkit.cells import require_distinct
from ..netkrig_core.api.toolkit.messages import TooLargeError, warning
from ..netkrig_core.api.toolkit.places import (
    ALONG_LINES,
    MOST_PAIRS,
    Trips,
    is_one_way,
    over_the_ground,
    require_paths,
)
from .parameters import common, options
from .parameters import definitions as define
from .parameters.translation import tr
from .reading.places import Placer
from .reading.points import PointInput
from .running.run import Run
from .shared.base import Algorithm
from .writing import distance_tables
from .writing.looks import styles
from .writing.looks.presenting import present

_MOST_PATHS = 1_000_000
_TRAFFIC = ("COST_FIELD", "SPEED_FIELD", "DEFAULT_SPEED", "DIRECTION_FIELD")


class DistanceMatrix(Algorithm):
    """Measures distances between points: along the lines, or straight.

    Each point is placed exactly on its nearest line, not at the nearest vertex. The walk to the
    line is not counted. Lines can be travelled both ways, unless a direction field says otherwise.

    Distances are in metres, in minutes if there is a speed field, or in the units of the cost
    field. A pair with no way between them gets NULL. For many points, ask for only the nearest few
    targets, or those within a radius. The paths can be drawn too.
    """

    ID = "distancematrix"
    TITLE = "Measure distances between points"
    METHOD = "distances"
    GROUP = "prepare"
    TAGS = (
        "distance matrix,shortest path,route,resistance,origin,destination,OD,cost,travel time,"
        "one-way,nearest"
    )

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
            common.targets("Measure to these. Without them, among the points."),
            define.number(
                "NEIGHBOURS",
                "Only the nearest few targets",
                "This many for each point, which is not its own neighbour.",
                least=1,
                whole=True,
            ),
            define.number(
                "RADIUS", "Only the targets within", "In the unit of the distances, such as metres."
            ),
            define.field(
                "DIRECTION_FIELD",
                "Field that marks one-way lines",
                "Such as OpenStreetMap's oneway. Its values are understood; give any others under "
                "Advanced.",
                "NETWORK",
            ),
            *define.advanced(
                "Travel",
                define.field(
                    "COST_FIELD",
                    "Cost of each line",
                    "Used in place of length: the cost of the whole line, such as its minutes, "
                    "spread evenly along it. A line with no cost is closed.",
                    "NETWORK",
                ),
                *_traffic_options(),
                common.norm(),
            ),
            *common.about_points(common.target_id_field()),
            *common.about_lines(),
            define.sink(
                "OUTPUT",
                "Distances",
                "Long: origin, target and distance, and with only the nearest their rank. Square: "
                "origin, then a column for each target.",
                define.TABLE,
            ),
            define.sink(
                "PATHS",
                "Paths",
                "A line for each pair that has a way: origin, target, distance and metres.",
                define.LINE,
                optional=True,
                ticked=False,
            ),
        ]

    def execute(self, run: Run) -> None:
        metric, is_near = run.choice("METRIC"), run.has("NEIGHBOURS") or run.has("RADIUS")
        _check_choices(run, metric, is_near)
        places = Placer(run, run.step(tr("Reading"), 0.0, 0.2), along_lines=metric in ALONG_LINES)
        if metric in ALONG_LINES:
            places.require_distances()
        points = _labelled(run, places, "POINTS", "ID_FIELD")
        origins, targets = points.sites, None
        if run.has("TARGETS"):
            targets = _labelled(run, places, "TARGETS", "TARGET_ID_FIELD").sites
        end = 0.6 if run.has("PATHS") else 1.0
        progress = run.step(tr("Measuring"), 0.2, end)
        trips = (_nearest if is_near else _all_pairs)(run, origins, targets, progress)
        present(run, "OUTPUT", tr("{}: distances").format(points.layer.name))
        if trips is not None and run.has("PATHS"):
            distance_tables.write_paths(run, trips, places.crs, run.step(tr("Drawing"), end, 1.0))
            looks = {tr("Distance"): styles.graduated("distance", trips.distance)}
            title = tr("{}: paths").format(points.layer.name)
            present(run, "PATHS", title, looks if len(trips.distance) else None)


def _traffic_options() -> list[Any]:
    own = "If any of these three is given, they replace OpenStreetMap's values."
    return [
        define.text("VALUE_FORWARD", "Value for the way a line is drawn", own),
        define.text("VALUE_BACKWARD", "Value for the opposite way", own),
        define.text("VALUE_BOTH", "Value for both ways", own),
        define.choice(
            "DEFAULT_DIRECTION",
            "Direction of the other lines",
            "Those with any other value, or with none.",
            options.DIRECTIONS,
            "both",
        ),
        define.field(
            "SPEED_FIELD",
            "Speed on each line (km/h)",
            "The quickest ways are then found, in minutes. Text such as 30 mph is read too.",
            "NETWORK",
        ),
        define.number(
            "DEFAULT_SPEED",
            "Speed on the other lines (km/h)",
            "For those whose speed is empty, zero or not a number; by default 50. With no speed "
            "field it is the speed on all lines, such as 5 for walking.",
        ),
    ]


def _check_choices(run: Run, metric: str, is_near: bool) -> None:
    if is_near and run.choice("FORMAT") == "square":
        raise NetKrigError("The nearest targets differ from point to point. Use the long layout.")
    if run.has("PATHS"):
        require_paths(metric)
    if metric not in ALONG_LINES:
        unused = [name for name in _TRAFFIC if run.has(name)]
        run.tell(warning(f"{name} is not used, since no lines are.") for name in unused)


def _labelled(run: Run, places: Placer, parameter: str, id_parameter: str) -> PointInput:
    points = places.read(parameter)
    require_distinct(points.sites.labels, points.layer.where(run.text(id_parameter)))
    return points


def _nearest(run: Run, origins: Sites, targets: Sites | None, progress: Progress) -> Trips:
    count = run.optional_integer("NEIGHBOURS")
    trips = nearest(
        origins,
        targets,
        count=count,
        radius=run.optional_number("RADIUS"),
        metric=run.choice("METRIC"),
        norm=run.number("NORM"),
        progress=progress.part(0.0, 0.5),
    )
    found = np.bincount(trips.origin, minlength=len(origins))
    is_short = (found > 0) & (found < (count or 0))
    for lacking, what in ((found == 0, "no target"), (is_short, f"under {count} targets")):
        text = f"Points with {what} within reach: {lacking.sum():,}."
        if lacking.any():
            run.tell([warning(text, origins.labels[lacking])])
    _require_drawable(run, len(trips.origin))
    distance_tables.write_trips(run, trips, progress.part(0.5, 1.0))
    return trips


def _all_pairs(run: Run, origins: Sites, targets: Sites | None, progress: Progress) -> Trips | None:
    ends, metric = origins if targets is None else targets, run.choice("METRIC")
    if len(origins) * len(ends) > MOST_PAIRS:
        raise TooLargeError(
            f"{len(origins) * len(ends):,} pairs are past the limit of {MOST_PAIRS:,} for one "
            "table. Ask for only the nearest few targets, or those within a radius. The kriging "
            "algorithms need no table: give them the lines."
        )
    _require_drawable(run, len(origins) * len(ends))
    distance_tables.check_columns(run, ends.labels.tolist())
    matrix = distance_matrix(
        origins, targets, metric=metric, norm=run.number("NORM"), progress=progress.part(0.0, 0.3)
    )
    matrix = over_the_ground(matrix, origins) if metric == "euclidean" else matrix
    distance_tables.write_matrix(run, origins.labels, ends.labels, matrix, progress.part(0.3, 1.0))
    if unreachable := np.count_nonzero(np.isinf(matrix)):
        text = f"Pairs with no way between them, given as NULL: {unreachable:,}."
        if is_one_way(origins, metric):
            text += " One-way lines that leave the map's edge may be the cause."
        run.tell([warning(text)])
    if not run.has("PATHS"):
        return None
    origin, target = np.nonzero(np.isfinite(matrix))
    return Trips(origins, ends, metric, origin, target, matrix[origin, target])


def _require_drawable(run: Run, count: int) -> None:
    if run.has("PATHS") and count > _MOST_PATHS:
        raise TooLargeError(
            f"{count:,} paths are past the limit of {_MOST_PATHS:,}. Ask for fewer targets."
        )
