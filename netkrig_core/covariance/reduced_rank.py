"""Ver Hoef (2018), Eq. 14: a covariance that is valid for any distance."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Floats, Indices
from ..errors import NetKrigError, TooLargeError
from ..network.distances import distances_from
from ..network.sites import Sites
from ..notes import Note, counted
from ..progress import Progress
from .component import AtTargets, Component, Field, Term
from .kernels import KERNELS
from .knots import distinct_places, spread_rows
from .low_rank import LowRankField
from .parameters import Parameter, Values, range_parameter

MOST_KNOTS = 3000
MOST_BASIS_CELLS = 100_000_000
MOST_AUTOMATIC_KNOTS = 300
OFF_KNOTS = 0.5  # a target is marked below this share of the sites' median prior variance


@dataclass(frozen=True)
class ReducedRank(Component):
    """`sill · A Q⁻¹ A'`, with `A` the kernel of site-to-knot distance along the network over
    `range`, and `Q` the kernel of straight-line distance among the knots over `knot_range`.

    `knots` is a count, the knots' own sites, or None for an automatic count. The formula's
    variance dies away far from the knots; `top_up` raises a target's prior variance to the
    median of the observed sites', which keeps intervals honest there.
    """

    name: ClassVar[str] = "reduced_rank"
    kernels: ClassVar[tuple[str, ...]] = tuple(KERNELS)
    needs: ClassVar[str] = "distances"
    kernel: str = "exponential"
    knots: int | Sites | None = None
    top_up: bool = True

    @property
    def is_dense(self) -> bool:
        return False

    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term:
        knots, notes = self._choose_knots(sites, seed, progress)
        return _Term(replace(self, knots=knots), sites, knots, notes, progress)

    def describe(self) -> str:
        count = len(self.knots) if isinstance(self.knots, Sites) else self.knots
        return f"a reduced-rank network component with the {self.kernel} kernel and {count} knots"

    def _choose_knots(
        self, sites: Sites, seed: int, progress: Progress
    ) -> tuple[Sites, list[Note]]:
        offered = self.knots if isinstance(self.knots, Sites) else sites
        places = offered.take(distinct_places(offered.space)) if len(offered) else offered
        if isinstance(self.knots, Sites):
            count = len(places)
        else:
            count = min(len(places), MOST_AUTOMATIC_KNOTS if self.knots is None else self.knots)
        if count < 2:
            raise NetKrigError(
                f"Reduced rank needs at least two knots at different places, and has {count}."
            )
        if count > MOST_KNOTS or count * len(sites) > MOST_BASIS_CELLS:
            limit = min(MOST_KNOTS, MOST_BASIS_CELLS // len(sites))
            raise TooLargeError(
                f"{count:,} knots are too many for {len(sites):,} points: the limit is {limit:,}. "
                "Ask for fewer knots; a few hundred are usually enough."
            )
        if count < len(places):
            knots = places.take(spread_rows(places.space, count, seed, progress))
            return knots, [Note(f"Spread {len(knots):,} knots over the points by k-means.")]
        notes = []
        if len(places) < len(offered):
            repeats = counted(len(offered) - len(places), "point")
            notes.append(Note(f"{repeats} at the same place as another share its knot."))
        return places, notes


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
        self.sites, self.notes = sites, tuple(notes)
        self.latent_work = float(len(sites) * len(knots) ** 2)
        self.kernel = component.valid_kernel(component.kernel)
        self.is_rugged = self.kernel.is_rugged
        self.to_knots = distances_from(knots, progress=progress)
        self.site_distances = self.to_knots(sites)
        self.knot_distances = cdist(knots.space, knots.space)
        self.parameters = (
            range_parameter("range", self.site_distances, self.kernel.reach),
            _knot_range(self.knot_distances, self.kernel.reach),
            *self.kernel.shape,
        )

    def field(self, values: Values) -> Field:
        return _Field(self, values)


def _knot_range(distances: Floats, reach: float) -> Parameter:
    """May be far shorter than the knots' spacing, which makes their effects independent."""
    usual = range_parameter("knot_range", distances, reach)
    spacing, far = usual.likely
    return Parameter(usual.name, (spacing / 20, usual.bounds[1]), (spacing / 4, far / 2))


class _Field(LowRankField):
    def __init__(self, term: _Term, values: Values) -> None:
        self._term, self._values = term, values
        precision = term.kernel(term.knot_distances, values["knot_range"], values)
        super().__init__(term.sites, self._kernel(term.site_distances), precision)

    def basis_rows(self, targets: Sites) -> Floats:
        return self._kernel(self._term.to_knots(targets))

    def basis_at(self, targets: Sites) -> AtTargets:
        basis = self.basis_rows(targets)
        variance, usual = self.factor.quadratic_forms(basis), self._median_variance
        shortfall = np.maximum(usual - variance, 0.0) * self._term.top_up
        return AtTargets(basis, shortfall, variance < OFF_KNOTS * usual)

    def covariance_among(self, rows: Indices) -> Floats:
        white = self.factor.whiten(self.basis[rows].T)
        return white.T @ white

    def _kernel(self, distances: Floats) -> Floats:
        return self._term.kernel(distances, self._values["range"], self._values)

    @cached_property
    def _median_variance(self) -> float:
        return float(np.median(self.basis_variances))
