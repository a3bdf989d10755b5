"""The report of a kriging run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtr

from ..covariance.components.reduced_rank import ReducedRank
from ..fitting.choice import Choice
from ..fitting.contest import COST_OF_A_SETTING, ROUGHLY
from ..model import Model
from ..network.lines import Lines
from ..network.places import Places
from ..network.sites import Sites
from ..posterior.prediction import Prediction
from ..posterior.records import Records
from ..scoring.cross_validation import CrossValidation
from ..support.arrays import Floats, Indices
from ..support.notes import Note, counted, figure, p_value
from ..support.progress import Progress
from . import kriging_plots as plots
from .checks import model_checks
from .flow import doubt_blocks, flow_blocks
from .in_time import errors_in_time, time_blocks
from .page import Block, Callout, Picture, Section, Table, input_section, render
from .parts import parts_blocks

_ESTIMATIONS = {
    "reml": "restricted maximum likelihood (REML)",
    "ml": "maximum likelihood",
    "bayes": "likelihood",
}
_MEANINGS = {
    "sill": "The size of this component's variance.",
    "range": "The distance, in metres, that sets how fast likeness fades.",
    "knot_range": "The same, in straight lines among the knots.",
    "time_range": "The time that sets how fast likeness fades: in days, if the times are dates.",
    "smoothness": "0.5 is as rough as the exponential kernel; higher is smoother.",
    "power": "The power on distance: low is rough, and 2 very smooth.",
    "norm": "The norm's exponent: 1 is city blocks, and 2 the straight line.",
    "angle": "The direction of the longest range, in degrees clockwise from north.",
    "ratio": "The range across that direction, as a share of the range along it.",
    "dispersion": "The higher it is, the less a value scatters about its expected one.",
    "zero_cut": "On the logit scale: where an exact 0 is as likely as not.",
    "one_cut": "On the logit scale: where an exact 1 is as likely as not.",
    "place.sill": "The variance that the rows at one place share, and no neighbour does.",
    "nugget": "The variance that neighbours do not share: noise and very local differences.",
}

_SOME_PATTERN = 0.05  # of the variance


@dataclass(frozen=True)
class KrigingRun:
    """`lines` holds the targets' shapes when they are pieces of the network."""

    field: str
    model: Model
    baseline: Model | None
    targets: Sites
    lines: Lines | None
    prediction: Prediction
    level: float
    regions: CrossValidation | None = None
    choice: Choice | None = None
    noun: str = "target"
    count: int = 0  # of the targets, where some are drawn in several parts
    river: str = ""  # what to say of lines that look like streams
    records: Records | None = None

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
) -> str:
    sections: list[Section] = []
    for title, make in (
        ("In short", _summary),
        ("Map", _map),
        ("In time", lambda run: time_blocks(run.model, run.records, run.level)),
        ("The flow", lambda run: flow_blocks(run.model.data.sites.network)),
        ("How well it predicts", _validation),
        ("What each part contributes", lambda run: parts_blocks(run.model)),
        ("The models that were tried", _trials),
        ("The fitted model", _model),
        ("Coefficients", _coefficients),
        ("Checks", _checks),
    ):
        progress.update(len(sections) / 15)
        sections.append(Section(title, make(run)))
    return render(f"Kriging of {run.field}", subtitle, [*sections, input_section(notes)])


def _summary(run: KrigingRun) -> list[Block]:
    model = run.model
    parts = " plus ".join(term.component.describe() for term in model.terms)
    if len(model.terms) > 3:
        parts = f"{len(model.terms)} parts that are listed below"
    covariates = ", ".join(model.data.covariates)
    mean = f"a mean that depends on {covariates}" if covariates else "a constant mean"
    where, when = run.noun, " at the time that is mapped below" * model.data.has_times
    blocks: list[Block] = [
        f"{run.field} was measured at {_where_measured(model)} and is predicted at "
        f"{counted(run.count or len(run.targets), where)}{when}. The model has {mean}, {parts}, "
        f"and noise. It was fitted by {_estimation(model)}, and solved "
        f"{model.at_mode.plan.form.value}. Its covariance is valid by construction, so no variance "
        "can be negative.",
        _error_verdict(model),
        _coverage_verdict(run),
    ]
    if run.choice is not None and run.choice.why:
        blocks.insert(1, Callout(run.choice.why))
    if run.prediction.unsupported.any():
        blocks.append(
            f"No observation informs {run.prediction.unsupported.mean():.1%} of the {where}s. They "
            "get about the data's own level and spread, and have 1 in the field unsupported."
        )
    if not model.likelihood.is_normal:
        blocks.insert(1, _family_text(model))
    elif model.likelihood.is_transformed:
        blocks.insert(
            1,
            "The model, its settings and its likelihood are of the "
            f"{model.likelihood.name.replace('_', ' ')} of the values. Predictions, errors and "
            "intervals are turned back to the measured scale.",
        )
    if run.baseline is not None:
        blocks.append(_baseline_verdict(model, run.baseline))
    blocks += [Callout(run.river)] * bool(run.river) + doubt_blocks(model.data.sites)
    return [*(Callout(note.text, "bad") for note in model.data.suspects), *blocks]


