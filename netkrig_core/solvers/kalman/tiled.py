"""Records at very many places, from the exact filters of a few neighbouring places at a time.

The likelihood is Vecchia's (1988), with whole records as its units: each tile of places is taken
given some earlier places about it. With U the tile and those places, and G those places alone,

    log p(y) ≈ Σ log p(y_U) - log p(y_G)

and so `Σ⁻¹ ≈ Σ (Σ_U⁻¹ - Σ_G⁻¹)`, which is positive definite. Targets and left-out rows are kriged
by patches, from the records about them. The cost grows in step with both the places and the times.
No filter is kept, since together they would fill the memory.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ...covariance.space_time import SeparableTerm
from ...covariance.vecchia import closest, ordered_tiles, tiles_of
from ...data.observations import Observations
from ...data.sites import Sites
from ...support.arrays import Floats, Indices, Mask, expand, members_of
from ...support.sparse import CsrMatrix
from ...support.threads import threads_for
from ..solver import Conditional
from .solver import KalmanSolver

_TILE, _GIVEN = 40, 40  # places
_CORE, _AROUND = 60, 60  # places of a patch: those that it is for, and those about them
PATCH = _CORE + _AROUND


@dataclass(frozen=True, eq=False)
class Patch:
    """The exact `solver` of some `rows`, which serves those that are `in_core`."""

    rows: Indices
    in_core: Mask
    solver: KalmanSolver


class Tiles:
    """Each of its methods makes one pass over all the places."""

    def __init__(
        self, separables: Sequence[SeparableTerm], data: Observations, noise: Floats
    ) -> None:
        self._separables, self._data, self._noise = separables, data, noise
        self._points = data.sites.space[data.first_of_place]
        self._rows_at = members_of(data.place)

    def solve(self, columns: Floats) -> tuple[Floats, float]:
        """`Σ⁻¹B`, and `log|Σ|`."""
        solved, log_determinant = np.zeros(columns.shape), 0.0
        with threads_for(PATCH):
            for sign, rows, solver in self._factors():
                solved[rows] += sign * solver.solve(columns[rows])
                log_determinant += sign * solver.log_determinant
        return solved, log_determinant

    def inverse_diagonal(self) -> Floats:
        diagonal = np.zeros(len(self._noise))
        with threads_for(PATCH):
            for sign, rows, solver in self._factors():
                diagonal[rows] += sign * solver.inverse_diagonal()
        return diagonal

    def leave_out(
        self, label: Indices, columns: Sequence[Floats]
    ) -> Iterator[tuple[Indices, Floats, Floats]]:
        """Some rows at a time, with their errors in these columns side by side, and variances."""
        for patch in map(self._patch, self._cores):
            own, given = label[patch.rows], np.hstack([part[patch.rows] for part in columns])
            if self._data.is_short_record:  # a row that is left out alone costs least
                own = np.where(patch.in_core, own, -1 - np.arange(len(own)))
            own = np.unique(own, return_inverse=True)[1]
            errors, variance = patch.solver.leave_out(own, given, patch.solver.solve(given))
            yield patch.rows[patch.in_core], errors[patch.in_core], variance[patch.in_core]

    def one_step_ahead(
        self, columns: Floats, vague: Floats, since: float
    ) -> Iterator[tuple[Indices, Floats, Floats]]:
        """As a `Filter`'s, but each patch makes its own regression."""
        for patch in map(self._patch, self._cores):
            if self._data.sites.time[patch.rows].max() < since:
                continue
            with threads_for(PATCH):
                found = list(patch.solver.one_step_ahead(columns[patch.rows], vague, since))
            for rows, errors, variance in found:
                is_kept = patch.in_core[rows]
                yield patch.rows[rows[is_kept]], errors[is_kept], variance[is_kept]

    def condition(
        self, targets: Sites, columns: Sequence[Floats]
    ) -> Iterator[tuple[Indices, Conditional]]:
        """Some targets at a time, on these columns side by side. A target belongs to the patch of
        its nearest place.
        """
        owner = self._core_of_place[self._tree.query(targets.space)[1]]
        for core, rows in zip(self._cores, members_of(owner)):
            if len(rows):
                patch = self._patch(core)
                given = np.hstack([part[patch.rows] for part in columns])
                yield rows, patch.solver.conditioner(given)(targets.take(rows))

    def patches_of_sums(
        self, targets: Sites, weights: CsrMatrix
    ) -> Iterator[tuple[Patch, Indices]]:
        """Each patch with the weighted sums that it serves: those whose first target belongs to it,
        and whose others are all nearest to one of its places.
        """
        place, filled = self._tree.query(targets.space)[1], np.flatnonzero(np.diff(weights.indptr))
        owner = self._core_of_place[place[weights.indices[weights.indptr[filled]]]]
        for core, own in zip(self._cores, members_of(owner)):
            if len(own):
                patch, sums = self._patch(core), weights[filled[own]]
                is_outside = ~np.isin(place[sums.indices], self._data.place[patch.rows])
                yield patch, filled[own][~np.logical_or.reduceat(is_outside, sums.indptr[:-1])]

    def _factors(self) -> Iterator[tuple[int, Indices, KalmanSolver]]:
        """Each U and each G: its sign, its rows and its solver."""
        tiles = self._data.sites.shared(
            Tiles,
            lambda: list(ordered_tiles(self._points, _TILE + _GIVEN, _TILE, _GIVEN)),
        )
        for tile, given in tiles:
            rows = self._rows_of(np.append(given, tile))
            whole = self._solver_of(rows)
            yield 1, rows, whole
            if len(given):
                count = len(self._rows_of(given))
                yield -1, rows[:count], whole.part(np.arange(count))

    def _patch(self, core: Indices) -> Patch:
        is_outside = np.ones(len(self._points), bool)
        is_outside[core] = False
        around = closest(self._tree, self._points[core], PATCH, is_outside, _AROUND)
        rows = self._rows_of(np.append(core, around))
        return Patch(rows, ~is_outside[self._data.place[rows]], self._solver_of(rows))

    def _rows_of(self, places: Indices) -> Indices:
        return np.concatenate([self._rows_at[place] for place in places.tolist()])

    def _solver_of(self, rows: Indices) -> KalmanSolver:
        data = self._data
        return KalmanSolver.of_spots(
            self._separables,
            data.spot[rows],
            data.sites.time[rows],
            self._noise[rows],
            is_short=data.is_short_record,
        )

    @cached_property
    def _cores(self) -> list[Indices]:
        return tiles_of(self._points, np.arange(len(self._points)), _CORE)

    @cached_property
    def _core_of_place(self) -> Indices:
        number = expand(np.array([len(core) for core in self._cores]))[0]
        return number[np.argsort(np.concatenate(self._cores))]

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self._points)
