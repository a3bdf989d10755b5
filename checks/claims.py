"""Every number that a fitted model states, held against the truth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix
from scipy.special import ndtri, stdtrit

import netkrig_core as nk
from netkrig_core.posterior.summing.blocks import block_means
from netkrig_core.posterior.summing.lines import along_lines
from scenarios import Scenario
from worlds import SIDE, SLOPE, Sample, pieces, simulate

LEVEL = 0.9
# Warnings that tell a user not to trust the numbers. Others excuse nothing.
_CAUTIONS = ("poorly known", "grew to its limit", "totals will be off")
_SURE = 0.995  # that a figure lies outside its band, for it to be a miss


@dataclass(frozen=True)
class Claim:
    """A ratio of totals over the runs, less `centre`, which should lie within `slack` of zero, or
    if it `may_exceed`, anywhere above that.
    """

    name: str
    centre: float
    slack: float
    may_exceed: bool = False


CLAIMS = [
    Claim("points", LEVEL, 0.03),
    Claim("blocks", LEVEL, 0.03),
    Claim("lines", LEVEL, 0.03),
    Claim("slope", LEVEL, 0.03),
    # The priors allow far longer ranges than the truths have, which can only widen its interval.
    Claim("intercept", LEVEL, 0.03, may_exceed=True),
    Claim("mean", 1.0, 0.05),
    Claim("total", 1.0, 0.05),
    Claim("unlikely", 0.0, 0.05),
    Claim("likely", 0.0, 0.05),
    Claim("error", 1.0, 0.05),
]


@dataclass(frozen=True)
class Finding:
    claim: Claim
    value: float
    error: float  # the simulation's own
    runs: int

    @property
    def holds(self) -> bool:
        chance = stdtrit(self.runs - 1, _SURE) * self.error
        gap = self.claim.centre - self.value
        return (gap if self.claim.may_exceed else abs(gap)) <= self.claim.slack + chance

    def __str__(self) -> str:
        shown = self.value - (self.claim.centre == 1)
        sign = "" if self.claim.centre == LEVEL else "+"
        return f"{100 * shown:{sign}.1f}±{100 * self.error:.1f}{'' if self.holds else '!'}"


def one_run(scenario: Scenario, seed: int) -> tuple[np.ndarray, list[bool]] | None:
    """Each claim's numerator and denominator, and whether the fit warned. None if it refused."""
    observed, new, cut, noise = simulate(scenario, seed)
    kind = scenario.kind
    try:
        model = _fit(scenario, observed)
    except nk.NetKrigError:
        return None
    predictive = model.predictive(cut.sites, {"x": cut.x}, nk.Progress())
    found = predictive.prediction(LEVEL)
    is_counted = kind.family in ("binomial", "poisson", "negative_binomial")
    truth = kind.expected(cut.predictor) if is_counted else cut.values
    quarter = 2 * (cut.sites.xy[:, 0] > SIDE / 2) + (cut.sites.xy[:, 1] > SIDE / 2)
    sizes = (quarter == np.arange(4)[:, None]) * pieces(scenario.network).length
    blocks = block_means(
        predictive, csr_matrix(sizes), LEVEL, nk.Progress(), is_discrete=False, is_in_metres=True
    )
    totals = sizes @ kind.averaged(cut.smooth, noise)
    means = totals / sizes.sum(axis=1)
    shares = csr_matrix(cut.sites.edge == np.unique(cut.sites.edge)[:, None], dtype=float)
    shares = csr_matrix(shares.multiply(1 / shares.sum(axis=1)))
    metres = scenario.network.length[np.unique(cut.sites.edge)]
    lines = along_lines(predictive, shares, metres, nk.Progress(), holds=False).prediction(LEVEL)
    on_lines = shares @ kind.averaged(cut.smooth, noise)
    height = np.random.default_rng(seed).uniform(-2, 2) * kind.variance**0.5
    threshold = float(kind.expected(np.array(kind.level + height)))
    chance = predictive.exceedance(threshold)
    gap, is_likely = chance - (truth > threshold), chance > 0.5
    intercept, slope = model.coefficients
    # On another scale than the truth's, coefficients mean something else.
    is_own = not scenario.finds_scale or model.likelihood.name == kind.transform
    rows = [
        (inside_of(truth, found.lower, found.upper, predictive).mean(), 1),
        (np.mean((blocks.lower <= means) & (means <= blocks.upper)), 1),
        (np.mean((lines.lower <= on_lines) & (on_lines <= lines.upper)), 1),
        (is_own * _covers(slope, SLOPE * kind.variance**0.5), is_own),
        (is_own * _covers(intercept, kind.level), is_own),
        (found.pred.mean(), truth.mean()),
        (blocks.mean @ sizes.sum(axis=1), totals.sum()),
        (gap[~is_likely].sum(), np.count_nonzero(~is_likely)),
        (gap[is_likely].sum(), np.count_nonzero(is_likely)),
        (model.leave_one_out.rmspe**2, _squared_error(model, new)),
    ]
    said = excuses_of(model)
    has_warned = has_cautioned(said)
    of_intercept = "errors of the intercept" in said
    return np.array(rows, float), [
        has_warned
        or {"intercept": of_intercept, "lines": "short lines run narrow" in said}.get(c.name, False)
        for c in CLAIMS
    ]


