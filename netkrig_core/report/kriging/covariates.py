"""The kriging report's sections on covariates: which matter and how, their collinearity, and
the autocorrelation that they leave.
"""

from __future__ import annotations

from itertools import compress

import numpy as np

from ...data.terms import covariates_in
from ...inference.diagnostics import NEIGHBOURS, autocorrelation, collinearity, correlograms
from ...inference.model import Model
from ...support.arrays import Floats, Indices
from ...support.notes import Finding, figure, listing, p_value
from ..advice.estimates import Coefficients, CovariateEffect, effects_of
from ..correlogram import correlogram_blocks
from ..page import Block, Table
from .effect_plots import effect_plots, input_in_words

_MOST_ROWS = 30
_COLLINEAR = 0.5
_INFLUENTIAL = 0.5  # Cook's distance


def covariate_blocks(model: Model, level: float) -> list[Block]:
    """Each covariate's test, and its plot."""
    effects = _strongest_first(model)
    if not effects:
        return []
    is_shrunk, shown = model.data.trend.formula.is_shrunk, effects[:_MOST_ROWS]
    rows = [
        [
            effect.name,
            "yes" if effect.matters else "not clearly",
            _shape(model, effect) if is_shrunk else str(effect.degrees_of_freedom),
            p_value(effect.p_value),
            f"{round(100 * effect.share)}%",
        ]
        for effect in shown
    ]
    header = [
        "Covariate",
        "Matters",
        "Shape" if is_shrunk else "Terms",
        "p",
        "Share of the variance",
    ]
    total = max(sum(effect.share for effect in effects), 0.0)
    text = (
        "A covariate matters if the map is clearly better with it than without it. Of two that say "
        "the same thing, both may show as 'not clearly'. The smaller p is, the less likely that "
        "chance alone would give such an effect. The share is how much of the differences between "
        "the values it explains; for a useless one it can come out a little below zero."
    )
    if not model.likelihood.is_normal:
        text += " Unlike in the table of parts, the variance includes the values' own scatter."
    if len(effects) > 1:
        text += (
            f" Together the {len(effects):,} account for {total:.0%} of the variance. 'Matters' "
            "allows for their number: of those marked, one in twenty may be so by chance."
        )
    if len(shown) < len(effects):
        text += (
            f" The first {len(shown)} are shown; the output 'Coefficients and covariance "
            "parameters' has them all."
        )
    return [Table(header, rows, (3, 4)), text, effect_plots(model, effects, level)]


def coefficient_blocks(model: Model, level: float) -> list[Block]:
    """The table of coefficients, and the points that sway them."""
    names = [effect.name for effect in _strongest_first(model)[:_MOST_ROWS]]
    blocks = _coefficients(model, level, names)
    return [*blocks, _influence(model)] if names else blocks


def _strongest_first(model: Model) -> list[CovariateEffect]:
    return sorted(effects_of(model), key=lambda own: (not own.matters, -own.share))


def _shape(model: Model, effect: CovariateEffect) -> str:
    if not effect.matters:
        return ""
    shape = "curved" if effect.bends else "straight"
    if model.data.trend.levels[effect.name] is not None:
        shape = "categories"
    if effect.name in covariates_in(model.data.trend.formula.terms):
        shape = "as stated, and curved beyond that" if effect.bends else "as stated"
    return f"{shape}, and depends on {input_in_words(effect.partner)}" if effect.partner else shape


