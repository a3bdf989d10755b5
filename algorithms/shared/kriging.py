"""What every kriging algorithm reads and writes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...netkrig_core.errors import NetKrigError
from ...netkrig_core.inference.baseline import straight_line_baseline
from ...netkrig_core.inference.blocks import leave_blocks_out
from ...netkrig_core.inference.choice import Choice
from ...netkrig_core.inference.cross_validation import CrossValidation
from ...netkrig_core.inference.fitting import Method
from ...netkrig_core.inference.model import Model, Prediction
from ...netkrig_core.inference.observations import Observations
from ...netkrig_core.inference.response import Transform
from ...netkrig_core.notes import counted, figure, warning
from ...netkrig_core.palette import DIVERGING, ERRORS
from ...netkrig_core.progress import Progress
from . import styles
from .base import tr
from .inputs import Places, PointInput
from .run import Run
from .saved_models import write_model
from .targets import Targets, read_targets


@dataclass(frozen=True)
class KrigingInput:
    field: str
    places: Places
    points: PointInput
    data: Observations
    targets: Targets


def read_kriging_input(run: Run, places: Places) -> KrigingInput:
    points = places.read("POINTS")
    data = places.observe(points, response=Transform(run.choice("TRANSFORM")))
    targets = read_targets(run, places, points, data)
    return KrigingInput(run.text("FIELD"), places, points, data, targets)


def read_method(run: Run, fixed: str) -> Method:
    starts = run.optional_integer("STARTS")
    return Method(run.choice("ESTIMATION"), fixed, starts, run.integer("SEED"))


def write_kriging_outputs(
    run: Run, given: KrigingInput, model: Model, choice: Choice | None = None
) -> None:
    run.tell(model.notes)
    blocks = _write_validation(run, given, model, run.step(tr("Cross-validating"), 0.55, 0.6))
    progress = run.step(tr("Predicting"), 0.6, 0.85)
    prediction = write_prediction(run, given.field, model, given.targets, progress)
    if run.path("REPORT"):
        _write_report(run, given, model, prediction, blocks, choice)
    write_model(run, given.field, given.places, model)


def write_prediction(
    run: Run, field: str, model: Model, targets: Targets, progress: Progress
) -> Prediction:
    prediction = model.predict(
        targets.sites, targets.covariates, level=run.number("LEVEL"), progress=progress.part(0, 0.5)
    )
    run.tell(prediction.notes)
    names = ["pred", "se", "lower", "upper"]
    names += ["median"] * (model.data.response != Transform())
    names += ["off_knots"] * any(term.component.name == "reduced_rank" for term in model.terms)
    columns = {name: getattr(prediction, name) for name in names}
    written = targets.write(run, columns, progress.part(0.5, 1.0))
    looks = {
        tr("Prediction"): styles.graduated(written.name("pred"), prediction.pred),
        tr("Standard error"): styles.graduated(written.name("se"), prediction.se, ERRORS),
    }
    styles.present(run, "OUTPUT", tr("{}: prediction").format(field), looks)
    return prediction


def _write_validation(
    run: Run, given: KrigingInput, model: Model, progress: Progress
) -> CrossValidation | None:
    """Returns the spatial blocks' cross-validation, if it was asked for."""
    check, level = model.leave_one_out, run.number("LEVEL")
    if not check.scored.all():
        alone = model.data.sites.labels[~check.scored]
        text = f"{counted(len(alone), 'point')} alone in a category cannot be cross-validated."
        run.tell([warning(text, alone)])
    run.results.update(NEG2LOGLIK=model.neg2loglik, AIC=model.aic)
    run.results.update(CV_RMSPE=check.rmspe, CV_CORRELATION=check.correlation)
    run.results.update(CV_COVERAGE=check.coverage(level), CV_LOG_SCORE=check.log_score)
    settings = "; ".join(f"{name}={value:.6g}" for name, value in model.parameters.items())
    run.feedback.pushInfo(f"Fitted: {settings}")
    run.feedback.pushInfo(
        f"Leave-one-out: typical error {figure(check.rmspe)}; {100 * level:g}% intervals hold "
        f"{check.coverage(level):.1%} of the values."
    )
    columns = {name: getattr(check, name) for name in ("observed", "pred", "se", "residual")}
    blocks = None
    if run.has("CV_BLOCKS"):
        block, blocks = leave_blocks_out(
            model, run.integer("CV_BLOCKS"), run.integer("SEED"), progress
        )
        columns.update(block=block + 1, block_pred=blocks.pred, block_se=blocks.se)
    run.results["BLOCK_RMSPE"] = blocks and blocks.rmspe
    run.results["BLOCK_COVERAGE"] = blocks and blocks.coverage(level)
    written = given.points.take(model.data.rows).write(run, "CROSS_VALIDATION", columns)
    residuals = styles.graduated(written.name("residual"), check.residual, DIVERGING)
    title = tr("{}: cross-validation residual").format(given.field)
    styles.present(run, "CROSS_VALIDATION", title, {tr("Residual"): residuals})
    return blocks


def _write_report(
    run: Run,
    given: KrigingInput,
    model: Model,
    prediction: Prediction,
    blocks: CrossValidation | None,
    choice: Choice | None,
) -> None:
    from ...netkrig_core.report.kriging import KrigingRun, kriging_report

    progress = run.step(tr("Writing the report"), 0.85, 0.95)
    baseline = choice.baseline if choice else None
    try:
        baseline = baseline or straight_line_baseline(model, run.integer("SEED"), progress)
    except NetKrigError as error:
        progress.check()
        run.tell([warning(f"Straight-line kriging could not be fitted for comparison. {error}")])
    replicates = given.targets.sites.replicate
    rows = (
        np.flatnonzero(replicates == replicates[0])
        if len(replicates)
        else np.arange(len(prediction.pred))
    )
    shown = given.targets.take(rows) if len(replicates) else given.targets
    content = KrigingRun(
        given.field,
        model,
        None if baseline is model else baseline,
        shown.sites,
        shown.lines,
        prediction.take(rows),
        run.number("LEVEL"),
        blocks,
        choice,
    )
    run.write_report(kriging_report(content, run.subtitle, run.notes, progress))
