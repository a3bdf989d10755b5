"""The spatial correlation of each model, from unconstrained parameters, with its prior."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.csgraph import dijkstra
from scipy.special import expit

from ..linalg.dense_factor import DenseFactor
from ..support.arrays import Floats, softplus
from .graph import AreaGraph
from .metric import Pull, QuasiEuclidean, matern_of_squared

MODELS = {
    "nsgc": "Graph covariance (a weight per link)",
    "naive": "Matérn of the distance between centres",
    "car1": "First-order CAR",
    "sar1": "First-order SAR",
    "car4dr": "Fourth-order CAR, weighted by distance",
    "carw": "CAR with a weight per link",
}
_RANGE_SPREAD = 1.5  # the prior's standard deviation for a log range


class Structure(ABC):
    """Zero is the centre of the prior for every parameter."""

    size: int

    @abstractmethod
    def correlation(self, point: Floats) -> tuple[Floats, Pull]:
        """A matrix whose diagonal averages 1, and the pull of a symmetric gradient."""

    @abstractmethod
    def log_prior(self, point: Floats) -> tuple[float, Floats]:
        """Of the unconstrained parameters, up to a constant, with its gradient."""


def _range_prior(log_range: Floats) -> tuple[float, Floats]:
    return -float(log_range @ log_range) / (2 * _RANGE_SPREAD**2), -log_range / _RANGE_SPREAD**2


def _uniform_prior(logit: Floats) -> tuple[float, Floats]:
    return -float((softplus(-logit) + softplus(logit)).sum()), 1 - 2 * expit(logit)


def _joined(*priors: tuple[float, Floats]) -> tuple[float, Floats]:
    return sum(value for value, _ in priors), np.concatenate([slope for _, slope in priors])


class _LinkWeights:
    """Eq. 13: a weight is Gamma(2 / length, 1), with length in median links.

    A weight is its prior mean times the exponential of its parameter.
    """

    def __init__(self, graph: AreaGraph) -> None:
        self.shape = 2 / np.clip(graph.on_links(graph.distances), 0.1, 4.0)

    def values(self, point: Floats) -> Floats:
        return self.shape * np.exp(point)

    def log_prior(self, point: Floats) -> tuple[float, Floats]:
        weights = self.values(point)
        return float(self.shape @ point - weights.sum()), self.shape - weights


class GraphCovariance(Structure):
    """Eq. 8. The parameters are the log weights, then a log range that scales them all.

    The range stands in for the gamma prior's rate. With that rate fixed, hundreds of weights
    would together dictate how far correlation reaches, whatever the data said.
    """

    def __init__(self, graph: AreaGraph, exponent: float, smoothness: float) -> None:
        self.size = len(graph.links) + 1
        self._metric, self._weights = QuasiEuclidean(graph, exponent), _LinkWeights(graph)
        self._exponent, self._smoothness = exponent, smoothness
        usual = np.median(graph.on_links(self._metric.squared(self._weights.shape)[0]))
        self._unit = 0.25 / usual  # puts the usual link at half a range

    def weights(self, point: Floats) -> Floats:
        """Those for which Eqs. 8 and 9 hold with no range."""
        return self._weights.values(point[:-1]) * self._scale(point) ** (-1 / self._exponent)

    def distances(self, point: Floats) -> Floats:
        squared = self._metric.squared(self._weights.values(point[:-1]))[0] * self._scale(point)
        return np.where(self._metric.connected, np.sqrt(squared), np.inf)

    def correlation(self, point: Floats) -> tuple[Floats, Pull]:
        weights, scale = self._weights.values(point[:-1]), self._scale(point)
        squared, pull_squared = self._metric.squared(weights)
        squared *= scale
        matrix, slope = matern_of_squared(squared, self._smoothness)
        matrix *= self._metric.connected
        slope *= self._metric.connected

        def pull(gradient: Floats) -> Floats:
            by_squared = gradient * slope
            by_weights = pull_squared(by_squared) * scale * weights
            return np.append(by_weights, -2 * np.vdot(by_squared, squared))

        return matrix, pull

    def log_prior(self, point: Floats) -> tuple[float, Floats]:
        return _joined(self._weights.log_prior(point[:-1]), _range_prior(point[-1:]))

    def _scale(self, point: Floats) -> float:
        return self._unit * np.exp(-2 * point[-1])


class Naive(Structure):
    size = 1

    def __init__(self, graph: AreaGraph, smoothness: float) -> None:
        self._squared, self._smoothness = (graph.distances / 2) ** 2, smoothness

    def correlation(self, point: Floats) -> tuple[Floats, Pull]:
        squared = self._squared * np.exp(-2 * point[0])
        matrix, slope = matern_of_squared(squared, self._smoothness)
        return matrix, lambda gradient: np.array([-2 * np.vdot(gradient, slope * squared)])

    def log_prior(self, point: Floats) -> tuple[float, Floats]:
        return _range_prior(point)


class Autoregressive(Structure):
    """`(I - κA)^-order`. It is valid only for κ between A's reciprocal extreme eigenvalues."""

    size = 1

    def __init__(self, graph: AreaGraph, order: int) -> None:
        self._order = order
        self._values, self._vectors = eigh(graph.as_matrix(np.ones(len(graph.links))))

    def correlation(self, point: Floats) -> tuple[Floats, Pull]:
        low, high = 1 / self._values[[0, -1]]
        share, rest = expit(point[0]), expit(-point[0])
        gaps = np.abs(share * (1 - high * self._values) + rest * (1 - low * self._values))
        spectrum = gaps**-self._order / np.mean(gaps**-self._order)
        rate = self._order * self._values / gaps * (high - low) * share * rest
        change = spectrum * (rate - np.mean(spectrum * rate))
        root = self._vectors * np.sqrt(spectrum)

        def pull(gradient: Floats) -> Floats:
            return np.array(
                [np.einsum("ij,ij->j", gradient @ self._vectors, self._vectors) @ change]
            )

        return root @ root.T, pull

    def log_prior(self, point: Floats) -> tuple[float, Floats]:
        return _uniform_prior(point)


