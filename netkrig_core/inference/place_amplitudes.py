"""The default model in time: a muddy creek's record varies by more than a clear one's.

Each place has an amplitude for the patterns that change, swing or drift in time, and one for its
noise. The first's logarithm is normal about their mean, and the second's about the first's, with a
variance that the data gives (empirical Bayes). So short records are pooled, and places that vary
alike get no amplitudes.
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


def with_amplitudes_by_place(model: Model, progress: Progress) -> Model:
    """At their posterior mode, given its other hyperparameters. Any other model than the default
    one of measurements in time is returned as it is, and so is one whose places vary alike.
    """
    data = model.data
    if not (model.is_default and data.has_times and data.likelihood.is_normal):
        return model
    if model.has_stated_noise:
        return model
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
        data, regression = model.data, model.at_mode.regression
        self._places, self._approximations = Places(data.spots), regression.approximations
        # Errors at neighbouring times share a value, so two rows give about one degree of freedom.
        freedom = np.bincount(data.place) / 2
        squares = np.bincount(data.place, regression.solved_residuals**2)
        ratios = squares / np.maximum(np.bincount(data.place, regression.precisions), 1e-300)
        # The mean and variance of the logarithm of a chi-squared ratio.
        estimates = np.log(np.maximum(ratios, 1e-6)) - digamma(freedom / 2) + np.log(freedom / 2)
        errors = polygamma(1, freedom / 2)
        logs: Floats = np.zeros((2, len(ratios)))
        if known := model.process.by_place:
            first = data.sites.take(data.first_of_place)
            logs = 2 * np.log([known.change.at(first), known.noise.at(first)])
        self.prior_variance = _variance_between(estimates + logs[0], errors)
        self.root = np.tile(np.sqrt(freedom / 2 + 1 / max(self.prior_variance, 1e-6)), 2)
        if not known:
            logs += estimates * self.prior_variance / (self.prior_variance + errors)
        logs = (logs - logs.mean(axis=1, keepdims=True)).ravel()
        self.start = self.root * np.clip(logs, -_WIDEST, _WIDEST)

    def amplitudes_at(self, point: Floats) -> ByPlace:
        shares = softmax((point / self.root).reshape(2, -1), axis=1)
        change, noise = (PlaceAmplitude(self._places, np.sqrt(own * len(own))) for own in shares)
        return ByPlace(change, noise)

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
        # The variances average 1, so raising one lowers the others.
        variances = np.array([by_place.change.factors, by_place.noise.factors]) ** 2
        gradient -= variances * gradient.mean(axis=1, keepdims=True)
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
