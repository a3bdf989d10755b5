"""A fitted model of the areas, without its data: it fills and draws new replicates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ...data.suspects import extrapolation_notes, suspect_values
from ...data.trend import Trend, as_columns
from ...linalg.dense_factor import DenseFactor
from ...posterior.draws import require_drawable
from ...support.arrays import Floats, Mask
from ...support.errors import NetKrigError
from ...support.frames import Record, Rows
from ...support.labels import category_names
from ...support.levels import half_width
from ...support.notes import Note, counted, warning
from ...support.progress import SILENT, Progress
from ...support.threads import threads_for
from .graph import AreaGraph
from .metric import QuasiEuclidean, matern_of_squared
from .posterior import covariance_of

UNNAMED = "\0"  # stands for a first category whose name was not saved
LACKING = Note(
    "No prediction where a covariate is missing, or of a new category.", True, topic="lacking"
)
SETS = ("weights", "variances", "coefficients", "levels")
_UNLIKE = 4.0  # times the errors that the model expects


@dataclass(frozen=True, eq=False, repr=False)
class Filled(Rows):
    """One replicate. `pred` is free of noise, and `se_smooth` is its error. `se`, `lower` and
    `upper` are those of a new measurement. `filled` is the known value, or else `pred`.
    """

    shown = ("pred", "se", "lower", "upper")

    pred: Floats
    se: Floats
    lower: Floats
    upper: Floats
    se_smooth: Floats
    filled: Floats
    unsupported: Mask
    notes: list[Note]
    means: Floats  # and `variances`: a row for each set of hyperparameters
    variances: Floats

    def exceedance(self, threshold: float) -> Floats:
        return ndtr((self.means - threshold) / np.sqrt(self.variances)).mean(axis=0)


@dataclass(frozen=True, eq=False, repr=False)
class AreaModel(Record):
    """`weights` to `levels` have a row for each draw of hyperparameters, in the data's units."""

    shown = ("exponent", "smoothness")

    graph: AreaGraph
    exponent: float
    smoothness: float
    categories: Mapping[str, tuple[str, ...] | None]  # of each covariate; None for numbers
    weights: Floats
    variances: Floats
    coefficients: Floats
    levels: Floats
    spans: Mapping[str, Floats]

    def predict(
        self,
        values: ArrayLike | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
        *,
        level: float = 0.9,
        progress: Progress = SILENT,
    ) -> Filled:
        """`values` has one number for each area, with NaN where it is not known."""
        known, design, notes = self._given(values, covariates)
        found, surprise = [], []
        for mean, covariance, nugget, misfit in self._conditionals(known, design, progress):
            found.append((mean, covariance.diagonal() - nugget, covariance.diagonal().copy()))
            surprise.append(misfit)
        means, smooth, variances = np.swapaxes(found, 0, 1)
        pred, between = means.mean(axis=0), means.var(axis=0)  # both NaN with no covariate
        se, se_smooth = (np.sqrt(part.mean(axis=0) + between) for part in (variances, smooth))
        is_known, margin = np.isfinite(known), half_width(level) * se
        if np.mean(surprise) > _UNLIKE:
            text = f"These values are {np.mean(surprise):.0f} times as far from the model as it"
            notes.append(warning(f"{text} expects, so its errors do not hold. Check their units."))
        unsupported = ~np.isin(self.graph.group, self.graph.group[is_known & np.isfinite(pred)])
        filled = np.where(is_known, known, pred)
        return Filled(
            pred=pred,
            se=se,
            lower=pred - margin,
            upper=pred + margin,
            se_smooth=se_smooth,
            filled=filled,
            unsupported=unsupported,
            notes=notes,
            means=means,
            variances=variances,
        )

    def simulate(
        self,
        count: int,
        values: ArrayLike | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
        *,
        seed: int = 0,
        progress: Progress = SILENT,
    ) -> Floats:
        """New measurements of the replicate with these `values`, or else whole new replicates:
        shape (areas, count).
        """
        require_drawable(len(self.graph), count)
        rng, (known, design, _) = np.random.default_rng(seed), self._given(values, covariates)
        chosen = rng.permutation(len(self.weights))[:count]
        model = replace(self, **{name: getattr(self, name)[chosen] for name in SETS})
        draws = rng.normal(size=(len(self.graph), count))
        for index, (mean, covariance, *_) in enumerate(
            model._conditionals(known, design, progress)
        ):
            own = np.s_[:, index :: len(chosen)]
            draws[own] = mean[:, None] + DenseFactor(covariance).lower @ draws[own]
        return draws

    def _given(
        self, values: ArrayLike | None, covariates: Mapping[str, ArrayLike] | None
    ) -> tuple[Floats, Floats, list[Note]]:
        count, labels = len(self.graph), self.graph.centres.labels
        given = np.full(count, np.nan) if values is None else values
        if isinstance(given, str):
            raise NetKrigError("Give the values themselves, one for each area, and not a name.")
        known = np.ma.array(given, float).filled(np.nan)
        if known.shape != (count,):
            raise NetKrigError(
                f"The model has {count:,} areas, but there are {known.size:,} values."
            )
        known, columns = np.where(np.isfinite(known), known, np.nan), as_columns(covariates, count)
        categories = {n: _named(c, columns.get(n)) for n, c in self.categories.items()}
        width = self.coefficients.shape[1]
        design = Trend(categories, np.zeros(width), np.ones(width)).design(columns, count)
        seen, lacking = np.isfinite(known), np.isnan(design).any(axis=1)
        notes = [Note(f"The replicate has values in {seen.sum():,} of {counted(count, 'area')}.")]
        if lacking.any():
            notes.append(replace(LACKING, items=tuple(map(str, labels[lacking]))))
        notes += extrapolation_notes(self.spans, columns, labels)
        return known, design, notes + suspect_values(known[seen], known[seen], labels[seen])

    def _conditionals(
        self, known: Floats, design: Floats, progress: Progress
    ) -> Iterator[tuple[Floats, Floats, float, float]]:
        """For each set: the mean and covariance of new measurements, the nugget, and the size of
        the known values' standardised errors.
        """
        metric = QuasiEuclidean(self.graph, self.exponent)
        for index, variances in enumerate(self.variances):
            progress.update(index / len(self.variances))
            with threads_for(len(known)):
                squared = metric.squared(self.weights[index])[0]
                correlation = matern_of_squared(squared, self.smoothness)[0] * metric.connected
                covariance, misfit = covariance_of(correlation, variances), 0.0
                mean = design @ self.coefficients[index] + self.levels[index]
                if len(seen := np.flatnonzero(np.isfinite(known - mean))):
                    factor, cross = DenseFactor(covariance[np.ix_(seen, seen)]), covariance[seen]
                    cross[np.arange(len(seen)), seen] -= variances[1]
                    cross, errors = factor.whiten(cross), factor.whiten((known - mean)[seen])
                    mean, covariance = mean + errors @ cross, covariance - cross.T @ cross
                    misfit = float(np.sqrt(np.mean(errors**2)))
            yield mean, covariance, variances[1], misfit


def _named(categories: tuple[str, ...] | None, column: Floats | None) -> tuple[str, ...] | None:
    """An unnamed first category is the one that is left over, if there is just one."""
    if categories is None or column is None or categories[0] != UNNAMED:
        return categories
    others = set(category_names(column)) - {"", *categories}
    return (*others, *categories[1:]) if len(others) == 1 else categories
