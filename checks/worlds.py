"""Networks, fields and values with a known truth. The values owe nothing to our likelihoods."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy.linalg import cholesky
from scipy.special import expit

import netkrig_core as nk
from netkrig_core.data.placing.classes import with_line_classes
from netkrig_core.data.sites import sites_at

SIDE = 2000.0
SLOPE = 0.4
NEW_SITES = 150
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(30)


@dataclass(frozen=True)
class Kind:
    """How values arise from a linear predictor with the mean `level` and this `variance`."""

    level: float
    variance: float
    family: str = "gaussian"
    transform: str = "none"
    effort: tuple[int, int] | None = None
    has_nugget: bool = True
    below: float = 0.0  # the share of values that are only known to lie below a limit
    cut: float = np.inf  # for exact zeros and ones

    def expected(self, predictor: np.ndarray) -> np.ndarray:
        if self.family == "beta":
            zero, one = self._ends(predictor)
            return one + (1 - zero - one) * expit(predictor)
        if self.family == "binomial":
            return expit(predictor)
        if self.family == "gaussian" and self.transform != "log":
            return predictor**2 if self.transform == "sqrt" else predictor
        return np.exp(predictor)

    def averaged(self, predictor: np.ndarray, noise: float) -> np.ndarray:
        return _WEIGHTS @ self.expected(predictor + noise**0.5 * _NODES[:, None]) / _WEIGHTS.sum()

    def measure(self, predictor: np.ndarray, effort: np.ndarray, random: Any) -> np.ndarray:
        mean = self.expected(predictor)
        if self.family == "binomial":
            return random.binomial(effort.astype(int), mean)
        if self.family in ("poisson", "negative_binomial"):
            extra = 1.0 if self.family == "poisson" else random.gamma(3, 1 / 3, len(predictor))
            return random.poisson(effort * mean * extra)
        if self.family == "beta":
            (zero, one), rank = self._ends(predictor), random.random(len(predictor))
            share = random.beta(12 * expit(predictor), 12 * expit(-predictor))
            return np.where(rank < zero, 0.0, np.where(rank > 1 - one, 1.0, share))
        if self.family == "gamma":
            return mean * random.gamma(4, 1 / 4, len(predictor))
        if self.family != "gaussian":
            raise NotImplementedError(f"There is no way to draw from the family {self.family}.")
        return mean

    def _ends(self, predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        zero = expit(-self.cut - predictor)
        return zero, (1 - zero) * expit(predictor - self.cut)


@cache
def streets(*, has_fragments: bool = False, has_classes: bool = False) -> nk.Network:
    """A shaken grid with gaps and dead ends. Fragments are lines that join nothing."""
    random, ticks = np.random.default_rng(0), np.linspace(0, SIDE, 7)
    corners = np.stack(np.meshgrid(ticks, ticks), axis=-1) + random.normal(0, 50, (7, 7, 2))
    lines = [
        (grid[i, j], grid[i, j + 1])
        for grid in (corners, corners.swapaxes(0, 1))
        for i, j in np.ndindex(7, 6)
        if j == 3 or i == 3 or random.random() < 0.8
    ]
    starts = corners[:6, :6].reshape(-1, 2)
    lines += [(start, start + random.uniform(60, 140, 2)) for start in starts[::3]]
    lines += [(s + 150, s + 150 + random.uniform(20, 120, 2)) for s in starts[1::2]] * has_fragments
    classes = [("main", "side", "lane", "lane")[row // 5 % 4] for row in range(len(lines))]
    return nk.build_network(lines, junctions="ends", classes=classes if has_classes else None)


@cache
def river(*, has_braids: bool = False) -> nk.Network:
    """With braids it is said to be a river, and a third of it is drawn upstream."""
    random, lines, tips = np.random.default_rng(0), [], [np.array([SIDE / 2, 0.0])]
    for depth in range(5):
        sides = (0,) if depth == 0 else (-1, 1)
        pairs = [
            (np.add(tip, (side * SIDE / 2 ** (depth + 1), random.uniform(300, 500))), tip)
            for tip in tips
            for side in sides
        ]
        lines, tips = lines + pairs, [pair[0] for pair in pairs]
    if not has_braids:
        return nk.build_network(lines, junctions="ends")
    sides = [(lines[a][0], lines[b][1]) for a, b in ((1, 1), (4, 1), (6, 6), (9, 4), (13, 2))]
    lines += [(top, (top + bottom) / 2 + (90, 40), bottom) for top, bottom in sides]
    lines = [line[::-1] if row % 3 == 0 else line for row, line in enumerate(lines)]
    return nk.build_network(lines, junctions="ends", outlets=[(SIDE / 2, 0.0)])


def scattered(network: nk.Network, count: int, random: Any) -> nk.Sites:
    edge = random.choice(len(network.length), count, p=network.length / network.length.sum())
    return sites_at(network, edge, network.length[edge] * random.random(count))


@cache
def pieces(network: nk.Network) -> Any:
    return nk.cut_pieces(network, network.length.sum() / 200)


@lru_cache(maxsize=1)
def _layout(network: nk.Network, components: tuple, count: int, scale: float, seed: int) -> tuple:
    """The sites, new sites and pieces, and a root of their covariance, scaled to about 1."""
    random = np.random.default_rng(seed)
    everywhere = scattered(network, count + NEW_SITES, random).followed_by(pieces(network).sites)
    everywhere = with_line_classes(everywhere)
    matrix, silent = 1e-9 * np.eye(len(everywhere)), nk.Progress()
    for component in components:
        reach = {"spherical": 2.2}.get(getattr(component, "kernel", ""), 1.0)
        reach *= {"whittle_matern_2": 0.45, "tail_up": 3.0}.get(component.name, 1.0)
        field = component.bind(everywhere, 0, silent).field({"range": reach * scale})
        part = field.covariance()
        matrix += part / (part.diagonal().mean() * len(components))
    return everywhere, cholesky(matrix, lower=True, overwrite_a=True)


def _skewed(field: np.ndarray, sites: nk.Sites, random: Any) -> tuple[np.ndarray, np.ndarray]:
    """Log-normal, with a skewness of about 2, though the noise about it is plain."""
    return (np.exp(0.55 * field - 0.55**2 / 2) - 1) / np.sqrt(np.expm1(0.55**2)), np.ones(
        len(field)
    )


def _two_regimes(field: np.ndarray, sites: nk.Sites, random: Any) -> tuple[np.ndarray, np.ndarray]:
    """Across a straight border the level jumps, and the pattern is three times as strong."""
    angle = random.uniform(0, 2 * np.pi)
    is_beyond = (sites.xy - SIDE / 2) @ (np.cos(angle), np.sin(angle)) > 0
    return np.where(is_beyond, 1.1 * field + 0.6, 0.37 * field - 0.6), np.ones(len(field))


def _uneven_noise(field: np.ndarray, sites: nk.Sites, random: Any) -> tuple[np.ndarray, np.ndarray]:
    """A fifth of the values, which nothing marks, have three times the others' error."""
    return field, np.where(random.random(len(field)) < 0.2, 3.0, 1.0) / np.sqrt(2.6)


