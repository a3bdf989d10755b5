"""Blocks' means, and their shares over a threshold, from joint draws of the true values.

Each draw has one of the design's sets of hyperparameters, since a share over a threshold depends on
how much of the variation is noise.

A large block is drawn only at a sample of its positions: two in each of some strata, with
probabilities that follow their errors. The posterior means come from all the positions, and the
sample gives only the error about them (the difference estimator). Its two halves are independent,
so they show what the sampling adds to the variance, and that is taken out (Mahalanobis 1946).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy.spatial import cKDTree

from ...covariance.field import RandomSource
from ...support.arrays import Floats, Indices, boundaries, chunks, normalised_rows
from ...support.progress import Progress
from ...support.sparse import CsrMatrix, vstack
from ..corrections.estimation_error import derivatives_of_means, further_errors, unresolved_share
from ..draws import MOST_VALUES, predictor_draws
from ..prediction import LatentPredictive
from .estimates import Contrast, Estimate, difference, percentage
from .pairs import own_change_variance
from .true_values import TrueValues

_DRAWS = 1000
_SAMPLED_IN_ALL = 1600  # positions
_MOST_SAMPLED, _FEWEST_SAMPLED = 600, 50  # of one block
_MOST_ROWS = 24_000  # of a block's sample, at all its times
_WORTH_SAMPLING = 3  # positions to a stratum, of which two are taken
_BLOCKS_AT_ONCE = 2000


@dataclass(frozen=True, eq=False)
class Drawn:
    """One quantity of some blocks.

    Args:
        mean: its posterior mean.
        halves: its draws from each half of the sample: shape (2, blocks, draws).
        sampled: the share of each block's positions that are in the sample.
        span: the values that it can have.
    """

    mean: Floats
    halves: Floats
    sampled: Floats
    span: tuple[float, float] = (-np.inf, np.inf)

    def draws(self) -> Floats:
        """Without the sampling's own variance. At least the `sampled` share of theirs is kept,
        which is what would be left if the positions were independent.
        """
        whole = self.halves.mean(axis=0)
        centre, variance = whole.mean(axis=1, keepdims=True), whole.var(axis=1)
        of_sampling = np.var(self.halves[0] - self.halves[1], axis=1) / 4
        kept = np.maximum(1 - of_sampling / np.maximum(variance, 1e-300), self.sampled)
        return np.clip(centre + np.sqrt(kept)[:, None] * (whole - centre), *self.span)

    def estimate(self, level: float) -> Estimate:
        draws = self.draws()
        lower, upper = np.quantile(draws, [0.5 - level / 2, 0.5 + level / 2], axis=1)
        return Estimate(self.mean, draws.std(axis=1), lower, upper).where(np.isfinite(self.mean))


def drawn_estimates(
    state: TrueValues,
    sizes: CsrMatrix,
    threshold: float | None,
    level: float,
    progress: Progress,
    *,
    is_discrete: bool,
    is_in_metres: bool,
) -> tuple[Estimate, Estimate | None]:
    """Some blocks' means, and their shares over the threshold if there is one. A block with no
    position, or with one that has no prediction, has NaN.

    Args:
        sizes: of each position in each block: shape (blocks, positions).
        is_discrete: whether the positions are separate points.
        is_in_metres: whether they stand for lengths of line.
    """
    means, shares = [], []
    for own, over in _drawn_blocks(
        [state], sizes, threshold, progress, is_discrete=is_discrete, is_in_metres=is_in_metres
    ):
        means += [drawn.estimate(level) for drawn in own]
        shares += [drawn.estimate(level) for drawn in over]
    return Estimate.joined(means), Estimate.joined(shares) if shares else None


def drawn_contrasts(
    states: tuple[TrueValues, TrueValues],
    sizes: CsrMatrix,
    threshold: float | None,
    level: float,
    progress: Progress,
    *,
    is_discrete: bool,
    is_in_metres: bool,
) -> tuple[Contrast, Contrast | None]:
    """As `drawn_estimates`, for the same positions before and after."""
    means, shares = [], []
    for own, over in _drawn_blocks(
        states, sizes, threshold, progress, is_discrete=is_discrete, is_in_metres=is_in_metres
    ):
        means.append(_contrast(own[0], own[1], level))
        if over:
            shares.append(_contrast(over[0], over[1], level))
    return Contrast.joined(means), Contrast.joined(shares) if shares else None


def _contrast(before: Drawn, after: Drawn, level: float) -> Contrast:
    def derived(function: Callable[[Floats, Floats], Floats], least: float = -np.inf) -> Drawn:
        halves = function(before.halves, after.halves)
        return Drawn(function(before.mean, after.mean), halves, before.sampled, (least, np.inf))

    first, change = before.estimate(level), derived(difference)
    percent = derived(percentage, -100.0 if after.span[0] >= 0 else -np.inf)
    p_rise = (1 + np.sign(change.draws()).mean(axis=1)) / 2
    return Contrast(
        before=first,
        after=after.estimate(level),
        change=change.estimate(level),
        percent=percent.estimate(level).where(first.lower > 0),
        p_rise=np.where(np.isfinite(change.mean), p_rise, np.nan),
    )


def _drawn_blocks(
    states: Sequence[TrueValues],
    sizes: CsrMatrix,
    threshold: float | None,
    progress: Progress,
    *,
    is_discrete: bool,
    is_in_metres: bool,
) -> Iterator[tuple[list[Drawn], list[Drawn]]]:
    """For some of the blocks at a time: their means in each state, and any shares. The states are
    drawn together.
    """
    random, times = np.random.default_rng(0), sum(state.times for state in states)
    most = min(_SAMPLED_IN_ALL // sizes.shape[0], _MOST_SAMPLED, _MOST_ROWS // times)
    chances = [] if threshold is None else [own.probability_over(threshold) for own in states]
    importance, rank = _importance(states, chances), _neighbours_together(states[0])
    is_known = np.isfinite(sum(state.expected for state in states))
    own_change = 0.0
    if len(states) > 1 and is_in_metres:
        own_change = own_change_variance(states[0], states[1])
    parts = list(chunks(sizes.shape[0], 1, _BLOCKS_AT_ONCE))
    for rows, step in zip(parts, progress.split(len(parts))):
        own, has_gaps = sizes[rows], sizes[rows] @ (1.0 * ~is_known) > 0
        weights = normalised_rows(CsrMatrix(own.multiply(~has_gaps[:, None])))
        weights.eliminate_zeros()
        sample = _Sample(weights, importance, rank, max(most, _FEWEST_SAMPLED) // 2, random)
        means, shares = sample.draws(states, threshold, step, is_discrete=is_discrete)
        metres = np.ravel(own.sum(axis=1)) if is_in_metres else None
        further = list(_further_draws(states, weights, metres, own_change, random))
        found = [_means(sample, *own) for own in zip(states, means, further)]
        if threshold is None:
            yield found, []
        else:
            yield found, [_shares(sample, threshold, *own) for own in zip(states, shares, further)]


def _means(sample: _Sample, state: TrueValues, halves: Floats, further: Floats) -> Drawn:
    slopes = sample.weights @ state.over_time(derivatives_of_means(state.predictive))
    return sample.drawn(state.expected, halves + slopes[:, None] * further, state.predictive.span)


def _shares(
    sample: _Sample, threshold: float, state: TrueValues, halves: Floats, further: Floats
) -> Drawn:
    """Over a period the probabilities are rough, and so serve only to steady the draws."""
    step = further.std(axis=1).max() + 1e-300
    lower, upper = (state.probability_over(threshold, shift) for shift in (-step, step))
    slopes = sample.weights @ (upper - lower) / (2 * step)
    drawn = sample.drawn(
        state.probability_over(threshold), halves + slopes[:, None] * further, (0.0, 1.0)
    )
    if state.times == 1:
        return drawn
    mean = np.clip(drawn.halves.mean(axis=(0, 2)), 0.0, 1.0)
    return replace(drawn, mean=np.where(np.isnan(drawn.mean), np.nan, mean))


def _importance(states: Sequence[TrueValues], chances: Sequence[Floats]) -> Floats:
    """In equal parts: the same everywhere, each value's error, and that of its being over."""
    parts = [
        sum(own.over_time(derivatives_of_means(own.predictive) * own.spread) for own in states)
    ]
    if chances:
        parts.append(sum(np.sqrt(chance * (1 - chance)) for chance in chances))
    return 1 + sum(own / (own.mean() + 1e-300) for own in map(np.nan_to_num, parts))


