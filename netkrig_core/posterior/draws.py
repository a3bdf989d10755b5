"""Draws of the field at targets, conditional on the data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..model import Model, Normal
from ..network.sites import Sites
from ..support.arrays import AnyArray, Floats, Indices
from ..support.errors import TooLargeError
from ..support.notes import Note
from ..support.progress import Progress

MOST_EXACT = 2500
ANCHORS = 1200
MOST_VALUES = 25_000_000


@dataclass(frozen=True, eq=False)
class Simulation:
    """`draws` is (targets, draws), on the measured scale."""

    draws: Floats
    normal: Normal
    notes: list[Note]


def exceedance(model: Model, normal: Normal, threshold: float) -> Floats:
    """Exact, from each target's own distribution."""
    above = normal.mean - model.data.response.to_link(threshold)
    return ndtr(above / np.maximum(normal.sd, 1e-100))


def simulate(
    model: Model,
    targets: Sites,
    covariates: Mapping[str, AnyArray],
    count: int,
    seed: int,
    progress: Progress,
) -> Simulation:
    """Every draw has the kriging mean and variance.

    Up to `MOST_EXACT` targets are drawn jointly. Beyond that a random set of anchors is, and each
    other target given the data and the anchors.
    """
    model.require_global("Simulation")
    if len(targets) * count > MOST_VALUES:
        raise TooLargeError(
            f"{count:,} draws at {len(targets):,} targets are past the limit of {MOST_VALUES:,} "
            "values. Ask for fewer draws, or a wider spacing."
        )
    normal = model.normal_at(targets, covariates, progress.part(0, 0.25))
    rng = np.random.default_rng(seed)
    draws, notes = np.full((len(targets), count), np.nan), list(normal.notes)
    rows = rng.permutation(np.flatnonzero(np.isfinite(normal.mean)))
    anchors, others = np.split(rows, [len(rows) if len(rows) <= MOST_EXACT else ANCHORS])
    if not len(anchors):
        return Simulation(draws, normal, notes)
    posterior = _Posterior(model, targets, model.design_at(targets, covariates), anchors)
    matrix = posterior.with_anchors(anchors)
    np.fill_diagonal(matrix, normal.sd[anchors] ** 2)
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    kept = values > 1e-10 * max(values[-1], 1e-300)  # the rest is rounding, at observed sites
    roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
    shared = rng.normal(size=(len(roots), count))
    draws[anchors] = (vectors * roots) @ shared
    for part in progress.part(0.3, 1.0).chunks(len(others), len(anchors) + len(model.data)):
        loadings = posterior.with_anchors(others[part]) @ (vectors / roots)
        rest = np.abs(normal.sd[others[part]] ** 2 - np.einsum("ij,ij->i", loadings, loadings))
        own = np.sqrt(rest)[:, None] * rng.normal(size=(len(rest), count))
        draws[others[part]] = loadings @ shared + own
    if len(others):
        text = f"{ANCHORS:,} random targets were drawn jointly, and the rest given those."
        notes.append(Note(f"{text} Detail finer than their spacing is independent noise."))
    return Simulation(model.data.response.back(normal.mean[:, None] + draws), normal, notes)


class _Posterior:
    """Covariances of the kriging errors between any targets and the anchors."""

    def __init__(self, model: Model, targets: Sites, design: Floats, anchors: Indices) -> None:
        self._targets, self._design, self._anchors = targets, design, targets.take(anchors)
        self._fields = [(sill, field.towards(self._anchors)) for sill, field in model.scaled_fields]
        regression, cross = model.regression, self._prior(model.data.sites)
        self._condition = regression.solver.conditioner(np.hstack([model.data.design, cross]))
        unexplained: Floats = design[anchors] - cross.T @ regression.solved_design
        self._trend = regression.information.solve(unexplained.T)

    def with_anchors(self, rows: Indices) -> Floats:
        targets, width = self._targets.take(rows), self._design.shape[1]
        smoothed = self._condition(targets).smoothed
        trend = (self._design[rows] - smoothed[:, :width]) @ self._trend
        return self._prior(targets) - smoothed[:, width:] + trend

    def _prior(self, sites: Sites) -> Floats:
        matrix = np.sum([sill * towards(sites) for sill, towards in self._fields], axis=0)
        if len(sites.replicate):
            matrix *= sites.replicate[:, None] == self._anchors.replicate
        return matrix
