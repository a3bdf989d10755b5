"""The hyperparameters that make the data likeliest, or the mode of their posterior."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..covariance.component import Term
from ..covariance.noise import ByPlace
from ..data.observations import Observations
from ..posterior.gaussian_process import GaussianProcess
from ..support.errors import NetKrigError
from ..support.parameter import Values
from ..support.progress import Progress
from ..support.threads import threads_for
from .fixed import Fixed, parse_fixed
from .model import Model
from .objective import Objective
from .optimiser import Minimum
from .priors import Space
from .starts import search

_ROUGHLY = 1e-3  # in -2 log-likelihood, for each row


@dataclass(frozen=True)
class Method:
    """How a model is fitted.

    Args:
        estimation: `reml`, `ml` or `bayes`.
        fixed: the hyperparameters and options to hold, by name.
        starts: the number of descents, if it is not left to the search.
        seed: for the knots, and for the starting points of several descents.
        has_priors: whether to use priors, even under `reml` or `ml`.
        finds_scale: whether to choose among the plain, the root and the log scale.
        is_default: whether this is the default model, whose parts shrink under their priors.
        is_pilot_enough: whether large data's hyperparameters may come from a part of it.
    """

    estimation: str = "reml"
    fixed: Fixed = None
    starts: int | None = None
    seed: int = 0
    has_priors: bool = False
    finds_scale: bool = False
    is_default: bool = False
    is_pilot_enough: bool = False

    def integrates(self, data: Observations) -> bool:
        """Whether predictions allow for the hyperparameters being estimated. In time they must:
        however many the places, what they all share is one short series.
        """
        return self.estimation == "bayes" or (data.has_times and self.estimation != "ml")

    def uses_priors(self, data: Observations) -> bool:
        """Presences cannot tell a field of short range from their own noise. Left free, its sill
        drifts upward and takes every coefficient with it.
        """
        if self.has_priors or self.is_default or self.integrates(data):
            return True
        return self.estimation == "reml" and data.is_binary


@dataclass(frozen=True, eq=False)
class Mode:
    """The end of a search, with every hyperparameter's value there. If it chose among scales, it
    has the mode `on_each_scale`, by name.
    """

    objective: Objective
    minimum: Minimum
    values: Values
    on_each_scale: Mapping[str, Mode] = field(default_factory=dict)

    @property
    def data(self) -> Observations:
        return self.objective.data

    def model_of(self, data: Observations, terms: Sequence[Term]) -> Model:
        """These hyperparameters, taken as known, for the same rows or for all of a pilot's data."""
        space = self.objective.space
        process = GaussianProcess(
            data,
            tuple(terms),
            self.values,
            self.objective.estimation,
            by_place=self.objective.by_place,
            warm_start=self.objective.warm_start,
        )
        fixed = frozenset(space.fixed)
        return Model(process, fixed, is_default=space.shrinks, has_priors=space.has_priors)


def find_mode(
    data: Observations,
    terms: Sequence[Term],
    method: Method,
    progress: Progress,
    *,
    start: Mode | None = None,
    is_rough: bool = False,
    by_place: ByPlace | None = None,
) -> Mode:
    """It may `start` from the same model's mode for a part of the data, or on another scale. A
    mode that `is_rough` is only near enough to compare scales by. Amplitudes `by_place` are held.
    """
    has_priors, fixed = method.uses_priors(data), parse_fixed(method.fixed)
    space = Space(data, terms, fixed, has_priors=has_priors, shrinks=method.is_default)
    first = hessian = None
    if start is not None:
        first, hessian = start.minimum.at, start.minimum.hessian * len(data) / len(start.data)
    objective = Objective(data, terms, space, method.estimation, hessian=hessian, by_place=by_place)
    if is_rough:
        objective.tolerance = _ROUGHLY * len(data)
    with threads_for(objective.plan.work ** (1 / 3)):
        minimum = search(objective, first, None if start else method.starts, method.seed, progress)
        if not np.isfinite(minimum.value):
            raise _no_usable_covariance(data)
        values = objective.values_at(minimum.at)
    objective.release()
    return Mode(objective, minimum, values, start.on_each_scale if start else {})


def _no_usable_covariance(data: Observations) -> NetKrigError:
    if not data.likelihood.is_normal:
        return NetKrigError(
            f"The {data.likelihood.name} fit did not converge for any parameters tried. A fixed "
            "sill may be too large, or a few extreme values may dominate."
        )
    return NetKrigError(
        "The covariance matrix is singular for all parameters tried. Let the nugget be "
        "estimated, shorten a fixed range, use fewer knots, or choose a rougher kernel such "
        "as the exponential."
    )
