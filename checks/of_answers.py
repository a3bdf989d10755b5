"""The calibration of changes, of lengths over a limit, and of what is said of a biased sample."""

from __future__ import annotations

from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import in_time
import numpy as np

import netkrig_core as nk
from claims import LEVEL, Claim
from netkrig_core.inference.sampling_bias import sampling_bias
from netkrig_core.report.advice.change import wrong_signs
from scenarios import KINDS, RESISTANCE, Scenario
from worlds import SIDE, SLOPE, pieces, simulate

CLAIMS = [
    *(Claim(name, LEVEL, 0.03) for name in ("change", "percent", "in blocks", "in all")),
    *(Claim(name, LEVEL, 0.03) for name in ("over", "over in all", "over change")),
    Claim("share", 0.0, 0.02),
    Claim("wrong sign", 0.0, 0.02),
]
# What each place has for itself averages out along a line, so each piece's truth is of several.
_PLACES_IN_A_PIECE = 8


@dataclass(frozen=True)
class Question:
    """Of a `world` in space, what a covariate that is higher by 1 would do. Of one in time, what
    changed between two times, or between the `periods` of its two halves.
    """

    world: Scenario | in_time.Records
    runs: int
    periods: bool = False

    @property
    def title(self) -> str:
        name, _, rest = self.world.title.partition(", ")
        return f"{name}{' by period' * self.periods}, change, {rest.removeprefix('in time, ')}"


def _scenarios() -> list[Question]:
    def in_space(name: str, sites: int, **options: Any) -> Question:
        options = {
            "fitted": (),
            "truth": RESISTANCE,
            "kind": KINDS.get(name, KINDS["normal"]),
            **options,
        }
        return Question(Scenario(name, sites, 0, **options), 60)

    def in_times(name: str, *, periods: bool = False, **options: Any) -> Question:
        world = in_time.Records(
            name, 40, 6, 0, (), kind=KINDS.get(name, KINDS["normal"]), **options
        )
        return Question(world, 40, periods)

    return [
        *(in_space(name, sites) for name in ("normal", "log") for sites in (40, 200)),
        *(in_space(name, 100) for name in ("sqrt", "poisson", "trials")),
        *(in_space(name, 100, departure=name) for name in ("skewed field", "two regimes")),
        in_space("repeated places", 60, visits=3),
        in_space("resistance", 100, fitted=RESISTANCE),
        *(in_times(name) for name in ("normal", "log", "poisson")),
        *(in_times(name, change=name) for name in ("steps", "uneven trends")),
        *(in_times(name, periods=True) for name in ("normal", "log")),
    ]


SCENARIOS = _scenarios()


def _in_space(world: Scenario, seed: int) -> tuple[nk.Model, dict[str, Any], np.ndarray]:
    """The model, the arguments of `change`, and the true values: shape (2, places, pieces)."""
    observed, _, cut, noise = simulate(world, seed)
    kind, options = world.kind, {"estimation": "bayes"} if world.fitted else {}
    model = nk.fit(
        observed.sites,
        observed.values,
        *world.fitted,
        covariates={"x": observed.x},
        family=kind.family,
        transform="auto" if world.departure else kind.transform,
        **options,
    )
    smooth = cut.smooth[None]
    if world.visits > 1:  # part of the noise is each place's own, and so belongs to its true value
        own = np.random.default_rng(seed).normal(size=(_PLACES_IN_A_PIECE, smooth.size))
        smooth, noise = smooth + np.sqrt(0.6 * noise) * own, 0.4 * noise
    truth = [kind.averaged(smooth + rise, noise) for rise in (0, SLOPE * kind.variance**0.5)]
    return model, {"covariates": {"x": cut.x}, "scenario": "x + 1"}, np.array(truth)


