"""Covariates as users bring them: many, useless, bent, skewed, unknown, or known only at points.

The field is an exponential one of straight lines, drawn here. Each fit is set beside a reference,
which is told the true trend as its one covariate; for a secondary variable or barriers, the
reference is the fit without them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

import netkrig_core as nk
from claims import LEVEL, Claim
from netkrig_core.data.sites import sites_at
from netkrig_core.report.advice.estimates import effects_of
from worlds import river, scattered, streets

TARGETS, ODD = 200, 60  # the first few targets may have odd covariates
CLAIMS = [
    Claim("points", LEVEL, 0.03),
    # What is not known of a covariate is taken to be as bad as it could well be.
    Claim("odd points", LEVEL, 0.03, may_exceed=True),
    Claim("totals", LEVEL, 0.03, may_exceed=True),
    Claim("stated error", 1.0, 0.05),
    Claim("rival error", 1.0, 0.1, may_exceed=True),
    Claim("share", 0.0, 0.05),
    Claim("found", 0.0, 0.1, may_exceed=True),
]


@dataclass
class World:
    """The `trend` and the covariates at the sites and then the targets, and what else a fit
    gets.
    """

    trend: np.ndarray
    covariates: dict[str, np.ndarray]
    options: dict[str, Any] = field(default_factory=dict)
    given: dict[str, Any] = field(default_factory=dict)  # for the targets, in place of their own
    has_odd_targets: bool = False


def _smooth(places: nk.Sites, random: Any, nugget: float = 0.0) -> np.ndarray:
    apart = cdist(places.xy, places.xy)
    matrix = (1 - nugget) * np.exp(-apart / (apart.max() * random.uniform(0.07, 0.3)))
    root = np.linalg.cholesky(matrix + (nugget + 1e-9) * np.eye(len(matrix)))
    return root @ random.normal(size=len(matrix))


def _columns(places: nk.Sites, count: int, random: Any) -> dict[str, np.ndarray]:
    """One in five has a pattern in space."""
    return {
        f"x{number}": _smooth(places, random, 0.3)
        if number % 5 == 4
        else random.normal(size=len(places))
        for number in range(count)
    }


def useless(places: nk.Sites, count: int, random: Any) -> World:
    columns = _columns(places, 51, random)
    return World(columns["x0"], columns)


def only_useless(places: nk.Sites, count: int, random: Any) -> World:
    return World(np.zeros(len(places)), _columns(places, 50, random))


def collinear(places: nk.Sites, count: int, random: Any) -> World:
    columns = _columns(places, 20, random)
    parts = np.array(list(columns.values()))
    sums = {f"sum{number}": parts[number::5].sum(axis=0) for number in range(5)}
    return World(0.5 * sums["sum0"] + 0.5 * columns["x1"], {**columns, **sums})


def bent(effect: Callable, places: nk.Sites, count: int, random: Any) -> World:
    columns = {**_columns(places, 3, random), "x0": random.uniform(-2, 2, len(places))}
    return World(effect(columns["x0"]), columns)


def u_shaped(x: np.ndarray) -> np.ndarray:
    return 1.2 * x**2


def levelling(x: np.ndarray) -> np.ndarray:
    return 2.5 * np.minimum(x, 0)


def interaction(places: nk.Sites, count: int, random: Any) -> World:
    columns = _columns(places, 4, random)
    return World(
        1.5 * np.clip(columns["x0"], -2.5, 2.5) * np.clip(columns["x1"], -2.5, 2.5), columns
    )


def skewed(places: nk.Sites, count: int, random: Any) -> World:
    columns = _columns(places, 3, random)
    return World(1.5 * columns["x0"], {**columns, "x0": np.exp(2 * columns["x0"])})


def beyond(places: nk.Sites, count: int, random: Any) -> World:
    """The effect stops somewhere within two standard deviations of the observed range's end."""
    x = random.uniform(-2, 2, len(places))
    x[count : count + ODD] = 2 + random.exponential(10, ODD)
    return World(np.minimum(x, 2 + random.uniform(0, 2.3)), {"x0": x}, has_odd_targets=True)


def unknown(places: nk.Sites, count: int, random: Any) -> World:
    """A tenth of the sites, and the odd targets, have a code for no data or an empty cell."""
    x = 1500 + 200 * random.normal(size=len(places))
    is_lost = random.random(len(places)) < 0.1
    is_lost[count:] = np.arange(TARGETS) < ODD
    given = np.where(is_lost, random.choice([-999, np.nan], len(places)), x)
    return World((x - 1500) / 150, {"x0": given}, has_odd_targets=True)


def new_category(places: nk.Sites, count: int, random: Any) -> World:
    number = random.integers(6, size=len(places))
    number[count : count + ODD] = random.integers(6, 12, ODD)
    names = np.array([f"kind {own}" for own in number], object)
    return World(random.normal(size=12)[number], {"x0": names}, has_odd_targets=True)


