"""Estimating a model's parameters by likelihood."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..covariance.component import Component
from ..errors import NetKrigError, TooLargeError, require_choice
from ..network.sites import Sites
from ..notes import Note, counted, warning
from ..progress import SILENT, Progress
from .likelihood import ESTIMATIONS
from .model import Model
from .objective import NUGGET, Objective
from .observations import Observations, observe
from .search import Minimum, search
from .settings import Fixed, apply_choices, parse_fixed

MOST_DENSE_SITES = 5000


def fit(
    sites: Sites,
    values: ArrayLike,
    *components: Component,
    covariates: Mapping[str, ArrayLike] | None = None,
    estimation: str = "reml",
    fixed: Fixed = None,
    starts: int | None = None,
    seed: int = 0,
    progress: Progress = SILENT,
) -> Model:
    """Fits `values = trend + components + nugget` by `reml` or `ml`.

    Rows with a NaN are left out. `fixed` holds settings by name, as text or a mapping.
    `starts` is the number of descents; by default, fewer for larger data.
    """
    data = observe(sites, values, covariates)
    return fit_observations(data, components, estimation, fixed, starts, seed, progress)


def fit_observations(
    data: Observations,
    components: Sequence[Component],
    estimation: str = "reml",
    fixed: Fixed = None,
    starts: int | None = None,
    seed: int = 0,
    progress: Progress = SILENT,
) -> Model:
    require_choice("estimation", estimation, ESTIMATIONS)
    if len({component.name for component in components}) < len(components):
        raise NetKrigError("A model can hold each kind of component only once.")
    components, settings = apply_choices(components, parse_fixed(fixed))
    is_dense = len(components) != 1 or components[0].is_dense
    _require_size(len(data), is_dense)
    terms = tuple(c.bind(data.sites, seed, progress.part(0.0, 0.15)) for c in components)
    objective = Objective(data, terms, settings, estimation)
    is_dense |= 0 in objective.fixed.values()
    _require_size(len(data), is_dense)
    rank = len(data) if is_dense else terms[0].rank or len(data)
    affordable = _affordable_starts(len(data) * rank**2)
    minimum = search(
        objective,
        np.log([parameter.bounds for parameter in objective.searched]),
        np.log([parameter.likely for parameter in objective.searched]),
        starts=starts or affordable * (2 if any(term.is_rugged for term in terms) else 1),
        seed=seed,
        progress=progress.part(0.15, 1.0),
    )
    if not np.isfinite(minimum.value):
        raise NetKrigError(
            "The covariance matrix is singular for every setting tried. Let the nugget be "
            "estimated, shorten a fixed range, use fewer knots, or choose a rougher kernel such "
            "as the exponential."
        )
    notes = [*data.notes, *(note for term in terms for note in term.notes)]
    notes += _data_notes(data) + _search_notes(objective, minimum)
    parameters = objective.values_at(minimum.at)
    return Model(data, terms, parameters, frozenset(objective.fixed), estimation, tuple(notes))


def _require_size(count: int, is_dense: bool) -> None:
    if is_dense and count > MOST_DENSE_SITES:
        raise TooLargeError(
            f"This model needs a full covariance matrix, and {count:,} points are past its limit "
            f"of {MOST_DENSE_SITES:,}. Reduced rank on its own, with a nugget, scales further."
        )


def _affordable_starts(operations: float) -> int:
    return 4 if operations < 3e8 else 2 if operations < 3e9 else 1


def _data_notes(data: Observations) -> list[Note]:
    notes = []
    pieces = len(np.unique(data.sites.piece))
    if pieces > 1:
        notes.append(
            warning(
                f"The observations lie on {pieces:,} disconnected pieces, with no covariance "
                "along the network between them."
            )
        )
    if len(data) < 30:
        notes.append(
            warning(
                f"With only {counted(len(data), 'point')} the covariance is poorly known, and "
                "the intervals do not allow for that."
            )
        )
    return notes


def _search_notes(objective: Objective, minimum: Minimum) -> list[Note]:
    notes = []
    if not minimum.converged:
        notes.append(warning("The search for the best fit had not settled when it stopped."))
    for parameter, value in zip(objective.searched, np.exp(minimum.at)):
        low, high = parameter.bounds
        is_variance = parameter.name == NUGGET or parameter.name.endswith(".sill")
        if not is_variance and not low * 1.01 < value < high / 1.01:
            side = "lower" if value < np.sqrt(low * high) else "upper"
            notes.append(
                Note(
                    f"{parameter.name} ended at the {side} limit of its search, so the data do "
                    "not pin it down. Do not quote it as an estimate."
                )
            )
    return notes
