"""Where a single descent starts. It has no second chance, so a few guesses are compared."""

from __future__ import annotations

from itertools import product

import numpy as np

from ..support.arrays import Floats
from .objective import Objective

_ANGLES = (0.0, 45.0, 90.0, 135.0)  # from across the true one, a descent ends with no anisotropy


def first_point(objective: Objective, hint: Floats) -> Floats:
    """The middle of the likely values, where the `hint` is NaN. With no priors to hold them apart,
    two fields that start alike may end as one, so each range is also tried as the shorter.
    """
    space, is_open = objective.space, np.isnan(hint)
    middle = np.clip(np.where(is_open, space.likely.mean(axis=1), hint), *space.bounds.T)
    ranges, angles = (
        [n for n, p in enumerate(space.searched) if is_open[n] and p.name.endswith(ending)]
        for ending in (".range", ".angle")
    )
    shorter = [None, *ranges] if len(ranges) > 1 and not space.has_priors else [None]
    guesses = []
    for short, angle in product(shorter, _ANGLES if angles else [0.0]):
        guess = middle.copy()
        if short is not None:
            guess[ranges] = space.likely[ranges] @ (0.15, 0.85)
            guess[short] = space.likely[short] @ (0.85, 0.15)
        guess[angles] = [space.searched[n].position(angle) for n in angles]
        guesses.append(objective.with_sills_that_show(guess, is_open))
    return guesses[0] if len(guesses) == 1 else min(guesses, key=objective.roughly)
