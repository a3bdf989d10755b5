"""A river gathers its catchment: the mean, over the streams above, of a field in the plane."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from ...network.sites import Sites, as_on_streams
from ...support.arrays import Floats
from ...support.progress import Progress
from ..component import Component, Term
from ..field import Field, Towards
from ..parameters import Values, straight_range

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
        return "a field in the plane, averaged over each catchment"


class _Term(Term):
    def __init__(self, component: Catchment, sites: Sites) -> None:
        self.component, self._sites, self._clouds = component, sites, _clouds(sites)
        self.parameters = (straight_range(sites.space),)

    def field(self, values: Values) -> Field:
        return _Field(self._sites, self._clouds, values["range"])


@dataclass(frozen=True)
class _Field(Field):
    sites: Sites
    clouds: _Clouds
    scale: float

    def covariance(self) -> Floats:
        return self._between(self.clouds, self.clouds)

    def towards(self, origins: Sites) -> Towards:
        start = _clouds(origins)
        return lambda targets: self._between(_clouds(targets), start)

    def variance_at(self, targets: Sites) -> Floats:
        return self._kernel(np.zeros(len(targets)), 2 * _clouds(targets)[1])

    def _between(self, rows: _Clouds, columns: _Clouds) -> Floats:
        return self._kernel(
            cdist(rows[0], columns[0], "sqeuclidean"), rows[1][:, None] + columns[1]
        )

    def _kernel(self, squares: Floats, spreads: Floats) -> Floats:
        total = np.zeros(squares.shape)
        for width in (_WIDTHS * self.scale) ** 2:
            blurred = width + spreads
            total += width / blurred * np.exp(-0.5 * squares / blurred)
        return total / len(_WIDTHS)


def _clouds(sites: Sites) -> _Clouds:
    placed = as_on_streams(sites)
    return sites.lines.streams.clouds.above(placed.edge, placed.offset)
