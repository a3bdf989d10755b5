"""From counted events to their rate."""

from __future__ import annotations

import numpy as np

from ..posterior.posterior import Posterior
from ..solvers.policy import NUGGET
from ..support.progress import Progress
from .baseline import flat_counts
from .clustering import clustering_of
from .estimate import SETTLED, first_guess, fit_unshared, log_normal_rates, settle
from .rate import EventRate, Solution
from .tally import Counted


def fit_counted(counted: Counted, seed: int, progress: Progress) -> EventRate:
    tally, data = counted.tally, counted.tally.data
    fitted = fit_unshared(counted, seed, progress.part(0.0, 0.65))
    terms, settings = fitted.terms, fitted.parameters
    posterior = Posterior(data, terms, settings, "reml")
    found = settle(posterior, data, first_guess(tally, data), SETTLED)
    vars(posterior)["regression"] = found.regression
    clustering = clustering_of(counted, flat_counts(data), seed, progress.part(0.9, 1.0))
    mean, sd = log_normal_rates(data, found)
    links = found.tilted.mean, mean, sd, sd / np.sqrt(found.tilted.variance)
    model = EventRate(
        data,
        terms,
        settings,
        frozenset([NUGGET]),
        "reml",
        (*counted.notes, *fitted.notes),
        solution=Solution(tally, found.regression.stand_ins, *links, clustering),
    )
    vars(model)["at_mode"] = posterior
    return model
