"""A field that is read more than once: by several rows at one spot, or afresh in each replicate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix

from ..network.sites import Sites
from ..support.arrays import Floats, Indices, totals_by
from ..support.progress import Progress
from .algebra import Product, Same
from .field import Chance, Field, Towards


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

    def sums(
        self, targets: Sites, weights: csr_matrix, progress: Progress
    ) -> tuple[Floats, Floats]:
        cross, variances = self.field.sums(targets, weights, progress)
        return cross[self.spot], variances

    def draw(self, targets: Sites, chance: Chance, progress: Progress) -> tuple[Floats, Floats]:
        at_spots, at_targets = self.field.draw(targets, chance, progress)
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

    def sums(
        self, targets: Sites, weights: csr_matrix, progress: Progress
    ) -> tuple[Floats, Floats]:
        cross, variances = np.zeros((len(self.sites), weights.shape[0])), np.zeros(weights.shape[0])
        names = np.unique(targets.replicate)
        for name, step in zip(names, progress.split(len(names))):
            rows, own = np.flatnonzero(targets.replicate == name), self.sites.replicate == name
            with_sites, variance = self.first.sums(targets.take(rows), weights[:, rows], step)
            cross[own], variances = with_sites[own], variances + variance
        return cross, variances

    def draw(self, targets: Sites, chance: Chance, progress: Progress) -> tuple[Floats, Floats]:
        at_sites, drawn = (np.empty((len(s), chance.count)) for s in (self.sites, targets))
        names = np.unique(np.append(self.sites.replicate, targets.replicate))
        for name, step in zip(names, progress.split(len(names))):
            rows, own = np.flatnonzero(targets.replicate == name), self.sites.replicate == name
            observed, wanted = self.first.draw(
                targets.take(rows if len(rows) else slice(1)), chance, step
            )
            at_sites[own], drawn[rows] = observed[own], wanted[: len(rows)]
        return at_sites, drawn
