"""The validity check and the variogram, as single calls."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..covariance.kernels import kernel_named
from ..data.distances import Metric
from ..data.observations import observe
from ..data.sites import Sites
from ..inference.fixed import Fixed
from ..support.errors import NetKrigError
from ..support.progress import SILENT, Progress
from ..tasks.validity import check
from ..tasks.validity.candidate import Candidate, shapes_from
from ..tasks.validity.variography import Variography, study_variogram


def check_validity(
    sites: Sites,
    kernel: str = "exponential",
    *,
    range: float | None = None,
    sill: float = 1.0,
    nugget: float = 0.0,
    targets: Sites | None = None,
    metric: str | None = None,
    norm: float = 2.0,
    fixed: Fixed = None,
    progress: Progress = SILENT,
) -> check.Check:
    """Whether a kernel of these distances is a covariance: at this `range`, or else at all.

    `fixed` may set its `smoothness` or `power`.
    """
    (candidate,) = _candidates([kernel], fixed)
    if range is not None and not (range > 0 and min(sill, nugget) >= 0 and sill + nugget > 0):
        raise NetKrigError("The model to judge needs a range, and a sill or nugget, above zero.")
    model = None if range is None else replace(candidate, range=range, sill=sill, nugget=nugget)
    distance = _metric(sites, metric, norm)
    return check.check_validity(
        sites, distance, [candidate], model=model, targets=targets, progress=progress
    )


def variogram(
    sites: Sites,
    values: ArrayLike,
    *,
    covariates: Mapping[str, ArrayLike] | None = None,
    breaks: int | Sequence[float] | None = None,
    kernels: Sequence[str] = (),
    metric: str | None = None,
    norm: float = 2.0,
    progress: Progress = SILENT,
) -> Variography:
    """The empirical variogram, with a least-squares fit of each kernel. `breaks` is a number of
    bins, or their edges in metres.
    """
    edges = [] if breaks is None else np.atleast_1d(breaks).tolist()
    return study_variogram(
        observe(sites, values, covariates, fewest=2),
        _metric(sites, metric, norm),
        _candidates(kernels, None),
        breaks=";".join(f"{edge:.17e}" for edge in edges),
        progress=progress,
    )


def _candidates(kernels: Sequence[str], fixed: Fixed) -> list[Candidate]:
    names = [kernels] if isinstance(kernels, str) else kernels
    return [Candidate(kernel_named(name).name, shapes=shapes_from(fixed)) for name in names]


def _metric(sites: Sites, name: str | None, norm: float) -> Metric:
    is_planar = sites.network is None and sites.table is None
    return Metric(name or ("euclidean" if is_planar else "shortest"), norm)
