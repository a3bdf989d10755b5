"""The one call that fits a kriging model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from numpy.typing import ArrayLike

from .covariance.component import Component
from .fitting.choice import choose
from .fitting.estimate import Method, fit_observations
from .fitting.settings import Fixed
from .likelihoods.families import response_of
from .model import Model
from .network.sites import Sites
from .observations.rows import observe
from .support.notes import Note
from .support.progress import SILENT, Progress


def fit(
    sites: Sites,
    values: ArrayLike,
    *components: Component,
    covariates: Mapping[str, ArrayLike] | None = None,
    family: str = "gaussian",
    transform: str = "none",
    estimation: str = "reml",
    fixed: Fixed = None,
    starts: int | None = None,
    seed: int = 0,
    progress: Progress = SILENT,
) -> Model:
    """Fits `values = trend + components + nugget` by `reml` or `ml`.

    With no components, it tries the sensible ones and keeps the best. Rows with a NaN are left
    out. `fixed` holds settings by name, as text or a mapping. `starts` is the number of
    descents; by default, fewer for larger data.
    """
    data = observe(sites, values, covariates, response=response_of(family, transform))
    method = Method(estimation, fixed, starts, seed)
    if components:
        return fit_observations(data, components, method, progress)
    choice = choose(data, "exponential", method, 0.9, progress)
    return replace(choice.model, notes=(Note(choice.why), *choice.notes, *choice.model.notes))
