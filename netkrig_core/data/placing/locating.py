"""Placing points: on their nearest line, in a distance table, or in the plane."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Union

import numpy as np

from ...network.crs import shapes_of, surface_of
from ...network.network import Network
from ...network.snapping import coordinates_of, nearest_match, require_overlap
from ...network.streams.confluences import below_confluences
from ...network.surface import Surface, central_point
from ...support.errors import NetKrigError
from ...support.frames import attributes_of, column_of
from ...support.labels import label, name_keys, require_distinct
from ..sites import Sites, Source
from ..tables.distance_table import DistanceTable
from .pieces import Pieces
from .snaps import far_from_the_lines

Points = Union[Sites, Pieces, Any]  # the last is a GeoDataFrame of points


def locate(
    points: Any,
    on: Network | DistanceTable | None = None,
    *,
    labels: Iterable[object] | None = None,
    surface: Surface | None = None,
    match: Iterable[object] | None = None,
) -> Sites:
    """Places points at their nearest positions on a network, in a distance table, or in the plane.

    On streams, a point on a confluence goes to the outflow.

    Args:
        points: rows of x and y, shapely points, or a GeoDataFrame. That is brought into the
            network's CRS, and its columns can be given by name, here and in later calls.
        on: a `Network`, or a distance table. With neither, distances are straight lines.
        labels: the name of each point. With a distance table they are matched to its ids.
        surface: what the coordinates are on, if there is no network and they have no CRS.
        match: the name of each point's line. It goes to the nearest line of that name, if there
            is one near.
    """
    if not (on is None or isinstance(on, (Network, DistanceTable))):
        raise NetKrigError("Points are located on a network. Make one with build_network(lines).")
    sites = locate_nearest(points, on, column_of(points, labels), surface, column_of(points, match))
    if hasattr(points, "to_crs"):
        source = Source(attributes_of(points), np.arange(len(sites)), points.index)
        sites = replace(sites, source=source).with_role("match", match)
        for note in far_from_the_lines(sites, "point"):
            warnings.warn(str(note), stacklevel=2)
    return on_outflows(sites) if isinstance(on, Network) and on.are_streams else sites


def as_sites(given: Points, like: Sites | None = None) -> Sites:
    """The sites of whatever a public call was given for them.

    A GeoDataFrame's points are located on the network that the sites `like` are on, or else in the
    plane. Any columns that described those sites describe these too.
    """
    if isinstance(given, (Sites, Pieces)):
        sites = given if isinstance(given, Sites) else given.sites
    elif not hasattr(given, "to_crs"):
        raise NetKrigError(
            "Give the points as a GeoDataFrame, or as the sites that `locate` makes, and not as "
            f"a {type(given).__name__}."
        )
    elif like is None:
        sites = locate(given)
    elif like.table is not None:
        raise NetKrigError(
            "In a distance table, points are known by their ids. Give locate(points, table, "
            "labels=ids) in their place."
        )
    else:
        match = like.source.roles.get("match")
        match = match if match in getattr(given, "columns", ()) else None
        sites = locate(given, like.network, surface=like.surface, match=match)
    return sites if like is None else sites.described_like(like)


def locate_nearest(
    points: Any,
    on: Network | DistanceTable | None,
    labels: Iterable[object] | None,
    surface: Surface | None,
    match: Iterable[object] | None,
) -> Sites:
    """As `locate`, but a point on a confluence stays on its nearest line."""
    surface = on.surface if isinstance(on, Network) else surface
    shapes = shapes_of(points, surface)
    xy = coordinates_of(shapes)
    names = np.array([label(n) for n in (range(len(xy)) if labels is None else labels)], object)
    if len(names) != len(xy):
        raise NetKrigError(f"There are {len(xy):,} points but {len(names):,} labels.")
    surface = on.surface if isinstance(on, Network) else surface_of(shapes, xy, surface)
    centre = on.centre if isinstance(on, Network) else central_point(xy)
    sites = Sites(xy, surface.embed(xy), names, surface, centre)
    if isinstance(on, DistanceTable):
        distinct = np.unique(
            np.column_stack([np.unique(names, return_inverse=True)[1], xy]),
            axis=0,
            return_index=True,
        )[1]
        require_distinct(names[distinct], "The points' id field")  # one place may have several rows
        return sites.moved(table=on, table_row=on.rows_of(names.tolist()))
    if match is not None and (on is None or not len(on.names)):
        raise NetKrigError("To match points by name, the network must be built with names.")
    return sites if on is None else _snapped(sites, on, match)


def on_outflows(sites: Sites) -> Sites:
    """A point on a confluence goes to the outflow, unless it names another line."""
    is_moved, outflow, top = below_confluences(
        sites.lines.streams, sites.edge, sites.offset, sites.snap
    )
    is_free = np.ones(len(outflow), bool)
    if len(sites.match):
        named = sites.match[is_moved]
        is_free = (named == "") | (named == sites.lines.names[sites.lines.edges.feature[outflow]])
    rows, edge, offset = np.flatnonzero(is_moved)[is_free], sites.edge.copy(), sites.offset.copy()
    edge[rows], offset[rows] = outflow[is_free], top[is_free]
    return sites.moved(edge=edge, offset=offset)


def as_on_streams(sites: Sites) -> Sites:
    """Where `locate` would have put them, had the lines been said to be streams."""
    return sites if sites.lines.are_streams else on_outflows(sites)


def sites_of_table(table: Any) -> Sites:
    """Every id of a distance table, with no coordinates."""
    return locate(np.zeros((len(table.position), 2)), table, labels=table.position)


def _snapped(sites: Sites, network: Network, match: Iterable[object] | None) -> Sites:
    plane = network.surface.flatten(sites.xy, network.centre)
    require_overlap(plane, network.plane, "the lines", 0.1)
    if match is None:
        segment, fraction, snap = network.segment_index.nearest(plane)
    else:
        names = name_keys(match)
        if len(names) != len(sites):
            raise NetKrigError(f"There are {len(sites):,} points but {len(names):,} names.")
        (segment, fraction, snap), is_matched = nearest_match(network, plane, names, network.names)
        sites = sites.moved(match=np.where(is_matched, names, ""))
    edge, row = (column[segment] for column in network.edges.segments())
    chainage = network.chainage
    offset = chainage[row] - chainage[network.edges.starts[edge]]
    offset += fraction * (chainage[row + 1] - chainage[row])
    offset = np.clip(offset, 0, network.length[edge])
    return sites.moved(network=network, edge=edge, offset=offset, snap=snap)
