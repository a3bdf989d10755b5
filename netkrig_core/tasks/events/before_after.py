"""What a scheme changed: the empirical Bayes before-and-after study (Hauer 1997).

Places are treated because they had many events, and part of that was luck, which does not last. So
the later events are compared with those that a model of the earlier ones expects.

But what the model takes for luck may last, as on a kind of road that it was not told of. The
earlier events cannot say which, since a block may have been chosen by them. So there are two
readings: the model's, and one in which each block has a level of its own. An interval spans both
readings', and a change is clear only if it is clear under both.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import gammaincinv, ndtri

from ...data.sites import Sites
from ...data.times.clock import years_of
from ...support.arrays import AnyArray, Floats, Mask, normalised_rows
from ...support.errors import NetKrigError
from ...support.frames import Rows
from ...support.levels import require_level
from ...support.notes import Note, warning
from ...support.progress import SILENT, Progress
from ...support.sparse import CsrMatrix, diags, vstack
from .fit import fit_counted
from .junctions import REACH, Junctions
from .piles import pile_notes
from .rate import EventRate
from .screening import fit_apart
from .tally import Counted, Tally

ONLY_PERIODS = "A rate of events is compared between two periods, with no SCENARIO or THRESHOLD."
LONGEST_PIECE = REACH / 2  # m: so that a block's pieces show which junctions it holds
_LEAST_REST = 0.1  # of the events, for the rest of the network to show the general trend
_CLEARLY = 2 * np.log(3.0)  # twice the logarithm of a Bayes factor of 3
_WHOLE_JUNCTIONS = Note(
    f"A block has the events of the junctions that it reaches, with those within {REACH:g} m on "
    "the other roads. Blocks that meet at a junction share its events."
)
_OVERRATED = (
    "In {:,} of the {:,} blocks there were clearly fewer events before than the model expects, so "
    "their own counts are used. The model lacks what sets them apart: fit it again with the kind "
    "of line, or a covariate."
)
_GRID = (np.arange(40) + 0.5) / 40  # the probabilities at which each distribution is taken


@dataclass(frozen=True, eq=False, repr=False)
class BeforeAfter(Rows):
    """Events per year, with a row for each block.

    Args:
        counted: those that it had in the earlier period.
        before: those that it would have had in the later one with nothing done: the model's
            number for the earlier period, times the `general` change.
        after: those that it did have.
        lower, upper: of the change.
        general: the later rate over the earlier, outside the blocks. It is 1 if too little is.
        overall: the same for all the blocks together.
    """

    shown = (
        *("block", "counted", "before", "after", "change", "lower", "upper"),
        *("percent", "percent_lo", "percent_hi", "p_rise"),
    )

    block: AnyArray
    counted: Floats
    before: Floats
    after: Floats
    lower: Floats
    upper: Floats
    percent_lo: Floats
    percent_hi: Floats
    p_rise: Floats
    general: float
    words: str
    level: float
    overall: BeforeAfter | None = None
    notes: tuple[Note, ...] = ()

    @property
    def change(self) -> Floats:
        """`after - before`"""
        return self.after - self.before

    @property
    def percent(self) -> Floats:
        """The change as a percentage of `before`."""
        return 100 * self.change / self.before


@dataclass(frozen=True, eq=False)
class _Blocks:
    """The share of each junction, and of each of a tally's rows, that is in each block."""

    junctions: Junctions | None
    of_junctions: CsrMatrix
    tally: Tally
    of_rows: CsrMatrix

    def events_in(self, counted: Counted, is_in: Mask) -> Floats:
        sites, weights = counted.sites.take(is_in), counted.tally.unit * counted.weights[is_in]
        at = np.full(len(sites), -1) if self.junctions is None else self.junctions.of(sites)
        row = np.where(at < 0, self.tally.row_of_cell[self.tally.cells.of(sites)], -1)
        return sum(
            shares @ np.bincount(own[own >= 0], weights[own >= 0], shares.shape[1])
            for own, shares in ((at, self.of_junctions), (row, self.of_rows))
        )


@dataclass(frozen=True, eq=False)
class _Reading:
    """Each block's yearly events with nothing done, after the `general` change."""

    mean: Floats
    relative_variance: Floats
    general: float

    @classmethod
    def of(
        cls, mean: Floats, relative: Floats, years: list[float], later: float, unit: float
    ) -> _Reading:
        """From the earlier period's events and their relative variances, of which the last is the
        rest of the network's. That had these events `later`; with none, no change is taken off.
        """
        if not later:
            return cls(mean / years[0], relative, 1.0)
        general = later / years[1] / (mean[-1] / years[0])
        return cls(general * mean / years[0], relative + relative[-1] + unit / later, general)


