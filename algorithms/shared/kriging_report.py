"""What a kriging run says of itself: its verdict, its report and its table of estimates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...netkrig_core import Model
from ...netkrig_core.api.reports import baseline_for_report
from ...netkrig_core.api.toolkit.advice import (
    Coefficients,
    effects_of,
    in_long_gaps,
    kriging_verdict,
    label_of,
)
from ...netkrig_core.api.toolkit.arrays import Indices
from ...netkrig_core.api.toolkit.messages import Finding
from ...netkrig_core.api.toolkit.models import (
    CrossValidation,
    Prediction,
    Trial,
    reported_parameters,
)
from ..parameters.translation import tr
from ..reading.names import feature_names
from ..reading.wanted.targets import Targets
from ..running.asked import what_was_asked
from ..running.run import SOFTWARE, Run
from ..writing.looks.presenting import present
from ..writing.sinks import write_records
from .in_time import SiteRecords

_ESTIMATE_FIELDS = {
    **dict.fromkeys(["kind", "name", "label"], str),
    **dict.fromkeys(["estimate", "se", "p", "share"], float),
    "note": str,
    **dict.fromkeys(["lower", "upper"], float),
}


@dataclass(frozen=True)
class Fitted:
    """A model, with what its algorithm learnt on the way to it."""

    model: Model
    trials: Sequence[Trial] = ()
    records: SiteRecords | None = None
    advice: Sequence[Finding] = ()


def write_estimates(run: Run, field: str, model: Model) -> None:
    """Writes the table of coefficients, covariates and hyperparameters, if it was asked for."""
    if not run.has("ESTIMATES"):
        return
    found = Coefficients(model)
    columns = model.coefficients, found.p_values, *found.limits(run.number("LEVEL"))
    rows: list[list[Any]] = [
        ["coefficient", own.name, own.name, own.estimate, own.se, p, None, None, lower, upper]
        for own, p, lower, upper in zip(*columns)
    ]
    rows += [
        ["covariate", own.name, own.name, None, None, own.p_value, own.share, None, None, None]
        for own in effects_of(model)
    ]
    rows += [
        [
            "setting",
            own.name,
            label_of(own),
            own.value,
            None,
            None,
            None,
            own.status,
            None,
            None,
        ]
        for own in reported_parameters(model.process, model.fixed)
    ]
    write_records(run, "ESTIMATES", _ESTIMATE_FIELDS, rows)
    present(run, "ESTIMATES", run.title(field, tr("coefficients and covariance parameters")))


def write_verdict(
    run: Run,
    field: str,
    fitted: Fitted,
    targets: Targets,
    prediction: Prediction,
    regions: CrossValidation | None,
) -> None:
    """Writes the verdict on a fit to the log, and with all else to the report if there is one."""
    model, level, has_report, baseline = fitted.model, run.number("LEVEL"), run.can_report(), None
    if has_report:
        fitting, progress = run.step(tr("Writing the report"), 0.85, 0.95).shares([1.0, 3.0])
        baseline, notes = baseline_for_report(model, run.integer("SEED"), fitting)
        run.tell(notes)
    gaps = in_long_gaps(model, run.progress.part(0.87, 0.87)) if has_report else None
    verdict = [
        *fitted.advice,
        *kriging_verdict(model, prediction, targets.lengths, level, baseline, gaps),
    ]
    if not has_report:
        run.conclude(verdict)
        return
    from ...netkrig_core.api.toolkit.pages import KrigingRun, kriging_report

    shown = _one_occasion(targets, model)
    targets = targets.take(shown)
    sites, lines, owner = targets.drawn()
    prediction, rows = prediction.take(shown[owner]), targets.rows[owner]
    records = None
    if fitted.records is not None:
        records = fitted.records.for_the_report(model, progress.part(0.0, 0.0))
    content = KrigingRun(
        field=field,
        model=model,
        baseline=baseline,
        targets=sites,
        lines=lines,
        prediction=prediction,
        level=level,
        regions=regions,
        trials=fitted.trials,
        verdict=verdict,
        names=lambda chosen: feature_names(run, targets.layer, rows[chosen]),
        flow_field=run.text("FLOW_FIELD"),
        asked=what_was_asked(run),
        software=SOFTWARE,
        records=records,
        gaps=gaps,
    )
    run.write_report(kriging_report(content, run.subtitle, run.notes, progress))


def _one_occasion(targets: Targets, model: Model) -> Indices:
    """The rows of the fullest replicate, or of the middle one of the fullest times."""
    occasion, every = targets.occasion, np.arange(len(targets.rows))
    if not len(occasion):
        return every
    names, counts = np.unique(occasion, return_counts=True)
    fullest = np.flatnonzero(counts == counts.max())
    chosen = fullest[len(fullest) // 2] if model.data.has_times else fullest[0]
    rows = np.flatnonzero(occasion == names[chosen])
    return rows if len(rows) else every
