"""A model's hyperparameters and coefficients, and what each covariate does as a whole."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from ...inference.model import Model
from ...inference.summary import ReportedParameter
from ...support.arrays import Floats


def label_of(hyperparameter: ReportedParameter, words: Mapping[str, str]) -> str:
    """`words` are the dialog's for the parts that it offers."""
    if not hyperparameter.part:
        return hyperparameter.word.capitalize()
    return f"{part_label(hyperparameter.part, words)}: {hyperparameter.word}"


def part_label(name: str, words: Mapping[str, str]) -> str:
    """A component's name for a reader, from the dialog's `words` if they have it."""
    for own, text in words.items():
        if name == own or name.endswith(f"_{own}"):
            how = name.removesuffix(own).replace("_", " ").strip()
            return f"{text}, {how}" if how else text
    return name.replace("_", " ").capitalize()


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
    """Each covariate's test, and its share of the variation."""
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
