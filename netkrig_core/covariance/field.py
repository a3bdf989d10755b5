"""A covariance at given hyperparameters. Only `covariance` and `towards` have to be written: the
rest follows from them, and a field with more structure overrides it to be quicker.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Callable

import numpy as np

from ..data.sites import Sites
from ..linalg.triangle import diagonal_cells, packed, unpacked
from ..support.arrays import Floats, Indices, Mask, chunks
from ..support.progress import Progress
from ..support.sparse import CsrMatrix
from .vecchia import draw_in_tiles

Towards = Callable[[Sites], Floats]
_ORIGINS = 500  # of one step in a long sum
_SMALL_SUM = 64  # targets: such sums are taken several at a time
_SAMPLE = 24


@dataclass(frozen=True)
class AtTargets:
    """A field at m targets.

    `cross` is (m, n) covariances with the observed sites, or (m, k) basis values in latent form.
    `variance` is the whole prior variance; in latent form, only the part outside the basis.
    """

    cross: Floats
    variance: Floats
    off_knots: Mask | None = None


@dataclass(frozen=True)
class RandomSource:
    """The source of `count` draws. In those for sums, targets with no group share one."""

    random: np.random.Generator
    count: int
    is_for_sums: bool = False

    def normal(self, rows: int) -> Floats:
        return self.random.normal(size=(rows, self.count))


class Field(ABC):
    """A Gaussian random field with mean zero and a sill of 1, at given hyperparameters. `sites` are
    the observed ones.
    """

    sites: Sites
    is_noise: bool = False  # it averages out along any stretch of line
    spans_replicates: bool = False  # any other field is new in each

    @abstractmethod
    def covariance(self) -> Floats:
        """Among the observed sites, as a new (n, n) array."""

    @abstractmethod
    def towards(self, origins: Sites) -> Towards:
        """A function from any targets to their covariances with these, (targets, origins)."""

    def triangle(self) -> Floats:
        """The covariance among the observed sites, packed. It is not to be written to."""
        return packed(self.covariance())

    def variance_at(self, targets: Sites) -> Floats:
        return np.ones(len(targets))

    def typical_variance(self) -> float:
        """Lets the search compare sills; it need only be rough, and smooth in the parameters."""
        return 1.0

    def spread(self) -> float:
        """The variance that shows among the sites, from a sample. A long range hides the rest."""
        count = len(self.sites)
        matrix = self.covariance_among(np.random.default_rng(0).permutation(count)[:_SAMPLE])
        return float(matrix.diagonal().mean() - matrix.mean())

    def covariance_with(self, targets: Sites) -> AtTargets:
        return AtTargets(self._towards_sites(targets), self.variance_at(targets))

    def among(self, sites: Sites) -> Floats:
        """The covariance matrix of any sites."""
        matrix = self.towards(sites)(sites)
        np.fill_diagonal(matrix, self.variance_at(sites))
        return matrix

    def covariance_among(self, rows: Indices) -> Floats:
        return self.among(self.sites.take(rows))

    def sums(self, targets: Sites, weights: CsrMatrix, progress: Progress) -> tuple[Floats, Floats]:
        """Of weighted sums of targets: the covariances with the sites (n, sums), and variances."""
        cross = self._sums_with_sites(targets, weights, progress.part(0.0, 0.5))
        variances, done, sizes = np.zeros(weights.shape[0]), 0, np.diff(weights.indptr)
        small = np.flatnonzero(sizes <= _SMALL_SUM)
        batch = np.cumsum(sizes[small]) // (4 * _SMALL_SUM)
        for number in np.unique(batch[sizes[small] > 0]):
            some = small[batch == number]
            used = np.unique(weights[some].indices)
            own = weights[some][:, used].toarray()
            variances[some] = ((own @ self.among(targets.take(used))) * own).sum(axis=1)
            done += sizes[some].sum()
            progress.update(0.5 + done / weights.nnz / 2)
        for index in np.flatnonzero(sizes > _SMALL_SUM):
            row = weights[index]
            members = targets.take(row.indices)
            for origins in chunks(row.nnz, 1, _ORIGINS):
                towards, share = self.towards(members.take(origins)), row.data[origins]
                doubled = np.append(share, 2 * row.data[origins.stop :])
                later = members.take(slice(origins.start, None))
                for rows in chunks(len(later), _ORIGINS, 500_000):
                    variances[index] += doubled[rows] @ towards(later.take(rows)) @ share
                done += len(share)
                progress.update(0.5 + done / weights.nnz / 2)
        return cross, variances

    def times(self, columns: Floats, progress: Progress) -> Floats:
        """`covariance() @ columns`, without the matrix."""
        parts = progress.chunks(len(self.sites), len(self.sites), 1_000_000)
        return np.vstack([self._towards_sites(self.sites.take(rows)) @ columns for rows in parts])

    def draw(
        self, targets: Sites, source: RandomSource, progress: Progress
    ) -> tuple[Floats, Floats]:
        """Joint draws, given no data, at the sites (n, count) and at the targets."""
        everywhere = self.sites.followed_by(targets)
        drawn = draw_in_tiles(everywhere, self.among, source.random, source.count, progress)
        return drawn[: len(self.sites)], drawn[len(self.sites) :]

    def _sums_with_sites(self, targets: Sites, weights: CsrMatrix, progress: Progress) -> Floats:
        cross, by_target = np.zeros((weights.shape[0], len(self.sites))), weights.tocsc()
        for rows in progress.chunks(len(targets), len(self.sites), 1_000_000):
            used, part = np.unique(by_target[:, rows].indices), by_target[:, rows].tocsr()
            cross[used] += part[used] @ self._towards_sites(targets.take(rows))
        return cross.T

    @cached_property
    def _towards_sites(self) -> Towards:
        return self.towards(self.sites)


@dataclass(frozen=True)
class Tabulated(Field):
    """Only the covariance among the sites. It serves a search, and never predicts."""

    sites: Sites
    cells: Floats

    def triangle(self) -> Floats:
        return self.cells

    def covariance(self) -> Floats:
        return self._matrix.copy()

    def towards(self, origins: Sites) -> Towards:
        raise TypeError("A tabulated field is known only at its sites.")

    def times(self, columns: Floats, progress: Progress) -> Floats:
        return self._matrix @ columns

    def spread(self) -> float:
        count = len(self.sites)
        trace = self.cells[diagonal_cells(count)].sum()
        return float(trace / count - (2 * self.cells.sum() - trace) / count**2)

    @cached_property
    def _matrix(self) -> Floats:
        return unpacked(self.cells)


class Kept(Field):
    """A field that is solved with many times over, and so keeps its triangle."""

    def __init__(self, field: Field) -> None:
        self.sites, self._field, self._cells = field.sites, field, field.triangle()

    def triangle(self) -> Floats:
        return self._cells

    def covariance(self) -> Floats:
        return unpacked(self._cells)

    def towards(self, origins: Sites) -> Towards:
        return self._field.towards(origins)

    def covariance_with(self, targets: Sites) -> AtTargets:
        return self._field.covariance_with(targets)

    def variance_at(self, targets: Sites) -> Floats:
        return self._field.variance_at(targets)
