"""From counted events to their rate: a log-Gaussian Cox process (Møller, Syversveen and
Waagepetersen 1998), fitted by expectation propagation.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Callable

import numpy as np
from scipy.linalg import LinAlgError

from ...covariance.component import Component, Term
from ...covariance.components.classes import ClassLevel
from ...covariance.components.route import Route
from ...covariance.components.whittle_matern import WhittleMatern1, WhittleMatern2
from ...data.noise import NUGGET
from ...data.observations import Observations
from ...inference.fit import fit_mode
from ...inference.mode import Method
from ...inference.model import Model
from ...inference.notes import UNSETTLED
from ...likelihoods.quadrature import Tilted
from ...posterior.gaussian_process import GaussianProcess
from ...posterior.posterior import Posterior
from ...solvers.expectation_propagation import Propagated, propagate
from ...support.arrays import Floats
from ...support.errors import CancelledError, NetKrigError, TooLargeError
from ...support.notes import Note
from ...support.parameter import Values
from ...support.progress import Progress
from ...support.threads import threads_for
from .baseline import explained_counts, flat_counts
from .clustering import clustering_of
from .kernel_density import Diffusion
from .rate import EventRate, Solution
from .tally import OTHER_EVENTS, Counted, Tally, empty_categories, rows_of

# Lines between junctions. The smooth field takes four times the memory: 7 GB for 100,000 lines.
_MOST_SMOOTH_LINES = 30_000
SETTLED = 5e-3
# About what a linear predictor's variance exceeds a log-normal's by, in a cell with two events.
_SKEW = 1.25
_DENSE_ROWS = 100  # of the usual block in a sparse factor
_NEAR = 10  # events, that a first guess smooths over


class _Rough(WhittleMatern1):
    """The sites of one span tie their routes' states together, so they are kept few."""

    sites_per_span, is_lean = 4, True


class _Smooth(WhittleMatern2):
    sites_per_span, is_lean = 4, True


def bound_terms(
    data: Observations, hyperparameters: Values, progress: Progress
) -> tuple[Term, ...]:
    """The terms that a saved model's hyperparameters are for."""
    components = [*_components(has_smooth_field=True), ClassLevel()]
    saved = [part for part in components if f"{part.name}.sill" in hyperparameters]
    return tuple(part.bind(data.spots, 0, progress) for part in saved)


def _components(*, has_smooth_field: bool) -> list[Component]:
    """Without a constant variance, dead ends would get the highest rates for want of neighbours."""
    if has_smooth_field:
        return [_Rough(constant_variance=True), _Smooth(constant_variance=True), Route()]
    return rough_components()


def rough_components() -> list[Component]:
    """A field along all the lines, and one along each route. Both are sparse at any size."""
    return [_Rough(constant_variance=True), Route()]


def fit_unshared(
    counted: Counted, seed: int, progress: Progress, *, is_rough: bool = False
) -> Model:
    """A Poisson model of the cells, at the posterior mode of its hyperparameters.

    Sharing events among a junction's arms smooths their counts, which would pass for a smooth rate.
    So here each goes whole to one of its arms. Where most are recorded at junctions, any rate would
    still seem smooth and its intervals be too narrow, so there is no smooth field.
    """
    data = _unshared(counted, seed).data
    is_affordable = len(counted.tally.cells.network.chains.length) <= _MOST_SMOOTH_LINES
    is_smooth = not is_rough and counted.is_at_a_junction.mean() <= 0.5
    components = _components(has_smooth_field=is_affordable and is_smooth)
    model = fit_counts(data, components, progress)
    if is_smooth and not is_affordable:
        text = (
            "On so large a network a simpler model is used, with no smooth component, so the "
            "intervals may be too wide."
        )
        return replace(model, notes=(*model.notes, Note(text)))
    return model


def fit_counts(data: Observations, components: list[Component], progress: Progress) -> Model:
    """A Poisson model with no nugget, at the posterior mode of its hyperparameters."""
    method = Method(fixed={NUGGET: 0.0}, is_default=True, is_pilot_enough=True)
    try:
        with threads_for(_DENSE_ROWS):
            model, mode = fit_mode(data, components, method, progress)
    except (CancelledError, TooLargeError):
        raise
    except NetKrigError as error:
        raise _unsettled() from error
    return model if mode.minimum.converged else replace(model, notes=(*model.notes, UNSETTLED))


