"""What the engine needs from a covariance component.

A `Component` holds a user's choices. Bound to the observed sites it is a `Term`, which has done
all the work that does not depend on parameters. A term at given parameter values is a `Field`.
Fields have unit sill; the engine scales them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Callable, ClassVar

import numpy as np
from scipy.sparse import csr_matrix
from scipy.spatial import cKDTree

from ..network.graph import Network
from ..network.sites import Sites
from ..support.arrays import Floats, Indices, Mask
from ..support.errors import NetKrigError
from ..support.notes import Note
from ..support.progress import Progress
from .kernels import Kernel, kernel_named
from .parameters import Parameter, Values

Towards = Callable[[Sites], Floats]
MOST_SUMMED = 1500  # points of one block that all pairs are formed among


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
    sites: Sites

    @abstractmethod
    def covariance(self) -> Floats:
        """Among the observed sites, as a new (n, n) array."""

    @abstractmethod
    def towards(self, origins: Sites) -> Towards:
        """A function from any targets to their covariances with these, (targets, origins)."""

    def variance_at(self, targets: Sites) -> Floats:
        return np.ones(len(targets))

    def typical_variance(self) -> float:
        """Lets the search compare sills; it need only be rough, and smooth in the parameters."""
        return 1.0

    def covariance_with(self, targets: Sites) -> AtTargets:
        return AtTargets(self._towards_sites(targets), self.variance_at(targets))

    def covariance_among(self, rows: Indices) -> Floats:
        sites = self.sites.take(rows)
        matrix = self.towards(sites)(sites)
        np.fill_diagonal(matrix, self.variance_at(sites))
        return matrix

    def sums(
        self, targets: Sites, weights: csr_matrix, progress: Progress
    ) -> tuple[Floats, Floats]:
        """Of weighted sums of targets: the covariances with the sites (n, sums), and variances.

        A sum of very many targets gets its variance from an even selection of them.
        """
        cross, by_target = np.zeros((weights.shape[0], len(self.sites))), weights.tocsc()
        for rows in progress.part(0.0, 0.5).chunks(len(targets), len(self.sites), 1_000_000):
            used = np.unique(by_target[:, rows].indices)
            cross[used] += by_target[:, rows].tocsr()[used] @ self._towards_sites(
                targets.take(rows)
            )
        variances = np.empty(len(cross))
        for index, row in enumerate(weights):
            progress.update(0.5 + index / len(cross) / 2)
            first = np.arange(0, row.nnz, -(-row.nnz // MOST_SUMMED))
            chosen, share = targets.take(row.indices[first]), np.add.reduceat(row.data, first)
            variances[index] = share @ self.towards(chosen)(chosen) @ share
        return cross.T, variances

    @cached_property
    def _towards_sites(self) -> Towards:
        return self.towards(self.sites)


@dataclass(frozen=True)
class Tabulated(Field):
    """Only the covariance among the sites. It serves a search, and never predicts."""

    sites: Sites
    matrix: Floats

    def covariance(self) -> Floats:
        return self.matrix.copy()

    def towards(self, origins: Sites) -> Towards:
        raise TypeError("A tabulated field is known only at its sites.")


class Term(ABC):
    component: Component  # with every automatic choice made
    parameters: tuple[Parameter, ...]  # all but the sill
    notes: tuple[Note, ...] = ()
    latent_work: float | None = None  # rough operations per likelihood, if it has a latent form
    is_rugged: bool = False  # the likelihood has many local optima
    is_stepped: bool = False  # it moves in steps, and so has no slope

    @abstractmethod
    def field(self, values: Values) -> Field:
        """Raises `LinAlgError` where the values give no usable covariance."""

    def dense_field(self, values: Values) -> Field:
        """For the search alone, when only `covariance` is needed. It may be approximate."""
        return self.field(values)

    def constrain(self, values: dict[str, float], fixed: Collection[str]) -> dict[str, float]:
        """Turns searched values into the model's own, inside the region where it is valid."""
        return values

    def notes_at(self, values: Values) -> list[Note]:
        return []


class Component(ABC):
    """Subclasses are frozen dataclasses, whose fields are the options that FIXED can set."""

    name: ClassVar[str]
    kernels: ClassVar[tuple[str, ...]] = ()
    needs: ClassVar[str] = "points"  # or "distances", or "lines"

    @property
    def is_dense(self) -> bool:
        return True

    @property
    def is_planar(self) -> bool:
        return self.needs == "points"

    @abstractmethod
    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term: ...

    @abstractmethod
    def describe(self) -> str:
        """A phrase for the report."""

    @property
    def title(self) -> str:
        """For tables."""
        kernel = getattr(self, "kernel", "exponential")
        return self.name if kernel == "exponential" else f"{self.name} ({kernel})"

    def without(self, sites: Sites) -> Component:
        """The same component, less any knots of its own at these sites."""
        knots: Any = getattr(self, "knots", None)
        if not isinstance(knots, Sites):
            return self
        own: Any = self
        return replace(own, knots=knots.take(cKDTree(sites.space).query(knots.space)[0] > 0))

    def valid_kernel(self, name: str) -> Kernel:
        if name not in self.kernels:
            raise NetKrigError(
                f"The kernel '{name}' is not valid with {self.name}. Those that are: "
                f"{', '.join(self.kernels)}."
            )
        return kernel_named(name)

    def network_of(self, sites: Sites) -> Network:
        if sites.network is None:
            raise NetKrigError(
                f"{self.name} needs the lines themselves. With a distance table, use reduced_rank "
                "or embedding; with points alone, euclidean or norm."
            )
        return sites.network
