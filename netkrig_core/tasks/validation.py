"""A model's scores on points that were held back, and how two models differ on them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..data.observations import Observations
from ..data.occasions import occasion_of
from ..data.placing.places import Places
from ..data.sites import Sites
from ..data.trend import Covariates
from ..inference.model import Model
from ..likelihoods.likelihood import Outcomes
from ..posterior.prediction import OF_A_FIELD
from ..posterior.scores import CrossValidation
from ..support.arrays import AnyArray, Floats, Indices, Mask, distinct_rows, take_rows
from ..support.errors import NetKrigError
from ..support.frames import Rows
from ..support.levels import require_level
from ..support.notes import Note, alarm, counted, warning
from ..support.progress import Progress

GOOD_GEH = 5.0  # the usual limit for a modelled flow, in vehicles an hour
HOURS_IN_A_DAILY_FLOW = 10.0  # the busiest hour is taken to carry a tenth of the day's traffic
_LEAST_TRAFFIC = 100.0  # of the largest value: any smaller flows would pass
_SAME_VALUE = 6  # significant digits, which any file format keeps


@dataclass(frozen=True)
class Score:
    """A mean over the rows, or for the RMSE its root. The standard error takes the places as the
    sample, and as independent.
    """

    value: float
    se: float


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Rows):
    """A model's predictions of some values, with a row for each.

    Args:
        check: those predictions. Rows that count in no score are marked as discounted in it.
        level: of the intervals.
        is_fitted: whether the model was fitted to that very row.
        distance: the metres in a straight line to the nearest point that it was fitted to.
        other: the same for a second model, which is scored on the same rows.
        field: what a report calls the value.
    """

    check: CrossValidation
    sites: Sites
    level: float
    is_fitted: Mask
    distance: Floats
    notes: tuple[Note, ...] = ()
    other: Validation | None = None
    field: str = "value"

    def take(self, rows: Indices) -> Validation:
        """Some rows of one model's."""
        return replace(
            take_rows(self, rows), check=self.check.take(rows), sites=self.sites.take(rows)
        )

    @cached_property
    def scores(self) -> dict[str, Score]:
        """By name: `bias`, `rmse`, `percent_error`, `coverage` and `interval_score`; and for what
        may be traffic, `geh_hourly` and `geh_daily`, the shares with a GEH under 5. Those that the
        values give no meaning are left out.
        """
        return self.scores_of(self.check.scored)

    @property
    def rmse(self) -> float:
        """The root mean squared error."""
        return self.scores["rmse"].value

    @property
    def coverage(self) -> float | None:
        """The share of the values inside their intervals. Presences have none."""
        return self.scores["coverage"].value if "coverage" in self.scores else None

    @cached_property
    def differences(self) -> dict[str, Score]:
        """This model's scores less the `other`'s, with standard errors from the paired rows."""
        if self.other is None:
            return {}
        found = {}
        for name in (name for name in self.scores if name in self.other.scores):
            own, theirs = self.scores[name].value, self.other.scores[name].value
            se = self._mean(self._losses[name] - self.other._losses[name], self.check.scored).se
            found[name] = Score(
                own - theirs, se / max(own + theirs, 1e-300) if name == "rmse" else se
            )
        return found

    def scores_of(self, rows: Mask) -> dict[str, Score]:
        """As `scores`, for some of the scored rows."""
        found = {
            name: self._mean(own, rows & self.check.scored) for name, own in self._losses.items()
        }
        rmse = found["rmse"].value ** 0.5
        return {**found, "rmse": Score(rmse, found["rmse"].se / max(2 * rmse, 1e-300))}

    def columns(self) -> dict[str, AnyArray]:
        check, (lower, upper) = self.check, self.limits
        residual = np.where(check.outcomes.side, np.nan, check.observed - check.pred)
        columns = {"observed": check.observed, "pred": check.pred, "se": check.se}
        columns.update(lower=lower, upper=upper, residual=residual)
        if self.may_be_traffic:
            columns["geh"] = geh(check.observed, check.pred)
        columns.update(distance=self.distance, fitted=self.is_fitted)
        if self.other is not None:
            theirs = self.other.columns()
            columns.update(
                other_pred=theirs["pred"], other_lo=theirs["lower"], other_hi=theirs["upper"]
            )
        return columns

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        """Each row's interval for its own value."""
        return self.check.limits(self.level)

    @property
    def may_be_traffic(self) -> bool:
        """Whether the values are on lines other than streams, and large enough to be flows."""
        network, values = self.sites.network, self.check.observed[self.check.scored]
        is_on_roads = network is not None and not network.are_streams
        return is_on_roads and values.min() >= 0 and values.max() >= _LEAST_TRAFFIC

    @property
    def classes(self) -> AnyArray:
        """Each row's kind of line, as either model knows it. It is empty if neither does."""
        if self.other is not None and not len(self.sites.kind):
            return self.other.sites.kind
        return self.sites.kind

    @cached_property
    def place(self) -> Indices:
        """A number shared by the rows at one place."""
        return Places(self.sites).label

    @cached_property
    def _losses(self) -> dict[str, Floats]:
        """Each row's part in each score. For the RMSE it is the squared error."""
        check = self.check
        with np.errstate(invalid="ignore", divide="ignore"):  # a value may be off the model's scale
            values, errors = check.compared, -check.residual
        losses = {"bias": errors, "rmse": errors**2}
        if check.is_binary:
            return losses
        if values[check.scored].min() >= 0:
            losses["percent_error"] = 100 * np.abs(errors) / np.where(values > 0, values, np.nan)
        losses["coverage"] = 1.0 * ((self.limits[0] <= values) & (values <= self.limits[1]))
        if check.likelihood.is_whole:
            losses["coverage"][check.scored] = check.inside(self.level)
        losses["interval_score"] = check.interval_scores(self.level)
        if self.may_be_traffic:
            for name, hours in (("geh_hourly", 1.0), ("geh_daily", HOURS_IN_A_DAILY_FLOW)):
                losses[name] = 1.0 * (geh(values / hours, check.pred / hours) < GOOD_GEH)
        return losses

    def _mean(self, losses: Floats, rows: Mask) -> Score:
        rows = rows & np.isfinite(losses)
        if not rows.any():
            return Score(np.nan, np.nan)
        mean, place = losses[rows].mean(), np.unique(self.place[rows], return_inverse=True)[1]
        sums = np.bincount(place, losses[rows] - mean)
        variance = sums @ sums * len(sums) / (len(sums) - 1) if len(sums) > 1 else np.nan
        return Score(float(mean), float(np.sqrt(variance) / rows.sum()))

    def _places(self) -> Any:
        return self.sites.to_frame()


