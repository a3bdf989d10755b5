"""The kriging report's section on time: the three errors, the seasons, and some records."""

from __future__ import annotations

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...data.times.clock import Clock
from ...inference.model import Model
from ...inference.validation_in_long_gaps import LongGaps
from ...posterior.records import Records
from ...support.notes import figure
from ...support.palette import BLUE, INK, ORANGE
from ..advice.calibration import coverage_or_auc, score_heading
from ..canvas import grid
from ..page import Block, Picture, Table

_SITUATIONS = {
    "gap": ("One missing reading", "one visit, from all the other rows"),
    "place": ("A new place", "a whole record, from the other places"),
    "next": (
        "The next time",
        "a forecast of each time in the second half of the record, from the earlier times",
    ),
}


def time_blocks(
    model: Model, records: Records | None, gaps: LongGaps | None, level: float
) -> list[Block]:
    """The section on time, with a plot of any `records`."""
    data, clock = model.data, model.data.sites.clock
    if not data.has_times:
        return []
    found = {**model.checks_in_time, "place": model.leave_one_out}
    checks = {words: found[name] for name, words in _SITUATIONS.items() if name in found}
    if gaps is not None:
        what = "a stretch as long as this data's typical gap"
        checks = {(f"A gap of {clock.duration(gaps.length, 2)}", what): gaps.check, **checks}
    rows = [
        [*words, f"{check.scored.sum():,}", figure(check.rmspe), coverage_or_auc(check, level)]
        for words, check in checks.items()
    ]
    folds = int(data.fold.max()) + 1
    seasons = " and ".join(map(clock.duration, model.periods))
    blocks: list[Block] = [
        f"There are {len(data.times):,} times, from {clock.text(data.times[0])} to "
        f"{clock.text(data.times[-1])}. The model has "
        f"{f'a season of {seasons}' if seasons else 'no season'}.",
        Table(
            ["Error in", "What was predicted", "Rows", "Typical error", score_heading(model)],
            rows,
            (2, 3, 4),
        ),
        "Each error comes from leaving out part of the data and predicting it from the rest. Each "
        "is tried on as many readings as allow it. Forecasts further ahead are worse. All places "
        "tend to be wrong together, as in a hot summer, so a short record cannot show whether a "
        "forecast's intervals hold."
        + (
            f" To bound the time, the places were left out in {folds} sets."
            if folds < data.place_count
            else ""
        ),
    ]
    if records is not None:
        names = ", ".join(f"{letter}: {name}" for letter, name in zip("ABCDEF", records.labels))
        caption = (
            f"Some records: the observed values as dots, and the prediction with its "
            f"{100 * level:g}% interval, which widens in a gap. The ids of the places are {names}."
        )
        if (records.outlier > 0.5).any():
            caption += (
                " Crosses are probable gross errors; one that lies off the plot is at its edge."
            )
        blocks.append(Picture(_records_plot(records, clock), caption))
    return blocks


def _records_plot(records: Records, clock: Clock) -> Figure:
    count, prediction = len(records.labels), records.prediction
    picture, axes = grid(count, 2)
    times = clock.cells(records.times)
    observed, outlier, pred, lower, upper = (
        np.reshape(column, (-1, count)).T
        for column in (
            records.observed,
            records.outlier,
            prediction.pred,
            prediction.lower,
            prediction.upper,
        )
    )
    for index, panel in enumerate(axes):
        panel.fill_between(times, lower[index], upper[index], color=BLUE, alpha=0.25, linewidth=0)
        panel.plot(times, pred[index], color=BLUE, linewidth=1)
        sound = np.where(outlier[index] > 0.5, np.nan, observed[index])
        panel.plot(times, sound, ".", color=INK, markersize=5 if len(times) < 100 else 2)
        is_wrong = outlier[index] > 0.5
        if is_wrong.any():  # at the edge of the plot, since one may lie a thousand times as far
            shown = np.append(sound, [lower[index], upper[index]])
            at = np.clip(observed[index, is_wrong], np.nanmin(shown), np.nanmax(shown))
            panel.plot(times[is_wrong], at, "x", color=ORANGE)
        panel.set_title("ABCDEF"[index], loc="left", fontsize=10)
        if times.dtype.kind == "M":
            locator = AutoDateLocator(minticks=3, maxticks=8)
            panel.xaxis.set_major_locator(locator)
            panel.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        else:
            panel.xaxis.set_major_locator(MaxNLocator(6, integer=times.dtype.kind == "i"))
    return picture
