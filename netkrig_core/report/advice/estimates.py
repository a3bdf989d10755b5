"""A model's hyperparameters and coefficients, and what each covariate does as a whole."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import fdtrc, stdtrit

from ...data.effects import ShrunkTrend
from ...inference.model import Model
from ...inference.summary import ReportedParameter
from ...posterior.coefficients import (
    cavity,
    coefficients_of,
    covariance_from,
    own_columns,
)
from ...support.arrays import Floats, Indices

CLEAR = 0.05
_WEIGHTS_OF_TESTS = 0.8, 0.15, 0.05


_PARTS = {
    "euclidean": "Nearness in a straight line",
    "norm": "Nearness in city blocks, or another norm",
    "resistance": "Nearness along the lines, by all routes",
    "whittle_matern_1": "Nearness along the lines, rough",
    "whittle_matern_2": "Nearness along the lines, smooth",
    "reduced_rank": "Nearness along the lines, from knots",
    "embedding": "Nearness by the given distances",
    "basis": "Basis functions",
    "route": "Nearness along one road",
    "heading": "Nearby lines that run the same way",
    "measures": "Position in the network",
    "class": "Kind of line",
    "class_field": "Nearness within one kind of line",
    "tail_up": "Water flowing from one place to the other",
    "tail_down": "Nearness along the river, across branches too",
    "catchment": "Neighbouring catchments",
    "drainage": "Size and position of the stream",
    "place": "Each place's own level",
    "group": "Each group's own level",
    "replicate": "Each replicate's own level",
    "occasion": "Each time's own level",
    "course": "Slow ups and downs that all places share",
    "drift": "Steady trend that all places share",
    "season_shape": "Finer shape of the season",
    "changing": "The patterns that change in time",
    "drifting": "The trends that differ by place",
}
_IN_TIME = {"changing": "Change in time", "seasonal": "Strength of the season", "drifting": "Trend"}


def label_of(hyperparameter: ReportedParameter) -> str:
    """A hyperparameter's name for a reader, as in `Kind of line: variance`."""
    if not hyperparameter.part:
        return hyperparameter.word.capitalize()
    return f"{part_label(hyperparameter.part)}: {hyperparameter.word}"


def part_label(name: str) -> str:
    """A component's name in everyday words."""
    product = re.fullmatch(r"(changing|seasonal|drifting)_(?:\d_)?(.+)", name)
    if product:
        inner = "place" if product[2] == "place" else part_label(product[2]).lower()
        return f"{_IN_TIME[product[1]]}, by {inner}"
    return _PARTS.get(name, name.replace("_", " ").capitalize())


@dataclass(frozen=True, eq=False)
class CovariateEffect:
    """All that one covariate does, through any categories, terms, bends and interactions.

    Args:
        name: the covariate's.
        p_value: of the test that it does nothing.
        degrees_of_freedom: the number of its coefficients.
        share: of the values' variance, beyond what chance would give.
        matters: whether it passes its test, with a false discovery rate of 5% among the covariates.
        bends: whether its effect is clearly not a straight line.
        partner: the input that it clearly interacts with most, if any.
    """

    name: str
    p_value: float
    degrees_of_freedom: int
    share: float
    matters: bool
    bends: bool = False
    partner: str = ""


class Coefficients:
    """The trend's, with Wald's tests and intervals, which take the places as the sample. They have
    their own standard errors, and the correlations that they have at the mode.
    """

    def __init__(self, model: Model) -> None:
        regression = model.at_mode.regression
        self.estimates, self.errors = np.array([(c.estimate, c.se) for c in model.coefficients]).T
        covariance = coefficients_of(model.data, regression)[1]
        spread = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        self._correlation = covariance / np.outer(spread, spread)
        self.freedom = regression.residual_freedom

    @property
    def p_values(self) -> list[float]:
        return [self.p_value([row]) for row in range(len(self.errors))]

    def p_value(self, rows: list[int]) -> float:
        """Of the F test that these are all zero."""
        scores = self.estimates[rows] / np.maximum(self.errors[rows], 1e-300)
        squares = scores @ covariance_from(self._correlation[np.ix_(rows, rows)]) @ scores
        return float(fdtrc(len(rows), self.freedom, squares / len(rows)))

    def limits(self, level: float) -> tuple[Floats, Floats]:
        margin = stdtrit(self.freedom, 0.5 + level / 2) * self.errors
        return self.estimates - margin, self.estimates + margin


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


