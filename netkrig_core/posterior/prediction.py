"""Predictions at targets, on the linear predictor's scale and on the measured one, and what a
user should know of them.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..data.observations import Observations
from ..data.sites import Sites
from ..likelihoods.family import Family
from ..likelihoods.likelihood import Likelihood
from ..support.arrays import Floats, Indices, Mask, arrays_of, take_rows
from ..support.frames import Rows
from ..support.levels import require_level
from ..support.notes import Note, counted, percent, warning
from .process import Process

OF_A_FIELD = "field"  # the topic of notes that point to a field of the prediction
OUTSIDE_THE_RECORD = "outside the record"  # that of the note on such times
_SCRAPS = 0.05  # of the targets: up to this share on unmeasured pieces is no cause for a warning


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Rows):
    """What a model predicts, with a row for each target. It is NaN where a covariate is missing.

    Args:
        pred: the mean, on the measured scale.
        se: its standard error, which includes the nugget.
        lower, upper: the interval.
        median: which differs from the mean under a transform or a family.
        off_knots: whether a target lies beyond the reach of the model's knots.
        unsupported: whether no observation informs it.
        notes: what was left out or assumed.
        new_lower, new_upper: for counts and trials, the interval of a new observation, which also
            scatters by chance about the expected count or the probability. Otherwise empty.
    """

    pred: Floats
    se: Floats
    lower: Floats
    upper: Floats
    median: Floats
    off_knots: Mask
    unsupported: Mask
    notes: tuple[Note, ...]
    new_lower: Floats = field(default_factory=lambda: np.empty(0))
    new_upper: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def shown(self) -> tuple[str, ...]:  # type: ignore[override]
        columns = "pred", "se", "lower", "upper", "median", "unsupported"
        return (*columns, "new_lower", "new_upper") if len(self.new_lower) else columns

    def take(self, rows: Indices) -> Prediction:
        return take_rows(self, rows)


@dataclass(frozen=True, eq=False)
class LatentPredictive:
    """The normal linear predictor at each target, NaN where there is none, and all that joint
    results need.

    The `process` has the means `free_mean`. A correction may move those, and multiply its errors by
    `kept`. `nugget` and `place_variance` are each target's noise, and its place's own variance.
    `usual_effort` is the data's, if a new count could be made at a target.
    """

    targets: Sites
    design: Floats
    mean: Floats
    sd: Floats
    free_mean: Floats
    kept: Floats
    nugget: Floats
    place_variance: Floats
    off_knots: Mask
    unsupported: Mask
    notes: tuple[Note, ...]
    process: Process
    likelihood: Likelihood
    estimation_error: EstimationError
    usual_effort: float | None = None

    @property
    def effort(self) -> Floats:
        """A count is for the target's own effort, or else for one unit."""
        is_used = len(self.targets.effort) and self.likelihood.effort_kind == "exposure"
        return self.targets.effort if is_used else np.ones(len(self.targets))

    @property
    def span(self) -> tuple[float, float]:
        """Of what is predicted."""
        return self.likelihood.link.span

    def without_noise(self, predictors: Floats, rows: slice) -> Floats:
        """From smooth draws of these rows' linear predictors: the values, with their noise averaged
        out.
        """
        noise = np.sqrt(self.nugget + self.place_variance)
        if np.ptp(noise):
            return self.likelihood.expectation(predictors, noise[rows, None])[0]
        grid = np.linspace(predictors.min(), predictors.max() + 1e-12, 4000)
        return np.interp(
            predictors, grid, self.likelihood.expectation(grid, np.full(len(grid), noise[0]))[0]
        )

    def take(self, rows: Indices) -> LatentPredictive:
        return replace(take_rows(self, rows), targets=self.targets.take(rows))

    def followed_by(self, other: LatentPredictive) -> LatentPredictive:
        """These targets and then the other's, of the same process."""
        both = {
            name: np.concatenate([own, getattr(other, name)])
            for name, own in arrays_of(self).items()
        }
        return replace(self, targets=self.targets.followed_by(other.targets), **both)

    def moments(self) -> tuple[Floats, Floats]:
        pred, se = self.likelihood.moments(self.mean, self.sd)
        return self.effort * pred, self.effort * se

    def prediction(self, level: float) -> Prediction:
        require_level(level)
        likelihood, effort = self.likelihood, self.effort
        pred, se = self.moments()
        lower, upper, median = (
            effort * likelihood.quantile(self.mean, self.sd, 0.5 + side * level / 2)
            for side in (-1, 1, 0)
        )
        new_lower, new_upper = self.new_interval(level)
        return Prediction(
            pred=pred,
            se=se,
            lower=lower,
            upper=upper,
            median=median,
            off_knots=self.off_knots,
            unsupported=self.unsupported,
            notes=self.notes,
            new_lower=new_lower,
            new_upper=new_upper,
        )

    def new_interval(self, level: float) -> tuple[Floats, Floats]:
        """Of a new count, for the target's effort; or of the share of successes in its trials,
        which are the data's usual number if it has none. It is empty for measurements.
        """
        likelihood, trials, usual = self.likelihood, self.targets.effort, self.usual_effort
        if usual is None or not (likelihood.is_whole and isinstance(likelihood, Family)):
            return np.empty(0), np.empty(0)
        if likelihood.effort_kind == "trials":
            trials = trials if len(trials) else np.full(len(self.mean), np.nan)
            trials = np.maximum(np.round(np.nan_to_num(trials, nan=usual)), 1)
            mean = self.mean
        else:
            trials, mean = np.ones(len(self.mean)), self.mean + np.log(self.effort)
        lower, upper = (
            likelihood.count_at(0.5 + side * level / 2, mean, self.sd, trials) / trials
            for side in (-1, 1)
        )
        return lower, upper

    def exceedance(self, threshold: float) -> Floats:
        """Exact, from each target's own distribution."""
        return self.likelihood.exceedance(self.mean, self.sd, threshold / self.effort)


