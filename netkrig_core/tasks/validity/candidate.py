"""A kernel applied directly to a distance. It may be invalid, so it is judged but never fitted.

Some are proved valid for every range and every set of sites.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...covariance.kernels import KERNELS, kernel_named
from ...data.distances import Metric
from ...data.sites import Sites
from ...inference.fixed import Fixed, fixed_numbers, parse_fixed
from ...network.trees import structure
from ...support.arrays import Floats, chunks
from ...support.parameter import Values

USUAL_SHAPES = {"smoothness": 1.5, "power": 1.5}
_ROUGH = (
    " So the exponential kernel is valid, as are the powered exponential up to power {:g} and "
    "the Matérn up to smoothness 0.5."
)
_BY_STRUCTURE = {
    "tree": "The network is a tree. On a tree, distance is a squared Euclidean distance.",
    "cactus": "Every block of the network is one edge or one loop. Shortest-path distance is "
    "then a squared Euclidean distance.",
}


def shapes_from(fixed: Fixed) -> dict[str, float]:
    """The kernels' smoothness and power: as they are `fixed`, or else the usual ones."""
    valid = {p.name: p.valid for kernel in KERNELS.values() for p in kernel.parameters}
    return {**USUAL_SHAPES, **fixed_numbers(parse_fixed(fixed), valid)}


@dataclass(frozen=True)
class Candidate:
    """`nugget + sill · kernel(distance / range)`, which may not be a covariance."""

    kernel: str
    range: float = 1.0
    sill: float = 1.0
    nugget: float = 0.0
    shapes: Values = field(default_factory=USUAL_SHAPES.copy)

    @property
    def title(self) -> str:
        shape = [
            f" ({p.name} {self.shapes[p.name]:g})" for p in kernel_named(self.kernel).parameters
        ]
        return self.kernel + "".join(shape)

    def between(self, distances: Floats) -> Floats:
        """Covariances between different observations, so with no nugget."""
        kernel, result = kernel_named(self.kernel), np.empty_like(distances)
        for rows in chunks(len(distances), distances.shape[1], 1_000_000):
            result[rows] = self.sill * kernel(distances[rows], self.range, self.shapes)
        result[np.abs(result) < 1e-30 * self.sill] = 0.0  # subnormal products slow LAPACK down
        return result

    def among(self, distances: Floats) -> Floats:
        matrix = self.between(distances)
        matrix[np.diag_indices_from(matrix)] += self.nugget
        return matrix


@dataclass(frozen=True)
class Guarantee:
    """The distance to the power `exponent` is a squared Euclidean distance; 0 if none is known."""

    reason: str
    exponent: float = 0.0

    def covers(self, candidate: Candidate) -> bool:
        if self.exponent == 2:
            return True
        if candidate.kernel == "powered_exponential":
            return candidate.shapes["power"] <= self.exponent
        is_rough = candidate.kernel == "matern" and candidate.shapes["smoothness"] <= 0.5
        return self.exponent >= 1 and (is_rough or candidate.kernel == "exponential")


def guarantee(metric: Metric, sites: Sites) -> Guarantee:
    """Holds anywhere on the pieces of network that these sites lie on."""
    if metric.name == "euclidean" or (metric.name == "norm" and metric.norm == 2):
        return Guarantee("Every one of these kernels is valid with straight-line distance.", 2)
    if metric.name == "norm" and metric.is_solid(sites):
        if metric.norm > 2:
            return Guarantee(
                "In three dimensions Richards' conditions cover no norm with an exponent over 2. "
                "Even the exponential kernel, which is valid with it in the plane, can fail."
            )
        reason = (
            "By Richards' conditions, in three dimensions a norm with an exponent p of at most 2, "
            "raised to a power of at most p, is a squared Euclidean distance."
        )
        return Guarantee(reason + _ROUGH.format(metric.norm), metric.norm)
    if metric.name == "norm":
        exponent = metric.norm if metric.norm < 2 else 1.0
        reason = (
            "By Richards' conditions, in the plane a norm with exponent p, raised to a power of "
            "at most 1 (or at most p, if p is at most 2), is a squared Euclidean distance."
        )
        return Guarantee(reason + _ROUGH.format(exponent), exponent)
    if sites.network is None:
        return Guarantee("A table of distances says nothing of other points, so nothing is proved.")
    shape = structure(sites.network, np.unique(sites.piece))
    if shape == "path":
        return Guarantee("The lines never branch or loop, so every kernel is valid on them.", 2)
    if metric.name == "resistance":
        reason = "On any network, resistance distance is a squared Euclidean distance."
        return Guarantee(reason + _ROUGH.format(1), 1)
    if shape in _BY_STRUCTURE:
        return Guarantee(_BY_STRUCTURE[shape] + _ROUGH.format(1), 1)
    return Guarantee(
        "The network has loops that share edges. On such a network no kernel of shortest-path "
        "distance is known to be valid for every range and site, not even the exponential."
    )