# Each turns a normal field into one of about the same variance, and gives the noise's factors.
DEPARTURES = {"skewed field": _skewed, "two regimes": _two_regimes, "uneven noise": _uneven_noise}


@dataclass(frozen=True)
class Sample:
    """Rows, their covariate, the linear predictor without its noise and with it, and the value."""

    sites: nk.Sites
    x: np.ndarray
    smooth: np.ndarray
    predictor: np.ndarray
    values: np.ndarray


def _uneven(sample: Sample, scenario: Any, random: Any) -> Sample:
    """Half of the values get a further error, as large as the field. The rest are exact."""
    kind, is_rough = scenario.kind, random.random(len(sample.values)) < 0.5
    spread = is_rough * kind.variance**0.5 * (0.5 if kind.transform == "log" else 1.0)
    values = kind.expected(sample.predictor + spread * random.normal(size=len(spread)))
    if scenario.quality == "sources":
        return replace(sample, sites=sample.sites.with_sources(is_rough), values=values)
    errors = values * np.sqrt(np.expm1(spread**2)) if kind.transform == "log" else spread
    return replace(sample, sites=sample.sites.with_errors(errors), values=values)


def simulate(scenario: Any, seed: int) -> tuple[Sample, Sample, Sample, float]:
    """The observations, new sites, the pieces, and the variance of the noise.

    The range and the nugget's share change from run to run, so that no prior is tuned to them. For
    much data the sites and range are kept, since the root is costly.
    """
    random, kind, count = (
        np.random.default_rng([seed, *scenario.title.encode()]),
        scenario.kind,
        scenario.sites,
    )
    scale = scenario.range or SIDE * np.exp(random.uniform(np.log(0.07), np.log(0.4)))
    layout = scenario.network, scenario.truth, count, scale, 0 if scenario.range else seed
    everywhere, root = _layout(*layout)
    noise = kind.variance * random.uniform(0.1, 0.5) * kind.has_nugget
    x, everything = random.normal(size=len(everywhere)), np.arange(len(everywhere))
    field, spread = root @ random.normal(size=len(root)), np.ones(len(root))
    if scenario.departure:
        field, spread = DEPARTURES[scenario.departure](field, everywhere, random)
    field = np.sqrt(kind.variance - noise) * field
    smooth = kind.level + SLOPE * kind.variance**0.5 * x + field
    own_share = 0.6 * (scenario.visits > 1)
    own = np.sqrt(noise * own_share) * random.normal(size=len(root))

    def sample(rows: np.ndarray, *, with_effort: bool) -> Sample:
        errors = np.sqrt(noise * (1 - own_share)) * random.normal(size=len(rows))
        predictor = (smooth + own)[rows] + spread[rows] * errors
        sites, effort = everywhere.take(rows), np.ones(len(rows))
        if kind.effort and with_effort:
            effort = random.integers(*kind.effort, len(rows)) * 1.0
            sites = sites.marked(effort=effort)
        return Sample(
            sites, x[rows], smooth[rows], predictor, kind.measure(predictor, effort, random) * 1.0
        )

    observed, new, cut = np.split(everything, [count, count + NEW_SITES])
    visits = np.repeat(observed, random.integers(1, scenario.visits + 1, count))
    known, others = sample(visits, with_effort=True), sample(new, with_effort=True)
    if scenario.quality == "slips":
        is_slip = random.random(len(visits)) < 0.04
        factors = np.where(is_slip, random.choice([0.1, 10.0, 100.0], len(visits)), 1.0)
        known = replace(known, values=known.values * factors)
    elif scenario.quality:
        known, others = (_uneven(own, scenario, random) for own in (known, others))
    return (
        known,
        others,
        sample(cut, with_effort=False),
        noise,
    )