@dataclass(frozen=True)
class EstimationError:
    """What a sum's error must allow for, since the variance itself was estimated.

    Args:
        degrees_of_freedom: of that estimate.
        grain: the metres within which no variation could be seen.
        level: the error that comes of making the means add up, on the linear predictor's scale.
    """

    degrees_of_freedom: float = np.inf
    grain: float = 0.0
    level: float = 0.0


def target_notes(
    observed: Sites | None, targets: Sites, complete: Mask, off_knots: Mask, unsupported: Mask
) -> list[Note]:
    """`observed` is None for a model in the plane, which reaches every piece of a network."""
    notes = []
    if not complete.all():
        notes.append(
            warning(
                f"No prediction for {counted((~complete).sum(), 'target')} with a missing "
                "covariate or time, a category that no observation has, or too few neighbours.",
                targets.labels[~complete],
            )
        )
    unreached = 0 if observed is None else np.sum(~np.isin(targets.piece, observed.piece))
    if unreached:
        share = float(unreached / len(targets))
        text = (
            f"Of the places to predict, {percent(share)} are on disconnected pieces of the network "
            "that have no measurement. Their predictions tend to be less certain."
        )
        notes.append(Note(text, warning=share > _SCRAPS))
    if unsupported.any():
        notes.append(
            Note(
                f"Of {counted(len(targets), 'prediction')}, {unsupported.sum():,} are too far from "
                "any measurement to learn from one. They get about the level and spread of the "
                "data as a whole, and have 1 in the field unsupported.",
                topic=OF_A_FIELD,
            )
        )
    if off_knots.any():
        notes.append(
            Note(
                f"Targets beyond the reach of the knots: {off_knots.sum():,} of "
                f"{len(targets):,}. They are marked in the field off_knots.",
                topic=OF_A_FIELD,
            )
        )
    return notes


def time_notes(data: Observations, targets: Sites) -> list[Note]:
    """Says so if some targets' times lie outside the record."""
    (first, last), text = data.times[[0, -1]], data.sites.clock.text
    beyond = np.maximum(first - targets.time, targets.time - last)
    beyond = beyond[beyond > 0]
    if not len(beyond):
        return []
    where = (
        f"Some times lie outside the record, {text(first)} to {text(last)}, by up to "
        f"{data.sites.clock.duration(beyond.max())}. Those predictions assume that the values go "
        "on behaving as they did."
    )
    is_far = bool(beyond.max() > last - first)
    return [Note(where, warning=is_far, topic=OUTSIDE_THE_RECORD, is_headline=True)]
