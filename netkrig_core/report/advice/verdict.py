"""How far a map can be trusted, and what its values seem to be, in plain words."""

from __future__ import annotations

import numpy as np

from ...data.observations import Observations
from ...inference.model import Model
from ...inference.validation_in_long_gaps import LongGaps
from ...posterior.prediction import Prediction
from ...support.arrays import Floats, distinct_rows
from ...support.notes import Finding, figure, percent
from .calibration import calibration_finding
from .change import record_findings
from .gains import CLEAR, MATTERS, Gain, PlainGuess, best_guess, gain_between, lead_of

_SMALL = 10  # below this, a count's own scatter and its floor at zero matter
_SOME_PATTERN = 0.05  # of the variance
_RANKED = 3.0  # standard errors of a rank correlation
_MUCH = 0.25  # of the map
_FARTHER = 1.25  # times the error near the data


def are_presences(data: Observations) -> bool:
    """Whether values that were given as measurements are all 0 or 1."""
    return data.likelihood.is_normal and set(np.unique(data.measured)) == {0.0, 1.0}


def are_counts(data: Observations) -> bool:
    """Whole numbers from zero up, of which a quarter or more are small."""
    values = data.measured
    is_whole = values.min() >= 0 and (values == values.round()).all()
    return bool(is_whole and np.quantile(values, 0.25) <= _SMALL)


def kriging_verdict(
    model: Model,
    prediction: Prediction,
    metres: Floats | None,
    level: float,
    baseline: Model | None = None,
    gaps: LongGaps | None = None,
) -> list[Finding]:
    """`metres` are the targets' lengths, if they are lines."""
    guess = best_guess(model)
    ranking = _ranking(model, guess)
    found = _is_a_pattern(guess.gain, ranking)
    findings = [*_near(model, guess, ranking), *_in_time(model, gaps)]
    findings.append(_over_the_map(model, prediction, metres, guess))
    findings.append(calibration_finding(model, level, may_praise=found))
    if baseline is not None and not model.is_planar:
        is_sound = found and guess.gain.cut >= MATTERS and not model.is_in_doubt
        findings.append(_against_straight_lines(model, baseline, may_praise=is_sound))
    return findings + record_findings(model, level)


def has_pattern(model: Model) -> bool:
    """Whether left-out values are clearly better predicted by the model than by a plain mean."""
    guess = best_guess(model)
    return _is_a_pattern(guess.gain, _ranking(model, guess))


def _is_a_pattern(gain: Gain, ranking: float) -> bool:
    """Beyond chance, and enough to matter."""
    return _explains(gain) or ranking > 0


def _explained(gain: Gain) -> float:
    return 1 - (1 - gain.cut) ** 2


def _explains(gain: Gain) -> bool:
    return _explained(gain) >= _SOME_PATTERN and gain.lead > CLEAR


def _ranking(model: Model, guess: PlainGuess) -> float:
    """The rank correlation among the rows that share a guess, or 0 if it is not clear. With an
    effort, counts and predictions would both follow that.
    """
    data, check = model.data, model.validation
    if model.likelihood.effort_kind == "exposure" and np.ptp(data.effort):
        return 0.0
    label = distinct_rows(guess.label[check.scored])[1]
    ours, theirs = (r - (np.bincount(label, r) / np.bincount(label))[label] for r in check.ranks)
    correlation = ours @ theirs / (np.linalg.norm(ours) * np.linalg.norm(theirs) + 1e-300)
    lead = correlation * data.place_count**0.5
    if data.has_times:  # a long record can show a pattern at few places
        lead = lead_of(ours * theirs, data.place[check.scored])
    return float(correlation) if correlation > _SOME_PATTERN**0.5 and lead > _RANKED else 0.0


def _near(model: Model, guess: PlainGuess, ranking: float) -> list[Finding]:
    """The error at a new place near the data, and any doubt that the map shows a real pattern."""
    gain, has_sets = guess.gain, bool(guess.label.any())
    error = (
        "At a new place near the measured ones, a prediction is typically off by "
        f"{figure(model.leave_one_out.rmspe, 3)}: this is the typical error. Simply guessing "
        f"{guess.words} would be off by {figure(gain.before, 3)}"
    )
    error += f" (and the overall mean by {figure(guess.overall, 3)})." if has_sets else "."
    share = f"So the model's errors are {gain.cut:.0%} smaller."
    is_enough = _explained(gain) >= _SOME_PATTERN
    if _explains(gain) or (is_enough and ranking):
        return [Finding(f"{error} {share}")]
    if ranking:
        text = (
            f"{error} A few very large errors dominate those figures. The model does tell high "
            "places from low ones: the rank correlation of its predictions with the values is "
            f"{ranking:.2f}."
        )
        return [Finding(text, "bad" if gain.cut < 0 else "plain")]
    if is_enough:
        doubt = (
            f"With only {model.data.place_count:,} places, the differences from place to place on "
            "this map may be chance. More places would settle it."
        )
        # With classes or times, the map has their means to show whatever else.
        return [Finding(doubt, "advice" if has_sets else "bad"), Finding(f"{error} {share}")]
    how = "predicts worse than" if gain.cut < -0.01 else "says little more than"
    text = f"The model finds next to no pattern in space: the map {how} {guess.words}."
    return [Finding(text, "bad"), Finding(error)]


