"""Fields made of fields: sums, products, and one field read at several rows or replicates.

A sum or a product of valid covariances is valid.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..data.sites import Sites
from ..support.arrays import Floats, Indices, totals_by
from ..support.progress import Progress
from ..support.sparse import CsrMatrix, diags
from .field import AtTargets, Field, RandomSource, Towards
from .noise import Amplitude, PlaceAmplitude

Scaled = tuple[float, Field]


@dataclass(frozen=True, eq=False)
class Same(Field):
    """1 between sites with the same name in a `column`, and 0 between others. Sites with no name
    are alike only if `blank_is_a_name`.
    """

    sites: Sites
    column: str
    blank_is_a_name: bool = False

    def covariance(self) -> Floats:
        return self.among(self.sites)

    def towards(self, origins: Sites) -> Towards:
        def covariance(targets: Sites) -> Floats:
            rows, columns = getattr(targets, self.column), getattr(origins, self.column)
            if not (len(rows) and len(columns)):
                return np.zeros((len(targets), len(origins)))
            names, codes = np.unique(np.append(rows, columns), return_inverse=True)
            own = codes[: len(rows), None]
            return 1.0 * ((own == codes[len(rows) :]) & ((names[own] != "") | self.blank_is_a_name))

        return covariance


@dataclass(frozen=True, eq=False)
class Sum(Field):
    """`Σ sill · field`, of independent fields."""

    sites: Sites
    parts: Sequence[Scaled]

    def covariance(self) -> Floats:
        total = self._zeros(self.sites, self.sites)
        for sill, field in self.parts:
            part = field.covariance()
            part *= sill
            total += part
        return total

    def covariance_among(self, rows: Indices) -> Floats:
        start = np.zeros((len(rows), len(rows)))
        return sum((sill * field.covariance_among(rows) for sill, field in self.parts), start)

    def among(self, sites: Sites) -> Floats:
        return sum((sill * f.among(sites) for sill, f in self.parts), self._zeros(sites, sites))

    def towards(self, origins: Sites) -> Towards:
        parts = [(sill, field.towards(origins)) for sill, field in self.parts]
        return lambda targets: sum(
            (sill * towards(targets) for sill, towards in parts), self._zeros(targets, origins)
        )

    def variance_at(self, targets: Sites) -> Floats:
        start = np.zeros(len(targets))
        return sum((sill * field.variance_at(targets) for sill, field in self.parts), start)

    def times(self, columns: Floats, progress: Progress) -> Floats:
        parts = zip(self.parts, progress.split(len(self.parts)))
        return sum((sill * f.times(columns, step) for (sill, f), step in parts), 0 * columns)

    def sums(self, targets: Sites, weights: CsrMatrix, progress: Progress) -> tuple[Floats, Floats]:
        cross, variances = np.zeros((len(self.sites), weights.shape[0])), np.zeros(weights.shape[0])
        for (sill, field), step in zip(self.parts, progress.split(len(self.parts))):
            with_sites, own = field.sums(targets, weights, step)
            cross += sill * with_sites
            variances += sill * own
        return cross, variances

    def draw(
        self, targets: Sites, source: RandomSource, progress: Progress
    ) -> tuple[Floats, Floats]:
        totals = np.zeros((len(self.sites), source.count)), np.zeros((len(targets), source.count))
        for (sill, field), step in zip(self.parts, progress.split(len(self.parts))):
            for total, drawn in zip(totals, field.draw(targets, source, step)):
                drawn *= np.sqrt(sill)
                total += drawn
        return totals

    @staticmethod
    def _zeros(rows: Sites, columns: Sites) -> Floats:
        return np.zeros((len(rows), len(columns)))


class Product(Field):
    """Two fields' covariances multiplied, as in field × class or field × time."""

    def __init__(self, first: Field, second: Field) -> None:
        self.sites, self.first, self.second = first.sites, first, second

    def covariance(self) -> Floats:
        return self.first.covariance() * self.second.covariance()

    def covariance_among(self, rows: Indices) -> Floats:
        return self.first.covariance_among(rows) * self.second.covariance_among(rows)

    def among(self, sites: Sites) -> Floats:
        return self.first.among(sites) * self.second.among(sites)

    def towards(self, origins: Sites) -> Towards:
        first, second = self.first.towards(origins), self.second.towards(origins)
        return lambda targets: first(targets) * second(targets)

    def variance_at(self, targets: Sites) -> Floats:
        return self.first.variance_at(targets) * self.second.variance_at(targets)


@dataclass(frozen=True, eq=False)
class _RankOne(Field):
    """`a(s) · a(t)`"""

    sites: Sites
    amplitude: Amplitude | PlaceAmplitude

    def covariance(self) -> Floats:
        return self.among(self.sites)

    def towards(self, origins: Sites) -> Towards:
        return lambda targets: np.outer(self.amplitude.at(targets), self.amplitude.at(origins))

    def variance_at(self, targets: Sites) -> Floats:
        return self.amplitude.at(targets) ** 2


