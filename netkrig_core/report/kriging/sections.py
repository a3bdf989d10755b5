"""The report of a kriging run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...covariance.components.reduced_rank import ReducedRank
from ...data.sites import Sites
from ...inference.comparison import Trial
from ...inference.model import Model
from ...inference.summary import reported_parameters
from ...inference.validation_in_long_gaps import LongGaps
from ...network.lines import Lines
from ...posterior.prediction import Prediction
from ...posterior.records import Records
from ...posterior.scores import CrossValidation
from ...support.arrays import Floats, Indices
from ...support.notes import Finding, Note, figure
from ...support.progress import Progress
from ..advice.calibration import coverage_or_auc, score_heading
from ..advice.estimates import label_of
from ..advice.references import references_in
from ..advice.write_up import corrections_in_words, kriging_methods
from ..maps import flow_blocks
from ..page import FOR_A_STATISTICIAN, Block, Passage, Picture, Report, Section, Table, render
from . import plots
from .covariates import coefficient_blocks, covariate_blocks, model_checks
from .in_time import time_blocks
from .parts import barrier_blocks, parts_blocks
from .places import Namer, extreme_blocks, worst_blocks
from .quality import quality_blocks


@dataclass(frozen=True)
class KrigingRun:
    """`lines` holds the targets' shapes when they are pieces of the network. `asked` are the
    dialog's parameters with the values that they were given.
    """

    field: str
    model: Model
    baseline: Model | None
    targets: Sites
    lines: Lines | None
    prediction: Prediction
    level: float
    regions: CrossValidation | None = None
    trials: Sequence[Trial] = ()
    verdict: Sequence[Finding] = ()
    names: Namer | None = None
    flow_field: str = ""
    asked: Sequence[Sequence[str]] = ()
    software: str = "NetKrig"
    records: Records | None = None
    gaps: LongGaps | None = None
    cell: tuple[float, float] | None = None  # its size, if the targets are a grid

    @cached_property
    def sample(self) -> tuple[Indices, dict[str, Floats]]:
        return plots.sample_of(self.model)

    @property
    def has_pairs(self) -> bool:
        """Of places at one time, to look for a pattern in."""
        rows, data = self.sample[0], self.model.data
        return not data.has_times or 3 * len(set(data.sites.time[rows])) <= len(
            set(data.visit[rows])
        )


def kriging_report(
    run: KrigingRun, subtitle: str, notes: Sequence[Note], progress: Progress
) -> Report:
    """The whole report: the verdict and the map first, and the notes last."""
    model, sections = run.model, []
    makers: dict[str, Callable[[], list[Block]]] = {
        "In time": lambda: time_blocks(model, run.records, run.gaps, run.level),
        "The flow": lambda: flow_blocks(model.data.sites.network),
        "The highest and the lowest": lambda: extreme_blocks(
            run.targets, run.prediction, run.names
        ),
        "How well it predicts": lambda: _validation(run),
        "The quality of the values": lambda: quality_blocks(model, run.level),
        "The points that fit worst": lambda: worst_blocks(model),
        "Which covariates matter": lambda: covariate_blocks(model, run.level),
        "The barriers": lambda: barrier_blocks(model, run.level),
        FOR_A_STATISTICIAN.title: lambda: list(FOR_A_STATISTICIAN.blocks),
        "What each part contributes": lambda: parts_blocks(model),
        "Coefficients": lambda: coefficient_blocks(model, run.level),
        "Other models of the same data": lambda: _trials(run),
        "The fitted model": lambda: _model(run),
        "Checks": lambda: _checks(run),
        "For a paper's methods": lambda: _methods(run),
        "What was asked": lambda: [Table(["Parameter", "Value"], run.asked)] if run.asked else [],
    }
    for done, (title, make) in enumerate(makers.items()):
        progress.update(0.7 * done / len(makers))
        sections.append(Section(title, make()))
    return render(f"Map of {run.field}", subtitle, [*run.verdict, *_map(run)], sections, notes)


def _methods(run: KrigingRun) -> list[Block]:
    text = kriging_methods(run.field, run.model, run.level, run.software, run.flow_field)
    return [Passage(text, references_in(text))]


def _map(run: KrigingRun) -> list[Block]:
    picture = plots.prediction_map(run.model, run.targets, run.lines, run.prediction, cell=run.cell)
    blocks: list[Block] = [
        Picture(
            picture,
            f"Predicted {run.field}, with the observations as circles in the same colours."
            + (
                f" Both maps are of {run.model.likelihood.subject}."
                if run.model.likelihood.is_whole
                else f" The standard error is how far {run.model.subject} is likely to be from the "
                "prediction."
            )
            + (
                " Faint parts are too far from any measurement to learn from one."
                if run.prediction.unsupported.any()
                else ""
            )
            + "".join(f" This is replicate {name}." for name in run.targets.replicate[:1])
            + "".join(
                f" This is {run.targets.clock.text(t)}."
                for t in run.targets.time[:1]
                if np.isfinite(t)
            ),
        )
    ]
    for component in (term.component for term in run.model.terms):
        if isinstance(component, ReducedRank):
            blocks.append(
                f"{run.prediction.off_knots.mean():.0%} of the targets lie beyond the reach of the "
                "knots, where the reduced-rank variance dies away. "
                + (
                    "Each target's variance was topped up to the median of the observed points', "
                    "so that intervals stay honest there."
                    if component.top_up
                    else "Topping up was switched off, so intervals there are too narrow."
                )
            )
    return blocks


def _validation(run: KrigingRun) -> list[Block]:
    is_binary = run.model.data.is_binary

    def row(name: str, check: CrossValidation) -> list[str]:
        return [
            name,
            figure(check.rmspe),
            f"{check.correlation:.3f}",
            coverage_or_auc(check, run.level),
            f"{check.log_score:.3f}" if is_binary else figure(check.interval_score(run.level)),
        ]

    rows = [row("This model", run.model.leave_one_out)]
    if run.regions is not None:
        rows.append(row("This model, whole regions left out", run.regions))
    second = "The log score also judges how sure each probability is."
    if not is_binary:
        second = (
            f"Coverage is how often the measured value fell inside its {100 * run.level:g}% "
            "interval. The interval score is low when intervals are narrow and still hold the "
            "values."
        )
    text = (
        "Each place was left out in turn, and predicted from the others. The typical error says "
        "how far off those predictions were (it is their root mean squared error). The correlation "
        f"would be 1 if predictions and measurements went perfectly together. {second} Both scores "
        "are in the measured units, so they can compare any models of the same points, and lower "
        "is better. Far from the points, errors are larger than these."
    )
    caption = (
        "With a good model, the dots follow the grey line in all three plots. Left: predictions "
        "match measurements. Middle: large errors are no more common than the model expects. "
        "Right: intervals of every width hold as many values as they promise."
    )
    if is_binary:
        text += " An AUC of 0.5 is guessing, and 1 ranks every presence above every absence."
        caption = (
            "Left: the places in sets of like probability, and the share of presences in each, "
            "with a 90% interval. If the probabilities are honest, those follow the grey line. "
            "Right: the ROC curve, whose area is the AUC; guessing would follow the grey line."
        )
    elif run.model.likelihood.is_whole:
        text += (
            " Coverage is that of the interval for a new count, new_lower to new_upper, where a "
            "count on a limit is only partly inside. It is not that of lower to upper."
        )
    if run.baseline is not None:
        rows.append(row("Straight-line kriging", run.baseline.leave_one_out))
        text += " Straight-line kriging is the usual method, which takes no account of the lines."
    header = [
        "Model",
        "Typical error",
        "Correlation",
        score_heading(run.model),
        "Log score" if is_binary else "Interval score",
    ]
    return [
        Table(header, rows, range(1, 5), strong=0),
        text,
        Picture(plots.validation_plot(run.model.validation), caption),
    ]


def _trials(run: KrigingRun) -> list[Block]:
    if len(run.trials) < 2:
        return []
    rows = [
        [t.title, *["-"] * 5]
        if t.log_score is None
        else [
            t.title,
            str(t.hyperparameters),
            f"{t.log_score:.3f}",
            figure(t.rmspe),
            f"{t.coverage:.1%}",
            f"{t.aic:,.2f}",
        ]
        for t in run.trials
    ]
    return [
        Table(
            ["Model", "Parameters", "Log score", "Typical error", "Coverage", "AIC"],
            rows,
            range(1, 6),
            0,
        ),
        "The first row is the model of the map. The others were fitted to the same values, on the "
        "same scale, only to compare with it. The log score and AIC hold only within this table. "
        "Among so many, one may come out ahead by chance.",
        *(f"{t.title} could not be fitted. {t.reason}" for t in run.trials if t.reason),
    ]


def _model(run: KrigingRun) -> list[Block]:
    model = run.model
    rows = [
        [label_of(s), figure(s.value), s.status, s.meaning, s.name]
        for s in reported_parameters(model.process, model.fixed)
    ]
    caption = (
        "The variogram, which shows how values differ more the farther apart they are: half the "
        "squared difference between pairs of points, after the trend, against their distance. "
        "Larger dots hold more pairs. The lines are what each model expects of the same pairs; "
        "they were not fitted to the dots."
    )
    if len(model.data) > plots.MOST_VARIOGRAM_SITES:
        caption += f" Drawn from a random {plots.MOST_VARIOGRAM_SITES} points."
    blocks: list[Block] = [Table(["Parameter", "Value", "Status", "Meaning", "Name"], rows, [1])]
    allowed = "Predictions and intervals treat these parameters as known exactly."
    if model.averaging is not None:
        allowed = (
            "These are the most probable values of the covariance parameters. To allow for their "
            "uncertainty, predictions and intervals are averaged over "
            f"{len(model.averaging.hyperparameters)} plausible sets of values."
        )
    scale = " They are on the model's scale." if model.likelihood.is_transformed else ""
    blocks.append(
        f"{allowed}{scale} To hold one fixed, give its name from the last column under 'Fitting: "
        "parameters to hold fixed'."
    )
    blocks += filter(None, [corrections_in_words(model), _likelihood_in_words(model)])
    if not len(model.data.indirect) and run.has_pairs:
        blocks.append(Picture(plots.variogram_plot(model, run.baseline, *run.sample), caption))
    return blocks


def _likelihood_in_words(model: Model) -> str:
    alike = "scale" if model.estimation == "ml" else "scale and covariates"
    return (
        f"For comparing models: AIC is {model.aic:,.2f}, and minus twice the log-likelihood is "
        f"{model.neg2loglik:,.2f}. Lower is better, but only among models with the same values, "
        f"{alike}. To compare any others, use the typical error."
    )


def _checks(run: KrigingRun) -> list[Block]:
    rows, distances = run.sample
    if not run.has_pairs:
        return []
    return model_checks(run.model, rows, next(iter(distances.values())))
