"""What is proved for every range and every set of sites."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..network.distances import Metric
from ..network.sites import Sites
from ..network.structure import structure
from .candidate import Candidate

_ROUGH = (
    " So the exponential kernel is valid, as are the powered exponential up to power {:g} and "
    "the Matérn up to smoothness 0.5."
)
_BY_STRUCTURE = {
    "tree": "The network is a tree. On a tree, distance is a squared Euclidean distance.",
    "cactus": "Every block of the network is one edge or one loop. Shortest-path distance is "
    "then a squared Euclidean distance.",
}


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
