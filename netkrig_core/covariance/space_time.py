"""A field in space times a correlation in time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data.sites import Sites
from ..linalg.dense_factor import semidefinite_root
from ..support.arrays import (
    Floats,
    Indices,
    chunks,
    distinct_rows,
    members_of,
    merged_columns,
    pair_keys,
    totals_by,
)
from ..support.progress import SILENT, Progress
from ..support.sparse import CsrMatrix
from .algebra import Modulated, Product, Scaled, Sum
from .field import Field, RandomSource, Towards
from .noise import ByPlace
from .temporal_kernels import TemporalKernel

_POSITIONS_AT_ONCE = 250
MOST_KEPT = 2500  # spots of a term whose whole matrix is worth keeping
_MOST_DRAWN = 10_000_000  # cells at once


@dataclass(frozen=True, eq=False)
class SeparableTerm:
    """All of a model's fields that have one temporal kernel."""

    space: Sum
    temporal_kernel: TemporalKernel

    @cached_property
    def matrix(self) -> Floats:
        """Among the spots. What all places share needs only one row."""
        if self.temporal_kernel.is_shared:
            return np.array([[sum(sill for sill, _ in self.space.parts)]])
        return self.space.covariance()

    @property
    def size(self) -> int:
        """The rows of `matrix`."""
        return 1 if self.temporal_kernel.is_shared else len(self.space.sites)

    def among(self, spots: Indices) -> Floats:
        """These rows and columns of `matrix`, which is not made for the purpose."""
        if self.size == 1 or "matrix" in vars(self):
            return self.matrix[np.ix_(spots, spots)]
        used, own = np.unique(spots, return_inverse=True)
        return self.space.covariance_among(used)[np.ix_(own, own)]

    def times(self, columns: Floats, progress: Progress) -> Floats:
        """`matrix @ columns`, without the matrix if that is large."""
        if self.size <= MOST_KEPT:
            return self.matrix @ columns
        return self.space.times(columns, progress)

    def at(self, spots: Indices) -> SeparableTerm:
        """The same term with only these spots."""
        if self.temporal_kernel.is_shared:
            return self
        return _AtSomeSpots(self.space, self.temporal_kernel, self, spots)

    def with_spots(self, positions: Sites) -> tuple[Floats, Floats]:
        """Their covariances with the rows of `matrix`, and their variances."""
        if self.temporal_kernel.is_shared:
            return np.tile(self.matrix, (len(positions), 1)), np.full(
                len(positions), self.matrix[0]
            )
        cross, variance = (
            np.zeros((len(positions), len(self.space.sites))),
            np.zeros(len(positions)),
        )
        for sill, field in self.space.parts:
            part = field.covariance_with(positions)
            cross += sill * part.cross
            variance += sill * part.variance
        return cross, variance


@dataclass(frozen=True, eq=False)
class _AtSomeSpots(SeparableTerm):
    whole: SeparableTerm
    spots: Indices

    @cached_property
    def matrix(self) -> Floats:
        return self.whole.among(self.spots)

    @property
    def size(self) -> int:
        return len(self.spots)

    def with_spots(self, positions: Sites) -> tuple[Floats, Floats]:
        if self.whole.size <= MOST_KEPT:  # its fields have done the work for all of those
            cross, variance = self.whole.with_spots(positions)
            return cross[:, self.spots], variance
        origins = self.space.sites.take(self.spots)
        return self.space.towards(origins)(positions), self.space.variance_at(positions)


def with_place_amplitudes(
    field: Field, temporal_kernel: TemporalKernel, by_place: ByPlace | None
) -> Field:
    """A term's field, times the places' own amplitudes if it is a pattern that changes in time."""
    if by_place is None or not temporal_kernel.changes_by_place:
        return field
    if by_place.spares_seasons and not temporal_kernel.rate:
        return field
    return Modulated(field, by_place.change)


