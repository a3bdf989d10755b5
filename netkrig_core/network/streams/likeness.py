"""Whether lines look like a river."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .runs import Joints

if TYPE_CHECKING:
    from ..graph import Network

_FEWEST_CONFLUENCES = 5
_FEW_LOOPS = 0.05  # for each free end
_MOSTLY = 0.9


def looks_like_streams(network: Network) -> bool:
    """They branch, with next to no loops; or with fewer loops than free ends, nearly all of which
    are drawn the same way, as sources are.
    """
    joints = Joints(network)
    ends = joints.knot[network.ends[~joints.is_joint]]
    degree = np.bincount(ends.ravel())
    if np.count_nonzero(degree > 2) < max(_FEWEST_CONFLUENCES, network.component_count):
        return False
    free, loops = (degree[ends] == 1).sum(axis=0), network.loop_count
    is_alike = free.max() >= _MOSTLY * (free.sum() - network.component_count)
    return bool(loops <= free.sum() * (1.0 if is_alike else _FEW_LOOPS))
