"""The times to predict at."""

from __future__ import annotations

from ....netkrig_core.api.toolkit.arrays import Floats
from ....netkrig_core.api.toolkit.cells import requested_times, thinned
from ....netkrig_core.api.toolkit.messages import Note, TooLargeError, counted, warning
from ....netkrig_core.api.toolkit.models import Observations
from ....netkrig_core.api.toolkit.places import MOST_PIECES
from ...running.run import Run

USUAL_TIMES, _USUAL_ROWS = 48, 500_000


def read_times_wanted(
    run: Run, data: Observations, count: int, observed: Floats | None = None
) -> Floats:
    """Reads the times to predict `count` targets at.

    They are TIMES, or else some of the `observed` times, which default to the data's.
    """
    observed, clock = data.times if observed is None else observed, data.sites.clock
    if run.has("TIMES"):
        times = requested_times(run.text("TIMES"), observed, clock, "TIMES")
    else:
        times = thinned(observed, max(1, min(USUAL_TIMES, _USUAL_ROWS // count)))
    require_few_enough(count, len(times), "TIMES")
    which = counted(len(times), "time")
    if not run.has("TIMES"):
        which = f"{len(times):,} of the {len(observed):,} observed times"
    first, last = map(clock.text, times[[0, -1]])
    advice = " TIMES chooses others." if not run.has("TIMES") else ""
    run.tell([Note(f"Results are for {which}, from {first} to {last}.{advice}")])
    return times


def require_few_enough(targets: int, times: int, parameter: str) -> None:
    """Raises `TooLargeError` if so many targets at so many times are too many predictions."""
    if targets * times > MOST_PIECES:
        raise TooLargeError(
            f"{targets:,} targets at {times:,} times are past the limit of {MOST_PIECES:,} "
            f"predictions. Ask for at most {max(MOST_PIECES // targets, 1):,} times in "
            f"{parameter}, "
            "or use a wider spacing or fewer targets."
        )


def unused_time_notes(run: Run, data: Observations) -> list[Note]:
    """Warns of each parameter about time that was given although the data have no times."""
    names = [name for name in ("TIMES", "PERIOD", "SEASON") if run.has(name) and not data.has_times]
    return [warning(f"{name} is not used, since the model has no time.") for name in names]
