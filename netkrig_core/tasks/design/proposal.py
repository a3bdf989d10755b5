"""The new sites that would lower a goal most."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ...data.occasions import occasion_of
from ...data.placing.places import Places
from ...data.sites import Sites
from ...inference.model import Model
from ...support.arrays import Floats, Indices, Mask, distinct_rows, least_per_group
from ...support.errors import NetKrigError, TooLargeError
from ...support.frames import Rows
from ...support.notes import Note, counted, figure, warning
from ...support.progress import Progress
from .goals import MEAN_VARIANCE, Goal, goal_of, require_goal
from .pool import Pool
from .problem import (
    DesignProblem,
    MapSites,
    design_problem,
    for_planning,
    map_of,
    measurement_variances,
    usual_effort,
)

MOST_SITES = 500
_CELLS, _MOST_CELLS = 30_000_000, 250_000_000  # of the covariances that are kept
_FEWEST_POOLED, _MOST_POOLED, _PER_SITE = 200, 2000, 4
_FIRST_ROUND = 0.6


@dataclass(frozen=True, eq=False, repr=False)
class Proposal(Rows):
    """The `rows` of the candidates, best first. `subject` is at `now`, and would be at `remaining`
    with each site and those before it.
    """

    shown = ("rows", "gain", "remaining")
    is_ranked = True

    rows: Indices
    sites: Sites
    subject: str
    now: float
    remaining: Floats
    notes: list[Note]

    def _places(self) -> Any:
        return self.sites.to_frame()

    @property
    def gain(self) -> Floats:
        return -np.diff(self.remaining, prepend=self.now)

    @property
    def summary(self) -> str:
        after = self.remaining[-1]
        text = (
            f"Adding {counted(len(self.rows), 'new site')} would lower {self.subject} by "
            f"{figure(100 - 100 * after / self.now, 3)}%, from {figure(self.now)} to "
            f"{figure(after)}."
        )
        if self.subject.startswith(MEAN_VARIANCE):
            cut = 1 - np.sqrt(after / self.now)
            text += f" That is, its standard errors would be about {cut:.0%} smaller."
        return f"{text} This assumes that the new values do not change the fitted covariance."


def propose(
    model: Model,
    count: int,
    region: MapSites,
    candidates: MapSites | None,
    *,
    goal: str,
    threshold: float | None,
    seed: int,
    progress: Progress,
) -> Proposal:
    """Without `candidates`, any of the region's sites is one."""
    if not (isinstance(count, (int, np.integer)) and 1 <= count <= MOST_SITES):
        raise NetKrigError(f"The number of sites must be from 1 to {MOST_SITES}, not {count!r}.")
    require_goal(goal, threshold)
    model = for_planning(model, progress.part(0.0, 0.0))
    mapped = offered = map_of(model, region, progress.part(0.0, 0.2))
    if candidates is not None:
        offered = design_problem(model, candidates, "candidate", progress.part(0.2, 0.25))
    objective = goal_of(goal, mapped, threshold, progress.part(0.25, 0.3))
    is_open, notes = _open_candidates(model, offered, candidates or region, candidates is None)
    search = _Search(model, objective, mapped, offered, is_open)
    rows, remaining = search.best(int(min(count, is_open.sum())), seed, progress.part(0.3, 1.0))
    if len(rows) < count:
        notes.append(warning(f"There is only room for {counted(len(rows), 'new site')}."))
    if model.likelihood.effort_kind:
        word = "an effort of" if model.likelihood.effort_kind == "exposure" else "this many trials:"
        notes.append(Note(f"Each new site is taken to have {word} {figure(usual_effort(model))}."))
    notes = [*model.notes, *mapped.predictive.notes, *notes]
    sites = offered.predictive.targets.take(rows)
    return Proposal(offered.rows[rows], sites, objective.subject, objective.now, remaining, notes)


def _open_candidates(
    model: Model, offered: DesignProblem, given: MapSites, is_the_map: bool
) -> tuple[Mask, list[Note]]:
    sites, notes = offered.predictive.targets, []
    is_open = np.zeros(len(sites), bool)
    is_open[distinct_rows(*sites.xy.T, sites.table_row)[0]] = True
    if not is_the_map and len(sites) < len(given.sites):
        text = "Left out the candidates that lack a covariate, or have an unknown category."
        notes.append(warning(text, np.delete(given.sites.labels, offered.rows)))
    if (is_old := _is_measured(model, sites)).any() and not offered.is_of_lines:
        notes.append(Note(f"Candidates at places that are measured already: {is_old.sum():,}."))
    if model.is_on_lines and is_the_map and offered.is_of_lines:
        is_open &= _is_a_middle(sites, offered.size)
        notes.append(
            Note("The model's values are of whole lines, so each site stands for its line.")
        )
    is_open &= ~is_old & (offered.predictive.sd > 0)
    if is_the_map and (is_scrap := offered.on_scraps).any():
        text = (
            f"No site is proposed on {counted(len(set(sites.piece[is_scrap])), 'scrap')} of "
            f"network, with {offered.size[is_scrap].sum() / offered.size.sum():.1%} of its "
            "length. Give candidates to allow them."
        )
        notes.append(Note(text))
        is_open &= ~is_scrap
    if not is_open.any():
        raise NetKrigError(
            "Every candidate is at a place that is measured already. Give other candidates."
        )
    return is_open, notes


