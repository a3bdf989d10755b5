"""The one policy that picks a solver, from the components' structures and the number of spots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

from ..covariance.component import Component, Structure, Term
from ..covariance.field import Field
from ..covariance.isotropic import PlanarField
from ..covariance.parameters import Values
from ..covariance.sparse.neighbour_field import NEIGHBOURS, NeighbourField
from ..observations.rows import Observations
from ..support.errors import TooLargeError

MOST_DENSE = 5000  # spots
QUICKLY_DENSE = 1500  # above this, a dense matrix is avoided unless it is all that a model has
NUGGET = "nugget"


class Form(Enum):
    """The values are for the report."""

    DENSE = "exactly, with a full covariance matrix"
    LATENT = "exactly, with sparse and low-rank matrices"
    TILED = (
        "by Vecchia's approximation: each point is taken given about 150 others near it, and "
        "each target is kriged from about 350"
    )
    NEIGHBOURS = (
        "by Vecchia's approximation of the straight-line component, whose value at each point is "
        f"taken given {NEIGHBOURS} near it"
    )


@dataclass(frozen=True)
class Plan:
    form: Form
    work: float  # rough operations per likelihood

    @property
    def is_exact(self) -> bool:
        return self.form in (Form.DENSE, Form.LATENT)

    def adapted(self, field: Field) -> Field:
        is_near = self.form is Form.NEIGHBOURS and isinstance(field, PlanarField)
        return NeighbourField(field) if is_near else field  # type: ignore[arg-type]


def plan_for(
    terms: Sequence[Term], fixed: Values, data: Observations, *, is_repeated: bool = False
) -> Plan:
    """A likelihood that `is_repeated` hundreds of times may be cheaper from a term's table."""
    count, components = len(data.spots), [term.component for term in terms]
    form, work = form_for(components, fixed, data), sum(term.work for term in terms)
    has_tables = all(t.has_table for t in terms if t.component.structure is Structure.MARKOV)
    is_cheaper = is_repeated and has_tables and any(t.has_table for t in terms) and count**3 < work
    if is_cheaper or any(term.prefers_dense for term in terms):
        form = Form.DENSE
    if form is Form.DENSE:
        return Plan(form, count**3 / 2)
    return Plan(form, work + (form is not Form.LATENT) * 2e5 * count)


def form_for(components: Sequence[Component], fixed: Values, data: Observations) -> Form:
    """Raises `TooLargeError` if only a dense matrix would do, and it is too large."""
    count, kinds = len(data.spots), [component.structure for component in components]
    markov, is_indirect = kinds.count(Structure.MARKOV), len(data.indirect) > 0
    has_noise = fixed.get(NUGGET) != 0 or not data.likelihood.is_normal
    if has_noise and Structure.DENSE not in kinds:
        if Structure.PLANAR not in kinds and (markov < 2 or count > QUICKLY_DENSE):
            return Form.LATENT
        is_lone = kinds.count(Structure.PLANAR) == 1
        has_formulas = all(component.has_formula for component in components)
        if count > QUICKLY_DENSE and (not has_formulas or (is_indirect and is_lone)):
            return Form.NEIGHBOURS
        is_plain = is_lone and not markov and Structure.LOW_RANK not in kinds
        if count > (MOST_DENSE if is_plain else QUICKLY_DENSE):
            return Form.TILED
    if count > MOST_DENSE:
        raise TooLargeError(
            f"This model needs a full covariance matrix, and {count:,} points are past its limit "
            f"of {MOST_DENSE:,}. whittle_matern_1, reduced_rank and euclidean scale further, "
            "with a nugget."
        )
    return Form.DENSE
