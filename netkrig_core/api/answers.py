"""Questions to a fitted model: what changed, and how well it predicts points that it has not
seen.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data.placing.locating import Points, as_sites
from ..data.placing.pieces import Pieces, cut_pieces
from ..data.placing.snaps import far_from_the_lines
from ..data.sites import Sites
from ..data.trend import Covariates, covariates_at
from ..inference.model import Model
from ..inference.sampling_bias import sampling_bias
from ..posterior.summing.blocks import named_sizes, outside_blocks
from ..support.errors import NetKrigError
from ..support.frames import numbers_in, plain_column
from ..support.numbers import read_measurements
from ..support.progress import SILENT, Progress
from ..support.sparse import CsrMatrix, diags
from ..support.units import POINTS, length_unit_of
from ..tasks.change.question import question_of, repeater_of
from ..tasks.change.result import change_of
from ..tasks.events.before_after import LONGEST_PIECE, ONLY_PERIODS, BeforeAfter, before_and_after
from ..tasks.events.rate import EventRate
from ..tasks.validation import Validation, predicted_values, scored_alike


def change(
    model: Model,
    targets: Points | None = None,
    covariates: Covariates = None,
    *,
    from_time: object = None,
    to_time: object = None,
    scenario: str = "",
    blocks: Iterable[object] | None = None,
    threshold: float | None = None,
    length_unit: str = "m",
    level: float = 0.9,
    progress: Progress = SILENT,
) -> Any:
    """Estimates how the true value changed between two times, or would under a scenario.

    The errors before and after are mostly shared, so the intervals come from their joint posterior
    distribution. docs/methods.md gives the formulas. The result's `overall` is for all the targets
    together.

    For a rate of events with times it is a before-and-after study of the blocks, which allows for
    regression to the mean. The result is then a `BeforeAfter`, and otherwise a `Change`.

    Args:
        model: from `fit`, `event_rate` or `load_model`.
        targets, covariates: as in `Model.predict`. By default they are pieces of the whole network.
            Targets with times of their own count once for each position.
        from_time, to_time: each a time, a replicate, or a period whose mean is taken, such as
            `2019`, `July` or `2019-06 to 2019-08`. With a scenario one is enough, and none is the
            whole record.
        scenario: other covariates for afterwards, such as `air_temp + 2; gear = net`. It may name
            further columns, as in `air_temp = air_2080`.
        blocks: the name of each target's block, or a column's name. The rows are then blocks.
        threshold: if given, the result also says how much is above it, before and after.
        length_unit: of sizes and totals: `m`, `100m`, `km` or `mile`.
        level: the probability that each interval holds.
    """
    if isinstance(model, EventRate):
        if scenario or threshold is not None:
            raise NetKrigError(ONLY_PERIODS)
        return _of_events(
            model, targets, (_as_text(from_time), _as_text(to_time)), blocks, level, progress
        )
    require_measurements(model, "A change")
    data = model.data
    if not isinstance(scenario, str):
        raise NetKrigError("Give the scenario as text, as in 'air_temp + 2; gear = net'.")
    question = question_of(model, _as_text(from_time), _as_text(to_time), scenario)
    if targets is None:
        if data.sites.network is None:
            raise NetKrigError("This model has no network to cut into pieces. Give the targets.")
        targets = cut_pieces(data.sites.network)
    sites = as_sites(targets, data.sites)
    columns = data.covariates_of(sites, covariates)
    further = [name for name in question.fields if name not in {*columns, *data.covariates}]
    at, rows = repeater_of(data, sites, {**columns, **covariates_at(sites, further)})
    is_lines = isinstance(targets, Pieces)
    own = targets.road_length[rows] if isinstance(targets, Pieces) else np.ones(len(rows))
    names, sizes, notes = None, CsrMatrix(diags(own)), sampling_bias(model).notes
    if blocks is not None:
        labels = np.asarray(list(sites.column(blocks)), object)
        names, sizes = named_sizes(own, labels[rows] if len(labels) == len(sites) else [])
        notes += outside_blocks(own, sizes, is_lines=is_lines)
    found = change_of(
        model,
        question,
        at,
        sizes,
        length_unit_of(length_unit, is_paired=sites.is_on_paired_roads) if is_lines else POINTS,
        blocks=names,
        threshold=threshold,
        level=level,
        progress=progress,
    )
    places: Pieces | Sites = targets.take(rows) if isinstance(targets, Pieces) else sites.take(rows)
    return replace(
        found,
        notes=(*found.notes, *notes),
        places=places if names is None else None,
        field=data.sites.source.roles.get("value", "value"),
    )


def _of_events(
    model: EventRate,
    targets: Points | None,
    periods: tuple[str, str],
    blocks: Iterable[object] | None,
    level: float,
    progress: Progress,
) -> BeforeAfter:
    targets = model.tally.cells.split(LONGEST_PIECE) if targets is None else targets
    sites = as_sites(targets, model.data.sites)
    model.rows_of(sites)  # which refuses those of another network
    own = targets.length if isinstance(targets, Pieces) else np.ones(len(sites))
    names, sizes = named_sizes(own, sites.column(blocks))
    are_points = not isinstance(targets, Pieces)
    return before_and_after(
        model, periods, sites, sizes, names, are_points=are_points, level=level, progress=progress
    )


def _as_text(times: object) -> str:
    """One time or a list of them, as they would be typed."""
    if isinstance(times, Iterable) and not isinstance(times, str):
        return "; ".join(map(str, times))
    return "" if times is None else str(times)


def validate(
    model: Model,
    points: Points,
    values: ArrayLike | str,
    covariates: Covariates = None,
    *,
    other: Model | None = None,
    level: float = 0.9,
    progress: Progress = SILENT,
) -> Validation:
    """Scores a model on values that it was not fitted to, in the values' own units.

    The result has `scores`, each with its standard error, and a row for each point. Rows that the
    model was fitted to are marked, and not scored.

    Args:
        model: from `fit` or `load_model`.
        points, covariates: as the targets of `Model.predict`.
        values: one for each point, or a column's name. Text such as `<0.05` is a limit.
        other: a second model, to score on the same rows. `differences` then compares the two.
        level: the probability that each interval should hold.
    """
    models = [model] if other is None else [model, other]
    found = []
    for own, step in zip(models, progress.split(len(models))):
        require_measurements(own, "Validation")
        sites = as_sites(points, own.data.sites)
        cells = plain_column(sites.column(values))
        if cells.dtype.kind in "OU" and cells.ndim == 1:
            numbers, side = read_measurements(cells.tolist(), lambda row: f"Value {row + 1}")
        else:
            numbers, side = numbers_in(cells, "The values"), np.zeros(cells.shape, np.intp)
        first = predicted_values(own, sites, numbers, side, covariates, level, step)
        found.append(replace(first, notes=(*far_from_the_lines(sites, "point"), *first.notes)))
    return replace(scored_alike(*found), field=values if isinstance(values, str) else "value")


def require_measurements(model: object, task: str) -> None:
    """Refuses a `task` for anything but a model of values that were measured at points."""
    if isinstance(model, EventRate) or not isinstance(model, Model):
        raise NetKrigError(
            f"{task} needs a model from one of the kriging algorithms, or from `fit`."
        )
