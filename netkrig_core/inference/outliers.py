"""Finding gross errors, such as slipped decimal points and codes for no data.

Gross errors inflate the variance that they are judged by, and so hide each other. So suspects are
set aside, the model is fitted again, and each is judged by its prediction from the rest (Hadi and
Simonoff 1993). That is repeated until no verdict changes. Data with no suspect is fitted once.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Callable, Optional, cast

import numpy as np
from numpy.linalg import LinAlgError
from scipy.special import expit, log_ndtr

from ..data.observations import Observations
from ..data.suspects import possible_codes
from ..support.arrays import Floats, Mask, distinct_rows
from ..support.errors import CancelledError, NetKrigError
from ..support.notes import counted
from ..support.progress import Progress
from .contamination import gross_error_probability, slipped_decimal_point
from .mode import Mode
from .model import Model

OUTLIERS = ("auto", "discount", "keep")
_MOST_FITS = 5
# A suspect is off by this many of the model's standard errors, and of the other errors' own.
_FAR, _FAR_FROM_THE_REST = 3.0, 6.0
_MAD_OF_A_NORMAL = 0.6745
_MASKING = 0.15  # of the squared errors: suspects that make up less of them hide nothing
_PRIOR_OF_A_CODE = 0.01
_NEGLIGIBLE = 0.002  # of the rows: so few verdicts can change and leave the hyperparameters alone

Fit = tuple[Model, Mode]
# From some of the data, and any earlier fit to start from.
Fitter = Callable[[Observations, Optional[Fit], Progress], Fit]


@dataclass(frozen=True, eq=False)
class Screening:
    """Each row's `probability` of being a gross error, the `fit` without the rows that are
    `set_aside` as such, and any that was made on the way `with_all` the rows.
    """

    probability: Floats
    set_aside: Mask
    fit: Fit
    with_all: Fit | None


def screened(data: Observations, fit: Fitter, progress: Progress) -> Screening:
    """`fit` finds a model's mode for some of the data."""
    codes = [
        rows for rows in possible_codes(data.measured, data.values) if not data.side[rows].any()
    ]
    aside = np.logical_or.reduce([np.zeros(len(data), bool), *codes])
    tried, with_all, earlier = aside.copy(), None, None
    for done in range(_MOST_FITS):
        step = progress.part(1 - 0.2**done, 1 - 0.2 ** (done + 1))
        if aside.any() and (without := _fit_without(aside, data, fit, earlier, step)):
            found = without
        else:
            aside = np.zeros(len(data), bool)
            found = with_all = with_all or fit(data, None, step)
        probability, is_suspect = _judged(found[0], data, aside, codes)
        wanted = probability > 0.5
        # Suspects that prove wrong may have hidden more. The last fits are left for the verdicts.
        if 2 * np.sum(wanted & aside) >= aside.sum() and done < _MOST_FITS - 2:
            wanted |= is_suspect & ~tried
        if (wanted == aside).all():
            break
        is_settled = aside.any() and wanted.any() and np.mean(wanted != aside) < _NEGLIGIBLE
        if is_settled or done == _MOST_FITS - 1:
            held = _fit_without(probability > 0.5, data, _held, found, step.part(1, 1))
            if held is not None:
                found, aside = held, probability > 0.5
            break
        aside, tried, earlier = wanted, tried | wanted, found
    # Where the rest could not be fitted alone, nothing shows that a value is wrong.
    probability = np.where(aside, np.maximum(probability, 0.5), np.minimum(probability, 0.5))
    return Screening(probability, aside, found, with_all)


def _fit_without(
    aside: Mask, data: Observations, fit: Fitter, earlier: Fit | None, step: Progress
) -> Fit | None:
    """None if the rest is too few or too alike to fit."""
    step.announce(f"Fitting without {counted(aside.sum(), 'value')} that may be wrong")
    try:
        return fit(replace(data.take(~aside), notes=()), earlier, step)
    except CancelledError:
        raise
    except (NetKrigError, LinAlgError):
        return None


def _held(data: Observations, earlier: Fit | None, progress: Progress) -> Fit:
    """The same hyperparameters, for other rows."""
    model, mode = cast(Fit, earlier)
    data = data.on_scale(model.data.likelihood)
    terms = tuple(term.component.bind(data.spots, 0, progress) for term in model.terms)
    return model.with_process(data=data, terms=terms), mode


@dataclass(frozen=True, eq=False)
class _Errors:
    """Of each value, given the other rows that are not set aside. NaN where it has no prediction.

    Args:
        z: its error in standard errors. For counts and limits, that is the deviance residual of the
            predictive distribution.
        unexplained: the size of the part of that which no step in a record explains.
        slipped: the density of `z`, if the value's decimal point has slipped.
    """

    z: Floats
    unexplained: Floats
    slipped: Floats

    @property
    def suspects(self) -> Mask:
        """Gross errors shrink the others' errors, and shift them, so those set their own scale."""
        known = self.z[np.isfinite(self.z)]
        spread = np.median(np.abs(known - np.median(known))) / _MAD_OF_A_NORMAL
        is_far = np.nan_to_num(self.unexplained) > max(_FAR, _FAR_FROM_THE_REST * spread)
        return is_far & (np.sum(self.z[is_far] ** 2) > _MASKING * len(known))


