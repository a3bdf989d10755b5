"""How far each effect of the default model's trend is shrunk.

An effect's coefficients are normal with a variance `v`, whose root has a half-Cauchy prior with a
scale `τ`: the horseshoe (Carvalho, Polson and Scott 2010). It leaves a clear effect alone, and
takes a useless one to nothing. The effects of one kind, such as the curves, share
one `τ`. Each `τ` is half-Cauchy too, and the smaller the more effects it has (Piironen
and Vehtari 2017). So fifty useless covariates shrink each other, and seventy weak ones are all
kept.

With the covariance held, the posterior is found by expectation propagation (Seeger 2008). Each
effect's likelihood, given all the others, is integrated over `v` and `τ` on a grid. Its prior is
then replaced by the normal one that gives the same posterior mean and variance. An effect that may
or may not be there so keeps that doubt, in predictions and when a place is left out.

Such a prior is wide and off centre, and holds only near that covariance. So while the
hyperparameters are searched, each effect has a prior about zero instead, which shrinks it by as
much.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import cast

import numpy as np
from scipy.special import softmax

from ..data.effects import ShrunkTrend
from ..data.observations import Observations
from ..data.trend import Effect, Formula
from ..linalg.dense_factor import DenseFactor
from ..posterior.coefficients import cavity
from ..solvers.regression import Regression
from ..solvers.sparse import NoiseSolver
from ..support.arrays import AnyArray, Floats
from ..support.progress import Progress
from .mode import Method, Mode, find_mode
from .model import Model

_VARIANCES = np.geomspace(1e-7, 30.0, 45)  # as shares of the values' variance
_SCALES = np.geomspace(1e-4, 3.0, 25)  # τ
# That of the prior of τ for one effect of each kind that is added. It is divided by their number.
_USUAL_SCALE = {"logarithm": 0.1, "curve": 0.01, "interaction": 0.01, "surroundings": 0.5}
_MOST_TRIED = 30  # effects of each kind in a round: the others' evidence counts, but only roughly
_NEGLIGIBLE = 0.02  # degrees of freedom: an added effect with fewer gets no columns
_MOST_STEPS = 40
# A normal prior's variance, over its effect's mean square. An all but flat one would let the effect
# run away at the hyperparameters' other design points.
_WIDEST = 4.0
_DAMPING = 0.5
_SETTLED = 0.02  # the largest gap in an effect's degrees of freedom, or its mean in standard errors
_PASSES_WITH_NO_FIELDS, _MOST_ROUNDS = 3, 3
_AGREED = 0.15  # the largest change in an effect's degrees of freedom, from one round to the next


@dataclass(frozen=True, eq=False)
class Evidence:
    """The likelihood of some effects, each given all the others.

    Along each of an effect's principal axes it is `exp(score · b - information · b² / 2)`, for a
    coefficient b in standard deviations of the values. Both have the shape (effects, axes).
    """

    information: Floats
    score: Floats
    axes: Sequence[Floats] = ()  # each effect's, as columns

    @classmethod
    def of(cls, parts: Sequence[tuple[Floats, Floats]]) -> Evidence:
        """From each effect's information matrix and score vector."""
        sizes = np.array([len(score) for _, score in parts], np.intp)
        information, score = np.zeros((2, len(parts), sizes.max(initial=0)))
        found: dict[int, Floats] = {}
        for size in np.unique(sizes):
            own = np.flatnonzero(sizes == size)
            values, axes = np.linalg.eigh(np.array([parts[index][0] for index in own]))
            information[own, :size] = np.maximum(values, 0.0)
            score[own, :size] = np.einsum("gi,gij->gj", [parts[index][1] for index in own], axes)
            found.update(zip(own, axes))
        return cls(information, score, [found[index] for index in range(len(parts))])

    def posterior(self, weights: Floats) -> tuple[Floats, Floats]:
        """Each effect's mean and variance along each axis, with these probabilities of `v`."""
        variances = _VARIANCES / (1 + self.information[..., None] * _VARIANCES)
        means = self.score[..., None] * variances
        mean = np.einsum("gkv,gv->gk", means, weights)
        return mean, np.einsum("gkv,gv->gk", variances + (means - mean[..., None]) ** 2, weights)

    @property
    def log_factors(self) -> Floats:
        """The log Bayes factor of each variance against none: shape (effects, variances)."""
        gained = 1 + self.information[..., None] * _VARIANCES
        return (self.score[..., None] ** 2 * _VARIANCES / gained - np.log(gained)).sum(axis=1) / 2

    @property
    def freedom(self) -> Floats:
        """The effective degrees of freedom that each variance gives, in the same shape."""
        gained = self.information[..., None] * _VARIANCES
        return (gained / (1 + gained)).sum(axis=1)

    def freedom_at(self, variances: Floats) -> Floats:
        """The same, for one variance of each effect."""
        gained = self.information * variances[:, None]
        return (gained / (1 + gained)).sum(axis=1)


