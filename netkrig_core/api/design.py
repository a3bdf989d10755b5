"""Where to measure next, and what the present sites are worth."""

from __future__ import annotations

from ..data.placing.locating import Points, as_sites
from ..data.placing.pieces import Pieces
from ..data.trend import Covariates
from ..inference.model import Model
from ..support.progress import SILENT, Progress
from ..tasks.design.losses import Losses, losses_of
from ..tasks.design.problem import MapSites
from ..tasks.design.proposal import Proposal, propose


def next_sites(
    model: Model,
    count: int,
    targets: Points,
    covariates: Covariates = None,
    *,
    candidates: Points | None = None,
    candidate_covariates: Covariates = None,
    goal: str = "variance",
    threshold: float | None = None,
    seed: int = 0,
    progress: Progress = SILENT,
) -> Proposal:
    """Proposes new sites, which are chosen as a set for what they would tell about the map.

    A measurement at `s` lowers a target's variance by `C(t, s)² / (C(s, s) + noise)`, where `C` is
    the posterior covariance. docs/methods.md says how the set is found.

    Args:
        model: from `fit`.
        count: the number of new sites.
        targets: the map: pieces of line, sites, or a GeoDataFrame of points.
        covariates: the targets', as in `Model.predict`.
        candidates: the places that could be measured; by default, the targets.
        candidate_covariates: theirs, likewise.
        goal: what to lower: the targets' mean `variance`, the error of their `total`, or the
            uncertainty about which of them exceed the `threshold`.
        threshold: for that last goal, in the values' own units.
        seed: for sampling the targets and candidates, if there are very many.
    """
    region, offered = _map_sites(model, targets, covariates), None
    if candidates is not None:
        offered = _map_sites(model, as_sites(candidates, model.data.sites), candidate_covariates)
    return propose(
        model, count, region, offered, goal=goal, threshold=threshold, seed=seed, progress=progress
    )


def spare_sites(
    model: Model,
    count: int,
    targets: Points,
    covariates: Covariates = None,
    *,
    goal: str = "variance",
    progress: Progress = SILENT,
) -> Losses:
    """Ranks the places that were measured by how much worse the map would be without each.

    Args:
        model: from `fit`.
        count: the number of places to give up in turn, each time the one that is missed least.
        targets, covariates: the map, as in `next_sites`.
        goal: `variance` or `total`, as there.
    """
    return losses_of(model, count, _map_sites(model, targets, covariates), goal, progress)


def _map_sites(model: Model, points: Points, covariates: Covariates) -> MapSites:
    sites = as_sites(points, model.data.sites)
    metres = points.length if isinstance(points, Pieces) else None
    return MapSites(sites, model.data.covariates_of(sites, covariates), metres)