def _is_measured(model: Model, sites: Sites) -> Mask:
    """On the sites' own occasion, if they have one."""
    data, own = model.data, occasion_of(sites)
    rows = np.flatnonzero(np.isin(occasion_of(data.sites), own)) if len(own) else slice(None)
    places = Places(data.spots)
    is_old = np.isin(places.of(sites), places.label[data.spot[rows]])
    if model.is_on_lines and sites.network is not None and data.sites.network is sites.network:
        feature = sites.network.edges.feature
        is_old |= np.isin(feature[sites.edge], feature[data.sites.edge[rows]])
    return is_old


def _is_a_middle(sites: Sites, metres: Floats) -> Mask:
    """Of the pieces of each input line, the one halfway along."""
    feature = sites.lines.edges.feature[sites.edge]
    order, whole = np.argsort(feature, kind="stable"), np.bincount(feature, metres)
    along = np.cumsum(metres[order]) - metres[order] / 2
    off = np.abs(along - (np.cumsum(whole) - whole / 2)[feature[order]])
    return np.isin(np.arange(len(sites)), order[least_per_group(off, feature[order])])


class _Search:
    """Of many candidates, only a pool has its covariances with the whole map worked out: some from
    all over, and then more about the best of those.
    """

    def __init__(
        self, model: Model, goal: Goal, mapped: DesignProblem, offered: DesignProblem, is_open: Mask
    ) -> None:
        self._model, self._goal, self._mapped, self._offered = model, goal, mapped, offered
        self._is_open, predictive = is_open, offered.predictive
        self._variance = measurement_variances(model, predictive)
        self._rows: Indices = np.empty(0, np.intp)
        self._with_map = np.empty((0, len(mapped)), np.float32)
        self._with_offered = np.empty((0, len(offered)), np.float32)

    def best(self, count: int, seed: int, progress: Progress) -> tuple[Indices, Floats]:
        width = len(self._mapped) + len(self._offered) * (self._offered is not self._mapped)
        size = max(int(np.clip(_CELLS // width, _FEWEST_POOLED, _MOST_POOLED)), _PER_SITE * count)
        if min(size, int(self._is_open.sum())) * width > _MOST_CELLS:
            raise TooLargeError(
                f"For {counted(count, 'site')}, {width:,} targets and candidates are past the "
                f"limit of {_MOST_CELLS // size:,}. Use a wider spacing, or fewer of them."
            )
        rng = np.random.default_rng(seed)
        if self._is_open.sum() <= size:
            self._add(np.flatnonzero(self._is_open), progress.part(0.0, 0.7))
        else:
            self._add(self._spread(int(_FIRST_ROUND * size), rng), progress.part(0.0, 0.4))
            leaders = self._pool().best(count, seed, progress.part(0.4, 0.45))
            self._add(self._about(leaders, size - len(self._rows), rng), progress.part(0.45, 0.8))
        pool = self._pool()
        design = pool.best(count, seed, progress.part(0.8, 1.0))
        return self._rows[design], pool.curve(design)

    def _spread(self, count: int, rng: np.random.Generator) -> Indices:
        """Evenly through the map, and the thicker where a site would take more off itself."""
        predictive, rows = self._offered.predictive, np.flatnonzero(self._is_open)
        promise = (predictive.sd**2 - predictive.nugget)[rows] ** 2 / self._variance[rows]
        promise *= (self._offered.size * self._goal.stakes(predictive))[rows]
        promise = promise / (promise.mean() + 1e-300) + 0.1
        order = cKDTree(predictive.targets.space[rows], leafsize=1).indices
        marks = (np.arange(count) + rng.uniform(size=1)) / count * promise.sum()
        picked = order[np.searchsorted(np.cumsum(promise[order]), marks * (1 - 1e-12))]
        return rows[np.unique(picked)]

    def _about(self, leaders: list[int], count: int, rng: np.random.Generator) -> Indices:
        """Each leader draws its share from those that would say much the same as it does."""
        is_open = self._is_open.copy()
        is_open[self._rows], found = False, []
        for leader, share in zip(leaders, np.array_split(np.arange(count), len(leaders))):
            rows = np.flatnonzero(is_open)
            likeness = self._with_offered[leader, rows].astype(float) ** 2 / self._variance[rows]
            luck = rng.exponential(size=len(rows)) + 1e-12
            found.append(
                rows[
                    np.argsort(-((likeness / (likeness.max() + 1e-300)) ** 3) / luck)[: len(share)]
                ]
            )
            is_open[found[-1]] = False
        return np.concatenate(found)

    def _add(self, rows: Indices, progress: Progress) -> None:
        own, is_one = self._offered.predictive.take(rows), self._offered is self._mapped
        towards = self._model.at_mode.errors_towards(own.targets, own.design, own.kept)
        steps = progress.split(2 - is_one)
        new = self._mapped.covariances(towards, len(rows), steps[0])
        self._rows, self._with_map = np.append(self._rows, rows), np.vstack([self._with_map, new])
        if is_one:
            self._with_offered = self._with_map
        else:
            new = self._offered.covariances(towards, len(rows), steps[1])
            self._with_offered = np.vstack([self._with_offered, new])

    def _pool(self) -> Pool:
        unit = self._mapped.unit
        among = self._with_offered[:, self._rows].astype(float) * unit
        among = (among + among.T) / 2
        np.fill_diagonal(among, self._variance[self._rows])
        return Pool(self._with_map, unit, among, self._goal)
