"""What each part of a model contributes to the map."""

from __future__ import annotations

import numpy as np

from ...covariance.components.barriers import Steps
from ...covariance.components.measures import Slopes
from ...data.effects import ShrunkTrend
from ...inference.model import Model
from ...posterior.parts import contrasts_of, part_means, slopes_of
from ...support.levels import half_width
from ...support.notes import counted, figure, listing
from ..advice.calibration import coverage_or_auc
from ..advice.estimates import part_label
from ..page import Block, Table
from .effect_plots import input_in_words

_MOST_ROWS = 30
_MOSTLY = 0.7  # degrees of freedom


def parts_blocks(model: Model) -> list[Block]:
    """Each part's share of the variation, the errors by class, and the measures that matter."""
    blocks = _shares(model) if len(model.terms) > 1 else []
    if model.data.has_classes:
        blocks += _classes(model)
    for (sill, field), temporal_kernel in zip(model.at_mode.fields, model.at_mode.temporal_kernels):
        if isinstance(field, Slopes) and temporal_kernel.is_lasting and not model.data.replicates:
            slopes = slopes_of(model.at_mode, sill, field)
            order = np.argsort(-np.abs(slopes))[:5]
            blocks += [
                Table(
                    ["Measure", "Effect"],
                    [[field.names[i], figure(slopes[i], 2)] for i in order],
                    [1],
                ),
                "NetKrig works out these measures of each place's position in the network. The "
                "effect is the change in the value, on the model's scale, when the measure is one "
                "standard deviation higher. The measures overlap, so they describe the map and are "
                "not causes.",
            ]
    return blocks + _further_effects(model)


def _further_effects(model: Model) -> list[Block]:
    """Those of the network's measures that the data gives most of a coefficient."""
    trend, freedom = model.data.trend, model.at_mode.regression.freedom
    if not isinstance(trend, ShrunkTrend):
        return []
    bends, around = [], []
    for effect, own in trend.positions.items():
        if not trend.owners_of(effect) and freedom[own].sum() > _MOSTLY:
            words = " with ".join(map(input_in_words, effect.inputs))
            if effect.kind == "surroundings":
                around.append(words)
            else:
                bends.append(words)
    blocks: list[Block] = []
    if bends:
        blocks.append(f"These measures also act through a curve, or together: {listing(bends)}.")
    if around:
        blocks.append(f"The kinds of line around a place matter too: {listing(around)}.")
    return blocks


def barrier_blocks(model: Model, level: float) -> list[Block]:
    """The step at each barrier, with the clearest first."""
    found = [(sill, own) for sill, own in model.at_mode.fields if isinstance(own, Steps)]
    if not found or model.data.replicates:
        return []
    sill, field = found[0]
    mean, error = contrasts_of(model.at_mode, sill, field, field.differences)
    informed = np.flatnonzero(field.is_informed)
    order = informed[np.argsort(-np.abs(mean / np.maximum(error, 1e-300))[informed])][:_MOST_ROWS]
    barriers, mean, margin = field.parts.barriers, mean * field.upstream, half_width(level) * error
    rows = [
        [
            str(barriers.labels[row]),
            *(figure(own, 7) for own in barriers.xy[row]),
            *map(figure, mean[row] + margin[row] * np.array([0, -1, 1])),
        ]
        for row in order
    ]
    rest = len(barriers) - len(informed)
    unknown = (
        f" The points tell nothing of {counted(rest, 'barrier')}, since each has no point beyond "
        "one side, or a way round."
        if rest
        else ""
    )
    if not rows:
        return [unknown.strip()]
    side = (
        "above it than below"
        if model.data.sites.lines.are_streams
        else "after it than before, as its line is drawn"
    )
    return [
        Table(["Barrier", "x", "y", "Step", "Lower", "Upper"], rows, range(1, 6)),
        f"A step is how much higher the values are {side}, on the model's scale, with a "
        f"{100 * level:g}% interval. It is beyond what the covariates and the other parts give."
        + unknown,
    ]


def _shares(model: Model) -> list[Block]:
    means = part_means(model.at_mode)
    total = np.sum(list(means.values()), axis=0)
    rows = [
        [
            part_label(name),
            what,
            f"{round(100 * np.cov(means[name], total)[0, 1] / total.var(ddof=1))}%",
        ]
        for name, what in _descriptions(model).items()
        if name in means
    ]
    return [
        Table(["Part", "In technical terms", "Share"], rows, [2]),
        "The share is how much of the variation in the measured values each part accounts for. "
        "Parts can take over from one another, so small differences mean little.",
    ]


def _descriptions(model: Model) -> dict[str, str]:
    own = {term.component.name: term.component.describe() for term in model.terms}
    return {
        "covariates": listing(list(model.data.trend.levels)),
        **own,
        "noise": "the nugget: what no other part explains",
    }


def _classes(model: Model) -> list[Block]:
    check, kind = model.validation, model.data.sites.kind
    names, counts = np.unique(kind[check.scored], return_counts=True)
    rows, shown = [], names[np.argsort(-counts, kind="stable")[:_MOST_ROWS]]
    for name in shown:
        own = check.take(np.flatnonzero((kind == name) & check.scored))
        numbers = map(figure, (own.compared.mean(), own.pred.mean(), own.rmspe))
        rows.append([name or "(none)", f"{len(own.mean):,}", *numbers, coverage_or_auc(own, 0.9)])
    header = ["Class", "Points", "Mean observed", "Mean predicted", "Typical error"]
    header.append("AUC" if model.data.is_binary else "In 90% interval")
    text = "By class, with each place left out in turn."
    if model.amplitude.by_class:
        header.append("Spread")
        for row, name in zip(rows, shown):
            row.append(f"{model.amplitude.by_class[name]:.2f}")
        text += (
            " The spread says how much more or less a class varies than the model's average, and "
            "scales its standard errors."
        )
    return [Table(header, rows, range(1, len(header))), text]
