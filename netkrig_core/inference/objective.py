"""The likelihood as a function of the free parameters' logarithms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import LinAlgError

from ..arrays import Floats
from ..covariance.component import Field, Term
from ..covariance.parameters import Parameter, Values
from .likelihood import Regression
from .observations import Observations
from .settings import fixed_numbers
from .solvers import solver_for

NUGGET = "nugget"


def sill_name(term: Term) -> str:
    return f"{term.component.name}.sill"


def field_of(term: Term, values: Values) -> Field:
    return term.field({p.name: values[f"{term.component.name}.{p.name}"] for p in term.parameters})


def regress(
    data: Observations, terms: Sequence[Term], fields: Sequence[Field], values: Values
) -> Regression:
    scaled = [(values[sill_name(term)], field) for term, field in zip(terms, fields)]
    return Regression(solver_for(scaled, values[NUGGET], len(data)), data)


def valid_values(terms: Sequence[Term]) -> dict[str, tuple[float, float]]:
    """Every parameter's full name, in the report's order, with the values that it may take."""
    valid = {}
    for term in terms:
        valid[sill_name(term)] = (0.0, 1e200)
        valid.update({f"{term.component.name}.{p.name}": p.valid for p in term.parameters})
    return {**valid, NUGGET: (0.0, 1e200)}


class Objective:
    """Unless a variance is fixed above zero, Σ's overall scale has a closed form, and only the
    variances' ratios are searched. A sill is searched as the typical variance that it gives.
    """

    def __init__(
        self,
        data: Observations,
        terms: Sequence[Term],
        settings: Mapping[str, float | str],
        estimation: str,
    ) -> None:
        self._data, self._terms, self._estimation = data, terms, estimation
        self.fixed = fixed_numbers(settings, valid_values(terms))
        variances = [*map(sill_name, terms), NUGGET]
        self._free_variances = [name for name in variances if name not in self.fixed]
        self._is_profiled = bool(self._free_variances) and not any(
            self.fixed.get(name) for name in variances
        )
        self._unit = float(np.mean(data.residuals**2))
        self.searched = [
            Parameter(f"{term.component.name}.{p.name}", p.bounds, p.likely)
            for term in terms
            for p in term.parameters
            if f"{term.component.name}.{p.name}" not in self.fixed
        ]
        if self._is_profiled:
            self.searched += [
                Parameter(n, (1e-5, 1e6), (0.3, 10)) for n in self._free_variances[:-1]
            ]
        else:
            self.searched += [Parameter(n, (1e-7, 1e4), (0.1, 1)) for n in self._free_variances]
        self._last_fields: dict[int, tuple[list[float], Field, float]] = {}

    def __call__(self, point: Floats) -> float:
        try:
            return self._evaluate(point)[1]
        except LinAlgError:
            return np.inf

    def values_at(self, point: Floats) -> dict[str, float]:
        values = self._evaluate(point)[0]
        return {name: values[name] for name in valid_values(self._terms)}

    def _evaluate(self, point: Floats) -> tuple[dict[str, float], float]:
        values = dict.fromkeys(self._free_variances, 1.0)
        values.update(self.fixed)
        values.update({p.name: float(x) for p, x in zip(self.searched, np.exp(point))})
        fields = []
        for index, term in enumerate(self._terms):
            field, typical = self._field(index, values)
            fields.append(field)
            if sill_name(term) not in self.fixed:
                values[sill_name(term)] /= typical
        values.update({name: values[name] * self._unit for name in self._free_variances})
        regression = regress(self._data, self._terms, fields, values)
        scale = regression.best_scale(self._estimation) if self._is_profiled else 1.0
        values.update({name: values[name] * scale for name in self._free_variances})
        return values, regression.neg2loglik(self._estimation, scale)

    def _field(self, index: int, values: Values) -> tuple[Field, float]:
        """A step in one parameter leaves the other terms' fields as they were."""
        term = self._terms[index]
        key = [values[f"{term.component.name}.{p.name}"] for p in term.parameters]
        if index not in self._last_fields or self._last_fields[index][0] != key:
            self._last_fields.pop(index, None)
            field = field_of(term, values)
            typical = field.typical_variance()
            if not typical > 1e-100:
                raise LinAlgError("The field vanishes at the observed sites.")
            self._last_fields[index] = key, field, typical
        return self._last_fields[index][1:]