def excuses_of(model: nk.Model) -> str:
    """What it warned of. Nobody chose the default model, so no warning excuses its misses."""
    return "" if model.is_default else " ".join(note.text for note in model.notes)


def has_cautioned(said: str) -> bool:
    return any(words in said for words in _CAUTIONS)


def findings(runs: list[np.ndarray], claims: list[Claim]) -> list[Finding]:
    """The errors come from how the runs differ, since one run's targets all share its luck."""
    tops, bottoms = np.transpose(runs, (2, 1, 0))
    found = []
    for claim, top, bottom in zip(claims, tops, bottoms):
        ratio = top.sum() / max(bottom.sum(), 1e-12)
        error = np.std(top - ratio * bottom, ddof=1) * len(top) ** 0.5 / max(bottom.sum(), 1e-12)
        if claim.name in ("slope", "intercept", "nugget") or (claim.centre == LEVEL and not error):
            error = np.sqrt(
                LEVEL * (1 - LEVEL) / max(bottom.sum(), 1e-3)
            )  # one hit or miss in each run
        if claim.name.endswith("error"):
            ratio, error = np.sqrt(ratio), error / (2 * np.sqrt(ratio))
        found.append(Finding(claim, float(ratio), float(error), len(top)))
    return found


def _fit(scenario: Scenario, observed: Sample) -> nk.Model:
    kind, values = scenario.kind, observed.values
    if kind.below:
        limit = kind.expected(np.array(kind.level + ndtri(kind.below) * kind.variance**0.5))
        values = np.array([f"<{limit:e}" if v < limit else v for v in values], object)
    options = {
        "family": kind.family,
        "transform": "auto" if scenario.finds_scale else kind.transform,
    }
    options["estimation"] = scenario.estimation if scenario.fitted else "reml"
    return nk.fit(observed.sites, values, *scenario.fitted, covariates={"x": observed.x}, **options)


def inside_of(
    truth: np.ndarray, lower: np.ndarray, upper: np.ndarray, predictive: object
) -> np.ndarray:
    """An exact 0 or 1 on an interval's edge is inside in proportion, as the interval's own share of
    that value's chance is.
    """
    inside, tail = 1.0 * ((lower <= truth) & (truth <= upper)), (1 - LEVEL) / 2
    for end, edge in ((0, lower), (1, upper)):
        if (is_on_edge := (truth == end) & (edge == end)).any():
            above = predictive.exceedance(end - 1e-12 * end)[is_on_edge]
            inside[is_on_edge] = np.maximum(1 - tail / (above if end else 1 - above), 0)
    return inside


def _covers(coefficient: object, truth: float) -> bool:
    return abs(coefficient.estimate - truth) <= ndtri(0.5 + LEVEL / 2) * coefficient.se


def _squared_error(model: nk.Model, new: Sample) -> float:
    """At new places that are like the observed ones, on the scale that is reported."""
    values = new.values
    if model.likelihood.effort_kind == "trials" and len(new.sites.effort):
        values = values / new.sites.effort
    return float(np.mean((values - model.predict(new.sites, {"x": new.x}).pred) ** 2))
