"""The posterior integrated over the hyperparameters: an even mixture over a design of points."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Callable

import numpy as np
from scipy.special import softmax

from ..covariance.field import RandomSource
from ..data.observations import Observations
from ..data.sites import Sites
from ..solvers.assembly import local_variance, local_variance_in_time
from ..solvers.policy import Form
from ..support.arrays import Floats, arrays_of
from ..support.parameter import Values
from ..support.progress import SILENT, Progress
from ..support.sparse import CsrMatrix
from .posterior import BATCH, Posterior
from .process import Moments, Process


class Mixture(Process):
    """`make` gives a member when it is needed, so that their factors need not all be held.
    Where they `are_kept` and dense, they take a few targets at a time together, and share what
    those cost to place.
    """

    def __init__(
        self,
        make: Callable[[int], Posterior],
        hyperparameters: Sequence[Values],
        mode: Posterior,
        *,
        are_kept: bool,
    ) -> None:
        self._go_together = are_kept and mode.plan.form is Form.DENSE
        self._make, self._hyperparameters, self.mode = make, hyperparameters, mode
        self.data = mode.data
        self.rows, self.usual, self.is_exact = mode.rows, mode.usual, mode.is_exact
        nugget = np.mean([mode.data.noise.of_a_prediction(values) for values in hyperparameters])
        of_places = np.mean([local_variance(mode.terms, values) for values in hyperparameters])
        self.noise = replace(mode.noise, variance=float(nugget))
        self.place_noise = replace(mode.place_noise, variance=float(of_places))

    @property
    def member_count(self) -> int:
        return len(self._hyperparameters)

    @property
    def sums_at_once(self) -> int:
        return self.mode.sums_at_once

    def member(self, index: int) -> Posterior:
        return self._make(index)

    def noise_of(self, data: Observations) -> Floats:
        return np.mean([self.noise.of_rows(data, own) for own in self._hyperparameters], axis=0)

    def noise_at(self, targets: Sites) -> tuple[Floats, Floats]:
        if not self.data.has_times:
            return super().noise_at(targets)
        own = [
            local_variance_in_time(self.mode.terms, values, targets.time)
            for values in self._hyperparameters
        ]
        return self.noise.at(targets), np.mean(own, axis=0)

    def at(self, targets: Sites, design: Floats, progress: Progress) -> Moments:
        if not (self._go_together and len(targets)):
            return self._at(targets, design, progress)
        batches = progress.chunks(len(targets), len(self.mode.data.spots), BATCH)
        parts = [arrays_of(self._at(targets.take(rows), design[rows], SILENT)) for rows in batches]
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
        weights: CsrMatrix,
        progress: Progress,
        *,
        smooth: bool,
    ) -> tuple[Floats, Floats]:
        members = self._members(progress)
        return _pooled(
            [m.sums(targets, design, weights, step, smooth=smooth) for m, step in members]
        )

    def draws(
        self,
        targets: Sites,
        design: Floats,
        source: RandomSource,
        progress: Progress,
        *,
        smooth: bool,
    ) -> Floats:
        """Each is one member's, stretched to the mixture's mean and variance. A member with a vast
        variance would otherwise give draws that nothing else stated allows for.
        """
        found = [m.at(targets, design, step) for m, step in self._members(progress.part(0.0, 0.3))]
        mean, variance = _pooled([(part.mean, part.variance) for part in found])
        drawn, count = np.empty((len(targets), source.count)), len(self._hyperparameters)
        owner = source.random.permutation(np.resize(source.random.permutation(count), source.count))
        for index, step in zip(np.unique(owner).tolist(), progress.part(0.3, 1.0).split(count)):
            share, own = replace(source, count=np.count_nonzero(owner == index)), found[index]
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

    def summaries(self, progress: Progress) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]]:
        """The means and variances of the coefficients, and of each row's centred linear predictor
        given the other places.

        Dividing a place's own density out gives the hyperparameters' posterior without that place
        (Gelfand, Dey and Chang 1992), so they are left out of its score too.
        """
        data, coefficients, left_out, densities = self.mode.data, [], [], []
        for (member, step), values in zip(self._members(progress), self._hyperparameters):
            step.update(0.0)
            coefficients.append(member.coefficients())
            mean, variance = member.leave_places_out()
            rows = np.flatnonzero(np.isfinite(mean))
            given = mean[rows] + data.level, variance[rows], data.values[rows]
            areas = data.likelihood.at(values).tilt(data.outcomes.take(rows), *given).log_area
            # A place's rows share most of their error, so together they count as one.
            totals = np.bincount(data.place[rows], areas, data.place_count)
            densities.append(totals / np.bincount(data.place))
            left_out.append((mean, variance))
        weights = softmax(-np.array(densities), axis=0)[:, data.place]
        return _pooled(coefficients), _pooled(left_out, weights)

    def _members(self, progress: Progress) -> Iterator[tuple[Posterior, Progress]]:
        return zip(
            map(self._make, range(len(self._hyperparameters))),
            progress.split(len(self._hyperparameters)),
        )


def _pooled(
    parts: list[tuple[Floats, Floats]], weights: Floats | None = None
) -> tuple[Floats, Floats]:
    """The mean and variance of a mixture, from those of its members."""
    means, variances = np.array(parts).swapaxes(0, 1)
    mean = np.average(means, axis=0, weights=weights)
    return mean, np.average(variances + (means - mean) ** 2, axis=0, weights=weights)
