"""Curriero (2005), section 4: covariances of any norm in the plane."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.spatial.distance import cdist, pdist

from ...data.distances import distances_from, norm_of
from ...data.sites import Sites
from ...linalg.triangle import packed_pairs
from ...support.arrays import Floats
from ...support.errors import NetKrigError
from ...support.parameter import Parameter, Values
from ...support.progress import Progress
from ..component import Component, Term
from ..field import Field, Towards
from ..isotropic import IsotropicField
from ..kernels import kernel_title, matern
from ..parameters import range_parameter

_NORM = Parameter("norm", (1.0, 100.0), (1.2, 4.0), (1.0, 1e6))
_POWER = Parameter("power", (0.2, 2.0), (0.7, 1.9), (0.01, 2.0))


@dataclass(frozen=True)
class Norm(Component):
    """A field of the distance `h = (|dx|^norm + |dy|^norm)^(1 / norm)`, as among city blocks.

    It is valid if power ≤ 1, or power ≤ norm ≤ 2 (Richards' conditions; Curriero 2005).

    Args:
        kernel: `exponential`, `exp(-h / range)`; `powered_exponential`, `exp(-(h / range)^power)`;
            `matern`, of `h^(power / 2) / range`; or `power`, the variogram `sill · h^power`.
    """

    name: ClassVar[str] = "norm"
    kernels: ClassVar[tuple[str, ...]] = ("exponential", "matern", "powered_exponential", "power")
    kernel: str = "exponential"

    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term:
        return _Term(self, sites)

    def describe(self) -> str:
        if self.kernel == "power":
            return "an intrinsic field with a power variogram of the Minkowski distance"
        return f"a Minkowski-distance component with the {kernel_title(self.kernel)} covariance"


class _Term(Term):
    def __init__(self, component: Norm, sites: Sites) -> None:
        self.component, self.sites, self._form = component, sites, component.kernel
        plane = sites.surface.flatten(sites.xy, sites.centre)
        self._dx, self._dy = (packed_pairs(pdist(plane[:, [axis]])) for axis in (0, 1))
        scale = range_parameter("range", cdist(plane[:: max(1, len(plane) // 500)], plane))
        self._usual_gap = float(np.sqrt(np.prod(scale.likely)))
        self.is_rugged = self._form != "exponential"  # the valid region is in two parts
        if self._form == "power":
            self.parameters = (_NORM, replace(_POWER, bounds=(0.2, 1.99), valid=(0.01, 1.999)))
            return
        shape = component.valid_kernel(self._form).parameters
        if self._form == "matern":  # with a small power, the best range can be all but endless
            scale = replace(scale, bounds=(scale.bounds[0] / 10, scale.bounds[1] * 1e6))
            shape = (*shape, _POWER)
        self.parameters = (scale, _NORM, *shape)

    def constrain(self, values: dict[str, float], fixed: Collection[str]) -> dict[str, float]:
        norm, power = values["norm"], values.get("power", 1.0)
        if power > 1 and not power <= norm <= 2:
            if "power" not in fixed:
                power = norm if norm <= 2 else 1.0
            elif "norm" not in fixed:
                norm = min(max(norm, power), 2.0)
            else:
                raise NetKrigError(
                    f"A norm of {norm:g} with power {power:g} is not a valid covariance. The power "
                    "must be at most 1, or else at most the norm, with the norm at most 2."
                )
        result = {**values, "norm": norm, "power": power}
        if self._form == "matern" and "range" not in fixed:
            result["range"] **= power / 2  # it is searched in metres
        return {name: result[name] for name in values}

    def field(self, values: Values) -> Field:
        if self._form == "power":
            return _PowerField(self.sites, values["norm"], values["power"], self._usual_gap)

        def correlation(h: Floats) -> Floats:
            if self._form == "matern":
                return matern(h ** (values["power"] / 2) / values["range"], values["smoothness"])
            return np.exp(-((h / values["range"]) ** values.get("power", 1.0)))

        return _Field(
            self.sites,
            correlation,
            lambda: norm_of(self._dx, self._dy, values["norm"]),
            lambda origins: _norm_from(origins, self.sites, values["norm"]),
            self._usual_gap,
        )


def _norm_from(origins: Sites, observed: Sites, norm: float) -> Towards:
    """On the ellipsoid the axes are those at the observations' centre, whatever the origins."""
    return distances_from(replace(origins, centre=observed.centre), "norm", norm=norm)


@dataclass(frozen=True)
class _Field(IsotropicField):
    usual_gap: float

    def typical_variance(self) -> float:
        """The semivariance, which stays put as sill and range grow together."""
        return float(1 - self.correlation(np.array([self.usual_gap]))[0])


@dataclass(frozen=True)
class _PowerField(Field):
    """The field less its value at the first site, which the intercept absorbs under REML."""

    sites: Sites
    norm: float
    power: float
    usual_gap: float

    def covariance(self) -> Floats:
        return self.towards(self.sites)(self.sites)

    def towards(self, origins: Sites) -> Towards:
        between, own = self._semivariance(origins), self.variance_at(origins) / 2
        return lambda targets: self.variance_at(targets)[:, None] / 2 + own - between(targets)

    def variance_at(self, targets: Sites) -> Floats:
        # The constant keeps the first site's variance above zero.
        return (
            2 * self._semivariance(self.sites.take(slice(1)))(targets)[:, 0]
            + self.typical_variance()
        )

    def typical_variance(self) -> float:
        return self.usual_gap**self.power

    def _semivariance(self, origins: Sites) -> Towards:
        distances = _norm_from(origins, self.sites, self.norm)
        return lambda targets: distances(targets) ** self.power
