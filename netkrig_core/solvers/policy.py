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
from .kalman.tiled import PATCH

QUICKLY_DENSE = 1500  # above this, a dense matrix is avoided unless it is all that a model has
MOST_FILTERED = 400_000_000  # cells that a Kalman filter keeps
_QUICK_FILTER = 5e9  # operations
WORTH_A_MATRIX = 2500  # spots, up to which the default model is solved exactly for measurements
MOST_FILTERED_PLACES = 800  # above this, and above a full matrix's rows, tiles are quicker
_LIGHT_WORK = 1e8  # operations per likelihood
_LIGHT_ROWS = 50_000
_FEWEST_KNOTS, _KNOTS = 30, 300


class Form(Enum):
    """The values are for the report."""

    DENSE = "exactly, with a full covariance matrix"
    LATENT = "exactly, with sparse and low-rank matrices"
    IN_TIME = "exactly, with a Kalman filter"
    TILED_IN_TIME = (
        "by Vecchia's approximation, with a Kalman filter for each tile of neighbouring places. "
        f"Each target is kriged from the records of about {PATCH} places"
    )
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
    if data.has_times:
        states, sizes = _filter_sizes(components, data, form)
        filters = 1.0 if form is Form.IN_TIME else 2 * data.place_count / PATCH
        return Plan(form, filters * float(sizes @ (states + sizes) ** 2))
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
        return _form_in_time(components, data, has_noise=has_noise)
    if has_noise and Structure.DENSE not in kinds:
        crowding = markov - sum(component.is_lean for component in components)
        if Structure.PLANAR not in kinds and (crowding < 2 or count > QUICKLY_DENSE):
            return Form.LATENT
        # Neither approximation can replace the other. Tiles need a formula for each covariance,
        # which a Whittle-Matérn field lacks. Several neighbour fields fill in their common factor,
        # which made the default model at 3,000 sites 50 times as slow as tiles.
        is_lone = kinds.count(Structure.PLANAR) == 1
        has_formulas = all(component.has_formula for component in components)
        if count > QUICKLY_DENSE and (not has_formulas or (is_indirect and is_lone)):
            return Form.NEIGHBOURS
        is_plain = is_lone and not markov and Structure.LOW_RANK not in kinds
        if count > (MOST_DENSE if is_plain else QUICKLY_DENSE):
            return Form.TILED
    _require_a_matrix(count)
    return Form.DENSE


def is_small_enough_to_keep(plan: Plan, data: Observations) -> bool:
    """Whether a few solvers of this plan fit in memory together. Any other is made again for each
    use.
    """
    is_one_matrix = plan.form is Form.DENSE and not data.replicates
    if plan.form is Form.TILED_IN_TIME:  # it keeps no filter, but some columns for each row
        return len(data) <= _LIGHT_ROWS
    return plan.work < _LIGHT_WORK or (is_one_matrix and len(data.spots) <= _most_in_a_matrix(data))


def _most_in_a_matrix(data: Observations) -> int:
    return QUICKLY_DENSE if len(data.indirect) and not data.has_times else WORTH_A_MATRIX


def made_to_scale(components: Sequence[Component], data: Observations) -> list[Component]:
    """The default model's components. Those along the lines that have only a full matrix are put
    on knots if there are too many spots for that, or too many distances to the junctions to keep.
    """
    network, count = data.sites.network, len(data.spots)
    if network is None:
        return list(components)
    affordable = max(MOST_DISTANCES // network.junction_count, _FEWEST_KNOTS)
    if count <= min(affordable, _most_in_a_matrix(data)):
        return list(components)

    def scaled(part: Component) -> Component:
        if isinstance(part, Pattern):
            return replace(part, inner=scaled(part.inner))
        if part.structure is Structure.DENSE:
            return OnKnots(part, min(affordable, _KNOTS))
        return part

    return list(map(scaled, components))


def is_filterable(components: Sequence[Component], data: Observations) -> bool:
    """Whether these components can be solved in time within the limits on size, by any form."""
    return any(_is_within_limits(components, data, form) for form in _forms_in_time(data))


def _forms_in_time(data: Observations) -> tuple[Form, ...]:
    """In order of preference."""
    if data.place_count <= PATCH or data.must_be_exact:
        return (Form.IN_TIME,)
    if data.place_count > MOST_FILTERED_PLACES and len(data) > WORTH_A_MATRIX:
        return (Form.TILED_IN_TIME,)
    return Form.IN_TIME, Form.TILED_IN_TIME


def _is_within_limits(components: Sequence[Component], data: Observations, form: Form) -> bool:
    states, sizes = _filter_sizes(components, data, form)
    largest = max(states, sizes.max(), len(data.spots) * (form is Form.IN_TIME))
    return bool(largest <= MOST_DENSE and sizes @ (states + sizes) <= MOST_FILTERED)


def _filter_sizes(
    components: Sequence[Component], data: Observations, form: Form
) -> tuple[int, Floats]:
    """The number of states, and the rows of each batch: of the one filter, or of a usual patch."""
    temporal_kernels = [
        component.temporal_kernel(defaultdict(lambda: 1.0)) for component in components
    ]
    time, spots = data.sites.time, len(data.spots)
    if form is Form.TILED_IN_TIME:
        rows = data.place % -(-data.place_count // PATCH) == 0
        time, spots = time[rows], len(np.unique(data.spot[rows]))
    batches = batches_of(time, temporal_kernels, spots)
    states = state_count(temporal_kernels, spots) * (len(batches) > 1)
    return states, np.array(list(map(len, batches)), float)


def _form_in_time(components: Sequence[Component], data: Observations, *, has_noise: bool) -> Form:
    if not has_noise:
        raise NetKrigError(
            "A model with time needs a nugget. Let it be estimated, or fix it higher."
        )
    if any(component.structure is Structure.DENSE for component in components):
        _require_a_matrix(len(data.spots))
    for form in _forms_in_time(data):
        if _is_within_limits(components, data, form):
            return form
    raise TooLargeError(
        f"{len(data):,} rows at {data.place_count:,} places make records that are too long for a "
        "model with time. Fit a part of the record, or take means by day or month. Times given as "
        "replicates scale further."
    )


def _require_a_matrix(count: int) -> None:
    if count > MOST_DENSE:
        raise TooLargeError(
            f"This model needs a full covariance matrix, and {count:,} points are past its limit "
            f"of {MOST_DENSE:,}. whittle_matern_1, reduced_rank and euclidean scale further, "
            "with a nugget."
        )