def _neighbours_together(state: TrueValues) -> Indices:
    """Each position's rank in such an order."""
    return np.argsort(cKDTree(state.predictive.targets.space[: len(state)]).indices)


def _further_draws(
    states: Sequence[TrueValues],
    weights: CsrMatrix,
    metres: Floats | None,
    own_change: float,
    random: np.random.Generator,
) -> Iterator[Floats]:
    """For each state, of the errors that a block has since the variance was estimated, on the
    linear predictor's scale: shape (blocks, draws). The states share those, but for what a short
    line keeps of a place's `own_change`.
    """
    common, apart = random.normal(size=(2, weights.shape[0], _DRAWS))
    if metres is not None:
        apart *= np.sqrt(
            own_change * unresolved_share(metres, states[0].predictive.estimation_error)
        )[:, None]
    else:
        apart[:] = 0.0
    for state, side in zip(states, (-0.5, 0.5)):
        predictive, own = state.predictive, state.at_all_times(weights)
        errors = further_errors(predictive, own, metres)[:, None] * common
        yield errors + side * apart


class _Sample:
    """Of each block that has enough positions for so many `strata`; and all of any other block, in
    both halves.
    """

    def __init__(
        self,
        weights: CsrMatrix,
        importance: Floats,
        rank: Indices,
        strata: int,
        random: np.random.Generator,
    ) -> None:
        self.weights, self._random, counts = weights, random, np.diff(weights.indptr)
        self._sampled = 2 * strata / np.where(counts > _WORTH_SAMPLING * strata, counts, 2 * strata)
        halves = []
        for _ in range(2):
            rows = [
                _picked(weights.indices[own], weights.data[own], importance, rank, strata, random)
                for own in map(slice, weights.indptr[:-1], weights.indptr[1:])
            ]
            positions, shares = map(np.concatenate, zip(*rows))
            starts = boundaries(np.array([len(own) for own, _ in rows]))
            halves.append(CsrMatrix((shares, positions, starts), weights.shape))
        self._halves = CsrMatrix(vstack(halves))

    def draws(
        self,
        states: Sequence[TrueValues],
        threshold: float | None,
        progress: Progress,
        *,
        is_discrete: bool,
    ) -> tuple[Floats, Floats]:
        """Of the means and of the shares, each with the shape (states, 2, blocks, draws)."""
        used = np.unique(self._halves.indices)
        means, shares = np.zeros((2, len(states), self._halves.shape[0], _DRAWS))
        if len(used):
            halves, sampled = self._halves[:, used], [state.take(used) for state in states]
            for draws, index, state, predictors in _joint_draws(
                sampled, self._random, progress, smooth=not is_discrete
            ):
                values = state.drawn_values(predictors, is_discrete=is_discrete)
                means[index, :, draws] = halves @ values
                if threshold is not None:
                    values = state.drawn_shares(predictors, threshold, is_discrete=is_discrete)
                    shares[index, :, draws] = halves @ values
        shape = len(states), 2, -1, _DRAWS
        return means.reshape(shape), shares.reshape(shape)

    def drawn(self, expected: Floats, halves: Floats, span: tuple[float, float]) -> Drawn:
        """The draws, moved by what the sample misses of each position's `expected` value."""
        whole = self.weights @ expected
        missed = whole - (self._halves @ expected).reshape(2, -1)
        mean = np.where(np.diff(self.weights.indptr) > 0, whole, np.nan)
        return Drawn(mean, halves + missed[..., None], self._sampled, span)


