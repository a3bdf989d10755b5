"""Other models of the same data, to compare a fitted one with. None of them changes the map."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from scipy.linalg import LinAlgError

from ..covariance.component import Component, Components
from ..covariance.components.embedding import Embedding
from ..covariance.components.euclidean import Euclidean
from ..covariance.components.reduced_rank import ReducedRank
from ..covariance.components.resistance import Resistance
from ..covariance.components.streams import TailDown, TailUp
from ..covariance.components.whittle_matern import WhittleMatern1, WhittleMatern2
from ..covariance.kernels import KERNELS
from ..data.observations import Observations
from ..support.errors import CancelledError, NetKrigError
from ..support.progress import Progress
from .fit import fit_components
from .fixed import Fixed, parse_fixed
from .mode import Method
from .model import Model

_IN_EVERY_MODEL = ("class", "group", "replicate", "place")


@dataclass(frozen=True)
class Trial:
    """One row of the comparison. A model that could not be fitted has a `reason`, and no scores."""

    title: str
    hyperparameters: int | None = None
    neg2loglik: float | None = None
    aic: float | None = None
    rmspe: float | None = None
    log_score: float | None = None
    coverage: float | None = None
    reason: str = ""


def compare(
    model: Model, kernel: str, method: Method, level: float, progress: Progress
) -> list[Trial]:
    """The model's own row; then, for the default model with no time, its rivals' by log score."""
    own = _trial_of(model, level)
    if not model.is_default or model.data.has_times:
        return [own]
    rivals, fitted, refused = _rivals(model.data, kernel), [], []
    for components, step in zip(rivals, progress.split(len(rivals))):
        step.announce(f"Fitting {_title_of(components)}, to compare with")
        alike = replace(_alike(model, method.seed), fixed=_held_in(components, method.fixed))
        try:
            fitted.append(_trial_of(fit_components(model.data, components, alike, step), level))
        except CancelledError:
            raise
        except (NetKrigError, LinAlgError) as error:
            refused.append(Trial(_title_of(components), reason=str(error)))
    return [own, *sorted(fitted, key=lambda trial: trial.log_score or 0.0), *refused]


def straight_line_baseline(model: Model, seed: int, progress: Progress) -> Model | None:
    """Fitted as the model was, with its first kernel. None for a straight-line one, or in time."""
    if model.is_planar or model.data.has_times:
        return None
    kernels = [getattr(term.component, "kernel", "") for term in model.terms]
    kernel = next((name for name in kernels if name in KERNELS), "exponential")
    if model.is_default and kernel == "matern":
        kernel = "exponential"
    progress.announce("Fitting the usual straight-line method, to compare with")
    return fit_components(model.data, [Euclidean(kernel)], _alike(model, seed), progress)


def _rivals(data: Observations, kernel: str) -> list[Components]:
    """The models that a user might have named."""
    sites = data.sites
    rivals: list[Components] = []
    if sites.has_places:
        rivals += [(Euclidean(name),) for name in dict.fromkeys((kernel, "spherical", "gaussian"))]
    if sites.table is not None:
        return [*rivals, (ReducedRank(kernel),), (Embedding(kernel),)]
    if sites.network is None:
        return [*rivals, (Euclidean(kernel, anisotropic=True),)]
    rivals += [(WhittleMatern1(),), (WhittleMatern2(),), (Resistance(),)]
    if sites.network.are_streams:
        rivals += [(TailUp(),), (TailDown(),), (TailUp(), TailDown())]
    return rivals


def _alike(model: Model, seed: int) -> Method:
    return Method(model.estimation, seed=seed, is_pilot_enough=model.is_default)


def _held_in(components: Components, fixed: Fixed) -> Fixed:
    """Without what is fixed for other models' parts."""
    owners = {*_IN_EVERY_MODEL, *(component.name for component in components)}
    return {
        name: value
        for name, value in parse_fixed(fixed).items()
        if "." not in name or name.partition(".")[0] in owners
    }


def _title_of(components: Sequence[Component]) -> str:
    return " + ".join(component.title for component in components)


def _trial_of(model: Model, level: float) -> Trial:
    check = model.leave_one_out
    return Trial(
        title=_title_of([term.component for term in model.terms if not term.component.is_noise]),
        hyperparameters=len(model.parameters) - len(model.fixed),
        neg2loglik=model.neg2loglik,
        aic=model.aic,
        rmspe=check.rmspe,
        log_score=check.log_score,
        coverage=check.coverage(level),
    )
