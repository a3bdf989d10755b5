"""Polynomials and wavelets: bases that run from the broadest pattern to the finest."""

from __future__ import annotations

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform

from ...network.sites import Sites
from ...support.arrays import Floats, diagonal_of
from ..field import Towards
from .basis_shapes import Shape, remembering, spectrum, weighted


def powers_up_to(degree: int) -> list[tuple[int, int]]:
    """Of x and y, in the order of Legendre and Legendre's Eq. 13.18."""
    return [(total - y, y) for total in range(degree + 1) for y in range(total + 1)]


def polynomials(sites: Sites, most: int) -> Shape:
    """Of the map's coordinates, up to the degree that gives at most so many. Chebyshev's stay
    within ±1 over the sites' box; beyond it, where they would soar, they keep the edge's values.
    """
    places = sites.surface.flatten(sites.xy, sites.centre)
    middle = (places.min(axis=0) + places.max(axis=0)) / 2
    half = 0.55 * np.maximum(np.ptp(places, axis=0), 0.1 * diagonal_of(places))
    degree = max(int((np.sqrt(1 + 8 * most) - 3) / 2), 1)
    powers = np.array(powers_up_to(degree))

    @remembering
    def rows(points: Sites) -> Floats:
        scaled = (points.surface.flatten(points.xy, sites.centre) - middle) / half
        x, y = chebvander(np.clip(scaled, -1, 1).T, degree)
        return x[:, powers[:, 0]] * y[:, powers[:, 1]]

    return lambda scale: weighted(rows, spectrum(((powers / half) ** 2).sum(axis=1), scale))


def wavelets(knots: Sites, to_knots: Towards) -> Shape:
    """Haar's, on the cells of the nearest knot. The cells are joined two groups at a time, and each
    join gives a function that steps from one group to the other, and is zero elsewhere. The first
    function is level over all.
    """
    apart, count = to_knots(knots), len(knots)
    far = 10 * apart[np.isfinite(apart)].max() + 1
    apart = np.minimum((apart + apart.T) / 2, far)
    joins = linkage(squareform(apart, checks=False), "average")
    groups, steps = [[knot] for knot in range(count)], np.zeros((count, count - 1))
    for column, (one, other) in enumerate(joins[:, :2].astype(int)):
        steps[groups[one], column] = 1 / len(groups[one])
        steps[groups[other], column] = -1 / len(groups[other])
        groups.append(groups[one] + groups[other])
    steps = np.column_stack([np.ones(count), steps[:, ::-1]])
    steps, widths = steps / np.linalg.norm(steps, axis=0), np.append(np.inf, joins[::-1, 2])

    @remembering
    def rows(sites: Sites) -> Floats:
        distances = to_knots(sites)
        return steps[distances.argmin(axis=1)] * np.isfinite(distances).any(axis=1, keepdims=True)

    squared_frequency = (np.pi / np.maximum(widths, 1e-9 * far)) ** 2
    return lambda scale: weighted(rows, spectrum(squared_frequency, scale) ** 0.75)
