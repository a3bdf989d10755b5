"""Straight-line kriging of the same data, to show what the network adds."""

from __future__ import annotations

from ..covariance.components.euclidean import Euclidean
from ..covariance.kernels import KERNELS
from ..model import Model
from ..support.progress import Progress
from .estimate import LOW_RANK_KNOTS, Method, fit_observations

MOST_EXACT_SITES = 1500


def straight_line_baseline(model: Model, seed: int, progress: Progress) -> Model | None:
    """With the model's first kernel; None if the model is a straight-line one itself.

    Larger data gets knots, so that the report does not outlast the fit.
    """
    components = [term.component for term in model.terms]
    if all(component.is_planar for component in components):
        return None
    kernel = next(
        (k for c in components if (k := getattr(c, "kernel", "")) in KERNELS), "exponential"
    )
    knots = LOW_RANK_KNOTS if len(model.data.places) > MOST_EXACT_SITES else None
    method = Method(model.estimation, seed=seed)
    return fit_observations(model.data, [Euclidean(kernel, knots=knots)], method, progress)