def _unshared(counted: Counted, seed: int) -> Tally:
    """At random by their shares, in an order that is the map's own and not the rows'."""
    tally, shares = counted.tally, counted.shares.tocoo()
    xy, rng = tally.data.sites.xy[shares.col], np.random.default_rng(seed)
    order, luck = np.lexsort((*xy.T, shares.row)), np.empty(shares.shape[0])
    luck[np.lexsort(counted.sites.xy.T)] = rng.uniform(1e-6, 1 - 1e-6, len(luck))
    chosen = np.searchsorted(np.cumsum(shares.data[order]), np.arange(len(luck)) + luck)
    counts = np.bincount(shares.col[order][chosen], counted.weights, len(tally.data))
    data = rows_of(tally.data.sites, counts, tally.data.covariates)
    return replace(tally, data=tally.data if empty_categories(data) else data)


def settle(prior: Posterior, data: Observations, start: Floats, tolerance: float) -> Propagated:
    """For any counts in the prior's cells."""
    try:
        with threads_for(_DENSE_ROWS):
            return propagate(prior.solver_with, data, data.likelihood, "reml", start, tolerance)
    except LinAlgError as error:
        raise _unsettled() from error


def log_normal_rates(
    data: Observations, tilted: Callable[[Floats], Tilted]
) -> tuple[Floats, Floats]:
    """With each rate's true mean, given its own count and the other cells.

    The linear predictor's own normal will not do: an empty cell's linear predictor may be far below
    what would show, but not far above. With black spots, its upper tail would hold nearly all of
    the events. So the linear predictor's variance is kept only while the rate's own bears it out.

    Args:
        tilted: gives the linear predictors' posteriors, for any counts.
    """
    counts, found = data.measured, tilted(data.measured)
    first, second = (tilted(counts + more).log_area - found.log_area for more in (1, 2))
    spread = second - 2 * first + np.log((counts + 2) / (counts + 1))
    variance = np.clip(_SKEW * spread, 0.01 * found.variance, found.variance)
    expected = (counts + 1) * np.exp(first)
    expected *= counts.sum() / expected.sum()  # they add up already, but for the tolerance
    return np.log(expected / data.effort) - variance / 2, np.sqrt(variance)


def tilted_under(data: Observations, found: Propagated) -> Callable[[Floats], Tilted]:
    """The linear predictors' posteriors for any counts, with the cavity distributions held."""
    given = found.mean, found.variance, found.tilted.mean
    return lambda counts: data.likelihood.tilt(replace(data.outcomes, values=counts), *given)


def warm_start(tally: Tally, data: Observations) -> Floats:
    """At the linear predictors: the classes' and covariates' rates, times how far the events nearby
    exceed them.
    """
    expected, diffusion = explained_counts(data), Diffusion(tally.cells)
    bandwidth = diffusion.shortest * max(_NEAR * len(data) / data.measured.sum(), 4.0) ** 0.5 / 2
    masses = np.column_stack([tally.in_cells(data.measured), tally.in_cells(expected)])
    seen, usual = diffusion.smoothed(masses, bandwidth)[tally.mapped].T
    return np.log(expected / data.effort * (0.2 + 0.8 * seen / np.maximum(usual, 1e-300)))


def _unsettled() -> NetKrigError:
    return NetKrigError(
        "The rate could not be fitted. A few places may hold nearly all of the events or their "
        "weight, or a covariate or the exposure may have a wild value."
    )


def fit_counted(
    counted: Counted, seed: int, progress: Progress, *, is_rough: bool = False
) -> EventRate:
    """The rate of events that were counted in cells, with the test of their clustering.

    Any events of no weight are mapped first, and their rate is then a covariate. So slight crashes
    steady the map of severe ones, as far as the two go together.

    Args:
        is_rough: whether to do without the smooth field, which takes most of the time.
    """
    if counted.others is not None:
        first, progress = progress.split(2)
        others = fit_counted(counted.others, seed, first, is_rough=is_rough).solution.mean
        counted = replace(counted, tally=counted.tally.with_covariate(OTHER_EVENTS, others))
    tally, data = counted.tally, counted.tally.data
    fitted = fit_unshared(counted, seed, progress.part(0.0, 0.65), is_rough=is_rough)
    terms, hyperparameters = fitted.terms, fitted.parameters
    posterior = Posterior(data, terms, hyperparameters, "reml")
    found = settle(posterior, data, warm_start(tally, data), SETTLED)
    clustering = clustering_of(counted, flat_counts(data), seed, progress.part(0.9, 1.0))
    mean, sd = log_normal_rates(data, tilted_under(data, found))
    kept = sd / np.sqrt(found.tilted.variance)
    solution = Solution(tally, found.tilted.mean, mean, sd, kept, clustering)
    process = GaussianProcess(
        data, terms, hyperparameters, "reml", approximations=found.regression.approximations
    )
    notes = (*counted.notes, *fitted.notes)
    return EventRate(process, frozenset([NUGGET]), notes, solution=solution, events=counted)
