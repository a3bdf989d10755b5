"""A river gathers its catchment: the mean, over the streams above, of a field in the plane."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from ...data.placing.locating import as_on_streams
from ...data.sites import Sites
from ...linalg.triangle import packed, unpacked
from ...support.arrays import IN_CACHE, Floats, chunks
from ...support.parameter import Values
from ...support.progress import Progress
from ..component import Component, Term
from ..field import Field, Towards
from ..parameters import straight_range

# exp(-h) is the mean of Gaussian kernels whose widths are half-normal; these are four quantiles.
_WIDTHS = ndtri(0.5 + (np.arange(4) + 0.5) / 8)
_Clouds = tuple[Floats, Floats]  # centres and spreads


@dataclass(frozen=True)
class Catchment(Component):
    """Each catchment is taken as a normal cloud, with its streams' centre and spread v. A Gaussian
    kernel of width w, averaged over two, is `w² / s · exp(-d² / 2s)`, with `s = w² + v₁ + v₂`. So
    `sill` is the variance at a spring, and a great river varies less.
    """

    name: ClassVar[str] = "catchment"
    needs: ClassVar[str] = "lines"

    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term:
        self.network_of(sites)
        return _Term(self, sites)

    def describe(self) -> str:
        return "a Euclidean field averaged over the streams above each site"


class _Term(Term):
    def __init__(self, component: Catchment, sites: Sites) -> None:
        self.component, self._sites = component, sites
        self.parameters = (straight_range(sites),)

    def field(self, values: Values) -> Field:
        return _Field(self._sites, values["range"])


@dataclass(frozen=True)
class _Field(Field):
    sites: Sites
    scale: float

    def covariance(self) -> Floats:
        return unpacked(self.triangle())

    def triangle(self) -> Floats:
        def pairs() -> list[Floats]:
            return list(map(packed, _apart(*[_clouds(self.sites)] * 2)))

        return self._kernel(*self.sites.shared(Catchment, pairs))

    def towards(self, origins: Sites) -> Towards:
        start = _clouds(origins)
        return lambda targets: self._kernel(*_apart(_clouds(targets), start))

    def variance_at(self, targets: Sites) -> Floats:
        return self._kernel(np.zeros(len(targets)), 2 * _clouds(targets)[1])

    def _kernel(self, squares: Floats, spreads: Floats) -> Floats:
        total = np.zeros(squares.size)
        for cells in chunks(len(total), 1, IN_CACHE):
            halves, own = -0.5 * squares.ravel()[cells], spreads.ravel()[cells]
            for width in (_WIDTHS * self.scale) ** 2:
                share = 1 / (width + own)
                part = np.exp(np.maximum(halves * share, -100.0))  # exp is slow to underflow
                total[cells] += part * share * (width / len(_WIDTHS))
        return total.reshape(squares.shape)


def _apart(rows: _Clouds, columns: _Clouds) -> tuple[Floats, Floats]:
    """The squared distances between their centres, and the sums of their spreads."""
    return cdist(rows[0], columns[0], "sqeuclidean"), rows[1][:, None] + columns[1]


def _clouds(sites: Sites) -> _Clouds:
    placed = as_on_streams(sites)
    return sites.lines.streams.clouds.above(placed.edge, placed.offset)
