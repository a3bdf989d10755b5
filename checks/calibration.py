"""Simulates from known truth, and holds every number that NetKrig states against it.

All figures are in percent, with the simulation's own standard error. The first four are how often
90% intervals covered. `mean`, `total` and `error` are the biases of the predictions, the totals and
the reported error; `unlikely` and `likely` are those of exceedance chances under and over a half.
A figure marked ! is outside its band; that fails, unless NetKrig warned of it.
"""

from __future__ import annotations

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np

from claims import CLAIMS, Finding, findings, one_run
from scenarios import SCENARIOS, Scenario

_MOSTLY = 0.9  # of the runs must warn for a miss to be excused; as many must be fitted


@dataclass(frozen=True)
class Result:
    scenario: Scenario
    findings: list[Finding]
    fitted: float
    warned: np.ndarray  # for each claim, the share of runs that warned of it

    @property
    def verdict(self) -> str:
        if self.fitted < _MOSTLY:
            return "FAILS"
        missed = [not finding.holds for finding in self.findings]
        return (
            "holds"
            if not any(missed)
            else "warns"
            if self.warned[missed].min() >= _MOSTLY
            else "FAILS"
        )

    def __str__(self) -> str:
        runs = round(self.fitted * self.scenario.runs)
        cells = "".join(f"{finding!s:>12}" for finding in self.findings)
        return f"{self.scenario.title:<40}{runs:>5}{cells}  {self.verdict}"


def calibrate(scenario: Scenario) -> Result:
    runs = [run for seed in range(scenario.runs) if (run := one_run(scenario, seed))]
    warned = np.mean([has_warned for _, has_warned in runs], axis=0)
    return Result(scenario, findings([sums for sums, _ in runs]), len(runs) / scenario.runs, warned)


if __name__ == "__main__":
    chosen = [s for s in SCENARIOS if any(word in s.title for word in sys.argv[1:] or [""])]
    print(f"{__doc__}\n{'':<40}{'runs':>5}" + "".join(f"{claim.name:>12}" for claim in CLAIMS))
    verdicts = []
    with ProcessPoolExecutor() as pool:
        for result in pool.map(calibrate, chosen):
            print(result, flush=True)
            verdicts.append(result.verdict)
    print(", ".join(f"{verdicts.count(word)} {word}" for word in sorted(set(verdicts))))
    sys.exit("FAILS" in verdicts or not verdicts)
