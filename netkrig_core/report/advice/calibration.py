"""Whether a model's stated uncertainty holds, in words that say which interval is meant."""

from __future__ import annotations

import numpy as np

from ...inference.model import Model
from ...posterior.scores import CrossValidation
from ...support.notes import Finding
from .gains import CLEAR

_USEFUL_AUC = 0.7


def score_heading(model: Model) -> str:
    """Any interval holds a presence or an absence, so those are judged by their ranking."""
    return "AUC" if model.data.is_binary else "Coverage"


def coverage_or_auc(check: CrossValidation, level: float) -> str:
    """The figure that goes under `score_heading`."""
    if not check.is_binary:
        return f"{check.coverage(level):.1%}"
    return "-" if check.auc is None else f"{check.auc:.3f}"


def _coverage_in_words(model: Model, level: float) -> str:
    """A clause on how the left-out values bore the model out."""
    check = model.leave_one_out
    held, intervals = f"{check.coverage(level):.1%}", f"the {100 * level:g}% intervals"
    if not model.likelihood.is_whole:
        return f"{intervals} (from lower to upper) held {held} of the measured values"
    return (
        f"{intervals} for a new count (new_lower to new_upper) held "
        f"{check.share_inside(level):.1%} of the counts, or {held} if a count on a limit "
        "is taken to be only partly inside"
    )


def calibration_finding(model: Model, level: float, *, may_praise: bool) -> Finding:
    """What *In short* says of that."""
    check, praise = model.leave_one_out, "good" if may_praise else "plain"
    if model.data.is_binary:
        return _of_presences(check, level, praise)
    coverage, text = check.coverage(level), _coverage_in_words(model, level)
    text, other = f"As a test, each place was hidden and predicted from the others: {text}", ""
    if model.likelihood.is_whole:
        other = (
            f" The interval from lower to upper is of {model.likelihood.subject}, and so is "
            "narrower."
        )
    chance = max(0.02, CLEAR * np.sqrt(level * (1 - level) / model.data.place_count))
    if coverage < level - chance:
        return Finding(
            f"{text}. So they are too narrow. Look for wrong values in the report, or try a "
            f"transform.{other}",
            "bad",
        )
    if coverage > level + chance:
        return Finding(f"{text}. So they are wider than they need be.{other}")
    return Finding(f"{text}, which is about right.{other}", praise)


def _of_presences(check: CrossValidation, level: float, praise: str) -> Finding:
    text = (
        f"The AUC is {coverage_or_auc(check, level)}: that is how often a left-out presence gets a "
        "higher probability than a left-out absence, where 0.5 is guessing. The interval from "
        "lower to upper is of the probability."
    )
    return Finding(text, praise if (check.auc or 0.0) >= _USEFUL_AUC else "plain")
