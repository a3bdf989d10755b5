"""Kernels of resistance distance, which is a squared Euclidean distance on any network."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar
from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial.distance import squareform

from ...network.distances import distance_matrix, distances_from
from ...network.sites import Sites
from ...support.arrays import Floats
from ...support.progress import Progress
from ..component import Component, Term
from ..isotropic import IsotropicTerm
from ..kernels import Kernel
from ..parameters import Parameter

_PAIRS: WeakKeyDictionary[Sites, Floats] = WeakKeyDictionary()  # shared by the candidates
_ROUGH_POWER = Parameter("power", (0.2, 1.0), (0.5, 1.0), (0.01, 1.0))


@dataclass(frozen=True)
class Resistance(Component):
    """With `h = resistance / range`: `exp(-h)`, `exp(-h^power)` with power ≤ 1, or the Matérn or
    Cauchy kernel of `sqrt(h)`.
    """

    name: ClassVar[str] = "resistance"
    kernels: ClassVar[tuple[str, ...]] = ("exponential", "cauchy", "matern", "powered_exponential")
    needs: ClassVar[str] = "lines"
    kernel: str = "exponential"

    def checked_kernel(self) -> Kernel:
        kernel = self.valid_kernel(self.kernel)
        if self.kernel == "powered_exponential":
            return replace(kernel, shape=(_ROUGH_POWER,))
        if self.kernel == "exponential":
            return kernel
        return replace(kernel, function=lambda h, *shape: kernel.function(np.sqrt(h), *shape))

    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term:
        kernel = self.checked_kernel()
        self.network_of(sites)
        if sites not in _PAIRS:
            distances = distance_matrix(sites, metric="resistance", progress=progress)
            _PAIRS[sites] = squareform(distances, checks=False)
        pairs = _PAIRS[sites]
        return IsotropicTerm(self, sites, kernel, pairs, lambda o: distances_from(o, "resistance"))

    def describe(self) -> str:
        return f"a component of resistance distance with the {self.kernel} kernel"
