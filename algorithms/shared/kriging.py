"""What every kriging algorithm reads and writes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...netkrig_core import Model, NetKrigError, Progress
from ...netkrig_core.api.kriging import fit_observations
from ...netkrig_core.api.toolkit.arrays import AnyArray
from ...netkrig_core.api.toolkit.cells import requested_times
from ...netkrig_core.api.toolkit.looks import DIVERGING, ERRORS
from ...netkrig_core.api.toolkit.messages import counted, warning
from ...netkrig_core.api.toolkit.models import (
    Component,
    CrossValidation,
    Formula,
    Observations,
    Prediction,
    Scores,
    covariates_in,
    leave_regions_out,
    negative_notes,
    pace,
    parse_terms,
    reported_parameters,
)
from ...netkrig_core.api.toolkit.places import Neighbourhood, own_shares
from ..parameters.translation import tr
from ..reading.directions import by_direction
from ..reading.places import Placer
from ..reading.points import PointInput
from ..reading.wanted.read_targets import read_targets
from ..reading.wanted.targets import Targets
from ..running.run import Run
from ..writing import rasters
from ..writing.looks import styles
from ..writing.looks.presenting import present
from .in_time import validation_columns
from .kriging_report import Fitted, write_estimates, write_verdict
from .outputs import dry_run_points, dry_run_targets, write_points, write_targets
from .saved_models import write_model
from .value_advice import count_findings, presence_notes

_USE_AUTO = "To prevent that, set TRANSFORM to auto."


@dataclass(frozen=True)
class KrigingInput:
    """What is read before a fit: the observations, the targets and any raster's cells."""

    field: str
    places: Placer
    points: PointInput
    data: Observations
    targets: Targets
    cells: rasters.RasterCells | None

    def write_validation(self, run: Run, check: Scores, extra: Mapping[str, AnyArray]) -> None:
        scores = dict.fromkeys(("CV_RMSPE", "CV_MSE", "CV_MAE", "CV_CORRELATION"))
        if check.scored.any():
            scores = dict(zip(scores, (check.rmspe, check.rmspe**2, check.mae, check.correlation)))

        run.results.update(scores)
        residual = np.where(self.data.side, np.nan, check.residual)  # a limit has none
        columns = {"observed": check.observed, "pred": check.pred, "residual": residual}
        points, columns = self.points.take(self.data.rows), {**columns, **extra}
        if lines := self.places.lines:
            feature = lines.network.edges.feature[points.sites.edge]
            columns.update(line=np.array(lines.layer.ids)[feature], snap=points.sites.snap)
        written = write_points(run, points, "CROSS_VALIDATION", columns)
        residuals = styles.graduated(written.name("residual"), residual, DIVERGING)
        title = run.title(self.field, tr("cross-validation"))
        present(run, "CROSS_VALIDATION", title, {tr("Residual"): residuals})


def read_observations(
    run: Run, places: Placer, fewest: int = 5, *, is_default: bool = False
) -> tuple[PointInput, Observations]:
    """Reads and places the points, and their values as observations; at least `fewest`. The
    covariates are to be shrunk if the model `is_default`.
    """
    points, family = by_direction(run, places, places.read("POINTS")), run.choice("FAMILY")
    terms = parse_terms(run.text("TERMS"))
    if run.text("FIELD").lower() in map(str.lower, covariates_in(terms)):
        raise NetKrigError(
            "TERMS names the measured value itself. To change its scale, use TRANSFORM."
        )
    only_in_terms = frozenset(places.attributes.only_in_terms)
    return points, places.observe(
        points,
        is_for_a_model=bool(family),
        family=family or "gaussian",
        transform=run.choice("TRANSFORM"),
        fewest=fewest,
        formula=Formula(terms, only_in_terms, is_shrunk=is_default),
        fixed=run.text("FIXED"),
        expects_gaps=run.has("SECONDARY_FIELDS"),
    )


def read_kriging_input(
    run: Run, places: Placer, fewest: int = 5, *, is_default: bool = False
) -> KrigingInput:
    """Reads the observations, targets and raster cells, and does a dry run of the output layers."""
    points, data = read_observations(run, places, fewest, is_default=is_default)
    targets = read_targets(run, places, points, data)
    dry_run_targets(run, targets)
    dry_run_points(run, points.take(data.rows), "CROSS_VALIDATION")
    cells = rasters.read_cells(run, places.working_frame, data.sites)
    return KrigingInput(run.text("FIELD"), places, points, data, targets, cells)