def before_and_after(
    rate: EventRate,
    periods: tuple[str, str],
    sites: Sites,
    sizes: CsrMatrix,
    names: AnyArray,
    *,
    are_points: bool,
    level: float,
    progress: Progress,
) -> BeforeAfter:
    """The model is fitted again to the earlier period alone.

    Args:
        periods: the earlier and the later, as the user wrote them.
        sizes: the metres of each block at each of the `sites`: shape (blocks, sites). If those
            `are_points`, each stands for its junction, or else for its cell.
    """
    require_level(level)
    counted = rate.events
    if counted is None or counted.record is None:
        raise NetKrigError("This rate has no times to compare. Fit it again with TIME_FIELD.")
    if not all(text.strip() for text in periods):
        raise NetKrigError(
            f"Give FROM_TIME and TO_TIME, as in 2015 to 2017. {counted.record.notes[0].text}"
        )
    spans = [
        counted.record.period(text.strip(), counted.sites.clock, name)
        for text, name in zip(periods, ("FROM_TIME", "TO_TIME"))
    ]
    if spans[1][0] < spans[0][1] - 1e-6:
        raise NetKrigError("TO_TIME must come after FROM_TIME, and not overlap it.")
    years = [counted.record.lengths_within(*span).sum() for span in spans]
    earlier = counted.only(partial(_are_within, span=spans[0]), years[0])
    if earlier is None:
        raise NetKrigError(f"FROM_TIME: {periods[0]} has too few events for a pattern.")
    blocks, mean, variance = _expected(earlier, sites, sizes, are_points, progress)
    seen, after = (blocks.events_in(counted, _are_within(counted.sites, own)) for own in spans)
    unit, notes = counted.tally.unit, pile_notes(counted.sites)
    notes += counted.record.thin_end_notes(counted.sites.time)
    notes += counted.record.overreach_notes(spans)
    has_rest = mean[-1] >= _LEAST_REST * mean[-2:].sum() and after[-1] > 0
    if not has_rest:
        notes.append(
            Note(
                "The blocks hold nearly all the events, so there is no rest of the network to "
                "compare with. A general trend would count as the blocks' own change."
            )
        )
    if not are_points and len(blocks.of_junctions[-2].data):
        notes.append(_WHOLE_JUNCTIONS)
    mean = np.where(mean > 0, mean, np.nan)
    is_overrated = _is_overrated(mean, variance, seen, unit)
    is_overrated[-1] = is_overrated[-2]  # what the blocks are wrongly given is taken from the rest
    if is_overrated[:-2].any():
        notes.append(warning(_OVERRATED.format(is_overrated[:-2].sum(), len(names))))
    by_itself = _with_own_levels(mean, seen, unit)
    readings = [
        _Reading.of(own, relative, years, after[-1] * has_rest, unit)
        for own, relative in (
            np.where(is_overrated, by_itself, (mean, variance / mean**2)),
            by_itself,
        )
    ]
    before, general = readings[0].mean, readings[0].general
    limits = _spanning([_limits(own, after / unit, unit / years[1], level) for own in readings])
    limits["p_rise"][seen + after == 0] = np.nan  # it would only be the prior's
    columns = {"counted": seen / years[0], "before": before, "after": after / years[1], **limits}
    words = " to ".join(map(_in_words, periods))

    def result(block: AnyArray, rows: slice) -> BeforeAfter:
        own: dict[str, Any] = {name: column[rows] for name, column in columns.items()}
        return BeforeAfter(block, **own, general=general, words=words, level=level)

    overall = result(np.array(["all"], object), slice(-2, -1))
    return replace(result(names, slice(-2)), overall=overall, notes=tuple(notes))


def _in_words(period: str) -> str:
    return f"the period {period.strip()}" if " to " in period else period.strip()


def _are_within(events: Sites, span: tuple[float, float]) -> Mask:
    years = years_of(events.time) + 1e-7
    return (years >= span[0]) & (years < span[1])


def _expected(
    earlier: Counted, sites: Sites, sizes: CsrMatrix, are_points: bool, progress: Progress
) -> tuple[_Blocks, Floats, Floats]:
    """The blocks, with two more: all of them, and the rest of the network. Then the mean and the
    variance of the events that the model expects in each.
    """
    tally, (first, second) = earlier.tally, progress.shares([3.0, 1.0])
    apart = fit_apart(earlier, 0, first)
    junctions, at_junctions, between = apart.junctions, apart.at_junctions, apart.between
    if at_junctions is None:
        of_rows = _shares_of_rows(
            tally, sites, sizes, None if are_points else np.ones(len(tally.km))
        )
        blocks = _Blocks(None, of_rows[:, :0], tally, of_rows)
        return blocks, *_sums(fit_counted(earlier, 0, second, is_rough=True), of_rows)
    near = _gathered(sizes, junctions.of(sites, REACH if are_points else REACH / 2), len(junctions))
    of_junctions = _with_all_and_rest(CsrMatrix(normalised_rows(CsrMatrix(near.T)).T))
    mean, variance = at_junctions.sums(of_junctions)
    if between is None:
        nowhere = CsrMatrix((len(mean), len(tally.km)))
        return _Blocks(junctions, of_junctions, tally, nowhere), mean, variance
    tally, sizes = between.tally, CsrMatrix(sizes @ diags(1.0 * (junctions.of(sites) < 0)))
    watched = None if are_points else junctions.share_between(tally.data.sites, 1000 * tally.km)
    of_rows = _shares_of_rows(tally, sites, sizes, watched)
    more = _sums(between, of_rows)
    return _Blocks(junctions, of_junctions, tally, of_rows), mean + more[0], variance + more[1]


