"""Kriging from a chain, at any positions and times.

A strand at a new position is its kriging from the spots at that same time, plus a rest that no
observation knows of. So a target is one more row in the batch that holds its time.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice

import numpy as np

from ...support.arrays import Floats, Indices, chunks
from ...support.cancellation import checkpoint
from .chain import Chain

_NO_VARIANCE = (
    1e-10  # of a strand's largest: the spots have no more than rounding in such a pattern
)
_MOST_CELLS = 20_000_000  # of the states' matrices, that are kept for every batch


class Smoother:
    """S and N are large, so they are kept at some batches, and found again for those between."""

    def __init__(self, chain: Chain) -> None:
        self._chain, count = chain, len(chain.batches)
        is_small = 2 * count * chain.states.count**2 <= _MOST_CELLS
        self._stride = count if is_small else int(np.ceil(np.sqrt(count)))
        self._ends = np.array([batch.end for batch in chain.batches[:-1]])
        self._held: tuple[int, list[tuple[Floats, Floats]]] = -1, []

    def carried(self, solved: Floats) -> list[tuple[Floats, Floats, Floats]]:
        """Of `Σ⁻¹B`, for each batch: the earlier rows' sum at its start, its own, and the later
        rows' sum at its end.
        """
        batches = self._chain.batches
        earlier, later = ([np.zeros((self._chain.states.count, solved.shape[1]))] for _ in "el")
        for ahead, behind in zip(batches[:-1], batches[:0:-1]):
            earlier.append(ahead.faded(earlier[-1].copy()) + ahead.leaving.T @ solved[ahead.rows])
            later.append(behind.faded(later[-1].copy()) + behind.entering.T @ solved[behind.rows])
        return list(zip(earlier, (solved[batch.rows] for batch in batches), later[::-1]))

    def at(
        self,
        with_spots: Sequence[Floats],
        position: Indices,
        time: Floats,
        carried: Sequence[tuple[Floats, Floats, Floats]],
    ) -> tuple[Floats, Floats]:
        """`c'Σ⁻¹B` and `c'Σ⁻¹c`. `with_spots` has each strand's (positions, spots) covariances."""
        chain, states = self._chain, self._chain.states
        cross = states.side_by_side(with_spots)
        kriged = states.side_by_side([k @ m for k, m in zip(with_spots, self._inverses)] or [cross])
        means, explained = np.empty((len(time), carried[0][1].shape[1])), np.empty(len(time))
        for index, rows in self._by_batch(time):
            batch, at = chain.batches[index], position[rows]
            (earlier, own, later), (known, information) = carried[index], self._states_at(index)
            times, moment = np.unique(time[rows], return_inverse=True)
            others = batch.spot, batch.times, batch.moment
            within = chain.covariance([part[at] for part in with_spots], times, moment, others)
            since, until = (
                np.repeat(states.weights(times, edge), states.sizes, axis=1)[moment]
                for edge in (batch.start, batch.end)
            )
            reading, ending = kriged[at] * since, cross[at] * until
            means[rows] = (cross[at] * since) @ earlier + within @ own + ending @ later
            before = reading @ known
            white = (within - (batch.entering @ before.T).T) @ batch.whitening.T
            explained[rows] = _dots(before, reading) + _dots(white, white)
            ending -= batch.faded(before.T).T + white @ batch.gained
            explained[rows] += _dots(ending @ information, ending)
        return means, explained

    def _by_batch(self, time: Floats) -> Iterator[tuple[int, Indices]]:
        number = np.searchsorted(self._ends, time)
        order = np.argsort(number, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(number[order])) + 1):
            index = int(number[rows[0]])
            width = self._chain.states.count + len(self._chain.batches[index].rows)
            for part in chunks(len(rows), width, 500_000):
                checkpoint()
                yield index, rows[part]

    @cached_property
    def _inverses(self) -> list[Floats]:
        found = []
        for matrix in self._chain.matrices if self._chain.states.count else ():
            values, vectors = np.linalg.eigh(matrix)
            used = values > _NO_VARIANCE * max(values[-1], 1e-290)
            found.append(vectors[:, used] / values[used] @ vectors[:, used].T)
        return found

    def _states_at(self, index: int) -> tuple[Floats, Floats]:
        """S at the batch's start, and N at its end."""
        stretch, within = divmod(index, self._stride)
        if self._held[0] != stretch:
            self._held = -1, []
            own = slice(stretch * self._stride, (stretch + 1) * self._stride)
            known, information = self._marks[stretch]
            later = [step.information.copy() for step in self._chain.backwards(own, information)]
            self._held = stretch, list(zip(self._forwards(own, known), later[::-1]))
        return self._held[1][within]

    @cached_property
    def _marks(self) -> list[tuple[Floats, Floats]]:
        chain, stride = self._chain, self._stride
        count, nothing = len(chain.batches), chain.no_states()
        earlier = islice(
            self._forwards(slice((count - 1) // stride * stride + 1), nothing), 0, None, stride
        )
        steps = zip(range(count - 1, stride - 2, -1), chain.backwards() if stride < count else ())
        later = [s.information.copy() for n, s in steps if (n + 1) % stride == 0 and n + 1 < count]
        return list(zip(earlier, [*later[::-1], nothing]))

    def _forwards(self, batches: slice, start: Floats) -> Iterator[Floats]:
        for batch in self._chain.batches[batches]:
            checkpoint()
            yield start
            start = self._chain.explained_after(batch, start.copy())


def _dots(one: Floats, other: Floats) -> Floats:
    return np.einsum("ij,ij->i", one, other)
