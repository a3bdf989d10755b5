"""What the engine needs from a covariance component.

A `Component` holds a user's choices. Bound to the observed sites it is a `Term`, which has done
all the work that does not depend on parameters. A term at given parameter values is a `Field`.
Fields have unit sill; the engine scales them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..arrays import Floats, Indices, Mask
from ..network.sites import Sites
from ..notes import Note
from ..progress import Progress
from .parameters import Parameter, Values


@dataclass(frozen=True)
class AtTargets:
    """A field at m targets.

    `link` is (m, n) covariances with the observed sites, or (m, k) basis values in latent form.
    `variance` is the whole prior variance; in latent form, only the part outside the basis.
    """

    link: Floats
    variance: Floats
    off_knots: Mask | None = None


class Field(ABC):
    @abstractmethod
    def covariance(self) -> Floats:
        """Among the observed sites, as a new (n, n) array."""

    @abstractmethod
    def covariance_with(self, targets: Sites) -> AtTargets: ...

    def covariance_among(self, rows: Indices) -> Floats:
        return self.covariance()[np.ix_(rows, rows)]

    def typical_variance(self) -> float:
        """Lets the search compare sills; it need only be rough, and smooth in the parameters."""
        return 1.0


class LatentField(Field):
    """`basis @ u` at the observed sites, where `u` has the given precision."""

    basis: Floats
    precision: Floats
    log_determinant: float  # of the precision

    @abstractmethod
    def basis_at(self, targets: Sites) -> AtTargets: ...


class Term(ABC):
    component: Component  # with every automatic choice made
    parameters: tuple[Parameter, ...]  # all but the sill
    notes: tuple[Note, ...] = ()
    rank: int | None = None  # of the latent form, if there is one
    is_rugged: bool = False  # the likelihood has many local optima

    @abstractmethod
    def field(self, values: Values) -> Field:
        """Raises `LinAlgError` where the values give no usable covariance."""


class Component(ABC):
    """Subclasses are frozen dataclasses."""

    name: ClassVar[str]
    is_dense: ClassVar[bool] = True

    @abstractmethod
    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term: ...

    @abstractmethod
    def describe(self) -> str:
        """A phrase for the report."""
