"""The calibration of a verdict: what it says of noise, of the whole map, and of factors."""

from __future__ import annotations

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

import netkrig_core as nk
from claims import Claim
from netkrig_core.inference.comparison import straight_line_baseline
from netkrig_core.report.advice.estimates import effects_of
from netkrig_core.report.advice.verdict import has_pattern, kriging_verdict, map_error
from scenarios import Scenario
from worlds import SIDE, SLOPE, Kind, pieces, scattered, simulate, streets

_KINDS = {"values": Kind(10.0, 1.0), "logs": Kind(1.0, 0.3, transform="log")}


@dataclass(frozen=True)
class Noise:
    """Values with no pattern at all."""

    sites: int
    is_skewed: bool
    runs: int = 100

    @property
    def title(self) -> str:
        return f"{'skewed' if self.is_skewed else 'normal'} noise, advice, {self.sites}"


@dataclass(frozen=True)
class Pattern:
    """A field, measured everywhere or only in the west, with a factor that has no effect."""

    kind: str
    sites: int
    is_western: bool = False
    runs: int = 100

    @property
    def title(self) -> str:
        return f"{self.kind}{' in the west' * self.is_western}, advice, {self.sites}"


def _on_noise(case: Noise, seed: int) -> tuple[np.ndarray, list[bool]]:
    random = np.random.default_rng([seed, case.sites, case.is_skewed])
    sites, values = scattered(streets(), case.sites, random), random.normal(size=case.sites)
    values = np.exp(values) if case.is_skewed else values
    model, cut = nk.fit(sites, values, transform="auto"), pieces(streets())
    rival = straight_line_baseline(model, 0, nk.Progress())
    verdict = kriging_verdict(model, model.predict(cut.sites), cut.length, 0.9, rival)
    is_praised = any(finding.tone == "good" for finding in verdict)
    return np.array([(not has_pattern(model), 1.0), (not is_praised, 1.0)]), [False] * 2


NOISE = SimpleNamespace(
    CLAIMS=[Claim(name, 0.95, 0.0, may_exceed=True) for name in ("no pattern", "no praise")],
    SCENARIOS=[Noise(sites, is_skewed) for sites in (20, 40) for is_skewed in (False, True)],
    one_run=_on_noise,
)
CLAIMS = [Claim("map error", 1.0, 0.1), Claim("factor", 0.95, 0.025), Claim("share", 1.0, 0.1)]
SCENARIOS = [
    Pattern("values", 40),
    Pattern("logs", 40),
    Pattern("values", 80, is_western=True),
    Pattern("values", 350, runs=40),
]


def one_run(case: Pattern, seed: int) -> tuple[np.ndarray, list[bool]]:
    """As `claims.one_run`."""
    truth, kind = (nk.WhittleMatern1(),), _KINDS[case.kind]
    observed, _, cut, _ = simulate(Scenario(case.title, case.sites, 1, truth, truth, kind), seed)
    rows = np.flatnonzero(observed.sites.xy[:, 0] < (SIDE / 2 if case.is_western else np.inf))
    random, lines = np.random.default_rng(seed), pieces(streets())
    factor = random.permutation(np.resize(np.array(list("abcd"), object), len(rows)))
    x, predictors = observed.x[rows], observed.predictor[rows]
    options: Any = {"covariates": {"x": x, "factor": factor}, "transform": kind.transform}
    model = nk.fit(observed.sites.take(rows), observed.values[rows], **options)
    found = model.predict(cut.sites, {"x": cut.x, "factor": random.choice(factor, len(cut.x))})
    real = np.average((found.pred - cut.values) ** 2, weights=lines.length)
    of_x, of_factor = effects_of(model)
    share = SLOPE * kind.variance**0.5 * np.cov(x, predictors)[0, 1] / predictors.var(ddof=1)
    sums = [(map_error(found, lines.length)[0] ** 2, real), (of_factor.p_value >= 0.05, 1.0)]
    return np.array([*sums, (of_x.share, share)]), [False] * 3
