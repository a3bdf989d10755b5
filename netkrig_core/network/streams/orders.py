"""Each line's place in the river, and what lies upstream of it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...support.arrays import AnyArray, Floats, Indices, least_per_group
from .flow import Streams
from .notes import turned_edges


def strahler_orders(streams: Streams) -> Indices:
    """The order rises where two streams of the highest order meet, unless they are arms of one."""
    count = streams.node_count
    order, origin, found = [0] * count, [-1] * count, np.zeros(len(streams.top), np.intp)
    rises = [False] * count
    edges = np.argsort(streams.depth[streams.top], kind="stable")
    columns = edges, streams.top[edges], streams.bottom[edges], streams.is_source[edges]
    for edge, top, bottom, is_source in zip(*(column.tolist() for column in columns)):
        own, start = (order[top] + 1, top) if rises[top] else (order[top], origin[top])
        if is_source:
            own, start = 1, top
        found[edge] = own
        if own > order[bottom]:
            order[bottom], origin[bottom], rises[bottom] = own, start, False
        elif own == order[bottom] > 0 and start != origin[bottom]:
            rises[bottom] = True
    return found


def place_in_river(streams: Streams, edge: Indices, offset: Floats) -> dict[str, Floats]:
    """As covariates: the distance in quarters of the longest, so that it varies about as much as
    the length's logarithm does.
    """
    length, distance = streams.network.length, streams.channels.outlet_distance
    passed = streams.from_top(edge, offset) * length[edge]
    usual = length.sum() / streams.is_source.sum()
    return {
        "distance to the outlet": 4 * (distance[edge] - passed) / distance.max(),
        "upstream length": np.log(streams.length_above[edge] + passed + usual / 4),
    }


def stream_measures(
    streams: Streams, edge: Indices, feature: Indices, fields: Mapping[str, Floats]
) -> dict[str, AnyArray]:
    """For each feature, which lies on these edges. All but the distance are at its lower end.

    A feature's value in a field is spread evenly along it, and means are weighted by length.
    """
    network, sums = streams.network, streams.catchments.sums
    owner, length = network.edges.feature, network.length * ~network.is_link
    # A line's scraps may lie past its confluence, and so stand for it only if it has nothing else.
    is_line = ~streams.joints.is_joint
    is_own = is_line | (np.bincount(owner, is_line) == 0)[owner]
    count, upstream = network.edges.feature_count, sums(length) + length
    lowest, rows = np.zeros(count, np.intp), least_per_group(-(upstream * is_own)[edge], feature)
    lowest[feature[rows]] = edge[rows]
    distance = np.zeros(count)
    np.maximum.at(distance, feature, streams.channels.outlet_distance[edge])
    sources = np.rint(sums(1.0 * streams.is_source)).astype(np.intp)
    columns = {
        "outlet_distance": distance,
        "upstream_length": upstream[lowest],
        "strahler": np.maximum(strahler_orders(streams)[lowest], 1),
        "shreve": np.maximum(sources[lowest], 1),
        "additive_value": streams.additive_value[lowest],
        "turned": np.bincount(owner, turned_edges(streams), count) > 0,
    }
    length = length * is_own
    part = length / np.maximum(np.bincount(owner, length), 1e-300)[owner]
    for name, values in fields.items():
        is_known = np.isfinite(values[owner])
        own = np.where(is_known, values[owner], 0.0)
        total, weighted, known, seen = (
            (sums(amount) + amount)[lowest]
            for amount in (
                own * part,
                own * length,
                is_known * length,
                1.0 * (is_known & (length > 0)),
            )
        )
        columns[f"{name}_sum"] = np.ma.array(total, mask=seen == 0)
        columns[f"{name}_mean"] = np.ma.array(weighted / np.maximum(known, 1e-300), mask=seen == 0)
    return columns
