"""The algorithm that scores a saved model on points that were held back."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..netkrig_core import NetKrigError, Progress, Sites
from ..netkrig_core.api.answers import require_measurements
from ..netkrig_core.api.toolkit.answers import (
    Validation,
    predicted_values,
    scored_alike,
    validation_verdict,
)
from ..netkrig_core.api.toolkit.looks import DIVERGING
from ..netkrig_core.api.toolkit.messages import warning
from .parameters import common
from .parameters import definitions as define
from .parameters.translation import tr
from .reading.directions import by_direction
from .reading.points import PointInput
from .reading.qualifiers import check_points
from .reading.wanted.read_targets import check_against
from .running.asked import what_was_asked
from .running.run import Run, concerning
from .shared import saved_models
from .shared.base import Algorithm
from .shared.outputs import dry_run_points, write_points
from .writing.looks import styles
from .writing.looks.presenting import present


class Validate(Algorithm):
    """Scores a saved model on points that it has not seen, or compares two models on them.

    Give the model, its lines, and points with measured values that were held back from the fit. The
    points need the same fields as those that it was fitted to, such as the time and the covariates.

    The report gives the bias, the typical error, the percentage error, the coverage and the
    interval score: in all, by class, and by distance from the data. For traffic it gives GEH too.
    All are in the values' own units, so any two models can be compared, with the standard error of
    their difference. Points that a model was fitted to are pointed out, and not scored.
    """

    ID = "validate"
    TITLE = "Validate a model on new points"
    METHOD = "validation"
    GROUP = "check"
    TAGS = (
        "validate,validation,test,accuracy,error,score,holdout,compare,models,RMSE,GEH,traffic,AADT"
    )
    HAS_MODEL = True

    def definitions(self) -> Iterable[Any]:
        model, network, _, rasters = saved_models.input_definitions()
        return [
            model,
            network,
            common.points(),
            common.value_field(),
            define.file_input(
                "OTHER_MODEL",
                "Another model, to compare with",
                "Of the same value, and on the same lines if it has any.",
                "JSON files (*.json)",
                optional=True,
            ),
            rasters,
            *define.advanced(
                "Points",
                common.id_field(),
                define.field(
                    "TIME_FIELD",
                    "Time of each measurement",
                    "For a model with time. The default is the field of the same name as in the "
                    "fit.",
                    "POINTS",
                ),
                define.field(
                    "ERROR_FIELD",
                    "Known standard error",
                    "Of each value, if the model was fitted with such a field.",
                    "POINTS",
                ),
                *common.coordinates(),
                common.max_snap(),
            ),
            *define.advanced("Distances", common.distances()),
            *define.advanced("Uncertainty", common.level()),
            define.sink(
                "OUTPUT",
                "Points with their errors",
                "observed, pred, se, lower, upper and residual; geh for what may be traffic; the "
                "distance from the data in metres; and fitted. Another model adds other_pred, "
                "other_lo and other_hi.",
                define.ANY_SHAPE,
            ),
            common.report("Report of the scores"),
            define.number_output("RMSE", "Root mean squared error"),
            define.number_output("COVERAGE", "Share of the values inside their intervals"),
        ]

    def execute(self, run: Run) -> None:
        has_other, field = run.has("OTHER_MODEL"), run.text("FIELD")
        first, second = run.step(tr("Predicting"), 0.0, 0.8).shares([1.0, 1.0 * has_other])
        saved, points, found = _predicted(run, first)
        other = None
        if has_other:
            own = run.trial({"MODEL": run.read("File", "OTHER_MODEL")}, second)
            with concerning(run.description("OTHER_MODEL")):
                theirs, placed, other = _predicted(own, second)
            run.tell(note for note in own.notes if note.warning)
            if theirs.field != saved.field:
                run.tell([warning(f"The models are of '{saved.field}' and of '{theirs.field}'.")])
            _, rows, others = np.intersect1d(points.rows, placed.rows, return_indices=True)
            points, found, other = points.take(rows), found.take(rows), other.take(others)
        found = scored_alike(found, other)
        run.tell(found.notes)
        run.results.update(RMSE=found.rmse, COVERAGE=found.coverage)
        columns = found.columns()
        written = write_points(run, points, "OUTPUT", columns)
        residuals = styles.graduated(
            written.name("residual"), columns["residual"], DIVERGING, faint=written.name("fitted")
        )
        present(
            run, "OUTPUT", tr("{}: errors on new points").format(field), {tr("Residual"): residuals}
        )
        _write_verdict(run, field, found, saved.model.leave_one_out.rmspe)


def _predicted(
    run: Run, progress: Progress
) -> tuple[saved_models.SavedModel, PointInput, Validation]:
    """Each model joins the lines, and reads the points, in the way that it was fitted."""
    saved = saved_models.read_saved_model(run, progress.part(0.0, 0.4))
    require_measurements(saved.model, "Validation")
    if run.parameters.get("TIME_FIELD") and saved.model.data.has_times:  # in place of the model's
        run.assume({"TIME_FIELD": str(run.parameters["TIME_FIELD"])})
    places, field = saved.places, run.text("FIELD")
    points = places.place(places.layer("POINTS", "points", "lines"), "HELD_BACK")
    points = by_direction(run, places, points)
    if places.lines is None:
        check_against(saved.model.data.sites, points, "point")
    if run.destinations:
        dry_run_points(run, points, "OUTPUT")
    if field != saved.field:
        run.tell([warning(f"The model is of '{saved.field}', and is scored on '{field}'.")])
    check_points(run, points, field)
    values, side = points.measurements(field)
    sites = places.attributes.with_marks(points.sites, points, required=False)
    sites, covariates = (
        places.attributes.with_quality(sites, points),
        places.attributes.covariates(sites, points),
    )
    _require_marks(run, points, sites, saved.model.data.sites)
    with concerning(points.layer.where(field)):
        found = predicted_values(
            saved.model,
            sites,
            values,
            side,
            covariates,
            run.number("LEVEL"),
            progress.part(0.4, 1.0),
        )
    return saved, points, found


def _require_marks(run: Run, points: PointInput, sites: Sites, observed: Sites) -> None:
    if len(observed.time) and not len(sites.time):
        raise NetKrigError(
            f"{points.layer.title} has no field '{run.text('TIME_FIELD')}'. Choose its times as "
            "TIME_FIELD."
        )
    for mark, field in (
        ("replicate", run.text("REPLICATE_FIELD")),
        ("effort", run.text("EFFORT_FIELD") or run.text("TRIALS_FIELD")),
    ):
        if len(getattr(observed, mark)) and not len(getattr(sites, mark)):
            raise NetKrigError(
                f"{points.layer.title} needs the field '{field}', as the model's points had."
            )


def _write_verdict(run: Run, field: str, found: Validation, expected: float) -> None:
    if not run.can_report():
        run.conclude(validation_verdict(found, field, expected))
        return
    from ..netkrig_core.api.toolkit.pages import validation_report

    run.step(tr("Writing the report"), 0.9, 1.0)
    asked = what_was_asked(run)
    run.write_report(
        validation_report(found, field, run.subtitle, run.notes, expected=expected, asked=asked)
    )
