"""Hefley and others (2017): the spatial pattern as basis functions with random coefficients."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...data.distances import distances_from
from ...data.sites import Sites
from ...support.arrays import Floats
from ...support.errors import NetKrigError, require_choice
from ...support.notes import Note
from ...support.parameter import Values
from ...support.progress import Progress
from ..component import Component, Structure, Term
from ..eigenmaps import spectral_basis
from ..field import Field, Towards
from ..kernels import KERNELS, gaussian
from ..knots import choose_knots
from ..low_rank import ToppedUpField
from ..parameters import range_parameter
from .basis_functions import (
    NetworkMesh,
    Shape,
    planar_fourier,
    planar_hats,
    planar_thin_plate,
    polynomials,
    remembering,
    wavelets,
)
from .resistance import Resistance

BASES = (
    "predictive_process",
    "gaussian",
    "uniform",
    "eigenvector",
    "thin_plate",
    "fourier",
    "piecewise_linear",
    "polynomial",
    "wavelet",
)
_BY_PATH = ("gaussian", "uniform", "wavelet")
_TOO_COARSE = (
    "Variation that is finer than the basis functions is treated as noise. So the intervals of "
    "means along short lines run narrow, and so can the errors of the intercept."
)
USUAL_BASIS_KNOTS = 100
MOST_ANCHORS = 600  # sites whose correlation matrix gives the eigenvectors


@dataclass(frozen=True)
class Basis(Component):
    """A field that is a sum of basis functions with random coefficients (Hefley and others 2017).

    `f(s) = Σ aₖ φₖ(s)`. The functions follow the network if the sites are on one, and otherwise
    lie in the plane.

    Args:
        shape: one of `BASES`.
        knots: their number, or their sites.
        kernel: the correlation behind the `predictive_process` and `eigenvector` shapes. On a
            network it is of resistance distance.
        rank: for `eigenvector`, how many of the knots' eigenvectors are kept.
    """

    name: ClassVar[str] = "basis"
    kernels: ClassVar[tuple[str, ...]] = tuple(KERNELS)
    needs: ClassVar[str] = "distances"
    shape: str = "predictive_process"
    knots: int | Sites | None = None
    kernel: str = "exponential"
    rank: int | None = None

    @property
    def structure(self) -> Structure:
        return Structure.LOW_RANK

    @property
    def is_planar(self) -> bool:
        return isinstance(self.knots, Sites) and self.knots.network is self.knots.table is None

    @property
    def title(self) -> str:
        return f"basis ({self.shape})"

    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term:
        require_choice("basis", self.shape, BASES)
        if sites.table is not None and self.shape not in _BY_PATH:
            raise NetKrigError(
                "With a distance table, choose the gaussian or uniform basis, or wavelets."
            )
        wanted, rank = self.knots or USUAL_BASIS_KNOTS, self.rank
        if self.shape == "eigenvector" and isinstance(wanted, (int, np.integer)):
            wanted, rank = max(wanted, MOST_ANCHORS), int(wanted)
        knots, notes = choose_knots(sites, wanted, seed, progress)
        term = _Term(replace(self, knots=knots, rank=rank), sites, knots)
        term.notes = tuple(notes)
        if self.shape != "predictive_process":
            term.notes += (Note(_TOO_COARSE),)
        return term

    def describe(self) -> str:
        count = min(self.rank or np.inf, len(self.knots)) if isinstance(self.knots, Sites) else ""
        where = (
            "in the plane" if self.is_planar or self.shape == "polynomial" else "along the network"
        )
        return f"about {count} {self.shape.replace('_', ' ')} basis functions {where}"


class _Term(Term):
    def __init__(self, basis: Basis, sites: Sites, knots: Sites) -> None:
        self.component, self._basis, self._sites, self._knots = basis, basis, sites, knots
        metric = "shortest" if basis.shape in _BY_PATH else "resistance"
        metric = "euclidean" if basis.is_planar or basis.shape == "polynomial" else metric
        self._to_knots = remembering(distances_from(knots, metric))
        self._kernel = basis.valid_kernel(basis.kernel)
        if metric == "resistance":
            self._kernel = Resistance(basis.kernel).checked_kernel()
        is_correlation = basis.shape in ("predictive_process", "eigenvector")
        scale = range_parameter("range", self._to_knots(sites))
        if basis.shape == "thin_plate":
            self.parameters = ()
        elif is_correlation:
            self.parameters = (scale, *self._kernel.parameters)
        else:
            self.parameters = (scale,)
        self.is_rugged = self.is_stepped = basis.shape == "uniform"
        self.work = float(len(sites) * len(knots) ** 2 + 10 * len(knots) ** 3 * is_correlation)
        self._shape = None if is_correlation else self._shape_of(basis)

    def field(self, values: Values) -> Field:
        if self._shape is not None:
            return ToppedUpField(self._sites, *self._shape(values.get("range", 1.0)))

        def correlation(sites: Sites) -> Floats:
            return self._kernel(self._to_knots(sites), values["range"], values)

        if self._basis.shape == "predictive_process":
            return ToppedUpField(self._sites, correlation, correlation(self._knots))
        vectors, strengths = spectral_basis(correlation(self._knots), self._basis.rank)
        extend = vectors / strengths  # Nyström's formula, which is exact at the knots
        return ToppedUpField(self._sites, lambda s: correlation(s) @ extend, np.eye(len(strengths)))

    def _shape_of(self, basis: Basis) -> Shape:
        knots, eye = self._knots, np.eye(len(self._knots))
        if basis.shape == "gaussian":
            return lambda scale: (lambda sites: gaussian(self._to_knots(sites) / scale), eye)
        if basis.shape == "uniform":
            return lambda scale: (lambda sites: 1.0 * (self._to_knots(sites) <= scale), eye)
        if basis.shape == "polynomial":
            return polynomials(self._sites, len(knots))
        if basis.shape == "wavelet":
            return wavelets(knots, self._to_knots)
        mesh = None if basis.is_planar else NetworkMesh(knots)
        if basis.shape == "thin_plate":
            return mesh.thin_plate() if mesh else planar_thin_plate(knots)
        if basis.shape == "fourier":
            return mesh.fourier() if mesh else planar_fourier(knots)
        hats: Towards = remembering(mesh.hats if mesh else planar_hats(knots))
        among = self._to_knots(knots)
        return lambda scale: (hats, np.linalg.inv(np.exp(-among / scale)))
