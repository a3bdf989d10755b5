"""Covariates from the network's own shape, with slopes that shrink away if they are useless."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Callable, ClassVar, cast

import numpy as np

from ...data.sites import Sites, river_measures_at, road_measures_at
from ...support.arrays import Floats, Indices
from ...support.progress import Progress
from ..component import Component, FixedTerm, Structure, Term
from ..low_rank import LowRankField

_LEAST_SPREAD = 0.1  # in logarithms: less variation than this is not magnified
_BEYOND = 1.0  # spreads past the observed values that a slope is followed


@dataclass(frozen=True)
class Measures(Component):
    """Each standardised measure has a normal slope. The sill is the variance that all give."""

    name: ClassVar[str] = "measures"
    needs: ClassVar[str] = "lines"
    is_shared: ClassVar[bool] = True

    @property
    def structure(self) -> Structure:
        return Structure.LOW_RANK

    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term:
        self.network_of(sites)
        field = Slopes(sites, self.measured)
        return FixedTerm(self, field, len(sites) * len(field.names) ** 2.0)

    def describe(self) -> str:
        return "random slopes on measures of position in the network, such as betweenness"

    def measured(self, sites: Sites) -> dict[str, Floats]:
        return road_measures_at(sites)


@dataclass(frozen=True)
class Drainage(Measures):
    """On rivers, random slopes on the distance to the outlet and the length of stream above."""

    name: ClassVar[str] = "drainage"

    def describe(self) -> str:
        return "random slopes on the distance to the outlet and the log of the upstream length"

    def measured(self, sites: Sites) -> dict[str, Floats]:
        return river_measures_at(sites)


class Slopes(LowRankField):
    """`Σ b_k · z_k(s) / √K` for K standardised measures z, with standard normal slopes b."""

    def __init__(self, sites: Sites, measure: Callable[[Sites], dict[str, Floats]]) -> None:
        self._measure, measured = measure, measure(sites)
        self.names, own = list(measured), np.column_stack(list(measured.values()))
        self._centre, self._spread = own.mean(axis=0), np.maximum(own.std(axis=0), _LEAST_SPREAD)
        scores = (own - self._centre) / self._spread
        self._limits = scores.min(axis=0) - _BEYOND, scores.max(axis=0) + _BEYOND
        super().__init__(sites, self._scores, len(self.names) * np.eye(len(self.names)))

    def typical_variance(self) -> float:
        return 1.0

    def _scores(self, targets: Sites) -> Floats:
        measured = self._measure(targets)
        scores = (np.column_stack(list(measured.values())) - self._centre) / self._spread
        return np.clip(scores, *self._limits)

    def _cells(self, targets: Sites) -> Indices:
        return np.zeros(len(targets), np.intp)


def measures_among(terms: Sequence[Term]) -> Callable[[Sites], Floats] | None:
    """From any sites to their standardised measures, if one of these terms has slopes on them."""
    for term in terms:
        if isinstance(term.component, Measures):
            return cast(Slopes, term.field({})).basis_rows
    return None
