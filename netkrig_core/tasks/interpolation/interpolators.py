"""Nearest, moving mean, inverse distance, weighted polynomial and triangulation."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import Delaunay

from ...covariance.components.basis_functions import powers_up_to
from ...data.distances import distances_from
from ...data.observations import Observations
from ...data.placing.neighbours import Neighbourhood, Neighbours, Own
from ...data.sites import Sites
from ...network.surface import stretched
from ...support.arrays import Floats, Indices, members_of
from ...support.errors import NetKrigError, TooLargeError, require_choice
from ...support.older_scipy import QhullError
from ...support.progress import Progress
from .trend_surface import monomials

METHODS = ("idw", "nearest", "mean", "triangulation", "polynomial")
IN_THE_PLANE = ("triangulation", "polynomial")
USUAL_COUNTS = {"mean": 12, "polynomial": 24}
MOST_PAIRS = 1e10


@dataclass(frozen=True)
class Rule:
    """The search is an ellipse if its `ratio` of width to length is under 1. It lies along `angle`,
    in degrees clockwise from north, and the weights take distance as it does.
    """

    method: str = "idw"
    power: float = 2.0
    degree: int = 1
    neighbourhood: Neighbourhood = field(default_factory=Neighbourhood)
    angle: float = 0.0
    ratio: float = 1.0


class Interpolator:
    """Gives NaN where a target has no neighbours, or lies outside the triangles."""

    def __init__(self, data: Observations, rule: Rule) -> None:
        require_choice("method", rule.method, METHODS)
        self._data, self._rule, self._reach = data, rule, rule.neighbourhood
        self._values = data.values - data.level
        if rule.method == "nearest":  # several, in case they are at one place
            self._reach = replace(self._reach, count=16)
        elif self._reach == Neighbourhood():
            self._reach = Neighbourhood(USUAL_COUNTS.get(rule.method))
        has_paths = data.sites.network is not None or data.sites.table is not None
        self.is_planar = rule.method in IN_THE_PLANE or rule.ratio < 1 or not has_paths
        self._along = None if self.is_planar else distances_from(data.sites)

    def predict(self, targets: Sites, progress: Progress, *, leave_own_out: bool = False) -> Floats:
        if self._rule.method == "triangulation":
            mesh = _Triangles(self._flat(self._data.sites), self._values)
            if leave_own_out:
                return mesh.left_out(self._data.place, progress) + self._data.level
            return mesh.at(self._flat(targets)) + self._data.level
        nearby = Neighbours(self._space(self._data.sites), self._reach)
        width = nearby.most_within(self._space(targets)) if self.is_planar else len(self._values)
        if width * len(targets) > MOST_PAIRS:
            raise TooLargeError(
                f"{width:,} points for each of {len(targets):,} targets are past the limit of "
                f"{MOST_PAIRS:,.0f} pairs. In the plane, give a number of neighbours."
            )
        result = np.empty(len(targets))
        for rows in progress.chunks(len(targets), width, 500_000):
            own = Own(self._data.place, self._data.place[rows]) if leave_own_out else None
            part = targets.take(rows)
            if self._along is None:
                index, distance = nearby.of(self._space(part), width, own)
            else:
                index, distance = self._reach.among(self._along(part), own)
            result[rows] = self._combine(part, index, distance)
        return result + self._data.level

    def leave_one_out(self, progress: Progress) -> Floats:
        return self.predict(self._data.sites, progress, leave_own_out=True)

    def _flat(self, sites: Sites) -> Floats:
        plane, rule = sites.surface.flatten(sites.xy, self._data.sites.centre), self._rule
        return stretched(plane, rule.angle, rule.ratio) if rule.ratio < 1 else plane

    def _space(self, sites: Sites) -> Floats:
        return self._flat(sites) if self._rule.ratio < 1 else sites.space

    def _combine(self, targets: Sites, index: Indices, distance: Floats) -> Floats:
        nearest, used = distance.min(axis=1, keepdims=True), np.isfinite(distance)
        is_nearest = used & (distance <= nearest + 1e-6)
        if self._rule.method in ("mean", "nearest"):
            weights = 1.0 * (used if self._rule.method == "mean" else is_nearest)
        else:  # on an observation, inverse distance gives it all the weight
            ratio = np.divide(
                nearest, distance, out=1.0 * is_nearest, where=used & (nearest > 1e-6)
            )
            weights = np.power(ratio, self._rule.power, out=ratio, where=ratio > 0)
        total = weights.sum(axis=1)
        mean = np.einsum("ij,ij->i", weights, self._values[index]) / np.where(
            total > 0, total, np.nan
        )
        if self._rule.method != "polynomial":
            return mean
        fitted = self._polynomial(targets, index, np.where(used, distance, 0.0), weights)
        return np.where(nearest[:, 0] <= 1e-6, mean, fitted)

    def _polynomial(
        self, targets: Sites, index: Indices, distance: Floats, weights: Floats
    ) -> Floats:
        """The constant of a surface centred on the target, where the neighbours determine it."""
        offsets = self._flat(self._data.sites)[index] - self._flat(targets)[:, None]
        offsets /= np.maximum(distance.max(axis=1), 1e-100)[:, None, None]
        root = np.sqrt(weights)
        design = monomials(offsets, powers_up_to(self._rule.degree)) * root[..., None]
        row = np.linalg.pinv(design, 1e-10)[:, 0]
        is_known = np.abs(np.einsum("ij,ij->i", row, root) - 1) < 1e-6
        return np.where(is_known, np.einsum("ij,ij->i", row, root * self._values[index]), np.nan)


class _Triangles:
    """Points at one place share a corner, with their mean."""

    def __init__(self, plane: Floats, values: Floats) -> None:
        self._origin, self._values = plane[0], values
        corners, corner = np.unique(plane - self._origin, axis=0, return_inverse=True)
        self._corner = corner.ravel()
        self._heights = np.bincount(self._corner, values) / np.bincount(self._corner)
        try:
            self._mesh = Delaunay(corners)
        except QhullError as error:
            raise NetKrigError("Triangles need three points that are not in one line.") from error

    def at(self, plane: Floats) -> Floats:
        return LinearNDInterpolator(self._mesh, self._heights)(plane - self._origin)

    def left_out(self, place: Indices, progress: Progress) -> Floats:
        """Taking a place's corners away changes only the triangles among their neighbours."""
        starts, neighbours = self._mesh.vertex_neighbor_vertices
        result, points = np.full(len(self._values), np.nan), self._mesh.points
        members = members_of(place)
        for done, rows in enumerate(members):
            progress.update(done / len(members))
            corners = np.unique(self._corner[rows])
            around = [neighbours[starts[corner] : starts[corner + 1]] for corner in corners]
            ring = np.setdiff1d(np.concatenate(around), corners)
            with suppress(QhullError, ValueError):
                surface = LinearNDInterpolator(points[ring], self._heights[ring])
                result[rows] = surface(points[self._corner[rows]])
        return result