def _gathered(sizes: CsrMatrix, number: AnyArray, count: int) -> CsrMatrix:
    """The sites' columns, added up by their numbers. Those with -1 are dropped."""
    rows = np.flatnonzero(number >= 0)
    return CsrMatrix(
        sizes @ CsrMatrix((np.ones(len(rows)), (rows, number[rows])), (len(number), count))
    )


def _shares_of_rows(
    tally: Tally, sites: Sites, sizes: CsrMatrix, watched: Floats | None
) -> CsrMatrix:
    """Of the `watched` part of each row's length. With none, to touch a row is to have it all."""
    found = _gathered(sizes, tally.row_of_cell[tally.cells.of(sites)], len(tally.km))
    whole = 1e-300 if watched is None else np.maximum(1000 * tally.km * watched, 1e-300)
    return _with_all_and_rest(CsrMatrix(CsrMatrix(found.multiply(1 / whole)).minimum(1.0)))


def _with_all_and_rest(shares: CsrMatrix) -> CsrMatrix:
    together = np.minimum(np.ravel(shares.sum(axis=0)), 1.0)
    return CsrMatrix(vstack([shares, CsrMatrix(np.array([together, 1 - together]))]))


def _sums(rate: EventRate, shares: CsrMatrix) -> tuple[Floats, Floats]:
    weights, data = CsrMatrix(shares.multiply(rate.expected)), rate.data
    kept = CsrMatrix(weights.multiply(rate.solution.kept))
    variance = rate.at_mode.sums(data.sites, data.design, kept, SILENT, smooth=False)[1]
    return np.ravel(weights.sum(axis=1)), np.maximum(variance, 0.0)


def _with_own_levels(mean: Floats, seen: Floats, unit: float) -> tuple[Floats, Floats]:
    """Each block's expected events and their relative variance, if the model's `mean` is times a
    factor of the block's own. That has an exponential prior, and so a gamma posterior.
    """
    return mean * (unit + seen) / (unit + mean), unit / (unit + seen)


def _is_overrated(mean: Floats, variance: Floats, seen: Floats, unit: float) -> Mask:
    """Whether a block had so many fewer events than the model expects that a level of its own is
    the likelier reading. No block is chosen for having few, so that is no luck of the choice.

    The Bayes factor is that of a log level with a prior variance of 1, from its score and its
    information.
    """
    score, information = (seen - mean) / unit, np.maximum(mean * unit - variance, 0.0) / unit**2
    return (score < 0) & (score**2 / (1 + information) > np.log1p(information) + _CLEARLY)


def _spanning(limits: list[dict[str, Floats]]) -> dict[str, Floats]:
    """The widest of the limits, and the least decided of the probabilities."""
    least, most = (
        {name: pick([own[name] for own in limits], axis=0) for name in limits[0]}
        for pick in (np.min, np.max)
    )
    return {
        **{name: least[name] for name in ("lower", "percent_lo")},
        **{name: most[name] for name in ("upper", "percent_hi")},
        "p_rise": np.clip(0.5, least["p_rise"], most["p_rise"]),
    }


def _limits(reading: _Reading, count: Floats, scale: float, level: float) -> dict[str, Floats]:
    """The rate before is log-normal. The rate after is `scale` times a gamma: the posterior of its
    `count` under Jeffreys's prior.
    """
    before, variance = reading.mean, np.log1p(reading.relative_variance)[:, None]
    first = before[:, None] * np.exp(np.sqrt(variance) * ndtri(_GRID) - variance / 2)
    second = scale * gammaincinv(count[:, None] + 0.5, _GRID)
    pairs = first[:, :, None], second[:, None, :]
    changes = (pairs[1] - pairs[0]).reshape(len(before), -1)
    ratios = (pairs[1] / pairs[0]).reshape(len(before), -1)
    tails = 0.5 - level / 2, 0.5 + level / 2
    lower, upper = np.quantile(changes, tails, axis=1)
    low, high = 100 * (np.quantile(ratios, tails, axis=1) - 1)
    # With no later event the estimate is itself the lowest that there can be.
    return {
        "lower": np.where(count > 0, lower, np.minimum(lower, -before)),
        "upper": upper,
        "percent_lo": np.where(count > 0, low, -100.0 + 0 * low),
        "percent_hi": high,
        "p_rise": np.where(np.isnan(before), np.nan, np.mean(changes > 0, axis=1)),
    }
