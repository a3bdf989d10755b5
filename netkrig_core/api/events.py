"""The one call that fits a rate of events."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..data.sites import Sites
from ..network.lines import per_feature
from ..support.frames import named_columns
from ..support.progress import SILENT, Progress
from ..tasks.events.cells import cells_for
from ..tasks.events.fit import fit_counted
from ..tasks.events.rate import EventRate
from ..tasks.events.rounding import unrounded
from ..tasks.events.tally import count_events


def event_rate(
    events: Sites,
    *,
    weights: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    covariates: Mapping[str, ArrayLike] | None = None,
    seed: int = 0,
    progress: Progress = SILENT,
) -> EventRate:
    """Events per km along the network that the `events` were located on, by its classes too.

    `exposure` and each covariate have a value for every line that the network was built from.
    """
    events, notes = unrounded(events, seed)
    network, cells = events.lines, cells_for(events)

    def of_cells(what: str, column: ArrayLike) -> ArrayLike:
        own = per_feature(what, np.atleast_1d(column), network.edges)
        return own[network.edges.feature[cells.sites.edge]]

    columns = {
        name: of_cells(f"values of '{name}'", c) for name, c in named_columns(covariates).items()
    }
    at_risk = None if exposure is None else of_cells("exposures", exposure)
    counted = count_events(events, cells, weights, at_risk, columns)
    return fit_counted(replace(counted, notes=notes + counted.notes), seed, progress)
