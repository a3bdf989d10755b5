"""Kriging models of format 1."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg import LinAlgError

from ...inference.model import Model
from ...solvers.assembly import solver_for
from ...solvers.regression import Regression, SiteApproximations

_STEP = 1e-3


def migrated(content: Mapping[str, Any]) -> dict[str, Any]:
    """As format 2. Such a model has each row as a site of its own, and counts stubs as lines."""
    components = [
        {**record, "keeps_stubs": True} if record["name"].startswith("whittle_matern") else record
        for record in content["components"]
    ]
    absent = dict.fromkeys(("sides", "averaging", "held_out"))
    return {**content, **absent, "components": components, "pooled": False}


def neg2loglik_at_the_mode(model: Model) -> float:
    """Laplace's approximation, which format 1 stores for counts. It serves only to recognise the
    network that the model was fitted on.
    """
    data, posterior = model.data, model.at_mode
    likelihood: Any = model.likelihood
    density, link = likelihood.log_density(data.measured, data.effort), data.values
    fields = [(sill, posterior.plan.adapted(field)) for sill, field in posterior.fields]
    for _ in range(100):
        before, here, after = density(link + _STEP * np.c_[[-1, 0, 1]])
        weight = np.maximum((2 * here - before - after) / _STEP**2, 1e-8)
        working = link + (after - before) / (2 * _STEP * weight)
        solver = solver_for(
            data, fields, posterior.noise.variance + 1 / weight, posterior.plan.form
        )
        found = Regression(solver, data, SiteApproximations(working - data.level, 1 / weight))
        move = working - found.solved_residuals / weight - link
        longest = np.abs(move).max()
        if longest < 1e-5:
            normal = np.log(2 * np.pi / weight) + weight * (working - link) ** 2
            return found.neg2loglik(model.estimation) + float(np.sum(-2 * here - normal))
        link = link + move * min(1.0, 2 / longest)
    raise LinAlgError("its counts have no mode")
