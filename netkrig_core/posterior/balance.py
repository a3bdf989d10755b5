"""Making predicted means add up to the values that were observed, under a log link.

Such a mean rests on the far tail of its link, which the data hardly sees. Where that tail is not
normal, as with crashes that gather at junctions, or is widened by doubt about the settings, the
map's total would be well off.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..support.arrays import Floats

LONGEST_SHIFT = 0.25  # of the links' usual error: it costs a 90% interval one point of coverage


@dataclass(frozen=True)
class Balance:
    """Links with this `variance` or more get the whole `shift`, and better known ones their share.
    `gap` is the logarithm of what is still missing in the total.
    """

    shift: float = 0.0
    variance: float = 1.0
    gap: float = 0.0

    def shift_at(self, variance: Floats) -> Floats:
        return self.shift * np.minimum(variance / self.variance, 1.0)


def balance_of(total: float, expected: Floats, variance: Floats) -> Balance:
    """For means that should add up to `total`, and their links' variances."""
    usual, shift = float(np.median(variance)), 0.0
    share, most = np.minimum(variance / usual, 1.0), LONGEST_SHIFT * np.sqrt(usual)
    for _ in range(8):
        shifted = expected * np.exp(shift * share)
        step = np.log(total / shifted.sum()) * shifted.sum() / (shifted @ share)
        shift = float(np.clip(shift + step, -most, most))
    return Balance(shift, usual, float(np.log(total / (expected @ np.exp(shift * share)))))