class Modulated(Product):
    """field × amplitude. The amplitude goes into the weights, so the field's structure helps."""

    def __init__(self, field: Field, amplitude: Amplitude | PlaceAmplitude) -> None:
        super().__init__(field, _RankOne(field.sites, amplitude))
        self._own = amplitude.at(field.sites)[:, None]
        self.amplitude, self.is_noise = amplitude, field.is_noise

    def covariance_with(self, targets: Sites) -> AtTargets:
        part, factor = self.first.covariance_with(targets), self.amplitude.at(targets)
        cross = factor[:, None] * part.cross * self._own.T
        return AtTargets(cross, factor**2 * part.variance, part.off_knots)

    def times(self, columns: Floats, progress: Progress) -> Floats:
        return self._own * self.first.times(self._own * columns, progress)

    def sums(self, targets: Sites, weights: CsrMatrix, progress: Progress) -> tuple[Floats, Floats]:
        weights = CsrMatrix(weights @ diags(self.amplitude.at(targets)))
        cross, variances = self.first.sums(targets, weights, progress)
        return self._own * cross, variances

    def draw(
        self, targets: Sites, source: RandomSource, progress: Progress
    ) -> tuple[Floats, Floats]:
        at_sites, at_targets = self.first.draw(targets, source, progress)
        return self._own * at_sites, self.amplitude.at(targets)[:, None] * at_targets


@dataclass(frozen=True, eq=False)
class AtRows(Field):
    """Row i of `sites` reads the `field` at its site number `spot[i]`."""

    sites: Sites
    field: Field
    spot: Indices

    def covariance(self) -> Floats:
        return self.field.covariance()[np.ix_(self.spot, self.spot)]

    def covariance_among(self, rows: Indices) -> Floats:
        spots, spot = np.unique(self.spot[rows], return_inverse=True)
        return self.field.covariance_among(spots)[np.ix_(spot, spot)]

    def among(self, sites: Sites) -> Floats:
        return self.field.among(sites)

    def towards(self, origins: Sites) -> Towards:
        return self.field.towards(origins)

    def variance_at(self, targets: Sites) -> Floats:
        return self.field.variance_at(targets)

    def times(self, columns: Floats, progress: Progress) -> Floats:
        gathered = totals_by(self.spot, columns, len(self.field.sites))
        return self.field.times(gathered, progress)[self.spot]

    def sums(self, targets: Sites, weights: CsrMatrix, progress: Progress) -> tuple[Floats, Floats]:
        cross, variances = self.field.sums(targets, weights, progress)
        return cross[self.spot], variances

    def draw(
        self, targets: Sites, source: RandomSource, progress: Progress
    ) -> tuple[Floats, Floats]:
        at_spots, at_targets = self.field.draw(targets, source, progress)
        return at_spots[self.spot], at_targets


class Replicated(Product):
    """field × same replicate, one replicate at a time, so that the field's structure helps."""

    def __init__(self, field: Field) -> None:
        super().__init__(field, Same(field.sites, "replicate"))

    def times(self, columns: Floats, progress: Progress) -> Floats:
        result, names = np.empty_like(columns), np.unique(self.sites.replicate)
        for name, step in zip(names, progress.split(len(names))):
            own = self.sites.replicate == name
            result[own] = self.first.times(columns * own[:, None], step)[own]
        return result

    def sums(self, targets: Sites, weights: CsrMatrix, progress: Progress) -> tuple[Floats, Floats]:
        cross, variances = np.zeros((len(self.sites), weights.shape[0])), np.zeros(weights.shape[0])
        names = np.unique(targets.replicate)
        for name, step in zip(names, progress.split(len(names))):
            rows, own = np.flatnonzero(targets.replicate == name), self.sites.replicate == name
            with_sites, variance = self.first.sums(targets.take(rows), weights[:, rows], step)
            cross[own], variances = with_sites[own], variances + variance
        return cross, variances

    def draw(
        self, targets: Sites, source: RandomSource, progress: Progress
    ) -> tuple[Floats, Floats]:
        at_sites, drawn = (np.empty((len(s), source.count)) for s in (self.sites, targets))
        names = np.unique(np.append(self.sites.replicate, targets.replicate))
        for name, step in zip(names, progress.split(len(names))):
            rows, own = np.flatnonzero(targets.replicate == name), self.sites.replicate == name
            observed, wanted = self.first.draw(
                targets.take(rows if len(rows) else slice(1)), source, step
            )
            at_sites[own], drawn[rows] = observed[own], wanted[: len(rows)]
        return at_sites, drawn
