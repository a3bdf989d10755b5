"""The kriging report's sections on covariates: which matter and how, their collinearity, and
the autocorrelation that they leave.
"""

from __future__ import annotations

from string import ascii_uppercase

import numpy as np
from matplotlib.axes import Axes

from ...inference.diagnostics import NEIGHBOURS, autocorrelation, collinearity, correlograms
from ...inference.model import Model
from ...support.arrays import Floats, Indices
from ...support.levels import half_width
from ...support.notes import Finding, figure, listing, p_value
from ...support.palette import BLUE, GREY
from .. import maps
from ..advice.estimates import Effect, effects_of, observed_predictors, p_value_of
from ..canvas import grid
from ..correlogram import correlogram_blocks
from ..page import Block, Picture, Table

_PLOTTED, _MOST_DOTS = 6, 2000
_CLEAR = 0.05
_COLLINEAR = 0.5


def covariate_blocks(model: Model, level: float) -> list[Block]:
    """Each covariate's test and its plot, and the table of coefficients."""
    effects = sorted(effects_of(model), key=lambda effect: (effect.p_value, -effect.share))
    if not effects:
        return _coefficients(model)
    rows = [
        [
            effect.name,
            "yes" if effect.p_value < _CLEAR else "not clearly",
            p_value(effect.p_value),
            str(effect.degrees_of_freedom),
            f"{round(100 * effect.share)}%",
        ]
        for effect in effects
    ]
    return [
        Table(["Covariate", "Matters", "p", "Terms", "Share of the variance"], rows, (2, 3, 4)),
        "Each covariate is tested as a whole, beside the others and the spatial pattern. A share "
        "is beyond what chance would give. It is below zero if it is less than that, or if the "
        "covariate works against the others.",
        _effect_plots(model, effects, level),
        *_coefficients(model),
    ]


def _effect_plots(model: Model, effects: list[Effect], level: float) -> Picture:
    rest = observed_predictors(model) - sum(effect.at_rows for effect in effects)
    effects = effects[:_PLOTTED]
    picture, axes = grid(len(effects), max(2, min(len(effects), 3)))
    shown, keys = np.random.default_rng(0).permutation(len(rest))[:_MOST_DOTS], []
    for letter, effect, panel in zip(ascii_uppercase, effects, axes):
        levels, column = model.data.trend.levels[effect.name], model.data.covariates[effect.name]
        own, z = model.coefficients[effect.terms], half_width(level)
        slopes, errors = np.array([(c.estimate, z * c.se) for c in own]).T
        if levels is None:
            x, y = column, rest + effect.at_rows
            _draw_slope(panel, column, slopes[0], errors[0])
            keys.append(f"{letter}: {effect.name}")
        else:
            x = np.searchsorted(np.array(levels, object), column) + 1
            y, numbers = rest + np.append(0, slopes)[x - 1], np.arange(len(levels)) + 1
            panel.errorbar(numbers, np.append(0, slopes), np.append(0, errors), fmt="o", color=BLUE)
            panel.locator_params(axis="x", integer=True)
            panel.set_xlim(0.5, len(levels) + 0.5)
            named = listing([f"{number} {name}" for number, name in zip(numbers, levels)])
            keys.append(f"{letter}: {effect.name} ({named})")
        panel.scatter(x[shown], y[shown], maps.point_size(len(shown)) / 3, GREY, zorder=0)
        panel.set_title(letter, loc="left", fontsize=10)
    return Picture(
        picture,
        f"Each effect on the model's scale, with its {100 * level:g}% interval. The dots are the "
        f"{'fitted ' if len(model.data.indirect) else ''}values less the other covariates' "
        f"effects. {'; '.join(keys)}.",
    )


def _draw_slope(axes: Axes, column: Floats, slope: float, error: float) -> None:
    x = np.array([column.min(), column.mean(), column.max()])
    away = x - x[1]
    band = (slope - error) * away, (slope + error) * away
    axes.fill_between(x, *band, color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(x, slope * away, color=BLUE)
    axes.locator_params(nbins=5)


def _coefficients(model: Model) -> list[Block]:
    rows = [
        [
            c.name,
            figure(c.estimate),
            figure(c.se),
            f"{c.estimate / c.se:,.2f}",
            p_value(p_value_of(model, slice(n, n + 1))),
        ]
        for n, c in enumerate(model.coefficients)
    ]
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


def model_checks(model: Model, rows: Indices, distances: Floats) -> list[Block]:
    """Residual autocorrelation and collinearity, on a sample of `rows` with their `distances`."""
    before, after = autocorrelation(model.at_mode, rows, distances)
    is_left = after.p_value < 0.01
    blocks: list[Block] = [
        Finding(
            f"Residual autocorrelation, as Moran's I among each point's {NEIGHBOURS} nearest "
            f"neighbours, is {before.value:.2f} (p = {before.p_value:.3f}) after the trend alone, "
            f"and {after.value:.2f} (p = {after.p_value:.3f}) after the whole model. "
            + ("The model has missed some pattern." if is_left else "No pattern is clearly left."),
            "bad" if is_left else "good",
        )
    ]
    if not (model.data.has_times or model.data.replicates):
        curves = correlograms(model.at_mode, rows, distances)
        blocks += correlogram_blocks(dict(zip(("After the trend", "After the model"), curves)))
    found = collinearity(model.at_mode, rows) if model.data.covariates else []
    if found:
        cells = [[c.name, f"{c.r_squared:.2f}", str(c.eigenvector)] for c in found]
        blocks += [
            "A covariate that is collinear with the spatial effect competes with it for the same "
            "pattern. Each was correlated with the eigenvectors of the fitted spatial covariance.",
            Table(["Covariate", "Largest R²", "With eigenvector"], cells, (1, 2)),
        ]
    if names := [c.name for c in found if c.r_squared > _COLLINEAR]:
        text = "Predictions do not suffer, but do not read much into the coefficient."
        blocks.append(
            Finding(f"Collinear with the spatial effect: {', '.join(names)}. {text}", "bad")
        )
    return blocks
