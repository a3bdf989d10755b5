"""A model's predictions of rows that it was not fitted to, with its hyperparameters held."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..covariance.component import Component
from ..data.observations import Observations
from ..support.arrays import Floats, Mask
from ..support.progress import SILENT, Progress
from .model import Model


def for_other_rows(
    model: Model, data: Observations, components: Iterable[Component], seed: int, progress: Progress
) -> Model:
    """The same hyperparameters, with its `components` bound again to other `data`."""
    terms = tuple(component.bind(data.spots, seed, progress) for component in components)
    return replace(model, held_out=None, gross_errors=None).with_process(data=data, terms=terms)


def from_the_rest(model: Model, rows: Mask, seed: int, progress: Progress) -> tuple[Floats, Floats]:
    """As `predicted_rows`, for some of the model's own, from all its others.

    The trend and any embedding are made again. A place that has no row left is a new one: its knots
    go with it, and its amplitudes and secondary variables are not known.
    """
    data, components = model.data, [term.component for term in model.terms]
    has_gone = ~np.isin(data.place[rows], data.place[~rows])
    if has_gone.any():
        gone = data.sites.take(rows).take(has_gone)
        components = [component.without(gone) for component in components]
        model = model.with_process(by_place=None)
    rest = for_other_rows(model, data.take(~rows), components, seed, progress)
    mean, variance = predicted_rows(rest, data, rows, progress)
    if rest.secondaries and has_gone.any():
        moved, gained = rest.without_secondaries(data.sites.take(rows))
        mean, variance = mean + moved @ rest.at_mode.regression.coefficients, variance + gained
    return mean, variance


def predicted_rows(
    model: Model, data: Observations, rows: Mask, progress: Progress = SILENT
) -> tuple[Floats, Floats]:
    """The mean and variance of the linear predictor at these `rows` of some other `data`, with each
    one's own noise.
    """
    if not rows.any():
        return np.empty(0), np.empty(0)
    covariates = {name: column[rows] for name, column in data.covariates.items()}
    found = model.predictive(data.sites.take(rows), covariates, progress)
    if not data.noise.is_uneven:
        return found.mean, found.sd**2
    # A known error is put on the model's scale at a value that is sure to lie on it.
    measured = np.clip(data.measured, model.data.measured.min(), model.data.measured.max())
    alike = replace(data, likelihood=model.data.likelihood, measured=measured)
    noise = model.posterior.noise_of(alike)[rows]
    return found.mean, found.sd**2 - found.nugget + noise