def geh(counted: Floats, modelled: Floats) -> Floats:
    """`√(2 · (M - C)² / (M + C))`, by which traffic engineers compare a modelled hourly flow with a
    count.
    """
    return np.abs(modelled - counted) * np.sqrt(2 / np.maximum(modelled + counted, 1e-100))


def predicted_values(
    model: Model,
    sites: Sites,
    values: Floats,
    side: AnyArray,
    covariates: Covariates,
    level: float,
    progress: Progress,
) -> Validation:
    """The first step of a validation, for one model. `scored_alike` finishes it.

    Args:
        side: -1 where a value is known only to lie below the one given, 1 above, and else 0.
    """
    require_level(level)
    if values.shape != (len(sites),):
        raise NetKrigError(f"There are {len(sites):,} points but {values.size:,} values.")
    data, likelihood = model.data, model.likelihood
    effort = np.ones(len(sites))
    if len(data.sites.effort):
        if not len(sites.effort):
            raise NetKrigError(
                "The model's counts have an effort or trials, so the points need that field too."
            )
        effort = sites.effort
    is_given = np.isfinite(values + effort)
    errors = np.nan_to_num(sites.error) if data.noise.has_errors else np.empty(0)
    outcomes = Outcomes(values, np.where(is_given, effort, 1.0), side, errors)
    if not likelihood.is_normal and is_given.any():
        _require_of_the_family(model, outcomes.take(is_given))
    found = model.predictive(sites, covariates, progress)
    notes, variance = [note for note in found.notes if note.topic != OF_A_FIELD], found.sd**2
    if len(errors):
        on_the_scale = np.clip(np.nan_to_num(values), data.measured.min(), data.measured.max())
        variance = variance + likelihood.link.variance_of_error(on_the_scale, errors)
    elif data.noise.has_errors:
        text = (
            "The model predicts true values, so its intervals leave out these points' own errors."
        )
        notes.append(warning(f"{text} Give those in ERROR_FIELD."))
    if not is_given.all():
        text = f"Not scored: {counted((~is_given).sum(), 'point')} with no value, or no effort."
        notes.append(warning(text, sites.labels[~is_given]))
    given = model.gross_errors.data if model.gross_errors else data
    return Validation(
        check=CrossValidation(
            outcomes, np.where(is_given, found.mean, np.nan), np.sqrt(variance), likelihood
        ),
        sites=found.targets,
        level=level,
        is_fitted=_are_among(given, found.targets, values),
        distance=cKDTree(data.sites.space).query(found.targets.space)[0],
        notes=tuple(notes),
    )


