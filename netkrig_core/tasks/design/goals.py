"""What new sites should lower."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from scipy.special import ndtri, owens_t

from ...posterior.corrections.estimation_error import derivatives_of_means
from ...posterior.prediction import LatentPredictive
from ...support.arrays import Floats, Indices
from ...support.errors import NetKrigError, require_choice
from ...support.notes import figure
from ...support.progress import Progress
from ...support.sparse import CsrMatrix
from .problem import DesignProblem

GOALS = ("variance", "total", "threshold")
_SMALL_SHARE = 0.003  # of a variance: up to this, uncertainty falls in a straight line
_USUAL_SHARE = 0.3  # of a variance: what a site takes off near it
MEAN_VARIANCE = "the map's mean variance"


class Goal(ABC):
    """Measurements with covariances K with the targets, and S among themselves, gain
    `trace(S⁻¹ K W K')`. W is the diagonal of the `weights`, or for a sum their outer product.
    """

    subject: str
    now: float
    weights: Floats
    is_a_sum = False

    @abstractmethod
    def stakes(self, predictive: LatentPredictive) -> Floats:
        """How much a variance matters at any sites."""

    def after(self, gain: Floats) -> Floats:
        return self.now - gain

    def factors(self, covariances: Floats, targets: slice | Indices) -> Floats:
        """`K W^½`, from the columns of these targets."""
        weights = self.weights[targets]
        return (covariances @ weights)[:, None] if self.is_a_sum else covariances * np.sqrt(weights)


class MeanVariance(Goal):
    """The variance of the linear predictor, on average over the map."""

    def __init__(self, problem: DesignProblem) -> None:
        predictive, self.weights = problem.predictive, problem.size / problem.size.sum()
        scale = predictive.likelihood.link.words
        self.subject = MEAN_VARIANCE + (f" (of the {scale})" if scale else "")
        self.now = float(self.weights @ predictive.sd**2)

    def stakes(self, predictive: LatentPredictive) -> Floats:
        return np.ones(len(predictive.mean))


class TotalError(Goal):
    """On the measured scale, and so to first order where that is not the linear predictor's."""

    subject, is_a_sum = "the standard error of the total", True

    def __init__(self, problem: DesignProblem, progress: Progress) -> None:
        predictive, is_smooth = problem.predictive, problem.is_of_lines
        self.weights = (
            problem.size
            * derivatives_of_means(predictive)
            * (1 if is_smooth else predictive.effort)
        )
        row = CsrMatrix(self.weights * predictive.kept)
        given = predictive.targets, predictive.design, row, progress
        variance = predictive.process.sums(*given, smooth=is_smooth)[1][0]
        self.now = float(variance + (not is_smooth) * self.weights**2 @ predictive.nugget) ** 0.5

    def stakes(self, predictive: LatentPredictive) -> Floats:
        return derivatives_of_means(predictive) ** 2

    def after(self, gain: Floats) -> Floats:
        return np.sqrt(np.maximum(self.now**2 - gain, 0.0))  # rounding, once all is measured


class ThresholdUncertainty(Goal):
    """The mean of `4 p (1 - p)`, for the probability p of exceeding. Once a share r of the variance
    is known, it is expected to be `8 T(z, √((1 - r) / (1 + r)))`, with Owen's T and `p = Φ(z)`.

    That is not a straight line in r, so the weights only propose sites, and `expected` judges them.
    """

    def __init__(self, problem: DesignProblem, threshold: float) -> None:
        self.subject = f"the uncertainty about exceeding {figure(threshold)} (1 is a toss-up)"
        self._threshold, self._shares = threshold, problem.size / problem.size.sum()
        self._z, self._precision = self._scores(problem.predictive)
        self._uncertainties = _uncertainty(self._z, 0.0)
        self.now = float(self._shares @ self._uncertainties)
        self.weights = self._shares * self.stakes(problem.predictive)
        if not self.now > 1e-6:
            pred = problem.predictive.moments()[0]
            raise NetKrigError(
                f"There is no doubt about exceeding {figure(threshold)}: the map runs from "
                f"{figure(pred.min())} to {figure(pred.max())}. Choose a threshold near those."
            )

    def stakes(self, predictive: LatentPredictive) -> Floats:
        z, precision = self._scores(predictive)
        return np.maximum(_uncertainty(z, 0.0) - _uncertainty(z, _USUAL_SHARE), 0.0) * precision

    def expected(self, falls: Floats) -> float:
        """After these falls in the linear predictors' variances."""
        share = np.minimum(falls * self._precision, 1.0)  # rounding, at a site with no noise
        remaining = self._uncertainties - 4 / np.pi * np.exp(-(self._z**2)) * share
        rows = np.flatnonzero(share > _SMALL_SHARE)
        remaining[rows] = _uncertainty(self._z[rows], share[rows])
        return float(self._shares @ remaining)

    def _scores(self, predictive: LatentPredictive) -> tuple[Floats, Floats]:
        """z, and the inverse of the variance that it is scaled by, with a family's own scatter."""
        step = 0.01 * predictive.sd + 1e-300
        low, high = (
            ndtri(np.clip(moved.exceedance(self._threshold), 1e-12, 1 - 1e-12))
            for moved in (replace(predictive, mean=predictive.mean + s) for s in (-step, step))
        )
        return (low + high) / 2, np.where(predictive.sd > 0, (high - low) / (2 * step), 0.0) ** 2


def _uncertainty(z: Floats, share: Floats | float) -> Floats:
    return 8 * owens_t(z, np.sqrt((1 - share) / (1 + share)))


def require_goal(name: str, threshold: float | None) -> None:
    """Refuses an unknown goal, and the goal `threshold` without one."""
    require_choice("goal", name, GOALS)
    if name == "threshold" and not (threshold is not None and np.isfinite(threshold)):
        raise NetKrigError(
            "To lower the uncertainty about exceeding a threshold, give the threshold."
        )


def goal_of(name: str, problem: DesignProblem, threshold: float | None, progress: Progress) -> Goal:
    """The goal of this name."""
    if name == "threshold" and threshold is not None:
        return ThresholdUncertainty(problem, threshold)
    return TotalError(problem, progress) if name == "total" else MeanVariance(problem)
