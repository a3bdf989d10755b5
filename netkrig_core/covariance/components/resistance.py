"""Kernels of resistance distance, which is a squared Euclidean distance on any network."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar

import numpy as np

from ...data.distances import distance_matrix, distances_from
from ...data.sites import Sites
from ...linalg.triangle import packed
from ...support.arrays import CHUNK_CELLS, Floats
from ...support.parameter import Parameter
from ...support.progress import Progress
from ..component import Component, Term
from ..field import Towards
from ..isotropic import IsotropicTerm
from ..kernels import Kernel, kernel_title

MOST_DISTANCES = 40_000_000  # distances from the sites to the junctions
_ROUGH_POWER = Parameter("power", (0.2, 1.0), (0.5, 1.0), (0.01, 1.0))


@dataclass(frozen=True)
class Resistance(Component):
    """A field of resistance distance, valid on any network (Anderes, Møller and Rasmussen 2020).

    Args:
        kernel: with `h = resistance / range`: `exponential`, `exp(-h)`; `powered_exponential`,
            `exp(-h^power)` with power ≤ 1; or the `matern` or `cauchy` kernel of `sqrt(h)`.
    """

    name: ClassVar[str] = "resistance"
    kernels: ClassVar[tuple[str, ...]] = ("exponential", "cauchy", "matern", "powered_exponential")
    needs: ClassVar[str] = "lines"
    kernel: str = "exponential"

    def checked_kernel(self) -> Kernel:
        kernel = self.valid_kernel(self.kernel)
        if self.kernel == "powered_exponential":
            return replace(kernel, parameters=(_ROUGH_POWER,))
        if self.kernel == "exponential":
            return kernel
        return replace(kernel, function=lambda h, *shape: kernel.function(np.sqrt(h), *shape))

    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term:
        kernel = self.checked_kernel()
        is_kept = len(sites) * self.network_of(sites).junction_count <= MOST_DISTANCES

        def reach(origins: Sites) -> Towards:
            if origins is sites and is_kept:
                return sites.shared(Resistance, lambda: _remembering(sites, progress))
            return distances_from(origins, "resistance")

        def pairs() -> Floats:
            if is_kept:
                return packed(reach(sites)(sites))
            return packed(distance_matrix(sites, metric="resistance", progress=progress))

        return IsotropicTerm(self, sites, kernel, sites.shared((Resistance, "pairs"), pairs), reach)

    def describe(self) -> str:
        return f"a resistance-distance component with the {kernel_title(self.kernel)} covariance"


def _remembering(origins: Sites, progress: Progress) -> Towards:
    """A mixture's members ask for the same few targets in turn. It is kept on the origins, and so
    holds only a copy of them.
    """
    count = len(origins)
    distances = distances_from(origins.take(slice(None)), "resistance", progress=progress)
    last = lru_cache(maxsize=1)(distances)

    def reach(targets: Sites) -> Floats:
        is_batch = count != len(targets) and count * len(targets) <= CHUNK_CELLS
        return last(targets) if is_batch else distances(targets)

    return reach
