"""Putting terms and their values together into a solver and a regression."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..covariance.component import Field, Term
from ..covariance.parameters import Values
from ..likelihoods.families import Family
from ..network.sites import Sites
from ..observations.rows import Observations
from ..support.arrays import Floats
from .laplace import laplace
from .precision import precision_solver
from .regression import Regression
from .replicates import ReplicatedSolver
from .solver import CovarianceSolver, Scaled, Solver

NUGGET, DISPERSION = "nugget", "dispersion"


def sill_name(term: Term) -> str:
    return f"{term.component.name}.sill"


def own_values(term: Term, values: Values) -> dict[str, float]:
    return {p.name: values[f"{term.component.name}.{p.name}"] for p in term.parameters}


def valid_values(terms: Sequence[Term], data: Observations) -> dict[str, tuple[float, float]]:
    """Every parameter's full name, in the report's order, with the values that it may take."""
    valid = {}
    for term in terms:
        valid[sill_name(term)] = (0.0, 1e200)
        valid.update({f"{term.component.name}.{p.name}": p.valid for p in term.parameters})
    valid[NUGGET] = (0.0, 1e200)
    if data.response.name == "negative_binomial":
        valid[DISPERSION] = (1e-6, 1e9)
    return valid


def is_latent(terms: Sequence[Term], values: Values, data: Observations) -> bool:
    """Whether the precision form applies. `values` need hold only those that are fixed."""
    markov = sum(term.component.name.startswith("whittle_matern") for term in terms)
    has_zero = any(values.get(sill_name(term)) == 0 for term in terms)
    has_zero |= values.get(NUGGET) == 0 and not isinstance(data.response, Family)
    return markov < 2 and not has_zero and all(term.latent_work for term in terms)


def prior_variance(fields: Sequence[Scaled], targets: Sites) -> Floats:
    return np.sum([sill * field.variance_at(targets) for sill, field in fields], axis=0)


def solver_for(
    data: Observations, fields: Sequence[Scaled], noise: Floats, *, latent: bool
) -> Solver:
    make = precision_solver if latent else CovarianceSolver
    if data.layout is None:
        return make(fields, noise)
    return ReplicatedSolver(
        lambda part, rows: make(fields, part, rows),
        lambda targets: prior_variance(fields, targets),
        noise,
        data.layout,
    )


def regress(
    data: Observations,
    terms: Sequence[Term],
    fields: Sequence[Field],
    values: Values,
    start: Floats | None = None,
) -> Regression:
    """`start` is a guess at the link, for a family."""
    scaled = [(values[sill_name(term)], field) for term, field in zip(terms, fields)]

    def solver_with(extra: Floats) -> Solver:
        return solver_for(
            data, scaled, values[NUGGET] + extra, latent=is_latent(terms, values, data)
        )

    if isinstance(data.response, Family):
        return laplace(solver_with, data, data.response, values.get(DISPERSION, 1.0), start)
    return Regression(solver_with(np.zeros(len(data))), data)