def _picked(
    positions: Indices,
    weights: Floats,
    importance: Floats,
    rank: Indices,
    strata: int,
    rng: np.random.Generator,
) -> tuple[Indices, Floats]:
    """One position from each stratum of a block, with its weight (Hansen and Hurwitz 1943)."""
    if len(positions) <= _WORTH_SAMPLING * strata:
        return positions, weights
    order = np.argsort(rank[positions])
    positions = positions[order]
    running = np.cumsum(weights[order] * importance[positions])
    step = running[-1] / strata
    chosen = positions[
        np.searchsorted(running[:-1], step * (np.arange(strata) + rng.random(strata)))
    ]
    return chosen, 1 / importance[chosen] / np.sum(1 / importance[chosen])


def _joint_draws(
    states: Sequence[TrueValues], random: np.random.Generator, progress: Progress, *, smooth: bool
) -> Iterator[tuple[slice, int, TrueValues, Floats]]:
    """Some of the draws at a time, for each state: which they are, the state's number, the state
    under their hyperparameters, and its linear predictors less the nugget.
    """
    stacked = reduce(LatentPredictive.followed_by, (state.predictive for state in states))
    process, rows = stacked.process, len(stacked.mean)
    starts = boundaries(np.array([len(state.predictive.mean) for state in states]))
    ends = np.linspace(0, _DRAWS, process.member_count + 1).astype(np.intp).tolist()
    for number, step in enumerate(progress.split(process.member_count)):
        own = replace(stacked, process=process.member(number))
        if process.member_count > 1:
            nugget, of_places = own.process.noise_at(own.targets)
            own = replace(own, nugget=nugget, place_variance=of_places)
        parts = list(chunks(ends[number + 1] - ends[number], rows, MOST_VALUES // 2))
        for part, inner in zip(parts, step.split(len(parts))):
            source = RandomSource(random, part.stop - part.start, is_for_sums=True)
            drawn = predictor_draws(
                replace(own, nugget=np.zeros(rows)), source, inner, smooth=smooth
            )
            draws = slice(ends[number] + part.start, ends[number] + part.stop)
            for index, state in enumerate(states):
                theirs = slice(starts[index], starts[index + 1])
                noise = {"nugget": own.nugget[theirs], "place_variance": own.place_variance[theirs]}
                predictive = replace(state.predictive, **noise)  # type: ignore[arg-type]
                yield draws, index, replace(state, predictive=predictive), drawn[theirs]