def _estimation(model: Model) -> str:
    has_priors = model.has_priors or model.estimation == "bayes"
    return _ESTIMATIONS[model.estimation] + " under weak priors" * has_priors


def _where_measured(model: Model) -> str:
    rows, places = len(model.leave_one_out.mean), Places(model.data.spots).count
    return f"{rows:,} points" if places == rows else f"{places:,} places, in {rows:,} rows,"


def _family_text(model: Model) -> str:
    likelihood, auc = model.likelihood, model.leave_one_out.auc
    return (
        f"The values are {likelihood.name.replace('_', ' ')}, with the model on the "
        f"{likelihood.link.name} scale, by expectation propagation. Predictions and intervals are "
        f"of {likelihood.subject}; coverage is judged on the left-out values themselves."
    ) + ("" if auc is None else f" The leave-one-out AUC is {auc:.3f}, where 0.5 is guessing.")


def _what_is_allowed_for(model: Model) -> str:
    if model.averaging is None:
        return "Predictions and intervals take these settings as known."
    return (
        f"These are the likeliest settings. Predictions and intervals are averaged over "
        f"{len(model.averaging.settings)} likely sets of them, to allow for their being estimated."
    )


def _error_verdict(model: Model) -> Callout:
    check = model.leave_one_out
    spread, ranked = float(check.compared[check.scored].std(ddof=1)), check.rank_correlation
    explained = 1 - (check.rmspe / spread) ** 2
    errors = (
        errors_in_time(model, spread)
        if model.data.has_times
        else f"Predicting each place from the others, the typical error is {figure(check.rmspe)}, "
        f"against {figure(spread)} for guessing the mean."
    )
    if explained >= _SOME_PATTERN:
        share = f" The model accounts for {explained:.0%} of the variance."
        return Callout(errors + share * (not model.data.has_times))
    if ranked > max(_SOME_PATTERN**0.5, 3 / check.scored.sum() ** 0.5):
        return Callout(
            f"{errors} The largest misses rule that score. The model does tell high places from "
            f"low ones: the rank correlation of left-out values and predictions is {ranked:.2f}."
        )
    none = "The model finds next to no pattern: the map says little more than the mean."
    return Callout(f"{errors} {none}", "bad")


def _coverage_verdict(run: KrigingRun) -> Callout:
    check, level = run.model.leave_one_out, run.level
    coverage = check.coverage(level)
    chance = max(0.02, 2 * np.sqrt(level * (1 - level) / run.model.data.place_count))
    text = f"The {100 * level:g}% intervals held {coverage:.1%} of the left-out values"
    if coverage < level - chance:
        return Callout(f"{text}: they are too narrow. Look for outliers or skew.", "bad")
    if coverage > level + chance:
        return Callout(f"{text}: they are wider than they need be.")
    return Callout(f"{text}, as they should within chance.", "good")


def _baseline_verdict(model: Model, baseline: Model) -> Callout:
    ours, theirs = model.validation, baseline.validation
    both = ours.scored & theirs.scored
    # The rows at one place share their error, so it is the places that are counted.
    place = np.unique(model.data.place[both], return_inverse=True)[1]
    gain = np.bincount(place, (theirs.residual**2 - ours.residual**2)[both])
    is_clear = abs(gain.mean()) > 2 * gain.std(ddof=1) / np.sqrt(len(gain))
    text = f"Straight-line kriging of the same data has an error of {figure(theirs.rmspe)}"
    if not is_clear:
        return Callout(f"{text}. The difference is within chance.")
    change = abs(1 - ours.rmspe / theirs.rmspe)
    if gain.mean() > 0:
        return Callout(f"{text}. This model is clearly better, by {change:.1%}.", "good")
    return Callout(
        f"{text}. This model is clearly worse, by {change:.1%}: add a straight-line component, "
        "and check the network for gaps.",
        "bad",
    )


