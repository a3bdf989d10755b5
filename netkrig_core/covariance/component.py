"""What the engine needs from a covariance component.

A `Component` holds a user's choices. Bound to the observed sites it is a `Term`, which has done
all the work that does not depend on parameters. A term at given parameter values is a `Field`.
Fields have unit sill; the engine scales them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import replace
from enum import Enum
from typing import Any, ClassVar

from scipy.spatial import cKDTree

from ..data.sites import Sites
from ..network.network import Network
from ..support.errors import NetKrigError
from ..support.notes import Note
from ..support.parameter import Parameter, Values
from ..support.progress import Progress
from .field import Field
from .kernels import Kernel, kernel_named
from .temporal_kernels import LASTING, TemporalKernel


class Structure(Enum):
    """What a component's fields offer beyond a dense matrix. The solver is chosen by it."""

    DENSE = "nothing"
    PLANAR = "a kernel of straight lines, so that near points screen far ones"
    MARKOV = "a sparse precision"
    LOW_RANK = "a few basis functions"
    LOCAL = "covariance within small sets of points only"


class Term(ABC):
    """A component that is bound to the observed sites, with all the work done that does not depend
    on its hyperparameters. Given those, it makes a `Field`.
    """

    component: Component  # with every automatic choice made
    parameters: tuple[Parameter, ...]  # all but the sill
    notes: tuple[Note, ...] = ()
    work: float = 0.0  # rough operations per likelihood in its own structure, if that is not dense
    has_table: bool = False  # `dense_field` is quick, for few sites
    prefers_dense: bool = False  # at these sites a dense matrix is the cheaper form
    can_outgrow_its_sites: bool = False  # its sill, and variance elsewhere, may be far above theirs
    is_rugged: bool = False  # the likelihood has many local optima
    is_stepped: bool = False  # it moves in steps, and so has no slope

    @abstractmethod
    def field(self, values: Values) -> Field:
        """Raises `LinAlgError` where the values give no usable covariance."""

    def dense_field(self, values: Values) -> Field:
        """For the search alone, when only `covariance` is needed. It may be approximate."""
        return self.field(values)

    def held_among(self, fixed: Collection[str]) -> list[str]:
        """The own names of its parameters whose full names are among the `fixed` ones."""
        return [p.name for p in self.parameters if self.full_name(p) in fixed]

    def searched(self, held: Collection[str]) -> tuple[Parameter, ...]:
        """Its parameters in the form that suits a search, which `constrain` turns back."""
        return self.parameters

    def constrain(self, values: dict[str, float], fixed: Collection[str]) -> dict[str, float]:
        """Turns searched values into the model's own, inside the region where it is valid."""
        return values

    def notes_at(self, values: Values) -> list[Note]:
        return []

    def full_name(self, parameter: Parameter) -> str:
        return f"{parameter.owner or self.component.name}.{parameter.name}"


class FixedTerm(Term):
    """A field with no hyperparameters but its sill."""

    def __init__(self, component: Component, field: Field, work: float) -> None:
        self.component, self.parameters, self._field, self.work = component, (), field, work

    def field(self, values: Values) -> Field:
        return self._field


class Component(ABC):
    """Subclasses are frozen dataclasses, whose fields are the options that FIXED can set."""

    name: ClassVar[str]
    kernels: ClassVar[tuple[str, ...]] = ()
    needs: ClassVar[str] = "points"  # or "distances", or "lines"
    is_shared: ClassVar[bool] = False  # by like places however far apart, as a class's level is
    is_lean: ClassVar[bool] = False  # its sparse form stays cheap beside another's

    @property
    def structure(self) -> Structure:
        return Structure.DENSE

    @property
    def is_planar(self) -> bool:
        return self.needs == "points"

    @property
    def has_formula(self) -> bool:
        """Its covariance among any few sites is quick."""
        return self.structure is not Structure.MARKOV and self.structure is not Structure.DENSE

    @property
    def is_noise(self) -> bool:
        """It is shared by no neighbour, and so is part of the nugget to a user."""
        return self.structure is Structure.LOCAL

    @abstractmethod
    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term: ...

    @abstractmethod
    def describe(self) -> str:
        """A phrase for the report."""

    def temporal_kernel(self, values: Values) -> TemporalKernel:
        """What its field is multiplied by, in a model that has time."""
        return LASTING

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
        self.require_kernel(name)
        return kernel_named(name)

    def require_kernel(self, name: str) -> None:
        if name not in self.kernels:
            raise NetKrigError(
                f"The kernel '{name}' is not valid with {self.name}. Those that are: "
                f"{', '.join(self.kernels)}."
            )

    def network_of(self, sites: Sites) -> Network:
        if sites.network is None:
            raise NetKrigError(
                f"{self.name} needs the lines themselves. With a distance table, use reduced_rank "
                "or embedding; with points alone, euclidean or norm."
            )
        return sites.network


Components = tuple[Component, ...]