def with_first_effects(data: Observations) -> Observations:
    """The covariates' own, as if the rows were independent. The search for the hyperparameters
    starts from these.
    """
    formula = data.trend.formula
    data = data.with_formula(replace(formula, has_measures=False))
    for _ in range(_PASSES_WITH_NO_FIELDS):
        regression = Regression(NoiseSolver(np.full(len(data), data.residual_variance)), data)
        data = _with_shrunk_effects(data, regression)[0]
    return data.with_formula(replace(data.trend.formula, has_measures=formula.has_measures))


def with_agreed_effects(mode: Mode, method: Method, progress: Progress) -> Mode:
    """A shrunk trend's effects and the hyperparameters, each given the other, until they agree."""
    if not mode.data.trend.formula.is_shrunk:
        return mode
    terms = mode.objective.terms
    for step in progress.split(_MOST_ROUNDS):
        regression = mode.model_of(mode.data, terms).at_mode.regression
        data, change = _with_shrunk_effects(mode.data, regression)
        if change < _AGREED:
            break
        step.announce("Finding what helps to explain the values")
        mode = find_mode(data, terms, method, step, start=mode)
    return mode


def _with_shrunk_effects(data: Observations, regression: Regression) -> tuple[Observations, float]:
    """The data with the effects that it has under the regression's covariance, each with a prior
    about zero; and the largest change in an effect's degrees of freedom.
    """
    wider, others = _with_candidates(data, regression)
    if not wider.design[:, 1:].size:
        return data, 0.0
    effects = _Effects(wider, regression, others)
    before = effects.freedom()
    effects.match_shrinkage()
    return wider.with_formula(effects.formula()), float(np.abs(effects.freedom() - before).max())


def with_final_trend(model: Model) -> Model:
    """With the priors that give each effect of a shrunk trend its posterior mean and variance."""
    data = model.data
    if not data.trend.formula.is_shrunk:
        return model
    wider, others = _with_candidates(data, model.at_mode.regression)
    if not wider.design[:, 1:].size:
        return model
    effects = _Effects(wider, model.at_mode.regression, others)
    effects.match_moments()
    return model.with_process(data=wider.with_formula(effects.formula()))


def _with_candidates(
    data: Observations, regression: Regression
) -> tuple[Observations, dict[str, Floats]]:
    """With columns for the likeliest effects that it lacks; and by kind, the others' log Bayes
    factors.
    """
    trend = cast(ShrunkTrend, data.trend)
    start = {effect: trend.variances[own[0]] for effect, own in trend.positions.items() if len(own)}
    others = {}
    for kind, effects, evidence in _candidates(data, regression):
        factors = evidence.log_factors
        order = np.argsort(-factors.max(axis=1), kind="stable")
        start.update({effects[index]: _VARIANCES[0] for index in order[:_MOST_TRIED]})
        others[kind] = factors[order[_MOST_TRIED:]]
    return data.with_formula(replace(trend.formula, variances=start)), others


