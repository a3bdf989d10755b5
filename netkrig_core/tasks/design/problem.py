"""The design problem: a model's map with its hyperparameters held, and how its errors are
related to new measurements.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import RegularGridInterpolator
from scipy.special import ndtr

from ...covariance.catalogue import SPATIAL
from ...covariance.component import Component
from ...covariance.components.basis import Basis
from ...covariance.components.embedding import Embedding
from ...covariance.components.euclidean import Euclidean
from ...covariance.components.reduced_rank import ReducedRank
from ...covariance.components.whittle_matern import WhittleMatern1
from ...data.sites import Sites
from ...inference.fit import fit_model
from ...inference.mode import Method
from ...inference.model import Model
from ...likelihoods.likelihood import Outcomes
from ...posterior.posterior import ErrorsTowards
from ...posterior.prediction import OF_A_FIELD, LatentPredictive
from ...support.arrays import Floats, Indices, Mask
from ...support.errors import NetKrigError
from ...support.notes import Note
from ...support.progress import Progress

_TOPIC = "planning"
_REFITTED = "A model built on knots or basis functions cannot tell what a new site would add"
_SCORES = np.linspace(-3.3, 3.3, 33)
_SCRAP, _ALL_SCRAPS = 0.01, 0.1  # of the map's length
_RULING = 0.2  # of the map's variance, beyond their share of its length


def for_planning(model: Model, progress: Progress) -> Model:
    """With its hyperparameters held, and only the notes on that.

    Knots and bases are made from the present sites. What they leave out would pass for noise, which
    no new site can lower, so a whole field is fitted in their place.
    """
    model.require_design()
    parts = [getattr(term.component, "inner", term.component) for term in model.terms]
    if not any(isinstance(part, (ReducedRank, Basis)) for part in parts):
        notes = tuple(note for note in model.notes if note.topic == _TOPIC)
        return replace(model, averaging=None, held_out=None, notes=notes)
    data = model.data
    if data.has_times:
        raise NetKrigError(f"{_REFITTED}. Fit the model again with another covariance.")
    whole: Component = WhittleMatern1() if data.sites.network else Euclidean()
    whole = whole if data.sites.table is None else Embedding()
    kept = {p.name: p for p in parts if p.name in SPATIAL and not isinstance(p, ReducedRank)}
    components = list({whole.name: whole, **kept}.values())
    again = fit_model(data, components, Method(has_priors=True), progress)
    return replace(again, notes=(_said(whole),), is_on_lines=model.is_on_lines)


def _said(whole: Component) -> Note:
    return Note(
        f"{_REFITTED}. So the sites and all figures are those of {whole.name}, fitted to the same "
        "data in their place.",
        warning=True,
        topic=_TOPIC,
    )


@dataclass(frozen=True, eq=False)
class MapSites:
    """Sites that stand for the map. Along lines each has its `metres`; points count alike."""

    sites: Sites
    covariates: Mapping[str, ArrayLike] | None = None
    metres: Floats | None = None


@dataclass(frozen=True, eq=False)
class DesignProblem:
    """The `rows` of a region that can be predicted."""

    predictive: LatentPredictive
    rows: Indices
    size: Floats
    is_of_lines: bool

    def __len__(self) -> int:
        return len(self.rows)

    def covariances(self, towards: ErrorsTowards, count: int, progress: Progress) -> Floats:
        """Shape (count, rows), with its errors held back as the map's are."""
        predictive, matrix = self.predictive, np.empty((count, len(self)), np.float32)
        for rows, block in towards(predictive.targets, predictive.design, progress):
            matrix[:, rows] = (block * (predictive.kept[rows, None] / self.unit)).T
        return matrix

    @property
    def on_scraps(self) -> Mask:
        """Small separate pieces of line, from the smallest up, while they are little of the map."""
        piece = self.predictive.targets.piece
        shares = np.bincount(piece, self.size) / self.size.sum()
        order = np.argsort(shares, kind="stable")
        is_small = (shares[order] < _SCRAP) & (shares[order].cumsum() <= _ALL_SCRAPS)
        return np.isin(piece, order[is_small]) & self.is_of_lines

    @property
    def unit(self) -> float:
        """Of those covariances, so that they fit single precision."""
        return float(self.predictive.process.usual)


def design_problem(model: Model, region: MapSites, noun: str, progress: Progress) -> DesignProblem:
    """The model's predictions over a `region`, where it has any. `noun` is for errors."""
    predictive = model.predictive(region.sites, region.covariates, progress)
    rows = np.flatnonzero(np.isfinite(predictive.mean))
    if not len(rows):
        raise NetKrigError(f"No {noun} can be predicted: each lacks a covariate or its category.")
    size = np.ones(len(rows)) if region.metres is None else region.metres[rows]
    notes = tuple(note for note in predictive.notes if note.topic != OF_A_FIELD)
    return DesignProblem(
        replace(predictive.take(rows), notes=notes), rows, size, region.metres is not None
    )


def map_of(model: Model, region: MapSites, progress: Progress) -> DesignProblem:
    """Without its scraps, if they would rule the goal."""
    whole = design_problem(model, region, "target", progress)
    is_scrap, variance = whole.on_scraps, whole.size * whole.predictive.sd**2
    length, share = (own[is_scrap].sum() / own.sum() for own in (whole.size, variance))
    if not share > _RULING + length:
        return whole
    text = (
        f"Small disconnected pieces of the network make {length:.2%} of its length but {share:.0%} "
        "of the map's variance. The figures leave them out."
    )
    kept = np.flatnonzero(~is_scrap)
    predictive = replace(whole.predictive.take(kept), notes=(*whole.predictive.notes, Note(text)))
    return DesignProblem(predictive, whole.rows[kept], whole.size[kept], True)


def usual_effort(model: Model) -> float:
    """A value that was observed, so that trials are whole."""
    return float(np.sort(model.data.effort)[len(model.data) // 2])


def measurement_variances(model: Model, predictive: LatentPredictive) -> Floats:
    """Of the normal measurement of each linear predictor that would say as much as a real value.

    That is `v² / (v - v')`, where v' is the linear predictor's variance afterwards, over all likely
    values.
    """
    if model.likelihood.is_normal:
        return predictive.sd**2
    points = np.column_stack([predictive.mean, np.log(predictive.sd)])
    low, high = points.min(axis=0) - 1e-6, points.max(axis=0) + 1e-6
    axes = np.linspace(low[0], high[0], 10), np.linspace(low[1], high[1], 4)
    score, mean, log_sd = (a.ravel() for a in np.meshgrid(_SCORES, *axes, indexing="ij"))
    effort, likelihood = np.full(len(mean), usual_effort(model)), model.likelihood
    outcomes, sd = Outcomes(effort, effort, np.zeros(len(mean), np.intp)), np.exp(log_sd)
    outcomes = replace(outcomes, values=likelihood.value_at(ndtr(score), mean, sd, outcomes))
    after = likelihood.tilt(outcomes, mean, sd**2, mean).variance / sd**2
    probabilities = np.exp(-(_SCORES**2) / 2)
    share = 1 - probabilities @ after.reshape(len(_SCORES), -1) / probabilities.sum()
    table = np.log(np.maximum(share, 1e-9)).reshape(10, 4)
    return predictive.sd**2 / np.exp(RegularGridInterpolator(axes, table)(points))
