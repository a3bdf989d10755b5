"""What a model of the areas provides, and the graph covariance model itself."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Callable

import numpy as np

from ...support.arrays import Floats
from .graph import AreaGraph
from .metric import Pullback, QuasiEuclidean, matern_of_squared
from .priors import LinkWeights, exponential

MODELS = {
    "nsgc": "Graph covariance (a weight per link)",
    "naive": "Matérn of the distance between centres",
    "car1": "First-order CAR",
    "sar1": "First-order SAR",
    "car4dr": "Fourth-order CAR, weighted by distance",
    "carw": "CAR with a weight per link",
}
# The prior's mean for the median link, in ranges. A range far under a link would be noise by
# another name, and take the nugget's place.
USUAL_LINK = 0.7

Push = Callable[[Floats], Floats]


class Structure(ABC):
    """Its parameters are normal scores. If it has `links`, theirs come first."""

    size: int
    links: LinkWeights | None = None

    @property
    def scaling(self) -> int | None:
        """The contrast's place. It multiplies many other parameters."""
        return None if self.links is None else self.links.size - 1

    @abstractmethod
    def correlation(self, point: Floats) -> tuple[Floats, Pullback]:
        """A matrix whose diagonal averages 1, and the pullback of a symmetric gradient."""

    def push(self, point: Floats) -> Push:
        """From a vector to its product with each parameter's derivative of the matrix: (areas,
        size).
        """
        derivatives = [
            (self.correlation(point + step)[0] - self.correlation(point - step)[0]) / 2e-5
            for step in 1e-5 * np.eye(self.size)
        ]
        return lambda vector: np.column_stack([derivative @ vector for derivative in derivatives])


class GraphCovariance(Structure):
    """Eq. 8. The parameters are those of the weights, then a range that scales them all.

    The range stands in for the gamma prior's rate. With that rate fixed, hundreds of weights
    would together dictate how far correlation reaches, whatever the data said.
    """

    links: LinkWeights

    def __init__(self, graph: AreaGraph, exponent: float, smoothness: float) -> None:
        self._metric, self.links = QuasiEuclidean(graph, exponent), LinkWeights(graph)
        self.size, self._exponent, self.smoothness = self.links.size + 1, exponent, smoothness
        self._graph = graph
        self._unit = 1 / np.median(self.plain_link_distances(1.0) ** 2)

    def plain_link_distances(self, power: float) -> Floats:
        """With weights from length alone, on no particular scale."""
        return np.sqrt(self._graph.on_links(self._metric.squared(self.links.plain(power))[0]))

    def weights(self, point: Floats) -> Floats:
        """Those for which Eqs. 8 and 9 hold with no range."""
        return self.links.at(point[:-1]).values * self._scale(point)[0] ** (-1 / self._exponent)

    def distances(self, point: Floats) -> Floats:
        squared = self._metric.squared(self.links.at(point[:-1]).values)[0] * self._scale(point)[0]
        return np.where(self._metric.connected, np.sqrt(squared), np.inf)

    def correlation(self, point: Floats) -> tuple[Floats, Pullback]:
        weights, (scale, rate) = self.links.at(point[:-1]), self._scale(point)
        squared, squared_pullback = self._metric.squared(weights.values)
        squared *= scale
        matrix, derivative = matern_of_squared(squared, self.smoothness)
        if self._graph.group.any():
            matrix *= self._metric.connected
            derivative *= self._metric.connected

        def pullback(gradient: Floats) -> Floats:
            by_squared = gradient * derivative
            by_weights = weights.pullback(squared_pullback(by_squared) * scale)
            return np.append(by_weights, rate * np.vdot(by_squared, squared))

        return matrix, pullback

    def push(self, point: Floats) -> Push:
        weights, (scale, rate) = self.links.at(point[:-1]), self._scale(point)
        squared = self._metric.squared(weights.values)[0] * scale
        derivative = matern_of_squared(squared, self.smoothness)[1] * self._metric.connected
        by_weights, by_range = (
            self._metric.push(weights.values, scale * derivative),
            derivative * squared,
        )
        return lambda vector: np.column_stack(
            [weights.pullback(by_weights(vector)), rate * (by_range @ vector)]
        )

    def _scale(self, point: Floats) -> tuple[float, float]:
        """Of the squared distances, with the derivative of its logarithm."""
        link, rate = exponential(point[-1], USUAL_LINK)
        return self._unit * link**2, 2 * rate
