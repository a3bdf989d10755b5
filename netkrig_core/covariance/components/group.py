"""A random intercept for each group of observations."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...network.sites import Sites
from ...support.arrays import Floats
from ...support.errors import NetKrigError, TooLargeError
from ...support.progress import Progress
from ..component import AtTargets, Component, Field, Term, Towards
from ..low_rank import LowRankField
from ..parameters import Values

MOST_GROUPS = 2000
MOST_CELLS = 100_000_000


@dataclass(frozen=True)
class Group(Component):
    """Covariance 1 within a group and 0 between. An unknown group gets a new intercept."""

    name: ClassVar[str] = "group"

    @property
    def is_dense(self) -> bool:
        return False

    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term:
        return _Term(self, sites)

    def describe(self) -> str:
        return "a random intercept for each group"


class _Term(Term):
    def __init__(self, component: Group, sites: Sites) -> None:
        count = len(set(sites.group))
        if not 1 < count < len(sites):
            raise NetKrigError(
                f"{len(sites):,} points are in {count:,} groups. A random intercept needs at "
                "least two groups, and some group with several points."
            )
        if count > MOST_GROUPS or count * len(sites) > MOST_CELLS:
            limit = min(MOST_GROUPS, MOST_CELLS // len(sites))
            raise TooLargeError(f"{count:,} groups are past the limit of {limit:,}. Merge some.")
        self.component, self.parameters = component, ()
        self.latent_work = float(len(sites) * count**2)
        self._field = _Field(sites)

    def field(self, values: Values) -> Field:
        return self._field


class _Field(LowRankField):
    def __init__(self, sites: Sites) -> None:
        self._column = {name: index for index, name in enumerate(sorted(set(sites.group)))}
        super().__init__(sites, self._indicators, np.eye(len(self._column)))

    def _indicators(self, targets: Sites) -> Floats:
        known = [self._column.get(name, -1) for name in targets.group] or [-1] * len(targets)
        return np.eye(len(self._column) + 1)[:, :-1][known]

    def basis_at(self, targets: Sites) -> AtTargets:
        basis = self.basis_rows(targets)
        return AtTargets(basis, 1 - basis.sum(axis=1))

    def towards(self, origins: Sites) -> Towards:
        def covariance(targets: Sites) -> Floats:
            if not (len(origins.group) and len(targets.group)):
                return np.zeros((len(targets), len(origins)))
            names, codes = np.unique(np.append(targets.group, origins.group), return_inverse=True)
            rows = codes[: len(targets), None]
            return 1.0 * ((rows == codes[len(targets) :]) & (names[rows] != ""))

        return covariance