def set_pace(run: Run, given: KrigingInput, *, is_auto: bool) -> None:
    """Shares out the progress bar by the time that each step should take, for data with no times.

    It is for a fit from 0.15 to 0.55 of the bar, and then `write_kriging_outputs`.
    """
    data = given.data
    if data.has_times:
        return
    fitting = pace.seconds_to_fit(data)
    solving = pace.seconds_to_predict(data, len(given.targets.sites), is_dense=False)
    if is_auto:
        fitting, solving = pace.seconds_for_default_map(given.data, len(given.targets.sites))
    run.bar.pace(0.15, {0.55: fitting, 0.58: 0.0, **_later_steps(run, given, solving)})


def pace_trials(run: Run, given: KrigingInput, count: int) -> None:
    """Shares out the rest of the progress bar anew, for `count` trial fits from 0.55 to 0.58."""
    fitting, solving = pace.seconds_for_default_map(given.data, len(given.targets.sites))
    run.bar.pace(0.55, {0.58: count * fitting, **_later_steps(run, given, solving)})


def _later_steps(run: Run, given: KrigingInput, solving: float) -> dict[float, float]:
    data = given.data
    validating = 0.01 + pace.seconds_to_fit(data) * (run.optional_integer("CV_BLOCKS") or 0)
    report = 1.51 + 4e-4 * len(data) if run.has("REPORT") else 0.01
    cells = len(given.cells.sites) if given.cells else 0
    raster = pace.seconds_for_raster(data, cells)
    writing = 3e-5 * len(given.targets.sites)
    return {0.6: validating, 0.7: solving, 0.8: writing, 0.85: raster, 0.95: report}


def read_neighbourhood(run: Run) -> Neighbourhood:
    """Reads NEIGHBOURS and RADIUS, which limit the points that a prediction uses."""
    return Neighbourhood(run.optional_integer("NEIGHBOURS"), run.optional_number("RADIUS") or None)


def read_method(run: Run, fixed: str) -> dict[str, Any]:
    """Reads the keyword arguments that every fit of this run shares."""
    return {
        "estimation": run.choice("ESTIMATION"),
        "fixed": fixed,
        "starts": run.optional_integer("STARTS"),
        "seed": run.integer("SEED"),
        "kernel": run.choice("KERNEL"),
    }


def fit(
    run: Run,
    data: Observations,
    components: Sequence[Component],
    fixed: str,
    progress: Progress,
    **further: Any,
) -> Model:
    """Fits the components to the observations, with the run's options; no components means `auto`.

    A script that gives no transform gets the core's default, and not the dialog's.
    """
    is_given = run.parameters.get("TRANSFORM") not in (None, "")
    return fit_observations(
        data,
        components,
        transform=run.choice("TRANSFORM") if is_given else None,
        season=run.text("SEASON"),
        outliers=run.choice("OUTLIERS"),
        progress=progress,
        **read_method(run, fixed),
        **further,
    )


def write_kriging_outputs(run: Run, given: KrigingInput, fitted: Fitted) -> None:
    """Cross-validates and predicts, and writes the layers, raster, report and model file."""
    model = replace(fitted.model, is_on_lines=given.points.layer.shape == "lines")
    if not model.data.has_times:
        solving = pace.seconds_for_map(model, len(given.targets.sites))
        run.bar.pace(0.58, _later_steps(run, given, solving))
    run.tell([*model.notes, *presence_notes(run, model)])
    regions = _write_validation(
        run, given, model, run.step(tr("Testing the map on the measured points"), 0.58, 0.6)
    )
    progress = run.step(tr("Predicting"), 0.6, 0.8)
    prediction = write_prediction(run, given.field, model, given.targets, progress)
    write_raster(run, given.field, given.cells, given.places, model, run.progress.part(0.8, 0.85))
    write_estimates(run, given.field, model)
    fitted = replace(fitted, model=model, advice=[*fitted.advice, *count_findings(run, model)])
    write_verdict(run, given.field, fitted, given.targets, prediction, regions)
    write_model(run, given.field, given.places, model)


