"""Kriging from a chain, at any positions and times.

A separable term at a new position is its kriging from the spots at that same time, plus a rest that
no observation knows of. So a target is one more row in the batch that holds its time.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...support.arrays import Floats, Indices, chunks, members_of
from ...support.cancellation import checkpoint
from .chain import Batch
from .filter import Filter

# Of a separable term's largest: the spots have no more than rounding in such a pattern.
_NO_VARIANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Carried:
    """`Σ⁻¹B`, and its sums: of the rows before and after each batch, and by steady state."""

    solved: Floats
    earlier: list[Floats]
    later: list[Floats]
    steady: Floats


@dataclass(frozen=True, eq=False)
class _Part:
    """Some targets of one batch: their covariances with its rows, and their blocks' weights."""

    rows: Indices
    with_spots: list[Floats]
    within: Floats
    since: Floats
    until: Floats
    steady: Floats


class Smoother:
    """`with_spots` has each separable term's (positions, spots) covariances, and a target is at a
    `position` and a `time`.
    """

    def __init__(self, whole: Filter) -> None:
        self._filter, self._chain = whole, whole.chain

    def carried(self, solved: Floats) -> Carried:
        batches, states = self._chain.batches, self._chain.states
        earlier, later = ([self._chain.no_states(solved.shape[1])] for _ in range(2))
        for ahead, behind in zip(batches[:-1], batches[:0:-1]):
            leaving = states.reading(ahead.leaving, ahead.spot)
            earlier.append(ahead.decay * earlier[-1] + leaving.back(solved[ahead.rows]))
            later.append(behind.decay * later[-1] + behind.entering.back(solved[behind.rows]))
        return Carried(solved, earlier, later[::-1], self._filter.basis.back(solved))

    def means(
        self, with_spots: Sequence[Floats], position: Indices, time: Floats, carried: Carried
    ) -> Floats:
        """`c'Σ⁻¹B`"""
        join, means = (
            self._chain.states.side_by_side,
            np.empty((len(time), carried.solved.shape[1])),
        )
        steady = [with_spots[n] for n in self._filter.steady]
        for index, (batch, rows) in enumerate(zip(self._chain.batches, self._members(time))):
            for part in self._parts(batch, rows, with_spots, position, time):
                own = part.within @ carried.solved[batch.rows]
                own += join(part.with_spots, part.since) @ carried.earlier[index]
                own += join(part.with_spots, part.until) @ carried.later[index]
                means[part.rows] = (
                    own + self._steady(steady, position[part.rows], part) @ carried.steady
                )
        return means

    def explained(self, with_spots: Sequence[Floats], position: Indices, time: Floats) -> Floats:
        """`c'Σ⁻¹c`: the chain's part by the earlier batches, the target's own and the later ones;
        and all of the steady states' but what the data leaves of them.
        """
        whole, chain, members = self._filter, self._chain, self._members(time)
        kriged = {n: with_spots[n] @ inverse for n, inverse in self._inverses.items()}
        used, join, explained = (
            np.flatnonzero(list(map(len, members))),
            chain.states.side_by_side,
            np.empty(len(time)),
        )
        known, state = chain.no_states(chain.states.count), chain.no_states(whole.states.count)
        left: list[list[tuple[Indices, Floats, Floats]]] = []
        for rows, batch in zip(members[: used[-1] + 1], chain.batches):
            checkpoint()
            left.append([])
            for part in self._parts(batch, rows, with_spots, position, time):
                at = position[part.rows]
                reading = join([kriged[n][at] for n in whole.chained if n in kriged], part.since)
                before = known @ reading.T
                white = batch.whiten(part.within.T - batch.entering.of(before))
                basis, cross = (
                    self._steady([k[n] for n in whole.steady], at, part)
                    for k in (kriged, with_spots)
                )
                explained[part.rows] = (
                    _dots(before, reading.T) + _dots(white, white) + _dots(basis.T, cross.T)
                )
                basis -= reading @ state + white.T @ whole.white_basis[batch.span]
                rest: Floats = join(part.with_spots, part.until).T - batch.decay * before
                left[-1].append((part.rows, rest - batch.gained.T @ white, basis))
            known, state = (
                batch.explained_after(known),
                batch.state_after(state, whole.white_basis[batch.span]),
            )
        steps = zip(
            range(len(members) - 1, used[0] - 1, -1),
            chain.backwards(),
            chain.solved(whole.white_basis),
        )
        for index, step, (_, _, later) in steps:
            for rows, rest, basis in left.pop() if index <= used[-1] else ():
                unknown = whole.rooted(basis - rest.T @ later).T
                explained[rows] += _dots(step.information @ rest, rest) - _dots(unknown, unknown)
        return explained

    def _steady(self, columns: Sequence[Floats], position: Indices, part: _Part) -> Floats:
        return self._filter.states.side_by_side([own[position] for own in columns], part.steady)

    def _members(self, time: Floats) -> list[Indices]:
        number = np.searchsorted([batch.end for batch in self._chain.batches[:-1]], time)
        return members_of(number, len(self._chain.batches))

    def _parts(
        self,
        batch: Batch,
        members: Indices,
        with_spots: Sequence[Floats],
        position: Indices,
        time: Floats,
    ) -> Iterator[_Part]:
        chain, others = self._chain, (batch.spot, batch.times, batch.moment)
        for some in chunks(
            len(members), chain.states.count + self._filter.states.count + len(batch.rows), 200_000
        ):
            checkpoint()
            rows = members[some]
            times, moment = np.unique(time[rows], return_inverse=True)
            own = [with_spots[n][position[rows]] for n in self._filter.chained]
            since, until = (
                chain.states.weights(times, edge)[moment] for edge in (batch.start, batch.end)
            )
            steady = self._filter.states.weights(times, 0.0)[moment]
            yield _Part(
                rows, own, chain.covariance(own, times, moment, others), since, until, steady
            )

    @cached_property
    def _inverses(self) -> dict[int, Floats]:
        """Of the separable terms that have states."""
        found = {}
        for number, matrix in enumerate(
            self._filter.matrices if len(self._chain.batches) > 1 else ()
        ):
            values, vectors = np.linalg.eigh(matrix)
            used = values > _NO_VARIANCE * max(values[-1], 1e-290)
            found[number] = vectors[:, used] / values[used] @ vectors[:, used].T
        return found


def _dots(one: Floats, other: Floats) -> Floats:
    return np.einsum("ij,ij->j", one, other)