def effects_of(model: Model) -> list[CovariateEffect]:
    """Each covariate's test, and its share of the variation.

    In the default model it has three tests: of its coefficients, of a bend, and of its strongest
    interaction. They are joined by Bonferroni's rule, with most of the weight on the first.
    """
    trend = model.data.trend
    if not trend.levels:
        return []
    coefficients, shares, effects = Coefficients(model), _shares(model), []
    bends, interactions = _tests_of_shapes(model, coefficients.freedom)
    for name in trend.levels:
        terms = enumerate(trend.terms.values(), start=1)
        rows = [row for row, term in terms if any(factor.covariate == name for factor in term)]
        of_bend, (of_partner, partner) = bends.get(name, 1.0), interactions.get(name, (1.0, ""))
        p_value = coefficients.p_value(rows)
        if trend.formula.is_shrunk:
            p_value, of_bend, of_partner = np.divide(
                [p_value, of_bend, of_partner], _WEIGHTS_OF_TESTS
            )
        effects.append(
            CovariateEffect(
                name=name,
                p_value=float(min(p_value, of_bend, of_partner, 1.0)),
                degrees_of_freedom=len(rows),
                share=shares[name],
                matters=False,
                bends=bool(of_bend < CLEAR),
                partner=partner if of_partner < CLEAR else "",
            )
        )
    # Benjamini and Hochberg (1995)
    ordered = np.sort([effect.p_value for effect in effects])
    passed = ordered[ordered <= CLEAR * np.arange(1, len(ordered) + 1) / len(ordered)]
    return [replace(own, matters=bool(own.p_value <= passed.max(initial=-1.0))) for own in effects]


def _tests_of_shapes(
    model: Model, freedom: int
) -> tuple[dict[str, float], dict[str, tuple[float, str]]]:
    """By covariate, the p-value of a bend; and that of its strongest interaction, allowing for all
    that it could have had, with the other input's name.
    """
    data, regression = model.data, model.at_mode.regression
    trend, bends = data.trend, {}
    interactions: dict[str, tuple[float, str]] = {}
    if not isinstance(trend, ShrunkTrend):
        return {}, {}
    covariance = regression.information.inverse()

    def p_value(own: Indices, held: int) -> float:
        """That these coefficients are zero, with the first few `held` in the model."""
        information, score = cavity(
            covariance, regression.coefficients, data.prior_precisions, data.prior_scores, own
        )
        whole, part = (
            score[:n] @ covariance_from(information[:n, :n]) @ score[:n] if n else 0.0
            for n in (len(own), held)
        )
        return float(fdtrc(len(own) - held, freedom, max(whole - part, 0.0) / (len(own) - held)))

    for name, own in own_columns(trend).items():
        if name in trend.levels and trend.levels[name] is None and len(own) > 1:
            bends[name] = p_value(own, 1)
    for effect, own in trend.positions.items():
        if effect.kind == "interaction":
            tested = p_value(own, 0) * (len(trend.interacting) - 1)
            for name, other in (effect.inputs, effect.inputs[::-1]):
                for owner in trend.owners[name]:
                    interactions[owner] = min(interactions.get(owner, (1.0, "")), (tested, other))
    return bends, interactions


def _shares(model: Model) -> dict[str, float]:
    """Covariates that go together can have vast parts that cancel. So the trend's variance is
    shared out by the uncorrelated columns that are nearest to those parts (Zuber and Strimmer
    2011), and an interaction's is halved between its two.
    """
    data, regression = model.data, model.at_mode.regression
    owners = data.trend.owners_of_columns
    columns = np.flatnonzero([bool(own) for own in owners] & (data.design.std(axis=0) > 0))
    design = data.design[:, columns] - data.design[:, columns].mean(axis=0)
    covariance = regression.information.inverse()[np.ix_(columns, columns)]
    sizes = np.sqrt(regression.coefficients[columns] ** 2 + covariance.diagonal())
    values, axes = np.linalg.eigh(design.T @ design * np.outer(sizes, sizes))
    root, predictors = (
        axes * np.sqrt(np.maximum(values, 0.0)) @ axes.T / sizes,
        observed_predictors(model),
    )
    # Even an idle covariate's estimate follows the values, by its variance on average (Stein 1981).
    by_chance = np.einsum("ij,ij->i", root @ covariance, root)
    fitted = design @ regression.coefficients[columns]
    squares = (root @ regression.coefficients[columns]) ** 2
    explained = squares * (fitted @ predictors) / max(fitted @ fitted, 1e-300) - by_chance
    shares = dict.fromkeys(data.trend.levels, 0.0)
    for column, share in zip(columns, explained / _variation(model, predictors)):
        for name in owners[column]:
            shares[name] += float(share) / len(owners[column])
    return shares
