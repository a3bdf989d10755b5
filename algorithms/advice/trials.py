"""Trying each suggestion as the user would: the same run again, with that one change."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError
from qgis.core import QgsProcessingParameterDefinition

from ...netkrig_core import Model, NetKrigError, Progress
from ...netkrig_core.api.toolkit.advice import MATTERS, Gain, gain_between
from ...netkrig_core.api.toolkit.arrays import Floats, Indices
from ...netkrig_core.api.toolkit.messages import Finding, figure
from ...netkrig_core.api.toolkit.models import Observations
from ..reading.points import PointInput
from ..running.run import Run
from .suggestions import Suggestion

# Up to these a fit takes seconds. Counts and presences take several times as long.
MOST_ROWS, MOST_INDIRECT, MOST_EDGES = 2500, 600, 100_000
FAILURES = (NetKrigError, LinAlgError, MemoryError)  # of a trial, for which no map is lost
TOO_MUCH = "With this much data, no trial run was made to measure the gain."


@dataclass(frozen=True, eq=False)
class Errors:
    """A fit's leave-one-out residuals, by feature, so that two fits can be compared.

    There is one for each of the layer's features; NaN for those that were not used.
    """

    residual: Floats
    place: Indices

    @classmethod
    def of(cls, points: PointInput, data: Observations, model: Model) -> Errors:
        residual, place = np.full(len(points.layer), np.nan), np.zeros(len(points.layer), np.intp)
        rows = points.rows[data.rows]
        check = model.leave_one_out
        residual[rows], place[rows] = np.where(check.scored, check.residual, np.nan), data.place
        return cls(residual, place)


def is_quick_to_try(data: Observations) -> bool:
    """Whether the data and the network are small enough to refit for each suggestion."""
    network, most = data.sites.network, MOST_INDIRECT if len(data.indirect) else MOST_ROWS
    return len(data) <= most and (network is None or len(network.ends) <= MOST_EDGES)


def changes_in_words(run: Run, changes: dict[str, Any]) -> str:
    """Puts changes of parameters into words, as in "setting 'Kind of line' to 'highway'"."""
    advanced = QgsProcessingParameterDefinition.Flag.FlagAdvanced
    is_hidden = any(run.algorithm.parameterDefinition(name).flags() & advanced for name in changes)
    steps = " and ".join(
        f"ticking '{run.description(name)}'"
        if value is True
        else f"setting '{run.description(name)}' to '{value}'"
        for name, value in changes.items()
    )
    return steps + (", under Advanced," if is_hidden else "")


def sentences(*parts: str) -> str:
    """Joins the parts that are not empty, and starts each with a capital letter."""
    return " ".join(part[0].upper() + part[1:] for part in parts if part)


def untried(run: Run, suggestion: Suggestion, why: str) -> Finding:
    """Words a suggestion as advice with no measured gain. `why` says why there is none."""
    reason = suggestion.reason or "The values differ clearly with a field that was not used."
    advice = f"Try {changes_in_words(run, suggestion.changes).rstrip(',')}."
    return Finding(sentences(reason, advice, suggestion.caveat, why), "advice")


def tried(
    run: Run,
    suggestions: Sequence[Suggestion],
    errors: Errors,
    refit: Callable[[Run], Errors],
    progress: Progress,
) -> list[Finding]:
    """Refits with each suggestion, and returns findings for those that help or are sound.

    Each is tried on top of the earlier ones that the user is told of.
    """
    findings: list[Finding] = []
    kept: dict[str, Any] = {}
    for suggestion, step in zip(suggestions, progress.split(len(suggestions))):
        step.announce(
            "Making a trial run, to see the effect of "
            f"{changes_in_words(run, suggestion.changes).rstrip(',')}"
        )
        try:
            after = refit(run.trial(kept | suggestion.changes, step))
        except FAILURES as error:
            step.check()
            if suggestion.is_sound:
                findings.append(untried(run, suggestion, f"As it is, that stops: {error}"))
            continue
        gain = gain_between(errors.residual, after.residual, errors.place)
        if gain.cut >= MATTERS or suggestion.is_sound:
            action = changes_in_words(run, suggestion.changes)
            findings.append(_outcome(suggestion, action, gain, is_with_others=bool(kept)))
            kept, errors = kept | suggestion.changes, after
    return findings


def _outcome(suggestion: Suggestion, action: str, gain: Gain, *, is_with_others: bool) -> Finding:
    figures = f"from {figure(gain.before, 3)} to {figure(gain.after, 3)}"
    trial = "a trial run"
    if is_with_others:
        trial += " that already had the other changes suggested here,"
    if gain.cut >= MATTERS:
        text = (
            f"{action} would cut the error by about {gain.cut:.0%}. In {trial} it went {figures}."
        )
    elif gain.cut > -MATTERS:
        text = (
            f"{action} would allow for that. In {trial} the error hardly changed ({figures}), so "
            "it is up to you."
        )
    else:
        text = f"{action} would allow for that, but in {trial} the error rose {figures}."
    tone = "advice" if gain.cut > -MATTERS else "plain"
    return Finding(sentences(suggestion.reason, text, suggestion.caveat), tone)
