"""The calibration of models in time: their worlds, and what they state."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, identity

import netkrig_core as nk
from claims import LEVEL, Claim, excuses_of, has_cautioned, inside_of
from netkrig_core.posterior.summing.blocks import block_means
from netkrig_core.posterior.summing.periods import over_a_period, trend_weights
from scenarios import KINDS, RESISTANCE
from worlds import SIDE, Kind, river, scattered, streets

AHEAD, NEW_PLACES, KEPT = 3, 40, 0.8
CLAIMS = [
    *(Claim(name, LEVEL, 0.03) for name in ("gap", "place", "next", "ahead")),
    *(Claim(name, LEVEL, 0.03) for name in ("period", "trend", "blocks")),
    Claim("mean", 1.0, 0.05),
    *(Claim(f"{name} error", 1.0, 0.05) for name in ("gap", "place", "next")),
]


@dataclass(frozen=True)
class Records:
    """No `fitted` components is `auto`. Each place has its own times if they are `irregular`.
    Places may `change` in ways that no model of NetKrig's contains: by `trends` that are steep at a
    few of them, by `regional trends` that neighbours share, alone or as `uneven trends` with ups
    and downs about them, or by `steps`, each at a time of its own. Or they may have their own
    `amplitudes`, of change and of noise, or `spikes` among their readings.
    """

    name: str
    places: int
    times: int
    runs: int
    fitted: tuple = RESISTANCE
    truth: Any = RESISTANCE[0]
    kind: Kind = KINDS["normal"]
    period: float = 0.0
    irregular: bool = False
    change: str = ""

    @property
    def title(self) -> str:
        return f"{self.name}, in time, {self.places} by {self.times}"

    @property
    def network(self) -> nk.Network:
        return river(has_braids=True) if self.truth.name.startswith("tail") else streets()


def _scenarios() -> list[Records]:
    found = []
    for places, times in ((20, 8), (20, 36), (60, 8), (40, 30)):
        found.append(Records("resistance", places, times, 100, period=12.0 * (times > 20)))
        found.append(Records("auto", places, times, 40, (), period=12.0 * (times > 20)))
    found += [Records("resistance", 25, times, 40, period=12.0) for times in (124, 130, 400)]
    found.append(Records("irregular", 20, 30, 60, period=12.0, irregular=True))
    found += [Records(c.name, 40, 20, 60, (c,), c) for c in (nk.TailUp(), nk.Route())]
    for places, times in ((60, 4), (30, 12)):
        for change in ("trends", "regional trends", "steps"):
            found.append(Records(f"auto with own {change}", places, times, 40, (), change=change))
    for change in ("amplitudes", "spikes"):
        found.append(Records(f"auto with own {change}", 20, 60, 30, (), change=change))
    found.append(Records("auto on a river", 40, 20, 30, (), nk.TailUp()))
    return found + [Records(name, 40, 20, 30, kind=kind) for name, kind in list(KINDS.items())[1:]]


SCENARIOS = _scenarios()


def simulate(
    case: Records, random: Any, new: nk.Sites | None = None
) -> tuple[nk.Sites, np.ndarray, np.ndarray, float]:
    """The places, the times, the link less its noise as (times, places), and the noise's variance.

    Every share and range changes from run to run. Irregular times come from a finer grid. The
    places that are not observed come last: the `new` ones, or some at random.
    """
    sites = scattered(case.network, case.places + (NEW_PLACES if new is None else 0), random)
    sites = sites if new is None else sites.followed_by(new)
    times = np.arange(0.0, case.times + AHEAD, 1 / 8 if case.irregular else 1.0)

    def pattern(count: int) -> np.ndarray:
        scale = SIDE * np.exp(random.uniform(np.log(0.07), np.log(0.4)))
        scale *= 3 if case.truth.name == "tail_up" else 1
        matrix = case.truth.bind(sites, 0, nk.Progress()).field({"range": scale}).covariance()
        own = random.uniform(0.1, 0.5)
        root = np.linalg.cholesky((1 - own) * matrix + own * np.eye(len(sites)))
        return random.normal(size=(count, len(sites))) @ root.T

    def in_time(steps: np.ndarray) -> np.ndarray:
        kept = np.exp(-times[1] / np.exp(random.uniform(np.log(0.5), np.log(10))))
        for index in range(1, len(steps)):
            steps[index] = kept * steps[index - 1] + np.sqrt(1 - kept**2) * steps[index]
        return steps

    angles = 2 * np.pi * times / (case.period or 1)
    waves = np.column_stack([np.cos(angles), np.sin(angles)])
    parts = [pattern(1), in_time(random.normal(size=(len(times), 1))), in_time(pattern(len(times)))]
    parts += [waves @ (random.normal(0, 1.5, (2, 1)) + pattern(2) / 2)] * bool(case.period)
    if case.change == "trends":
        slopes = random.standard_t(4, len(sites)) / np.sqrt(2)
        parts[2] = np.outer((times - times.mean()) / times.std(), slopes)
    if case.change == "regional trends":
        parts[2] = np.outer((times - times.mean()) / times.std(), pattern(1))
    if case.change == "uneven trends":
        parts.append(np.outer((times - times.mean()) / times.std(), pattern(1)))
    if case.change == "steps":
        is_after = times[:, None] > random.uniform(0, times[-1], len(sites))
        parts[2] = is_after * random.normal(0, 2**0.5, len(sites))
    if case.change == "none":
        parts[1:] = [0 * part for part in parts[1:]]
    if case.change == "amplitudes":
        parts[2] *= _amplitudes(len(sites), random)
    shares = random.uniform(0.3, 1, len(parts) + 1)
    shares[-1] *= 0.5 * case.kind.has_nugget
    shares *= case.kind.variance / shares.sum()
    smooth = sum(np.sqrt(share) * part for share, part in zip(shares, parts))
    return sites, times, case.kind.level + smooth, shares[-1]


def _amplitudes(count: int, random: Any) -> np.ndarray:
    """Whose squares average 1. The highest tenth is over four times the lowest."""
    return np.exp(0.6 * random.normal(size=count) - 0.6**2)


def one_run(case: Records, seed: int) -> tuple[np.ndarray, list[bool]] | None:
    """As `claims.one_run`."""
    random, kind = np.random.default_rng([seed, *case.title.encode()]), case.kind
    places, times, smooth, noise = simulate(case, random)
    errors = noise**0.5 * random.normal(size=smooth.shape)
    if case.change == "amplitudes":
        errors *= _amplitudes(len(places), random)
    link = smooth + errors
    moment, place = np.indices(link.shape).reshape(2, -1)
    sites, time = places.take(place).with_times(times[moment]), times[moment]
    effort = random.integers(*kind.effort, len(time)) * 1.0 if kind.effort else np.ones(len(time))
    values = kind.measure(link.ravel(), effort, random) * 1.0
    counted = sites.marked(effort=effort) if kind.effort else sites
    is_past, is_known = time <= case.times - 1, place < case.places
    is_seen = is_past & is_known & (random.random(len(time)) < KEPT * times[1])
    seen = values[is_seen]
    if case.change == "spikes":
        seen += (random.random(len(seen)) < 0.01) * random.uniform(10, 50, len(seen))
    try:
        model = _fit(case, counted.take(is_seen), seen)
    except nk.NetKrigError:
        return None
    is_whole, last = time % 1 == 0, time[is_seen].max()
    rows = {
        "gap": is_past & is_known & ~is_seen,
        "place": is_past & ~is_known & is_whole,
        "next": is_known & (time == case.times),
        "ahead": is_whole & (time == case.times + AHEAD - 1),
    }
    if case.irregular:  # as long after each place's last visit as the reported error is
        rows["next"] = is_known & (time > last) & (time <= last + times[1])
    is_counted = kind.family in ("binomial", "poisson", "negative_binomial")
    truth = kind.expected(link.ravel()) if is_counted else values
    forecasts = {
        n: model.predictive(sites.take(own), None, nk.Progress()) for n, own in rows.items()
    }
    found = {name: predictive.prediction(LEVEL) for name, predictive in forecasts.items()}
    sums = [
        (inside_of(truth[rows[n]], p.lower, p.upper, forecasts[n]).mean(), 1)
        for n, p in found.items()
    ]
    new = rows["place"]
    sums += _of_new_places(
        model, sites.take(new), kind.averaged(smooth.ravel()[new], noise), truth[new]
    )
    sums.append((found["place"].pred.mean(), truth[new].mean()))
    for name, check in {**model.checks_in_time, "place": model.leave_one_out}.items():
        own = values[rows[name]] / (effort[rows[name]] if kind.family == "binomial" else 1)
        error = np.mean((own - model.predict(counted.take(rows[name])).pred) ** 2)
        found[f"{name} error"] = check.rmspe**2, error
    sums += [found[f"{name} error"] for name in ("gap", "place", "next")]
    said = excuses_of(model)
    of_forecasts = ("next", "ahead", "next error") * ("forecasts" in said)
    return np.array(sums, float), [has_cautioned(said) or c.name in of_forecasts for c in CLAIMS]


def _fit(case: Records, sites: nk.Sites, values: np.ndarray) -> nk.Model:
    kind = case.kind
    if kind.below:
        limit = np.quantile(values, kind.below)
        values = np.array([f"<{limit:e}" if v < limit else v for v in values], object)
    return nk.fit(sites, values, *case.fitted, family=kind.family, transform=kind.transform)


def _of_new_places(
    model: nk.Model, sites: nk.Sites, expected: np.ndarray, values: np.ndarray
) -> list[tuple[float, int]]:
    """Each one's mean and trend, and at four times the mean over each half of the map."""
    predictive, times = model.predictive(sites, None, nk.Progress()), np.unique(sites.time)
    slope, expected = trend_weights(times, model.periods, 1.0), expected.reshape(len(times), -1)
    found = over_a_period(
        predictive, identity(NEW_PLACES, format="csr"), slope, LEVEL, nk.Progress()
    )
    label = 2 * np.searchsorted(times, sites.time) + (sites.xy[:, 0] > np.median(sites.xy[:, 0]))
    used = np.flatnonzero(np.isin(sites.time, times[:: len(times) // 3]))
    sizes = csr_matrix(1.0 * (label[used] == np.unique(label[used])[:, None]))
    blocks = block_means(predictive.take(used), sizes, LEVEL, nk.Progress(), is_discrete=True)
    means = sizes @ values[used] / np.ravel(sizes.sum(axis=1))
    return [
        (_inside(expected.mean(axis=0), found["mean_lo"], found["mean_hi"]), 1),
        (_inside(slope @ expected, found["trend_lo"], found["trend_hi"]), 1),
        (_inside(means, blocks.lower, blocks.upper), 1),
    ]


def _inside(truth: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
    return float(np.mean((lower <= truth) & (truth <= upper)))