def separable_terms_of(
    spots: Sites, fields: Sequence[Scaled], temporal_kernels: Sequence[TemporalKernel]
) -> list[SeparableTerm]:
    """One separable term, space times time, for each distinct temporal kernel among the fields."""
    return [
        SeparableTerm(
            Sum(
                spots,
                [part for part, own in zip(fields, temporal_kernels) if own == temporal_kernel],
            ),
            temporal_kernel,
        )
        for temporal_kernel in dict.fromkeys(temporal_kernels)
    ]


@dataclass(frozen=True, eq=False)
class _InSpace(Field):
    """A separable term's field in space, at rows that may share their positions."""

    sites: Sites
    separable: SeparableTerm
    spot: Indices

    def covariance(self) -> Floats:
        return self.covariance_among(np.arange(len(self.sites)))

    def covariance_among(self, rows: Indices) -> Floats:
        return self.separable.among(self.spot[rows])

    def among(self, sites: Sites) -> Floats:
        positions, at = sites.positions
        return self.separable.space.among(positions)[np.ix_(at, at)]

    def towards(self, origins: Sites) -> Towards:
        starts, start_at = origins.positions
        towards = self.separable.space.towards(starts)
        return lambda targets: towards(targets.positions[0])[np.ix_(targets.positions[1], start_at)]

    def variance_at(self, targets: Sites) -> Floats:
        positions, at = targets.positions
        return self.separable.space.variance_at(positions)[at]


@dataclass(frozen=True, eq=False)
class _InTime(Field):
    sites: Sites
    temporal_kernel: TemporalKernel

    def covariance(self) -> Floats:
        return self.among(self.sites)

    def towards(self, origins: Sites) -> Towards:
        return lambda targets: self.temporal_kernel.between(targets.time, origins.time)

    def variance_at(self, targets: Sites) -> Floats:
        return self.temporal_kernel.variance(targets.time)