def _map(run: KrigingRun) -> list[Block]:
    picture = plots.prediction_map(run.model, run.targets, run.lines, run.prediction)
    blocks: list[Block] = [
        Picture(
            picture,
            f"Predicted {run.field}, with the observations as circles in the same colours. The "
            "standard error includes the nugget."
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
    def row(name: str, check: CrossValidation, model: Model | None = None) -> list[str]:
        scores = [
            figure(check.rmspe),
            f"{check.correlation:.3f}",
            f"{check.coverage(run.level):.1%}",
        ]
        fit = [f"{model.neg2loglik:,.2f}", f"{model.aic:,.2f}"] if model else ["", ""]
        return [name, *scores, f"{check.log_score:.3f}", *fit]

    rows = [row("This model", run.model.leave_one_out, run.model)]
    if run.regions is not None:
        rows.append(row("This model, whole regions left out", run.regions))
    text = (
        "Each place was left out in turn and predicted from the others, with the mean estimated "
        f"again{', and the settings too' if run.model.averaging else ''}. RMSPE is the root mean "
        "squared error. The log score also judges the intervals. Lower RMSPE, log score and AIC "
        "are better. Errors far from any observation are larger than these."
    )
    if run.baseline is not None:
        rows.append(row("Straight-line kriging", run.baseline.leave_one_out, run.baseline))
        parts = " and ".join(term.component.describe() for term in run.baseline.terms)
        text += f" The comparison has a nugget and {parts}."
    header = ["Model", "RMSPE", "Correlation", "Coverage", "Log score", "-2 log-likelihood", "AIC"]
    return [
        Table(header, rows, range(1, 7), strong=0),
        text,
        Picture(
            plots.validation_plot(run.model.leave_one_out),
            "A good model follows the grey line in all three: predictions match observations, "
            "errors are normal, and intervals hold what they promise.",
        ),
    ]


def _trials(run: KrigingRun) -> list[Block]:
    if run.choice is None or not run.choice.why or run.model.data.has_times:
        return []
    rows = [
        [t.title, *["-"] * 5]
        if t.log_score is None
        else [
            t.title + " *" * bool(t.reason),
            str(t.settings),
            f"{t.log_score:.3f}",
            figure(t.rmspe),
            f"{t.coverage:.1%}",
            f"{t.aic:,.2f}",
        ]
        for t in run.choice.trials
    ]
    return [
        Table(["Model", "Settings", "Log score", "RMSPE", "Coverage", "AIC"], rows, range(1, 6), 0),
        f"The rule: the lowest leave-one-out log score wins, with {COST_OF_A_SETTING} added for "
        "each estimated setting; on streams, it must beat the combined model by a standard error. "
        "Winning flatters a model, so in the rest of this report each "
        "region is scored by the model that the other regions would have chosen. A model with no "
        "figures was outrun in a like form, or else the last section says why it was not fitted."
        + f" * {ROUGHLY}"
        * any(trial.reason == ROUGHLY for trial in run.choice.trials),
    ]


def _model(run: KrigingRun) -> list[Block]:
    model = run.model
    rows = [
        [name, figure(value), "fixed" if name in model.fixed else "estimated", _meaning(name)]
        for name, value in model.parameters.items()
    ]
    caption = (
        "Half the squared difference between pairs of points, after the trend, against their "
        "distance. Larger dots hold more pairs. The lines are what each model expects of the "
        "same pairs; they were not fitted to the dots."
    )
    if len(model.data) > plots.MOST_VARIOGRAM_SITES:
        caption += f" Drawn from a random {plots.MOST_VARIOGRAM_SITES} points."
    blocks: list[Block] = [Table(["Setting", "Value", "How", "Meaning"], rows, [1])]
    blocks.append(_what_is_allowed_for(model))
    if not len(model.data.indirect) and run.has_pairs:
        blocks.append(Picture(plots.variogram_plot(model, run.baseline, *run.sample), caption))
    return blocks


def _checks(run: KrigingRun) -> list[Block]:
    rows, distances = run.sample
    if not run.has_pairs:
        return []
    return model_checks(run.model, rows, next(iter(distances.values())))


def _meaning(name: str) -> str:
    return _MEANINGS.get(name) or _MEANINGS.get(name.rpartition(".")[2], "")


def _coefficients(run: KrigingRun) -> list[Block]:
    model = run.model
    freedom = max(model.data.place_count - len(model.coefficients), 1)
    rows = []
    for coefficient in model.coefficients:
        ratio = coefficient.estimate / coefficient.se
        chance = 2 * stdtr(freedom, -abs(ratio))
        numbers = [figure(coefficient.estimate), figure(coefficient.se), f"{ratio:,.2f}"]
        rows.append([coefficient.name, *numbers, p_value(chance)])
    known = "and for its being estimated" if model.averaging else "taken as known"
    baselines = [
        f"Categories of {name} are measured against {levels[0]}."
        for name, levels in model.data.trend.levels.items()
        if levels
    ]
    return [
        Table(["Term", "Estimate", "Standard error", "t", "p"], rows, range(1, 5)),
        " ".join([f"The errors allow for the spatial covariance, {known}.", *baselines]),
    ]
