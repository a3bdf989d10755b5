"""Events that share their coordinates for the wrong reasons."""

from __future__ import annotations

import numpy as np

from ...data.sites import Sites
from ...support.arrays import Indices, distinct_rows
from ...support.notes import Note, alarm, counted

_ENOUGH_PLACES = 20
_MOST_PILES, _LEAST_PILE, _APART = 10, 10, 3.0  # piles; events; times as many as at the next place


def doubling_notes(events: Sites) -> list[Note]:
    """Events may well share a place, but not every place a multiple of one number."""
    counts = np.bincount(distinct_rows(*events.xy.T)[1])
    times = int(np.gcd.reduce(counts))
    text = (
        f"Every place has a multiple of {times} events. If the layer was merged or joined with "
        f"itself, the rates are {times} times too high: remove the copies."
    )
    return [alarm(text)] if times > 1 and len(counts) >= _ENOUGH_PLACES else []


def piles_among(events: Sites) -> Indices:
    """Each event's pile, from 0 for the largest; or -1.

    A geocoder sends every address that it cannot find to one point. So the piles are the few points
    that have several times as many events as any other.
    """
    place = distinct_rows(*events.xy.T)[1]
    counts = np.bincount(place)
    if len(counts) < _ENOUGH_PLACES:
        return np.full(len(events), -1, np.intp)
    order = np.argsort(-counts, kind="stable")
    most = counts[order[: _MOST_PILES + 1]]
    is_apart = (most[:-1] >= _APART * most[1:]) & (most[:-1] >= _LEAST_PILE)
    rank = np.argsort(order)[place]
    return np.where(rank <= np.flatnonzero(is_apart).max(initial=-1), rank, -1)


def pile_notes(events: Sites) -> list[Note]:
    """Names the piles. They stay in the map, since one may be a real black spot."""
    pile = piles_among(events)
    if not (pile >= 0).any():
        return []
    named = []
    for own in range(pile.max() + 1):
        x, y = events.xy[np.argmax(pile == own)]
        named.append(f"{np.count_nonzero(pile == own):,} at ({x:.7g}, {y:.7g})")
    return [
        alarm(
            f"{counted(len(named), 'point')} of the map {'hold' if len(named) > 1 else 'holds'} "
            f"far more events than any other: {', '.join(named)}. That is suspect: it often comes "
            "from records with no exact address, which were all put at one spot, such as a police "
            "station. They are kept, so they affect the rankings and any trend. To leave them out, "
            "select them on the map, invert the selection, and run again with 'Selected features "
            "only'."
        )
    ]