def _candidates(
    data: Observations, regression: Regression
) -> Iterator[tuple[str, list[Effect], Evidence]]:
    """Of each kind, the effects that the trend could have and has not, with rough evidence from
    their products with the residuals. The diagonal of REML's projection stands for all of it.
    """
    trend = cast(ShrunkTrend, data.trend)
    inputs = trend.inputs_at(data.inputs)
    weights = regression.precisions * data.unit
    solved = regression.solved_residuals * np.sqrt(data.unit)
    absent = [effect for effect in trend.optional_effects if effect not in trend.positions]
    for kind in ("logarithm", "curve", "surroundings"):
        effects = [effect for effect in absent if effect.kind == kind]
        columns = (np.nan_to_num(trend.columns_of(own, inputs, data.covariates)) for own in effects)
        yield kind, effects, Evidence.of([((x.T * weights) @ x, solved @ x) for x in columns])
    names, pairs = trend.interacting, {}
    for first, second in zip(*np.triu_indices(len(names), 1)):
        effect = Effect("interaction", (names[first], names[second]))
        if effect not in trend.positions and trend.can_interact(*effect.inputs):
            pairs[effect] = first, second
    scores = np.nan_to_num([trend.interacting_score(name, inputs) for name in names])
    scores = scores.reshape(len(names), len(data))
    cells = tuple(np.array(list(pairs.values()), np.intp).reshape(-1, 2).T)
    totals = (scores * weights) @ scores.T
    information = np.maximum((scores**2 * weights) @ (scores**2).T - totals**2 / weights.sum(), 0)
    score = (scores * solved) @ scores.T
    yield "interaction", list(pairs), Evidence(information[cells][:, None], score[cells][:, None])


class _Effects:
    """Their normal priors, as they are improved. Coefficients are in standard deviations of the
    values. Effects that stand in for each other would overshoot together, so each step goes only
    part way.

    Args:
        regression: it has the covariance and the site approximations to hold.
        others: by kind, the log Bayes factors of the effects that have no columns.
    """

    def __init__(
        self, data: Observations, regression: Regression, others: dict[str, Floats]
    ) -> None:
        self._data, trend = data, cast(ShrunkTrend, data.trend)
        solved = regression.solver.solve(data.design)
        self._gram = data.unit * data.design.T @ solved
        self._score = np.sqrt(data.unit) * regression.columns[:, 0] @ solved
        self._positions = {effect: own for effect, own in trend.positions.items() if len(own)}
        self._kinds = np.array(
            [own.kind if own.kind in others else "main" for own in self._positions]
        )
        self._of_scales = _log_priors_of_scales(data, self._kinds, others)
        self._variances, self._tilts = trend.variances.copy(), trend.tilts.copy()
        self._solve()

    def freedom(self) -> Floats:
        """Each effect's effective degrees of freedom."""
        of_columns = 1 - self._covariance.diagonal() / self._variances
        return np.array([of_columns[own].sum() for own in self._positions.values()])

    def match_shrinkage(self) -> None:
        """Gives each effect the degrees of freedom that it has on average over `v`."""
        for _ in range(_MOST_STEPS):
            evidence, weights = self._cavities()
            gap = self._move_variances(evidence, (weights * evidence.freedom).sum(axis=1))
            self._solve()
            if gap < _SETTLED:
                break

    def match_moments(self) -> None:
        """Gives each effect its posterior mean, and its posterior variance over its
        likelihood's.
        """
        for _ in range(_MOST_STEPS):
            evidence, weights = self._cavities()
            means, variances = evidence.posterior(weights)
            widest = _WIDEST * np.max((means**2 + variances) * (evidence.information > 0), axis=1)
            wanted = (evidence.information * variances).sum(axis=1)
            gap = self._move_variances(evidence, np.minimum(wanted, evidence.freedom_at(widest)))
            for index, own in enumerate(self._positions.values()):
                axes, width = evidence.axes[index], len(own)
                information, now = evidence.information[index, :width], self._mean[own] @ axes
                step = means[index, :width] - now
                gap = max(gap, np.sqrt(information @ step**2))
                score = (information + 1 / self._variances[own]) * (now + _DAMPING * step)
                self._tilts[own] = axes @ (score - evidence.score[index, :width])
            self._solve()
            if gap < _SETTLED:
                break

    def formula(self) -> Formula:
        """With these priors, and without the added effects that have shrunk to nothing."""
        is_kept = (self._kinds == "main") | (self.freedom() > _NEGLIGIBLE)
        kept, tilts = dict(compress(self._positions.items(), is_kept)), self._tilts
        offsets = [
            tilts[own] @ (2 * self._mean[own] - tilts[own] * self._variances[own])
            for own in kept.values()
        ]
        return replace(
            self._data.trend.formula,
            variances={effect: float(self._variances[own[0]]) for effect, own in kept.items()},
            tilts={
                effect: tuple(tilts[own].tolist())
                for effect, own in kept.items()
                if tilts[own].any()
            },
            offset=float(sum(offsets)),
            spreads=_spreads(self._data, self._covariance + np.outer(self._mean, self._mean)),
        )

    def _solve(self) -> None:
        self._covariance = DenseFactor(self._gram + np.diag(1 / self._variances)).inverse()
        self._mean = self._covariance @ (self._score + self._tilts)

    def _cavities(self) -> tuple[Evidence, Floats]:
        """Each effect's likelihood given the others, and the posterior of its `v`."""
        given = self._covariance, self._mean, 1 / self._variances, self._tilts
        evidence = Evidence.of([cavity(*given, own) for own in self._positions.values()])
        weights = evidence.log_factors
        for kind in set(self._kinds):
            own = self._kinds == kind
            weights[own] = _posterior(weights[own], self._of_scales[kind])
        return evidence, weights

    def _move_variances(self, evidence: Evidence, wanted: Floats) -> float:
        """Towards those that give the `wanted` degrees of freedom. Returns the largest gap."""
        now = evidence.freedom_at(self._variances[[own[0] for own in self._positions.values()]])
        moved = now + _DAMPING * (wanted - now)
        for own, freedom, of_grid in zip(self._positions.values(), moved, evidence.freedom):
            self._variances[own] = np.exp(np.interp(freedom, of_grid, np.log(_VARIANCES)))
        return float(np.abs(wanted - now).max())


