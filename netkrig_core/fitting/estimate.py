"""Estimating a model's parameters by likelihood."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..covariance.component import Component, Term
from ..covariance.components.euclidean import Euclidean
from ..covariance.components.group import Group
from ..covariance.components.norm import Norm
from ..covariance.parameters import Parameter, Values
from ..likelihoods.families import Family
from ..linalg.blas import threads_for
from ..model import Model
from ..observations.rows import Observations
from ..solvers.assembly import NUGGET, own_values
from ..solvers.laplace import require_no_separation
from ..solvers.regression import ESTIMATIONS
from ..support.errors import NetKrigError, TooLargeError, require_choice
from ..support.notes import Note, counted, warning
from ..support.progress import SILENT, Progress
from .objective import Objective
from .search import Minimum, search
from .settings import Fixed, apply_choices, parse_fixed

MOST_DENSE_SITES = 5000
MOST_DENSE_MIXED = 1500  # above this a straight-line part goes low-rank, if its partners can
LOW_RANK_KNOTS = 150
SLOW_WORK = 3e8  # operations per likelihood, above which the search makes do with one start


@dataclass(frozen=True)
class Method:
    """`hints` are parameter values to start from."""

    estimation: str = "reml"
    fixed: Fixed = None
    starts: int | None = None
    seed: int = 0
    hints: Values = field(default_factory=dict)


def fit_observations(
    data: Observations, components: Sequence[Component], method: Method, progress: Progress = SILENT
) -> Model:
    require_choice("estimation", method.estimation, ESTIMATIONS)
    if isinstance(data.response, Family):
        require_no_separation(data, data.response)
    components, settings = _prepared(data, components, method)
    terms = tuple(c.bind(data.places, method.seed, progress.part(0.0, 0.1)) for c in components)
    objective = Objective(data, terms, settings, method.estimation)
    count, searched = len(data.places), objective.searched
    _require_size(count, is_dense=not objective.is_latent)
    work = sum(term.latent_work or 0 for term in terms) if objective.is_latent else count**3 / 2
    with threads_for(work ** (1 / 3)):
        minimum = search(
            objective,
            np.array([list(map(p.position, p.bounds)) for p in searched]),
            np.array([list(map(p.position, p.likely)) for p in searched]),
            starts=method.starts or _affordable_starts(work, terms, len(searched)),
            seed=method.seed,
            progress=progress.part(0.1, 1.0),
            hint=np.array([_hint(parameter, method.hints) for parameter in searched]),
            is_slow=work > SLOW_WORK and not method.starts and not any(t.is_stepped for t in terms),
        )
    if not np.isfinite(minimum.value) and isinstance(data.response, Family):
        raise NetKrigError(
            f"The {data.response.name} fit did not converge for any setting tried. A fixed sill "
            "may be too large, or a few extreme counts may dominate: try negative_binomial."
        )
    if not np.isfinite(minimum.value):
        raise NetKrigError(
            "The covariance matrix is singular for every setting tried. Let the nugget be "
            "estimated, shorten a fixed range, use fewer knots, or choose a rougher kernel such "
            "as the exponential."
        )
    values = objective.values_at(minimum.at)
    notes = [*data.notes, *_data_notes(data, terms), *_search_notes(objective, minimum, data)]
    for term in terms:
        notes += [*term.notes, *term.notes_at(own_values(term, values))]
    return Model(data, terms, values, frozenset(objective.fixed), method.estimation, tuple(notes))


def _prepared(
    data: Observations, components: Sequence[Component], method: Method
) -> tuple[list[Component], dict[str, float | str]]:
    """Adds the groups' component, applies the fixed options, and checks what can be, at once."""
    components = [*components, *([Group()] if len(data.sites.group) else [])]
    if not components or len({component.name for component in components}) < len(components):
        raise NetKrigError("A model needs a component, and can hold each kind only once.")
    components, settings = apply_choices(components, parse_fixed(method.fixed))
    if Norm("power") in components and (method.estimation != "reml" or data.layout is not None):
        raise NetKrigError("The power variogram has no variance: it needs REML, and no replicates.")
    count = len(data.places)
    others = [component for component in components if not isinstance(component, Euclidean)]
    if count > (MOST_DENSE_MIXED if others else MOST_DENSE_SITES) and not any(
        c.is_dense for c in others
    ):
        components = [
            replace(c, knots=LOW_RANK_KNOTS) if isinstance(c, Euclidean) and c.is_dense else c
            for c in components
        ]
    _require_size(count, is_dense=any(component.is_dense for component in components))
    return components, settings


def _require_size(count: int, *, is_dense: bool) -> None:
    if is_dense and count > MOST_DENSE_SITES:
        raise TooLargeError(
            f"This model needs a full covariance matrix, and {count:,} points are past its limit "
            f"of {MOST_DENSE_SITES:,}. whittle_matern_1, reduced_rank and euclidean scale further, "
            "with a nugget."
        )


def _affordable_starts(work: float, terms: Sequence[Term], dimensions: int) -> int:
    if any(term.is_rugged for term in terms):
        return 8 if work < 3e7 else 3
    return 1 if dimensions <= 2 else 4 if work < 1e7 else 2


def _hint(parameter: Parameter, hints: Values) -> float:
    is_usable = parameter.name in hints and not _is_variance(parameter)
    return parameter.position(hints[parameter.name]) if is_usable else np.nan


def _is_variance(parameter: Parameter) -> bool:
    return parameter.name == NUGGET or parameter.name.endswith(".sill")


def _data_notes(data: Observations, terms: Sequence[Term]) -> list[Note]:
    notes = []
    pieces = len(np.unique(data.sites.piece))
    if pieces > 1 and any(not term.component.is_planar for term in terms):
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


def _search_notes(objective: Objective, minimum: Minimum, data: Observations) -> list[Note]:
    notes = []
    if not minimum.converged:
        notes.append(warning("The search for the best fit had not settled when it stopped."))
    for parameter, position in zip(objective.searched, minimum.at):
        low, high = map(parameter.position, parameter.bounds)
        if _is_variance(parameter) and isinstance(data.response, Family) and position > high - 0.01:
            text = (
                f"The fit has not converged: {parameter.name} grew to its limit, since place alone"
            )
            notes.append(
                warning(f"{text} all but separates the outcomes. Do not trust its chances.")
            )
        if not _is_variance(parameter) and not low + 0.01 < position < high - 0.01:
            side = "lower" if position < (low + high) / 2 else "upper"
            notes.append(
                Note(
                    f"{parameter.name} ended at the {side} limit of its search, so the data do "
                    "not pin it down. Do not quote it as an estimate."
                )
            )
    return notes
