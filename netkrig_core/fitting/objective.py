"""The likelihood as a function of the free parameters, on the scale that is searched."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import LinAlgError

from ..covariance.component import Field, Tabulated, Term
from ..covariance.parameters import Parameter, Values
from ..likelihoods.families import Family
from ..observations.rows import Observations
from ..solvers.assembly import (
    DISPERSION,
    NUGGET,
    is_latent,
    own_values,
    regress,
    sill_name,
    valid_values,
)
from ..support.arrays import Floats
from .settings import fixed_numbers

MOST_LINK_VARIANCE = 50.0
_MOST_REMEMBERED_SITES = 3000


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
        self.fixed = fixed_numbers(settings, valid_values(terms, data))
        is_counted = isinstance(data.response, Family)
        # A single trial says nothing of a nugget, and the dispersion already is one.
        if data.response.name == "negative_binomial" or (
            data.response.name == "binomial" and data.effort.max() == 1
        ):
            self.fixed.setdefault(NUGGET, 0.0)
        self.is_latent = is_latent(terms, self.fixed, data)
        variances = [*map(sill_name, terms), NUGGET]
        self._free_variances = [name for name in variances if name not in self.fixed]
        self._is_profiled = bool(self._free_variances) and not (
            is_counted or any(map(self.fixed.get, variances))
        )
        self._unit = 1.0 if is_counted else float(np.mean(data.residuals**2))
        self._link: Floats | None = None
        named = (
            replace(p, name=f"{t.component.name}.{p.name}") for t in terms for p in t.parameters
        )
        self.searched = [parameter for parameter in named if parameter.name not in self.fixed]
        if self._is_profiled:
            ratios = self._free_variances[:-1]
            self.searched += [Parameter(name, (1e-5, 1e6), (0.15, 15)) for name in ratios]
        elif is_counted:
            self.searched += [
                Parameter(n, (1e-5, MOST_LINK_VARIANCE), (0.1, 3)) for n in self._free_variances
            ]
        else:
            self.searched += [
                Parameter(name, (1e-7, 1e4), (0.1, 1)) for name in self._free_variances
            ]
        if data.response.name == "negative_binomial" and DISPERSION not in self.fixed:
            self.searched.append(Parameter(DISPERSION, (0.01, 1e4), (0.5, 10)))
        self._last_fields: dict[int, tuple[dict[str, float], Field, float]] = {}
        self._best: tuple[float, bytes, dict[str, float]] = (np.inf, b"", {})

    def __call__(self, point: Floats) -> float:
        try:
            values, height = self._evaluate(point)
        except LinAlgError:
            return np.inf
        if height < self._best[0]:
            self._best = height, point.tobytes(), values
        return height

    def values_at(self, point: Floats) -> dict[str, float]:
        _, best_point, values = self._best
        if not values or best_point != point.tobytes():
            values = self._evaluate(point)[0]
        return {name: values[name] for name in valid_values(self._terms, self._data)}

    def _evaluate(self, point: Floats) -> tuple[dict[str, float], float]:
        values = {**dict.fromkeys(self._free_variances, 1.0), **self.fixed}
        values.update({p.name: p.value_at(x) for p, x in zip(self.searched, point.tolist())})
        fields = []
        for index, term in enumerate(self._terms):
            prefix = f"{term.component.name}."
            held = [name[len(prefix) :] for name in self.fixed if name.startswith(prefix)]
            own = term.constrain(own_values(term, values), held)
            values.update({prefix + name: value for name, value in own.items()})
            field, typical = self._field(index, own)
            fields.append(field)
            if sill_name(term) not in self.fixed:
                values[sill_name(term)] /= typical
        values.update({name: values[name] * self._unit for name in self._free_variances})
        regression = regress(self._data, self._terms, fields, values, self._link)
        self._link = getattr(regression, "link", None)
        scale = regression.best_scale(self._estimation) if self._is_profiled else 1.0
        values.update({name: values[name] * scale for name in self._free_variances})
        return values, regression.neg2loglik(self._estimation, scale)

    def _field(self, index: int, own: Values) -> tuple[Field, float]:
        """A step in one parameter leaves the other terms' fields as they were."""
        term = self._terms[index]
        if index not in self._last_fields or self._last_fields[index][0] != own:
            self._last_fields.pop(index, None)
            is_held = not any(p.name == f"{term.component.name}.range" for p in self.searched)
            field = term.field(own) if self.is_latent or is_held else term.dense_field(own)
            typical = field.typical_variance()
            if not typical > 1e-100:
                raise LinAlgError("The field vanishes at the observed sites.")
            if not self.is_latent and len(self._data.places) <= _MOST_REMEMBERED_SITES:
                field = Tabulated(field.sites, field.covariance())
            self._last_fields[index] = dict(own), field, typical
        return self._last_fields[index][1:]
