"""What is said of events over the years, and of a before-and-after study."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.figure import Figure

from ..support.notes import Finding, Note, counted, figure
from ..support.palette import GREY, INK, SERIES
from ..tasks.events.before_after import BeforeAfter
from ..tasks.events.hot import HotPlaces
from ..tasks.events.rate import CLEARLY_WORSE, EventRate
from ..tasks.events.years import WHOLE_YEAR, Years
from .advice.before_after import before_after_verdict
from .canvas import graphs
from .page import Block, Picture, Report, Section, Table, render

_LISTED = 20


def years_findings(model: EventRate, level: float) -> list[Finding]:
    """The overall trend, and how many stretches are getting worse."""
    if model.events is None or model.events.record is None:
        return []
    if (change := model.yearly_change) is None:
        return [Finding("The record has under two whole years, so no trend is given.")]
    rate, lower, upper = change.percents(level)
    text = f"The events show no clear trend: {rate:+.1f}% a year"
    if lower > 0 or upper < 0:
        text = f"The events {'rose' if rate > 0 else 'fell'} by {abs(rate):.1f}% a year"
    text += f" ({level:.0%} interval {lower:+.1f}% to {upper:+.1f}%)."
    if model.trends is not None:
        count = len(model.worsening_stretches())
        worse = counted(count, "stretch is", "stretches are") if count else "No stretch is"
        text += f" {worse} clearly getting worse, and faster than the whole network."
    return [Finding(text)]


def years_blocks(
    model: EventRate, names: Callable[[HotPlaces], Sequence[str]], level: float
) -> list[Block]:
    """The events of each year, and the stretches that are getting worse."""
    if model.events is None or (record := model.events.record) is None:
        return []
    caption = "The events of each year. One that was recorded in part is grey, and scaled up."
    blocks: list[Block] = [Picture(_years(record, model), caption)]
    if len(worse := model.worsening_stretches()):
        trend, roads = worse.events.trend["trend"], names(worse)
        rows = [
            [roads[n], f"{worse.length[n]:,.0f}", figure(worse.observed[n], 3), f"{trend[n]:+.0f}%"]
            for n in np.argsort(-trend * worse.expected)[:_LISTED]
        ]
        blocks += [
            Table(["Getting worse", "Metres", "Observed", "Change in a year"], rows, (1, 2, 3)),
            "All along each, the chance of getting worse faster than the whole network (the field "
            f"p_worse) is {CLEARLY_WORSE:.0%} or more. They include their junctions. More traffic, "
            "or a change in how events are placed, would show here too.",
        ]
    return blocks


def _years(record: Years, model: EventRate) -> Figure:
    picture, (axes,) = graphs(1, height=2.4)
    year = np.flatnonzero(record.lengths)
    lengths = record.lengths[year]
    colours = [SERIES[0] if length > WHOLE_YEAR else GREY for length in lengths]
    axes.bar(year, model.yearly_counts[year] / lengths, color=colours)
    shown = year[:: -(-len(year) // 12)]
    axes.set_xticks(shown)
    axes.set_xticklabels([record.names[own] for own in shown])
    axes.set_ylabel("Events a year")
    return picture


def before_after_report(
    found: BeforeAfter,
    names: Sequence[str],
    name: str,
    subtitle: str,
    notes: Sequence[Note],
    asked: Sequence[Sequence[str]] = (),
) -> Report:
    """The report of a before-and-after study. `names` are its blocks'."""
    order = np.argsort(-found.before)[: min(_LISTED, np.isfinite(found.before).sum())]
    columns = found.counted, found.before, found.after, found.change, found.lower, found.upper
    rows = [
        [str(rank), names[row], *(figure(own[row], 3) for own in columns)]
        for rank, row in enumerate(order, start=1)
    ]
    header = ["", "Block", "Counted before", "Expected", "After", "Change", "Lower", "Upper"]
    blocks: list[Block] = [
        Picture(
            _intervals(found, order), "The change in each block of the table, with its interval."
        ),
        Table(header, rows, range(2, 8)),
        "All are events a year, and the busiest blocks come first. Expected is what the later "
        "period would have brought with nothing done. It is the empirical Bayes estimate of Hauer "
        "(1997), from a model of the earlier period alone.",
    ]
    sections = [
        Section("By block", blocks),
        Section("What was asked", [Table(["Parameter", "Value"], asked)] if asked else []),
    ]
    return render(
        f"Before and after: {name}", subtitle, before_after_verdict(found), sections, notes
    )


def _intervals(found: BeforeAfter, order: np.ndarray) -> Figure:
    picture, (axes,) = graphs(1, height=2.8)
    rank = np.arange(1, len(order) + 1)
    axes.axhline(0, color=GREY, linewidth=1)
    axes.vlines(rank, found.lower[order], found.upper[order], color=SERIES[0])
    axes.plot(rank, found.change[order], "o", color=INK, markersize=4)
    axes.set_xticks(rank)
    axes.set_xlabel("Block")
    axes.set_ylabel("Change in events a year")
    return picture
