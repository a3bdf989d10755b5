"""Curriero (2005), section 6: network distances made Euclidean by multidimensional scaling."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.spatial.distance import cdist

from ...data.distances import distance_matrix, distances_from
from ...data.sites import Sites
from ...linalg.triangle import packed
from ...support.arrays import Floats, Indices
from ...support.errors import NetKrigError
from ...support.notes import detail
from ...support.progress import Progress
from ..component import Component, Term
from ..eigenmaps import classical_scaling
from ..field import Towards
from ..isotropic import IsotropicTerm
from ..kernels import KERNELS, kernel_title

_EXPLAINED = 0.95


@dataclass(frozen=True)
class Embedding(Component):
    """A field of network distance, made Euclidean by multidimensional scaling (Curriero 2005).

    Its covariance is `sill · kernel(distance between the sites' images / range)`. Targets are
    placed by Gower's projection, which moves no site.

    Args:
        kernel: a name in `KERNELS`.
        dimensions: of the images' space. By default there are enough for 95% of the spread, or as
            many as the kernel is valid in.
    """

    name: ClassVar[str] = "embedding"
    kernels: ClassVar[tuple[str, ...]] = tuple(KERNELS)
    needs: ClassVar[str] = "distances"
    kernel: str = "exponential"
    dimensions: int | None = None

    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term:
        kernel = self.valid_kernel(self.kernel)
        if self.dimensions is not None and not 1 <= self.dimensions <= kernel.dimensions:
            raise NetKrigError(
                f"The {self.kernel} kernel is valid in 1 to {kernel.dimensions:g} dimensions, "
                f"not {self.dimensions}."
            )
        space = _Space(sites, self.dimensions, kernel.dimensions, progress)
        pairs = packed(space.distances_from(sites)(sites))
        chosen = replace(self, dimensions=space.dimensions)
        term = IsotropicTerm(chosen, sites, kernel, pairs, space.distances_from)
        text = f"The embedding has {space.dimensions} dimensions, which hold {space.share:.0%}"
        term.notes = (detail(f"{text} of the spread that a Euclidean space can."),)
        return term

    def describe(self) -> str:
        return (
            f"the {kernel_title(self.kernel)} covariance on a multidimensional scaling of the "
            "distances"
        )


class _Space:
    """Each connected piece is embedded on its own, and is infinitely far from the others."""

    def __init__(self, sites: Sites, wanted: int | None, most: float, progress: Progress) -> None:
        self._sites = sites
        squared = distance_matrix(sites, progress=progress) ** 2
        self._to_sites = distances_from(sites, progress=progress)
        members = {piece: np.flatnonzero(sites.piece == piece) for piece in np.unique(sites.piece)}
        scaled = {piece: classical_scaling(squared[np.ix_(m, m)]) for piece, m in members.items()}
        strengths = scaled[max(members, key=lambda piece: len(members[piece]))][1]
        shares = np.append(np.cumsum(strengths) / strengths.sum(), 1.0)
        self.dimensions = wanted or int(min(int(np.searchsorted(shares, _EXPLAINED)) + 1, most))
        self.share = float(shares[min(self.dimensions, len(shares)) - 1])
        self._pieces: dict[int, tuple[Indices, Floats, Floats]] = {}
        for piece, (points, values) in scaled.items():
            rows, kept = members[piece], slice(self.dimensions)
            means = squared[np.ix_(rows, rows)].mean(axis=0)
            self._pieces[piece] = rows, means, points[:, kept] / values[kept] / 2

    def distances_from(self, origins: Sites) -> Towards:
        start = self._images(origins)

        def distances(targets: Sites) -> Floats:
            result = cdist(start if targets is origins else self._images(targets), start)
            result[targets.piece[:, None] != origins.piece] = np.inf
            return result

        return distances

    def _images(self, targets: Sites) -> Floats:
        """A piece with under three sites spans too little, so distance from them is one axis;
        a piece with none keeps its map coordinates.
        """
        images = np.zeros((len(targets), max(self.dimensions, 3)))
        unseen = ~np.isin(targets.piece, self._sites.piece)
        images[unseen, : targets.space.shape[1]] = targets.space[unseen]
        distances = self._to_sites(targets)
        for piece, (rows, means, projection) in self._pieces.items():
            here = np.flatnonzero(targets.piece == piece)
            near = distances[np.ix_(here, rows)]
            images[here, : projection.shape[1]] = (means - near**2) @ projection
            if len(rows) < 3:
                images[here, 2] = near.min(axis=1)
        return images
