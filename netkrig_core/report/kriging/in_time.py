"""The kriging report's section on time: the three errors, the seasons, and some records."""

from __future__ import annotations

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...data.times.clock import Clock
from ...inference.model import Model
from ...posterior.records import Records
from ...posterior.scores import CrossValidation
from ...support.notes import figure
from ...support.palette import BLUE, INK
from ..canvas import grid
from ..page import Block, Picture, Table

_SITUATIONS = {
    "gap": ("A gap in a record", "one visit, from all the other rows"),
    "place": ("A new place", "a whole record, from the other places"),
    "next": ("The next time", "each time in the later half, from the times before it"),
}


def _checks(model: Model) -> dict[str, CrossValidation]:
    found = {**model.checks_in_time, "place": model.leave_one_out}
    return {name: found[name] for name in _SITUATIONS if name in found}


def time_blocks(model: Model, records: Records | None, level: float) -> list[Block]:
    """The section on time, which is empty without `records`."""
    data, clock = model.data, model.data.sites.clock
    if records is None:
        return []
    rows = [
        [
            *_SITUATIONS[name],
            f"{check.scored.sum():,}",
            figure(check.rmspe),
            f"{check.coverage(level):.1%}",
        ]
        for name, check in _checks(model).items()
    ]
    folds = int(data.fold.max()) + 1
    seasons = " and ".join(map(clock.duration, model.periods))
    names = ", ".join(f"{letter}: {name}" for letter, name in zip("ABCDEF", records.labels))
    return [
        f"There are {len(data.times):,} times, from {clock.text(data.times[0])} to "
        f"{clock.text(data.times[-1])}. The model has "
        f"{f'a season of {seasons}' if seasons else 'no season'}.",
        Table(["Error in", "What was predicted", "Rows", "RMSPE", "Coverage"], rows, (2, 3, 4)),
        "Each is over the rows that allow it, with the settings of all the data. Errors "
        "grow beyond the next time, and all places "
        "share much of them, so a few times say little about a forecast's coverage."
        + (
            f" To bound the time, the places were left out in {folds} sets."
            if folds < data.place_count
            else ""
        ),
        Picture(
            _records_plot(records, clock),
            f"Some records: the observed values as dots, and the prediction with its "
            f"{100 * level:g}% interval, which widens in a gap. The places are {names}.",
        ),
    ]


def _records_plot(records: Records, clock: Clock) -> Figure:
    count, prediction = len(records.labels), records.prediction
    picture, axes = grid(count, 2)
    times = clock.cells(records.times)
    observed, pred, lower, upper = (
        np.reshape(column, (-1, count)).T
        for column in (records.observed, prediction.pred, prediction.lower, prediction.upper)
    )
    for index, panel in enumerate(axes):
        panel.fill_between(times, lower[index], upper[index], color=BLUE, alpha=0.25, linewidth=0)
        panel.plot(times, pred[index], color=BLUE, linewidth=1)
        panel.plot(times, observed[index], ".", color=INK, markersize=5 if len(times) < 100 else 2)
        panel.set_title("ABCDEF"[index], loc="left", fontsize=10)
        if times.dtype.kind == "M":
            locator = AutoDateLocator(minticks=3, maxticks=8)
            panel.xaxis.set_major_locator(locator)
            panel.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        else:
            panel.xaxis.set_major_locator(MaxNLocator(6, integer=times.dtype.kind == "i"))
    return picture