def _in_time(
    case: Question, world: in_time.Records, seed: int
) -> tuple[nk.Model, dict[str, Any], np.ndarray]:
    random, kind = np.random.default_rng([seed, *case.title.encode()]), world.kind
    middles = pieces(world.network).sites
    new = middles.take(np.tile(np.arange(len(middles)), _PLACES_IN_A_PIECE))
    places, times, smooth, noise = in_time.simulate(world, random, new)
    is_seen = random.random((world.times, world.places)) < in_time.KEPT
    moment, place = np.nonzero(is_seen)
    sites = places.take(place).with_times(times[moment])
    effort = random.integers(*kind.effort, len(place)) * 1.0 if kind.effort else np.ones(len(place))
    predictors = smooth[moment, place] + noise**0.5 * random.normal(size=len(place))
    values = kind.measure(predictors, effort, random) * 1.0
    sites = sites.marked(effort=effort) if kind.effort else sites
    model = nk.fit(sites, values, family=kind.family, transform=kind.transform)
    spans = np.array_split(np.arange(world.times), 2)
    if not case.periods:
        spans = np.sort(random.choice(world.times, 2, replace=False))[:, None]
    truth = [
        np.mean([kind.averaged(smooth[t, world.places :], noise) for t in own], axis=0)
        for own in spans
    ]
    first, second = (f"{own[0]} to {own[-1]}" for own in spans)
    asked = {"from_time": first, "to_time": second}
    return model, asked, np.reshape(truth, (2, _PLACES_IN_A_PIECE, -1))


def one_run(case: Question, seed: int) -> tuple[np.ndarray, list[bool]] | None:
    """As `claims.one_run`. The threshold leaves from a tenth to nine tenths of the length above
    it.
    """
    world = case.world
    try:
        model, asked, truth = (
            _in_space(world, seed) if isinstance(world, Scenario) else _in_time(case, world, seed)
        )
    except nk.NetKrigError:
        return None
    cut = pieces(world.network)
    quarter = 2 * (cut.sites.xy[:, 0] > SIDE / 2) + (cut.sites.xy[:, 1] > SIDE / 2)
    sizes = (quarter == np.arange(4)[:, None]) * cut.length
    sizes = np.vstack([sizes, sizes.sum(axis=0)])
    each = nk.change(model, cut, **asked)
    # It is set from the model, since a quantile of the truth would give the answer away.
    score = np.random.default_rng(seed).uniform(0.1, 0.9)
    threshold = float(np.quantile(model.data.measured / model.data.effort, score)) + 1e-3
    blocks = nk.change(model, cut, blocks=quarter, threshold=threshold, **asked)
    before, after = np.mean(truth > threshold, axis=1) @ sizes.T
    of_blocks, whole = (
        sizes @ np.mean(truth[1] - truth[0], axis=0) / sizes.sum(axis=1),
        blocks.overall,
    )
    first, changes = truth[0, 0], truth[1, 0] - truth[0, 0]
    is_sure, has_percent = (each.lower > 0) | (each.upper < 0), np.isfinite(each.percent)
    percents = _inside(100 * changes / first, each.means.percent)[has_percent]
    wrong = np.count_nonzero(is_sure & (np.sign(changes) != np.sign(each.change)))
    rows = [
        (_inside(changes, each.means.change).mean(), 1),
        (percents.sum() / len(changes), has_percent.mean()),
        (_inside(of_blocks[:4], blocks.means.change).mean(), 1),
        (_inside(of_blocks[4], whole.means.change).mean(), 1),
        (_length_inside(before[:4], blocks.over.before, sizes[:4]).mean(), 1),
        (_length_inside(before[4:], whole.over.before, sizes[4:]).mean(), 1),
        (_inside((after - before)[4], whole.over.change).mean(), 1),
        (whole.over.before.value[0] - before[4], sizes[4].sum()),
        (wrong_signs(each) - wrong, len(changes)),
    ]
    return np.array(rows, float), [False] * len(CLAIMS)


def _inside(truth: np.ndarray, estimate: Any) -> np.ndarray:
    """But for rounding, since a whole block may be over the threshold."""
    return (estimate.lower - 1e-6 <= truth) & (truth <= estimate.upper + 1e-6)


