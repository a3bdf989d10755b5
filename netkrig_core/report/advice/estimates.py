"""A model's hyperparameters and coefficients, and what each covariate does as a whole."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from ...inference.model import Model
from ...support.arrays import Floats, diagonal_of

_ABSENT = 1e-3  # of the variance
_WORDS = {
    "sill": ("size", "The size of this part's variance."),
    "range": ("range", "The distance, in metres, that sets how fast likeness fades."),
    "knot_range": ("range of the knots", "The same, in straight lines among the knots."),
    "time_range": (
        "range in time",
        "The time that sets how fast likeness fades: in days, if the times are dates or years.",
    ),
    "smoothness": ("smoothness", "0.5 is as rough as the exponential kernel; higher is smoother."),
    "power": ("power", "The power on distance: low is rough, and 2 very smooth."),
    "norm": ("exponent", "The norm's exponent: 1 is city blocks, and 2 the straight line."),
    "angle": ("direction", "The direction of the longest range, in degrees clockwise from north."),
    "ratio": ("ratio", "The range across that direction, as a share of the range along it."),
    "dispersion": (
        "dispersion",
        "The higher it is, the less a value scatters about its expected one.",
    ),
    "zero_cut": ("cut for 0", "On the logit scale: where an exact 0 is as likely as not."),
    "one_cut": ("cut for 1", "On the logit scale: where an exact 1 is as likely as not."),
    "place.sill": ("size", "The variance that the rows at one place share, and no neighbour does."),
    "nugget": (
        "noise",
        "The variance that neighbours do not share: noise and very local differences.",
    ),
}


@dataclass(frozen=True)
class ReportedParameter:
    """`name` is the one that fixes it. `doubt` says why an estimate should not be quoted."""

    name: str
    value: float
    is_fixed: bool
    doubt: str

    @property
    def part(self) -> str:
        return self.name.rpartition(".")[0]

    @property
    def word(self) -> str:
        return self._words[0]

    @property
    def meaning(self) -> str:
        return self._words[1]

    @property
    def status(self) -> str:
        if self.is_fixed:
            return "fixed"
        return f"not pinned down: {self.doubt}" if self.doubt else "estimated"

    @property
    def _words(self) -> tuple[str, str]:
        own = self.name.rpartition(".")[2]
        return _WORDS.get(self.name) or _WORDS.get(own, (own.replace("_", " "), ""))


def label_of(hyperparameter: ReportedParameter, words: Mapping[str, str]) -> str:
    """`words` are the dialog's for the parts that it offers."""
    if not hyperparameter.part:
        return hyperparameter.word.capitalize()
    return f"{part_label(hyperparameter.part, words)}: {hyperparameter.word}"


def part_label(name: str, words: Mapping[str, str]) -> str:
    for own, text in words.items():
        if name == own or name.endswith(f"_{own}"):
            how = name.removesuffix(own).replace("_", " ").strip()
            return f"{text}, {how}" if how else text
    return name.replace("_", " ").capitalize()


def reported_parameters(model: Model) -> list[ReportedParameter]:
    values, doubts = model.parameters, {}
    least, extent = _ABSENT * np.mean(model.data.residuals**2), diagonal_of(model.data.spots.space)
    for term in model.terms:
        sill = f"{term.component.name}.sill"
        for parameter in term.parameters:
            name = term.full_name(parameter)
            if name in model.fixed:
                continue
            reach = max(2 * parameter.likely[1], extent * (parameter.name != "time_range"))
            if parameter.name.endswith("range") and values[name] > reach:
                doubts[name] = "longer than the data reaches"
                doubts[sill] = "it grows with the range"
            elif parameter.bound_at(parameter.position(values[name])):
                doubts[name] = "at the limit of the search"
            elif not parameter.owner and values.get(sill, np.inf) < least:
                doubts[name] = "this part is all but absent"
    return [ReportedParameter(n, v, n in model.fixed, doubts.get(n, "")) for n, v in values.items()]


@dataclass(frozen=True, eq=False)
class Effect:
    """One covariate, with all its categories. `at_rows` is its centred part of each linear
    predictor.
    """

    name: str
    terms: slice
    p_value: float
    share: float
    at_rows: Floats

    @property
    def degrees_of_freedom(self) -> int:
        return self.terms.stop - self.terms.start


def _covariance(model: Model, terms: slice) -> Floats:
    """Of these coefficients: their own errors, with their correlations at the mode."""
    units = model.data.trend.to_own_units()[terms]
    covariance = units @ model.at_mode.regression.information.solve(units.T)
    factors = np.array([c.se for c in model.coefficients[terms]]) / np.sqrt(covariance.diagonal())
    return covariance * np.outer(factors, factors)


def p_value_of(model: Model, terms: slice) -> float:
    """Wald's F test that these coefficients are all zero, with the places as the sample."""
    own = model.coefficients[terms]
    estimates, errors = np.array([(c.estimate, c.se) for c in own]).T
    correlation = _covariance(model, terms) / np.outer(errors, errors)
    squares = estimates / errors @ np.linalg.solve(correlation, estimates / errors)
    degrees_of_freedom = max(model.data.place_count - len(model.coefficients), 1)
    return float(fdtrc(len(own), degrees_of_freedom, squares / len(own)))


def observed_predictors(model: Model) -> Floats:
    """Centred. For counts and limits, which have none, their means given the data."""
    predictors = model.at_mode.regression.without_noise(0.0)[0]
    return predictors - predictors.mean()


def _variation(model: Model, predictors: Floats) -> float:
    """Their sum of squares. Linear predictors that were not measured also have their doubt, and a
    family's values their scatter, as a variance on this scale.
    """
    regression = model.at_mode.regression
    scatter = (
        0.0 if model.likelihood.is_normal else 1 / np.mean(1 / regression.approximations.variance)
    )
    return float(
        predictors @ predictors + regression.without_noise(0.0)[1].sum() + len(predictors) * scatter
    )


def effects_of(model: Model) -> list[Effect]:
    trend, predictors, effects, start = model.data.trend, observed_predictors(model), [], 1
    slopes = np.array([coefficient.estimate for coefficient in model.coefficients])
    whole = _variation(model, predictors)
    for name, levels in trend.levels.items():
        terms = slice(start, start := start + (1 if levels is None else len(levels) - 1))
        columns = model.data.design[:, terms] * trend.scale[terms]
        part = columns @ slopes[terms]
        # Even an idle covariate's estimate follows the values, by this much on average.
        by_chance = np.sum(_covariance(model, terms) * (columns.T @ columns))
        share = float((part @ predictors - by_chance) / whole)
        effects.append(Effect(name, terms, p_value_of(model, terms), share, part))
    return effects
