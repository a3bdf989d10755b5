"""The calibration of sampling designs: measure where they say, and see what the errors do."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

import netkrig_core as nk
from claims import Claim
from scenarios import Scenario
from worlds import Kind, pieces, simulate

CLAIMS = [Claim("before", 1.0, 0.1), Claim("after", 1.0, 0.1), Claim("gain", 1.0, 0.2)]
_NEW = 10
_KINDS = {
    "values": Kind(10.0, 1.0),
    "logs": Kind(1.0, 0.5, transform="log"),
    "counts": Kind(1.0, 0.6, "poisson"),
}


@dataclass(frozen=True)
class Design:
    """The settings are estimated from the first sites, and held when the new ones are added."""

    kind: str
    goal: str
    component: Any
    runs: int = 60

    @property
    def title(self) -> str:
        return f"{self.kind} {self.component.name}, design, {self.goal}"


SCENARIOS = [
    *(
        Design(kind, goal, nk.WhittleMatern1())
        for kind in _KINDS
        for goal in ("variance", "total", "threshold")
    ),
    Design("values", "variance", nk.TailUp()),
    Design("values", "variance", nk.Route()),
]


def one_run(case: Design, seed: int) -> tuple[np.ndarray, list[bool]]:
    """As `claims.one_run`. The goal is what a squared error is expected to be."""
    kind, own = _KINDS[case.kind], (case.component,)
    world = Scenario(case.title, 60, case.runs, own, own, kind)
    observed, new, cut, noise = simulate(world, seed)
    options = {"family": kind.family, "transform": kind.transform}
    model = nk.fit(
        observed.sites, observed.values, case.component, covariates={"x": observed.x}, **options
    )
    limit, lines = float(np.quantile(observed.values, 0.7)), pieces(world.network)
    given = {"candidates": new.sites, "candidate_covariates": {"x": new.x}, "threshold": limit}
    found = nk.next_sites(model, _NEW, lines, {"x": cut.x}, goal=case.goal, **given)
    values, x = (
        np.append(old, more[found.rows])
        for old, more in ((observed.values, new.values), (observed.x, new.x))
    )
    sites = observed.sites.followed_by(new.sites.take(found.rows))
    again = nk.fit(
        sites, values, case.component, covariates={"x": x}, fixed=model.parameters, **options
    )

    def squared_error(fitted: nk.Model) -> float:
        predictive = fitted.predictive(lines.sites, {"x": cut.x}, nk.Progress())
        if case.goal == "total":
            return (
                lines.length @ (predictive.moments()[0] - kind.averaged(cut.smooth, noise))
            ) ** 2
        errors = predictive.mean - cut.predictor
        if case.goal == "threshold":
            errors = 2 * (predictive.exceedance(limit) - (kind.expected(cut.predictor) > limit))
        return float(np.average(errors**2, weights=lines.length))

    real = np.array([squared_error(model), squared_error(again)])
    stated = np.array([found.now, found.remaining[-1]]) ** (1 + (case.goal == "total"))
    sums = [*zip(real, stated), (real[0] - real[1], stated[0] - stated[1])]
    return np.array(sums), [False] * len(sums)
