"""How junctions differ for reasons of their own, with no assumption that it is log-normal.

A few black spots among many ordinary junctions have a far heavier tail than one normal can give,
and it would take part of their events for luck. So the own effects get a mixture of normals on a
fixed grid, whose weights are estimated from all the junctions by penalised likelihood, as in
adaptive shrinkage (Stephens 2016).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, softmax

from ...data.observations import Observations
from ...likelihoods.quadrature import Tilted
from ...solvers.expectation_propagation import Propagated
from ...support.arrays import Floats

_CENTRES = np.array([0.0, -0.25, 0.25, -0.5, 0.5, -1.0, 1.0, -2.0, 2.0])  # of the logarithm
_STEPS = 300


class OwnEffects:
    """The first component is the normal that was fitted, with this `variance`. Each of the others
    has a standard deviation of half its centre.

    Args:
        found: its cavities are each junction's linear predictor given the others, own effect and
            all.
    """

    def __init__(self, data: Observations, found: Propagated, variance: float) -> None:
        self._data, self._start = data, found.tilted.mean
        shared = np.maximum(found.variance - variance, 1e-6)
        self._means = found.mean + np.append(0.0, _CENTRES)[:, None]
        self._variances = shared + np.append(variance, (_CENTRES / 2) ** 2)[:, None]
        self.weights = _mixing_weights(self._components(data.measured)[0])

    def tilted(self, counts: Floats) -> Tilted:
        """Each junction's linear predictor, if it had these counts."""
        log_areas, means, variances = self._components(counts)
        log_areas = log_areas + np.log(self.weights + 1e-300)[:, None]
        shares = softmax(log_areas, axis=0)
        mean = np.sum(shares * means, axis=0)
        variance = np.sum(shares * (variances + (means - mean) ** 2), axis=0)
        return Tilted(logsumexp(log_areas, axis=0), mean, variance)

    def _components(self, counts: Floats) -> Floats:
        """The same under each alone: shape (3, components, junctions)."""
        outcomes, tilt = replace(self._data.outcomes, values=counts), self._data.likelihood.tilt
        each = [tilt(outcomes, *own, self._start) for own in zip(self._means, self._variances)]
        return np.stack([(own.log_area, own.mean, own.variance) for own in each], axis=1)


def _mixing_weights(log_areas: Floats) -> Floats:
    """By expectation maximisation, from each junction's log-likelihood under each component. The
    first has one junction more, so that it is kept where the others fit no better.
    """
    likelihoods, weights = softmax(log_areas, axis=0), np.ones(len(log_areas))
    for _ in range(_STEPS):
        weights = weights * (likelihoods @ (1 / (weights @ likelihoods + 1e-300)))
        weights[0] += 1.0
        weights /= weights.sum()
    return weights
