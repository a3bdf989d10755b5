"""A model's map with its settings held, and how its errors are related to new measurements."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import RegularGridInterpolator
from scipy.special import ndtr

from ..likelihoods.likelihood import Outcomes
from ..model import Model
from ..network.sites import Sites
from ..posterior.posterior import ErrorsTowards
from ..posterior.prediction import Forecast
from ..support.arrays import Floats, Indices
from ..support.errors import NetKrigError
from ..support.progress import Progress

_SCORES = np.linspace(-3.3, 3.3, 33)


@dataclass(frozen=True, eq=False)
class Region:
    """Sites that stand for the map. Along lines each has its `metres`; points count alike."""

    sites: Sites
    covariates: Mapping[str, ArrayLike] | None = None
    metres: Floats | None = None


@dataclass(frozen=True, eq=False)
class Outlook:
    """The `rows` of a region that can be predicted."""

    forecast: Forecast
    rows: Indices
    size: Floats
    is_of_lines: bool

    def __len__(self) -> int:
        return len(self.rows)

    def covariances(self, towards: ErrorsTowards, count: int, progress: Progress) -> Floats:
        """Shape (count, rows), with its errors held back as the map's are."""
        forecast, matrix = self.forecast, np.empty((count, len(self)), np.float32)
        for rows, block in towards(forecast.targets, forecast.design, progress):
            matrix[:, rows] = (block * (forecast.kept[rows, None] / self.unit)).T
        return matrix

    @property
    def unit(self) -> float:
        """Of those covariances, so that they fit single precision."""
        return float(self.forecast.process.usual)


def with_settings_held(model: Model) -> Model:
    model.require_design()
    return model.changed(averaging=None, held_out=None)


def outlook_of(model: Model, region: Region, noun: str, progress: Progress) -> Outlook:
    forecast = model.forecast(region.sites, region.covariates, progress)
    rows = np.flatnonzero(np.isfinite(forecast.mean))
    if not len(rows):
        raise NetKrigError(f"No {noun} can be predicted: each lacks a covariate or its category.")
    size = np.ones(len(rows)) if region.metres is None else region.metres[rows]
    return Outlook(forecast.take(rows), rows, size, region.metres is not None)


def usual_effort(model: Model) -> float:
    """A value that was observed, so that trials are whole."""
    return float(np.sort(model.data.effort)[len(model.data) // 2])


def measurement_variances(model: Model, forecast: Forecast) -> Floats:
    """Of the normal measurement of each link that would say as much as a real value.

    That is `v² / (v - v')`, where v' is the link's variance afterwards, over all likely values.
    """
    if model.likelihood.is_normal:
        return forecast.sd**2
    points = np.column_stack([forecast.mean, np.log(forecast.sd)])
    low, high = points.min(axis=0) - 1e-6, points.max(axis=0) + 1e-6
    axes = np.linspace(low[0], high[0], 10), np.linspace(low[1], high[1], 4)
    score, mean, log_sd = (a.ravel() for a in np.meshgrid(_SCORES, *axes, indexing="ij"))
    effort, likelihood = np.full(len(mean), usual_effort(model)), model.likelihood
    outcomes, sd = Outcomes(effort, effort, np.zeros(len(mean), np.intp)), np.exp(log_sd)
    outcomes = replace(outcomes, values=likelihood.value_at(ndtr(score), mean, sd, outcomes))
    after = likelihood.tilt(outcomes, mean, sd**2, mean).variance / sd**2
    chances = np.exp(-(_SCORES**2) / 2)
    share = 1 - chances @ after.reshape(len(_SCORES), -1) / chances.sum()
    table = np.log(np.maximum(share, 1e-9)).reshape(10, 4)
    return forecast.sd**2 / np.exp(RegularGridInterpolator(axes, table)(points))
