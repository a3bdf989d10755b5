"""The Laplace step: a count or presence model as a normal one with working values and weights."""

from __future__ import annotations

from typing import Callable

import numpy as np
from scipy.linalg import LinAlgError

from ..likelihoods.families import Family
from ..observations.rows import Observations
from ..support.arrays import Floats
from ..support.errors import NetKrigError
from ..support.notes import listing
from .regression import Regression
from .solver import Solver

_MOST_STEPS = 60
_LONGEST_STEP = 2.0
_LEAST_WEIGHT = 1e-8


class LaplaceRegression(Regression):
    """At the mode `link`. The working values have the variance `1 / weight` about it."""

    def __init__(self, solver: Solver, data: Observations, working: Floats, weight: Floats) -> None:
        super().__init__(solver, data, np.column_stack([working - data.level, data.design]))
        self.working_variance = 1 / weight
        self.link = working - self.solved_residuals / weight
        self.correction = 0.0

    def neg2loglik(self, estimation: str, scale: float = 1.0) -> float:
        return super().neg2loglik(estimation) + self.correction


def laplace(
    solver_with: Callable[[Floats], Solver],
    data: Observations,
    family: Family,
    dispersion: float,
    start: Floats | None,
) -> LaplaceRegression:
    """Newton's method for the joint mode of the field and the coefficients."""
    link = data.values if start is None else start
    for _ in range(_MOST_STEPS):
        slope, weight = family.slopes(data.measured, link, data.effort, dispersion)
        weight = np.maximum(weight, _LEAST_WEIGHT)
        working = link + slope / weight
        found = LaplaceRegression(solver_with(1 / weight), data, working, weight)
        longest = np.abs(found.link - link).max()
        if longest < 1e-8:
            normal = np.log(2 * np.pi / weight) + weight * (working - found.link) ** 2
            exact = family.log_density(data.measured, found.link, data.effort, dispersion)
            found.correction = float(np.sum(-2 * exact - normal))
            return found
        link = link + (found.link - link) * min(1.0, _LONGEST_STEP / longest)
    raise LinAlgError("The Laplace approximation did not converge.")


def require_no_separation(data: Observations, family: Family) -> None:
    """Where covariates alone predict some outcomes perfectly, a coefficient grows for ever."""
    design, link = data.design, np.full(len(data), data.level)
    for _ in range(_MOST_STEPS):
        slope, weight = family.slopes(data.measured, link, data.effort, 1.0)
        root = np.sqrt(np.maximum(weight, 1e-300))
        change = np.linalg.lstsq(design * root[:, None], slope / root, rcond=1e-13)[0]
        step = design @ change
        longest = np.abs(step).max()
        if longest < 1e-6:
            return
        link = link + step * min(1.0, 10 / longest)
        if (
            np.abs(link - data.level).max() > 200
            or weight[np.abs(step).argmax()] < 1e-20 < longest - 0.5
        ):
            break
    names = [
        f"'{n}'"
        for n, c in zip(data.trend.names[1:], change[1:])
        if abs(c) > 0.05 * np.abs(change[1:]).max()
    ]
    raise NetKrigError(
        f"Perfect separation: by {listing(names)} some outcomes can be told for certain, as when a "
        "category has only zeros, so the fit cannot converge. Leave that covariate out, or merge "
        "its categories."
    )
