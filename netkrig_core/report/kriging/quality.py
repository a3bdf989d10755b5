"""The kriging report's section on values of uneven quality, and on those that are wrong."""

from __future__ import annotations

import numpy as np

from ...inference.model import Model
from ...support.arrays import Mask
from ...support.notes import counted, figure
from ..page import Block, Table

_MOST_ROWS = 30


def quality_blocks(model: Model, level: float) -> list[Block]:
    """The gross errors, each source's noise, and each place's amplitudes, where there are any."""
    return [*_gross_errors(model), *_sources(model, level), *_places(model)]


def _gross_errors(model: Model) -> list[Block]:
    errors, check = model.gross_errors, model.leave_one_out
    if errors is None or not errors.is_found.any():
        return []
    data = errors.data
    given = np.arange(len(data)) if data.source is None else np.unique(data.source, True)[1]
    found = np.flatnonzero(errors.is_found)
    found = found[np.argsort(-np.abs(np.nan_to_num(check.residual[given[found]])), kind="stable")]
    rows = [
        [
            data.row_name(row),
            figure(check.observed[given[row]]),
            figure(check.pred[given[row]]),
            f"{errors.probability[row]:.0%}",
        ]
        for row in found[:_MOST_ROWS]
    ]
    what = "were left out of the map and its scores" if errors.are_discounted else "were kept"
    some = f"the {_MOST_ROWS} farthest off of " if len(found) > _MOST_ROWS else ""
    return [
        Table(["Point", "Observed", "Predicted without it", "Probably wrong"], rows, (1, 2, 3)),
        f"These are {some}the {counted(len(found), 'value')} that the model takes for gross "
        f"errors. They {what}. A real value that nothing near it bears out, such as one below an "
        "outfall, looks the same, so check them.",
    ]


def _sources(model: Model, level: float) -> list[Block]:
    data, noise = model.data, model.data.noise
    if not noise.is_uneven:
        return []
    variance, check = model.posterior.observed_noise, model.validation
    mean, _ = model.at_mode.regression.without_noise(model.at_mode.observed_noise)
    spread = model.likelihood.expectation(mean + data.level, np.sqrt(variance))[1] * data.effort

    def row(name: str, setting: str, rows: Mask) -> list[str]:
        cells = [name, f"{rows.sum():,}", figure(np.median(spread[rows]), 3), "-", "-", setting]
        if setting == "known":
            cells[2] = figure(np.median(data.sites.error[rows]), 3)
        if (rows & check.scored).any():
            own = check.take(np.flatnonzero(rows & check.scored))
            cells[3:5] = figure(own.rmspe, 3), f"{own.coverage(level):.0%}"
        return cells

    unnamed = "(none)" if len(data.sites.instrument) else "Estimated"
    sets = [(source or unnamed, name) for source, name in zip(noise.sources, noise.names)]
    sets.append(("Known errors", "known"))
    rows = [row(*own, noise.source == n) for n, own in enumerate(sets) if n in noise.source]
    header = ["Source", "Values", "Noise", "RMSPE", f"In {100 * level:g}% interval", "Setting"]
    text = (
        "The noise is the standard deviation of a typical value of each source, in the values' "
        "own units. "
    )
    if noise.has_errors:
        text += "The map is of the true value, and keeps an exact one at its own place."
        if noise.sources:
            text += (
                " A noise is estimated for values with no error, and for those that share a place "
                "and time with one that is as precise."
            )
    else:
        best = sets[noise.best_source(model.parameters)][0]
        text += (
            "It includes any variation that no neighbour shares, so a good instrument at places "
            "that are hard to predict seems noisy. The map is of a new measurement "
            f"by '{best}': the least noisy source that has more than a few values."
        )
    text += " The scores are of each place's values when it is left out, with their own noise."
    return [Table(header, rows, range(1, 5)), text]


def _places(model: Model) -> list[Block]:
    by_place, data = model.process.by_place, model.data
    if by_place is None:
        return []
    first = data.sites.take(data.first_of_place)
    change, noise = by_place.change.at(first), by_place.noise.at(first)
    order, text = np.argsort(-change, kind="stable"), ""
    if len(order) > _MOST_ROWS:
        order, text = np.append(order[:5], order[-5:]), " These vary the most and the least."
    counts = np.bincount(data.place)
    rows = [
        [str(first.labels[p]), f"{counts[p]:,}", f"{change[p]:.2f}", f"{noise[p]:.2f}"]
        for p in order
    ]
    return [
        Table(["Place", "Values", "Ups and downs", "Noise"], rows, (1, 2, 3)),
        "Some places' records vary more than others'. The table shows how many times larger than "
        "usual they are: their ups and downs, which last for a while, and their noise, which "
        f"differs from one reading to the next.{text}",
    ]
