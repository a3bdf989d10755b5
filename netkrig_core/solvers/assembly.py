"""Putting fields, their sills and the noise together into the solver that a plan names."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..covariance.algebra import Scaled, Sum
from ..covariance.component import Term
from ..covariance.low_rank import LowRankField
from ..covariance.space_time import separable_terms_of
from ..covariance.sparse.field import SparseField
from ..covariance.temporal_kernels import TemporalKernel
from ..data.noise import NUGGET
from ..data.observations import Observations
from ..support.arrays import Floats, Indices
from ..support.parameter import Values
from .dense import DenseSolver
from .kalman.regional import RegionalSolver
from .kalman.solver import KalmanSolver
from .low_rank import LowRankSolver
from .policy import Form
from .pooled import PooledSolver
from .replicates import ReplicatedSolver
from .solver import ALL, DirectSolver, Rows, Solver
from .sparse import NoiseSolver, SparseSolver
from .vecchia import TiledSolver


def sill_name(term: Term) -> str:
    """The full name of a term's sill, such as `euclidean.sill`."""
    return f"{term.component.name}.sill"


def local_variance(terms: Sequence[Term], values: Values) -> float:
    """What the rows at one place share, and no neighbour does."""
    return sum(values[sill_name(term)] for term in terms if term.component.is_noise)


def local_variance_in_time(terms: Sequence[Term], values: Values, times: Floats) -> Floats:
    """The same at each of these times. A place's own trend adds less in the middle of the
    record.
    """
    parts = zip(terms, temporal_kernels_of(terms, values))
    own = (
        values[sill_name(term)] * kernel.variance(times)
        for term, kernel in parts
        if term.component.is_noise
    )
    return sum(own, np.zeros(len(times)))


def own_values(term: Term, values: Values) -> dict[str, float]:
    """A term's hyperparameters by their short names, from all of a model's by their full ones."""
    return {p.name: values[term.full_name(p)] for p in term.parameters}


def temporal_kernels_of(terms: Sequence[Term], values: Values) -> list[TemporalKernel]:
    """What each term's field is multiplied by in time."""
    return [term.component.temporal_kernel(own_values(term, values)) for term in terms]


def valid_values(terms: Sequence[Term], data: Observations) -> dict[str, tuple[float, float]]:
    """Every parameter's full name, in the report's order, with the values that it may take."""
    valid = {}
    for term in terms:
        valid[sill_name(term)] = (0.0, 1e200)
        valid.update({term.full_name(p): p.valid for p in term.parameters})
    valid[NUGGET] = (0.0, 1e200)
    valid.update(dict.fromkeys(data.noise.names, (0.0, 1e200)))
    return {**valid, **{p.name: p.valid for p in data.likelihood.parameters(data.outcomes)}}


def solver_for(
    data: Observations,
    fields: Sequence[Scaled],
    noise: Floats,
    form: Form,
    temporal_kernels: Sequence[TemporalKernel] = (),
) -> Solver:
    """The solver of `Σ = sum of sill · field + diag(noise)` among the data's rows, in this `form`.
    It is wrapped as times, replicates or several rows at one spot need.
    """
    if form is Form.TILED_IN_TIME:
        return RegionalSolver(fields, temporal_kernels, data, noise)
    if form is Form.IN_TIME:
        separables = separable_terms_of(data.spots, fields, temporal_kernels)
        return KalmanSolver(
            separables, data.spot, data.sites.time, noise, is_short=data.is_short_record
        )

    lasting = [(s, f) for s, f in fields if data.replicates and f.spans_replicates and s > 0]
    fields = [(s, f) for s, f in fields if not (data.replicates and f.spans_replicates)]

    def at_spots(part: Floats, spot: Indices) -> DirectSolver:
        spots, pool = np.unique(spot, return_inverse=True)
        is_pooled = len(spots) < len(spot)
        is_whole = len(spots) == len(data.spots) and (is_pooled or (spots == spot).all())
        rows = ALL if is_whole else spots if is_pooled else spot
        if is_pooled:
            return PooledSolver(
                lambda pooled: direct_solver(fields, pooled, rows, form), part, pool
            )
        return direct_solver(fields, part, rows, form)

    if data.replicates:
        prior = Sum(data.spots, fields).variance_at
        apart = ReplicatedSolver(at_spots, prior, noise, data.spot, data.replicates)
        levels = [(sill, field) for sill, field in lasting if isinstance(field, LowRankField)]
        return LowRankSolver(levels, apart, data.spot) if levels else apart
    if data.spots is data.sites:
        return direct_solver(fields, noise, ALL, form)
    return at_spots(noise, data.spot)


def direct_solver(fields: Sequence[Scaled], noise: Floats, rows: Rows, form: Form) -> DirectSolver:
    """The same for some `rows` of the fields' own sites, each observed once."""
    if form is Form.DENSE:
        return DenseSolver(fields, noise, rows)
    present = [(sill, field) for sill, field in fields if sill > 0]
    low_rank = [(sill, field) for sill, field in present if isinstance(field, LowRankField)]
    others = [(sill, field) for sill, field in present if not isinstance(field, LowRankField)]
    sparse = [(sill, field) for sill, field in others if isinstance(field, SparseField)]
    base: DirectSolver = NoiseSolver(noise)
    if len(sparse) < len(others):
        base = TiledSolver(others, noise, rows)
    elif sparse:
        base = SparseSolver(sparse, noise, rows)
    return LowRankSolver(low_rank, base, rows) if low_rank else base