def _in_time(model: Model, gaps: LongGaps | None) -> list[Finding]:
    words = {"gap": "for one missing reading", "next": "for a forecast of the next time"}
    parts = [f"{figure(c.rmspe, 3)} {words[name]}" for name, c in model.checks_in_time.items()]
    if gaps is not None:
        length = model.data.sites.clock.duration(gaps.length, 2)
        parts.insert(1, f"{figure(gaps.check.rmspe, 3)} in a gap of {length}")
    if not parts:
        return []
    return [
        Finding(
            "If you fill gaps at the measured places, or forecast there, the typical error is "
            f"{'; '.join(parts)}."
        )
    ]


def map_error(prediction: Prediction, metres: Floats | None) -> tuple[float, float]:
    """The root mean square of the standard errors, and their median, by length."""
    rows = np.flatnonzero(np.isfinite(prediction.se))
    rows = rows[np.argsort(prediction.se[rows])]
    se, size = prediction.se[rows], np.ones(len(rows)) if metres is None else metres[rows]
    middle = np.searchsorted(np.cumsum(size), size.sum() / 2)
    return float(np.sqrt(size @ se**2 / size.sum())), float(se[middle])


def _over_the_map(
    model: Model, prediction: Prediction, metres: Floats | None, guess: PlainGuess
) -> Finding:
    is_lacking, whole = np.isnan(prediction.se), "them" if metres is None else "its length"
    if is_lacking.all():
        return Finding("No target has a prediction. Check their covariates and times.", "bad")
    error, median = map_error(prediction, metres)
    where = "Over all the targets" if metres is None else "Over the whole map"
    if model.likelihood.is_whole:
        has_effort = model.likelihood.effort_kind == "exposure" and len(model.data.sites.effort)
        unit = ", for a unit of effort or else the target's own," if has_effort else ""
        text = (
            f"{where}, {model.likelihood.subject}{unit} is typically off by "
            f"{figure(error, 3)}; a new value also scatters about it by chance."
        )
    else:
        is_larger = error > _FARTHER * model.leave_one_out.rmspe
        size = "larger: about" if is_larger else "about"
        text = f"{where}, the typical error is {size} {figure(error, 3)}."
        is_lower = np.nanmean(prediction.pred) * _FARTHER < model.data.measured.mean()
        if is_lower and model.likelihood.is_transformed and error < model.leave_one_out.rmspe:
            text += " That is smaller than near the points because most of it has lower values."
    text += (
        f" For half of {whole} it is under {figure(median, 3)}; the field se gives it everywhere."
    )
    is_rough = not model.likelihood.is_whole and error > max(
        guess.gain.before, _FARTHER * model.leave_one_out.rmspe
    )
    if is_rough:
        text += " So away from the points, take a single prediction as rough."
    unsupported, lacking = (
        float(np.average(mask, weights=metres)) for mask in (prediction.unsupported, is_lacking)
    )
    if unsupported:
        text += (
            f" About {percent(unsupported)} of {whole} is too far from any measurement to learn "
            "from one. That part is drawn faint, and has 1 in the field unsupported."
        )
    if lacking:
        text += f" There is no prediction for {percent(lacking)} of {whole}."
    if unsupported + lacking > _MUCH:
        return Finding(text, "bad")
    return Finding(text, "advice" if is_rough else "plain")


def _against_straight_lines(model: Model, baseline: Model, *, may_praise: bool) -> Finding:
    gain = gain_between(baseline.validation.residual, model.validation.residual, model.data.place)
    text = (
        "For comparison, the usual method, which measures distance as the crow flies, has a "
        f"typical error of {figure(gain.before, 3)} near the measured places."
    )
    if abs(gain.lead) <= CLEAR:
        return Finding(f"{text} So following the lines makes no clear difference here.")
    if abs(gain.cut) < MATTERS:
        return Finding(f"{text} The difference is too small to matter.")
    if gain.cut < 0:
        remedy = "check the network for gaps"
        if "euclidean.sill" not in model.parameters:
            remedy = f"add a straight-line component, and {remedy}"
        return Finding(f"{text} This model is clearly worse, by {-gain.cut:.0%}: {remedy}.", "bad")
    if not may_praise:
        return Finding(text)
    return Finding(f"{text} This model is clearly better, by {gain.cut:.0%}.", "good")
