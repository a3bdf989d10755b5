"""The settings of an event rate, and its posterior at them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import LinAlgError

from ..covariance.component import Component, Term
from ..covariance.components.classes import ClassLevel
from ..covariance.components.route import Route
from ..covariance.components.whittle_matern import WhittleMatern1, WhittleMatern2
from ..covariance.parameters import Values
from ..covariance.tiles import tiles_of
from ..fitting.mode import Method, find_mode
from ..fitting.pilot import spread_tiles
from ..fitting.remarks import UNSETTLED
from ..linalg.blas import threads_for
from ..observations.rows import Observations
from ..posterior.posterior import Posterior
from ..solvers.policy import NUGGET
from ..solvers.propagation import Propagated, propagate
from ..support.arrays import Floats, Mask
from ..support.errors import CancelledError, NetKrigError
from ..support.notes import Note
from ..support.progress import Progress
from .baseline import explained_counts
from .cells import Cells
from .smoothing import Diffusion
from .tally import Counted, Tally, empty_categories, rows_of

# On more lines between junctions, or cells to search on, the smooth field takes too long.
_MOST_SMOOTH_LINES, _MOST_SMOOTH_CELLS = 30_000, 12_000
SETTLED = 5e-3
_REGION = 1500  # cells
_FEWEST_REGIONS, _MOST_REGIONS = 4, 16
_ENOUGH = 2000  # events, to tell the settings by
_CLASS_SILL = 1.0  # the prior's likeliest
_SKEW = 1.25  # about what a link's variance exceeds a log-normal's by, in a cell with two events
_DENSE_ROWS = 100  # of the usual block in a sparse factor
_NEAR = 10  # events, that a first guess smooths over


class _Rough(WhittleMatern1):
    """The sites of one span tie their routes' states together, so they are kept few."""

    sites_per_span, is_lean = 4, True


class _Smooth(WhittleMatern2):
    sites_per_span, is_lean = 4, True


_FIELDS = (_Rough, _Smooth)


def bound_terms(
    data: Observations, hyperparameters: Values, progress: Progress
) -> tuple[Term, ...]:
    """The terms of the fields that these hyperparameters are for."""
    fields = [field for field in _FIELDS if f"{field.name}.sill" in hyperparameters]
    return _bound(data, fields, progress)


def _bound(
    data: Observations, fields: Sequence[type[_Rough | _Smooth]], progress: Progress
) -> tuple[Term, ...]:
    """Without a constant variance, dead ends would get the highest rates for want of neighbours."""
    components: list[Component] = [*(field(constant_variance=True) for field in fields), Route()]
    if data.has_classes:
        components.append(ClassLevel())
    return tuple(component.bind(data.spots, 0, progress) for component in components)


def find_hyperparameters(
    counted: Counted, seed: int, progress: Progress
) -> tuple[Values, list[Note]]:
    """Their posterior mode, from all of the cells or from some regions of many.

    Sharing events among a junction's arms smooths their counts, which would pass for a smooth rate.
    So here each goes whole to one of its arms.
    """
    tally, notes, held = _unshared(counted, seed), [], {}
    data, is_kept = tally.data, _pilot_edges(tally)
    if is_kept is not None:
        data, held = _part(tally, is_kept), {"class.sill": _CLASS_SILL} if data.has_classes else {}
        share = data.measured.sum() / tally.data.measured.sum()
        text = f"To save time, the settings come from regions that hold {share:.0%} of the events."
        notes.append(Note(f"{text} On so large a network the intervals err on the wide side."))
    terms = _bound(data, _fields_for(counted, len(data)), progress.part(0.0, 0.0))
    try:
        with threads_for(_DENSE_ROWS):
            mode = find_mode(data, terms, Method(fixed={NUGGET: 0.0}, is_default=True), progress)
    except CancelledError:
        raise
    except NetKrigError as error:
        raise _unsettled() from error
    if not mode.minimum.converged:
        notes.append(UNSETTLED)
    return {**mode.values, **held}, notes


