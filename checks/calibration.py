"""Simulates from known truth, and holds every number that NetKrig states against it.

All figures are in percent, with the simulation's own standard error. The first five are how often
90% intervals covered. `mean`, `total` and `error` are the biases of the predictions, the totals and
the reported error; `unlikely` and `likely` are those of exceedance chances under and over a half.
A figure marked ! is outside its band; that fails, unless NetKrig warned of it.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np

from claims import CLAIMS, findings, one_run
from scenarios import SCENARIOS, Scenario

_MOSTLY = 0.9  # of the runs must warn for a miss to be excused; as many must be fitted
_MORE = 4


@dataclass(frozen=True)
class Result:
    """`warned` has a row for each run that was fitted, and a column for each claim."""

    title: str
    tried: int
    sums: list[np.ndarray]
    warned: np.ndarray

    @property
    def verdict(self) -> str:
        missed = [not finding.holds for finding in findings(self.sums)]
        if len(self.sums) < _MOSTLY * self.tried:
            return "FAILS"
        if not any(missed):
            return "holds"
        return "warns" if self.warned.mean(axis=0)[missed].min() >= _MOSTLY else "FAILS"

    def __str__(self) -> str:
        cells = "".join(f"{finding!s:>12}" for finding in findings(self.sums))
        return f"{self.title:<40}{len(self.sums):>5}{cells}  {self.verdict}"


def calibrate(scenario: Scenario) -> Result:
    """Among a thousand figures a few miss by chance. So a case that fails gets more runs, which
    clears those and makes a real fault plainer.
    """
    runs = []
    for tried in (scenario.runs, _MORE * scenario.runs):
        runs += [one_run(scenario, seed) for seed in range(len(runs), tried)]
        sums, warned = zip(*filter(None, runs))
        result = Result(scenario.title, tried, list(sums), np.array(warned))
        if result.verdict != "FAILS":
            break
    return result


def pooled(results: list[Result]) -> Iterator[Result]:
    """All the cases of one method and size together, which shows a smaller fault than any one."""
    groups: dict[str, list[Result]] = {}
    for result in results:
        if result.warned.mean() >= _MOSTLY:  # NetKrig has disowned all of these figures
            continue
        groups.setdefault(f"all, {result.title.partition(', ')[2]}", []).append(result)
    for title, group in groups.items():
        if len(group) > 1:
            # Each case's totals are scaled to 1 a run, so that cases with large values do not rule.
            sums = [
                run / np.mean(r.sums, axis=0)[:, 1:].clip(1e-12) for r in group for run in r.sums
            ]
            yield Result(
                title, sum(r.tried for r in group), sums, np.vstack([r.warned for r in group])
            )


if __name__ == "__main__":
    chosen = [s for s in SCENARIOS if any(word in s.title for word in sys.argv[1:] or [""])]
    print(f"{__doc__}\n{'':<40}{'runs':>5}" + "".join(f"{claim.name:>12}" for claim in CLAIMS))
    results = []
    with ProcessPoolExecutor() as pool:
        for result in pool.map(calibrate, chosen):
            print(result, flush=True)
            results.append(result)
    together = list(pooled(results))
    print("", *together, sep="\n")
    verdicts = [result.verdict for result in results + together]
    print(", ".join(f"{verdicts.count(word)} {word}" for word in sorted(set(verdicts))))
    sys.exit("FAILS" in verdicts or not verdicts)
