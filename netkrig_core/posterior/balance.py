"""Making the expected counts at the observed sites add up to the counts that were observed.

A count's mean rests on the far tail of its link, which sparse data hardly sees. Where that tail is
not normal, as with crashes that gather at junctions, the map's total would be well off.
"""

from __future__ import annotations

import numpy as np

from ..observations.rows import Observations
from ..support.arrays import Floats

LONGEST_SHIFT = 0.25  # of the links' usual error: it costs a 90% interval one point of coverage


def imbalance(data: Observations, mean: Floats, variance: Floats) -> tuple[float, float]:
    """From the centred links of new counts at the rows: the shift to give every link, and the log
    of the gap that is left.
    """
    if data.likelihood.effort != "exposure" or data.side.any():
        return 0.0, 0.0
    expected = data.effort @ data.likelihood.expectation(mean + data.level, np.sqrt(variance))[0]
    gap, most = np.log(data.measured.sum() / expected), LONGEST_SHIFT * np.sqrt(variance.mean())
    shift = float(np.clip(gap, -most, most))
    return shift, float(gap - shift)
