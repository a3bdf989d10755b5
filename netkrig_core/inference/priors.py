"""The hyperparameters that a fit searches, their bounds, and their weak priors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from ..covariance.component import Term
from ..covariance.components.in_time import Occasion, Pattern
from ..data.noise import NUGGET
from ..data.observations import Observations
from ..solvers.assembly import sill_name, valid_values
from ..support.arrays import Floats
from ..support.parameter import PRIOR_SPREAD, Parameter
from .fixed import fixed_numbers

MOST_PREDICTOR_VARIANCE = 50.0  # among the sites, for counts and presences
TOTAL_SPREAD = 1.5  # of the logarithm of the default model's total variance


class Space:
    """A point of it holds the `searched` hyperparameters' positions, which are mostly logarithms.

    Where it can be, Σ's overall scale is found in closed form, and only the variances' ratios are
    searched. Otherwise variances are in units of the data's own, or of 1 for counts.

    If it `has_priors`, each position is normal about its likely values, with two exceptions.

    - In the default model, which `shrinks`, the variances have a joint prior, as in Fuglstad and
      others (2020). Their total is log-normal about the unit, and their shares of it are
      logistic-normal. So a useless part can fade, and the total cannot grow far past the data's.
      Time multiplies the parts, but the noise keeps the usual share that it has beside the lasting
      ones.
    - Counts and presences say too little to rule out a vast variance, whose exponential would
      rule the map. In named models of them each standard deviation is exponential, with a mean
      of 1 (Simpson and others 2017). The many parts of a model in time share one such variance.
    """

    def __init__(
        self,
        data: Observations,
        terms: Sequence[Term],
        hyperparameters: Mapping[str, float | str],
        *,
        has_priors: bool,
        shrinks: bool = False,
    ) -> None:
        likelihood, variances = (
            data.likelihood,
            [*map(sill_name, terms), *(data.noise.names or [NUGGET])],
        )
        self.fixed = fixed_numbers(hyperparameters, valid_values(terms, data))
        if data.noise.is_uneven or not likelihood.has_nugget(data.outcomes):
            self.fixed.setdefault(NUGGET, 0.0)
        self.free_variances = [name for name in variances if name not in self.fixed]
        # Rows at one place may agree exactly, which would take the closed form to zero.
        has_levels = any(term.component.is_noise for term in terms)
        is_free = not (has_priors or len(data.indirect) or has_levels or data.has_times)
        is_free = is_free and not (data.noise.is_uneven or data.trend.formula.is_shrunk)
        self.is_profiled = (
            is_free and bool(self.free_variances) and not any(map(self.fixed.get, variances))
        )
        self._is_whole, self.has_priors, self.shrinks = likelihood.is_whole, has_priors, shrinks
        self._unit = 1.0 if self._is_whole else data.residual_variance
        self._crowding = np.log(len(variances)) if data.has_times else 0.0
        shapes = {
            term.full_name(p): replace(p.shrunk() if shrinks else p, name=term.full_name(p))
            for term in terms
            for p in term.searched(term.held_among(self.fixed))
        }
        scatter = likelihood.parameters(data.outcomes)
        searched = [*shapes.values(), *self._variance_parameters(len(variances)), *scatter]
        self.searched = [parameter for parameter in searched if parameter.name not in self.fixed]
        self.bounds, self.likely = (
            np.array([list(map(p.position, getattr(p, box))) for p in self.searched]).reshape(-1, 2)
            for box in ("bounds", "likely")
        )
        self.is_variance = np.array([p.name in variances for p in self.searched], bool)
        self.is_of_likelihood = np.array([p in scatter for p in self.searched], bool)
        lasting = sum(not isinstance(term.component, (Occasion, Pattern)) for term in terms)
        of_noise, sills = np.log(len(terms) / max(lasting, 1)), set(map(sill_name, terms))
        self._usual_logs = np.array([0.0 if p.name in sills else of_noise for p in self.searched])
        self._precisions = np.array([parameter.spread**-2 for parameter in self.searched])

    def values_at(self, point: Floats) -> dict[str, float]:
        values = {**dict.fromkeys(self.free_variances, 1.0), **self.fixed}
        values.update({p.name: p.value_at(x) for p, x in zip(self.searched, point.tolist())})
        return {**values, **{name: values[name] * self._unit for name in self.free_variances}}

    def shares(self, point: Floats) -> Floats:
        """Each searched variance's share of their total."""
        return softmax(point[self.is_variance])

    def penalty(self, point: Floats) -> float:
        """-2 log of the prior density of the positions, less a constant."""
        if not self.has_priors:
            return 0.0
        parts = self._precisions * (point - self.likely.mean(axis=1)) ** 2
        logs = point[self.is_variance]
        if self.shrinks and len(logs):
            of_total = (np.logaddexp.reduce(logs) / TOTAL_SPREAD) ** 2
            unusual = logs - self._usual_logs[self.is_variance]
            of_shares = ((unusual - unusual.mean()) ** 2).sum() / PRIOR_SPREAD**2
            return float(parts[~self.is_variance].sum() + of_total + of_shares)
        if self._is_whole:
            parts[self.is_variance] = 2 * np.exp((logs + self._crowding) / 2) - logs
        return float(parts.sum())

    def penalty_curvature(self, point: Floats) -> Floats:
        """Its Hessian; for the total variance, the Gauss-Newton one."""
        if not self.has_priors:
            return np.zeros((len(point), len(point)))
        curvature, logs = np.diag(2 * self._precisions), point[self.is_variance]
        among = np.ix_(self.is_variance, self.is_variance)
        if self.shrinks and len(logs):
            shares = self.shares(point) / TOTAL_SPREAD
            centring = np.eye(len(logs)) - 1 / len(logs)
            curvature[among] = 2 * (np.outer(shares, shares) + centring / PRIOR_SPREAD**2)
        elif self._is_whole:
            curvature[among] = np.diag(np.exp((logs + self._crowding) / 2) / 2)
        return curvature

    def _variance_parameters(self, count: int) -> list[Parameter]:
        if self.is_profiled:
            return [Parameter(name, (1e-5, 1e6), (0.15, 15)) for name in self.free_variances[:-1]]
        bounds = (1e-5, MOST_PREDICTOR_VARIANCE) if self._is_whole else (1e-7, 1e6)
        likely = (0.1, 3.0) if self._is_whole and not self.shrinks else (0.3 / count, 3.3 / count)
        return [Parameter(name, bounds, likely) for name in self.free_variances]
