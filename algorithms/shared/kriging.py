"""What every kriging algorithm reads and writes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ...netkrig_core.errors import NetKrigError
from ...netkrig_core.inference.baseline import straight_line_baseline
from ...netkrig_core.inference.model import Model, Prediction
from ...netkrig_core.inference.model_file import save_model
from ...netkrig_core.inference.observations import Observations
from ...netkrig_core.notes import counted, figure, warning
from ...netkrig_core.palette import DIVERGING, ERRORS
from ...netkrig_core.progress import Progress
from . import definitions as define
from . import parameters, styles
from .base import tr
from .inputs import Places, PointInput
from .run import Run
from .targets import Targets, read_targets


def output_definitions() -> list[Any]:
    return [
        define.sink(
            "OUTPUT",
            "Prediction",
            "The targets' own attributes, with pred, its standard error se (for a new "
            "measurement), and the interval from lower to upper.",
            define.ANY_SHAPE,
        ),
        define.sink(
            "CROSS_VALIDATION",
            "Cross-validation",
            "Each point predicted from the others: observed, pred, se and residual.",
            define.POINT,
            optional=True,
            ticked=False,
        ),
        parameters.report(),
        parameters.model_output(),
        define.number_output("NEG2LOGLIK", "Minus twice the log-likelihood"),
        define.number_output("AIC", "Akaike's information criterion"),
        define.number_output("CV_RMSPE", "Leave-one-out root mean squared error"),
        define.number_output("CV_CORRELATION", "Leave-one-out correlation"),
        define.number_output("CV_COVERAGE", "Leave-one-out coverage of the intervals"),
    ]


@dataclass(frozen=True)
class KrigingInput:
    field: str
    places: Places
    points: PointInput
    data: Observations
    targets: Targets


def read_kriging_input(run: Run, places: Places) -> KrigingInput:
    points = places.read("POINTS")
    data = places.observe(points)
    return KrigingInput(run.text("FIELD"), places, points, data, read_targets(run, places, points))


def write_kriging_outputs(run: Run, given: KrigingInput, model: Model) -> None:
    run.tell(model.notes)
    progress = run.step(tr("Predicting"), 0.55, 0.7)
    targets = given.targets
    prediction = model.predict(
        targets.sites, targets.covariates, level=run.number("LEVEL"), progress=progress
    )
    run.tell(prediction.notes)
    write_prediction(run, given.field, targets, prediction, run.step(tr("Writing"), 0.7, 0.85))
    _write_validation(run, given, model)
    if run.path("REPORT"):
        _write_report(run, given, model, prediction)
    if run.path("MODEL"):
        about = {"field": given.field, "crs": given.places.crs.toWkt()}
        save_model(model, run.path("MODEL"), about=about)


def write_prediction(
    run: Run, field: str, targets: Targets, prediction: Prediction, progress: Progress
) -> None:
    names = ("pred", "se", "lower", "upper", "off_knots")
    written = targets.write(run, {name: getattr(prediction, name) for name in names}, progress)
    looks = {
        tr("Prediction"): styles.graduated(written.name("pred"), prediction.pred),
        tr("Standard error"): styles.graduated(written.name("se"), prediction.se, ERRORS),
    }
    styles.present(run, "OUTPUT", tr("{}: prediction").format(field), looks)


def _write_validation(run: Run, given: KrigingInput, model: Model) -> None:
    check, level = model.leave_one_out, run.number("LEVEL")
    if not check.scored.all():
        alone = model.data.sites.labels[~check.scored]
        text = f"{counted(len(alone), 'point')} alone in a category cannot be cross-validated."
        run.tell([warning(text, alone)])
    run.results.update(
        NEG2LOGLIK=model.neg2loglik,
        AIC=model.aic,
        CV_RMSPE=check.rmspe,
        CV_CORRELATION=check.correlation,
        CV_COVERAGE=check.coverage(level),
    )
    settings = "; ".join(f"{name}={value:.6g}" for name, value in model.parameters.items())
    run.feedback.pushInfo(f"Fitted: {settings}")
    run.feedback.pushInfo(
        f"Leave-one-out: typical error {figure(check.rmspe)}; {100 * level:g}% intervals hold "
        f"{check.coverage(level):.1%} of the values."
    )
    columns = {name: getattr(check, name) for name in ("observed", "pred", "se", "residual")}
    written = given.points.take(model.data.rows).write(run, "CROSS_VALIDATION", columns)
    residuals = styles.graduated(written.name("residual"), check.residual, DIVERGING)
    title = tr("{}: cross-validation residual").format(given.field)
    styles.present(run, "CROSS_VALIDATION", title, {tr("Residual"): residuals})


def _write_report(run: Run, given: KrigingInput, model: Model, prediction: Prediction) -> None:
    from ...netkrig_core.report.kriging import KrigingRun, kriging_report

    progress = run.step(tr("Writing the report"), 0.85, 0.95)
    baseline = None
    try:
        baseline = straight_line_baseline(
            model, run.choice("KERNEL"), run.integer("SEED"), progress
        )
    except NetKrigError as error:
        progress.check()
        run.tell([warning(f"Straight-line kriging could not be fitted for comparison. {error}")])
    targets = given.targets
    content = KrigingRun(
        given.field, model, baseline, targets.sites, targets.lines, prediction, run.number("LEVEL")
    )
    run.write_report(kriging_report(content, run.subtitle, run.notes))
