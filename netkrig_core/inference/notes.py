"""What a user should know about a fit."""

from __future__ import annotations

import numpy as np

from ..data.noise import NUGGET
from ..data.repeats import repeat_notes
from ..solvers.assembly import local_variance, own_values
from ..support.notes import Note, counted, detail, warning
from .model import Model
from .optimiser import Minimum
from .priors import Space

FEW_PLACES = 100  # with fewer, one best set of hyperparameters makes intervals too narrow
_HANDFUL = 30  # with fewer, even averaging leaves skewed values and counts out of calibration
_FEW_IN_TIME, _FEW_TIMES = 15, 6  # places and times, with fewer of which nothing is vouched for
_TOLERATED_GAP = 0.05
_USE_BAYES = "To allow for that, set ESTIMATION to bayes."
_WIDE_INTERCEPT = detail(
    "The intervals allow for the uncertainty of the covariance parameters. A very long range is "
    "hard to rule out, so the interval of the intercept errs on the wide side."
)
UNSETTLED = warning(
    "The search for the best fit had not settled when it stopped, so a better fit may exist."
)


def fit_notes(model: Model, space: Space, minimum: Minimum) -> list[Note]:
    """What a user should know of the data, of the search's end, and of each term."""
    notes = [*model.data.notes, *repeat_notes(model.data), *_data_notes(model)]
    if not minimum.converged:
        notes.append(UNSETTLED)
    notes += _bound_notes(model, space, minimum)
    for term in model.terms:
        notes += [*term.notes, *term.notes_at(own_values(term, model.parameters))]
    notes += _balance_notes(model)
    if model.averaging is None:
        return notes + _known_hyperparameter_notes(model)
    return notes if model.is_default else [*notes, _WIDE_INTERCEPT]


def _known_hyperparameter_notes(model: Model) -> list[Note]:
    """A field with a long range leaves few independent stretches to tell its own mean by."""
    if len(model.fixed) == len(model.parameters):
        return []
    regression, data = model.at_mode.regression, model.data
    predictors, variances = regression.without_noise(0.0)
    spread = np.var(predictors - data.design @ regression.coefficients) + variances.mean()
    worth = spread / regression.information.quadratic_forms(data.design.mean(axis=0)[None])[0]
    if worth >= FEW_PLACES:
        return []
    text = (
        "If you quote the coefficients, note that the standard errors of the intercept, and of "
        "covariates that change slowly across the map, are somewhat too small. They treat the "
        "fitted covariance as if it were known exactly."
    )
    return [Note(f"{text} {_USE_BAYES}")]


def _balance_notes(model: Model) -> list[Note]:
    if abs(model.balance.gap) <= _TOLERATED_GAP:
        return []
    text = (
        f"The predictions at the measured points add up to {np.exp(-model.balance.gap):.0%} of the "
        "measured values, so totals will be off. A few extreme values, or an effort that counts do "
        "not grow with, may be the cause."
    )
    return [warning(text)]


def _data_notes(model: Model) -> list[Note]:
    data, notes = model.data, []
    pieces = len(np.unique(data.sites.piece))
    if pieces > 1 and not model.is_planar:
        notes.append(
            detail(
                f"The points lie on {pieces:,} disconnected pieces of the network. The components "
                "that follow the lines are independent from piece to piece."
            )
        )
    few = counted(data.evidence, "place" if data.evidence == data.place_count else "rare event")
    is_estimated = len(model.fixed) < len(model.parameters)
    if data.has_times and model.has_priors:
        return notes + (_time_notes(model, few) if is_estimated else [])
    if is_estimated and model.estimation != "bayes" and data.evidence < FEW_PLACES:
        notes.append(
            warning(
                f"With only {few}, how fast the values change with distance is poorly known. This "
                "fit ignores that, so its intervals tend to be too narrow at new places, even if "
                f"they suit the measured ones. {_USE_BAYES}"
            )
        )
    elif is_estimated and data.evidence < _enough_under_priors(model):
        notes.append(
            warning(
                f"With only {few}, the spread of such values is poorly known, and rests partly on "
                "the model's assumptions. Take the means, probabilities, coefficients and errors "
                "as rough."
            )
        )
    return notes


def _time_notes(model: Model, few: str) -> list[Note]:
    notes, times = [], len(model.data.times)
    if model.data.evidence < _FEW_IN_TIME:
        text = (
            f"With only {few}, how places differ is poorly known, and rests partly on the model's "
            "assumptions."
        )
        notes.append(warning(f"{text} Take the errors at new places as rough."))
    if times < _FEW_TIMES:
        text = f"The data has only {times} dates or years, so forecasts for others would be rough."
        notes.append(Note(text))
    return notes


def _enough_under_priors(model: Model) -> int:
    """A single presence or absence says least of all."""
    data = model.data
    if data.is_binary:
        return FEW_PLACES
    return _HANDFUL if data.likelihood.link.is_multiplicative else 0


def _bound_notes(model: Model, space: Space, minimum: Minimum) -> list[Note]:
    notes, likelihood = [], model.data.likelihood
    for parameter, position, is_variance in zip(space.searched, minimum.at, space.is_variance):
        name, bound = parameter.name, parameter.bound_at(position)
        if is_variance and bound == "upper" and not likelihood.is_normal:
            notes.append(
                warning(
                    f"The variance {name} grew to its limit, since {likelihood.too_wide()}. Do not "
                    f"trust {likelihood.subject} away from the observations."
                )
            )
        elif not is_variance and bound:
            notes.append(
                detail(
                    f"{name} ended at the {bound} limit of its search, "
                    "so the data do not pin it down. Do not quote it as an estimate."
                )
            )
    noise = model.parameters[NUGGET] + local_variance(model.terms, model.parameters)
    share = noise / model.data.residual_variance
    if (
        likelihood.is_normal
        and NUGGET not in model.fixed
        and model.estimation != "bayes"
        and share < 1e-4
        and model.data.place_count < FEW_PLACES
    ):
        notes.append(
            warning(
                "The noise in the measurements (the nugget) is estimated as almost zero, so the "
                "map claims no error at the points. With few places that is often chance. "
                f"{_USE_BAYES}"
            )
        )
    return notes
