"""The kriging report's tables of places: the highest, the lowest, and those that fit worst."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtr

from ...data.sites import Sites
from ...inference.model import Model
from ...network.surface import Ellipsoid
from ...posterior.prediction import Prediction
from ...support.arrays import Floats, Indices, diagonal_of, lengths
from ...support.notes import Finding, figure, interval
from ..page import Block, Table

_APART = 0.04  # of the map's diagonal
Namer = Callable[[Indices], Sequence[str]]
_EXTREMES, _WORST = 5, 8
_SURPRISING = 0.01  # the chance of any error as large


def peaks(values: Floats, places: Floats, count: int) -> Indices:
    """The highest that are not NaN, each well away from the higher ones."""
    left, reach, found = np.nan_to_num(values, nan=-np.inf), _APART * diagonal_of(places), []
    for _ in range(count):
        if left.max() > -np.inf:
            found.append(int(np.argmax(left)))
            left[lengths(places - places[found[-1]]) <= reach] = -np.inf
    return np.array(found, np.intp)


def worst_fits(model: Model, count: int) -> tuple[Indices, Floats]:
    """The worst row of each of the worst places, and its error in standard errors."""
    check = model.validation
    rows, z = np.flatnonzero(check.scored), check.surprise
    order = np.argsort(-np.abs(z), kind="stable")
    order = order[np.sort(np.unique(model.data.place[rows[order]], return_index=True)[1])][:count]
    return rows[order], z[order]


def extreme_blocks(targets: Sites, prediction: Prediction, names: Namer | None) -> list[Block]:
    """A table of the highest and the lowest supported places."""
    values, rows = np.where(prediction.unsupported, np.nan, prediction.pred), []
    count = min(_EXTREMES, np.count_nonzero(np.isfinite(values)) // 2)
    for word, sign in (("Highest", 1), ("Lowest", -1)):
        beyond = sign * (values - np.nanmedian(values)) if count else values
        found = peaks(np.where(np.nan_to_num(beyond) > 0, beyond, np.nan), targets.space, count)
        for row, name in zip(found, names(found) if names else targets.labels[found]):
            span = interval(prediction.lower[row], prediction.upper[row])
            rows.append([word, str(name), _where(targets, row), figure(values[row], 3), span])
    if not rows:
        return []
    return [
        Table(["", "Feature", "At x, y", "Prediction", "Interval"], rows, (2, 3, 4)),
        "These are the extremes of the map above, leaving out its faint parts. Places close to one "
        "already listed are skipped. Where intervals overlap, the order may be chance.",
    ]


def _where(sites: Sites, row: int) -> str:
    is_degrees = isinstance(sites.surface, Ellipsoid) and np.abs(sites.xy[row]).max() <= 360
    return ", ".join(f"{value:.{5 if is_degrees else 0}f}" for value in sites.xy[row])


def worst_blocks(model: Model) -> list[Block]:
    """A table of the observations that fit worst when they are left out."""
    (found, z), check, sites = worst_fits(model, _WORST), model.validation, model.data.sites
    rows = [
        [
            model.data.row_name(row),
            {-1: "<", 0: "", 1: ">"}[model.data.side[row]] + figure(check.observed[row]),
            figure(check.pred[row]),
            f"{error:+.1f}",
            f"{sites.snap[row]:,.0f}" if sites.network else "-",
        ]
        for row, error in zip(found, z)
    ]
    is_surprising = 2 * ndtr(-abs(z[0])) * check.scored.sum() < _SURPRISING
    header = [
        "Point",
        "Observed",
        "Predicted without it",
        "Error, in standard errors",
        "Metres to line",
    ]
    return [
        Table(header, rows, range(1, 5)),
        Finding(
            f"The value at point {model.data.row_name(found[0])} is farther from its prediction "
            "than chance would explain. Check it, and the others that the report lists as fitting "
            "worst.",
            "advice",
        )
        if is_surprising
        else "Given how uncertain these predictions are, errors of this size can come by chance.",
    ]
