"""What a user should know about a fit."""

from __future__ import annotations

import numpy as np

from ..data.noise import NUGGET
from ..data.repeats import repeat_notes
from ..solvers.assembly import local_variance, own_values
from ..support.notes import Note, counted, warning
from .model import Model
from .optimiser import Minimum
from .priors import Space

FEW_PLACES = 100  # with fewer, one best set of hyperparameters makes intervals too narrow
_HANDFUL = 30  # with fewer, even averaging leaves skewed values and counts out of calibration
_FEW_IN_TIME, _FEW_TIMES = 15, 6  # places and times, with fewer of which nothing is vouched for
_TOLERATED_GAP = 0.05
_USE_BAYES = "To allow for that, set ESTIMATION to 'Allow for estimated settings' (bayes)."
_WIDE_INTERCEPT = Note(
    "The intervals allow for the settings being estimated. A very long range is hard to rule out, "
    "so the intercept's errs on the wide side."
)
UNSETTLED = warning("The search for the best fit had not settled when it stopped.")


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
        "Near points are alike, so all of them tell the overall level only as well as about "
        f"{max(round(worth), 1)} independent ones would. The settings are taken as known, which "
        "makes the errors of the intercept, and of covariates that change slowly across the map, "
        "somewhat too small."
    )
    return [Note(f"{text} {_USE_BAYES}")]


def _balance_notes(model: Model) -> list[Note]:
    if abs(model.balance.gap) <= _TOLERATED_GAP:
        return []
    text = (
        f"The predicted means at the observed points add up to {np.exp(-model.balance.gap):.0%} of "
        "the observed values, so totals will be off. A few extreme values, or an effort that "
        "counts do not grow with, may be the cause."
    )
    return [warning(text)]


def _data_notes(model: Model) -> list[Note]:
    data, notes = model.data, []
    pieces = len(np.unique(data.sites.piece))
    if pieces > 1 and not model.is_planar:
        notes.append(
            warning(
                f"The observations lie on {pieces:,} disconnected pieces, with no covariance "
                "along the network between them."
            )
        )
    few = counted(data.evidence, "place" if data.evidence == data.place_count else "rare event")
    is_estimated = len(model.fixed) < len(model.parameters)
    if data.has_times and model.has_priors:
        return notes + (_time_notes(model, few) if is_estimated else [])
    if is_estimated and model.estimation != "bayes" and data.evidence < FEW_PLACES:
        notes.append(
            warning(
                f"With only {few} the covariance is poorly known, "
                f"so the intervals and the reported error are too small. {_USE_BAYES}"
            )
        )
    elif is_estimated and data.evidence < _enough_under_priors(model):
        notes.append(
            warning(
                f"With only {few} the spread of such values is "
                "poorly known, and rests partly on the priors. Take means, chances, coefficients "
                "and the reported error as rough."
            )
        )
    return notes


def _time_notes(model: Model, few: str) -> list[Note]:
    notes, times = [], len(model.data.times)
    if model.data.evidence < _FEW_IN_TIME:
        text = (
            f"With only {few}, how places differ is poorly known, and rests partly on the priors."
        )
        notes.append(warning(f"{text} Take the errors at new places as rough."))
    if times < _FEW_TIMES:
        text = f"With only {times} times, forecasts and their errors rest partly on the priors."
        notes.append(warning(text))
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
                    f"{name} grew to its limit: {likelihood.too_wide()}. Do not trust "
                    f"{likelihood.subject} away from the observations."
                )
            )
        elif not is_variance and bound:
            notes.append(
                Note(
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
                "The nugget is estimated as all but zero, so the map claims no error at the "
                "observations. With few places that is often chance; 'bayes' keeps it off zero."
            )
        )
    return notes