def _require_of_the_family(model: Model, outcomes: Outcomes) -> None:
    """The model's own values go with them, since a few alone may rightly be all zero."""
    own = model.data.outcomes
    columns = zip(
        (own.values, own.effort, own.side), (outcomes.values, outcomes.effort, outcomes.side)
    )
    model.likelihood.start(Outcomes(*(np.append(first, second) for first, second in columns)))


def _are_among(data: Observations, sites: Sites, values: Floats) -> Mask:
    """The rows that have an observation's place, occasion and value."""
    places = Places(data.sites)
    both = np.nan_to_num(np.append(data.measured, values))
    keys = [np.append(places.label, places.of(sites)), np.char.mod(f"%.{_SAME_VALUE}g", both)]
    if len(occasion_of(data.sites)):
        keys.append(np.append(occasion_of(data.sites), occasion_of(sites)))
    own, theirs = np.split(distinct_rows(*keys)[1], [len(data)])
    return np.isin(theirs, own) & np.isfinite(values)


def scored_alike(first: Validation, second: Validation | None = None) -> Validation:
    """The rows that count are those that both models predict, and that neither was fitted to. If
    that leaves none, the fitted ones count, under an alarm.
    """
    models = [first] if second is None else [first, second]
    is_predicted = np.all([np.isfinite(own.check.mean) for own in models], axis=0)
    is_fitted = np.any([own.is_fitted for own in models], axis=0)
    notes = list(dict.fromkeys(note for own in models for note in own.notes))
    if not is_predicted.any():
        reasons = " ".join(note.text for note in notes if note.warning)
        raise NetKrigError(f"No point has both a value and a prediction. {reasons}")
    counts, whose = is_predicted & ~is_fitted, "the model" if second is None else "a model"
    if not counts.any():
        counts = is_predicted
        text = (
            f"Every point is one that {whose} was fitted to, so these scores flatter it: it has "
            "already seen the answers. Give points that were held back, or read the left-out "
            "scores in the model's own report."
        )
        notes.append(alarm(text))
    elif is_fitted.any():
        text = f"Not scored: {counted(is_fitted.sum(), 'point')} that {whose} was fitted to."
        notes.append(
            alarm(f"{text} They are marked in the field fitted.", first.sites.labels[is_fitted])
        )
    done = [replace(own, check=replace(own.check, is_discounted=~counts)) for own in models]
    other = None if second is None else done[1]
    return replace(done[0], is_fitted=is_fitted, notes=tuple(notes), other=other)
