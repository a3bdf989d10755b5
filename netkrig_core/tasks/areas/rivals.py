"""The simpler models that the paper sets beside its own: Eqs. 12 and 17."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.csgraph import dijkstra
from scipy.special import ndtr

from ...linalg.dense_factor import DenseFactor
from ...support.arrays import Floats
from .graph import AreaGraph
from .metric import Pullback, matern_of_squared
from .priors import LinkWeights, density, exponential
from .structures import USUAL_LINK, Push, Structure

_RANGE_SPREAD = 1.5  # the prior's standard deviation for the log range of a CAR's weights


class Naive(Structure):
    """A Matérn correlation of the straight-line distances between the areas' centres."""

    size = 1

    def __init__(self, graph: AreaGraph, smoothness: float) -> None:
        self._squared, self._smoothness = graph.distances**2, smoothness

    def correlation(self, point: Floats) -> tuple[Floats, Pullback]:
        link, rate = exponential(point[0], USUAL_LINK)
        squared = self._squared * link**2
        matrix, derivative = matern_of_squared(squared, self._smoothness)
        return matrix, lambda gradient: np.array(
            [2 * rate * np.vdot(gradient, derivative * squared)]
        )


class Autoregressive(Structure):
    """`(I - κA)^-order`. It is valid only for κ between A's reciprocal extreme eigenvalues."""

    size = 1

    def __init__(self, graph: AreaGraph, order: int) -> None:
        self._order = order
        self._values, self._vectors = eigh(graph.as_matrix(np.ones(len(graph.links))))

    def correlation(self, point: Floats) -> tuple[Floats, Pullback]:
        low, high = 1 / self._values[[0, -1]]
        share, rest = ndtr(point[0]), ndtr(-point[0])
        gaps = np.abs(share * (1 - high * self._values) + rest * (1 - low * self._values))
        spectrum = gaps**-self._order / np.mean(gaps**-self._order)
        rate = self._order * self._values / gaps * (high - low) * density(point[0])
        change = spectrum * (rate - np.mean(spectrum * rate))
        root = self._vectors * np.sqrt(spectrum)

        def pullback(gradient: Floats) -> Floats:
            return np.array(
                [np.einsum("ij,ij->j", gradient @ self._vectors, self._vectors) @ change]
            )

        return root @ root.T, pullback


class _WeightedCar(Structure):
    """`(diag(W1) - κW)⁻¹`, with κ in (-1, 1). The last parameter is κ's."""

    @abstractmethod
    def _weight_matrix(self, point: Floats) -> tuple[Floats, Pullback]: ...

    def correlation(self, point: Floats) -> tuple[Floats, Pullback]:
        weights, weights_pullback = self._weight_matrix(point[:-1])
        kappa, inverse = _inverse(weights, point[-1])
        matrix = inverse / inverse.diagonal().mean()

        def pullback(gradient: Floats) -> Floats:
            centred = gradient.copy()
            centred[np.diag_indices_from(centred)] -= np.vdot(gradient, matrix) / len(matrix)
            by_precision = -(matrix @ centred @ inverse)
            by_weights = by_precision.diagonal()[:, None] - kappa * by_precision
            by_kappa = -np.vdot(by_precision, weights) * 2 * density(point[-1])
            return np.append(weights_pullback(by_weights), by_kappa)

        return matrix, pullback


def _inverse(weights: Floats, score: float) -> tuple[float, Floats]:
    kappa, totals = 2 * ndtr(score) - 1, weights.sum(axis=1)
    precision = -kappa * weights
    np.fill_diagonal(precision, np.where(totals > 0, totals, 1.0))  # an island counts as 1
    return kappa, DenseFactor(precision, overwrite=True).inverse()


class Car4Dr(_WeightedCar):
    """Eq. 17: neighbours up to four links away, weighted by `exp(-distance / range)`."""

    size = 2

    def __init__(self, graph: AreaGraph) -> None:
        steps = dijkstra(graph.as_matrix(np.ones(len(graph.links))), unweighted=True, limit=4)
        self._near = np.isfinite(steps) & (steps > 0)
        self._distances = np.where(self._near, graph.distances if graph.has_places else steps, 0.0)

    def _weight_matrix(self, point: Floats) -> tuple[Floats, Pullback]:
        scaled = self._distances * np.exp(-_RANGE_SPREAD * point[0])
        weights = self._near * np.exp(-np.minimum(scaled, 200.0))
        return weights, lambda g: np.array([_RANGE_SPREAD * np.vdot(g, weights * scaled)])


class CarW(_WeightedCar):
    """Eq. 12: a free weight on every link."""

    links: LinkWeights

    def __init__(self, graph: AreaGraph) -> None:
        self._graph, self.links = graph, LinkWeights(graph)
        self.size = self.links.size + 1

    def _weight_matrix(self, point: Floats) -> tuple[Floats, Pullback]:
        graph, weights = self._graph, self.links.at(point)
        return graph.as_matrix(weights.values), lambda g: weights.pullback(
            graph.on_links(g) + graph.on_links(g.T)
        )

    def push(self, point: Floats) -> Push:
        weights, (i, j) = self.links.at(point[:-1]), self._graph.links.T
        kappa, inverse = _inverse(self._graph.as_matrix(weights.values), point[-1])
        matrix = inverse / inverse.diagonal().mean()
        square = matrix @ inverse / len(matrix)
        # The mean variance is held at 1, which takes a multiple of the matrix off each derivative.
        by_ends, by_pair = square[i, i] + square[j, j], 2 * square[i, j]

        def push(vector: Floats) -> Floats:
            solved, whole = inverse @ vector, (matrix @ vector)[:, None]
            ends = whole * by_ends - matrix[:, i] * solved[i] - matrix[:, j] * solved[j]
            pair = whole * by_pair - matrix[:, i] * solved[j] - matrix[:, j] * solved[i]
            by_kappa = -2 * density(point[-1]) * (pair @ weights.values)
            return np.column_stack([weights.pullback(ends - kappa * pair), by_kappa])

        return push


def rival(name: str, graph: AreaGraph, smoothness: float) -> Structure:
    """The simpler model of this name."""
    if name == "naive":
        return Naive(graph, smoothness)
    if name in ("car1", "sar1"):
        return Autoregressive(graph, 1 if name == "car1" else 2)
    return Car4Dr(graph) if name == "car4dr" else CarW(graph)
