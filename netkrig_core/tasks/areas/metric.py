"""The quasi-Euclidean metric (Eq. 7) and the Matérn correlation (Eq. 9), with their gradients.

Each function returns its result and a `pullback` that takes a gradient with respect to that result
back to its input, so all weights' gradients cost one backward pass.
"""

from __future__ import annotations

from functools import cached_property
from typing import Callable

import numpy as np
from scipy.linalg import LinAlgError, eigh
from scipy.special import gammaln, kv

from ...covariance.kernels import matern
from ...linalg.banded_factor import BandedFactor, blocks_of
from ...linalg.products import product
from ...support.arrays import IN_CACHE, Floats, chunks, normalised_rows
from ...support.sparse import CsrMatrix
from .graph import AreaGraph

Pullback = Callable[[Floats], Floats]

_NEGLIGIBLE = 1e-4  # of a matrix whose diagonal is 1, per row


class QuasiEuclidean:
    """`d²(i, j) = (eᵢ - eⱼ)' (L⁺)^exponent (eᵢ - eⱼ)`, with L the weighted Laplacian."""

    def __init__(self, graph: AreaGraph, exponent: float = 2.0) -> None:
        self._graph, self._exponent = graph, exponent
        self.connected = graph.group[:, None] == graph.group
        self._blocks = blocks_of(graph.links, len(graph))
        self._grounded = np.unique(graph.group, return_index=True)[1]
        self._members = normalised_rows(
            CsrMatrix((np.ones(len(graph)), (graph.group, np.arange(len(graph)))))
        )

    def squared(self, weights: Floats) -> tuple[Floats, Pullback]:
        """Entries between disconnected groups have no meaning."""
        find = self._inverse_square if self._exponent == 2 else self._power
        power, power_pullback = find(weights)
        squared = power * -2
        squared += power.diagonal()
        squared += power.diagonal()[:, None]

        def pullback(gradient: Floats) -> Floats:
            by_power = -2 * gradient
            by_power[np.diag_indices_from(by_power)] += 2 * gradient.sum(axis=1)
            return power_pullback(by_power)

        return np.abs(squared, out=squared), pullback

    def push(self, weights: Floats, derivative: Floats) -> Callable[[Floats], Floats]:
        """From `a` to `(derivative ∘ ∂d²/∂w) a` for every weight w: (areas, links).

        A weight changes `d²(i, j)` by a few terms `± (uᵢ - uⱼ)²`, one for each pattern `u`.
        """
        signs, patterns = self._patterns(weights)
        squares = sum(sign * pattern**2 for sign, pattern in zip(signs.tolist(), patterns))

        def push(vector: Floats) -> Floats:
            weighted = (derivative * vector).astype(np.float32)
            total = product(weighted + np.diag(weighted.sum(axis=1)), squares)
            for sign, pattern in zip(signs.tolist(), patterns):
                total -= product(2 * sign * weighted, pattern) * pattern
            return total

        return push

    def _patterns(self, weights: Floats) -> tuple[Floats, Floats]:
        """Their signs, and themselves as (patterns, areas, links). They only shape an
        approximation, so single precision serves, which halves the time and the memory.

        For the exponent 2 the change is `-2 (uᵢ - uⱼ)(vᵢ - vⱼ)`, with u and v the link's
        differences of `L⁺` and of its square. For any other, the divided differences have a low
        rank.
        """
        first, second = self._graph.links.T
        if self._exponent == 2:
            solve = self._solver(weights)
            inverse = solve(self._centring)
            u, v = (
                (own[first] - own[second]).astype(np.float32).T for own in (inverse, solve(inverse))
            )
            balance = np.sqrt(np.linalg.norm(v, axis=0) / np.linalg.norm(u, axis=0))
            u, v = u * (balance / 2**0.5), v / (balance * 2**0.5)
            return np.array([1.0, -1.0]), np.array([u - v, u + v])
        values, vectors = self._spectrum(weights)
        divided = self._divided(values)
        size = np.sqrt(-divided.diagonal())
        strengths, shapes = eigh(divided / np.outer(size, size), driver="evd", check_finite=False)
        kept = np.flatnonzero(np.abs(strengths) > _NEGLIGIBLE * len(values))
        across = (vectors[first] - vectors[second]).T
        scales = shapes[:, kept].T * size * np.sqrt(np.abs(strengths[kept]))[:, None]
        patterns = np.empty((len(kept), *across.shape), np.float32)
        for pattern, scale in zip(patterns, scales):
            pattern[:] = product(vectors * scale, across)
        return np.sign(strengths[kept]), patterns

    def _laplacian(self, weights: Floats) -> Floats:
        laplacian = self._graph.as_matrix(-weights)
        degrees = np.bincount(self._graph.links.ravel(), np.repeat(weights, 2), len(laplacian))
        np.fill_diagonal(laplacian, degrees)
        return laplacian

    @cached_property
    def _centring(self) -> Floats:
        """The matrix that takes each group's mean off."""
        return np.eye(len(self.connected)) - self.connected / self.connected.sum(axis=1)

    def _solver(self, weights: Floats) -> Callable[[Floats], Floats]:
        """`L⁺X`, for columns that sum to zero in each group. To ground one area of each group makes
        L invertible, and changes no difference within a group.
        """
        laplacian = self._laplacian(weights)
        laplacian[self._grounded, self._grounded] += weights.mean()
        factor = BandedFactor(laplacian, self._blocks)

        def solve(columns: Floats) -> Floats:
            solved = factor.solve(columns)
            means = self._members @ solved
            solved -= means if len(means) == 1 else means[self._graph.group]
            return solved

        return solve

    def _inverse_square(self, weights: Floats) -> tuple[Floats, Pullback]:
        solve = self._solver(weights)
        square = solve(solve(self._centring))

        def pullback(gradient: Floats) -> Floats:
            solved, result = solve(gradient), np.empty(len(weights))
            for links in chunks(len(weights), len(square), IN_CACHE):
                first, second = self._graph.links[links].T
                result[links] = np.einsum(
                    "ij,ij->i", solved[first] - solved[second], square[first] - square[second]
                )
            return -2 * result

        return square, pullback

    def _spectrum(self, weights: Floats) -> tuple[Floats, Floats]:
        """Adding each group's mean makes L invertible, and changes no difference within a group."""
        matrix = self._laplacian(weights) + np.eye(len(self.connected)) - self._centring
        values, vectors = eigh(matrix, driver="evd", check_finite=False)
        if not values[0] > 0:
            raise LinAlgError("The Laplacian is singular.")
        return values, vectors

    def _divided(self, values: Floats) -> Floats:
        """Daleckii and Krein: divided differences of the power are its derivative, in the
        eigenbasis.
        """
        powers, gap = values**-self._exponent, np.subtract.outer(values, values)
        is_tie = np.abs(gap) < 1e-7 * values
        divided = np.subtract.outer(powers, powers) / np.where(is_tie, 1.0, gap)
        return np.where(is_tie, -self._exponent * powers / values, divided)

    def _power(self, weights: Floats) -> tuple[Floats, Pullback]:
        (values, vectors), graph = self._spectrum(weights), self._graph

        def pullback(gradient: Floats) -> Floats:
            by_entry = (
                vectors @ (self._divided(values) * (vectors.T @ gradient @ vectors)) @ vectors.T
            )
            own = by_entry.diagonal()[graph.links].sum(axis=1)
            return own - graph.on_links(by_entry) - graph.on_links(by_entry.T)

        return (vectors * values**-self._exponent) @ vectors.T, pullback


def matern_of_squared(squared: Floats, smoothness: float) -> tuple[Floats, Floats]:
    """The correlation at `sqrt(2 v) d`, and its derivative by `d²` (zero where d is)."""
    if smoothness == 2.5:
        correlation, derivative = np.empty((2, *squared.shape))
        for rows in chunks(len(squared), squared[0].size, IN_CACHE):
            h = np.sqrt(5 * squared[rows])
            decay = np.exp(-np.minimum(h, 100.0))
            linear = (1 + h) * decay
            correlation[rows] = linear + (5 / 3) * squared[rows] * decay
            derivative[rows] = (-5 / 6) * linear
        return correlation, derivative
    h = np.sqrt(2 * smoothness * squared)
    if smoothness > 1:
        return matern(h, smoothness), matern(h, smoothness - 1) * smoothness / (2 - 2 * smoothness)
    derivative = np.zeros_like(h)
    scale = smoothness * np.exp((1 - smoothness) * np.log(2) - gammaln(smoothness))
    derivative[h > 0] = -scale * h[h > 0] ** (smoothness - 1) * kv(smoothness - 1, h[h > 0])
    return matern(h, smoothness), derivative
