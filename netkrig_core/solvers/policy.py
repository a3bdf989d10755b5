"""The one policy that picks a solver, from the components' structures and the number of spots."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from ..covariance.component import Component, Structure, Term
from ..covariance.components.in_time import Pattern
from ..covariance.components.predictive_process import OnKnots
from ..covariance.components.resistance import MOST_DISTANCES
from ..covariance.field import Field
from ..covariance.isotropic import PlanarField, WithinClasses
from ..covariance.sparse.neighbour_field import NEIGHBOURS, NeighbourField
from ..data.noise import NUGGET
from ..data.observations import Observations
from ..support.arrays import Floats
from ..support.errors import NetKrigError, TooLargeError
from ..support.parameter import Values
from .kalman.states import MOST_DENSE, batches_of, state_count

QUICKLY_DENSE = 1500  # above this, a dense matrix is avoided unless it is all that a model has
MOST_FILTERED = 400_000_000  # cells that a Kalman filter keeps
_QUICK_FILTER = 5e9  # operations
WORTH_A_MATRIX = 2500  # spots, up to which the default model is solved exactly for measurements
_FEWEST_KNOTS, _KNOTS = 30, 300


class Form(Enum):
    """The values are for the report."""

    DENSE = "exactly, with a full covariance matrix"
    LATENT = "exactly, with sparse and low-rank matrices"
    IN_TIME = "exactly, with a Kalman filter"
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
    """The form that a model is solved in, and what that costs."""

    form: Form
    work: float  # rough operations per likelihood

    @property
    def is_exact(self) -> bool:
        return self.form in (Form.DENSE, Form.LATENT, Form.IN_TIME)

    @property
    def is_quick_to_search(self) -> bool:
        """For many hyperparameters. Each derivative of an approximation costs a factorisation."""
        return self.form is Form.IN_TIME and self.work < _QUICK_FILTER

    def adapted(self, field: Field) -> Field:
        if self.form is Form.NEIGHBOURS and isinstance(field, (PlanarField, WithinClasses)):
            return NeighbourField(field)
        return field


def plan_for(
    terms: Sequence[Term], fixed: Values, data: Observations, *, is_repeated: bool = False
) -> Plan:
    """A likelihood that `is_repeated` hundreds of times may be cheaper from a term's table."""
    count, components = len(data.spots), [term.component for term in terms]
    form, work = form_for(components, fixed, data), sum(term.work for term in terms)
    if form is Form.IN_TIME:
        return Plan(form, work_in_time(components, data))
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
    has_noise = fixed.get(NUGGET) != 0 or data.noise.is_uneven or not data.likelihood.is_normal
    if data.has_times:
        _require_filterable(components, data, has_noise=has_noise)
        return Form.IN_TIME
    if has_noise and Structure.DENSE not in kinds:
        crowding = markov - sum(component.is_lean for component in components)
        if Structure.PLANAR not in kinds and (crowding < 2 or count > QUICKLY_DENSE):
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


def made_to_scale(components: Sequence[Component], data: Observations) -> list[Component]:
    """The default model's components. Those along the lines that have only a full matrix are put
    on knots if there are too many spots for that, or too many distances to the junctions to keep.
    """
    network, count = data.sites.network, len(data.spots)
    if network is None:
        return list(components)
    affordable = max(MOST_DISTANCES // network.junction_count, _FEWEST_KNOTS)
    most = QUICKLY_DENSE if len(data.indirect) else WORTH_A_MATRIX
    if count <= affordable and (count <= most or data.has_times):
        return list(components)

    def scaled(part: Component) -> Component:
        if isinstance(part, Pattern):
            return replace(part, inner=scaled(part.inner))
        if part.structure is Structure.DENSE:
            return OnKnots(part, min(affordable, _KNOTS))
        return part

    return list(map(scaled, components))


def work_in_time(components: Sequence[Component], data: Observations) -> float:
    """The rough number of operations in one pass of the Kalman filter."""
    states, sizes = _filter_sizes(components, data)
    return float(sizes @ (states**2 + 2 * states * sizes + sizes**2))


def is_filterable(components: Sequence[Component], data: Observations) -> bool:
    """Whether the Kalman filter of these components is within the limits on size."""
    states, sizes = _filter_sizes(components, data)
    largest = max(states, sizes.max(), len(data.spots))
    return bool(largest <= MOST_DENSE and sizes @ (states + sizes) <= MOST_FILTERED)


def _filter_sizes(components: Sequence[Component], data: Observations) -> tuple[int, Floats]:
    """The number of states, and the rows of each batch."""
    temporal_kernels = [
        component.temporal_kernel(defaultdict(lambda: 1.0)) for component in components
    ]
    batches = batches_of(data.sites.time, temporal_kernels, len(data.spots))
    states = state_count(temporal_kernels, len(data.spots)) * (len(batches) > 1)
    return states, np.array(list(map(len, batches)), float)


def _require_filterable(
    components: Sequence[Component], data: Observations, *, has_noise: bool
) -> None:
    if not has_noise:
        raise NetKrigError(
            "A model with time needs a nugget. Let it be estimated, or fix it higher."
        )
    if not is_filterable(components, data):
        raise TooLargeError(
            f"{len(data):,} rows at {len(data.spots):,} places are too many for a model with time, "
            f"whose limits are about {MOST_DENSE // 2:,} places and {MOST_FILTERED // 3:,} rows "
            "times places. Fit a part of the region or of the record, or take means by day or "
            "month. Times given as replicates scale further."
        )