def _log_priors_of_scales(
    data: Observations, kinds: AnyArray, others: dict[str, Floats]
) -> dict[str, Floats]:
    """Of each kind's τ, given the effects that have no columns."""
    found = {"main": _log_prior_of_main_effects(data)}
    for kind, factors in others.items():
        usual = _USUAL_SCALE[kind] / max(np.sum(kinds == kind) + len(factors), 1)
        found[kind] = np.log(_half_cauchy(_SCALES, usual)) + _log_likelihoods(factors).sum(axis=0)
    return found


def _half_cauchy(roots: Floats, scale: Floats | float) -> Floats:
    """The probability that is nearest to each of these values, on a grid of equal ratios."""
    below = np.arctan(np.sqrt(roots[1:] * roots[:-1]) / scale) * 2 / np.pi
    return np.diff(below, prepend=0.0, append=np.arctan(roots[-1] / scale) * 2 / np.pi)


_GIVEN_THE_SCALE = np.array([_half_cauchy(np.sqrt(_VARIANCES), scale) for scale in _SCALES])


def _log_likelihoods(factors: Floats) -> Floats:
    """Of each τ, for each effect, less a constant: shape (effects, scales)."""
    return np.log(softmax(factors, axis=1) @ _GIVEN_THE_SCALE.T)


def _log_prior_of_main_effects(data: Observations) -> Floats:
    """Of their τ. It is at least that at which `√n` covariates are expected to matter, for n places
    (Piironen and Vehtari 2017, Eq. 3.12). So as few as that are taken to have been chosen for good
    reasons, and are hardly shrunk at all.
    """
    root, count = np.sqrt(data.evidence), len(cast(ShrunkTrend, data.trend).main_effects)
    least = min(1 / max(count - root, 1e-9), _SCALES[-1])
    return np.log(_half_cauchy(_SCALES, least) * np.minimum(_SCALES / least, 1.0) ** 20)


def _posterior(factors: Floats, of_scales: Floats) -> Floats:
    """Of each effect's variance, with τ integrated out: shape (effects, variances). `of_scales` is
    τ's log density before these effects.
    """
    own = _log_likelihoods(factors)
    given_the_others = softmax(of_scales + own.sum(axis=0) - own, axis=1)
    weights = softmax(factors, axis=1) * (given_the_others @ _GIVEN_THE_SCALE)
    return weights / weights.sum(axis=1, keepdims=True)


def _spreads(data: Observations, squares: Floats) -> dict[str, float]:
    """The variance that each covariate's effects give among the rows where it is known, from the
    coefficients' second moments.
    """
    trend, spreads = cast(ShrunkTrend, data.trend), {}
    members: dict[str, list[int]] = {name: [] for name in trend.levels}
    for column, owners in enumerate(trend.owners_of_columns):
        for name in owners:
            members[name].append(column)
    for name, columns in members.items():
        design = data.design[:, columns]
        count = max(np.count_nonzero(design.any(axis=1)), 1)
        spreads[name] = float(np.sum(design.T @ design * squares[np.ix_(columns, columns)]) / count)
    return spreads