class SpaceTime(Product):
    """space × time. Row i of `sites` reads the separable term at its spot number `spot[i]`."""

    def __init__(self, sites: Sites, spot: Indices, separable: SeparableTerm) -> None:
        self._separable, self._space, self._temporal_kernel = (
            separable,
            separable.space,
            separable.temporal_kernel,
        )
        self._spot = 0 * spot if separable.temporal_kernel.is_shared else spot
        self._times, self._moment = np.unique(sites.time, return_inverse=True)
        super().__init__(
            _InSpace(sites, separable, self._spot), _InTime(sites, separable.temporal_kernel)
        )

    def times(self, columns: Floats, progress: Progress) -> Floats:
        """The product in space serves as many columns at once as there is room for."""
        size, result = self._separable.size, np.empty_like(columns)
        layout = self._temporal_kernel, self._times, self._moment, self._spot, size
        parts = list(chunks(columns.shape[1], size * len(self._times), _MOST_DRAWN))
        for part, step in zip(parts, progress.split(len(parts))):
            spread = np.vstack([spread_by_spot(*layout, own) for own in columns.T[part]])
            table = self._separable.times(spread.T, step).reshape(size, -1, len(self._times))
            result[:, part] = table[self._spot, :, self._moment]
        return result

    def mean_over_spots(self, weights: Floats, times: Floats) -> Floats:
        """At each of these times, of the field's covariances with the rows times the weights."""
        size = self._separable.size
        means = self._separable.times(np.full((size, 1), 1 / size), SILENT)[:, 0]
        gathered = np.bincount(self._moment, means[self._spot] * weights)
        return self._temporal_kernel.spread(self._times, gathered[:, None], times)[:, 0]

    def sums(self, targets: Sites, weights: CsrMatrix, progress: Progress) -> tuple[Floats, Floats]:
        """A sum at one time, or at one position, is a product of a sum in space and one in time."""
        (positions, at), count = targets.positions, weights.shape[0]
        if self._temporal_kernel.is_lasting and not merged_columns(weights, at).nnz:
            return np.zeros((len(self.sites), count)), np.zeros(count)  # it cancels in a change
        times, moment = np.unique(targets.time, return_inverse=True)
        owner = np.repeat(np.arange(count), np.diff(weights.indptr))
        first = weights.indices[weights.indptr[owner]]
        labels = [moment, at] if (at[weights.indices] == at[first]).all() else [at, moment]
        if (labels[1][weights.indices] != labels[1][first]).any():
            return self._sums_by_time(targets, weights, progress)
        own = CsrMatrix(
            (weights.data, (owner, labels[0][weights.indices])), (count, labels[0].max() + 1)
        )
        single = np.zeros(count, np.intp)
        single[owner] = labels[1][first]
        if labels[0] is at:
            cross, variance = self._space.sums(positions, own, progress)
            in_time = self._temporal_kernel.between(self._times, times)[:, single]
            variance = variance * self._temporal_kernel.variance(times)[single]
        else:
            cross, variance = (part[single] for part in self._separable.with_spots(positions))
            cross, dense = cross.T, own.toarray().T
            in_time = self._temporal_kernel.spread(times, dense, self._times)
            variance = variance * (dense * self._temporal_kernel.spread(times, dense, times)).sum(
                axis=0
            )
        return cross[self._spot] * in_time[self._moment], variance

    def _sums_by_time(
        self, targets: Sites, weights: CsrMatrix, progress: Progress
    ) -> tuple[Floats, Floats]:
        """Each sum's weights as a table of times by positions. Small sums are taken several at a
        time, so that they share the work in space.
        """
        cross, variances = np.zeros((len(self.sites), weights.shape[0])), np.zeros(weights.shape[0])
        (positions, at), sizes = targets.positions, np.diff(weights.indptr)
        owner = np.repeat(np.arange(len(sizes)), sizes)
        counts = np.bincount(owner[distinct_rows(owner, at[weights.indices])[0]], None, len(sizes))
        filled = np.flatnonzero(sizes)
        batch = (np.cumsum(counts) - counts)[filled] // _POSITIONS_AT_ONCE
        for some in np.split(filled, np.flatnonzero(np.diff(batch)) + 1):
            progress.update(some[0] / len(sizes))
            used = np.unique(at[weights[some].indices])
            with_spots = self._separable.with_spots(positions.take(used))[0]
            among = self._space.among(positions.take(used))
            for index in some:
                cells = slice(weights.indptr[index], weights.indptr[index + 1])
                members = weights.indices[cells]
                times, moment = np.unique(targets.time[members], return_inverse=True)
                own, column = np.unique(np.searchsorted(used, at[members]), return_inverse=True)
                table = np.zeros((len(times), len(own)))
                np.add.at(table, (moment, column), weights.data[cells])
                spread = self._temporal_kernel.spread(times, table @ with_spots[own], self._times)
                cross[:, index] = spread[self._moment, self._spot]
                spread = self._temporal_kernel.spread(times, table, times)
                variances[index] = np.sum(spread @ among[np.ix_(own, own)] * table)
        return cross, variances

    def draw(
        self, targets: Sites, source: RandomSource, progress: Progress
    ) -> tuple[Floats, Floats]:
        positions, at = targets.positions
        if not self._temporal_kernel.rate:
            own, wanted = (
                self._temporal_kernel.weights(self.sites.time),
                self._temporal_kernel.weights(targets.time),
            )
            drawn = np.zeros((len(own), source.count)), np.zeros((len(wanted), source.count))
            maps = self._maps(positions, own.shape[1], source, progress)
            for column, (at_spots, at_positions) in enumerate(maps):
                drawn[0][:] += own[:, column, None] * at_spots[self._spot]
                drawn[1][:] += wanted[:, column, None] * at_positions[at]
            return drawn
        return self._walk(targets, source, progress)

    def _walk(
        self, targets: Sites, source: RandomSource, progress: Progress
    ) -> tuple[Floats, Floats]:
        """Whole maps at the targets' times alone. At other times only the spots are needed, and
        each is drawn given the time before it and the targets' next.
        """
        (positions, at), decay = targets.positions, self._temporal_kernel.decay
        times, moment = np.unique(targets.time, return_inverse=True)
        observed, wanted = (np.empty((len(s), source.count)) for s in (self.sites, targets))
        rows_at, targets_at = members_of(self._moment), members_of(moment)
        maps, turn = self._maps(positions, len(times), source, progress), 0
        at_spots = self._draws_at_spots(positions, source)
        spots, everywhere, last = np.zeros(1), np.zeros(1), -np.inf
        for index, end in enumerate([*times, np.inf]):
            before, since = spots, last
            if end < np.inf:
                kept = float(decay(end - last)) * (index > 0)
                spots, everywhere = (
                    kept * old + np.sqrt(1 - kept**2) * new
                    for old, new in zip((spots, everywhere), next(maps))
                )
                wanted[targets_at[index]], last = everywhere[at[targets_at[index]]], end
            while turn < len(self._times) and (now := self._times[turn]) <= end:
                back, ahead = float(decay(now - since)), float(decay(end - now))
                whole = max(1 - (back * ahead) ** 2, 1e-300)
                fresh = np.sqrt((1 - back**2) * (1 - ahead**2) / whole) * next(at_spots)
                before = (back * (1 - ahead**2) * before + ahead * (1 - back**2) * spots) / whole
                before = before + fresh
                observed[rows_at[turn]] = before[self._spot[rows_at[turn]]]
                since, turn = now, turn + 1
        return observed, wanted

    def _maps(
        self, positions: Sites, count: int, source: RandomSource, progress: Progress
    ) -> Iterator[tuple[Floats, Floats]]:
        """So many independent draws of the field in space: at the spots, and at the positions."""
        size, spots = (
            (len(positions) + len(self._space.sites)) * source.count,
            self._separable.size,
        )
        parts = list(chunks(count, size, _MOST_DRAWN))
        for part, step in zip(parts, progress.split(len(parts))):
            many = part.stop - part.start
            own = RandomSource(source.random, many * source.count, source.is_for_sums)
            at_spots, at_positions = self._space.draw(positions, own, step)
            yield from zip(np.hsplit(at_spots[:spots], many), np.hsplit(at_positions, many))

    def _draws_at_spots(self, positions: Sites, source: RandomSource) -> Iterator[Floats]:
        """One for each observed time, of the field in space."""
        if self._separable.size > MOST_KEPT:
            maps = self._maps(positions.take(slice(1)), len(self._times), source, SILENT)
            return (at_spots for at_spots, _ in maps)
        return (self._root @ source.normal(len(self._root)) for _ in self._times)

    @cached_property
    def _root(self) -> Floats:
        return semidefinite_root(self._separable.matrix)


def spread_by_spot(
    temporal_kernel: TemporalKernel,
    times: Floats,
    moment: Indices,
    spot: Indices,
    spots: int,
    column: Floats,
) -> Floats:
    """Each spot's sum of the column, as felt at each time: shape (times, spots)."""
    table = totals_by(pair_keys(moment, spot, spots), column[:, None], len(times) * spots)
    return temporal_kernel.spread(times, table.reshape(-1, spots), times)


def at_rows(spread: Floats, moment: Indices, matrix: Floats, spot: Indices) -> Floats:
    """`(spread @ matrix)[moment, spot]`, without the cells that no row has if they are many."""
    if spread.size <= 20 * len(spot):
        return (spread @ matrix)[moment, spot]
    parts = chunks(len(spot), len(matrix))
    return np.concatenate(
        [np.einsum("ij,ij->i", spread[moment[p]], matrix[spot[p]]) for p in parts]
    )
