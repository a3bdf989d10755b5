"""Block kriging: weighted means of the field, with their errors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix, diags

from ..covariance.component import MOST_SUMMED
from ..model import Model
from ..network.sites import Sites
from ..solvers.assembly import NUGGET
from ..support.arrays import AnyArray, Floats
from ..support.errors import TooLargeError
from ..support.notes import Note, counted, warning
from ..support.progress import Progress

MOST_CELLS = 100_000_000


@dataclass(frozen=True, eq=False)
class BlockMeans:
    """NaN for a block with no target, or with one that cannot be predicted."""

    mean: Floats
    se: Floats
    notes: list[Note]


def block_means(
    model: Model,
    targets: Sites,
    covariates: Mapping[str, AnyArray],
    sizes: csr_matrix,
    *,
    is_discrete: bool,
    progress: Progress,
) -> BlockMeans:
    """`sizes` is (blocks, targets); with replicates, all targets are of one.

    Noise averages out of a continuous block, but is part of a group of points.
    """
    model.require_global("Block kriging")
    if sizes.shape[0] * len(model.data) > MOST_CELLS:
        limit = MOST_CELLS // len(model.data)
        raise TooLargeError(f"{sizes.shape[0]:,} blocks are past this model's limit of {limit:,}.")
    normal = model.normal_at(targets, covariates, progress.part(0, 0.3))
    response = model.data.response
    total = np.ravel(sizes.sum(axis=1))
    weights = csr_matrix(diags(1 / np.where(total > 0, total, 1)) @ sizes)
    expected = response.moments(normal.mean, normal.sd)[0]
    mean = np.where(total > 0, weights @ expected, np.nan)
    notes, known = list(normal.notes), np.flatnonzero(np.isfinite(mean))
    if response.name != "none":
        shifted = response.moments(normal.mean + 1e-5 * normal.sd, normal.sd)[0]
        weights = weights @ diags(np.nan_to_num((shifted - expected) / (1e-5 * normal.sd + 1e-300)))
        notes.append(
            warning(
                f"The model is of a {response.name} scale, which is not additive. The means and "
                "totals add up the back-transformed predictions, and their errors are only a "
                "first-order approximation, which is too small where predictions are uncertain."
            )
        )
    se, weights = np.full(len(mean), np.nan), weights[known]
    if len(known):
        design = np.nan_to_num(model.design_at(targets, covariates))
        variance = _variances(model, targets, weights, design, progress.part(0.3, 1.0))
        noise = model.parameters[NUGGET] * np.ravel(weights.power(2).sum(axis=1))
        se[known] = np.sqrt(np.abs(variance + is_discrete * noise))
    crowded = np.count_nonzero(np.diff(weights.indptr) > MOST_SUMMED)
    if crowded and any(term.component.is_dense for term in model.terms):
        text = (
            f"In {counted(crowded, 'block')} the variance is from an even {MOST_SUMMED:,} targets."
        )
        notes.append(Note(text))
    return BlockMeans(mean, se, notes)


def _variances(
    model: Model, targets: Sites, weights: csr_matrix, design: Floats, progress: Progress
) -> Floats:
    data, regression = model.data, model.regression
    cross, prior = np.zeros((len(data.places), weights.shape[0])), np.zeros(weights.shape[0])
    for index, (sill, field) in enumerate(model.scaled_fields):
        step = progress.part(index / len(model.terms), (index + 1) / len(model.terms))
        with_sites, own = field.sums(targets, weights, step)
        cross += sill * with_sites
        prior += sill * own
    if data.layout is not None:
        cross = cross[data.layout.place] * (data.sites.replicate == targets.replicate[0])[:, None]
    unexplained = weights @ design - cross.T @ regression.solved_design
    explained = np.einsum("ij,ij->j", cross, regression.solver.solve(cross))
    return prior - explained + regression.information.quadratic_forms(unexplained)
