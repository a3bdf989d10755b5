"""Splines, waves, hats, polynomials and wavelets, in the plane and on a network.

Each shape gives, for a range, a function from sites to basis rows and the coefficients' precision.
"""

from __future__ import annotations

from typing import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.cluster.hierarchy import linkage
from scipy.linalg import block_diag, eigh, null_space
from scipy.spatial import Delaunay, cKDTree
from scipy.spatial.distance import cdist, squareform
from scipy.special import xlogy

from ...data.distances import distances_from
from ...data.sites import Sites
from ...support.arrays import Floats, diagonal_of
from ...support.errors import NetKrigError
from ...support.older_scipy import QhullError
from ..field import Towards

Shape = Callable[[float], tuple[Towards, Floats]]


def _flat(sites: Sites, knots: Sites) -> Floats:
    return sites.surface.flatten(sites.xy, knots.centre)


def weighted(rows: Towards, spread: Floats) -> tuple[Towards, Floats]:
    """The basis functions times their coefficients' standard deviations, and a unit precision."""
    return lambda sites: rows(sites) * spread, np.eye(len(spread))


def spectrum(squared_frequency: Floats, scale: float) -> Floats:
    """A wave's standard deviation, as in a Matérn field: short waves are weak."""
    return 1 / (1 + scale**2 * squared_frequency)


def planar_thin_plate(knots: Sites) -> Shape:
    """`r² log r` about each knot, under its bending penalty, and a plane that is barely held."""
    places = _flat(knots, knots)
    centre, size = places.mean(axis=0), diagonal_of(places)
    places = (places - centre) / size

    def radial(points: Floats) -> Floats:
        squared = cdist(points, places, "sqeuclidean")
        return xlogy(squared, squared) / 2

    free = null_space(np.column_stack([np.ones(len(places)), places]).T)
    bending, axes = (
        eigh(free.T @ radial(places) @ free) if free.size else (np.empty(0), np.empty((0, 0)))
    )
    whiten = free @ axes / np.sqrt(np.abs(bending))

    def rows(sites: Sites) -> Floats:
        points = (_flat(sites, knots) - centre) / size
        return np.hstack([radial(points) @ whiten, 3 * points])

    return lambda _: (rows, np.eye(len(bending) + 2))


def planar_fourier(knots: Sites) -> Shape:
    """The slowest waves on a box half as large again as the data, so that edges do not wrap."""
    count, places = len(knots), _flat(knots, knots)
    period = 1.5 * np.maximum(np.ptp(places, axis=0), 0.1 * diagonal_of(places))
    steps = np.arange(-count, count + 1)
    waves = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    waves = 2 * np.pi * waves[len(waves) // 2 + 1 :] / period
    waves = waves[np.argsort((waves**2).sum(axis=1), kind="stable")[: (count + 1) // 2]]

    def rows(sites: Sites) -> Floats:
        phase = (_flat(sites, knots) - places[0]) @ waves.T
        return np.hstack([np.cos(phase), np.sin(phase)])

    return lambda scale: weighted(rows, spectrum(np.tile((waves**2).sum(axis=1), 2), scale))


def planar_hats(knots: Sites) -> Towards:
    """Linear on the knots' Delaunay triangles; outside them, the nearest knot's value."""
    places = _flat(knots, knots)
    try:
        mesh = Delaunay(places - places[0])
    except QhullError as error:
        raise NetKrigError("Triangles need three knots that are not in one line.") from error
    tree = cKDTree(places)

    def rows(sites: Sites) -> Floats:
        points, result = _flat(sites, knots), np.zeros((len(sites), len(knots)))
        triangle = mesh.find_simplex(points - places[0])
        inside, outside = np.flatnonzero(triangle >= 0), np.flatnonzero(triangle < 0)
        affine = mesh.transform[triangle[inside]]
        shares = np.einsum("ijk,ik->ij", affine[:, :2], points[inside] - places[0] - affine[:, 2])
        result[inside[:, None], mesh.simplices[triangle[inside]]] = np.c_[shares, 1 - shares.sum(1)]
        result[outside, tree.query(points[outside])[1]] = 1.0
        return result

    return rows


class NetworkMesh:
    """Knots on a network, as a circuit reduced to them alone.

    A hat is the voltage with one knot at 1 and the rest at 0, so it is linear along every line.
    The reduced Laplacian's eigenvectors, spread by the hats, are the network's own waves.
    """

    def __init__(self, knots: Sites) -> None:
        self._to_knots = distances_from(knots, "resistance")
        resistance = self._to_knots(knots)
        self._pieces = [np.flatnonzero(knots.piece == piece) for piece in np.unique(knots.piece)]
        inverses = []
        for rows in self._pieces:
            system = np.pad(resistance[np.ix_(rows, rows)] / 2, (0, 1), constant_values=1.0)
            system[-1, -1] = 0.0
            inverses.append(np.linalg.pinv(system, 1e-14, True)[:, :-1])
        self._inverses, order = inverses, np.argsort(np.concatenate(self._pieces))
        laplacian = -block_diag(*(inverse[:-1] for inverse in inverses))[np.ix_(order, order)]
        apart = np.where(resistance > 0, resistance, np.inf).min(axis=1)
        spacing = np.median(apart[np.isfinite(apart)]) if np.isfinite(apart).any() else 1.0
        values, self._waves = eigh(laplacian)
        self._squared_frequency = np.abs(values) / spacing

    def hats(self, sites: Sites) -> Floats:
        resistance, result = self._to_knots(sites), np.zeros((len(sites), len(self._waves)))
        for rows, inverse in zip(self._pieces, self._inverses):
            here = np.flatnonzero(np.isfinite(resistance[:, rows[0]]))
            result[np.ix_(here, rows)] = (
                resistance[np.ix_(here, rows)] / 2 @ inverse[:-1] + inverse[-1]
            )
        return result

    def waves(self, sites: Sites) -> Floats:
        return self.hats(sites) @ self._waves

    def fourier(self) -> Shape:
        rows = remembering(self.waves)
        return lambda scale: weighted(rows, spectrum(self._squared_frequency, scale))

    def thin_plate(self) -> Shape:
        """Penalised by the squared Laplacian; a piece's level is as free as the slowest wave."""
        slowest = self._squared_frequency[min(len(self._pieces), len(self._waves) - 1)] or 1.0
        spread = slowest / np.maximum(self._squared_frequency, slowest)
        return lambda _: weighted(self.waves, spread)


def remembering(rows: Towards) -> Towards:
    """Keeps the answers for the first two sets of sites, which a fit asks for again and again."""
    kept: dict[Sites, Floats] = {}

    def remembered(sites: Sites) -> Floats:
        if sites not in kept and len(kept) >= 2:
            return rows(sites)
        if sites not in kept:
            kept[sites] = rows(sites)
        return kept[sites].copy()

    return remembered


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
