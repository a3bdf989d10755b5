"""The coordinate reference system of GeoPandas objects, and the surface that it calls for."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..support.arrays import Floats
from .surface import GREATEST_DISTORTION, Ellipsoid, Plane, Surface, distortion

_SAMPLE = 200  # points, at which a projection's distortion is measured


def shapes_of(given: Any, surface: Surface | None) -> Any:
    """A GeoDataFrame's or GeoSeries's shapes, in the `surface`'s CRS if both have one. Anything
    else is returned as it is.
    """
    if not hasattr(given, "to_crs"):
        return given
    shapes = given.geometry
    if shapes.crs is None or surface is None or surface.crs is None:
        return shapes
    return shapes.to_crs(surface.crs)


def surface_of(given: Any, xy: Floats, surface: Surface | None) -> Surface:
    """The `surface` that was asked for; or else the one for the CRS of what was `given`, whose
    coordinates are `xy`; or else a plane in metres.
    """
    crs = given.crs if hasattr(given, "to_crs") else None
    if crs is None:
        known = xy[np.isfinite(xy).all(axis=1)]
        if hasattr(given, "to_crs") and surface is None and (abs(known) <= (180, 90)).all():
            warnings.warn(
                "These shapes have no CRS, so they are taken to be in metres, though they could be "
                "in degrees. Name their CRS with set_crs, or pass surface=Plane().",
                stacklevel=3,
            )
        return surface or Plane()
    if surface is None:
        return surface_in(crs.to_wkt(), xy)
    return surface if surface.crs else replace(surface, crs=crs.to_wkt())


def surface_in(wkt: str, xy: Floats) -> Surface:
    """The ellipsoid if this CRS is geographic, or distorts lengths at `xy` by over 2%, as Web
    Mercator does. Otherwise its plane, in its own units.
    """
    from pyproj import CRS

    crs = CRS(wkt)
    unit = crs.axis_info[0].unit_conversion_factor  # metres or radians
    if crs.is_geographic and (shape := crs.ellipsoid) and np.isclose(unit, np.radians(1.0)):
        return Ellipsoid(shape.semi_major_metre, shape.semi_minor_metre, crs=wkt)
    plane, ellipsoid = Plane(unit, crs=wkt), Ellipsoid(to_degrees=_ToDegrees(wkt), crs=wkt)
    if crs.is_geographic:
        return ellipsoid
    sample = xy[np.isfinite(xy).all(axis=1)]
    if not (crs.is_projected and len(sample)):
        return plane
    sample = sample[:: max(1, len(sample) // _SAMPLE)]
    return ellipsoid if distortion(plane, ellipsoid, sample) > GREATEST_DISTORTION else plane


def are_alike(first: Surface, second: Surface) -> bool:
    """False if both have a CRS, and their coordinates or their metres cannot be compared."""
    if first.crs is None or second.crs is None or first is second:
        return True
    from pyproj import CRS

    return type(first) is type(second) and CRS(first.crs) == CRS(second.crs)


@dataclass(frozen=True)
class _ToDegrees:
    wkt: str

    def __call__(self, xy: Floats) -> Floats:
        return np.column_stack(self._transformer.transform(xy[:, 0].tolist(), xy[:, 1].tolist()))

    @cached_property
    def _transformer(self) -> Any:
        from pyproj import Transformer

        return Transformer.from_crs(self.wkt, "EPSG:4326", always_xy=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return _ToDegrees, (self.wkt,)
