"""An output's times or replicates: their fields, and how the layer shows one of them at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from qgis.core import QgsExpression

from ....netkrig_core.api.toolkit.arrays import AnyArray, Floats
from ....netkrig_core.api.toolkit.cells import UNITS, Clock, as_moments, days_of, natural_order
from ..sinks import Written
from .timeline import Timeline

_ORIGIN = "2000-01-01"  # the Temporal Controller knows only dates, so other times count from here
_LABELLED = 150  # features of each time, so that one is nearly always in view


@dataclass(frozen=True)
class Occasions:
    """The times or replicates of an output's rows, which give it columns and a timeline.

    `values` has each row's time, or its replicate's name.
    """

    values: AnyArray
    clock: Clock
    is_stacked: bool = True

    def columns(self) -> dict[str, AnyArray]:
        """A time lasts until the next."""
        if self.values.dtype == object:
            return {"replicate": self.values}
        edges, is_lost = self._edges(), ~np.isfinite(self.values)
        cells, number = self.clock.cells(edges), np.searchsorted(edges, self.values) * ~is_lost
        return {
            n: np.ma.array(cells[number + k], mask=is_lost)
            for k, n in enumerate(("time", "time_end"))
        }

    def shown(self, written: Written) -> Written:
        every = max(1, len(self.values) // len(set(self.values.tolist())) // _LABELLED)
        timeline = (
            self._of_replicates(written) if self.values.dtype == object else self._of_times(written)
        )
        return replace(written, timeline=replace(timeline, every=every, is_stacked=self.is_stacked))

    def _edges(self) -> Floats:
        times = np.unique(self.values[np.isfinite(self.values)])
        times = times if len(times) else np.zeros(1)
        amount, unit = self._step(times)
        if unit in ("month", "year"):
            month = as_moments(times[-1:]).astype("M8[M]")
            step = np.timedelta64(int(amount) * (12 if unit == "year" else 1), "M")
            later = days_of(month + step) - days_of(month)
            return np.append(times, times[-1] + later)
        return np.append(times, times[-1] + amount * UNITS[unit])

    def _step(self, times: Floats) -> tuple[float, str]:
        """The usual gap, as a number of the largest unit that suits it."""
        usual = {"year": UNITS["year"], "datetime": UNITS["hour"]}.get(self.clock.kind, 1.0)
        gap = float(np.sort(np.diff(times))[(len(times) - 2) // 2]) if len(times) > 1 else usual
        if not self.clock.is_calendar:
            return gap, "day"
        for unit in ("year", "month", "day", "hour", "minute"):
            count = gap / UNITS[unit]
            if round(count) and abs(count - round(count)) < (0.1 if unit == "month" else 0.01):
                return round(count), unit
        return max(round(gap / UNITS["second"], 3), 0.001), "second"

    def _of_times(self, written: Written) -> Timeline:
        edges, names = self._edges(), (written.name("time"), written.name("time_end"))
        start, end = map(QgsExpression.quotedColumnRef, names)
        step, kind = self._step(edges[:-1]), self.clock.suiting(edges).kind
        label, moments = start, "to_datetime({})"
        if kind == "number":
            moments = _days_later(f"({{}} - {float(edges[0])!r}) / {float(step[0])!r}")
            edges, step = (
                days_of(np.array([_ORIGIN], "M8[D]")) + (edges - edges[0]) / step[0],
                (1, "day"),
            )
        elif kind == "year":
            moments = (
                "(make_datetime(floor({0}), 1, 1, 0, 0, 0) + make_interval(days:={0} % 1 * 365))"
            )
        else:
            pattern = "yyyy-MM-dd" if kind == "date" else "yyyy-MM-dd HH:mm"
            label = f"format_date(to_datetime({start}), '{pattern}')"
        first = self.clock.cells(self._edges())[0]
        is_first = f"{start} = {first}"
        if kind in ("date", "datetime"):
            is_first = f"to_datetime({start}) = to_datetime('{first}')"
        span = tuple(map(str, as_moments(edges[[0, -1]])))
        return Timeline(
            start=moments.format(start),
            end=moments.format(end),
            label=label,
            is_first=is_first,
            span=span,
            step=step,
            fields=names,
        )

    def _of_replicates(self, written: Written) -> Timeline:
        names = sorted(set(self.values), key=natural_order)
        field = QgsExpression.quotedColumnRef(written.name("replicate"))
        quoted = list(map(QgsExpression.quotedString, names))
        number = f"array_find(array({', '.join(quoted)}), to_string({field}))"
        span = tuple(
            str(np.datetime64(_ORIGIN, "ms") + np.timedelta64(n, "D")) for n in (0, len(names))
        )
        start, end = _days_later(number), _days_later(f"{number} + 1")
        return Timeline(start, end, field, f"{field} = {quoted[0]}", span, (1, "day"))


def _days_later(days: str) -> str:
    return f"(to_datetime('{_ORIGIN}') + make_interval(seconds:=round(86400 * ({days}))))"
