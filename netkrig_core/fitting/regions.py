"""Cross-validation by leaving out whole regions, which shows the errors far from any data."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import LinAlgError

from ..covariance.knots import cluster
from ..model import Model
from ..scoring.count_validation import validation_of
from ..scoring.cross_validation import CrossValidation
from ..support.arrays import Indices
from ..support.errors import CancelledError, NetKrigError
from ..support.progress import Progress


def leave_blocks_out(
    model: Model, count: int, seed: int, progress: Progress
) -> tuple[Indices, CrossValidation]:
    """Each point's k-means block, and its prediction from the other blocks.

    The covariance settings are held. The trend and any embedding are made again, and knots in
    the block go with it.
    """
    data = model.data
    block = cluster(data.sites.space, count, seed, progress)
    mean, sd = np.full((2, len(data)), np.nan)
    for number in range(block.max() + 1):
        step = progress.part(number / count, (number + 1) / count)
        held = block == number
        try:
            rest = data.take(~held)
            gone = data.sites.take(held)
            terms = tuple(
                t.component.without(gone).bind(rest.places, seed, step) for t in model.terms
            )
            covariates = {name: column[held] for name, column in data.covariates.items()}
            normal = replace(model, data=rest, terms=terms).normal_at(gone, covariates, step)
        except CancelledError:
            raise
        except (NetKrigError, LinAlgError) as error:
            raise NetKrigError(
                f"The model cannot be fitted without spatial block {number + 1}, so ask for more "
                f"and smaller blocks. {error}"
            ) from error
        mean[held], sd[held] = normal.mean, normal.sd
    return block, validation_of(data, mean, sd, model.dispersion)
