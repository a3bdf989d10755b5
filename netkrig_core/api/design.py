"""Where to measure next, and what the present sites are worth."""

from __future__ import annotations

from collections.abc import Mapping

from numpy.typing import ArrayLike

from ..data.placing.pieces import Pieces
from ..data.sites import Sites
from ..inference.model import Model
from ..support.progress import SILENT, Progress
from ..tasks.design.losses import Losses, losses_of
from ..tasks.design.problem import MapSites
from ..tasks.design.proposal import Proposal, propose


def next_sites(
    model: Model,
    count: int,
    targets: Sites | Pieces,
    covariates: Mapping[str, ArrayLike] | None = None,
    *,
    candidates: Sites | None = None,
    candidate_covariates: Mapping[str, ArrayLike] | None = None,
    goal: str = "variance",
    threshold: float | None = None,
    seed: int = 0,
    progress: Progress = SILENT,
) -> Proposal:
    """The `count` candidates, or else targets, that most lower the targets' mean `variance`, the
    error of their `total`, or the doubt about their exceeding a `threshold`.
    """
    offered = None if candidates is None else MapSites(candidates, candidate_covariates)
    region = _region(targets, covariates)
    return propose(model, count, region, offered, goal, threshold, seed, progress)


def spare_sites(
    model: Model,
    count: int,
    targets: Sites | Pieces,
    covariates: Mapping[str, ArrayLike] | None = None,
    *,
    goal: str = "variance",
    progress: Progress = SILENT,
) -> Losses:
    """Ranks the model's places by the loss without each, and gives up `count` in turn."""
    return losses_of(model, count, _region(targets, covariates), goal, progress)


def _region(targets: Sites | Pieces, covariates: Mapping[str, ArrayLike] | None) -> MapSites:
    if isinstance(targets, Pieces):
        return MapSites(targets.sites, covariates, targets.length)
    return MapSites(targets, covariates)
