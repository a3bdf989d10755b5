"""Simulates from known truth, and holds every number that NetKrig states against it.

All figures are in percent, with the simulation's own standard error. The first five are how often
90% intervals covered. `mean`, `total` and `error` are the biases of the predictions, the totals and
the reported error; `unlikely` and `likely` are those of exceedance chances under and over a half.
In time, the coverages are in a gap, at a new place, at the next time and three times ahead, and of
a new place's mean over the period, its trend, and blocks at one time; then come the biases. For
areas, all are coverages but the last, which is the nugget's bias.

For events, `hot` is how much more often hot cells are truly so than is stated. On a flat truth,
`none hot` is how often no stretch is called hot, and `clustered` the test's size less 5.
For crashes, they are the coverages of all junctions and of the hot ones, the bias of the hot ones'
expected events, how many of those are truly over their kind, the coverage of the trend, how many
places that are getting worse truly are, the coverage of a scheme's effect at junctions, along a
road and on the side roads, and the bias of the events that were to be expected without it.
For designs, the figures are how far the real squared errors, and their fall, are from those stated.
For advice, they are the bias of the map's squared error and of a covariate's share; how often an
idle factor passes its test at 5%; and how often noise gets no pattern, and no praise.
For covariates, `rival error` is how much larger a reference's error is, and `found` how often a
bend or an interaction is missed.
For changes, the coverages are of a piece's change and percentage, of the change in blocks and in
all, of the length over a limit in blocks and in all, and of that length's change; then come the
biases of the share over it, and of the stated share of wrong signs. For sampling, they are how
often a fair sample is called unfair, the bias of a total less its stated excess, how often an
unfair sample is not told, and the coverage of the difference between two models' errors.

A figure marked ! is outside its band; that fails, unless NetKrig warned of it in a named model.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

import in_areas
import in_time
import numpy as np
import of_advice
import of_answers
import of_covariates
import of_crashes

import claims
import of_designs
import of_events
from claims import Claim, findings
from scenarios import SCENARIOS, Scenario

_MOSTLY = 0.9  # of the runs must warn for a miss to be excused; as many must be fitted
_MORE = 4
_KINDS = {
    Scenario: claims,
    in_time.Records: in_time,
    in_areas.Areas: in_areas,
    of_events.Events: of_events,
    of_events.Flat: of_events.FLAT,
    of_crashes.Crashes: of_crashes,
    of_crashes.Alike: of_crashes.ALIKE,
    of_designs.Design: of_designs,
    of_advice.Pattern: of_advice,
    of_advice.Noise: of_advice.NOISE,
    of_covariates.Case: of_covariates,
    of_answers.Question: of_answers,
    of_answers.Sampling: of_answers.SAMPLING,
    of_answers.Straight: of_answers.STRAIGHT,
    of_answers.Steady: of_answers.STEADY,
}


@dataclass(frozen=True)
class Result:
    """`warned` has a row for each run that was fitted, and a column for each claim."""

    title: str
    tried: int
    sums: list[np.ndarray]
    warned: np.ndarray
    claims: list[Claim]

    @property
    def verdict(self) -> str:
        missed = [not finding.holds for finding in findings(self.sums, self.claims)]
        if len(self.sums) < _MOSTLY * self.tried:
            return "FAILS"
        if not any(missed):
            return "holds"
        return "warns" if self.warned.mean(axis=0)[missed].min() >= _MOSTLY else "FAILS"

    def __str__(self) -> str:
        cells = "".join(f"{finding!s:>12}" for finding in findings(self.sums, self.claims))
        return f"{self.title:<40}{len(self.sums):>5}{cells}  {self.verdict}"


def calibrate(scenario: Any) -> Result:
    """Among a thousand figures a few miss by chance. So a case that fails gets more runs, which
    clears those and makes a real fault plainer.
    """
    runs, kind = [], _KINDS[type(scenario)]
    for tried in (scenario.runs, _MORE * scenario.runs):
        runs += [kind.one_run(scenario, seed) for seed in range(len(runs), tried)]
        sums, warned = zip(*filter(None, runs))
        result = Result(scenario.title, tried, list(sums), np.array(warned), kind.CLAIMS)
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
                title,
                sum(r.tried for r in group),
                sums,
                np.vstack([r.warned for r in group]),
                group[0].claims,
            )


if __name__ == "__main__":
    print(__doc__)
    results, together = [], []
    for kind, cases in (
        (claims, SCENARIOS),
        *((k, k.SCENARIOS) for k in list(_KINDS.values())[1:]),
    ):
        chosen = [s for s in cases if any(word in s.title for word in sys.argv[1:] or [""])]
        heading = f"{'':<40}{'runs':>5}" + "".join(f"{claim.name:>12}" for claim in kind.CLAIMS)
        print(heading if chosen else "")
        with ProcessPoolExecutor() as pool:
            for result in pool.map(calibrate, chosen):
                print(result, flush=True)
                results.append(result)
        own = list(pooled(results[len(results) - len(chosen) :]))
        print("", *own, sep="\n")
        together += own
    verdicts = [result.verdict for result in results + together]
    print(", ".join(f"{verdicts.count(word)} {word}" for word in sorted(set(verdicts))))
    sys.exit("FAILS" in verdicts or not verdicts)
