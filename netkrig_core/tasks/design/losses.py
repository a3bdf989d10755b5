"""What would be lost without each of the present sites."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data.placing.places import Places
from ...data.sites import Sites
from ...inference.model import Model
from ...support.arrays import Floats, Indices, members_of
from ...support.errors import TooLargeError
from ...support.frames import Rows
from ...support.progress import Progress
from .goals import goal_of, require_goal
from .pool import products_of
from .problem import MapSites, for_planning, map_of

MOST_ROWS = 3000
_ALONE = 1e-8  # of a row's precision: what is left where no other place has its category


@dataclass(frozen=True, eq=False, repr=False)
class Losses(Rows):
    """One entry for each place, the least missed first. `subject` is at `now`, and would rise by
    `loss` without that place alone; infinitely, if no other has its category.

    Two neighbours may each be spare, but not both. So `dropped` are the entries to give up in turn,
    and `remaining` is where that would leave the subject.
    """

    shown = ("loss",)
    is_ranked = True

    sites: Sites
    rows: Indices  # how many each place has
    subject: str
    now: float
    loss: Floats
    dropped: Indices
    remaining: Floats

    def _places(self) -> Any:
        return self.sites.to_frame()


def require_rankable(model: Model) -> None:
    """Refuses a model with too many observations to rank."""
    if len(model.data) > MOST_ROWS:
        raise TooLargeError(
            f"The present sites can be ranked for up to {MOST_ROWS:,} observations, and this model "
            f"has {len(model.data):,}. Leave that output out, or fit a part of the region."
        )


def losses_of(
    model: Model, count: int, region: MapSites, goal_name: str, progress: Progress
) -> Losses:
    """With kriging weights Λ and `P = Σ⁻¹` less the trend, a place's rows B are worth
    `trace(P_BB⁻¹ Λ_B W Λ_B')`. The doubt about a threshold rests on the values that were seen
    there, so the mean variance stands in for it.
    """
    require_goal(goal_name, 0.0)
    model = for_planning(model, progress.part(0.0, 0.0))
    require_rankable(model)
    mapped, data = map_of(model, region, progress.part(0.0, 0.2)), model.data
    goal, predictive = goal_of(goal_name, mapped, None, progress.part(0.2, 0.3)), mapped.predictive
    precision, weights_at = model.at_mode.kriging_operator()
    blocks = weights_at(predictive.targets, predictive.design, progress.part(0.3, 0.9))
    products = products_of(
        (goal.factors(block.T * predictive.kept[rows], rows) for rows, block in blocks), goal
    )
    place = Places(data.spots).label[data.spot]
    members = members_of(place)
    least = _ALONE * model.at_mode.regression.inverse_diagonal
    alone = _worths(precision, products, members, least)
    dropped, lost, worths = [], [], alone
    for turn in range(min(count, len(members) - 2)):
        progress.update(0.9 + 0.1 * turn / count)
        if not np.isfinite(worths.min()):
            break
        dropped.append(int(np.argmin(worths)))
        lost.append(worths.min())
        _drop(precision, products, members[dropped[-1]])
        worths = _worths(precision, products, members, least)
    order = np.argsort(alone, kind="stable")
    return Losses(
        sites=data.sites.take(np.array([members[index][0] for index in order])),
        rows=np.bincount(place)[order],
        subject=goal.subject,
        now=goal.now,
        loss=goal.after(-alone[order]) - goal.now,
        dropped=np.argsort(order)[dropped],
        remaining=goal.after(-np.cumsum(lost)),
    )


def _worths(precision: Floats, products: Floats, members: list[Indices], least: Floats) -> Floats:
    """Infinite for a place that is dropped already, too."""
    worths, sizes = np.full(len(members), np.inf), np.array(list(map(len, members)))
    for size in np.unique(sizes):
        places = np.flatnonzero(sizes == size)
        rows = np.array([members[place] for place in places])
        pairs = rows[:, :, None], rows[:, None]
        is_known = np.linalg.eigvalsh(precision[pairs])[:, 0] > least[rows].min(axis=1)
        solved = np.linalg.solve(precision[pairs][is_known], products[pairs][is_known])
        worths[places[is_known]] = np.einsum("ijj->i", solved)
    return worths


def _drop(precision: Floats, products: Floats, rows: Indices) -> None:
    """The others' weights take up the dropped ones'."""
    regression = np.linalg.solve(precision[np.ix_(rows, rows)], precision[rows])
    precision -= precision[rows].T @ regression
    products -= regression.T @ products[rows]
    products -= products[:, rows] @ regression
    precision[rows] = precision[:, rows] = 0.0
