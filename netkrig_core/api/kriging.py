"""The one call that fits a kriging model."""

from __future__ import annotations

from collections.abc import Mapping

from numpy.typing import ArrayLike

from ..covariance.component import Component
from ..data.observations import observe
from ..data.placing.classes import with_line_classes
from ..data.sites import Sites
from ..inference.fit import fit_model
from ..inference.fixed import Fixed
from ..inference.mode import Method
from ..inference.model import Model
from ..likelihoods.catalogue import likelihood_of
from ..support.frames import plain_column
from ..support.numbers import read_measurements
from ..support.progress import SILENT, Progress


def fit(
    sites: Sites,
    values: ArrayLike,
    *components: Component,
    covariates: Mapping[str, ArrayLike] | None = None,
    family: str = "gaussian",
    transform: str | None = None,
    estimation: str = "reml",
    fixed: Fixed = None,
    starts: int | None = None,
    seed: int = 0,
    season: str | float | None = None,
    progress: Progress = SILENT,
) -> Model:
    """Fits `values = trend + components + nugget` by `reml`, `ml` or `bayes`.

    With no components, it fits the default model, under priors. `transform` is then `auto` by
    default, and otherwise `none`. Rows with a NaN are left out, and text such as `<0.05` is a
    limit. `fixed` holds hyperparameters by name, as text or a mapping. `starts` is the number of
    descents; by default, fewer for larger data. If the sites have times, the components stand in a
    model of space and time, which has the calendar's seasons unless `season` is a length of time or
    `none`.
    """
    cells, side = plain_column(values), None
    if cells.dtype.kind in "OU" and cells.ndim == 1:
        cells, side = read_measurements(cells.tolist(), lambda row: f"Value {row + 1}")
    sites, transform = with_line_classes(sites), transform or ("none" if components else "auto")
    data = observe(sites, cells, covariates, likelihood=likelihood_of(family, transform), side=side)
    method = Method(estimation, fixed, starts, seed, finds_scale=transform == "auto")
    return fit_model(data, components, method, progress, season=season)
