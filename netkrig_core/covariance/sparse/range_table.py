"""A covariance among few sites is smooth in log range, so a few exact ones serve a whole search."""

from __future__ import annotations

from typing import Callable

import numpy as np

from ...linalg.triangle import weighted_sum
from ...support.arrays import Floats
from ...support.threads import in_parallel

MOST_TABULATED_SITES = 1500
USUAL_STEP = 0.75
_STENCIL = np.arange(-2, 4)


def interpolated(
    table: dict[int, Floats],
    exact: Callable[[float], Floats],
    scale: float,
    step: float = USUAL_STEP,
) -> Floats:
    """The table's ranges are `step` apart in their logarithm. What it lacks is added to it."""
    below, rest = divmod(np.log(scale) / step, 1)
    lacking = [at for at in (int(below) + _STENCIL).tolist() if at not in table]
    table.update(zip(lacking, in_parallel(lambda at: exact(np.exp(at * step)), lacking)))
    parts = []
    for node in _STENCIL:
        others = _STENCIL[node != _STENCIL]
        parts.append((np.prod((rest - others) / (node - others)), table[int(below + node)]))
    return weighted_sum(parts)