def _judged(
    model: Model, data: Observations, aside: Mask, codes: list[Mask]
) -> tuple[Floats, Mask]:
    """Each row's probability, and whether it is worth a fit without it."""
    errors, probability = _errors(model, data, aside), np.zeros(len(data))
    known = np.isfinite(errors.z)
    if not known.any():
        return probability, known
    probability[known] = gross_error_probability(
        errors.z[known],
        errors.unexplained[known],
        errors.slipped[known],
        2 if data.has_times else 1,
    )
    is_judged = _can_be_judged(data, aside)
    probability *= is_judged
    for rows in codes:
        if aside[rows].all() and known[rows].any():
            probability[rows] = _probability_of_a_code(errors.z[rows & known], len(data))
    is_suspect = errors.suspects
    if model.process.by_place is not None and not aside.any():
        # One gross error in a short record passes for a place that varies much.
        is_suspect |= _errors(model.with_process(by_place=None), data, aside).suspects
    return probability, is_suspect & is_judged


def _can_be_judged(data: Observations, aside: Mask) -> Mask:
    """An exact value is what it is said to be. Nor can a place be judged that is alone in its class
    or group, as one motorway among lanes may be, unless its own other rows speak against it.
    """
    sites, can = data.sites, np.ones(len(data), bool)
    if len(sites.error):
        can &= sites.error != 0
    for names in (sites.kind, sites.group):
        if len(names):
            number = distinct_rows(names)[1]
            can &= np.bincount(number, ~aside)[number] > ~aside
    return can


def _probability_of_a_code(errors: Floats, count: int) -> float:
    """Equal values are one mistake, or none. Each is either put there whatever the truth, or else
    is a value that far out by chance.
    """
    share = max(len(errors) / count, _PRIOR_OF_A_CODE)
    beyond = log_ndtr(-np.minimum(np.abs(errors), 1e6))
    return float(expit(np.sum(np.log(share) - beyond)))


def _errors(model: Model, data: Observations, aside: Mask) -> _Errors:
    mean, variance = np.full((2, len(data)), np.nan)
    mean[~aside], variance[~aside] = model.at_mode.regression.leave_out(np.arange(len(model.data)))
    mean += model.data.level
    mean[aside], variance[aside] = model.predicted_rows(data, aside)
    likelihood, outcomes = model.likelihood, data.outcomes
    predictor = likelihood.link.of_threshold(data.measured) if likelihood.is_normal else data.values
    errors, rows = np.full(len(data), np.nan), np.isfinite(mean + predictor)
    errors[rows] = (predictor - mean)[rows] / np.sqrt(variance[rows])
    if (own := np.intersect1d(np.flatnonzero(rows), data.indirect)).size:
        at_the_value, predicted = (
            likelihood.tilt(outcomes.take(own), centre[own], variance[own], predictor[own]).log_area
            for centre in (predictor, mean)
        )
        errors[own] = np.sign(errors[own]) * np.sqrt(2 * np.maximum(at_the_value - predicted, 0))
    if (is_off_scale := np.isfinite(mean) & ~rows).any():  # as a negative value is, under a root
        pred, se = likelihood.moments(mean[is_off_scale], np.sqrt(variance[is_off_scale]))
        errors[is_off_scale] = (data.measured[is_off_scale] - pred) / np.maximum(se, 1e-300)
    unexplained, slipped = np.abs(errors), np.zeros(len(data))
    if data.has_times:
        outside = _outside_its_neighbours(data, predictor, ~aside) / np.sqrt(variance)
        unexplained = np.where(rows, np.minimum(unexplained, outside), unexplained)
    rows[data.indirect] = False
    slipped[rows] = slipped_decimal_point(
        data.measured[rows], mean[rows], np.sqrt(variance[rows]), likelihood.link
    )
    return _Errors(errors, unexplained, slipped)


def _outside_its_neighbours(data: Observations, values: Floats, is_kept: Mask) -> Floats:
    """How far each value lies outside the span of the kept ones before and after it, at its place.

    A spike goes and comes back. The values on either side of a step, as at the start of a flood,
    are as far from their predictions, but each agrees with one neighbour.
    """
    order = np.lexsort((data.sites.time, data.place))
    own, place = values[order], data.place[order]
    kept, every = np.flatnonzero(is_kept[order]), np.arange(len(order))
    neighbours = []
    for rank in (np.searchsorted(kept, every) - 1, np.searchsorted(kept, every, "right")):
        row = kept[np.clip(rank, 0, len(kept) - 1)]
        is_there = (rank >= 0) & (rank < len(kept)) & (place[row] == place)
        neighbours.append(np.where(is_there, own[row], np.nan))
    outside = np.empty(len(order))
    outside[order] = np.maximum(np.fmin(*neighbours) - own, own - np.fmax(*neighbours))
    return np.maximum(np.nan_to_num(outside, nan=np.inf), 0.0)
