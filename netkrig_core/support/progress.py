"""Progress and cancellation for long work."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Callable

from .arrays import CHUNK_CELLS, chunks
from .errors import CancelledError


@dataclass(frozen=True)
class Progress:
    """A way to follow long work and to stop it. Pass one to a call as `progress=`.

    Args:
        report: is called with the fraction that is done, from 0 to 1.
        cancelled: is asked now and then, and stops the work by returning true.
        start, end: the part of the whole that this step covers.
        say: is told in words what is being done.
    """

    report: Callable[[float], object] | None = None
    cancelled: Callable[[], bool] | None = None
    start: float = 0.0
    end: float = 1.0
    say: Callable[[str], object] | None = None

    def announce(self, text: str) -> None:
        if self.say is not None:
            self.say(text)

    def check(self) -> None:
        if self.cancelled is not None and self.cancelled():
            raise CancelledError("Cancelled.")

    def update(self, fraction: float) -> None:
        self.check()
        if self.report is not None:
            self.report(self._overall(min(fraction, 1.0)))

    def part(self, start: float, end: float) -> Progress:
        """The progress of a step that covers `start` to `end` of this work."""
        return replace(self, start=self._overall(start), end=self._overall(end))

    def split(self, count: int) -> list[Progress]:
        """The progress of each of `count` equal steps."""
        return [self.part(index / count, (index + 1) / count) for index in range(count)]

    def shares(self, weights: Sequence[float]) -> list[Progress]:
        """The progress of steps whose lengths are in proportion to these weights."""
        ends = [done / sum(weights) for done in accumulate(weights, initial=0.0)]
        return list(map(self.part, ends, ends[1:]))

    def chunks(self, count: int, width: int, cells: int = CHUNK_CELLS) -> Iterator[slice]:
        """Slices over `count` rows of `width` cells, updating the progress after each."""
        for rows in chunks(count, width, cells):
            yield rows
            self.update(rows.stop / count)

    def _overall(self, fraction: float) -> float:
        return self.start + fraction * (self.end - self.start)


SILENT = Progress()
