"""The default model in time: a muddy creek's record varies by more than a clear one's.

Each place has an amplitude for the patterns that change, swing or drift in time, and one for its
noise. The first's logarithm is normal about their mean, and the second's about the first's. Their
variance is what the places differ by beyond chance, so places that vary alike get no amplitudes.

They are found in two steps. The `rough_amplitudes` follow from each place's errors alone, and the
other hyperparameters are searched with those held. The amplitudes then go to their posterior mode.
To search both at once would let a wide pattern use the amplitudes as free loadings, which then take
up the season, or one place's jump.
"""

from __future__ import annotations

from typing import cast

import numpy as np
from numpy.linalg import LinAlgError
from scipy.optimize import minimize
from scipy.special import digamma, polygamma, softmax

from ..covariance.noise import ByPlace, PlaceAmplitude
from ..data.placing.places import Places
from ..posterior.posterior import Posterior
from ..solvers.kalman.gradient import TimeSensitivity
from ..solvers.kalman.solver import KalmanSolver
from ..support.arrays import Floats
from ..support.errors import NetKrigError
from ..support.progress import Progress
from ..support.threads import threads_for
from .model import Model

_MOST_STEPS = 15
_SETTLED = 1.0  # the largest derivative: a log variance is then within half its standard error
_WIDEST = 12.0  # of a log variance
# For each place, on average. With three, amplitudes fit chance: they filled gaps with 12% more
# error, and stated 40% less.
_FEWEST_ROWS = 10


def rough_amplitudes(model: Model) -> ByPlace | None:
    """One for each place, for both its change and its noise; None if the places vary alike, or the
    records are too short to tell. Their squares average 1, so that the sills are those of a place
    that was not observed.
    """
    if len(model.data) < _FEWEST_ROWS * model.data.place_count:
        return None
    estimates, errors = _log_variances(model)
    between = _variance_between(estimates, errors)
    if not between > 0:
        return None
    logs = (estimates - estimates.mean()) * between / (between + errors)
    own = PlaceAmplitude(Places(model.data.spots), np.sqrt(softmax(logs) * len(logs)))
    return ByPlace(own, own)


def _log_variances(model: Model) -> tuple[Floats, Floats]:
    """Each place's, from its rows' errors when each is left out; and the variance of that."""
    data, regression = model.data, model.at_mode.regression
    squares = np.bincount(data.place, regression.solved_residuals**2)
    ratios = squares / np.maximum(np.bincount(data.place, regression.precisions), 1e-300)
    if known := model.process.by_place:
        ratios *= known.change.at(data.sites.take(data.first_of_place)) ** 2
    # Errors at neighbouring times share a value, so two rows give about one degree of freedom.
    half = np.bincount(data.place) / 4
    # The mean and variance of the logarithm of a chi-squared ratio.
    return np.log(np.maximum(ratios, 1e-6)) - digamma(half) + np.log(half), polygamma(1, half)


def with_amplitudes_by_place(model: Model, progress: Progress) -> Model:
    """At their posterior mode, from the rough ones that it has, with all else held."""
    with threads_for(model.at_mode.plan.work ** (1 / 3)):
        objective = _Objective(model, progress)
        if not objective.prior_variance > 0:
            return model
        progress.announce("Finding how much each place varies")
        found = minimize(
            objective,
            objective.start,
            jac=True,
            method="L-BFGS-B",
            bounds=_WIDEST * np.outer(objective.root, [-1, 1]),
            options={"maxiter": _MOST_STEPS, "maxfun": 2 * _MOST_STEPS, "gtol": _SETTLED},
        )
    return model.with_process(by_place=objective.amplitudes_at(found.x))


class _Objective:
    """-2 log posterior, and its gradient. A point holds the places' log variances of change and
    then of noise, each in units of about its standard error.
    """

    def __init__(self, model: Model, progress: Progress) -> None:
        self._model, self._progress, self._done = model, progress, 0
        self._places = Places(model.data.spots)
        self._approximations = model.at_mode.regression.approximations
        estimates, errors = _log_variances(model)
        self.prior_variance = _variance_between(estimates, errors)
        self.root = np.tile(np.sqrt(1 / errors + 1 / max(self.prior_variance, 1e-6)), 2)
        middle = estimates.mean()
        logs = middle + (estimates - middle) * self.prior_variance / (self.prior_variance + errors)
        self.start = self.root * np.tile(np.clip(logs, -_WIDEST, _WIDEST), 2)

    def amplitudes_at(self, point: Floats) -> ByPlace:
        change, noise = np.exp(point / self.root / 2).reshape(2, -1)
        return ByPlace(PlaceAmplitude(self._places, change), PlaceAmplitude(self._places, noise))

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        self._done += 1
        self._progress.update(self._done / (self._done + _MOST_STEPS))
        by_place, estimation = self.amplitudes_at(point), self._model.estimation
        posterior = self._model.with_process(
            by_place=by_place, approximations=self._approximations
        ).at_mode
        try:
            deviance = posterior.regression.neg2loglik(estimation)
        except NetKrigError as error:
            if not isinstance(error.__cause__, LinAlgError):
                raise
            return np.inf, np.zeros(len(point))
        gradient = _gradient(posterior, estimation)
        logs = (point / self.root).reshape(2, -1)
        change, noise = logs - logs.mean(axis=1, keepdims=True)
        beyond = noise - change
        gradient += 2 * np.array([change - beyond, beyond]) / self.prior_variance
        penalty = float(change @ change + beyond @ beyond) / self.prior_variance
        return deviance + penalty, gradient.ravel() / self.root


def _variance_between(estimates: Floats, errors: Floats) -> float:
    """Of true values, from their estimates with these error variances. It is what the estimates'
    scatter has beyond chance (DerSimonian and Laird 1986).
    """
    weights = 1 / errors
    scatter = float(weights @ (estimates - np.average(estimates, weights=weights)) ** 2)
    excess = max(scatter - (len(estimates) - 1), 0.0)
    return excess / float(weights.sum() - weights @ weights / weights.sum())


def _gradient(posterior: Posterior, estimation: str) -> Floats:
    """Of the deviance, in each place's log variance of change and of noise: shape (2, places)."""
    data, regression = posterior.data, posterior.regression
    solver, columns = cast(KalmanSolver, regression.solver), regression.solved_residuals[:, None]
    if estimation != "ml":
        columns = np.hstack([columns, regression.white_design])
    weights, of_spots = TimeSensitivity(solver, columns, columns[:, 0]), np.zeros(len(data.spots))
    for index, separable in enumerate(solver.separables):
        if separable.temporal_kernel.changes_by_place:
            of_spots += weights.of_amplitudes(index) / 2
    of_rows = weights.of_noise * (posterior.observed_noise - data.noise.known)
    place_of_spot = np.zeros(len(data.spots), np.intp)
    place_of_spot[data.spot] = data.place
    return np.array([np.bincount(place_of_spot, of_spots), np.bincount(data.place, of_rows)])
