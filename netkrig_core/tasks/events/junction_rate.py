"""The events at each junction, against those that are usual for junctions like it.

    events ~ Poisson(usual · exp(b + own + field + route))

`usual` is a safety performance function. With only the junction's `own` effect this would be
Hauer's empirical Bayes estimate, with a distribution that is itself estimated in place of his
gamma. The other two let junctions on one corridor inform each other.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ...covariance.components.place import Place
from ...data.observations import Observations
from ...data.sites import Sites
from ...posterior.posterior import Posterior
from ...support.arrays import AnyArray, Floats, Indices, least_per_group, run_starts
from ...support.levels import half_width
from ...support.progress import SILENT, Progress
from ...support.sparse import CsrMatrix
from .baseline import usual_counts
from .fit import SETTLED, fit_counts, log_normal_rates, rough_components, settle
from .hot import FEWEST_OBSERVED, HotJunctions, Screened
from .junctions import Junctions
from .own_effects import OwnEffects
from .tally import FEWEST, OTHER_EVENTS, Counted, Tally, rows_of

BASELINE = "junctions like it"
_MOST_ARMS = 5


@dataclass(frozen=True, eq=False)
class JunctionRate:
    """Each `mapped` junction is a row of the data, whose effort is its usual count. Its events over
    that are log-normal, with this `mean` and `sd`, which is `kept` times the linear predictor's.

    Args:
        entering: the exposure that enters each, which is half of its arms'.
    """

    junctions: Junctions
    tally: Tally
    mapped: Indices
    entering: Floats
    posterior: Posterior
    mean: Floats
    sd: Floats
    kept: Floats

    @property
    def data(self) -> Observations:
        return self.posterior.data

    @property
    def expected(self) -> Floats:
        """Each one's events in the record, in their weights."""
        return self.tally.unit * self.data.effort * np.exp(self.mean + self.sd**2 / 2)

    def sums(self, members: CsrMatrix) -> tuple[Floats, Floats]:
        """The means and variances of the events in groups of junctions: shape (groups, all)."""
        weights, data = CsrMatrix(members[:, self.mapped].multiply(self.expected)), self.data
        kept = CsrMatrix(weights.multiply(self.kept))
        variance = self.posterior.sums(data.sites, data.design, kept, SILENT, smooth=False)[1]
        return np.ravel(weights.sum(axis=1)), np.maximum(variance, 0.0)

    def hot(
        self,
        piled: Sites,
        trend: dict[str, Floats],
        multiple: float,
        certainty: float,
        level: float,
    ) -> HotJunctions:
        """Those that surely have more events than is usual: by a `multiple`, or by enough events to
        be worth a visit. A busy junction may have many too many, and still not twice as many.
        """
        tally, junctions, count = self.tally, self.junctions, len(self.mapped)
        usual, at = tally.unit * self.data.effort, junctions.of(piled)
        found = Screened(
            observed=tally.unit * self.data.measured,
            expected=self.expected,
            usual=usual,
            for_kind=usual,
            chance=ndtr((self.mean - np.log(multiple)) / self.sd),
            at_risk=self.entering * tally.years,
            piled=1.0 * np.bincount(at[at >= 0], minlength=len(junctions))[self.mapped],
            trend=trend,
        )
        enough = np.log1p(FEWEST_OBSERVED / self.data.effort)
        is_hot = ndtr((self.mean - np.minimum(enough, np.log(multiple))) / self.sd) >= certainty
        rows = found.ranked(is_hot, tally.unit)
        chosen = CsrMatrix((np.ones(len(rows)), (np.arange(len(rows)), rows)), (len(rows), count))
        edges = tally.cells.network.edges
        arms = (
            _importance_of_arms(junctions, tally),
            (junctions.of_arm, edges.feature[junctions.arms.edge]),
        )
        margin = half_width(level) * self.sd[rows]
        return HotJunctions(
            events=found.grouped(chosen),
            baseline=BASELINE,
            roads=CsrMatrix(arms, (len(junctions), edges.feature_count))[self.mapped[rows]],
            network=tally.cells.network,
            xy=junctions.xy[self.mapped[rows]],
            arms=junctions.arm_counts[self.mapped[rows]],
            lower=usual[rows] * np.exp(self.mean[rows] - margin),
            upper=usual[rows] * np.exp(self.mean[rows] + margin),
        )


