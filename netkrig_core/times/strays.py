"""Times that are slips, such as 2102 for 2012. One of them would set the whole record's trend."""

from __future__ import annotations

import numpy as np

from ..support.arrays import Floats, Mask

_MOST = 0.02  # of the rows, or else one
_FAR = 2.0  # times the length of the rest of the record
_FEWEST_TIMES = 4


def are_strays(times: Floats) -> Mask:
    """A few rows, at either end, that lie far from all the others. What is left has none."""
    kept = np.sort(times[np.isfinite(times)])
    while len(kept):
        few = max(1, int(_MOST * len(kept)))
        reach = _FAR * (kept[-1 - few] - kept[few]) if len(kept) > 2 * few else 0.0
        if len(np.unique(kept[few:-few])) < _FEWEST_TIMES:
            break
        is_near = (kept >= kept[few] - reach) & (kept <= kept[-1 - few] + reach)
        if is_near.all():
            break
        kept = kept[is_near]
    return np.isfinite(times) & ~np.isin(times, kept)
