"""The rows that a model is fitted to."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from ..likelihoods.likelihood import Likelihood, Outcomes
from ..likelihoods.normal import Normal, scales_for
from ..linalg.dense_factor import DenseFactor
from ..network.surface import central_point
from ..support.arrays import AnyArray, Floats, Indices, boundaries, distinct_rows
from ..support.errors import NetKrigError
from ..support.frames import Record, numbers_in
from ..support.notes import Note, counted, figure, warning
from .effects import ShrunkTrend, inputs_of
from .noise import EXACT, RowNoise, needs_a_source, source_numbers, sources_among
from .placing.places import Places
from .sites import Sites, on_one_carriageway
from .suspects import heap_notes, suspect_covariates, suspect_values
from .terms import covariates_in
from .times.clock import are_strays
from .trend import (
    FIXED_EFFECTS,
    MOST_CATEGORIES,
    Columns,
    Covariates,
    Formula,
    Trend,
    covariates_at,
    everywhere,
    has_value,
    require_terms,
)
from .unknown_covariates import with_codes_unknown, without_idle

MOST_INVERTED = 2500  # rows in time, for which all of Σ⁻¹ is quick
_ROWS_TO_REFIT, _FEWEST_FOLDS = 60_000, 4
_TURNS = 5  # of finding a penalised fit and its residual variance from each other
NO_VALUE = "no value"  # the topic of the note on rows that lack one


@dataclass(frozen=True, eq=False, repr=False)
class Observations(Record):
    """The complete rows; `rows` gives their positions in what was offered.

    `measured` are the values as given, and `side` marks those that are only limits. `values` are
    on the linear predictor's scale: exact for plain measurements, and otherwise a first guess.
    """

    shown = ("values",)

    sites: Sites
    values: Floats
    covariates: Columns
    trend: Trend
    rows: Indices
    notes: tuple[Note, ...]
    measured: Floats
    side: AnyArray
    likelihood: Likelihood
    is_pooled: bool = True  # rows at one spot share one site of each field
    must_be_exact: bool = False  # in time, as the models of earlier file formats all were
    source: Indices | None = None  # if copies were dropped: each earlier row's position here
    instruments: tuple[str, ...] = ()  # the sources whose noise is estimated; a part keeps them all

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: AnyArray) -> Observations:
        covariates = {name: column[rows] for name, column in self.covariates.items()}
        sites, values, side = self.sites.take(rows), self.measured[rows], self.side[rows]
        taken = observe(
            sites,
            values,
            covariates,
            likelihood=self.likelihood,
            side=side,
            formula=self.trend.formula.centred(),
        )
        return replace(
            taken,
            is_pooled=self.is_pooled,
            must_be_exact=self.must_be_exact,
            instruments=self.instruments,
        )

    def with_formula(self, formula: Formula) -> Observations:
        """With other effects in its shrunk trend, or other variances for them."""
        own = self.trend.formula
        if not own.is_shrunk or (own.has_measures, own.secondaries) != (
            formula.has_measures,
            formula.secondaries,
        ):
            inputs = inputs_of(self.sites, self.covariates, formula)
            return replace(self, trend=ShrunkTrend.learn(inputs, len(self), formula))
        trend = cast(ShrunkTrend, self.trend).with_formula(formula, self.inputs, len(self))
        return replace(self, trend=trend)

    @property
    def inputs(self) -> Columns:
        """All that its trend is a function of."""
        return inputs_of(self.sites, self.covariates, self.trend.formula)

    def row_name(self, row: int) -> str:
        """Its label, and any time."""
        sites = self.sites
        when = f" at {sites.clock.text(sites.time[row])}" if self.has_times else ""
        return f"{sites.labels[row]}{when}"

    def with_copies(self, column: AnyArray) -> AnyArray:
        """From a value for each row to one for each row before copies were dropped."""
        return column if self.source is None else column[self.source]

    def on_scale(self, likelihood: Likelihood) -> Observations:
        predictors = _predictors(self.outcomes, likelihood)
        return replace(self, values=predictors, likelihood=likelihood)

    @property
    def suspects(self) -> list[Note]:
        """Warnings of values that are probably slips, for a method with no model to judge by."""
        judged = self.measured if self.likelihood.is_whole else self.values
        return suspect_values(judged, self.measured, self.sites.labels)

    def covariates_of(self, targets: Sites, given: Covariates) -> dict[str, AnyArray]:
        """The targets' covariates. If none are `given`, they are looked for by name.

        A column serves only if the observations' values came from it unchanged: one that was
        scaled or logged for the fit, under its own name, would be wrong here as it stands.
        """
        held = {
            name: everywhere(own, len(targets)) for name, own in self.trend.formula.held.items()
        }
        if given is not None:
            return {**held, **covariates_at(targets, given)}
        known = set(targets.column_names) & set(self.sites.column_names)
        own = covariates_at(self.sites, [name for name in self.covariates if name in known])
        unchanged = [name for name in own if _agree(own[name], self.covariates[name])]
        return {**covariates_at(targets, unchanged), **held}

    @cached_property
    def has_classes(self) -> bool:
        return len(set(self.sites.kind)) > 1

    @property
    def effort(self) -> Floats:
        return self.sites.effort if len(self.sites.effort) else np.ones(len(self))

    @cached_property
    def outcomes(self) -> Outcomes:
        return Outcomes(self.measured, self.effort, self.side, np.nan_to_num(self.sites.error))

    @cached_property
    def noise(self) -> RowNoise:
        """What is known of each row's noise, and whose the rest is."""
        sites, known = self.sites, np.zeros(len(self))
        source = np.zeros(len(self), np.intp)
        if len(sites.error):
            errors = np.nan_to_num(sites.error)
            known = self.likelihood.link.variance_of_error(self.measured, errors)
            known = np.maximum(known, EXACT * self._typical_variance)
        if self.has_unknowns:
            known = known + self.unit * self._design[:, -1] ** 2
        for name, secondary in self.trend.formula.secondaries.items():
            known = known + self.squared_slope(name) * secondary.at(sites)[1]
        if self.instruments:
            source = source_numbers(sites, needs_a_source(sites, self.visit), self.instruments)
        return RowNoise(self.instruments, source, known, has_errors=len(sites.error) > 0)

    @property
    def exact_sites(self) -> Sites:
        """Those whose value is said to have no error."""
        return self.sites.take(np.flatnonzero(self.sites.error == 0))

    @property
    def _typical_variance(self) -> float:
        """Of the values on the model's scale, from their quartiles: no gross error moves it."""
        values = self.likelihood.link.forward(np.unique(self.measured))
        return float(np.ptp(np.quantile(values, (0.25, 0.75))) ** 2)

    @cached_property
    def indirect(self) -> Indices:
        """The rows whose linear predictor was not measured."""
        return np.flatnonzero((self.side != 0) | (not self.likelihood.is_normal))

    @cached_property
    def replicates(self) -> dict[str, Indices]:
        """Each one's rows, in the order of their spots."""
        if not len(self.sites.replicate):
            return {}
        names, replicate = np.unique(self.sites.replicate, return_inverse=True)
        order = np.lexsort((self.spot, replicate))
        return dict(zip(names.tolist(), np.split(order, boundaries(np.bincount(replicate))[1:-1])))

    @cached_property
    def spot(self) -> Indices:
        """A number shared by the rows that no component can tell apart."""
        is_pooled = self.is_pooled or len(self.sites.replicate)
        return self.sites.positions[1] if is_pooled else np.arange(len(self))

    @cached_property
    def spots(self) -> Sites:
        """The sites that components are bound to."""
        return self.sites if self.spot.max() + 1 == len(self) else self.sites.positions[0]

    @cached_property
    def place(self) -> Indices:
        """A number shared by the rows that are left out together: one place's, in one replicate."""
        return distinct_rows(Places(self.spots).label[self.spot], self.sites.replicate)[1]

    @property
    def has_times(self) -> bool:
        return len(self.sites.time) > 0

    @cached_property
    def times(self) -> Floats:
        return np.unique(self.sites.time)

    @cached_property
    def visit(self) -> Indices:
        """A number shared by the rows at one place and one time."""
        return distinct_rows(self.place, self.sites.time)[1] if self.has_times else self.place

    @property
    def is_short_record(self) -> bool:
        """Whether Σ⁻¹ is the cheaper way to leave places out. It costs a solve for each row, and
        filtering again costs about three for each place, in each fold.
        """
        return len(self) <= max(MOST_INVERTED, 3 * _FEWEST_FOLDS * self.place_count)

    @cached_property
    def fold(self) -> Indices:
        """The places; but where leaving each out in turn would take too long, a few sets of them.
        Neighbours go to different sets, so that little more is lost than the place itself.
        """
        if self.replicates and len(self.sites.group):
            return Places(self.spots).label[self.spot]  # its group would know it from the others
        count = max(_FEWEST_FOLDS, _ROWS_TO_REFIT // len(self))
        if not self.has_times or self.is_short_record or count >= self.place_count:
            return self.place
        return (self.place_rank % min(count, 5 * _FEWEST_FOLDS))[self.place]

    @property
    def first_of_place(self) -> Indices:
        return np.unique(self.place, return_index=True)[1]

    @property
    def place_rank(self) -> Indices:
        """Each place's position in an order that keeps neighbours together."""
        return np.argsort(cKDTree(self.sites.space[self.first_of_place], leafsize=1).indices)

    @property
    def place_count(self) -> int:
        return int(self.place.max()) + 1

    @property
    def is_binary(self) -> bool:
        return self.likelihood.effort_kind == "trials" and bool(self.effort.max() == 1)

    @cached_property
    def evidence(self) -> int:
        """The places, or the rare events if they are fewer: it is those that tell the
        hyperparameters.
        """
        if not self.likelihood.is_whole:
            return self.place_count
        events = self.measured.sum()
        others = self.effort.sum() - events if self.likelihood.effort_kind == "trials" else np.inf
        return int(min(self.place_count, events, others))

    @cached_property
    def design(self) -> Floats:
        """What a row's covariates leave unknown is part of its noise, and not of its design."""
        if not self.has_unknowns:
            return self._design
        return np.column_stack([self._design[:, :-1], np.zeros(len(self))])

    @property
    def has_unknowns(self) -> bool:
        """Whether the design's last column is for what the covariates leave unknown."""
        return self.trend.formula.is_shrunk and bool(self.trend.levels)

    def squared_slope(self, secondary: str) -> float:
        """What turns the variance of a secondary variable into that of the values."""
        return self.unit * cast(ShrunkTrend, self.trend).squared_slope(secondary)

    @cached_property
    def _design(self) -> Floats:
        return self.trend.design(self.inputs, len(self))

    @cached_property
    def unit(self) -> float:
        """The variance that those of a shrunk trend are shares of."""
        return 1.0 if self.likelihood.is_whole else float(self.values.var())

    @cached_property
    def prior_precisions(self) -> Floats:
        """Of the design's coefficients. A fixed effect has none."""
        return 1 / (self.trend.variances * self.unit)

    @property
    def fixed_effect_count(self) -> int:
        """The number of coefficients that have no prior, and so each cost a degree of freedom."""
        return int(np.count_nonzero(self.prior_precisions == 0))

    @cached_property
    def prior_scores(self) -> Floats:
        """Those precisions times the coefficients' prior means."""
        return self.trend.tilts / np.sqrt(self.unit)

    @cached_property
    def level(self) -> float:
        """Taken off the values before any algebra, so that values near 1e9 keep their digits."""
        return float(self.values.mean())

    @cached_property
    def columns(self) -> Floats:
        """The centred values, then the design: all that a solver is applied to."""
        return np.column_stack([self.values - self.level, self.design])

    @cached_property
    def residuals(self) -> Floats:
        """From least squares. In a shrunk trend that is penalised, as if the rows were
        independent.
        """
        centred = self.values - self.level
        if self.trend.formula.is_shrunk:
            return self._penalised_fit[0]
        return centred - self.design @ np.linalg.lstsq(self.design, centred, rcond=None)[0]

    @property
    def residual_variance(self) -> float:
        """What the trend leaves, roughly."""
        if self.trend.formula.is_shrunk:
            return self._penalised_fit[1]
        return float(np.mean(self.residuals**2))

    @cached_property
    def _penalised_fit(self) -> tuple[Floats, float]:
        """The residuals, and their variance, which sets the penalty and so is found by turns."""
        centred, gram = self.values - self.level, self.design.T @ self.design
        variance = float(centred.var())
        for _ in range(_TURNS):
            factor = DenseFactor(gram + np.diag(variance * self.prior_precisions))
            score = centred @ self.design + variance * self.prior_scores
            residuals: Floats = centred - self.design @ factor.solve(score)
            freedom = max(len(self) - np.trace(factor.solve(gram)), 1.0)
            variance = max(residuals @ residuals / freedom, 1e-8 * centred.var())
        return residuals, float(variance)


def observe(
    sites: Sites,
    values: ArrayLike,
    covariates: Covariates = None,
    *,
    likelihood: Likelihood | None = None,
    side: ArrayLike | None = None,
    fewest: int = 5,
    formula: Formula = FIXED_EFFECTS,
) -> Observations:
    """Leaves out rows with a missing value, and refuses data that no model could be fitted to."""
    numbers = numbers_in(values, "The values")
    sides = np.zeros(numbers.shape, np.intp) if side is None else np.sign(np.asarray(side, np.intp))
    if not numbers.shape == sides.shape == (len(sites),):
        raise NetKrigError(f"There are {len(sites):,} points but {numbers.size:,} values.")
    columns = covariates_at(sites, covariates)
    require_terms(formula.terms, columns, sites.labels)
    is_shrunk = formula.is_shrunk and bool(columns or formula.has_measures or formula.secondaries)
    sites = on_one_carriageway(sites)
    rows, notes = _complete_rows(sites, numbers, {} if is_shrunk else columns)
    _require_enough(len(rows), fewest, notes)
    columns = {name: column[rows] for name, column in columns.items()}
    if is_shrunk:
        columns, of_unknowns = with_codes_unknown(columns, columns, sites.labels[rows], "point")
        columns, of_idle = without_idle(columns, covariates_in(formula.terms))
        of_unknowns += of_idle
        trend: Trend
        trend, notes = (
            ShrunkTrend.learn(inputs_of(sites.take(rows), columns, formula), len(rows), formula),
            [*notes, *of_unknowns],
        )
    else:
        trend = Trend.learn(columns, len(rows), replace(formula, is_shrunk=False))
        needed = fewest + len(trend.names) - 1
        _require_enough(len(rows), needed, [*notes, *_category_notes(trend)])
    likelihood, measured, sides = likelihood or Normal(), numbers[rows], sides[rows]
    sites = sites.take(rows)
    if sites.network is None:  # so that a saved model, which has only these rows, finds it again
        sites = replace(sites, centre=central_point(sites.xy))
    if len(sites.effort) and not likelihood.effort_kind:
        raise NetKrigError("An effort or a number of trials needs a count or binomial family.")
    if len(sites.error) and not likelihood.is_normal:
        raise NetKrigError(
            f"Known errors are for measurements; the {likelihood.name} family has a scatter of its "
            "own. Leave ERROR_FIELD out, or fit measurements with a transform."
        )
    effort = sites.effort if len(sites.effort) else np.ones(len(rows))
    outcomes = Outcomes(measured, effort, sides)
    if likelihood.name == "log" and measured.any() and (log := scales_for(outcomes)[-1]).shift:
        text = f"Some values are 0, so the logarithm is taken of each plus {figure(log.shift)}."
        likelihood, notes = log, [*notes, Note(text)]
    predictors = _predictors(outcomes, likelihood)
    notes += _limit_notes(measured, sides, likelihood) + _class_notes(sites.kind)
    data = Observations(
        sites=sites,
        values=predictors,
        covariates=columns,
        trend=trend,
        rows=rows,
        notes=tuple(notes),
        measured=measured,
        side=sides,
        likelihood=likelihood,
    )
    _require_variation(data)
    if len(sites.error) or len(sites.instrument):
        data = replace(data, instruments=sources_among(sites, needs_a_source(sites, data.visit)))
    notes = suspect_covariates(columns, sites.labels)
    if not likelihood.effort_kind and likelihood.link.span[1] == np.inf:
        notes += heap_notes(measured, sides, sites.labels)
    return replace(data, notes=(*data.notes, *notes))


def _agree(given: AnyArray, used: AnyArray) -> bool:
    """Wherever the covariate that was used is known."""
    return given.dtype == used.dtype and np.array_equal(
        given[has_value(used)], used[has_value(used)]
    )


def _predictors(outcomes: Outcomes, likelihood: Likelihood) -> Floats:
    """A limit that every value is well within says nothing, and is no outlier."""
    predictors, side = likelihood.start(outcomes), outcomes.side
    if side.all() or not side.any():
        return predictors
    low, high = predictors[side == 0].min(), predictors[side == 0].max()
    return np.clip(predictors, np.where(side > 0, low, -np.inf), np.where(side < 0, high, np.inf))


def _class_notes(kind: AnyArray) -> list[Note]:
    count, missing = len(set(kind)), np.count_nonzero(kind == "") if len(kind) else 0
    if count > MOST_CATEGORIES:
        raise NetKrigError(
            f"The points are of {count:,} classes; the limit is {MOST_CATEGORIES}. Choose a field "
            "that holds the kind of line, and not its name or number."
        )
    if count == 1:
        return [
            warning("All the points are of one class, so the kind of line cannot help the map.")
        ]
    text = f"Points with no class: {missing:,}. They are taken as a class of their own."
    return [Note(text)] if missing else []


def _complete_rows(sites: Sites, numbers: Floats, columns: Columns) -> tuple[Indices, list[Note]]:
    keep, notes = np.ones(len(sites), bool), []
    needed = {NO_VALUE: numbers, **{f"no '{name}'": cells for name, cells in columns.items()}}
    names = {
        "no group": sites.group,
        "no replicate": sites.replicate,
        "no time": sites.time,
        "no effort or trials": sites.effort,
    }
    needed.update({lack: column for lack, column in names.items() if len(column)})
    for lack, column in needed.items():
        lacking = keep & ~has_value(column)
        if lacking.any():
            text = f"Left out {counted(lacking.sum(), 'point')} with {lack}."
            notes.append(replace(warning(text, sites.labels[lacking]), topic=lack))
        keep &= ~lacking
    if len(sites.time) and (strays := are_strays(np.where(keep, sites.time, np.nan))).any():
        text = f"Left out {counted(strays.sum(), 'point')} whose time is far from all the others."
        named = zip(sites.labels[strays], map(sites.clock.text, sites.time[strays]))
        notes.append(warning(f"{text} Look for a slip.", (f"{n} ({t})" for n, t in named)))
        keep &= ~strays
    return np.flatnonzero(keep), notes


def _limit_notes(measured: Floats, side: AnyArray, likelihood: Likelihood) -> list[Note]:
    if not side.any():
        return []
    least, most = likelihood.link.span
    most = np.inf if likelihood.effort_kind else most
    is_impossible = ((side < 0) & (measured <= least)) | ((side > 0) & (measured >= most))
    likelihood.require(is_impossible, measured, "limits that a value can pass", "Correct them.")
    if np.count_nonzero(side == 0) < 3:
        raise NetKrigError(
            "Nearly every value is only a limit, which says nothing of their spread. Code them as "
            "0 and 1, and map the chance of exceeding the limit with the binomial family."
        )
    kinds = [(np.count_nonzero(side == sign), word) for sign, word in ((-1, "below"), (1, "above"))]
    parts = " and ".join(f"{count:,} {word} a limit" for count, word in kinds if count)
    return [
        Note(
            "Some values are only known to be beyond a detection limit, as in <0.05, and are used "
            f"as such: {parts}."
        )
    ]


def _category_notes(trend: Trend) -> list[Note]:
    return [
        Note(f"The covariate '{name}' holds text, so its {len(levels):,} values are categories.")
        for name, levels in trend.levels.items()
        if levels is not None
    ]


def _require_enough(count: int, needed: int, notes: list[Note]) -> None:
    if count < needed:
        reasons = "".join(f" {note.text}" for note in notes)
        raise NetKrigError(
            f"Too few points: {count} have a usable value, and this model needs at least "
            f"{needed}.{reasons}"
        )


def _require_variation(data: Observations) -> None:
    spread, size = np.ptp(data.values), np.abs(data.values).max()
    if spread <= 1e-14 * size:
        raise NetKrigError(
            f"Every point has the same value, {figure(data.measured[0])}, so there is no variation "
            "to model. Check that the right field is chosen."
        )
    if not 1e-100 < spread < 1e100:
        raise NetKrigError(
            f"The values span {spread:.3g}, which is too extreme to square. Rescale them, or "
            "empty the cells that hold a no-data code."
        )
    if not data.likelihood.is_whole and _is_given_exactly(data):
        raise NetKrigError(
            "The covariates give the values exactly, so nothing is left to model. Check that the "
            "measured field is not among them."
        )


def _is_given_exactly(data: Observations) -> bool:
    """By the covariates. Enough of them give any values, so then each is tried alone."""
    centred, design = data.values - data.level, data.design
    if design.shape[1] >= len(data) - 1 and data.trend.formula.is_shrunk:
        products = (centred @ design) ** 2
        return bool((products > (1 - 1e-12) * (centred @ centred) * (design**2).sum(axis=0)).any())
    residuals = centred - design @ np.linalg.lstsq(design, centred, rcond=None)[0]
    return bool(np.abs(residuals).max() <= 1e-10 * np.ptp(data.values))
