"""The pilot: a part of large data that is enough to estimate the hyperparameters from."""

from __future__ import annotations

import numpy as np

from ..covariance.tiles import tiles_of
from ..observations.rows import Observations
from ..observations.separation import require_no_separation
from ..solvers.policy import QUICKLY_DENSE
from ..support.arrays import Floats, Indices, Mask
from ..support.errors import CancelledError, NetKrigError

_ROWS_IN_TIME = QUICKLY_DENSE
_TILES = 30
_STRETCHES = 4  # of a long record


def pilot_of(data: Observations) -> Observations:
    """Some tiles of neighbouring spots from all over the map, so that there are both near and far
    pairs. Of a long record it takes a few stretches of time in the same way.

    It is the `data` itself if that is small, or if the part lacks something that a fit needs.
    """
    spots = min(len(data.spots), QUICKLY_DENSE)
    if data.has_times:
        spots = min(spots, max(_TILES, _ROWS_IN_TIME * len(data.spots) // len(data)))
    is_kept = np.ones(len(data), bool)
    if spots < len(data.spots):
        tiles = tiles_of(data.spots.space, np.arange(len(data.spots)), -(-spots // _TILES))
        count = spots * len(tiles) // len(data.spots)
        is_kept = np.isin(
            data.spot, np.concatenate(spread_tiles(tiles, np.ones(len(data.spots)), count))
        )
    if data.has_times and is_kept.sum() > 1.5 * _ROWS_IN_TIME:
        is_kept &= _stretches(data, _ROWS_IN_TIME / is_kept.sum())
    if is_kept.all():
        return data
    try:
        part = data.take(is_kept)
        require_no_separation(part)
    except CancelledError:
        raise
    except NetKrigError:
        return data
    names = [[p.name for p in own.likelihood.parameters(own.outcomes)] for own in (data, part)]
    is_alike = names[0] == names[1] and (len(part.times) > 1 or not data.has_times)
    return part if is_alike else data


def spread_tiles(tiles: list[Indices], weights: Floats, count: int) -> list[Indices]:
    """Up to `count` tiles, picked evenly along the running total of their weights."""
    totals = np.cumsum([weights[tile].sum() for tile in tiles])
    chosen = np.unique(np.searchsorted(totals, (np.arange(count) + 0.5) / count * totals[-1]))
    return [tiles[index] for index in chosen]


def _stretches(data: Observations, share: float) -> Mask:
    """The rows at that share of the times, in evenly spread runs."""
    rank = np.searchsorted(data.times, data.sites.time)
    return rank * _STRETCHES / len(data.times) % 1 < share