def _coefficients(model: Model, level: float, covariates: list[str]) -> list[Block]:
    """The intercept, and those of these covariates."""
    trend, found = model.data.trend, Coefficients(model)
    is_shown = [True, *(term[0].covariate in covariates for term in trend.terms.values())]
    columns = model.coefficients, *found.limits(level), found.p_values
    rows = [
        [own.name, *map(figure, (own.estimate, own.se, lower, upper)), p_value(p)]
        for own, lower, upper, p in compress(zip(*columns), is_shown)
    ]
    known = "and for its uncertainty" if model.averaging else "which is treated as known exactly"
    sentences = [
        f"Lower and upper bound a {100 * level:g}% interval. The errors allow for the spatial "
        f"covariance, {known}."
    ]
    if trend.formula.is_shrunk and covariates:
        sentences.append(
            "The map pulls weak effects towards zero, but the coefficients in this table are not "
            "pulled, so they are the ones to quote. For a curved effect, the coefficient is the "
            "slope of the nearest straight line."
        )
    sentences += [
        f"Categories of {name} are measured against {levels[0]}."
        for name, levels in trend.levels.items()
        if levels and name in covariates
    ]
    sentences += [
        f"{name} is on the {own.model.likelihood.link.words} scale."
        for name, own in model.secondaries.items()
        if own.model.likelihood.link.words
    ]
    header = ["Term", "Estimate", "Standard error", "Lower", "Upper", "p"]
    return [Table(header, rows, range(1, 6)), " ".join(sentences)]


def _influence(model: Model) -> Block:
    distances = np.nan_to_num(model.at_mode.regression.influence)
    rows = np.argsort(-distances, kind="stable")
    if distances[rows[0]] < _INFLUENTIAL:
        return (
            "No single point sways the coefficients much: the largest Cook's distance is "
            f"{distances[rows[0]]:.2f}, at point {model.data.row_name(rows[0])}."
        )
    named = [
        f"{model.data.row_name(row)} ({distances[row]:.2f})"
        for row in rows[distances[rows] >= _INFLUENTIAL]
    ]
    text = (
        f"These points have a large influence on the covariates' effects: {listing(named)}. Check "
        "their values and covariates. (The figures are Cook's distances, where over "
        f"{_INFLUENTIAL} is large.)"
    )
    return Finding(text, "advice")


def model_checks(model: Model, rows: Indices, distances: Floats) -> list[Block]:
    """Residual autocorrelation and collinearity, on a sample of `rows` with their `distances`."""
    before, after = autocorrelation(model.at_mode, rows, distances)
    is_left = after.p_value < 0.01
    blocks: list[Block] = [
        Finding(
            "The model tends to be wrong in the same direction at neighbouring points, so it has "
            "missed some pattern. Another covariate may explain it."
            if is_left
            else "Neighbouring points have unrelated errors, so no pattern is clearly left.",
            "advice" if is_left else "good",
        ),
        f"Moran's I of the residuals, among each point's {NEIGHBOURS} nearest neighbours, is "
        f"{before.value:.2f} (p = {before.p_value:.3f}) after the trend alone, and "
        f"{after.value:.2f} (p = {after.p_value:.3f}) after the whole model.",
    ]
    if not (model.data.has_times or model.data.replicates):
        curves = correlograms(model.at_mode, rows, distances)
        blocks += correlogram_blocks(dict(zip(("After the trend", "After the model"), curves)))
    found = collinearity(model.at_mode, rows) if model.data.covariates else []
    if len(found) > _MOST_ROWS:
        found = sorted(found, key=lambda own: -own.r_squared)[:_MOST_ROWS]
    if found:
        cells = [[c.name, f"{c.r_squared:.2f}", str(c.eigenvector)] for c in found]
        blocks += [
            "A covariate that varies smoothly across the map competes with the model's spatial "
            "part to explain the same pattern. The table shows how closely each covariate follows "
            "one of that part's main patterns (its eigenvectors), where 1 is exactly.",
            Table(["Covariate", "Largest R²", "With eigenvector"], cells, (1, 2)),
        ]
    if names := [c.name for c in found if c.r_squared > _COLLINEAR]:
        text = (
            f"The effect of {listing(names)} is hard to tell from the general pattern across the "
            "map or through time (they are collinear). The map does not suffer, but be careful "
            "with the size of that effect, and with any scenario that changes it."
        )
        blocks.append(Finding(text, "advice"))
    return blocks
