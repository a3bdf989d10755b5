"""Polygons. Importing this imports shapely."""

from ...tasks.areas.polygons import Polygons
