"""A random intercept for each group of observations."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...data.sites import Sites
from ...support.arrays import AnyArray, Floats
from ...support.errors import TooLargeError
from ...support.progress import Progress
from ...support.sparse import CsrMatrix
from ..algebra import Same
from ..component import Component, FixedTerm, Structure, Term
from ..field import AtTargets, RandomSource, Towards
from ..low_rank import LowRankField

MOST_GROUPS = 2000
MOST_CELLS = 100_000_000


@dataclass(frozen=True)
class Group(Component):
    """Covariance 1 within a group and 0 between. An unknown group gets a new intercept.

    In model files before format 4, it was new in each replicate.
    """

    name: ClassVar[str] = "group"
    spans_replicates: bool = True

    @property
    def structure(self) -> Structure:
        return Structure.LOW_RANK

    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term:
        count = len(set(sites.group))
        if count > MOST_GROUPS or count * len(sites) > MOST_CELLS:
            limit = min(MOST_GROUPS, MOST_CELLS // len(sites))
            raise TooLargeError(f"{count:,} groups are past the limit of {limit:,}. Merge some.")
        return FixedTerm(self, _Field(sites, self.spans_replicates), len(sites) * count**2.0)

    def describe(self) -> str:
        return "a random intercept for each group"


class _Field(LowRankField):
    def __init__(self, sites: Sites, spans_replicates: bool) -> None:
        self.spans_replicates = spans_replicates
        self._column = {name: index for index, name in enumerate(sorted(set(sites.group)))}
        super().__init__(sites, self._indicators, np.eye(len(self._column)))

    def _indicators(self, targets: Sites) -> Floats:
        known = [self._column.get(name, -1) for name in targets.group] or [-1] * len(targets)
        return np.eye(len(self._column) + 1)[:, :-1][known]

    def basis_at(self, targets: Sites) -> AtTargets:
        basis = self.basis_rows(targets)
        return AtTargets(basis, 1 - basis.sum(axis=1))

    def towards(self, origins: Sites) -> Towards:
        return Same(self.sites, "group").towards(origins)

    def among(self, sites: Sites) -> Floats:
        return Same(self.sites, "group").among(sites)

    def sums(self, targets: Sites, weights: CsrMatrix, progress: Progress) -> tuple[Floats, Floats]:
        """Targets with no group are taken to share one, to err on the wide side."""
        codes = np.unique(_groups(targets), return_inverse=True)[1]
        shares = weights @ CsrMatrix((np.ones(len(codes)), (np.arange(len(codes)), codes)))
        cross = super().sums(targets, weights, progress)[0]
        return cross, np.ravel(shares.power(2).sum(axis=1))

    def draw(
        self, targets: Sites, source: RandomSource, progress: Progress
    ) -> tuple[Floats, Floats]:
        names, codes = np.unique(np.append(self.sites.group, _groups(targets)), return_inverse=True)
        drawn = source.normal(len(names))[codes]
        if not source.is_for_sums:
            alone = names[codes] == ""
            drawn[alone] = source.normal(np.count_nonzero(alone))
        return drawn[: len(self.sites)], drawn[len(self.sites) :]


def _groups(sites: Sites) -> AnyArray:
    return sites.group if len(sites.group) else np.full(len(sites), "", object)
