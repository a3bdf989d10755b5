"""Results written beside the features that they are for: the targets, or the observed points.

Each kind has a dry run before the fit, which shows early what would stop the writing.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...netkrig_core import Progress
from ...netkrig_core.api.toolkit.arrays import AnyArray
from ..reading.points import PointInput
from ..reading.wanted.targets import Targets
from ..running.run import Run
from ..writing.looks.occasions import Occasions
from ..writing.shapes import line_shapes, own_shapes
from ..writing.sinks import USUAL_WIDTH, Written, dry_run_columns, write_columns


def write_points(
    run: Run, points: PointInput, parameter: str, columns: Mapping[str, AnyArray]
) -> Written:
    """Writes the points' own features, with new columns, to the output `parameter`."""
    rows = points.rows.tolist()
    shapes = own_shapes(points.layer, rows)
    return write_columns(run, parameter, columns, shapes, (points.layer, rows))


def dry_run_points(run: Run, points: PointInput, parameter: str) -> None:
    """Tries `write_points` on a sample, so that what would stop it shows before the fit."""
    dry_run_columns(run, parameter, points.layer, points.rows.tolist())


def write_targets(
    run: Run,
    targets: Targets,
    columns: Mapping[str, AnyArray],
    progress: Progress,
    parameter: str = "OUTPUT",
) -> Written:
    """Writes the targets with new columns. A point that was left out keeps its row, with NULLs."""
    rows, sites = _written_rows(targets), targets.sites
    is_stacked = targets.is_repeated or 2 * len(sites.positions[0]) <= len(sites)
    occasions = Occasions(targets.occasion, sites.clock, is_stacked=is_stacked)
    has_occasions = targets.is_repeated or len(sites.time) > 0
    if has_occasions:
        columns = {**occasions.columns(), **columns}
    if targets.lines is None and targets.is_padded:
        columns = {name: _padded(targets, column) for name, column in columns.items()}
    if targets.lines is None:
        shapes = own_shapes(targets.layer, rows)
    else:
        shapes = line_shapes(targets.lines, targets.crs)
    written = write_columns(run, parameter, columns, shapes, (targets.layer, rows), progress)
    return occasions.shown(written) if has_occasions else written


def dry_run_targets(
    run: Run, targets: Targets, parameter: str = "OUTPUT", width: int = USUAL_WIDTH
) -> None:
    """Tries `write_targets` on a sample, so that what would stop it shows before the fit.

    `width` is the number of new columns.
    """
    dry_run_columns(run, parameter, targets.layer, _written_rows(targets), targets.lines, width)


def _written_rows(targets: Targets) -> list[int]:
    if targets.lines is None and targets.is_padded:
        return list(range(len(targets.layer)))
    return targets.rows.tolist()


def _padded(targets: Targets, column: AnyArray) -> AnyArray:
    padded = np.ma.array(np.zeros(len(targets.layer), column.dtype), mask=True)
    padded[targets.rows] = column
    return padded