def fit_junctions(
    counted: Counted, junctions: Junctions, progress: Progress
) -> JunctionRate | None:
    """None if too few junctions have events. Any events of no weight are fitted first, and their
    rate is then a covariate.
    """
    tally, at = counted.tally, junctions.of(counted.sites)
    of_arms = tally.row_of_cell[tally.cells.of(junctions.arms)]
    exposure = np.append(tally.exposure, 0.0)[of_arms]
    mapped = np.flatnonzero(np.bincount(junctions.of_arm, exposure))
    counts = np.bincount(at[at >= 0], counted.weights[at >= 0], len(junctions))[mapped]
    if len(mapped) < FEWEST or counts.sum() < FEWEST:
        return None
    importance = _importance_of_arms(junctions, tally) * (of_arms >= 0)
    major, minor = (own[mapped] for own in _major_and_minor(junctions, importance))
    entering = np.bincount(junctions.of_arm, exposure)[mapped] / 2
    arms = np.clip(junctions.arm_counts[mapped], 3, _MOST_ARMS)
    traits: list[AnyArray] = [arms.astype(str).astype(object)]
    traits += [column[of_arms[major]] for column in tally.covariates.values()]
    if tally.has_exposure:
        traits += [np.log(entering), np.log(exposure[minor])]
    else:
        entering = np.ones(len(mapped))
    if tally.data.has_classes:
        traits += [tally.data.sites.kind[of_arms[own]] for own in (major, minor)]
    sites = junctions.arms.take(major).marked(effort=usual_counts(counts, entering, traits))
    first, last = progress.shares([1.0 * (counted.others is not None), 1.0])
    others = counted.others and fit_junctions(counted.others, junctions, first)
    data = rows_of(sites, counts, {OTHER_EVENTS: others.mean} if others else {})
    fitted = fit_counts(data, [Place(), *rough_components()], last)
    start = np.log((counts + 1) / (sites.effort + 1))
    found = settle(Posterior(data, fitted.terms, fitted.parameters, "reml"), data, start, SETTLED)
    own_effects = OwnEffects(data, found, fitted.parameters["place.sill"])
    mean, sd = log_normal_rates(data, own_effects.tilted)
    approximations = found.regression.approximations
    posterior = Posterior(
        data, fitted.terms, fitted.parameters, "reml", approximations=approximations
    )
    kept = sd / np.sqrt(found.tilted.variance)
    if others:  # their rate is itself an estimate, which widens each rate about the same mean
        borrowed = (posterior.coefficients()[0][-1] * others.sd) ** 2
        mean, sd = mean - borrowed / 2, np.sqrt(sd**2 + borrowed)
    return JunctionRate(junctions, tally, mapped, entering, posterior, mean, sd, kept)


def _importance_of_arms(junctions: Junctions, tally: Tally) -> Floats:
    """The events per km that are usual for each arm's kind. The longer route wins a tie."""
    rate = tally.in_cells(tally.for_their_kind / tally.km, 1e-300)[tally.cells.of(junctions.arms)]
    length = junctions.arms.lines.routes.length[junctions.arms.on_routes[0]]
    return rate * (1 + 1e-3 * length / length.max())


def _major_and_minor(junctions: Junctions, importance: Floats) -> tuple[Indices, Indices]:
    """Each junction's first arm, and its third, since the major road mostly has two. Arms of no
    importance are passed over.
    """
    order = np.lexsort((-importance, junctions.of_arm))
    first = np.flatnonzero(run_starts(junctions.of_arm[order]))
    counts = np.bincount(junctions.of_arm, importance > 0).astype(np.intp)
    return least_per_group(-importance, junctions.of_arm), order[first + np.clip(counts - 1, 0, 2)]