def write_prediction(
    run: Run, field: str, model: Model, targets: Targets, progress: Progress
) -> Prediction:
    """Predicts at the targets, writes and styles the OUTPUT layer, and returns the prediction."""
    prediction = targets.predictive(model, progress.part(0, 0.5)).prediction(run.number("LEVEL"))
    run.tell([*prediction.notes, *negative_notes(model.data.measured, prediction.pred, _USE_AUTO)])
    names = ["pred", "se", "lower", "upper"]
    if model.likelihood.is_transformed:
        names.append("median")
    if model.marks_off_knots:
        names.append("off_knots")
    names.append("unsupported")
    if len(prediction.new_lower):
        names += ["new_lower", "new_upper"]
    columns = {name: getattr(prediction, name) for name in names}
    if targets.sites.is_on_paired_roads:
        columns["own_share"] = targets.gathered(own_shares(targets.sites))
        columns["own_pred"] = columns["own_share"] * prediction.pred
    written = write_targets(run, targets, columns, progress.part(0.5, 1.0))
    faint, widens = written.name("unsupported"), model.data.has_classes
    looks = {
        tr("Prediction"): styles.graduated(
            written.name("pred"),
            prediction.pred,
            widens=widens,
            among=~prediction.unsupported,
            faint=faint,
        ),
        tr("Standard error"): styles.graduated(written.name("se"), prediction.se, ERRORS),
    }
    present(run, "OUTPUT", run.title(field), written.timed(looks))
    return prediction


def require_raster_model(run: Run, places: Placer, data: Observations, *, is_planar: bool) -> None:
    """Raises `NetKrigError` if a raster is asked for that this model cannot give."""
    has_fields = set(data.covariates) - set(places.bands) or len(data.sites.kind)
    if run.has("RASTER") and (not is_planar or has_fields or data.replicates):
        raise NetKrigError(
            "A raster needs a model in the plane, with no classes or replicates, and no covariates "
            "but rasters. Leave those and the lines out, or predict at target points."
        )
    if run.has("RASTER") and data.has_times and len(_raster_times(run, data)) != 1:
        raise NetKrigError("A raster is of one time. Name it in TIMES.")


def _raster_times(run: Run, data: Observations) -> AnyArray:
    return requested_times(run.text("TIMES") or "all", data.times, data.sites.clock, "TIMES")


def write_raster(
    run: Run,
    field: str,
    cells: rasters.RasterCells | None,
    places: Placer,
    model: Model,
    progress: Progress,
) -> None:
    """Predicts at the raster's cells and writes it, with standard errors, if there are `cells`."""
    if cells is not None:
        require_raster_model(run, places, model.data, is_planar=model.is_planar)
        sites, data = cells.sites, model.data
        if data.has_times:
            time = np.repeat(_raster_times(run, data), len(sites))
            sites = sites.marked(time=time, clock=data.sites.clock)
        found = model.predict(sites, places.attributes.raster_columns(sites), progress=progress)
        rasters.write_raster(run, field, cells, {"pred": found.pred, "se": found.se})


def _write_validation(
    run: Run, given: KrigingInput, model: Model, progress: Progress
) -> CrossValidation | None:
    """Returns the regions' cross-validation, if it was asked for."""
    check, level = model.leave_one_out, run.number("LEVEL")
    if np.isnan(check.mean).any():
        alone = given.data.sites.labels[np.isnan(check.mean)]
        text = (
            f"The stated errors leave out {counted(len(alone), 'point')} with no other point in "
            "the same category or neighbourhood to predict from."
        )
        run.tell([warning(text, alone)])
    run.results.update(NEG2LOGLIK=model.neg2loglik, AIC=model.aic)
    run.results.update(
        CV_COVERAGE=check.coverage(level), CV_LOG_SCORE=check.log_score, CV_AUC=check.auc
    )
    run.results["CV_INTERVAL_SCORE"] = None if check.is_binary else check.interval_score(level)
    parameters = "; ".join(
        f"{s.name}={s.value:.6g}" + (" (not pinned down)" if s.caveat and not s.is_fixed else "")
        for s in reported_parameters(model.process, model.fixed)
    )
    terms = "; ".join(f"{c.name} {c.estimate:.6g} ± {c.se:.3g}" for c in model.coefficients)
    run.feedback.pushDebugInfo(f"Fitted: {parameters}\nCoefficients: {terms}")
    columns = {"se": check.se, **validation_columns(run, model)}
    regions = None
    if run.has("CV_BLOCKS"):
        region, regions = leave_regions_out(
            model, run.integer("CV_BLOCKS"), run.integer("SEED"), progress
        )
        columns.update(block=region + 1, block_pred=regions.pred, block_se=regions.se)
    columns["outlier"] = check.outlier
    if model.data.trend.levels:
        columns["influence"] = model.influence
    run.results["BLOCK_RMSPE"] = regions and regions.rmspe
    run.results["BLOCK_COVERAGE"] = regions and regions.coverage(level)
    given.write_validation(run, check, columns)
    return regions
