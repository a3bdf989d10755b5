"""What the scores on held-back points come to, in plain words."""

from __future__ import annotations

import numpy as np

from ...support.notes import Finding, counted, figure
from ...tasks.validation import GOOD_GEH, Validation
from .gains import CLEAR

_FEW = 20  # places


def validation_verdict(
    found: Validation, field: str, expected: float | None = None
) -> list[Finding]:
    """`expected` is the model's own estimate of its error, from leaving places out."""
    check, scores = found.check, found.scores
    places = len(np.unique(found.place[check.scored]))
    where = "" if places == check.scored.sum() else f" at {counted(places, 'place')}"
    values = check.compared[check.scored]
    text = (
        f"On {counted(len(values), 'value')} of {field}{where}, the typical error (RMSE) is "
        f"{figure(found.rmse, 3)}. For scale, the values' own standard deviation is "
        f"{figure(values.std(), 3)}."
    )
    if expected is not None:
        text += f" The model's own estimate of its error, near its data, was {figure(expected, 3)}."
    findings = [Finding(text, "answer")]
    if found.other is not None:
        findings.append(_against_the_other(found, found.other))
    if found.rmse > values.std() > 0:
        findings.append(
            Finding("The model does worse here than these values' own mean would.", "bad")
        )
    findings += [_bias(found), *_coverage(found, places)]
    if "geh_daily" in scores:
        text = (
            "If these are traffic counts: the GEH statistic, by which traffic engineers judge a "
            f"match, is good (under {GOOD_GEH:g}) for {scores['geh_daily'].value:.0%} of them as "
            "daily flows, with a tenth taken to fall in the busiest hour. As hourly flows, it is "
            f"good for {scores['geh_hourly'].value:.0%}."
        )
        findings.append(Finding(text))
    if places < _FEW:
        text = f"With only {counted(places, 'place')}, these scores and their errors are rough."
        findings.append(Finding(text, "advice"))
    return findings


def _bias(found: Validation) -> Finding:
    bias = found.scores["bias"]
    size = f"{figure(abs(bias.value), 3)} too {'high' if bias.value > 0 else 'low'}"
    if np.isnan(bias.se):
        return Finding(f"On average the predictions are {size}. One place cannot show a bias.")
    text = f"On average the predictions are {size}, with a standard error of {figure(bias.se, 2)}."
    if not abs(bias.value) > CLEAR * bias.se:
        return Finding(f"{text} That is small enough to be chance.")
    return Finding(f"{text} That is a clear bias, unless the points lie close together.", "advice")


def _coverage(found: Validation, places: int) -> list[Finding]:
    coverage, level = found.coverage, found.level
    if coverage is None:
        auc = found.check.auc
        text = "A presence gets a higher probability than an absence in {:.0%} of pairs (the AUC)."
        return [] if auc is None else [Finding(text.format(auc))]
    text = f"The {100 * level:g}% intervals hold {coverage:.1%} of the values"
    chance = max(0.02, CLEAR * np.sqrt(level * (1 - level) / places))
    if coverage < level - chance:
        return [Finding(f"{text}: they are too narrow here.", "bad")]
    if coverage > level + chance:
        return [Finding(f"{text}: they are wider than they need be.")]
    return [Finding(f"{text}, which is about right.", "good")]


def _against_the_other(found: Validation, other: Validation) -> Finding:
    sentences = []
    for name, words in (("rmse", "typical error"), ("interval_score", "interval score")):
        if name not in found.differences:
            continue
        gap, outcome = found.differences[name], "the difference is within chance"
        if abs(gap.value) > CLEAR * gap.se:
            outcome = f"{'the other' if gap.value > 0 else 'this'} model is clearly better"
        sentences.append(
            f"The other model's {words} is {figure(other.scores[name].value, 3)}, against this "
            f"one's {figure(found.scores[name].value, 3)}. They differ by "
            f"{figure(abs(gap.value), 2)}, with a standard error of {figure(gap.se, 2)}: {outcome}."
        )
    return Finding(" ".join(sentences), "answer")
