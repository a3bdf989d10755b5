"""The calibration of junctions, trends, severe events, and before-and-after studies."""

from __future__ import annotations

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

import netkrig_core as nk
from claims import LEVEL, Claim
from netkrig_core.data.sites import sites_at
from netkrig_core.tasks.events.junctions import Junctions
from of_events import plane_field, town

CLAIMS = [
    Claim("junctions", LEVEL, 0.03, may_exceed=True),
    Claim("hot limits", LEVEL, 0.05),
    Claim("expected", 1.0, 0.05),
    Claim("truly hot", 0.8, 0.0, may_exceed=True),
    Claim("trend", LEVEL, 0.03, may_exceed=True),
    Claim("truly worse", 0.9, 0.0, may_exceed=True),
    # These span two readings, and so are wider than either needs.
    *(Claim(name, LEVEL, 0.03, may_exceed=True) for name in ("scheme", "corridor", "side roads")),
    Claim("before", 1.0, 0.05),
]
YEARS, _TREATED = 6, 10
_BLACK_SPOTS = 4
_SEVERE = 0.15  # of the events


@dataclass(frozen=True)
class Crashes:
    """Over half are at junctions. Those differ by a gamma factor and a field, unless they are
    `alike`. The rate changes by a few percent a year, and under `local trends` by more in places.
    Under `black spots` a few junctions alone stand out, by far. Under `unknown classes` the model
    is not told which are the main roads.
    """

    truth: str
    events: int
    runs: int

    @property
    def title(self) -> str:
        return f"{self.truth}, crashes, {self.events:,}"


SCENARIOS = [
    *(Crashes("uneven", events, 30) for events in (500, 2500)),
    *(Crashes(truth, 2500, 30) for truth in ("local trends", "severe")),
    *(Crashes(truth, 1000, 30) for truth in ("black spots", "unknown classes")),
]


@dataclass(frozen=True)
class World:
    """The `places` are the junctions, and then short pieces between them.

    Args:
        rates: the true events at each in each year: shape (places, years).
        kind: the rate that its kind alone would give each junction, up to a factor.
    """

    places: nk.Sites
    metres: np.ndarray
    rates: np.ndarray
    kind: np.ndarray

    def events(self, rates: np.ndarray, random: Any) -> tuple[nk.Sites, np.ndarray, np.ndarray]:
        """Drawn at these rates, with each one's place and year."""
        place, year = np.unravel_index(
            np.repeat(np.arange(rates.size), random.poisson(rates).ravel()), rates.shape
        )
        at = self.places.take(place)
        offset = at.offset + self.metres[place] * random.uniform(-0.5, 0.5, len(place))
        return sites_at(at.lines, at.edge, offset).with_times(2015 + year), place, year


def world_of(case: Crashes, random: Any) -> World:
    network = town(10, has_classes=case.truth != "unknown classes")
    junctions, pieces = Junctions(network), nk.cut_pieces(network, 10)
    pieces = pieces.take(junctions.share_between(pieces.sites, pieces.length) > 0.999)
    first = np.unique(junctions.of_arm, return_index=True)[1]
    places, count = junctions.arms.take(first).followed_by(pieces.sites), len(junctions)
    is_main = _are_main(network)
    kind = 1.0 + np.bincount(junctions.of_arm, is_main[junctions.arms.edge])
    rates = np.append(kind, 1.0 + 2 * is_main[pieces.sites.edge])
    if case.truth == "black spots":
        rates[random.choice(count, _BLACK_SPOTS, replace=False)] *= 6
    elif case.truth != "alike":
        rates *= np.exp(0.6 * plane_field("roads", places, random))
        rates[:count] *= random.gamma(2.0, 0.5, count)
    rates[:count] *= 0.6 / rates[:count].sum()
    rates[count:] *= 0.4 / rates[count:].sum()
    slopes = np.full(len(places), random.uniform(-0.06, 0.06))
    if case.truth == "local trends":
        slopes += 0.12 * plane_field("roads", places, random)
    rates = rates[:, None] * np.exp(np.outer(slopes, np.arange(YEARS) - (YEARS - 1) / 2))
    metres = np.append(np.zeros(count), pieces.length)
    return World(places, metres, rates * case.events / rates.sum(), kind)


def _are_main(network: nk.Network) -> np.ndarray:
    return town(10, has_classes=True).classes[network.edges.feature] == "main"