class _WeightedCar(Structure):
    """`(diag(W1) - κW)⁻¹`, with κ in (-1, 1). The last parameter is κ's logit."""

    @abstractmethod
    def _weight_matrix(self, point: Floats) -> tuple[Floats, Pull]: ...

    def correlation(self, point: Floats) -> tuple[Floats, Pull]:
        weights, pull_weights = self._weight_matrix(point[:-1])
        kappa, totals = np.tanh(point[-1] / 2), weights.sum(axis=1)
        precision = -kappa * weights
        np.fill_diagonal(precision, np.where(totals > 0, totals, 1.0))  # an island counts as 1
        inverse = DenseFactor(precision, overwrite=True).inverse()
        matrix = inverse / inverse.diagonal().mean()

        def pull(gradient: Floats) -> Floats:
            centred = gradient.copy()
            centred[np.diag_indices_from(centred)] -= np.vdot(gradient, matrix) / len(matrix)
            by_precision = -(matrix @ centred @ inverse)
            by_weights = by_precision.diagonal()[:, None] - kappa * by_precision
            by_logit = -np.vdot(by_precision, weights) * (1 - kappa**2) / 2
            return np.append(pull_weights(by_weights), by_logit)

        return matrix, pull


class Car4Dr(_WeightedCar):
    """Eq. 17: neighbours up to four links away, weighted by `exp(-distance / range)`."""

    size = 2

    def __init__(self, graph: AreaGraph) -> None:
        steps = dijkstra(graph.as_matrix(np.ones(len(graph.links))), unweighted=True, limit=4)
        self._near, self._distances = np.isfinite(steps) & (steps > 0), graph.distances

    def _weight_matrix(self, point: Floats) -> tuple[Floats, Pull]:
        scaled = self._distances * np.exp(-point[0])
        weights = self._near * np.exp(-np.minimum(scaled, 200.0))
        return weights, lambda gradient: np.array([np.vdot(gradient, weights * scaled)])

    def log_prior(self, point: Floats) -> tuple[float, Floats]:
        return _joined(_range_prior(point[:1]), _uniform_prior(point[1:]))


class CarW(_WeightedCar):
    """Eq. 12: a free weight on every link."""

    def __init__(self, graph: AreaGraph) -> None:
        self._graph, self._weights, self.size = graph, _LinkWeights(graph), len(graph.links) + 1

    def _weight_matrix(self, point: Floats) -> tuple[Floats, Pull]:
        graph, weights = self._graph, self._weights.values(point)
        return graph.as_matrix(weights), lambda g: (
            graph.on_links(g) + graph.on_links(g.T)
        ) * weights

    def log_prior(self, point: Floats) -> tuple[float, Floats]:
        return _joined(self._weights.log_prior(point[:-1]), _uniform_prior(point[-1:]))


def rival(name: str, graph: AreaGraph, smoothness: float) -> Structure:
    if name == "naive":
        return Naive(graph, smoothness)
    if name in ("car1", "sar1"):
        return Autoregressive(graph, 1 if name == "car1" else 2)
    return Car4Dr(graph) if name == "car4dr" else CarW(graph)
