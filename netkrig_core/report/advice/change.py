"""What a change comes to, in plain words."""

from __future__ import annotations

import numpy as np

from ...inference.model import Model
from ...posterior.summing.estimates import Contrast, Estimate
from ...support.notes import Finding, amount, counted, figure, interval, listing, percent, signed
from ...support.units import POINTS
from ...tasks.change.record import steps_of_record
from ...tasks.change.result import Change

_MUCH = 0.25  # of the map


def change_verdict(found: Change, field: str) -> list[Finding]:
    """The overall change leads, and then what is over any threshold."""
    overall, question = found.overall or found, found.question
    opening = question.words[0].upper() + question.words[1:]
    where = f"{figure(overall.size[0])} {found.unit.name}"
    moved = movement(overall.means, found.level, is_supposed=bool(question.scenario))
    findings = [Finding(f"{opening}, the mean of {field} over all {where} {moved}", "answer")]
    if overall.over is not None and found.threshold is not None:
        sides = _over_and_under(overall, overall.over, found.threshold)
        findings += [Finding(text, "answer") for text in sides]
    if found.unit != POINTS and overall.means.before.lower[0] > 0:
        findings.append(Finding(_total(overall, field)))
    if len(found.change) > 1:
        findings.append(Finding(_sure_changes(found)))
    if question.scenario:
        text = (
            "The scenario assumes cause and effect: that changing the covariate alone would move "
            "the value as much as it does in your data. The data cannot prove that, and the "
            "intervals do not allow for its being wrong."
        )
        findings.append(Finding(text, "advice"))
    if share := np.average(found.unsupported, weights=found.size):
        text = (
            f"About {percent(float(share))} of the whole is too far from any measurement to learn "
            "from one, and has 1 in the field unsupported. It is assumed to change as the measured "
            "places do."
        )
        findings.append(Finding(text, "bad" if share > _MUCH else "plain"))
    if lacking := np.count_nonzero(np.isnan(found.change)):
        text = f"No result for {counted(lacking, noun_of(found))}, since a prediction is missing."
        findings.append(Finding(text, "bad"))
    return findings


def record_findings(model: Model, level: float) -> list[Finding]:
    """How the values changed through the record, for a model with time."""
    steps = steps_of_record(model, level)
    if not steps:
        return []
    whole, *largest = steps
    which = "the" if whole.places == model.data.place_count else f"{whole.places:,} of the"
    held = [
        f"{name} = {own if isinstance(own, str) else figure(own)}"
        for name, own in whole.held.items()
    ]
    where = f"{which} measured places" + (f", for {listing(held)}," if held else "")
    text = (
        f"Over the record, {whole.question.words}, the mean at {where} "
        f"{movement(whole.means, level)}"
    )
    for step in largest:
        text += (
            f" The largest step was {step.question.words}, when it {movement(step.means, level)}"
        )
    return [Finding(text)]


def movement(means: Contrast, level: float, *, is_supposed: bool = False) -> str:
    """The end of a sentence about one quantity, as in `fell from 12 to 10: by 2 (...)`."""
    change, verbs = means.change, ("rose", "fell", "did not clearly change: it went")
    if is_supposed:
        verbs = "would rise", "would fall", "would not clearly change: it would go"
    verb = verbs[0 if change.lower[0] > 0 else 1 if change.upper[0] < 0 else 2]
    text = (
        f"{verb} from {figure(means.before.value[0])} to {figure(means.after.value[0])}. The "
        f"change is {signed(change.value[0])} ({100 * level:g}% interval "
        f"{span(change, is_signed=True)})"
    )
    if np.isnan(means.percent.value[0]):
        return f"{text}."
    lower, upper = (f"{signed(own[0], 2)}%" for own in (means.percent.lower, means.percent.upper))
    return f"{text}, or {signed(means.percent.value[0], 2)}% ({lower} to {upper})."


def span(estimate: Estimate, row: int = 0, *, is_signed: bool = False) -> str:
    """One interval for reading."""
    return interval(estimate.lower[row], estimate.upper[row], is_signed=is_signed)


def noun_of(found: Change) -> str:
    """What its rows are."""
    if found.block is not None:
        return "block"
    return "target" if found.unit == POINTS else "piece"


def _rest_of(part: Estimate, size: float) -> Estimate:
    value, lower, upper = size * np.round(
        1 - np.array([part.value, part.upper, part.lower]) / size, 12
    )
    return Estimate(value + 0.0, part.se, lower + 0.0, upper + 0.0)


def _over_and_under(overall: Change, over: Contrast, threshold: float) -> list[str]:
    size, change = float(overall.size[0]), over.change
    opposite = Estimate(-change.value, change.se, -change.upper, -change.lower)
    sides = {
        "over": (over.before, over.after, change),
        "under": (_rest_of(over.before, size), _rest_of(over.after, size), opposite),
    }
    return [
        f"The value is {side} {figure(threshold, 6)} for {figure(before.value[0], 3)} "
        f"{overall.unit.name} before ({100 * overall.level:g}% interval {span(before)}), and for "
        f"{figure(after.value[0], 3)} after ({span(after)}). That is a change of "
        f"{signed(gain.value[0])} ({span(gain, is_signed=True)})."
        for side, (before, after, gain) in sides.items()
    ]


def _total(overall: Change, field: str) -> str:
    total = overall.means.times(overall.size)
    return (
        f"If the values add up, as traffic or a density does, the total goes from "
        f"{amount(total.before.value[0])} to {amount(total.after.value[0])} "
        f"({overall.unit.of_a_total(field)}). That is a change of {signed(total.change.value[0])} "
        f"({span(total.change, is_signed=True)})."
    )


def wrong_signs(found: Change) -> float:
    """The expected number, among the changes whose intervals leave out zero."""
    is_sure = (found.lower > 0) | (found.upper < 0)
    return float(np.minimum(found.p_rise, 1 - found.p_rise)[is_sure].sum())


def _sure_changes(found: Change) -> str:
    count = np.count_nonzero(np.isfinite(found.change))
    rose, fell = np.sum(found.lower > 0), np.sum(found.upper < 0)
    text = (
        f"Of {counted(count, noun_of(found))}, {rose:,} are clearly higher afterwards and {fell:,} "
        "clearly lower."
    )
    if not rose + fell:
        return text
    wrong, by_chance = wrong_signs(found), (1 - found.level) * count
    if wrong >= 1:
        text += f" Clear is not certain: about {wrong:,.0f} of those may go the other way."
    if rose + fell <= by_chance:
        text += f" Chance alone could mark up to {figure(round(by_chance, 1), 2)} as clear."
    return text
