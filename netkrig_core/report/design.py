"""The report of where to measure next."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..inference.model import Model
from ..support.notes import Finding, Note, figure
from ..support.palette import BLUE, INK, RED
from ..tasks.design.losses import Losses
from ..tasks.design.proposal import Proposal
from . import maps
from .canvas import panels
from .page import Block, Picture, Report, Section, Table, render

_LISTED = 30
_LITTLE = 0.02  # of the goal


def design_report(
    field: str,
    model: Model,
    found: Proposal,
    losses: Losses | None,
    subtitle: str,
    notes: Sequence[Note],
) -> Report:
    """The report of proposed sites, and of the present ones' worth."""
    summary: list[Block] = [Finding(found.summary, "answer")]
    if found.gain.sum() < _LITTLE * found.now:
        text = (
            "New sites would gain little. Either they are too few beside the present ones, or most "
            "of the error that is left is noise, which more sites cannot remove."
        )
        summary.append(Finding(text, "advice"))
    if model.data.sites.has_places:
        caption = "The new sites by rank, in red, and the present ones."
        summary.append(Picture(_map(model, found), caption))
    sections = [Section("What each site gains", _gains(model, found))]
    sections += [Section("The present sites", _losses(losses))] if losses else []
    return render(f"Where to measure {field} next", subtitle, summary, sections, notes)


def _gains(model: Model, found: Proposal) -> list[Block]:
    gained, count = 1 - found.remaining / found.now, len(found.rows)
    shown = np.unique(np.linspace(0, count - 1, min(count, _LISTED)).round().astype(np.intp))
    rows = [
        [
            str(n + 1),
            _percent(found.gain[n] / found.now),
            _percent(gained[n]),
            figure(found.remaining[n]),
        ]
        for n in shown
    ]
    half = int(np.argmax(gained >= gained[-1] / 2)) + 1
    caption = f"The fall in {found.subject}."
    if count > 2:
        caption += f" Half of it comes with the first {half if half > 1 else 'site'}."
    is_expected = not model.likelihood.is_normal or model.likelihood.is_transformed
    return [
        Picture(_curve(found), caption),
        Table(["Sites", "This one gains", "All so far", "Remaining"], rows, (0, 1, 2, 3)),
        "The sites are chosen as a set, and then put in order. For a smaller number, the first few "
        "are good, and another run may do a little better. The figures treat the fitted covariance "
        "as known exactly, so they can be a little lower than the map's own errors. New values "
        "will also change the fit."
        + (
            " What a site tells depends on its value too, so these are averages. A total's error "
            "is then approximate, and smaller than 'Totals, means and length over a limit' gives."
            if is_expected
            else ""
        ),
    ]


def _losses(losses: Losses) -> list[Block]:
    if not len(losses.dropped):
        return ["None of them can be spared."]
    rises = losses.remaining / losses.now - 1
    rows = [
        [
            str(turn + 1),
            str(losses.sites.labels[n]),
            _percent(losses.loss[n] / losses.now),
            _percent(rises[turn]),
        ]
        for turn, n in enumerate(losses.dropped[:_LISTED])
    ]
    return [
        Finding(
            f"Giving up {len(rises):,} of the {len(losses.loss):,} present places, in this order, "
            f"would raise {losses.subject} by {_percent(rises[-1])}."
        ),
        Table(["Order", "Site", "Loss without it alone", "With those before it"], rows, (2, 3)),
        "This is for the map without the new sites. Near pairs of sites add little to a map, but "
        "they are what tells noise from pattern, so keep a few if the model is to be fitted again.",
    ]


def _percent(share: float) -> str:
    return f"{figure(100 * share, 3)}%"


def _curve(found: Proposal) -> Figure:
    picture, (left, right) = panels(2, 3.2)
    numbers, gains = np.arange(len(found.rows) + 1), 100 * found.gain / found.now
    left.plot(
        numbers, np.append(0, gains.cumsum()), color=BLUE, marker="o" if len(gains) <= 50 else ""
    )
    left.set(xlabel="New sites", ylabel="Gain in all (%)", ylim=(0, None))
    right.bar(numbers[1:], gains, color=BLUE)
    right.set(xlabel="Rank", ylabel="Gain of each (%)")
    for axes in (left, right):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return picture


def _map(model: Model, found: Proposal) -> Figure:
    present, network = model.data.spots, model.data.sites.network
    old, new = maps.flat(present.xy, present), maps.flat(found.sites.xy, present)
    picture, (axes,) = maps.map_panels(1, np.vstack([old, new, network.plane if network else old]))
    maps.draw_network(axes, network)
    axes.scatter(*old.T, maps.point_size(len(old)) / 2, INK, linewidths=0, zorder=2)
    axes.scatter(*new.T, 50, RED, edgecolors="white", zorder=3)
    for rank, place in enumerate(new[:_LISTED], start=1):
        maps.label(axes, place, str(rank))
    return picture
