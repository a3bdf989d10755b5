"""Ver Hoef (2018), Eq. 14: a covariance that is valid for any distance."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.spatial.distance import cdist

from ...data.distances import distances_from
from ...data.sites import Sites
from ...support.arrays import Floats
from ...support.errors import require_choice
from ...support.notes import Note
from ...support.parameter import Parameter, Values
from ...support.progress import Progress
from ..component import Component, Structure, Term
from ..field import Field
from ..kernels import KERNELS, Kernel, kernel_title
from ..knots import choose_knots
from ..low_rank import ToppedUpField
from ..parameters import range_parameter

USUAL_KNOTS = 300
KNOT_KERNELS = ("same", "independent", *KERNELS)
_SURE_INTERCEPT = (
    "Reduced rank can understate the broadest pattern, and so the errors of the intercept and of "
    "covariates that change slowly. Take those from resistance or whittle_matern_1."
)


@dataclass(frozen=True)
class ReducedRank(Component):
    """A field of bumps that spread along the network from knots (Ver Hoef 2018).

    Its covariance is `sill · A Q⁻¹ A'`. `A` is the kernel of site-to-knot distance along the
    network over `range`, and `Q` that of straight-line distance among the knots over `knot_range`.

    Args:
        kernel: `A`'s, a name in `KERNELS`.
        knots: their number or their sites; by default, a number that suits the data.
        top_up: whether a target's prior variance is raised to the median of the observed sites'.
            The formula's dies away far from the knots, so intervals there would be too narrow.
        knot_kernel: `Q`'s: the `same`, another, or `independent` for the identity matrix.
    """

    name: ClassVar[str] = "reduced_rank"
    kernels: ClassVar[tuple[str, ...]] = tuple(KERNELS)
    needs: ClassVar[str] = "distances"
    kernel: str = "exponential"
    knots: int | Sites | None = None
    top_up: bool = True
    knot_kernel: str = "same"

    @property
    def structure(self) -> Structure:
        return Structure.LOW_RANK

    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term:
        require_choice("kernel among the knots", self.knot_kernel, KNOT_KERNELS)
        knots, notes = choose_knots(
            sites, USUAL_KNOTS if self.knots is None else self.knots, seed, progress
        )
        return _Term(replace(self, knots=knots), sites, knots, notes, progress)

    def describe(self) -> str:
        count = len(self.knots) if isinstance(self.knots, Sites) else self.knots
        knots = {"same": "knots", "independent": "independent knots"}.get(
            self.knot_kernel, f"knots linked by the {self.knot_kernel} kernel"
        )
        return (
            f"a reduced-rank network component with the {kernel_title(self.kernel)} covariance and "
            f"{count} {knots}"
        )


class _Term(Term):
    def __init__(
        self,
        component: ReducedRank,
        sites: Sites,
        knots: Sites,
        notes: list[Note],
        progress: Progress,
    ) -> None:
        self.component, self.top_up = component, component.top_up
        self.sites, self.notes = sites, (*notes, Note(_SURE_INTERCEPT))
        self.work = float(len(sites) * len(knots) ** 2)
        self.kernel = component.valid_kernel(component.kernel)
        is_same = component.knot_kernel == "same"
        self.knot_kernel = self.kernel if is_same else _own_kernel(component)
        self.is_rugged = any(own.is_rugged for own in (self.kernel, self.knot_kernel) if own)
        self.to_knots = distances_from(knots, progress=progress)
        self.site_distances = self.to_knots(sites)
        self.knot_distances = cdist(knots.space, knots.space)
        parameters = [range_parameter("range", self.site_distances, self.kernel.reach)]
        if self.knot_kernel is not None:
            parameters += [_knot_range(self.knot_distances, self.knot_kernel.reach)]
            parameters += self.knot_kernel.parameters
        self.parameters = tuple(dict.fromkeys([*parameters, *self.kernel.parameters]))
        self._last: tuple[Values, ToppedUpField] | None = None

    def field(self, values: Values) -> Field:
        def basis_rows(sites: Sites) -> Floats:
            distances = self.site_distances if sites is self.sites else self.to_knots(sites)
            return self.kernel(distances, values["range"], values)

        if self.knot_kernel is None:
            precision = np.eye(len(self.knot_distances))
        else:
            precision = self.knot_kernel(self.knot_distances, values["knot_range"], values)
        field = ToppedUpField(self.sites, basis_rows, precision)
        field.tops_up = self.top_up
        of_basis = {name: value for name, value in values.items() if not name.startswith("knot_")}
        if self._last is not None and self._last[0] == of_basis:
            field.reuse_basis(self._last[1])
        self._last = of_basis, field
        return field


def _own_kernel(component: ReducedRank) -> Kernel | None:
    """With its shape's hyperparameters named apart from the other kernel's."""
    if component.knot_kernel == "independent":
        return None
    kernel = KERNELS[component.knot_kernel]
    return replace(
        kernel, parameters=tuple(replace(p, name=f"knot_{p.name}") for p in kernel.parameters)
    )


def _knot_range(distances: Floats, reach: float) -> Parameter:
    """May be far shorter than the knots' spacing, which makes their effects independent."""
    usual = range_parameter("knot_range", distances, reach)
    spacing, far = usual.likely
    return Parameter(usual.name, (spacing / 20, usual.bounds[1]), (spacing / 4, far / 2))
