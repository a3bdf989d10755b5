"""Candidates whose covariances are known, and the search for the best few of them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np

from ...linalg.dense_factor import DenseFactor
from ...support.arrays import Floats, chunks
from ...support.progress import Progress
from .goals import Goal, ThresholdUncertainty

_MOST_EXCHANGED = 60  # sites; with more, the order of choosing matters little
_MOST_SWEEPS, _MOST_STARTS = 4, 12
_JUDGED_CELLS, _FEWEST_JUDGED = 300_000, 5
_SPENT = 1e-5  # of a candidate's variance: less is left only by rounding


class Pool:
    """`with_targets` is (candidates, targets), in `unit`s. `among` includes their noise."""

    def __init__(self, with_targets: Floats, unit: float, among: Floats, goal: Goal) -> None:
        self._with_targets, self._unit, self._among, self._goal = with_targets, unit, among, goal
        parts = (
            goal.factors(with_targets[:, part], part) * unit
            for part in chunks(with_targets.shape[1], len(among))
        )
        self._products = products_of(parts, goal)

    def best(self, count: int, seed: int, progress: Progress) -> list[int]:
        """One at a time; then each is exchanged for any that does better beside the others. A few
        are also tried from random starts. They come in the order that gains most at each step.
        """
        random, size = np.random.default_rng(seed), len(self._among)
        starts = int(np.clip(4e7 // (count**3 * size + self._judging(count)), 1, _MOST_STARTS))
        designs = []
        for start, step in enumerate(progress.split(starts)):
            first = random.permutation(size)[: min(start, 1)].tolist()
            design = self._completed(first, count, range(size), step)
            designs.append(self._exchanged(design, step) if count <= _MOST_EXCHANGED else design)
        best = min(designs, key=lambda design: (-len(design), self.curve(design)[-1:].sum()))
        return self._completed([], count, best, progress.part(1.0, 1.0))

    def curve(self, design: Sequence[int]) -> Floats:
        """The goal after each further site."""
        if not len(design):
            return np.empty(0)
        factor, goal = DenseFactor(self._among[np.ix_(design, design)]), self._goal
        if isinstance(goal, ThresholdUncertainty):
            falls = np.cumsum(factor.whiten(self._towards(design)) ** 2, axis=0)
            return np.array([goal.expected(row) for row in falls])
        half = factor.whiten(self._products[np.ix_(design, design)])
        return goal.after(np.cumsum(factor.whiten(half.T).diagonal()))

    def _completed(
        self, design: list[int], count: int, allowed: Sequence[int], progress: Progress
    ) -> list[int]:
        is_judged = count <= _MOST_EXCHANGED
        while len(design) < count:
            progress.update(0.5 * len(design) / count)
            if (pick := self._addition(design, allowed, is_judged=is_judged)) is None:
                break
            design = [*design, pick]
        return design

    def _exchanged(self, design: list[int], progress: Progress) -> list[int]:
        for _ in range(_MOST_SWEEPS):
            before = sorted(design)
            for _ in design:
                progress.check()
                pick = self._addition(design[1:], range(len(self._among)), rival=design[0])
                design = [*design[1:], design[0] if pick is None else pick]
            if sorted(design) == before:
                break
        return design

    def _addition(
        self,
        design: list[int],
        allowed: Sequence[int],
        *,
        is_judged: bool = True,
        rival: int | None = None,
    ) -> int | None:
        """None if the others already tell all that any could."""
        variance, gain = self._among.diagonal().copy(), self._products.diagonal().copy()
        regression, factor = np.empty((0, len(gain))), None
        if design:
            factor = DenseFactor(self._among[np.ix_(design, design)])
            regression, own = factor.solve(self._among[design]), self._products[design]
            variance -= np.einsum("ij,ij->j", regression, self._among[design])
            gain -= np.einsum("ij,ij->j", regression, 2 * own - own[:, design] @ regression)
        is_open = np.zeros(len(gain), bool)
        is_open[allowed], is_open[design] = True, False
        rows = np.flatnonzero(is_open & (variance > _SPENT * self._among.diagonal()))
        if not len(rows):
            return None
        rows = rows[np.argsort(-gain[rows] / variance[rows], kind="stable")]
        if not (isinstance(self._goal, ThresholdUncertainty) and is_judged):
            return int(rows[0])
        tried = rows[: max(_JUDGED_CELLS // self._with_targets.shape[1], _FEWEST_JUDGED)]
        tried = np.union1d(tried, rows[rows == rival])
        known = self._towards(design)
        falls = (factor.whiten(known) ** 2).sum(axis=0) if factor else 0.0
        further = (self._towards(tried) - regression[:, tried].T @ known) ** 2 / variance[
            tried, None
        ]
        return int(tried[np.argmin([self._goal.expected(falls + own) for own in further])])

    def _judging(self, count: int) -> float:
        return 30.0 * count * _JUDGED_CELLS * isinstance(self._goal, ThresholdUncertainty)

    def _towards(self, rows: Sequence[int] | Floats) -> Floats:
        return self._with_targets[rows].astype(float) * self._unit


def products_of(factors: Iterable[Floats], goal: Goal) -> Floats:
    """`K W K'`, from the factors of some targets at a time."""
    if goal.is_a_sum:
        whole = np.sum(list(factors), axis=0)
        return whole @ whole.T
    return reduce(np.add, (part @ part.T for part in factors))
