"""The pilot: a part of large data that is enough to estimate the hyperparameters from."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..covariance.vecchia import tiles_of
from ..data.observations import Observations
from ..data.separation import separated_rows
from ..data.sites import Sites
from ..solvers.policy import QUICKLY_DENSE, Form, Plan
from ..support.arrays import Floats, Indices, Mask
from ..support.errors import CancelledError, NetKrigError

_ROWS_IN_TIME = QUICKLY_DENSE
_TILES = 30
_REGIONS = range(4, 17)
_STRETCHES = 4  # of a long record
ON_A_PILOT = "pilot"  # the topic of the note that the hyperparameters are a pilot's


def pilot_of(data: Observations, plan: Plan) -> Observations:
    """Some tiles of neighbouring spots from all over the map, so that there are both near and far
    pairs. Of a long record it takes a few stretches of time in the same way.

    A sparse field costs what its network does, however few the points. So under such a `plan` the
    tiles are whole regions, and the lines are cut down to them too.

    It is the `data` itself if that is small, or if the part lacks something that a fit needs.
    """
    is_sparse, network = plan.form is Form.LATENT, data.sites.network
    if is_sparse and (network is None or network.are_streams):  # a cut river is another river
        return data
    is_chosen = _regions(data) if is_sparse else _tiles(data)
    is_kept, whole = is_chosen[data.spot], data
    if data.has_times and is_kept.sum() > 1.5 * _ROWS_IN_TIME:
        is_kept &= _stretches(data, _ROWS_IN_TIME / is_kept.sum())
    if is_kept.all():
        return data
    if is_sparse:
        edges = _edges_about(data.spots, is_chosen)
        is_kept &= edges[data.sites.edge]
        renumbered = (np.cumsum(edges) - 1)[data.sites.edge]
        sites = data.sites.moved(network=data.sites.lines.part(edges), edge=renumbered)
        whole = replace(data, sites=sites)
    try:
        part = _taken(whole, is_kept)
        # A category with only zeros here is fitted perfectly, and so says nothing of the field.
        if (is_separated := separated_rows(part)).any():
            part = _taken(part, ~is_separated)
    except CancelledError:
        raise
    except NetKrigError:
        return data
    names = [[p.name for p in own.likelihood.parameters(own.outcomes)] for own in (data, part)]
    is_alike = names[0] == names[1] and (len(part.times) > 1 or not data.has_times)
    return part if is_alike and not separated_rows(part).any() else data


def _taken(data: Observations, is_kept: Mask) -> Observations:
    """A covariate that has one value in these rows is part of their intercept."""
    if data.trend.formula.is_shrunk or data.trend.formula.terms:
        return data.take(is_kept)
    varying = {name: own for name, own in data.covariates.items() if len(set(own[is_kept])) > 1}
    return replace(data, covariates=varying).take(is_kept)


def _tiles(data: Observations) -> Mask:
    """Never more spots than a full covariance matrix is quick for."""
    count = len(data.spots)
    wanted = min(count, QUICKLY_DENSE)
    if data.has_times:
        wanted = min(wanted, max(_TILES, _ROWS_IN_TIME * count // len(data)))
    if wanted == count:
        return np.ones(count, bool)
    is_chosen = _of_each_source(data, wanted // 4)
    wanted -= is_chosen.sum()
    tiles = tiles_of(data.spots.space, np.arange(count), -(-wanted // _TILES))
    return is_chosen | _spread(tiles, np.ones(count), wanted // max(map(len, tiles)))


def _of_each_source(data: Observations, most: int) -> Mask:
    """Some spots of each. A few reference monitors among many cheap ones might all be missed."""
    is_chosen, noise = np.zeros(len(data.spots), bool), data.noise
    for number in range(len(noise.sources)):
        spots = np.unique(data.spot[noise.source == number])
        each = max(most // len(noise.sources), 1)
        is_chosen[spots[:: len(spots) // each + 1]] = True
    return is_chosen


def _regions(data: Observations) -> Mask:
    """The spots of a few large tiles; or all, if those would be half of them. Zeros say little of
    a field, so of counts it is the other spots that there must be enough of.
    """
    count = len(data.spots)
    weights = np.ones(count)
    if data.likelihood.is_whole:
        weights[np.bincount(data.spot, data.measured) == 0] = 0.0
    tiles = tiles_of(data.spots.space, np.arange(count), QUICKLY_DENSE)
    for regions in _REGIONS:
        is_chosen = _spread(tiles, weights, regions)
        taken = sum(is_chosen[tile[0]] for tile in tiles)
        if weights[is_chosen].sum() >= QUICKLY_DENSE and taken >= _REGIONS[0]:
            break
    return is_chosen if 2 * taken < len(tiles) else np.ones(count, bool)


def _spread(tiles: list[Indices], weights: Floats, count: int) -> Mask:
    """The spots of up to `count` tiles, picked evenly along the running total of their weights."""
    totals = np.cumsum([weights[tile].sum() for tile in tiles])
    is_chosen = np.zeros(len(weights), bool)
    for index in np.searchsorted(totals, (np.arange(count) + 0.5) / count * totals[-1]):
        is_chosen[tiles[index]] = True
    return is_chosen


def _edges_about(spots: Sites, is_chosen: Mask) -> Mask:
    """The edges whose nearest spot is a chosen one."""
    network = spots.lines
    middles = network.xy_at(np.arange(len(network.ends)), network.length / 2)
    is_kept = is_chosen[cKDTree(spots.space).query(network.surface.embed(middles))[1]]
    # The field leaks away at dead ends, so those that the cut has made are taken off.
    before, after = (
        np.bincount(ends.ravel(), minlength=network.junction_count)
        for ends in (network.ends, network.ends[is_kept])
    )
    return is_kept & ~((after == 1) & (before > 1))[network.ends].any(axis=1)


def _stretches(data: Observations, share: float) -> Mask:
    """The rows at that share of the times, in evenly spread runs."""
    rank = np.searchsorted(data.times, data.sites.time)
    return rank * _STRETCHES / len(data.times) % 1 < share