def _length_inside(truth: np.ndarray, estimate: Any, sizes: np.ndarray) -> np.ndarray:
    """The truth comes in whole pieces, so none and all stand for what is within half a piece of
    that.
    """
    half, whole = sizes.max() / 2, sizes.sum(axis=1)
    is_none, is_all = truth < half, truth > whole - half
    at_an_end = (is_none & (estimate.lower < half)) | (is_all & (estimate.upper > whole - half))
    return at_an_end | _inside(truth, estimate)


@dataclass(frozen=True)
class Sampling:
    """Sites are chosen in proportion to their value to this `power`, among many at random."""

    power: float
    runs: int

    @property
    def title(self) -> str:
        return f"by value to the power {self.power:g}, sampling, 80 sites"


def _sampled(case: Sampling, seed: int) -> tuple[np.ndarray, list[bool]]:
    """Whether the sample was called unfair, and the total's error before and after the stated
    excess is taken off. Then two models are compared on a few new points, and on very many.
    """
    world = Scenario(case.title, 1000, 0, (), RESISTANCE, KINDS["log"], range=SIDE / 5)
    many, _, cut, noise = simulate(world, seed)
    random, likes = np.random.default_rng(seed), many.values**case.power
    rows = random.choice(len(likes), 80, replace=False, p=likes / likes.sum())
    model = nk.fit(many.sites.take(rows), many.values[rows], transform="log")
    bias = sampling_bias(model)
    truth = (
        world.kind.averaged(cut.smooth, noise)
        @ pieces(world.network).length
        / world.network.length.sum()
    )
    rest = np.setdiff1d(np.arange(len(likes)), rows)
    other = nk.fit(
        many.sites.take(rows[:30]), many.values[rows[:30]], nk.Euclidean(), transform="log"
    )
    some, whole = (
        nk.validate(model, many.sites.take(own), many.values[own], other=other).differences["rmse"]
        for own in (random.choice(rest, 100, replace=False), rest)
    )
    is_fair, is_told = not case.power, bool(bias.excess)
    rows = [
        (is_fair and is_told, is_fair),
        (bias.excess - (bias.mean - truth), bias.mean - truth)
        if is_told and not is_fair
        else (0, 0),
        (not is_fair and not is_told, not is_fair),
        (abs(some.value - whole.value) <= 1.645 * some.se, 1),
    ]
    return np.array(rows, float), [False] * 4


SAMPLING = SimpleNamespace(
    CLAIMS=[
        Claim("false alarm", 0.0, 0.03),
        Claim("excess", 0.0, 0.5),
        Claim("untold", 0.0, 0.5),
        Claim("difference", LEVEL, 0.03),
    ],
    SCENARIOS=[Sampling(power, 60) for power in (0.0, 1.0, 2.0)],
    one_run=_sampled,
)


@dataclass(frozen=True)
class Steady(Question):
    """Nothing changes."""


def _when_steady(case: Steady, seed: int) -> tuple[np.ndarray, list[bool]]:
    model, asked, _ = _in_time(case, case.world, seed)
    found = nk.change(model, pieces(case.world.network), **asked)
    return np.array([(np.mean((found.lower <= 0) & (found.upper >= 0)), 1)]), [False]


STEADY = SimpleNamespace(
    CLAIMS=[Claim("unflagged", LEVEL, 0.0, may_exceed=True)],
    SCENARIOS=[Steady(in_time.Records("nothing changes", 40, 6, 0, (), change="none"), 30)],
    one_run=_when_steady,
)


@dataclass(frozen=True)
class Straight(Question):
    """Every place follows a straight line exactly. A few noisy visits cannot rule out small ups and
    downs about it, so a piece's intervals must be wider than this truth needs, as they are where
    nothing changes.
    """


STRAIGHT = SimpleNamespace(
    CLAIMS=[replace(own, may_exceed=own.name in ("change", "percent")) for own in CLAIMS],
    SCENARIOS=[
        Straight(in_time.Records("regional trends", 40, 6, 0, (), change="regional trends"), 40)
    ],
    one_run=one_run,
)
