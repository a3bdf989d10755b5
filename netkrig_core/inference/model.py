"""A fitted model: its data, its hyperparameters, and the posterior that they give."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, cast

import numpy as np

from ..covariance.component import Term
from ..covariance.field import Field
from ..covariance.low_rank import ToppedUpField
from ..covariance.noise import Amplitude
from ..covariance.parameters import fixes_a_sill
from ..data.effects import ShrunkTrend
from ..data.gross_errors import GrossErrors
from ..data.noise import NUGGET
from ..data.observations import Observations
from ..data.placing.classes import classed_like
from ..data.placing.locating import Points, as_sites
from ..data.placing.neighbours import Neighbourhood
from ..data.placing.pieces import Pieces
from ..data.sites import Sites
from ..data.trend import Covariates, Effect
from ..likelihoods.likelihood import Likelihood
from ..network.crs import are_alike
from ..posterior.corrections.balance import (
    Balance,
    balance_of,
    balance_of_left_out,
    has_floored_zeros,
)
from ..posterior.corrections.estimation_error import estimation_error_of
from ..posterior.corrections.restraint import Restrained, Restraint
from ..posterior.draws import simulate
from ..posterior.gaussian_process import GaussianProcess
from ..posterior.local import LocalKriging
from ..posterior.mixture import Mixture
from ..posterior.posterior import Posterior
from ..posterior.prediction import (
    EstimationError,
    LatentPredictive,
    Prediction,
    target_notes,
)
from ..posterior.process import Moments, Process, round_off
from ..posterior.scores import CrossValidation
from ..posterior.summing.blocks import (
    BlockMeans,
    Totals,
    block_means,
    named_sizes,
    outside_blocks,
    require_summable,
)
from ..posterior.with_secondaries import WithSecondaries
from ..support.arrays import AnyArray, Floats, Indices
from ..support.errors import NetKrigError
from ..support.frames import Record
from ..support.notes import Note, figure, warning
from ..support.parameter import Values
from ..support.progress import SILENT, Progress
from ..support.sparse import CsrMatrix
from ..support.units import POINTS, length_unit_of
from .sampling_bias import sampling_bias
from .secondary import KrigedSecondary
from .summary import Coefficient, Summary, named_coefficients
from .target_design import design_for
from .validation_in_time import at_the_next_time, in_gaps


class Rescaling(Protocol):
    """A factor on each standard error, which only a model file of an earlier format can bring."""

    def at(self, kind: AnyArray, mean: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Averaging:
    """The integral over the hyperparameters: their values at each design point, the coefficients
    over all of those, the likelihood's own parameters on average, and what balances the means.
    """

    hyperparameters: tuple[Values, ...]
    coefficients: tuple[Coefficient, ...]
    scatter: Values
    balance: Balance = field(default_factory=Balance)


@dataclass(frozen=True, eq=False, repr=False)
class Model(Record):
    """A fitted model, as `fit` and `load_model` return it. It predicts, sums, draws and scores.

    Args:
        process: the Gaussian process, with its data and its hyperparameters.
        fixed: the names of the hyperparameters that were not estimated.
        notes: what was left out or assumed in the fit.
        neighbourhood: if given, each target is predicted from these observations alone.
        averaging: the integral over the hyperparameters, if they are not taken as known.
        held_out: each linear predictor's mean and standard deviation given the other places,
            where that allows for more than the hyperparameters at their mode.
        widths: a factor on the standard errors, from a model file of an earlier format.
        is_on_lines: whether each value was measured on a whole line, and holds all along it.
        is_default: whether it is `auto`, whose priors keep it tame far from the data.
        has_priors: on its hyperparameters. Only the run that fitted it knows that.
        gross_errors: what that run found of them.
    """

    process: GaussianProcess
    fixed: frozenset[str]
    notes: tuple[Note, ...] = ()
    neighbourhood: Neighbourhood | None = None
    averaging: Averaging | None = None
    held_out: tuple[Floats, Floats] | None = None
    widths: Rescaling | None = None
    is_on_lines: bool = False
    is_default: bool = False
    has_priors: bool = False
    gross_errors: GrossErrors | None = None

    @property
    def data(self) -> Observations:
        """The rows that it was fitted to."""
        return self.process.data

    @property
    def terms(self) -> tuple[Term, ...]:
        """The parts of its covariance."""
        return self.process.terms

    @property
    def parameters(self) -> Values:
        """The hyperparameters, named as in the report and in `fixed`."""
        return self.process.parameters

    @property
    def estimation(self) -> str:
        """`reml`, `ml` or `bayes`."""
        return self.process.estimation

    @property
    def amplitude(self) -> Amplitude:
        """The factor on all that is random at a site."""
        return self.process.amplitude

    @property
    def at_mode(self) -> Posterior:
        """The posterior with the hyperparameters taken as known."""
        return self.process.at_mode

    def __repr__(self) -> str:
        parts = " + ".join(term.component.name for term in self.terms)
        return f"<{type(self).__name__} of {len(self.data):,} rows: {parts}>"

    def summary(self, level: float = 0.9) -> Summary:
        """The coefficients with their intervals at this `level` and their p-values, the covariance
        parameters, and the scores. It prints as a few tables.
        """
        return Summary(
            self.process, self.fixed, self.coefficients, self.leave_one_out, level, self.notes
        )

    def with_process(self, **changes: Any) -> Model:
        """The same model with these fields of its `process` changed, and so solved again."""
        return replace(self, process=replace(self.process, **changes))

    def within(self, neighbourhood: Neighbourhood) -> Model:
        """The same model, predicting from each target's neighbours alone."""
        names = [term.component.name for term in self.terms if not term.component.is_noise]
        if self.data.trend.formula.is_shrunk:
            raise NetKrigError("With covariates, a local neighbourhood needs 'euclidean' by name.")
        if names != ["euclidean"] or self.data.replicates or len(self.data.indirect):
            raise NetKrigError(
                "A local neighbourhood is for the covariance 'euclidean' on its own, with no "
                "family, limits, groups, replicates or times."
            )
        return replace(
            self, neighbourhood=neighbourhood, averaging=None, held_out=None, widths=None
        )

    def require_global(self, task: str) -> None:
        """Refuses a `task` that needs the joint distribution, if predictions are local."""
        if self.neighbourhood is not None:
            raise NetKrigError(f"{task} needs a model fitted with no local neighbourhood.")

    def require_design(self) -> None:
        """Refuses to choose sites, if this model cannot."""
        self.require_global("Choosing sites")

    @property
    def is_planar(self) -> bool:
        """Whether it needs only coordinates, and no network or table."""
        return all(term.component.is_planar for term in self.terms)

    @property
    def is_topped_up(self) -> bool:
        """Whether a field from knots has its variance topped up away from them."""
        return any(isinstance(own, ToppedUpField) for own in self.fields)

    @property
    def marks_off_knots(self) -> bool:
        """Whether its predictions say which targets lie beyond the reach of its knots."""
        return any(isinstance(own, ToppedUpField) and own.marks_targets for own in self.fields)

    @property
    def periods(self) -> list[float]:
        """Of its seasons."""
        return list(dict.fromkeys(t.period for t in self.at_mode.temporal_kernels if t.period))

    @cached_property
    def checks_in_time(self) -> dict[str, CrossValidation]:
        """Cross-validation of each row in a `gap` of its place's record, and at the `next` time
        after the earlier ones. A name is absent if no row can be scored so.
        """
        data = self.data
        if not data.has_times:
            return {}
        regression = self.at_mode.regression
        found = {"gap": in_gaps(regression, data), "next": at_the_next_time(regression, data)}
        checks = {name: self.validation_from(*moments) for name, moments in found.items()}
        return {name: self.as_given(check) for name, check in checks.items() if check.scored.any()}

    @cached_property
    def likelihood(self) -> Likelihood:
        """How a value arises from the linear predictor, with its own parameters as estimated."""
        return self.data.likelihood.at(
            self.averaging.scatter if self.averaging else self.parameters
        )

    @property
    def posterior(self) -> Process:
        """The field given the data, integrated over the hyperparameters if they were."""
        own = self.at_mode if self.averaging is None else self.mixture
        slopes = [
            (self.data.squared_slope(name) ** 0.5, secondary.errors_at)
            for name, secondary in self.secondaries.items()
        ]
        return WithSecondaries(own, slopes) if slopes else own

    @property
    def secondaries(self) -> Mapping[str, KrigedSecondary]:
        """By name, the variables that help it and are known only at points."""
        return cast(Mapping[str, KrigedSecondary], self.data.trend.formula.secondaries)

    @property
    def mixture(self) -> Mixture:
        """The posteriors at the hyperparameters' design points, or else at the mode alone."""
        points = self.averaging.hyperparameters if self.averaging else (self.parameters,)
        return self.process.mixture_over(points)

    @property
    def fields(self) -> list[Field]:
        """Each term's field, at the hyperparameters' mode."""
        return [part for _, part in self.at_mode.fields]

    @property
    def neg2loglik(self) -> float:
        """-2 times the log-likelihood at the mode; the restricted one, unless it is by `ml`."""
        return self.at_mode.regression.neg2loglik(self.estimation)

    @property
    def estimated(self) -> int:
        """The number of hyperparameters and of fixed coefficients."""
        return len(self.parameters) - len(self.fixed) + self.data.fixed_effect_count

    @property
    def aic(self) -> float:
        """Akaike's criterion: `neg2loglik + 2 · estimated`."""
        return self.neg2loglik + 2 * self.estimated

    @property
    def coefficients(self) -> list[Coefficient]:
        """Each term of the trend, with its estimate and standard error on the model's scale."""
        if self.averaging is not None:
            return list(self.averaging.coefficients)
        return list(named_coefficients(self.data, *self.at_mode.coefficients()))

    @cached_property
    def validation(self) -> CrossValidation:
        """Each of the data's rows, predicted from the other places."""
        if self.held_out is not None:
            return CrossValidation(self.data.outcomes, *self.held_out, self.likelihood)
        if self.neighbourhood is None:
            return self.validation_from(*self.process.left_out)
        mean, variance = LocalKriging(self.at_mode, self.neighbourhood).leave_places_out()
        if np.isfinite(mean).sum() < 3:
            raise NetKrigError("The neighbourhood is too small to predict from. Widen it.")
        mean, sd = mean + self.data.level, np.sqrt(variance)
        return CrossValidation(self.data.outcomes, mean, sd, self.likelihood)

    def validation_from(
        self, mean: Floats, variance: Floats, *, as_measured: bool = False
    ) -> CrossValidation:
        """From centred linear predictors given the other places, treated as the map's are.

        A left-out place is scored as most targets are, with no secondary variable measured there,
        unless those are taken `as_measured`.
        """
        data, nugget, design = self.data, self.posterior.observed_noise, self.data.design
        if self.secondaries and not as_measured:
            moved, gained = self.without_secondaries(data.sites)
            design, variance = design + moved, variance + gained
            mean = mean + moved @ self.at_mode.regression.coefficients
        held = self._corrected(data.sites, mean, variance - nugget, design, nugget)
        variance = np.where(held.kept < 1, held.kept**2 * (variance - nugget) + nugget, variance)
        mean = held.mean + data.level
        return CrossValidation(data.outcomes, mean, np.sqrt(variance), self.likelihood)

    def without_secondaries(self, sites: Sites) -> tuple[Floats, Floats]:
        """How these sites' design would move, and the variance that they would gain, if no
        secondary variable had been measured there.
        """
        data, trend = self.data, cast(ShrunkTrend, self.data.trend)
        moved, gained = np.zeros((len(sites), data.design.shape[1])), np.zeros(len(sites))
        for name, secondary in self.secondaries.items():
            shift, variance = secondary.left_out_at(sites)
            (column,) = trend.positions[Effect("slope", (name,))]
            moved[:, column] = shift / trend.numbers[name].plain.spread
            gained += data.squared_slope(name) * variance
        return moved, gained

    @cached_property
    def balance(self) -> Balance:
        """At one set of hyperparameters, only zeros need it, and counts, at the observed rows."""
        if self.averaging is not None:
            return self.averaging.balance
        data, nugget = self.data, self.at_mode.observed_noise
        if has_floored_zeros(data) and not self.is_stated and self.neighbourhood is None:
            mean, sd = self.process.left_out[0] + data.level, np.sqrt(self.process.left_out[1])
            if self.widths is not None:
                sd *= self.widths.at(data.sites.kind, mean)
            check = CrossValidation(data.outcomes, mean, sd, self.likelihood)
            return balance_of_left_out(check, data)
        if self.is_stated or self.likelihood.effort_kind != "exposure" or data.side.any():
            return Balance()
        mean, variance = self.at_mode.regression.without_noise(nugget)
        expected = self.likelihood.expectation(mean + data.level, np.sqrt(variance + nugget))[0]
        expected *= data.effort
        return balance_of(data.measured.sum(), lambda s: expected @ np.exp(s), variance + nugget)

    @cached_property
    def leave_one_out(self) -> CrossValidation:
        """Each row's prediction from the other places, with the scores. Unlike `validation`, it
        has the rows that were fitted once as copies, and those that were discounted.
        """
        return self.as_given(self.validation)

    @property
    def influence(self) -> Floats:
        """Cook's distance of each row of `leave_one_out`; NaN for one that was discounted."""
        errors, own = self.gross_errors, self.at_mode.regression.influence
        if errors is None:
            return self.data.with_copies(own)
        influence = np.full(len(errors.data), np.nan)
        influence[~errors.is_discounted] = own
        return errors.data.with_copies(influence)

    def as_given(self, check: CrossValidation) -> CrossValidation:
        """From a check of the rows that were fitted to one of all that were given."""
        data, errors = self.data, self.gross_errors
        if errors is None:
            unknown = np.full(len(data), np.nan)
            check = replace(check, outlier=unknown, is_discounted=np.zeros(len(data), bool))
        else:
            data, check = errors.data, check.with_discounted(errors)
        check = replace(check, sites=data.sites)
        return check if data.source is None else check.take(data.source)

    @property
    def subject(self) -> str:
        """What it predicts, in words."""
        if self.data.noise.has_errors:
            return "the true value"
        is_of_the_best = self.data.noise.sources and not self.likelihood.is_whole
        return self.likelihood.subject + (" by the best source" if is_of_the_best else "")

    @property
    def is_in_doubt(self) -> bool:
        """Whether it was fitted to a value or a covariate that is probably wrong."""
        errors = self.gross_errors
        if errors is not None and errors.is_found.any() and not errors.are_discounted:
            return True
        return any(note.is_alarm for note in self.data.notes)

    def covariance_among(self, rows: Indices) -> Floats:
        """Of these observations, nugget included."""
        return self.at_mode.prior_among(rows) + np.diag(self.at_mode.observed_noise[rows])

    def predict(
        self,
        targets: Points,
        covariates: Covariates = None,
        *,
        level: float = 0.9,
        progress: Progress = SILENT,
    ) -> Prediction:
        """Predicts a new measurement at each target; for presences and counts, the probability or
        the expected count.

        It is universal kriging: with `c` a target's covariance with the data and `x` its
        covariates, the mean is `x'β + c'Σ⁻¹(y - Xβ)`, and the variance allows for `β` being
        estimated. With an `averaging`, those are mixed over its design points.

        Args:
            targets: sites, pieces of line, or a GeoDataFrame of points.
            covariates: the targets' own, as a table or as column names. By default they come from
                the columns that the fit used, of the targets or else of their lines. In a mapping,
                a single value holds for all the targets.
            level: the probability that each interval holds.
        """
        sites = self._as_targets(targets)
        return self.predictive(sites, covariates, progress).prediction(level)

    def _as_targets(self, targets: Points) -> Sites:
        if isinstance(targets, Pieces):
            targets = targets.through(self.data.exact_sites)
        return as_sites(targets, self.data.sites)

    def simulate(
        self,
        count: int,
        targets: Points,
        covariates: Covariates = None,
        *,
        seed: int = 0,
        progress: Progress = SILENT,
    ) -> Floats:
        """Draws maps of new measurements that agree with the data: shape (targets, count).

        Each is a draw from the prior, plus the kriging of what it misses at the observations
        (Matheron's rule).

        Args:
            count: the number of maps.
            targets, covariates: as in `predict`.
            seed: the same seed gives the same maps.
        """
        self.require_global("Simulation")
        sites = self._as_targets(targets)
        predictive = self.predictive(sites, covariates, progress.part(0.0, 0.25))
        return simulate(predictive, count, seed, progress.part(0.25, 1.0))

    def totals(
        self,
        targets: Points,
        covariates: Covariates = None,
        *,
        blocks: Iterable[object] | None = None,
        threshold: float | None = None,
        length_unit: str = "m",
        level: float = 0.9,
        progress: Progress = SILENT,
    ) -> Totals:
        """Estimates means and totals, along pieces of line or over points.

        It is block kriging: a total `w'f` has the variance `w'Cw`, where `w` holds the targets'
        sizes and `C` is the joint covariance of their errors. The notes say if the observed sites
        are unlike the rest of the network.

        Args:
            targets, covariates: as in `predict`. A piece counts by its length, and a point as one.
            blocks: the name of each target's block, or a column's name. By default all are in one.
            threshold: if given, the result also has the size and the share of each block where the
                true value, with no measurement's noise, is above it.
            length_unit: of the sizes, and so of the totals: `m`, `100m`, `km` or `mile`.
            level: the probability that each interval holds.
        """
        self.require_global("Block kriging")
        sites, is_lines = as_sites(targets, self.data.sites), isinstance(targets, Pieces)
        own = targets.road_length if isinstance(targets, Pieces) else np.ones(len(sites))
        length = length_unit_of(length_unit, is_paired=sites.is_on_paired_roads)
        unit = length if is_lines else POINTS
        names, sizes = named_sizes(own, sites.column(blocks))
        size, found = self.block_means(
            sites,
            covariates,
            sizes,
            is_discrete=not is_lines,
            is_in_metres=is_lines,
            threshold=threshold,
            level=level,
            progress=progress,
        )
        notes = outside_blocks(own, sizes, is_lines=is_lines) + sampling_bias(self).notes
        return Totals.of(names, size / unit.size, found, unit).saying(notes)

    def block_means(
        self,
        sites: Sites,
        covariates: Covariates,
        sizes: CsrMatrix,
        *,
        is_discrete: bool,
        is_in_metres: bool,
        level: float,
        progress: Progress,
        threshold: float | None = None,
    ) -> tuple[Floats, BlockMeans]:
        """Each block's size and its mean, from the `sizes` of the sites in it: (blocks, sites).

        The sites are separate points if `is_discrete`; otherwise they stand for metres of line, or
        for areas.
        """
        require_summable(sizes.shape[0], len(self.data))
        predictive = self.predictive(sites, covariates, progress.part(0.0, 0.3))
        found = block_means(
            predictive,
            sizes,
            level,
            progress.part(0.3, 1.0),
            is_discrete=is_discrete,
            is_in_metres=is_in_metres,
            threshold=threshold,
        )
        notes = [*found.notes, *self.notes_on_shares(threshold)]
        return np.ravel(sizes.sum(axis=1)), replace(found, notes=notes)

    def notes_on_shares(self, threshold: float | None) -> list[Note]:
        """A share over a threshold rests on the split of the variance into field and noise, and
        beyond the observed values on their being normal.
        """
        if threshold is None:
            return []
        notes, values = [], self.data.measured / self.data.effort
        if not values.min() <= threshold <= values.max():
            span = f"{figure(values.min())} to {figure(values.max())}"
            notes.append(
                warning(f"The threshold lies outside the observed values, {span}. Check its unit.")
            )
        if self.averaging is None and not self.is_stated:
            text = (
                "The intervals of what is over the threshold treat the fitted covariance as known "
                "exactly, and so run narrow. Set ESTIMATION to bayes, or leave the covariance to "
                "NetKrig."
            )
            notes.append(warning(text))
        return notes

    def predictive(
        self, targets: Sites, covariates: Covariates, progress: Progress
    ) -> LatentPredictive:
        """The distribution of the linear predictor at the targets. Predictions, totals and draws
        all follow from it.
        """
        self._require_suited(targets)
        targets, of_classes = classed_like(targets, self.data.sites)
        process, given = self.posterior, design_for(self.data, targets, covariates)
        targets, design, complete = given.targets, given.design, given.is_complete
        if self.neighbourhood is None:
            found = process.at(targets, design, progress)
        else:
            found = LocalKriging(self.at_mode, self.neighbourhood).at(targets, design, progress)
        held, widened = self._corrected_at(targets, found, design)
        nugget, of_places = (own * widened**2 for own in process.noise_at(targets))
        kept = held.kept * widened
        variance = kept**2 * found.variance + nugget
        complete = complete & np.isfinite(held.mean)
        is_uninformed = held.is_uninformed & complete
        is_beyond, of_beyond = given.beyond(variance)
        observed = None if self.is_planar else self.data.sites
        notes = target_notes(observed, targets, complete, found.off_knots, is_uninformed)
        notes += of_classes + given.notes + round_off(variance, process.usual, "target") + of_beyond
        mean, sd = np.where(complete, (held.mean + self.data.level, np.sqrt(variance)), np.nan)
        return LatentPredictive(
            targets=targets,
            design=design,
            mean=mean,
            sd=sd,
            free_mean=found.mean,
            kept=kept,
            nugget=nugget,
            place_variance=of_places,
            off_knots=found.off_knots,
            unsupported=is_uninformed | is_beyond,
            notes=tuple(notes),
            process=process,
            likelihood=self.likelihood,
            estimation_error=self.estimation_error,
            usual_effort=float(np.median(self.data.effort)),
        )

    @cached_property
    def estimation_error(self) -> EstimationError:
        """What widens the errors of its means and totals."""
        data = self.data
        if self.is_stated or self.has_stated_noise:
            return EstimationError()
        return estimation_error_of(data, self.validation if has_floored_zeros(data) else None)

    def _corrected_at(
        self, targets: Sites, found: Moments, design: Floats
    ) -> tuple[Restrained, Floats]:
        """The targets' means with any corrections, and the factor on each one's whole error."""
        widened, nugget = np.ones(len(targets)), self.posterior.noise.at(targets)
        if self.neighbourhood is not None:
            return Restrained.unchanged(found.mean), widened
        if self.widths is not None:
            widened = self.widths.at(targets.kind, found.mean + self.data.level)
        held = self._corrected(targets, found.mean, found.variance, design, nugget, widened)
        if (
            not self.is_default
            and (is_new := self.process.support.is_of_a_second_class(targets)).any()
        ):
            # With no prior for how classes differ, that is taken to be as much as the values do.
            own = widened**2 * (held.kept**2 * found.variance + nugget)
            widened = widened * np.sqrt(
                1 + is_new * self.process.support.spread / np.maximum(own, 1e-300)
            )
        is_lacking = self.process.support.is_lacking(targets, found, design, nugget)
        return replace(held, is_uninformed=held.is_uninformed | is_lacking), widened

    def _corrected(
        self,
        sites: Sites,
        mean: Floats,
        variance: Floats,
        design: Floats,
        nugget: Floats,
        widened: Floats | float = 1.0,
    ) -> Restrained:
        if self.is_restrained:
            restraint = Restraint(self.at_mode, self.process.support)
            return restraint.apply(sites, mean, variance, design, nugget, self.balance, widened)
        return Restrained.unchanged(mean + self.balance.shift_at(variance + nugget))

    @property
    def is_stated(self) -> bool:
        """Whether it is a named model with a fixed sill, which is left just as it was stated."""
        return fixes_a_sill(self.fixed) and not self.is_default

    @property
    def has_stated_noise(self) -> bool:
        """Whether its user fixed the nugget. Known errors and sources only take its place."""
        if self.data.noise.is_uneven:
            return self.parameters[NUGGET] > 0
        return NUGGET in self.fixed and self.likelihood.is_normal

    @property
    def is_restrained(self) -> bool:
        """Whether predictions far from the data are held to its level and spread.

        The default model's priors see to that, except for counts. Zeros put no floor under their
        logarithm, so they allow a vast variance, whose exponential would rule the means.
        """
        if self.is_stated or self.neighbourhood:
            return False
        return not self.is_default or self.likelihood.effort_kind == "exposure"

    def _require_suited(self, targets: Sites) -> None:
        if targets.network is not self.data.sites.network and not self.is_planar:
            raise NetKrigError("The targets were not located on the model's own network.")
        if not are_alike(targets.surface, self.data.sites.surface):
            raise NetKrigError(
                "The targets are in another CRS than the model's points. Locate them with "
                "surface=sites.surface, which brings them into it."
            )
        if self.data.replicates and not len(targets.replicate):
            raise NetKrigError("This model has replicates, so each target needs one.")
        if self.data.has_times and not len(targets.time):
            raise NetKrigError(
                "This model has time, so each target needs one. "
                "Give them the column that the fit used, or use `with_times`."
            )
        if self.data.has_times and targets.clock.is_calendar != self.data.sites.clock.is_calendar:
            raise NetKrigError("The times of the targets and of the observations are of two kinds.")