def _fields_for(counted: Counted, cells: int) -> Sequence[type[_Rough | _Smooth]]:
    """A rough field and a smooth one, whose shares the data decides. Events that are recorded at
    junctions would make any rate seem smooth, and its intervals too narrow.
    """
    lines = len(counted.tally.cells.network.chains.length)
    is_affordable = lines <= _MOST_SMOOTH_LINES and cells <= _MOST_SMOOTH_CELLS
    if is_affordable and counted.is_at_a_junction.mean() <= 0.5:
        return _FIELDS
    return (_Rough,)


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


def settle(prior: Posterior, data: Observations, guess: Floats, tolerance: float) -> Propagated:
    """For any counts in the prior's cells."""
    try:
        with threads_for(_DENSE_ROWS):
            return propagate(prior.solver_with, data, data.likelihood, "reml", guess, tolerance)
    except LinAlgError as error:
        raise _unsettled() from error


def log_normal_rates(data: Observations, found: Propagated) -> tuple[Floats, Floats]:
    """With each rate's true mean, given its own count and the other cells.

    The link's own normal will not do: an empty cell's link may be far below what would show, but
    not far above. With black spots, its upper tail would hold nearly all of the events. So
    the link's variance is kept only while the rate's own bears it out.
    """
    counts, given = data.measured, (found.mean, found.variance, found.tilted.mean)
    first, second = (
        data.likelihood.tilt(replace(data.outcomes, values=counts + more), *given).log_area
        - found.tilted.log_area
        for more in (1, 2)
    )
    spread = second - 2 * first + np.log((counts + 2) / (counts + 1))
    variance = np.clip(_SKEW * spread, 0.01 * found.tilted.variance, found.tilted.variance)
    expected = (counts + 1) * np.exp(first)
    expected *= counts.sum() / expected.sum()  # they add up already, but for the tolerance
    return np.log(expected / data.effort) - variance / 2, np.sqrt(variance)


def first_guess(tally: Tally, data: Observations) -> Floats:
    """At the links: the classes' and covariates' rates, times how far the events nearby exceed
    them.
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


def _pilot_edges(tally: Tally) -> Mask | None:
    """The pilot's tiles, weighted by their events. A sparse field costs what its network does, so
    here the lines are cut down to them too.
    """
    data, network = tally.data, tally.cells.network
    tiles = tiles_of(data.sites.space, np.arange(len(data)), _REGION)
    for count in range(_FEWEST_REGIONS, _MOST_REGIONS + 1):
        chosen = spread_tiles(tiles, data.measured, count)
        rows = np.concatenate(chosen)
        if data.measured[rows].sum() >= _ENOUGH and len(chosen) >= _FEWEST_REGIONS:
            break
    if 2 * len(chosen) >= len(tiles):
        return None
    is_kept = np.zeros(len(network.ends), bool)
    is_kept[data.sites.edge[rows]] = True
    is_kept |= network.is_link & np.isin(network.ends, network.ends[is_kept]).all(axis=1)
    # The field leaks away at dead ends, so those that the cut has made are taken off.
    before, after = (
        np.bincount(ends.ravel(), minlength=network.junction_count)
        for ends in (network.ends, network.ends[is_kept])
    )
    is_whole = is_kept & ~((after == 1) & (before > 1))[network.ends].any(axis=1)
    whole, kept = (data.measured[own[data.sites.edge]].sum() for own in (is_whole, is_kept))
    return is_whole if whole > kept / 2 else is_kept


def _part(tally: Tally, is_kept: Mask) -> Observations:
    """Classes and covariates, which it may lack some of, go into its efforts."""
    cells, data = tally.cells, tally.data
    own = Cells(cells.network.part(is_kept), cells.longest).sites
    rows = tally.row_of_cell[is_kept[cells.sites.edge]]
    own, rows = own.take(rows >= 0), rows[rows >= 0]
    return rows_of(own.with_effort(explained_counts(data)[rows]), data.measured[rows], {})
