"""The plot of each covariate's effect."""

from __future__ import annotations

from string import ascii_uppercase

import numpy as np
from matplotlib.axes import Axes

from ...data.effects import OF_THE_NETWORK
from ...data.trend import everywhere, has_value, usual_value
from ...inference.model import Model
from ...support.arrays import AnyArray, Floats
from ...support.levels import half_width
from ...support.notes import figure, listing
from ...support.palette import BLUE, GREEN, GREY, ORANGE
from .. import maps
from ..advice.estimates import CovariateEffect, observed_predictors
from ..canvas import grid
from ..page import Picture

_PLOTTED, _MOST_DOTS, _STEPS = 6, 2000, 80
_WIDE = 100  # the largest value over the least, past which an axis is logarithmic


def input_in_words(name: str) -> str:
    """A covariate's name, or that of a measure of the network."""
    return name.removeprefix(OF_THE_NETWORK)


def effect_plots(model: Model, effects: list[CovariateEffect], level: float) -> Picture:
    """Of the first few. Each is drawn with all the other inputs at their usual values."""
    data, effects = model.data, effects[:_PLOTTED]
    fitted = data.design @ model.at_mode.regression.coefficients
    residuals = observed_predictors(model) - fitted + fitted.mean()
    picture, axes = grid(len(effects), max(2, min(len(effects), 3)))
    shown, keys = np.random.default_rng(0).permutation(len(data))[:_MOST_DOTS], []
    for letter, effect, panel in zip(ascii_uppercase, effects, axes):
        column = data.inputs[effect.name]
        rows = shown[has_value(column[shown])]
        curve = _Curve(model, effect.name, column[rows])
        key = f"{letter}: {effect.name}"
        if (levels := data.trend.levels[effect.name]) is None:
            x = column[rows]
            key += _draw_numbers(
                panel, curve, effect.partner if effect.matters else "", half_width(level)
            )
        else:
            x = np.searchsorted(np.array(levels, object), column[rows]) + 1
            key += _draw_categories(panel, curve, levels, half_width(level))
        y = residuals[rows] + curve.at(column[rows])[0]
        panel.scatter(x, y, maps.point_size(len(rows)) / 3, GREY, zorder=0)
        panel.set_title(letter, loc="left", fontsize=10)
        keys.append(key)
    return Picture(
        picture,
        "The line shows how the prediction changes with each covariate alone (on the model's "
        f"scale), with its {100 * level:g}% interval, while the others are held at their usual "
        f"values. The dots are the {'fitted ' if len(data.indirect) else ''}values, with the other "
        "covariates' effects taken out. They also hold the pattern in space and time, so they can "
        f"be steeper than the line. {'; '.join(keys)}.",
    )


class _Curve:
    """One covariate's effect, which is 0 on average over its `observed` values."""

    def __init__(self, model: Model, name: str, observed: AnyArray) -> None:
        self.model, self._name, self.observed = model, name, observed
        self._usual = {own: usual_value(column) for own, column in model.data.inputs.items()}

    def at(
        self, values: AnyArray, held: dict[str, float | str] | None = None
    ) -> tuple[Floats, Floats]:
        """Its mean and standard error, with some other inputs `held` at these values."""
        regression = self.model.at_mode.regression
        design = self._design(values, held) - self._design(self.observed, held).mean(axis=0)
        return design @ regression.coefficients, np.sqrt(
            regression.information.quadratic_forms(design)
        )

    def _design(self, values: AnyArray, held: dict[str, float | str] | None) -> Floats:
        others = {**self._usual, **(held or {})}
        inputs = {name: everywhere(value, len(values)) for name, value in others.items()}
        return self.model.data.trend.design({**inputs, self._name: values}, len(values))


def _draw_numbers(axes: Axes, curve: _Curve, partner: str, z: float) -> str:
    """Returns what the caption should add."""
    low, high = curve.observed.min(), curve.observed.max()
    is_wide = 0 < _WIDE * low < high and np.median(curve.observed) < high / 10
    x = np.geomspace(low, high, _STEPS) if is_wide else np.linspace(low, high, _STEPS)
    mean, error = curve.at(x)
    axes.fill_between(x, mean - z * error, mean + z * error, color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(x, mean, color=BLUE)
    axes.locator_params(nbins=5)
    if is_wide:
        axes.set_xscale("log")
    if not partner:
        return ""
    name, values = _contrasting_values(curve.model, partner)
    for value, colour in zip(values, (ORANGE, GREEN)):
        axes.plot(x, curve.at(x, {name: value})[0], "--", color=colour)
    first, second = (value if isinstance(value, str) else figure(value, 3) for value in values)
    return f" (orange where {input_in_words(name)} is {first}, and green where it is {second})"


def _contrasting_values(model: Model, partner: str) -> tuple[str, list[float | str]]:
    """The input that an interaction is with, and a low and a high value of it."""
    inputs, trend = model.data.inputs, model.data.trend
    if partner in inputs:
        column = inputs[partner][has_value(inputs[partner])]
        ends = np.quantile(column, (0.1, 0.9))
        return partner, list(ends if np.ptp(ends) else (column.min(), column.max()))
    name = trend.terms[partner][0].covariate
    return name, [(trend.levels[name] or ())[0], partner.removeprefix(f"{name} = ")]


def _draw_categories(axes: Axes, curve: _Curve, levels: tuple[str, ...], z: float) -> str:
    numbers, (mean, error) = np.arange(len(levels)) + 1, curve.at(np.array(levels, object))
    axes.errorbar(numbers, mean, z * error, fmt="o", color=BLUE)
    axes.locator_params(axis="x", integer=True)
    axes.set_xlim(0.5, len(levels) + 0.5)
    return f" ({listing([f'{number} {name}' for number, name in zip(numbers, levels)])})"
