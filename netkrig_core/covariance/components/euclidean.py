"""Ordinary geostatistics: a kernel of straight-line distance."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.spatial.distance import cdist, pdist

from ...data.sites import Sites
from ...linalg.triangle import packed_pairs
from ...network.surface import stretched
from ...support.arrays import Floats
from ...support.errors import NetKrigError
from ...support.notes import detail
from ...support.parameter import Parameter, Values
from ...support.progress import Progress
from ..component import Component, Structure, Term
from ..field import Field, Towards
from ..isotropic import PlanarField, straight_pairs
from ..kernels import KERNELS, kernel_title
from ..knots import distinct_places, spread_rows
from ..low_rank import ToppedUpField
from ..parameters import straight_range

# All the straight-line fields of a model have the one anisotropy.
_ANISOTROPY = (
    Parameter("ratio", (0.05, 1.0), (0.4, 0.9), (1e-6, 1.0), owner="euclidean"),
    Parameter(
        name="angle",
        bounds=(-90.0, 270.0),
        likely=(0.0, 180.0),
        valid=(-360.0, 360.0),
        step=45.0,
        owner="euclidean",
        spread=math.inf,
    ),
)
# It is searched as the vector `-log(ratio) · (cos 2·angle, sin 2·angle)`. That is smooth where the
# ratio is 1 and the angle means nothing, and a normal prior on it shrinks towards isotropy.
_ELONGATION = tuple(
    Parameter(name, (-3.0, 3.0), (-0.7, 0.7), step=0.25, owner="euclidean")
    for name in ("elongation_north", "elongation_northeast")
)


@dataclass(frozen=True)
class Euclidean(Component):
    """The field of ordinary geostatistics: `sill · kernel(straight-line distance / range)`.

    Args:
        kernel: a name in `KERNELS`, such as `exponential` or `matern`.
        anisotropic: whether the range depends on direction. It then holds along `angle` (degrees
            clockwise from north), and is `ratio` times that across it.
        knots: their number or their sites, to make it a predictive process of that rank (Banerjee
            and others 2008).
    """

    name: ClassVar[str] = "euclidean"
    kernels: ClassVar[tuple[str, ...]] = tuple(KERNELS)
    kernel: str = "exponential"
    anisotropic: bool = False
    knots: int | Sites | None = None

    @property
    def structure(self) -> Structure:
        return Structure.PLANAR if self.knots is None else Structure.LOW_RANK

    @property
    def title(self) -> str:
        return super().title + (" (anisotropic)" if self.anisotropic else "")

    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term:
        knots = self.knots
        if isinstance(knots, (int, np.integer)):
            if knots < 1:
                raise NetKrigError(f"The number of knots must be 1 or more, and is {knots}.")
            places = sites.take(distinct_places(sites.space))
            knots = places.take(spread_rows(places.space, knots, seed, progress))
        return _Term(replace(self, knots=knots), sites, knots)

    def describe(self) -> str:
        kind = "an anisotropic" if self.anisotropic else "a"
        return f"{kind} Euclidean component with the {kernel_title(self.kernel)} covariance"


class _Term(Term):
    def __init__(self, component: Euclidean, sites: Sites, knots: Sites | None) -> None:
        self.component, self.sites, self.knots = component, sites, knots
        self.kernel = component.valid_kernel(component.kernel)
        self.is_rugged, self._is_anisotropic = self.kernel.is_rugged, component.anisotropic
        scale = straight_range(sites if knots is None else knots, self.kernel.reach)
        self.parameters = (scale, *self.kernel.parameters)
        if component.anisotropic:
            self.parameters += _ANISOTROPY
        if knots is not None:
            self.work = 2.0 * len(sites) * len(knots) ** 2
            text = f"The straight-line component is of low rank, with {len(knots):,} knots."
            self.notes = (detail(f"{text} It misses patterns finer than their spacing."),)

    def field(self, values: Values) -> Field:
        def distances_from(origins: Sites) -> Towards:
            start = self.space(origins, values)
            return lambda targets: cdist(self.space(targets, values), start)

        def pairs() -> Floats:
            if self._is_anisotropic:
                return packed_pairs(pdist(self.space(self.sites, values)))
            return straight_pairs(self.sites)

        def correlation(distances: Floats) -> Floats:
            return self.kernel(distances, values["range"], values)

        exact = PlanarField(
            self.sites,
            correlation,
            pairs,
            distances_from,
            lambda sites: self.space(sites, values),
        )
        if self.knots is None:
            return exact
        to_knots = exact.towards(self.knots)
        return ToppedUpField(self.sites, to_knots, to_knots(self.knots))

    def searched(self, held: Collection[str]) -> tuple[Parameter, ...]:
        if not self._is_anisotropic or "ratio" in held or "angle" in held:
            return self.parameters
        return (*self.parameters[: -len(_ANISOTROPY)], *_ELONGATION)

    def constrain(self, values: dict[str, float], fixed: Collection[str]) -> dict[str, float]:
        if not self._is_anisotropic:
            return values
        if "angle" in values:
            return {**values, "angle": values["angle"] % 180}
        own = dict(values)
        north, northeast = (own.pop(parameter.name) for parameter in _ELONGATION)
        own["ratio"] = math.exp(-math.hypot(north, northeast))
        own["angle"] = math.degrees(math.atan2(northeast, north)) / 2 % 180
        if "range" not in fixed:  # it is searched as the geometric mean of the two axes' ranges
            own["range"] /= math.sqrt(own["ratio"])
        return own

    def space(self, sites: Sites, values: Values) -> Floats:
        if not self._is_anisotropic:
            return sites.space
        plane = sites.surface.flatten(sites.xy, self.sites.centre)
        return stretched(plane, values["angle"], values["ratio"])
