"""A posterior that allows for not knowing the settings: an even mixture over a few likely ones."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Callable

import numpy as np
from scipy.sparse import csr_matrix

from ..covariance.field import Chance
from ..covariance.parameters import Values
from ..network.sites import Sites
from ..solvers.assembly import local_variance
from ..solvers.policy import NUGGET, Form
from ..support.arrays import Floats
from ..support.progress import SILENT, Progress
from .posterior import BATCH, Posterior
from .process import Moments, Process


class Mixture(Process):
    """`make` gives a member when it is needed, so that their factors need not all be held.
    Where they `are_kept` and dense, they take a few targets at a time together, and share what
    those cost to place.
    """

    def __init__(
        self,
        make: Callable[[int], Process],
        settings: Sequence[Values],
        mode: Posterior,
        *,
        are_kept: bool,
    ) -> None:
        self._go_together = are_kept and mode.plan.form is Form.DENSE
        self._make, self._settings, self.mode = make, settings, mode
        self.rows, self.usual, self.is_exact = mode.rows, mode.usual, mode.is_exact
        self.nugget = float(np.mean([values[NUGGET] for values in settings]))
        self.place_variance = float(np.mean([local_variance(mode.terms, v) for v in settings]))

    def at(self, targets: Sites, design: Floats, progress: Progress) -> Moments:
        if not (self._go_together and len(targets)):
            return self._at(targets, design, progress)
        batches = progress.chunks(len(targets), len(self.mode.data.spots), BATCH)
        parts = [vars(self._at(targets.take(rows), design[rows], SILENT)) for rows in batches]
        return Moments(**{name: np.concatenate([p[name] for p in parts]) for name in parts[0]})

    def _at(self, targets: Sites, design: Floats, progress: Progress) -> Moments:
        found = [member.at(targets, design, step) for member, step in self._members(progress)]
        mean, variance = _pooled([(part.mean, part.variance) for part in found])
        reliance = np.mean([part.reliance for part in found], axis=0)
        return Moments(
            mean, variance, reliance, np.mean([p.off_knots for p in found], axis=0) > 0.5
        )

    def joint(self, targets: Sites, design: Floats) -> tuple[Floats, Floats]:
        means, total = [], np.zeros((len(targets), len(targets)))
        for member, _ in self._members(SILENT):
            mean, matrix = member.joint(targets, design)
            means.append(mean)
            total += matrix
        apart = np.array(means) - np.mean(means, axis=0)
        return np.mean(means, axis=0), (total + apart.T @ apart) / len(means)

    def sums(
        self,
        targets: Sites,
        design: Floats,
        weights: csr_matrix,
        progress: Progress,
        *,
        smooth: bool,
    ) -> tuple[Floats, Floats]:
        members = self._members(progress)
        return _pooled(
            [m.sums(targets, design, weights, step, smooth=smooth) for m, step in members]
        )

    def draws(
        self, targets: Sites, design: Floats, chance: Chance, progress: Progress, *, smooth: bool
    ) -> Floats:
        """Each is one member's, stretched to the mixture's mean and variance. A member with a vast
        variance would otherwise give draws that nothing else stated allows for.
        """
        found = [m.at(targets, design, step) for m, step in self._members(progress.part(0.0, 0.3))]
        mean, variance = _pooled([(part.mean, part.variance) for part in found])
        drawn, count = np.empty((len(targets), chance.count)), len(self._settings)
        owner = chance.random.permutation(np.resize(chance.random.permutation(count), chance.count))
        for index, step in zip(np.unique(owner).tolist(), progress.part(0.3, 1.0).split(count)):
            share, own = replace(chance, count=np.count_nonzero(owner == index)), found[index]
            errors = (
                self._make(index).draws(targets, design, share, step, smooth=smooth)
                - own.mean[:, None]
            )
            is_known = np.minimum(variance, own.variance) <= 0
            stretch = np.sqrt(
                np.divide(variance, own.variance, np.zeros(len(mean)), where=~is_known)
            )
            drawn[:, owner == index] = mean[:, None] + stretch[:, None] * errors
        return drawn

    def _members(self, progress: Progress) -> Iterator[tuple[Process, Progress]]:
        return zip(map(self._make, range(len(self._settings))), progress.split(len(self._settings)))


def _pooled(parts: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    means, variances = np.array(parts).swapaxes(0, 1)
    return means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0)