def one_run(case: Crashes, seed: int) -> tuple[np.ndarray, list[bool]]:
    """As `claims.one_run`."""
    random = np.random.default_rng([seed, *case.title.encode()])
    world = world_of(case, random)
    events, place, year = world.events(world.rates, random)
    weights = 1.0 * (random.random(len(events)) < _SEVERE) if case.truth == "severe" else None
    model = nk.event_rate(events, weights=weights, junctions=True, seed=seed)
    share = _SEVERE if case.truth == "severe" else 1.0
    rows = [*_of_junctions(model, world, share), *_of_trends(model, world)]
    counts = np.bincount(place[year < YEARS // 2], minlength=len(world.places))
    return np.array([*rows, *_of_schemes(model, world, counts, share)], float), [False] * len(
        CLAIMS
    )


def _of_junctions(model: Any, world: World, share: float) -> list[tuple[float, float]]:
    """Each ratio has a little added, since a run may list no junction."""
    fitted, hot = model.apart.at_junctions, model.hot_junctions(level=LEVEL)
    truth = share * world.rates[: len(world.kind)].sum(axis=1)
    scores = (np.log(truth / fitted.data.effort) - fitted.mean) / fitted.sd
    listed = np.array([np.argmin(abs(fitted.junctions.xy - xy).sum(axis=1)) for xy in hot.xy], int)
    usual = world.kind * truth.sum() / world.kind.sum()
    return [
        (np.mean(abs(scores) < 1.645), 1),
        (
            np.sum((hot.lower <= truth[listed]) & (truth[listed] <= hot.upper)) + LEVEL / 9,
            len(hot) + 1 / 9,
        ),
        (hot.expected.sum() + 1e-9, truth[listed].sum() + 1e-9),
        (np.sum(truth[listed] > 1.001 * usual[listed]) + 1, len(hot) + 1),
    ]


def _of_trends(model: Any, world: World) -> list[tuple[float, float]]:
    """A run that names no place as getting worse counts as right."""
    overall = np.polyfit(np.arange(YEARS), np.log(world.rates.sum(axis=0)), 1)[0]
    _, lower, upper = model.yearly_change.percents(LEVEL)
    slopes = np.log(world.rates[:, 1] / world.rates[:, 0])
    is_named = model.trends.at(world.places)["p_worse"] >= 0.95
    is_right = slopes[is_named] > max(overall, 0.0) + 1e-9
    return [
        (lower <= 100 * np.expm1(overall) <= upper, 1),
        (is_right.mean() if is_named.any() else 1.0, 1),
    ]


def _of_schemes(
    model: Any, world: World, counts: np.ndarray, share: float
) -> list[tuple[float, float]]:
    """Nothing was done, at the junctions with most events or along the road with most for its
    length, or on the side roads between junctions. So the true change is what their trend differs
    by from the rest's.
    """
    count, half = len(world.kind), YEARS // 2
    periods = {"from_time": f"2015 to {2014 + half}", "to_time": f"{2015 + half} to {2014 + YEARS}"}
    worst = np.argsort(-counts[:count], kind="stable")[:_TREATED]
    pieces = nk.cut_pieces(world.places.lines, 10)
    route = world.places.on_routes[0]
    length = np.bincount(route, world.metres)
    road = np.argmax(np.bincount(route[count:], counts[count:], len(length)) / (length + 300))
    along = pieces.take(pieces.sites.on_routes[0] == road)
    at = model.apart.junctions.of(along.sites)
    on_road = np.union1d(at[at >= 0], count + np.flatnonzero(route[count:] == road))
    side = count + np.flatnonzero(~_are_main(world.places.lines)[world.places.edge[count:]])
    rows, before = [], None
    for targets, own in (
        (world.places.take(worst), worst),
        (along, on_road),
        (world.places.take(side), side),
    ):
        found = nk.change(model, targets, level=LEVEL, **periods)
        here = world.rates[own].reshape(-1, 2, half).sum(axis=(0, 2))
        rest = world.rates.reshape(-1, 2, half).sum(axis=(0, 2)) - here
        percent = 100 * (here[1] / here[0] / (rest[1] / rest[0]) - 1)
        rows.append((found.percent_lo[0] <= percent <= found.percent_hi[0], 1))
        before = before or (found.before[0], share * here[0] * rest[1] / rest[0] / half)
    return [*rows, before]


@dataclass(frozen=True)
class Alike(Crashes):
    """A junction that is listed is then overrated by definition, so its figures are not judged."""


def _when_alike(case: Alike, seed: int) -> tuple[np.ndarray, list[bool]]:
    sums, warned = one_run(case, seed)
    return np.delete(sums, [1, 2], axis=0), warned[2:]


ALIKE = SimpleNamespace(
    CLAIMS=[CLAIMS[0], *CLAIMS[3:]], SCENARIOS=[Alike("alike", 2500, 30)], one_run=_when_alike
)
