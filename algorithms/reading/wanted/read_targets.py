"""Reading the targets, and repeating them for each time or replicate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....netkrig_core import NetKrigError, Sites
from ....netkrig_core.api.toolkit.arrays import CsrMatrix, boundaries
from ....netkrig_core.api.toolkit.messages import (
    Note,
    TooLargeError,
    counted,
    figure,
    listing,
    warning,
)
from ....netkrig_core.api.toolkit.models import (
    Columns,
    Observations,
    changing_covariates,
    has_value,
)
from ....netkrig_core.api.toolkit.places import MOST_PIECES, LineSampler, require_overlap
from ...running.run import Run, concerning
from ..places import Placer
from ..points import PointInput
from .series import Series
from .targets import Targets
from .times import read_times_wanted, unused_time_notes

_ONLY_THE_POINTS = (
    "With no lines and no target points, only the measured points themselves are predicted. For a "
    "map of the whole network, choose its layer under Lines."
)


def read_targets(
    run: Run, places: Placer, observed: PointInput | None, data: Observations
) -> Targets:
    """Reads where to predict, and repeats it for each time or replicate where that is needed."""
    targets = read_targets_once(run, places, observed, data)
    run.tell(unused_time_notes(run, data))
    if data.has_times:
        return _in_time(run, targets, data)
    if data.replicates and not len(targets.sites.replicate):
        return _for_each_replicate(run, targets, list(data.replicates))
    return targets


def read_targets_once(
    run: Run, places: Placer, observed: PointInput | None, data: Observations
) -> Targets:
    """Reads where to predict, without repeating it for times or replicates.

    That is the TARGETS layer, or else pieces of the lines, or else the `observed` points.
    """
    if run.flag("WHOLE_LINES"):
        _take_lines_as_targets(run, places)
    points, metres = places.read("TARGETS") if run.has("TARGETS") else None, None
    if points is not None and places.lines is None:
        check_against(data.sites, points)
    if points is None and places.lines is not None:
        pieces = places.pieces(places.lines.network).through(data.exact_sites)
        count, spacing = counted(len(pieces.lines), "piece"), figure(pieces.spacing)
        run.tell([Note(f"The map shows the lines cut into {count} of at most {spacing} m.")])
        layer, rows = places.lines.layer, pieces.lines.feature
        sites, lines, metres = pieces.sites, pieces.lines, pieces.length
    elif (points := points or observed) is not None:
        layer, rows, sites, lines = points.layer, points.rows, points.sites, None
        if points is observed and not run.has("RASTER"):
            run.tell([warning(_ONLY_THE_POINTS)])
    else:
        raise NetKrigError("There is nowhere to predict. Give target points, or lines.")
    weights = rasters = whole = None
    if points is not None and points.shapes is not None and places.table is None:
        whole = points.shapes
        points, weights, rasters = _along_lines(places, points, points.shapes)
        sites, rows = points.sites, np.unique(points.rows)
        metres = weights.T @ whole.length[rows]
    sites = places.attributes.with_marks(sites, points, required=False)
    covariates = places.attributes.covariates(sites, points, rasters)
    return Targets(
        layer=layer,
        rows=rows,
        sites=sites,
        covariates=covariates,
        crs=places.crs,
        lines=lines,
        is_repeated=False,
        weights=weights,
        whole_lines=whole,
        metres=metres,
    )


def _take_lines_as_targets(run: Run, places: Placer) -> None:
    if places.lines is None or run.has("TARGETS"):
        raise NetKrigError(
            "WHOLE_LINES needs the NETWORK, and no TARGETS. Untick it, or mend those."
        )
    run.parameters["TARGETS"] = run.parameters["NETWORK"]


def _along_lines(
    places: Placer, middles: PointInput, sampler: LineSampler
) -> tuple[PointInput, CsrMatrix, Columns]:
    """A line that a raster covers only in part is predicted from that part."""
    points = places.along(middles.layer, sampler, middles.rows, middles.sites.labels)[0]
    owner = np.unique(points.rows, return_inverse=True)[1]
    columns = places.attributes.raster_columns(points.sites)
    is_known = np.logical_and.reduce([np.ones(len(owner), bool), *map(has_value, columns.values())])
    is_used = is_known | (np.bincount(owner, is_known) == 0)[owner]
    counts = np.bincount(owner[is_used])
    entries = np.repeat(1 / counts, counts), np.arange(counts.sum()), boundaries(counts)
    return points.take(is_used), CsrMatrix(entries), {n: c[is_used] for n, c in columns.items()}


def _in_time(run: Run, targets: Targets, data: Observations) -> Targets:
    if len(targets.sites.time) and not run.has("TIMES"):
        return targets
    series = Series(targets)
    held = [name for name in changing_covariates(data) if name in targets.covariates]
    if held and not len(targets.sites.time):
        text = (
            f"{listing(held)} changes in time at the points, but the targets have one value of it "
            "for all times. To follow it, give targets that have the time field."
        )
        run.tell([warning(text)])
    return series.at(read_times_wanted(run, data, len(series.once.sites)), data.sites.clock)


def _for_each_replicate(run: Run, targets: Targets, names: list[str]) -> Targets:
    count = len(targets.sites)
    if count * len(names) > MOST_PIECES:
        raise TooLargeError(
            f"{count:,} targets in {len(names):,} replicates are past the limit of "
            f"{MOST_PIECES:,}. Use a wider spacing, or targets that name their replicate."
        )
    run.tell([Note(f"The targets name no replicate, so each is predicted in all {len(names):,}.")])
    repeated = targets.take(np.tile(np.arange(len(targets.rows)), len(names)))
    sites = repeated.sites.marked(replicate=np.repeat(np.array(names, object), count))
    return replace(repeated, sites=sites, is_repeated=True, is_padded=False)


def check_against(observed: Sites, targets: PointInput, noun: str = "target") -> None:
    """Raises `NetKrigError` if the targets lie far from all the observations.

    With a distance table, it does so instead if a target has the id of an observation elsewhere.
    """
    with concerning(targets.layer.title):
        if targets.sites.table is None:
            require_overlap(targets.sites.space, observed.space, "the observations", 3.0)
            return
        rows = observed.table_row, targets.sites.table_row
        _, first, second = np.intersect1d(*rows, return_indices=True)
        apart = np.linalg.norm(observed.space[first] - targets.sites.space[second], axis=1)
        if (apart > 1.0).any():
            name = targets.sites.labels[second[np.argmax(apart)]]
            raise NetKrigError(
                f"The id '{name}' names both a {noun} and an observation {figure(apart.max())} m "
                "from it, so the distance table cannot tell them apart. Choose id fields that "
                "give each place its own id."
            )
