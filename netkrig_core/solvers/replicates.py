"""Independent replicates of one model, which share their parameters and trend."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np

from ..network.sites import Sites
from ..support.arrays import Floats, Indices, boundaries
from .solver import Conditional, Conditioner, Solver


@dataclass(frozen=True, eq=False)
class Layout:
    """Row i was observed at `places[place[i]]`. `members` lists each replicate's rows."""

    places: Sites
    place: Indices
    members: dict[str, Indices]


def layout_of(sites: Sites) -> Layout:
    """Fields are bound to the distinct places, which replicates mostly share."""
    keys = [
        sites.xy,
        *(np.unique(c, return_inverse=True)[1] for c in (sites.table_row, sites.group) if len(c)),
    ]
    _, first, place = np.unique(
        np.column_stack(keys), axis=0, return_index=True, return_inverse=True
    )
    names, replicate = np.unique(sites.replicate, return_inverse=True)
    order = np.lexsort((place.ravel(), replicate))
    members = np.split(order, boundaries(np.bincount(replicate))[1:-1])
    return Layout(sites.take(first), place.ravel(), dict(zip(names.tolist(), members)))


class ReplicatedSolver(Solver):
    """Σ is block diagonal. Replicates with the same places and noise share one solver."""

    def __init__(
        self,
        make: Callable[[Floats, Indices], Solver],
        prior: Callable[[Sites], Floats],
        noise: Floats,
        layout: Layout,
    ) -> None:
        self._prior, self._members, self._count = prior, layout.members, len(noise)
        shared: dict[bytes, tuple[Solver, list[Indices]]] = {}
        self._solver_of = {}
        for name, rows in layout.members.items():
            key = layout.place[rows].tobytes() + noise[rows].tobytes()
            if key not in shared:
                shared[key] = make(noise[rows], layout.place[rows]), []
            shared[key][1].append(rows)
            self._solver_of[name] = shared[key][0]
        self._groups = [(solver, np.column_stack(rows)) for solver, rows in shared.values()]
        self.log_determinant = sum(s.log_determinant * rows.shape[1] for s, rows in self._groups)
        self.width = max(solver.width for solver, _ in self._groups)

    def solve(self, columns: Floats) -> Floats:
        result = np.empty_like(columns)
        for solver, rows in self._groups:
            result[rows] = solver.solve(columns[rows].reshape(len(rows), -1)).reshape(
                *rows.shape, -1
            )
        return result

    def inverse_diagonal(self) -> Floats:
        result = np.empty(self._count)
        for solver, rows in self._groups:
            result[rows] = solver.inverse_diagonal()[:, None]
        return result

    def conditioner(self, columns: Floats) -> Conditioner:
        """A target of an unobserved replicate gets the prior."""
        known = {
            n: self._solver_of[n].conditioner(columns[rows]) for n, rows in self._members.items()
        }

        def condition(targets: Sites) -> Conditional:
            count = len(targets)
            result = Conditional(
                np.zeros((count, columns.shape[1])), np.zeros(count), np.zeros(count, bool)
            )
            for name in set(targets.replicate):
                rows = np.flatnonzero(targets.replicate == name)
                if name not in known:
                    result.variance[rows] = self._prior(targets.take(rows))
                    continue
                for whole, part in zip(
                    vars(result).values(), vars(known[name](targets.take(rows))).values()
                ):
                    whole[rows] = part
            return result

        return condition
