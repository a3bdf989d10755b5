"""The quasi-Euclidean metric (Eq. 7) and the Matérn correlation (Eq. 9), with their gradients.

Each function returns its result and a `pullback` that takes a gradient with respect to that result
back to its input, so all weights' gradients cost one backward pass.
"""

from __future__ import annotations

from typing import Callable

import numpy as np
from scipy.linalg import LinAlgError, eigh
from scipy.special import gammaln, kv

from ...covariance.kernels import matern
from ...linalg.dense_factor import DenseFactor
from ...support.arrays import Floats
from .graph import AreaGraph

Pullback = Callable[[Floats], Floats]

_NEGLIGIBLE = 1e-4  # of a matrix whose diagonal is 1, per row


class QuasiEuclidean:
    """`d²(i, j) = (eᵢ - eⱼ)' (L⁺)^exponent (eᵢ - eⱼ)`, with L the weighted Laplacian."""

    def __init__(self, graph: AreaGraph, exponent: float = 2.0) -> None:
        self._graph, self._exponent = graph, exponent
        self.connected = graph.group[:, None] == graph.group
        # Adding each group's mean makes L invertible, and changes no difference within a group.
        self._means = self.connected / self.connected.sum(axis=1)

    def squared(self, weights: Floats) -> tuple[Floats, Pullback]:
        """Entries between disconnected groups have no meaning."""
        laplacian = self._laplacian(weights)
        power, power_pullback = (_inverse_square if self._exponent == 2 else self._power)(laplacian)
        squared = np.add.outer(power.diagonal(), power.diagonal())
        squared -= 2 * power

        def pullback(gradient: Floats) -> Floats:
            by_power = -2 * gradient
            by_power[np.diag_indices_from(by_power)] += 2 * gradient.sum(axis=1)
            by_laplacian = power_pullback(by_power)
            own = by_laplacian.diagonal()[self._graph.links].sum(axis=1)
            return own - self._graph.on_links(by_laplacian) - self._graph.on_links(by_laplacian.T)

        return np.abs(squared, out=squared), pullback

    def push(self, weights: Floats, derivative: Floats) -> Callable[[Floats], Floats]:
        """From `a` to `(derivative ∘ ∂d²/∂w) a` for every weight w: (areas, links).

        A weight changes `d²(i, j)` by a few terms `± (uᵢ - uⱼ)²`, one for each pattern `u`.
        """
        signs, patterns = self._patterns(self._laplacian(weights))
        squares = np.einsum("r,rij,rij->ij", signs, patterns, patterns)

        def push(vector: Floats) -> Floats:
            weighted = derivative * vector
            mixed = weighted + np.diag(weighted.sum(axis=1))
            total = mixed @ squares
            for sign, pattern in zip(signs, patterns):
                total -= (2 * sign * weighted) @ pattern * pattern
            return total

        return push

    def _patterns(self, laplacian: Floats) -> tuple[Floats, Floats]:
        """The divided differences have a low rank: 2 for the exponent 2, and few for any other."""
        values, vectors = _spectrum(laplacian)
        divided = self._divided(values)
        size = np.sqrt(-divided.diagonal())
        strengths, shapes = eigh(divided / np.outer(size, size), driver="evd", check_finite=False)
        kept = np.flatnonzero(np.abs(strengths) > _NEGLIGIBLE * len(values))
        across = np.subtract(*vectors[self._graph.links.T]).T
        scales = shapes[:, kept].T * size * np.sqrt(np.abs(strengths[kept]))[:, None]
        patterns = np.empty((len(kept), *across.shape))
        for pattern, scale in zip(patterns, scales):
            np.matmul(vectors * scale, across, out=pattern)
        return np.sign(strengths[kept]), patterns

    def _laplacian(self, weights: Floats) -> Floats:
        laplacian = self._graph.as_matrix(-weights)
        np.fill_diagonal(laplacian, -laplacian.sum(axis=1))
        laplacian += self._means
        return laplacian

    def _divided(self, values: Floats) -> Floats:
        """Daleckii and Krein: divided differences of the power are its derivative, in the
        eigenbasis.
        """
        powers, gap = values**-self._exponent, np.subtract.outer(values, values)
        is_tie = np.abs(gap) < 1e-7 * values
        divided = np.subtract.outer(powers, powers) / np.where(is_tie, 1.0, gap)
        return np.where(is_tie, -self._exponent * powers / values, divided)

    def _power(self, matrix: Floats) -> tuple[Floats, Pullback]:
        values, vectors = _spectrum(matrix)

        def pullback(gradient: Floats) -> Floats:
            return vectors @ (self._divided(values) * (vectors.T @ gradient @ vectors)) @ vectors.T

        return (vectors * values**-self._exponent) @ vectors.T, pullback


def _spectrum(matrix: Floats) -> tuple[Floats, Floats]:
    values, vectors = eigh(matrix, driver="evd", check_finite=False)
    if not values[0] > 0:
        raise LinAlgError("The Laplacian is singular.")
    return values, vectors


def _inverse_square(matrix: Floats) -> tuple[Floats, Pullback]:
    """The pullback gives one of two transposed terms twice, which is the same on a link."""
    inverse = DenseFactor(matrix, overwrite=True).inverse()
    square = inverse @ inverse.T
    return square, lambda gradient: -2 * (inverse @ gradient @ square)


def matern_of_squared(squared: Floats, smoothness: float) -> tuple[Floats, Floats]:
    """The correlation at `sqrt(2 v) d`, and its derivative by `d²` (zero where d is)."""
    h = np.sqrt(2 * smoothness * squared)
    if smoothness == 2.5:
        decay = np.exp(-np.minimum(h, 100.0))
        linear = (1 + h) * decay
        return linear + (5 / 3) * squared * decay, (-5 / 6) * linear
    if smoothness > 1:
        return matern(h, smoothness), matern(h, smoothness - 1) * smoothness / (2 - 2 * smoothness)
    derivative = np.zeros_like(h)
    scale = smoothness * np.exp((1 - smoothness) * np.log(2) - gammaln(smoothness))
    derivative[h > 0] = -scale * h[h > 0] ** (smoothness - 1) * kv(smoothness - 1, h[h > 0])
    return matern(h, smoothness), derivative
