"""Cross-validation by leaving out whole regions, which shows the errors far from any data."""

from __future__ import annotations

import numpy as np
from scipy.linalg import LinAlgError
from scipy.spatial import cKDTree

from ..covariance.knots import cluster
from ..data.observations import Observations
from ..posterior.scores import CrossValidation
from ..support.arrays import Indices
from ..support.errors import CancelledError, NetKrigError
from ..support.progress import Progress
from .held_out import from_the_rest
from .model import Model


def leave_regions_out(
    model: Model, count: int, seed: int, progress: Progress
) -> tuple[Indices, CrossValidation]:
    """Each point's k-means region, and its prediction from the other regions.

    The hyperparameters are held. The trend and any embedding are made again, and knots in
    the region go with it.
    """
    data = model.data
    region = regions_of(data, count, seed, progress)
    mean, sd = np.full((2, len(data)), np.nan)
    for number in range(region.max() + 1):
        step = progress.part(number / count, (number + 1) / count)
        held = region == number
        try:
            mean[held], variance = from_the_rest(model, held, seed, step)
        except CancelledError:
            raise
        except (NetKrigError, LinAlgError) as error:
            raise NetKrigError(
                f"The model cannot be fitted without spatial block {number + 1}, so ask for more "
                f"and smaller blocks. {error}"
            ) from error
        sd[held] = np.sqrt(variance)
    check = model.as_given(CrossValidation(data.outcomes, mean, sd, model.likelihood))
    if model.gross_errors is None:
        return data.with_copies(region), check
    given, aside = model.gross_errors.data, model.gross_errors.is_discounted
    regions = region[cKDTree(data.sites.space).query(given.sites.space)[1]]
    regions[~aside] = region
    return given.with_copies(regions), check


def regions_of(data: Observations, count: int, seed: int, progress: Progress) -> Indices:
    """By k-means. No place is split."""
    first = data.first_of_place
    return cluster(data.sites.space[first], count, seed, progress)[data.place]
