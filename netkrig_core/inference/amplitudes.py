"""The default model's amplitude: motorways' values vary by more than lanes' do."""

from __future__ import annotations

from typing import Callable

import numpy as np

from ..covariance.components.measures import measures_among
from ..covariance.noise import EVEN, Amplitude
from ..posterior.posterior import Posterior
from ..solvers.regression import Regression
from ..solvers.scaled import ScaledSolver
from ..support.arrays import Floats
from ..support.progress import Progress
from .optimiser import minimise

_PRIOR_SPREAD = 0.2  # of each part of an amplitude's logarithm
_TOLERANCE = 1e-3  # in -2 log posterior
_WIDEST = 3.0  # of each part: far past where the prior lets one go
_STEP = 1e-6  # for a difference


def fitted_amplitude(posterior: Posterior, estimation: str, progress: Progress) -> Amplitude:
    """Its posterior mode, given the other hyperparameters, for values that were measured.

    Its logarithm is a part that all sites share, plus one for the class or else for the network's
    measures. Each has a normal prior, so with few points the amplitude keeps close to 1.
    """
    sites, measures = posterior.data.sites, measures_among(posterior.terms)

    def by_class(point: Floats) -> Amplitude:
        factors = np.exp(point[0] + point[1:]).tolist()
        return Amplitude(dict(zip(sites.classes[0], factors)), float(np.exp(point[0])))

    def by_measures(point: Floats) -> Amplitude:
        slopes = point[1:] / np.sqrt(len(point) - 1)  # together they have a class's prior
        return Amplitude({}, float(np.exp(point[0])), tuple(slopes.tolist()), measures)

    if posterior.data.has_classes:
        amplitude_at, size = by_class, 1 + len(sites.classes[0])
    elif measures is not None:
        amplitude_at, size = by_measures, 1 + measures(sites).shape[1]
    else:
        return EVEN
    objective = _Objective(posterior, estimation, amplitude_at)
    bounds = np.tile([-_WIDEST, _WIDEST], (size, 1))
    return amplitude_at(minimise(objective, np.zeros(size), bounds, _TOLERANCE, progress).at)


class _Objective:
    """-2 log posterior. The solver is held, so each value costs only one solve."""

    def __init__(
        self, posterior: Posterior, estimation: str, amplitude_at: Callable[[Floats], Amplitude]
    ) -> None:
        self._data, self._solver = posterior.data, posterior.regression.solver
        self._estimation, self._amplitude_at = estimation, amplitude_at

    def __call__(self, point: Floats) -> float:
        penalty = float(point @ point) / _PRIOR_SPREAD**2
        return self._regression(point).neg2loglik(self._estimation) + penalty

    def derivatives(self, point: Floats) -> tuple[Floats, Floats]:
        """In a row's log amplitude the derivative is `2 · (1 - leverage - r · Σ⁻¹r)`. The Hessian
        is what it would be for independent rows.
        """
        found, design = self._regression(point), self._data.design
        residuals: Floats = found.columns[:, 0] - design @ found.coefficients
        by_row = 1 - residuals * found.solved_residuals
        if self._estimation != "ml":
            by_row -= (found.white_design * found.information.whiten(design.T).T).sum(axis=1)
        here, *moved = (
            np.log(self._amplitude_at(own).at(self._data.sites))
            for own in (point, *(point + _STEP * np.eye(len(point))))
        )
        jacobian, precision = (np.array(moved) - here) / _STEP, 2 / _PRIOR_SPREAD**2
        hessian = 4 * jacobian @ jacobian.T + precision * np.eye(len(point))
        return 2 * jacobian @ by_row + precision * point, hessian

    def _regression(self, point: Floats) -> Regression:
        solver = ScaledSolver(self._solver, self._amplitude_at(point), self._data.sites)
        return Regression(solver, self._data)
