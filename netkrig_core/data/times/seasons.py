"""Finding seasons in one series of values."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...support.arrays import Floats, chunks
from .clock import UNITS, Clock

MOST_SEASONS, MOST_HARMONICS = 3, 6
_OF_THE_CALENDAR = (UNITS["year"], UNITS["week"], UNITS["day"])
# Plain numbers often count quarters, months, weeks, days, hours or seconds.
_OF_NUMBERS = (
    4.0,
    12.0,
    UNITS["year"] / 7,
    7.0,
    UNITS["year"],
    24.0,
    *(86_400 * p for p in _OF_THE_CALENDAR),
)
# Gains in -2 log-likelihood. A wave of a known period passes the first once in 150 series that
# have none; the best of all periods has the log of their number on top of the second.
_KNOWN, _SEARCHED = 10.0, 12.0
_FEWEST_TIMES, _MOST_SEARCHED = 8, 2000
_FEWEST_PHASES = 3  # that tell a wave from a level
_LEAST_SPREAD = 0.1  # of the phases, where 0.5 is even: with less the wave is hardly seen


def calendar_seasons(times: Floats, clock: Clock) -> list[float]:
    """Of the year, the week and the day, those that a record at these times could show."""
    if not clock.is_calendar or len(times) < _FEWEST_PHASES:
        return []
    return [period for period in _OF_THE_CALENDAR if _is_followed(times, period, clock)]


def find_seasons(
    times: Floats, values: Floats, clock: Clock, given: Sequence[float] = ()
) -> list[float]:
    """The periods of waves that stand out from an autoregression and from the `given` seasons, the
    strongest first. Plain numbers have no calendar, so there the usual periods are tried first.
    """
    periods, usual = list(given), () if clock.is_calendar else _OF_NUMBERS
    most = max(MOST_SEASONS, len(given) + 1)
    while len(periods) < most and len(times) >= _FEWEST_TIMES + 4 * len(periods):
        known = [p for p in usual if p not in periods and _is_followed(times, p, clock)]
        gains = _gains(times, values, periods, np.array(known))
        if gains.max(initial=0.0) > _KNOWN + 2 * np.log(max(len(known), 1)):
            periods.append(known[int(np.argmax(gains))])
        elif period := _searched(times[-_MOST_SEARCHED:], values[-_MOST_SEARCHED:], periods):
            periods.append(period)
        else:
            break
    return periods[len(given) :]


def _is_followed(times: Floats, period: float, clock: Clock) -> bool:
    """Times that are cycles apart could mistake another wave for it. The year is the likeliest of
    all, and is taken on trust.
    """
    is_dense = np.quantile(np.diff(times), 0.25) < period / 2.5
    is_the_year = clock.is_calendar and period == UNITS["year"]
    return bool(
        (is_dense or is_the_year) and np.ptp(times) >= 0.9 * period and can_show(times, period)
    )


def can_show(times: Floats, period: float) -> bool:
    """Whether the times fall at enough different phases."""
    return bool(
        np.linalg.eigvalsh(np.cov(_waves(times, np.array([period]))[:, 0].T))[0] > _LEAST_SPREAD
    )


def harmonics_of(times: Floats, period: float) -> int:
    """As many as the usual gap between phases can show."""
    phases = np.unique(np.round(times / period % 1 * 4 * MOST_HARMONICS) % (4 * MOST_HARMONICS))
    return int(
        np.clip(
            min(len(phases) // 2, round(period / np.median(np.diff(times)) / 2) or 99),
            1,
            MOST_HARMONICS,
        )
    )


def _searched(times: Floats, values: Floats, periods: list[float]) -> float:
    """Zero if there is none. It must come round twice, and is rounded if that fits too."""
    length, gap = np.ptp(times), np.median(np.diff(times))
    cycles = np.arange(1.875, min(length / gap, 2 * len(times)) / 2.2, 0.125)
    for period in periods:  # a known season's own shape is no new one
        apart = np.abs(np.subtract.outer(cycles, np.arange(1, 25) * length / period))
        cycles = cycles[apart.min(axis=1, initial=np.inf) > 1]
    gains = _gains(times, values, periods, length / cycles)
    if gains.max(initial=0.0) < _SEARCHED + 2 * np.log(len(times)):
        return 0.0
    near = length / (cycles[np.argmax(gains)] + np.linspace(-0.125, 0.125, 51))
    near = np.append(near, max(np.round(near[25] / gap), 1) * gap)
    gains = _gains(times, values, periods, near) + 7 * (np.arange(len(near)) == len(near) - 1)
    return float(near[np.argmax(gains)])


def _gains(times: Floats, values: Floats, periods: list[float], tried: Floats) -> Floats:
    """What each tried wave adds to a line and the known seasons, under the best autoregression."""
    known = [p / n for p in periods for n in range(1, min(harmonics_of(times, p), 3) + 1)]
    line = (times - times.mean()) / np.ptp(times)
    fixed = np.column_stack(
        [np.ones(len(times)), line, _waves(times, np.array(known)).reshape(len(times), -1)]
    )
    degrees_of_freedom, gaps = len(times) - fixed.shape[1] - 3, np.diff(times, prepend=-np.inf)
    without, given = np.inf, np.full(len(tried), np.inf)
    if degrees_of_freedom < 3:
        return np.zeros(len(tried))
    for part in chunks(len(tried), 2 * len(times)):
        waves = _waves(times, tried[part])
        for reach in np.median(gaps) * np.array([0.1, 0.7, 2.0, 6.0, 30.0]):
            kept = np.exp(-np.maximum(gaps, np.median(gaps) / 4) / reach)
            basis = np.linalg.qr(_white(fixed, kept))[0]
            rest, own = (_white(c.reshape(len(times), -1), kept) for c in (values, waves))
            rest, own = (c - basis @ (basis.T @ c) for c in (rest, own))
            own = own.reshape(waves.shape)
            gram, along = (
                np.einsum("ijk,ijl->jkl", own, own),
                np.einsum("i,ijk->jk", rest[:, 0], own),
            )
            squares, scale = np.sum(rest**2) + 1e-300, np.log1p(-(kept**2)).mean()
            taken = np.einsum("jk,jkl,jl->j", along, np.linalg.pinv(gram, 1e-6), along)
            without = min(without, np.log(squares) + scale)
            given[part] = np.minimum(
                given[part], np.log(np.maximum(squares - taken, 1e-12 * squares)) + scale
            )
    return degrees_of_freedom * (without - given)


def _waves(times: Floats, periods: Floats) -> Floats:
    """Shape (times, periods, 2)."""
    angles = 2 * np.pi * np.divide.outer(times - times[0], periods)
    return np.stack([np.cos(angles), np.sin(angles)], axis=2)


def _white(columns: Floats, kept: Floats) -> Floats:
    return (columns - kept[:, None] * np.roll(columns, 1, axis=0)) / np.sqrt(1 - kept**2)[:, None]
