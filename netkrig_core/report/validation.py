"""The report of a model's scores on held-back points."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..support.arrays import Indices, Mask
from ..support.notes import Note, figure, interval
from ..support.palette import BLUE, DIVERGING, GREY, INK, ORANGE
from ..tasks.validation import GOOD_GEH, Score, Validation
from . import maps
from .advice.validation import validation_verdict
from .canvas import graphs, length_unit
from .kriging.plots import validation_plot
from .page import Block, Picture, Report, Section, Table, render

_HEADINGS = {
    "bias": "Bias",
    "rmse": "RMSE",
    "percent_error": "Percentage error",
    "coverage": "Coverage",
    "interval_score": "Interval score",
    "geh_daily": f"GEH under {GOOD_GEH:g}, as daily flows",
    "geh_hourly": f"GEH under {GOOD_GEH:g}, as hourly flows",
}
_SHARES = ("coverage", "geh_daily", "geh_hourly")
_MOST_CLASSES, _BANDS, _FEWEST_IN_A_BAND, _WORST, _MOST_DOTS = 30, 4, 5, 8, 5000


def validation_report(
    found: Validation,
    field: str,
    subtitle: str,
    notes: Sequence[Note],
    *,
    expected: float | None = None,
    asked: Sequence[Sequence[str]] = (),
) -> Report:
    """`expected` is the model's own estimate of its error, and `asked` the run's parameters."""
    shown = np.random.default_rng(0).permutation(np.flatnonzero(found.check.scored))[:_MOST_DOTS]
    with np.errstate(invalid="ignore", divide="ignore"):  # a value may be off the model's scale
        picture = validation_plot(found.check.take(shown), "Predicted")
    caption = "A good model follows the grey lines."
    if found.check.auc is not None:
        caption = "Left: honest probabilities follow the grey line. Right: the ROC curve."
    sections = [
        Section("Scores", _scores(found)),
        Section("By class", _by_class(found)),
        Section("By distance from the data", _by_distance(found, shown)),
        Section("The largest errors", _worst(found, shown)),
        Section("What was asked", [Table(["Parameter", "Value"], asked)] if asked else []),
    ]
    first_screen: list[Block] = [
        *validation_verdict(found, field, expected),
        Picture(picture, caption),
    ]
    return render(f"Validation of {field}", subtitle, first_screen, sections, notes)


def _cell(name: str, value: float, digits: int = 3) -> str:
    if np.isnan(value):
        return "-"
    if name in _SHARES:
        return f"{value:.1%}"
    return figure(value, digits) + ("%" if name == "percent_error" else "")


def _with_error(name: str, score: Score) -> str:
    return f"{_cell(name, score.value)} ± {_cell(name, score.se, 2)}"


def _scores(found: Validation) -> list[Block]:
    columns = {"This model": found.scores}
    if found.other is not None:
        columns.update(
            {"The other": found.other.scores, "This model minus the other": found.differences}
        )
    rows = [
        [
            heading,
            *(_with_error(name, own[name]) if name in own else "-" for own in columns.values()),
        ]
        for name, heading in _HEADINGS.items()
        if name in found.scores
    ]
    text = (
        "Each score is of the values as they were measured, and has its standard error, which "
        "takes the places to be independent. Bias is the prediction less the value. RMSE is the "
        "root mean squared error."
    )
    if "percent_error" in found.scores:
        text += (
            " The percentage error is the mean of each error's size over its value, zeros apart."
        )
    if "interval_score" in found.scores:
        text += (
            f" The interval score is the width of the {100 * found.level:g}% interval, plus "
            f"{figure(2 / (1 - found.level), 3)} times any miss; lower is better."
        )
    return [Table(["", *columns], rows, range(1, len(columns) + 1)), text]


def _by_group(found: Validation, heading: str, groups: Mapping[str, Mask]) -> Table:
    names = [name for name in _HEADINGS if name in found.scores]
    rows = []
    for title, members in groups.items():
        scores, count = found.scores_of(members), np.count_nonzero(members & found.check.scored)
        rows.append([title, f"{count:,}", *(_cell(name, scores[name].value) for name in names)])
        if found.other is not None:
            rows[-1].append(_cell("rmse", found.other.scores_of(members)["rmse"].value))
    header = [heading, "Values", *(_HEADINGS[name] for name in names)]
    if found.other is not None:
        header.append("The other's RMSE")
    return Table(header, rows, range(1, len(header)))


def _by_class(found: Validation) -> list[Block]:
    kind = found.classes
    names, counts = (
        np.unique(kind[found.check.scored], return_counts=True) if len(kind) else ([], [])
    )
    if len(names) < 2:
        return []
    order = np.argsort(np.negative(counts), kind="stable")[:_MOST_CLASSES]
    return [_by_group(found, "Class", {names[n] or "(none)": kind == names[n] for n in order})]


def _by_distance(found: Validation, shown: Indices) -> list[Block]:
    distance, scored = found.distance, found.check.scored
    if not np.ptp(distance[scored]):
        return []
    bands = int(np.clip(scored.sum() // _FEWEST_IN_A_BAND, 1, _BANDS))
    edges = np.unique(np.quantile(distance[scored], np.linspace(0, 1, bands + 1)))
    band, (unit, symbol) = np.searchsorted(edges[1:-1], distance), length_unit(edges[-1])
    groups = {
        f"{figure(edges[own] / unit, 3)} to {figure(edges[own + 1] / unit, 3)} {symbol}": band
        == own
        for own in np.unique(band[scored])
    }
    picture, (axes,) = graphs(1, 3.0)
    check, size = found.check, 0.6 * maps.point_size(len(shown))
    errors = check.observed - check.pred
    is_missed = (check.observed < found.limits[0]) | (check.observed > found.limits[1])
    colours = np.where(is_missed[shown], ORANGE, BLUE)
    axes.scatter(distance[shown] / unit, errors[shown], size, colours, alpha=0.7, linewidths=0)
    axes.axhline(0, color=GREY, zorder=0)
    axes.set(
        xlabel=f"Distance from the nearest fitted point ({symbol})", ylabel="Value less prediction"
    )
    caption = "Distances are in straight lines. Orange values lie outside their intervals."
    return [_by_group(found, "Distance", groups), Picture(picture, caption)]


def _worst(found: Validation, shown: Indices) -> list[Block]:
    check, sites, (lower, upper) = found.check, found.sites, found.limits
    errors = np.where(check.scored, check.observed - check.pred, 0.0)
    rows = [
        [
            str(sites.labels[row])
            + (f" at {sites.clock.text(sites.time[row])}" if len(sites.time) else ""),
            {-1: "<", 0: "", 1: ">"}[check.outcomes.side[row]] + figure(check.observed[row]),
            figure(check.pred[row]),
            interval(lower[row], upper[row]),
        ]
        for row in np.argsort(-np.abs(errors), kind="stable")[: min(_WORST, check.scored.sum())]
    ]
    blocks: list[Block] = [Table(["Point", "Observed", "Predicted", "Interval"], rows, (1, 2, 3))]
    places = maps.flat(sites.xy[shown], sites)
    if not np.ptp(places, axis=0).any():
        return blocks
    picture, (axes,) = maps.map_panels(1, places)
    scale = maps.Classes(errors[shown], DIVERGING)
    scale.add_legend(axes, "Value less prediction")
    maps.draw_network(axes, sites.network)
    size, fill = maps.point_size(len(shown)), scale.colours_of(errors[shown])
    axes.scatter(*places.T, size, fill, edgecolors=INK, linewidths=0.4 * (size > 3), zorder=3)
    return [
        *blocks,
        Picture(
            picture,
            "Errors of one colour that lie together point to something that the model lacks.",
        ),
    ]
