"""The report of a change."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from ..data.sites import Sites
from ..network.lines import Lines
from ..posterior.summing.estimates import Contrast
from ..support.arrays import Floats, Indices, Mask, totals_by
from ..support.notes import Note, figure, signed
from ..support.palette import BLUE, DIVERGING, ERRORS, GREY, ORANGE
from ..tasks.change.result import Change
from . import maps
from .advice.change import change_verdict, noun_of, span
from .canvas import graphs
from .kriging.places import Namer, peaks
from .page import Block, Picture, Report, Section, Table, render

_LISTED, _MOST_BLOCKS, _MOST_PLOTTED = 8, 40, 300


@dataclass(frozen=True)
class ChangeRun:
    """A change, and what its map shows.

    Args:
        sites: one for each thing that is drawn: a point, or one of the `lines`.
        row: the row of the change that each of those shows.
        names: of any of its rows.
    """

    field: str
    change: Change
    sites: Sites | None
    lines: Lines | None
    row: Indices
    names: Namer
    asked: Sequence[Sequence[str]] = ()


def change_report(run: ChangeRun, subtitle: str, notes: Sequence[Note]) -> Report:
    """The overall change and the map come first."""
    sections = [
        Section("In all", _overall(run)),
        Section(f"By {noun_of(run.change)}", _by_row(run)),
        Section("How it was worked out", [_method(run.change)]),
        Section("What was asked", [Table(["Parameter", "Value"], run.asked)] if run.asked else []),
    ]
    first_screen = [*change_verdict(run.change, run.field), *_maps(run)]
    return render(f"Change in {run.field}", subtitle, first_screen, sections, notes)


def _maps(run: ChangeRun) -> list[Block]:
    found = run.change
    if run.sites is None or not run.sites.has_places or len(found.change) == 1:
        return []
    panels = {"Change": found.change}
    if np.isfinite(found.percent).any():
        panels["Change (%)"] = found.percent
    is_faint = ~((found.lower > 0) | (found.upper < 0)) | found.unsupported
    scales = [maps.Classes(values, DIVERGING) for values in panels.values()]
    caption = (
        f"The change {found.question.words}. Red is a rise and blue a fall. It is faint where a "
        "rise and a fall are both possible, or where no measurement is near enough."
    )
    blocks: list[Block] = [Picture(_drawn(run, run.sites, panels, scales, is_faint), caption)]
    if found.p_over is not None:
        panels, scales = (
            dict(zip(("Before", "After"), found.p_over)),
            [maps.Classes(np.linspace(0, 1, 11), ERRORS)] * 2,
        )
        caption = f"The probability that the true value is over {figure(found.threshold, 6)}."
        blocks.append(Picture(_drawn(run, run.sites, panels, scales, found.unsupported), caption))
    return blocks


def _drawn(
    run: ChangeRun,
    sites: Sites,
    panels: Mapping[str, Floats],
    scales: Sequence[maps.Classes],
    is_faint: Mask,
) -> Figure:
    """A map for each of the `panels`, which hold a value for each row of the change."""
    shapes = maps.flat(sites.xy if run.lines is None else run.lines.xy, sites)
    picture, axes = maps.map_panels(len(panels), shapes)
    for panel, (title, values), scale in zip(axes, panels.items(), scales):
        scale.add_legend(panel, title)
        if run.lines is None:
            maps.draw_network(panel, sites.network)
            fill = scale.colours_of(values[run.row], is_faint[run.row])
            panel.scatter(*shapes.T, maps.point_size(len(shapes)), fill, linewidths=0, zorder=2)
        else:
            scale.draw(panel, run.lines, shapes, values[run.row], is_faint[run.row])
    return picture


def _overall(run: ChangeRun) -> list[Block]:
    overall = run.change.overall or run.change
    contrasts = {f"Mean of {run.field}": overall.means}
    contrasts[f"Total, in {overall.unit.of_a_total(run.field)}"] = overall.means.times(overall.size)
    if overall.over is not None:
        contrasts[f"Over {figure(overall.threshold, 6)}, in {overall.unit.name}"] = overall.over
    rows = [
        [
            name,
            *(f"{figure(own.value[0])} ({span(own)})" for own in (found.before, found.after)),
            *_change_cells(found, 0),
        ]
        for name, found in contrasts.items()
    ]
    return [
        Table(["", "Before", "After", *_CHANGE_HEADINGS], rows, range(1, 6)),
        f"Intervals are of {100 * overall.level:g}%. The estimates for before and after tend to be "
        "off in the same direction, so the change can be clear even where their own intervals "
        "overlap. A total has meaning only for values that add up.",
    ]


_CHANGE_HEADINGS = "Change", "Percent", "Probability of a rise"


def _change_cells(found: Contrast, row: int) -> list[str]:
    share, chance = found.percent.value[row], found.p_rise[row]
    return [
        f"{signed(found.change.value[row])} ({span(found.change, row, is_signed=True)})",
        f"{signed(share, 2)}%" if np.isfinite(share) else "-",
        "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}",
    ]


def _by_row(run: ChangeRun) -> list[Block]:
    found = run.change
    known = np.flatnonzero(np.isfinite(found.change))
    if len(known) < 2:
        return []
    if found.block is not None and len(known) <= _MOST_BLOCKS:
        listed, text = known[np.argsort(-found.change[known], kind="stable")], ""
    else:
        listed = _clearest(run)
        text = (
            "The places that most surely rose or fell by a lot. Places close to one already listed "
            "are skipped."
        )
    header = [noun_of(found).capitalize(), "Before", "After", *_CHANGE_HEADINGS]
    rows = [
        [
            str(name),
            figure(found.before[row]),
            figure(found.after[row]),
            *_change_cells(found.means, row),
        ]
        for row, name in zip(listed, run.names(listed))
    ]
    if found.over is not None:
        header.append(f"Over {figure(found.threshold, 6)}, in {found.unit.name}")
        for cells, row in zip(rows, listed):
            before, after = (
                figure(own.value[row], 3) for own in (found.over.before, found.over.after)
            )
            cells.append(f"{before}, then {after}")
    blocks: list[Block] = [Table(header, rows, range(1, len(header)))] if rows else []
    if rows and text:
        blocks.append(text)
    return [*blocks, _intervals(found, known)]


def _clearest(run: ChangeRun) -> Indices:
    found, count = run.change, len(run.change.change)
    places = np.arange(count)[:, None] * np.ones(2)
    if run.sites is not None and run.sites.has_places:
        members = np.maximum(np.bincount(run.row, minlength=count), 1)
        places = totals_by(run.row, run.sites.space, count) / members[:, None]
        places[np.bincount(run.row, minlength=count) == 0] = run.sites.space[0]
    rises, falls = (
        peaks(np.where((margin > 0) & ~found.unsupported, margin, np.nan), places, _LISTED)
        for margin in (found.lower, -found.upper)
    )
    return np.append(rises, falls)


def _intervals(found: Change, known: Indices) -> Picture:
    order = known[np.argsort(found.change[known], kind="stable")]
    shown = order[np.unique(np.linspace(0, len(order) - 1, _MOST_PLOTTED).round().astype(np.intp))]
    picture, (axes,) = graphs(1, 3.0)
    across = 100 * (np.arange(len(shown)) + 0.5) / len(shown)
    colours = np.where(found.lower[shown] > 0, ORANGE, np.where(found.upper[shown] < 0, BLUE, GREY))
    axes.vlines(across, found.lower[shown], found.upper[shown], colours, linewidth=1.2, alpha=0.7)
    axes.scatter(across, found.change[shown], maps.point_size(len(shown)) / 2, colours, zorder=3)
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set(xlabel=f"The {noun_of(found)}s, in order (%)", ylabel="Change")
    some = (
        "Each change" if len(shown) == len(known) else f"{len(shown)} evenly spaced changes, each"
    )
    return Picture(
        picture, f"{some} with its interval. They are grey if no change at all is possible too."
    )


def _method(found: Change) -> str:
    text = (
        "Before and after are true values, which means the average that many measurements would "
        "give. For totals and averages, the model makes 1,000 pairs of maps that all fit the "
        "measurements, and the intervals show how much those differ."
    )
    if found.threshold is None:
        return text
    return (
        f"{text} What is over the threshold is measured on each simulated map, because the single "
        "best map evens out the highs and lows."
    )
