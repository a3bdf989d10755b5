"""Independent replicates of one model, which share their parameters and trend."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Callable

import numpy as np

from ..data.sites import Sites
from ..support.arrays import Floats, Indices, arrays_of
from .solver import Conditional, Conditioner, DirectSolver


class ReplicatedSolver(DirectSolver):
    """Σ is block diagonal. Replicates with the same spots and noise share one solver."""

    def __init__(
        self,
        make: Callable[[Floats, Indices], DirectSolver],
        prior: Callable[[Sites], Floats],
        noise: Floats,
        spot: Indices,
        members: Mapping[str, Indices],
    ) -> None:
        self._prior, self._members, self._count = prior, members, len(noise)
        shared: dict[bytes, tuple[DirectSolver, list[Indices]]] = {}
        self._solver_of = {}
        for name, rows in members.items():
            key = spot[rows].tobytes() + noise[rows].tobytes()
            if key not in shared:
                shared[key] = make(noise[rows], spot[rows]), []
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

    def inverse_entries(self, first: Indices, second: Indices) -> Floats:
        number, rank = np.empty((2, self._count), np.intp)
        for index, rows in enumerate(self._members.values()):
            number[rows], rank[rows] = index, np.arange(len(rows))
        entries, names = np.zeros(len(first)), list(self._members)
        pairs = np.flatnonzero(number[first] == number[second])
        for index in np.unique(number[first[pairs]]):
            own, solver = pairs[number[first[pairs]] == index], self._solver_of[names[index]]
            entries[own] = solver.inverse_entries(rank[first[own]], rank[second[own]])
        return entries

    def leave_out(self, label: Indices, columns: Floats, solved: Floats) -> tuple[Floats, Floats]:
        errors, variance = np.empty_like(solved), np.empty(len(solved))
        for name, rows in self._members.items():
            errors[rows], variance[rows] = self._solver_of[name].leave_out(
                label[rows], columns[rows], solved[rows]
            )
        return errors, variance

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
                for key, part in arrays_of(known[name](targets.take(rows))).items():
                    getattr(result, key)[rows] = part
            return result

        return condition
