"""The main algorithm: kriging on a network or in the plane, with or without time."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ..netkrig_core import Model, NetKrigError, Progress, TailDown, TailUp
from ..netkrig_core.api.kriging import compare_models
from ..netkrig_core.api.toolkit.advice import are_presences
from ..netkrig_core.api.toolkit.messages import Finding, Note, warning
from ..netkrig_core.api.toolkit.models import (
    USUAL_KNOTS,
    Component,
    Trial,
    component_named,
)
from .advice.secondaries import secondary_gains, secondary_suggestions
from .advice.suggestions import of_streams, suggestions
from .advice.trials import TOO_MUCH, Errors, is_quick_to_try, tried, untried
from .parameters import common, kriging_options, options, time
from .parameters import definitions as define
from .parameters.translation import tr
from .reading.directions import heading_notes
from .reading.further_inputs import read_further_inputs
from .reading.lines import TWICE_IN_TOTALS, unpaired_notes
from .reading.places import Placer
from .reading.records import NO_VALUE, put_stations_first
from .running.run import Run
from .shared import in_time, kriging
from .shared.base import Algorithm
from .shared.kriging_report import Fitted
from .shared.value_advice import FOR_EVENTS
from .writing.looks.presenting import present
from .writing.sinks import write_records

_SCORES = ("neg2loglik", "aic", "rmspe", "log_score", "coverage")
_TRIAL_FIELDS = {
    "model": str,
    "settings": int,
    **dict.fromkeys(_SCORES, float),
    "note": str,
    "chosen": int,
}


class NetworkKriging(Algorithm):
    """Predicts a value that was measured at points, such as traffic or water temperature, on
    every road, trail or river, with its uncertainty.

    Choose the lines, the points and the measured value. For roads, also choose the kind of line.
    For rivers, tick that the lines are streams. For repeated visits, choose the time. Covariates
    are other things that help to explain the value, such as elevation.

    Then read 'In short' at the end of the log. It says how far to trust the map, and what would
    improve it. Without lines, distances are measured as the crow flies.

    Kriging is a way to estimate from nearby measurements that also says how sure each estimate is.
    NetKrig chooses the statistical model by itself. Under Advanced, 'Model' and 'Fitting' are for
    statisticians.
    """

    ID = "networkkriging"
    TITLE = "Map a measured value (network kriging)"
    METHOD = "network kriging"
    GROUP = "map"
    TAGS = (
        "kriging,interpolate,interpolation,predict,prediction,estimate,geostatistics,"
        "roads,streets,trails,traffic,counts,AADT,vehicle-km,"
        "warming,warmer,volume,speed,noise,air,pollution,"
        "rivers,streams,water,quality,temperature,nitrate,fish,species,time,loggers,"
        "SSN,Whittle,Matérn,Matern,tail-up,Gaussian process"
    )
    HAS_MODEL = True

    def definitions(self) -> Iterable[Any]:
        return [
            common.network(optional=True),
            common.points(),
            common.value_field(has_alternative=True),
            kriging_options.family(),
            time.time_field(),
            common.class_field(),
            common.carriageways(
                "If your values are flows in both directions together, pair them: both get the "
                "road's flow and their own share of it, and totals count the road once."
            ),
            common.streams("The model then follows the flow."),
            common.flow_field(),
            *common.covariates(),
            *common.where_to_predict(common.whole_lines()),
            *define.advanced(
                "Time", time.times(), time.period(), time.season(), time.value_fields()
            ),
            *kriging_options.about_values(),
            *define.advanced(
                "Covariates", common.categories(), common.terms(), *common.secondary_variables()
            ),
            *define.advanced("Roads", common.heading_field()),
            *define.advanced("Rivers", *common.direction(), common.barriers()),
            *time.second_table(),
            *kriging_options.about_places(),
            *_model_options(),
            *kriging_options.fitting(),
            *define.advanced("Without lines", *common.neighbourhood("all points, which is exact")),
            *common.raster_options(),
            *kriging_options.outputs("Network kriging report"),
            time.summary(),
            time.records(),
            *time.error_outputs(),
            kriging_options.raster(),
            define.sink(
                "COMPARISON",
                "Comparison of models",
                "Leave-one-out scores of the map's model, and under auto of simpler ones, which "
                "are then fitted too.",
                define.TABLE,
                optional=True,
                ticked=False,
            ),
        ]

    def checkParameterValues(self, parameters: dict[str, Any], context: Any) -> tuple[bool, str]:
        if not (parameters.get("FIELD") or parameters.get("VALUE_FIELDS")):
            return False, f"{tr(NO_VALUE)} {tr(FOR_EVENTS)}"
        return super().checkParameterValues(parameters, context)

    def execute(self, run: Run) -> None:
        components = _components(run)
        run.tell(_unused_options(run))
        places = _places(run, components, run.step(tr("Reading"), 0.0, 0.15))
        given = kriging.read_kriging_input(run, places, is_default=_is_default(run))
        run.tell(_traffic_notes(run, given))
        further = read_further_inputs(run, places, given.data)
        is_planar = all(c.is_planar for c in components) if components else places.on is None
        kriging.require_raster_model(run, given.places, given.data, is_planar=is_planar)
        kriging.set_pace(run, given, is_auto=not components)
        summary = records = None
        if given.data.has_times:
            summary = (
                in_time.Summary(run, given.data, given.targets) if run.has("SUMMARY") else None
            )
            records = in_time.SiteRecords(run, given.data, places, given.points)
        else:
            in_time.write_timeless(run, given.field)
        fitting = run.step(tr("Fitting"), 0.15, 0.55)
        own, of_rivals = fitting.shares([1.0, 2.0 if run.has("COMPARISON") else 0.0])
        model = kriging.fit(run, given.data, components, _fixed(run), own, **further)
        trials = _compare(run, given.field, model, of_rivals)
        advice = _advice(run, given, model, is_wanted=run.has("REPORT") or not components)
        if run.has("NEIGHBOURS") or run.has("RADIUS"):
            model = model.within(kriging.read_neighbourhood(run))
        if summary is not None:
            summary.write(given.field, model, run.step(tr("Summing up the period"), 0.55, 0.55))
        if records is not None and run.has("RECORDS"):
            records.write(given.field, model, run.step(tr("Filling the records"), 0.55, 0.55))
        kriging.write_kriging_outputs(run, given, Fitted(model, trials, records, advice))


def _model_options() -> list[Any]:
    return define.advanced(
        "Model",
        define.choice(
            "COVARIANCE",
            "Covariance",
            "Leave it to NetKrig, or tick components, which add up. Those from knots and laid "
            "out as a map work on a distance table too; the straight ones need no lines.",
            options.COVARIANCES,
            ["auto"],
        ),
        common.kernel(has_streams=True),
        define.flag(
            "CONSTANT_VARIANCE",
            "Keep the variance of whittle_matern constant",
            "Otherwise it falls near junctions.",
        ),
        define.flag(
            "ANISOTROPY",
            "Let the range of euclidean depend on direction",
            "Estimates the direction of the longest range, and the ratio across it.",
        ),
        define.number(
            "NORM",
            "Exponent of the norm",
            "1 is city blocks, and 2 the straight line. The default is to estimate it.",
            least=1,
        ),
        define.number(
            "KNOTS",
            "Number of knots of reduced_rank",
            f"The default is one on each point, up to {USUAL_KNOTS}.",
            least=2,
            whole=True,
        ),
    )


def _places(run: Run, components: list[Component], progress: Progress) -> Placer:
    put_stations_first(run)
    if any(isinstance(component, (TailUp, TailDown)) for component in components):
        run.parameters["STREAMS"] = run.has("NETWORK")
    return Placer(run, progress)


def _traffic_notes(run: Run, given: kriging.KrigingInput) -> list[Note]:
    """Counts by direction give each line its own flow, so they need no pairing."""
    lines = given.places.lines
    if lines is None or lines.network.are_streams or run.has("HEADING_FIELD"):
        return []
    return heading_notes(given.points) or unpaired_notes(lines, TWICE_IN_TOTALS, given.data)


def _is_default(run: Run) -> bool:
    """Whether the covariates are to be shrunk. Plain likelihood and local kriging need them
    fixed.
    """
    is_local = run.has("NEIGHBOURS") or run.has("RADIUS")
    return not (_components(run) or is_local or run.choice("ESTIMATION") == "ml")


def _compare(run: Run, field: str, model: Model, progress: Progress) -> list[Trial]:
    """Rivals are fitted only if the comparison is asked for."""
    if not run.has("COMPARISON"):
        return []
    method = kriging.read_method(run, _fixed(run))
    trials = compare_models(model, level=run.number("LEVEL"), progress=progress, **method)
    rows = [
        [t.title, t.hyperparameters, *(getattr(t, score) for score in _SCORES), t.reason, rank == 0]
        for rank, t in enumerate(trials)
    ]
    write_records(run, "COMPARISON", _TRIAL_FIELDS, rows)
    present(run, "COMPARISON", run.title(field, tr("comparison of models")))
    return trials


def _advice(
    run: Run, given: kriging.KrigingInput, model: Model, *, is_wanted: bool
) -> list[Finding]:
    """Beside a value that is probably wrong, no gain could be measured. A local neighbourhood takes
    none of what might be advised.
    """
    points, data = given.points, given.data
    if model.is_in_doubt or are_presences(data) or run.has("NEIGHBOURS") or run.has("RADIUS"):
        return []
    if not is_wanted:
        return [untried(run, suggestion, "") for suggestion in of_streams(given.places.lines)]
    found = suggestions(run, given.places.lines, points.take(data.rows), data, model)
    if _is_default(run):
        found += secondary_suggestions(run, given.places.lines, points, data, model)
    if not is_quick_to_try(data):
        return [untried(run, suggestion, TOO_MUCH) for suggestion in found]
    if found and not data.has_times:
        kriging.pace_trials(run, given, len(found))
    errors, (of_gains, of_advice) = (
        Errors.of(points, data, model),
        run.progress.part(0.55, 0.58).split(2),
    )
    return [
        *secondary_gains(run, model, errors, _refit, of_gains),
        *tried(run, found, errors, _refit, of_advice),
    ]


def _refit(trial: Run) -> Errors:
    components = _components(trial)
    places = _places(trial, components, trial.progress.part(0.0, 0.2))
    points, data = kriging.read_observations(trial, places, is_default=_is_default(trial))
    further, progress = read_further_inputs(trial, places, data), trial.progress.part(0.2, 1.0)
    return Errors.of(
        points, data, kriging.fit(trial, data, components, _fixed(trial), progress, **further)
    )


def _components(run: Run) -> list[Component]:
    """Makes the ticked components. The list is empty for `auto`, which gives way to any other."""
    shared = {
        "kernel": run.choice("KERNEL"),
        "constant_variance": run.flag("CONSTANT_VARIANCE"),
        "anisotropic": run.flag("ANISOTROPY"),
    }
    components = [
        component_named(
            name,
            **shared,
            knots=run.optional_integer("KNOTS") if name == "reduced_rank" else None,
        )
        for name in run.choices("COVARIANCE")
        if name != "auto"
    ]
    if components and shared["kernel"] != "exponential" and not any(c.kernels for c in components):
        raise NetKrigError(
            f"The kernel '{shared['kernel']}' is not valid with {components[0].name}, whose shape "
            "is set by its order. Leave the kernel as exponential; order 2 is the smooth one."
        )
    return components


def _unused_options(run: Run) -> list[Note]:
    ticked, notes = run.choices("COVARIANCE"), []
    if "auto" in ticked and len(ticked) > 1:
        notes.append(
            warning("'Choose for me' is not used, since other covariances are ticked too.")
        )
    dependent = {
        "CONSTANT_VARIANCE": (run.flag, ("whittle_matern_1", "whittle_matern_2")),
        "ANISOTROPY": (run.flag, ("euclidean",)),
        "NORM": (run.has, ("norm",)),
        "KNOTS": (run.has, ("reduced_rank",)),
    }
    if set(ticked) <= {"auto"} and not run.has("NETWORK"):  # there auto is anisotropic anyway
        del dependent["ANISOTROPY"]
    for name, (is_set, users) in dependent.items():
        if is_set(name) and not set(users) & set(ticked):
            notes.append(warning(f"{name} is used only when {' or '.join(users)} is ticked."))
    return notes


def _fixed(run: Run) -> str:
    is_held = run.has("NORM") and "norm" in run.choices("COVARIANCE")
    return run.text("FIXED") + (f"; norm.norm={run.number('NORM'):.12e}" if is_held else "")
