"""A part of large data that is enough to find the settings by."""

from __future__ import annotations

import numpy as np

from ..covariance.tiles import tiles_of
from ..observations.rows import Observations
from ..observations.separation import require_no_separation

_TILES, _TILE = 25, 40


def pilot_part(data: Observations, seed: int) -> Observations:
    """A few scattered tiles, which have both near and far pairs."""
    tiles = tiles_of(data.spots.space, np.arange(len(data.spots)), _TILE)
    order = np.random.default_rng(seed).permutation(len(tiles))
    chosen = np.concatenate([tiles[index] for index in order])[: _TILES * _TILE]
    part = data.take(np.isin(data.spot, chosen))
    require_no_separation(part)
    return part
