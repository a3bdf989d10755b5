"""What the calibration check simulates and fits. A new component or likelihood is added here."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import netkrig_core as nk
from netkrig_core.covariance.components.catchment import Catchment
from netkrig_core.covariance.components.classes import ClassField, ClassLevel
from netkrig_core.solvers.policy import MOST_DENSE, QUICKLY_DENSE, WORTH_A_MATRIX
from worlds import DEPARTURES, Kind, river, streets

SIZES = (20, 40, 200)
KINDS = {
    "normal": Kind(5.0, 1.0),
    "log": Kind(1.0, 0.6, transform="log"),
    "sqrt": Kind(5.0, 1.0, transform="sqrt"),
    "limits": Kind(1.0, 0.6, transform="log", below=0.35),
    "presences": Kind(-0.3, 1.5, "binomial", has_nugget=False),
    "trials": Kind(-0.3, 1.0, "binomial", effort=(4, 12)),
    "poisson": Kind(0.0, 0.7, "poisson", effort=(1, 6)),
    "negative_binomial": Kind(0.0, 0.7, "negative_binomial", effort=(1, 6), has_nugget=False),
    "gamma": Kind(1.0, 0.5, "gamma", has_nugget=False),
    "beta": Kind(-0.4, 0.8, "beta", has_nugget=False, cut=2.8),
}
RARE = {
    "sparse counts": Kind(-2.0, 2.25, "poisson"),
    "rare presences": Kind(-3.3, 2.0, "binomial", has_nugget=False),
}
ROUGH, STRAIGHT, RESISTANCE = (nk.WhittleMatern1(),), (nk.Euclidean(),), (nk.Resistance(),)
ROADS = (nk.Route(), ClassLevel(), ClassField())
RIVERS = (nk.TailUp(), nk.TailDown(), Catchment())
# By name: what is fitted, and the truth. Approximations are judged on what they approximate.
COMPONENTS = {
    "whittle_matern_1": (ROUGH, ROUGH),
    "whittle_matern_2": ((nk.WhittleMatern2(),),) * 2,
    "constant variance": ((nk.WhittleMatern1(constant_variance=True),),) * 2,
    "resistance": (RESISTANCE, RESISTANCE),
    "tail_up": ((nk.TailUp(),),) * 2,
    "tail_down": ((nk.TailDown(),),) * 2,
    "euclidean": (STRAIGHT, STRAIGHT),
    "gaussian kernel": ((nk.Euclidean("gaussian"),),) * 2,
    "norm": ((nk.Norm(),), STRAIGHT),
    "embedding": ((nk.Embedding(),), RESISTANCE),
    "reduced_rank": ((nk.ReducedRank(),), RESISTANCE),
    "basis": ((nk.Basis(),), RESISTANCE),
    "polynomials": ((nk.Basis("polynomial"),), STRAIGHT),
    "wavelets": ((nk.Basis("wavelet"),), RESISTANCE),
    "independent knots": ((nk.ReducedRank(knot_kernel="independent"),), RESISTANCE),
    "route": ((nk.Route(),),) * 2,
    "mixture": (ROUGH + STRAIGHT,) * 2,
}


@dataclass(frozen=True)
class Scenario:
    """No `fitted` components is `auto`. A place has from one to `visits` rows. The truth may have
    a `departure` from every model of NetKrig's, and the values an uneven `quality`.
    """

    name: str
    sites: int
    runs: int
    fitted: tuple = ROUGH
    truth: tuple = ROUGH
    kind: Kind = KINDS["normal"]
    estimation: str = "bayes"
    has_fragments: bool = False
    has_classes: bool = False
    has_braids: bool = False
    finds_scale: bool = False
    visits: int = 1
    range: float | None = None
    departure: str = ""
    quality: str = ""

    @property
    def title(self) -> str:
        return f"{self.name}, {self.estimation if self.fitted else 'auto'}, {self.sites} sites"

    @property
    def network(self) -> nk.Network:
        is_stream = any(component.name.startswith("tail") for component in self.truth)
        return (
            river(has_braids=self.has_braids)
            if is_stream
            else streets(has_fragments=self.has_fragments, has_classes=self.has_classes)
        )


def _few() -> Iterator[Scenario]:
    for count in SIZES:
        runs, estimation = (40, "reml") if count > 100 else (60, "bayes")
        for name, (fitted, truth) in COMPONENTS.items():
            yield Scenario(name, count, runs, fitted, truth, estimation=estimation)
        for name, kind in list(KINDS.items())[1:]:
            yield Scenario(name, count, runs, kind=kind, estimation=estimation)
        yield Scenario("fragments", count, runs, has_fragments=True, estimation=estimation)
        yield Scenario("repeated places", count, runs, visits=6, estimation=estimation)
        counts = {"kind": KINDS["poisson"], "visits": 6, "estimation": estimation}
        yield Scenario("repeated counts", count, runs, **counts)
        yield Scenario("normal", count, 2 * runs, estimation="bayes" if count > 100 else "reml")
        yield Scenario("normal", count, 150 if count < 100 else 30, (), ROUGH + STRAIGHT)
        roads = {"truth": ROADS, "has_classes": True}
        yield Scenario("classes", count, runs, (nk.Route(),), estimation=estimation, **roads)
        yield Scenario("roads", count, 30, (), kind=KINDS["sqrt"], finds_scale=True, **roads)
        for tail in (nk.TailUp(), nk.TailDown()):
            braided = {"has_braids": True, "estimation": estimation}
            yield Scenario(f"braided {tail.name}", count, runs, (tail,), (tail,), **braided)
        yield Scenario("rivers", count, 40, (), RIVERS, has_braids=True)
        yield Scenario("skewed", count, 30, (), kind=KINDS["log"], finds_scale=True)
        for name in DEPARTURES:
            yield Scenario(name, count, 100 if count < 100 else 30, (), departure=name)
    for count, runs in ((40, 100), (200, 30)):
        for name in ("known errors", "sources"):
            yield Scenario(name, count, runs, (), quality=name)
        yield Scenario("slips", count, runs, (), kind=Kind(10.0, 1.0), quality="slips")
        skewed = {"kind": KINDS["log"], "finds_scale": True, "quality": "known errors"}
        yield Scenario("skewed known errors", count, runs, (), **skewed)
    yield Scenario("fragments and repeats", 40, 60, (), has_fragments=True, visits=6)
    yield Scenario("poisson", 40, 40, (), kind=KINDS["poisson"])
    yield Scenario("sparse counts", 100, 80, (), kind=RARE["sparse counts"])
    for name, kind in RARE.items():
        yield Scenario(name, 600, 60, kind=kind, estimation="reml")


def _thresholds() -> Iterator[Scenario]:
    """With a short range, which is where an approximation fails first."""
    plain = {"estimation": "reml", "range": 40.0}
    yield Scenario("warning's edge", 100, 200, estimation="reml")
    yield Scenario("presences", 400, 40, kind=KINDS["presences"], estimation="reml")
    for step in (0, 1):
        count = QUICKLY_DENSE + step
        yield Scenario("mixture's edge", count, 6, ROUGH + STRAIGHT, ROUGH + STRAIGHT, **plain)
        yield Scenario("counts' edge", count, 6, STRAIGHT, STRAIGHT, KINDS["poisson"], **plain)
        roads = {"truth": ROADS, "has_classes": True, "range": 150.0}
        yield Scenario("roads' edge", WORTH_A_MATRIX + step, 4, (), **roads)
        rivers = {"has_braids": True, "range": 150.0}
        yield Scenario("rivers' edge", count, 4, (), RIVERS, **rivers)
        yield Scenario("dense edge", MOST_DENSE + step, 5, STRAIGHT, STRAIGHT, **plain)


SCENARIOS = [*_few(), *_thresholds()]
