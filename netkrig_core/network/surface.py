"""How map coordinates become metres."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Callable, Union

import numpy as np

from ..support.arrays import Floats, lengths
from ..support.errors import NetKrigError

if TYPE_CHECKING:
    from pyproj import Geod

GREATEST_DISTORTION = 0.02


@dataclass(frozen=True)
class Plane:
    """Projected coordinates, in units of `unit` metres."""

    unit: float = 1.0
    crs: str | None = field(default=None, repr=False)  # as WKT, if GeoPandas gave it

    def flatten(self, xy: Floats, centre: tuple[float, float]) -> Floats:
        return xy * self.unit

    def embed(self, xy: Floats) -> Floats:
        return xy * self.unit

    def measure(self, start: Floats, end: Floats) -> Floats:
        return lengths(end - start) * self.unit

    def precision(self, plane: Floats) -> float:
        """Points closer than this differ by rounding alone."""
        return 1e-10 * float(np.abs(plane).max())


@dataclass(frozen=True)
class Ellipsoid:
    """Longitude and latitude in degrees, or any coordinates that `to_degrees` turns into them."""

    semi_major: float = 6378137.0
    semi_minor: float = 6356752.314245179
    to_degrees: Callable[[Floats], Floats] | None = field(default=None, repr=False)
    crs: str | None = field(default=None, repr=False)

    def flatten(self, xy: Floats, centre: tuple[float, float]) -> Floats:
        """Azimuthal equidistant metres about `centre`, for snapping and joining only."""
        degrees = self.degrees(xy)
        origin = np.broadcast_to(self.degrees(np.array([centre])), degrees.shape)
        azimuth, distance = self._geodesics(origin, degrees)
        return distance[:, None] * np.column_stack([np.sin(azimuth), np.cos(azimuth)])

    def embed(self, xy: Floats) -> Floats:
        """Earth-centred metres, shape (n, 3). Every kernel is valid on the chords between them."""
        longitude, latitude = np.radians(self.degrees(xy)).T
        squash = (self.semi_minor / self.semi_major) ** 2
        normal = self.semi_major / np.sqrt(1 - (1 - squash) * np.sin(latitude) ** 2)
        ring = normal * np.cos(latitude)
        return np.column_stack(
            [ring * np.cos(longitude), ring * np.sin(longitude), squash * normal * np.sin(latitude)]
        )

    def measure(self, start: Floats, end: Floats) -> Floats:
        return self._geodesics(self.degrees(start), self.degrees(end))[1]

    def precision(self, plane: Floats) -> float:
        return 0.005  # covers the sag of a segment between its map line and its geodesic

    def degrees(self, xy: Floats) -> Floats:
        degrees = xy if self.to_degrees is None else self.to_degrees(xy)
        outside = ~(np.abs(degrees) <= (720.0, 90.0)).all(axis=1)
        if outside.any():
            x, y = xy[outside][0]
            raise NetKrigError(
                f"The coordinates ({x:.10g}, {y:.10g}) are not on the Earth in the layer's CRS. "
                "The CRS is probably set wrongly, or x and y are swapped."
            )
        return degrees

    def _geodesics(self, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        if len(start) == 1:  # pyproj takes an array of one for a scalar
            azimuth, _, distance = self._geod.inv(*start[0], *end[0])
        else:
            azimuth, _, distance = self._geod.inv(*start.T.copy(), *end.T.copy())
        return np.atleast_1d(np.radians(azimuth)), np.atleast_1d(distance)

    @cached_property
    def _geod(self) -> Geod:
        with warnings.catch_warnings():
            # Imported after QGIS, pyproj may not find PROJ's database. Geod does not use it.
            warnings.filterwarnings("ignore", message=".*PROJ.*")
            from pyproj import Geod

        return Geod(a=self.semi_major, b=self.semi_minor)


Surface = Union[Plane, Ellipsoid]


def central_point(xy: Floats) -> tuple[float, float]:
    """One of the points themselves, since a mean can fall on the far side of the antimeridian."""
    x, y = xy[np.argmin(lengths(xy - np.median(xy, axis=0)))]
    return float(x), float(y)


def distortion(plane: Plane, ellipsoid: Ellipsoid, xy: Floats) -> float:
    """The largest relative error of short planar lengths at these points, over four directions."""
    angles = np.arange(4) * np.pi / 4
    steps = np.column_stack([np.cos(angles), np.sin(angles)]) * 10.0 / plane.unit
    start = np.repeat(xy, len(steps), axis=0)
    end = start + np.tile(steps, (len(xy), 1))
    chords = lengths(ellipsoid.embed(end) - ellipsoid.embed(start))  # as long as such short arcs
    return float(np.abs(plane.measure(start, end) / chords - 1).max())


def stretched(plane: Floats, angle: float, ratio: float) -> Floats:
    """Along `angle`, in degrees clockwise from north, and across it, where `ratio` counts as 1."""
    sine, cosine = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    return plane @ (np.array([[sine, cosine], [cosine, -sine]]) / (1.0, ratio))