def gear(places: nk.Sites, count: int, random: Any) -> World:
    """Only the sites have it, and the targets are wanted as if by net."""
    is_net = (random.random(len(places)) < 0.5) | (np.arange(len(places)) >= count)
    names = np.where(is_net, "net", "trap").astype(object)
    return World(2.0 * is_net, {"x0": names}, given={"x0": "net"})


def secondary(slope: float, places: nk.Sites, count: int, random: Any) -> World:
    """It is known at the sites, and at three times as many other places."""
    more = places.followed_by(scattered(places.network, 3 * count, random))
    values = _smooth(more, random, 0.15)
    is_known = (np.arange(len(more)) < count) | (np.arange(len(more)) >= len(places))
    given = {"other": (more.take(is_known), values[is_known])}
    return World(slope * values[: len(places)], {}, {"secondary": given})


def barriers(places: nk.Sites, count: int, random: Any) -> World:
    """Five dams, of which two do nothing. What lies above one is found by following the flow."""
    network = places.network
    edge = random.choice(np.arange(1, 15), 5, replace=False)
    dams, trend = sites_at(network, edge, network.length[edge] / 2), np.zeros(len(places))
    outlet = sites_at(network, np.zeros(1, np.intp), network.length[:1])
    of_dams, of_places = (nk.distance_matrix(own, outlet)[:, 0] for own in (dams, places))
    is_above = np.isclose(nk.distance_matrix(places, dams) + of_dams, of_places[:, None])
    trend += is_above[:, :3] @ random.normal(0, 3, 3)
    return World(trend, {}, {"barriers": dams})


@dataclass(frozen=True)
class Case:
    """`shape` is what the report should say of x0: that it `bends`, or has a `partner`."""

    name: str
    world: Callable[..., World]
    sites: int = 100
    runs: int = 40
    shape: str = ""

    @property
    def title(self) -> str:
        return f"{self.name}, covariates, {self.sites} sites"


SCENARIOS = [
    Case("50 useless and one clear", useless, 60, 60),
    Case("50 useless", only_useless, 60, 60),
    Case("sums of others", collinear),
    Case("U-shaped", partial(bent, u_shaped), shape="bends"),
    Case("levelling", partial(bent, levelling), shape="bends"),
    Case("interaction", interaction, shape="partner"),
    Case("skewed", skewed, shape="bends"),
    Case("beyond the range", beyond),
    Case("codes and gaps", unknown),
    Case("new category", new_category),
    Case("only at the points", gear),
    Case("secondary", partial(secondary, 2.0), 50),
    Case("useless secondary", partial(secondary, 0.0), 50),
    Case("barriers", barriers, 60),
]


def one_run(case: Case, seed: int) -> tuple[np.ndarray, list[bool]] | None:
    """As `claims.one_run`."""
    random, count = np.random.default_rng([seed, *case.title.encode()]), case.sites
    network = river() if case.world is barriers else streets()
    places = scattered(network, count + TARGETS, random)
    world = case.world(places, count, random)
    values = 20 + world.trend + _smooth(places, random, random.uniform(0.1, 0.5))
    sites, targets, truth = (
        places.take(slice(count)),
        places.take(slice(count, None)),
        values[count:],
    )

    def fitted(covariates: dict, given: dict, **options: Any) -> tuple[nk.Model, dict]:
        own, theirs = (
            {n: c[rows] for n, c in covariates.items()}
            for rows in (slice(count), slice(count, None))
        )
        model = nk.fit(sites, values[:count], covariates=own, transform="none", **options)
        return model, {**theirs, **given}

    model, wanted = fitted(world.covariates, world.given, **world.options)
    told = {"trend": world.trend} if world.covariates and world.trend.any() else {}
    reference, of_reference = fitted(told, {})
    found = model.predict(targets, wanted)
    is_inside = (found.lower <= truth) & (truth <= found.upper)
    plain = slice(ODD * world.has_odd_targets, None)
    ours, theirs = (
        np.mean((own.pred - truth)[plain] ** 2)
        for own in (found, reference.predict(targets, of_reference))
    )
    is_east = targets.xy[:, 0] > np.median(targets.xy[:, 0])
    totals = model.totals(targets, wanted, blocks=is_east)
    sums = np.array([truth[is_east == (name == "True")].sum() for name in map(str, totals.block)])
    check = model.leave_one_out
    is_plain = np.isfinite(
        model.data.covariates.get("x0", 0 * check.pred) if case.world is unknown else check.pred
    )
    effects = effects_of(model) if world.covariates else []
    share = np.cov(world.trend[:count], values[:count])[0, 1] / values[:count].var(ddof=1)
    has_share = bool(effects) and is_plain.all()
    rows = [
        (is_inside[plain].mean(), 1),
        (is_inside[:ODD].mean(), 1),
        (np.mean((totals.lower <= sums) & (sums <= totals.upper)), 1),
        (np.mean(check.residual[is_plain] ** 2), ours),
        (theirs, ours),
        (has_share * (sum(effect.share for effect in effects) - share), 1),
        (bool(getattr(effects[0], case.shape)) - 1 if case.shape else 0, 1),
    ]
    return np.array(rows, float), [False] * len(CLAIMS)
