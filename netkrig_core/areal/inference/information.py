"""Fisher's information with the prior's added: the precision of the normal approximation.

For the covariance's parameters it is the sum over replicates of `E[(Σᵢa)' P (Σⱼa)] / 2`, where P is
the replicate's precision, Σᵢ a slope of its covariance and `a ~ N(0, P)`. A few probes `a` give it
for all links at once, where differences would take one gradient for each.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.blas import dsyrk, dtrmm

from ...linalg.dense_factor import DenseFactor
from ...support.arrays import Floats
from ...support.progress import Progress
from .holes import Solved
from .posterior import COEFFICIENT_SPREAD, Posterior, covariance_of


def information(
    posterior: Posterior, point: Floats, probes: int, rng: np.random.Generator, progress: Progress
) -> tuple[DenseFactor, DenseFactor]:
    """Of the covariance's parameters and of the trend's, which share none."""
    variances, size = posterior.variances(point), posterior.covariance_size
    correlation = posterior.structure.correlation(posterior.own(point))[0]
    covariance = covariance_of(correlation, variances)
    whole = DenseFactor(covariance)
    push, slopes = posterior.structure.push(posterior.own(point)), posterior.variance_slopes(point)
    observed = posterior.observed[posterior.observed.any(axis=1)]
    observed = observed[np.argsort(observed.sum(axis=1), kind="stable")]
    directions = _directions(len(covariance), probes, rng)
    total = np.eye(size, order="F")
    for index, direction in enumerate(directions):
        progress.update(index / len(directions))
        seen = observed[int((index + 0.5) * len(observed) / len(directions))]
        rows = slice(None) if seen.all() else seen
        root = (whole if seen.all() else DenseFactor(covariance[np.ix_(seen, seen)])).inverse_lower
        probe = np.zeros(len(seen))
        probe[rows] = direction[rows] @ root
        by_variance = np.column_stack([correlation @ probe, probe, 0 * probe + probe.sum()])
        changes = np.hstack([push(variances[0] * probe), by_variance @ slopes])[rows]
        white = dtrmm(1.0, root, changes.T, side=1, lower=1, trans_a=1, overwrite_b=1)
        share = len(observed) / (2 * len(directions))
        total = dsyrk(share, white, beta=1.0, c=total, lower=1, overwrite_c=1)
    return DenseFactor(total.T, overwrite=True), _of_trend(posterior, whole.inverse())


def _directions(size: int, count: int, rng: np.random.Generator) -> Floats:
    """At right angles, so that as many as there are areas make the expectation exact."""
    return np.sqrt(size) * np.linalg.qr(rng.normal(size=(size, min(size, count))))[0].T


def _of_trend(posterior: Posterior, precision: Floats) -> DenseFactor:
    replicates, root = Solved(posterior.holes, precision), posterior.level_root
    design = COEFFICIENT_SPREAD * posterior.design
    rows = []
    for column in np.moveaxis(design, 2, 0):
        solved = replicates.filled(column) @ precision
        rows.append(np.append(np.tensordot(solved, design, 2), solved.sum(axis=0) @ root))
    top, count = np.array(rows), len(rows)
    matrix = np.vstack([top, np.hstack([top[:, count:].T, root.T @ replicates.summed() @ root])])
    return DenseFactor(matrix + np.eye(len(matrix)), overwrite=True)
