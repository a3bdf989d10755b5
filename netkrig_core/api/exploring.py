"""The validity check and the variogram, as single calls."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..covariance.kernels import kernel_named
from ..data.distances import Metric
from ..data.observations import observe
from ..data.placing.locating import Points, as_sites
from ..data.sites import Sites
from ..data.trend import Covariates
from ..inference.fixed import Fixed
from ..support.errors import NetKrigError
from ..support.frames import plain_column
from ..support.progress import SILENT, Progress
from ..tasks.validity import check
from ..tasks.validity.candidate import Candidate, shapes_from
from ..tasks.validity.variography import Variography, study_variogram


def check_validity(
    sites: Points,
    kernel: str = "exponential",
    *,
    range: float | None = None,
    sill: float = 1.0,
    nugget: float = 0.0,
    targets: Points | None = None,
    metric: str | None = None,
    norm: float = 2.0,
    fixed: Fixed = None,
    progress: Progress = SILENT,
) -> check.Check:
    """Checks whether a kernel of the distances among these sites is a valid covariance.

    It is if `sill · kernel(distance / range) + nugget · I` has no negative eigenvalue. With
    distance along a network that can fail (Ver Hoef 2018).

    Args:
        sites: from `locate`. A GeoDataFrame of points is taken to lie in the plane.
        kernel: its name, such as `exponential`, `spherical` or `gaussian`.
        range: in metres, to judge one model. By default, all ranges are scanned.
        sill, nugget: the rest of that model.
        targets: points to judge together with the sites, which can fail when each set passes.
        metric: `shortest`, `resistance`, `euclidean` or `norm`; by default the first, or
            `euclidean` in the plane.
        norm: the exponent of that last metric.
        fixed: the kernel's `smoothness` or `power`, as in `fit`.
    """
    sites = as_sites(sites)
    targets = None if targets is None else as_sites(targets, sites)
    (candidate,) = _candidates([kernel], fixed)
    if range is not None and not (range > 0 and min(sill, nugget) >= 0 and sill + nugget > 0):
        raise NetKrigError("The model to judge needs a range, and a sill or nugget, above zero.")
    model = None if range is None else replace(candidate, range=range, sill=sill, nugget=nugget)
    distance = _metric(sites, metric, norm)
    return check.check_validity(
        sites, distance, [candidate], model=model, targets=targets, progress=progress
    )


def variogram(
    sites: Points,
    values: ArrayLike | str,
    *,
    covariates: Covariates = None,
    breaks: int | Sequence[float] | None = None,
    kernels: Sequence[str] = (),
    metric: str | None = None,
    norm: float = 2.0,
    progress: Progress = SILENT,
) -> Variography:
    """Computes the empirical variogram, and fits each kernel to it by weighted least squares.

    In each bin of distance, `gamma` is half the mean squared difference between the pairs, and
    `robust` is Cressie and Hawkins's estimate of the same.

    Args:
        sites, values: as in `fit`.
        covariates: as in `fit`. The variogram is then that of the residuals.
        breaks: a number of bins, or their edges in metres.
        kernels: the names of those to fit.
        metric, norm: as in `check_validity`.
    """
    sites = as_sites(sites)
    edges = [] if breaks is None else np.atleast_1d(breaks).tolist()
    return study_variogram(
        observe(sites, plain_column(sites.column(values)), covariates, fewest=2),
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
