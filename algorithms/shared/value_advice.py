"""Presences, counts and events that were given as measurements."""

from __future__ import annotations

from ...netkrig_core import Model
from ...netkrig_core.api.toolkit.advice import are_counts, are_presences, has_pattern
from ...netkrig_core.api.toolkit.messages import Finding, Note, alarm
from ..parameters.options import FAMILIES
from ..running.run import Run

FOR_EVENTS = (
    "If each point is an event, such as a crash, and the question is where they happen, use "
    "'Map crashes and other events'."
)


def _setting(family: str) -> str:
    return f"set 'Kind of value' to '{FAMILIES[family]}'"


def presence_notes(run: Run, model: Model) -> list[Note]:
    """Gives an alarm if values of only 0 and 1 were fitted as measurements."""
    text = (
        f"'{run.text('FIELD')}' holds only 0 and 1, but was treated as a measurement, so "
        f"predictions and intervals can leave that range. For a probability, "
        f"{_setting('binomial')}."
    )
    return [alarm(text)] if are_presences(model.data) and not model.data.side.any() else []


def count_findings(run: Run, model: Model) -> list[Finding]:
    """Gives advice if the values were fitted as measurements, but look like counts or events."""
    data, findings = model.data, []
    if not (data.likelihood.is_normal and are_counts(data)):
        return []
    if not are_presences(data):
        text = (
            f"'{run.text('FIELD')}' holds whole numbers, many of them small, but was treated as a "
            f"measurement. If they are counts, {_setting('negative_binomial')}."
        )
        findings.append(Finding(text, "advice"))
    is_on_lines = data.sites.network is not None and not model.is_on_lines
    return findings + (
        [Finding(FOR_EVENTS, "advice")] if is_on_lines and not has_pattern(model) else []
    )
