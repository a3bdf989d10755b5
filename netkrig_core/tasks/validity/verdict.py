"""Judging one model on the observations, and jointly with targets (Ver Hoef 2018, Eq. 9)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError

from ...data.distances import Metric
from ...data.sites import Sites
from ...support.arrays import Floats, Indices
from ...support.progress import Progress
from .candidate import Candidate
from .eigenvalues import KrigingEquations, Lowest, lowest

MOST_SITES = 5000
MOST_JOINT = 6000
MOST_JOINT_TARGETS = 2500
MOST_TARGET_WORK = 1e12  # targets times sites squared


@dataclass(frozen=True, eq=False)
class Verdict:
    """Variances are NaN where a site was not in the sample, or the matrix is singular."""

    candidate: Candidate
    rows: Indices
    observed: Lowest
    loo_variances: Floats
    joint: Lowest | None = None
    joint_targets: int = 0
    target_variances: Floats | None = None

    @property
    def overall(self) -> Lowest:
        return self.joint or self.observed

    @property
    def weights(self) -> Floats:
        """The sampled sites' part in the lowest eigenvector of the matrix that fails first."""
        failing = self.observed if self.observed.is_negative else self.overall
        return failing.vector[: len(self.rows)]

    @property
    def mending_nugget(self) -> float:
        """Any larger nugget makes the matrix positive definite."""
        return max(0.0, self.candidate.nugget - self.overall.value - self.overall.noise)

    @property
    def negative_loo(self) -> int | None:
        return count_negative(self.loo_variances)

    @property
    def negative_targets(self) -> int | None:
        return count_negative(self.target_variances)


def count_negative(variances: Floats | None) -> int | None:
    """None if no variance was found."""
    if variances is None or np.isnan(variances).all():
        return None
    return int(np.count_nonzero(variances < 0))


def sample_rows(count: int, most: int, seed: int) -> Indices:
    """At most so many of `count` rows, at random, in their order."""
    return np.sort(np.random.default_rng(seed).permutation(count)[:most])


def judge(
    candidate: Candidate,
    sites: Sites,
    targets: Sites | None,
    metric: Metric,
    seed: int,
    progress: Progress,
) -> Verdict:
    """Whether a model is a covariance on the sites, and jointly with any targets."""
    rows = sample_rows(len(sites), MOST_SITES, seed)
    sample = sites.take(rows)
    distances = metric.matrix(sample, progress=progress.part(0.0, 0.2))
    observed = lowest(candidate.among(distances))
    progress.update(0.5)
    # With no nugget, a second point at one place adds only an exact zero to the eigenvalues.
    is_repeat = np.tril(distances == 0, -1).any(axis=1) & (candidate.nugget == 0)
    distinct = np.flatnonzero(~is_repeat)
    matrix = candidate.among(
        distances[np.ix_(distinct, distinct)] if is_repeat.any() else distances
    )
    del distances
    loo = np.full(len(sites), np.nan)
    try:
        equations = KrigingEquations(matrix, np.ones((len(distinct), 1)))
    except LinAlgError:
        equations = None
    del matrix
    if equations is not None:
        loo[rows] = 0.0
        loo[rows[distinct]] = equations.leave_one_out_variances()
        if not observed.is_negative:
            loo[loo < 0] = np.nan  # rounding, in a valid matrix that is all but singular
    if targets is None:
        return Verdict(candidate, rows, observed, loo)
    at_targets = np.full(len(targets), np.nan)
    if equations is not None:
        chosen = sample_rows(len(targets), int(MOST_TARGET_WORK / len(distinct) ** 2), seed)
        at_targets[chosen] = _target_variances(
            candidate, equations, sample.take(distinct), targets.take(chosen), metric, progress
        )
    del equations
    # The joint matrix takes the most suspect targets first.
    room = min(MOST_JOINT - len(sample), MOST_JOINT_TARGETS)
    joined = targets.take(np.argsort(at_targets, kind="stable")[:room])
    joint = lowest(candidate.among(metric.matrix(sample.followed_by(joined))))
    if not joint.is_negative:
        at_targets[at_targets < 0] = 0.0  # rounding, at a target that lies on an observation
    return Verdict(
        candidate=candidate,
        rows=rows,
        observed=observed,
        loo_variances=loo,
        joint=joint,
        joint_targets=len(joined),
        target_variances=at_targets,
    )


def _target_variances(
    candidate: Candidate,
    equations: KrigingEquations,
    sites: Sites,
    targets: Sites,
    metric: Metric,
    progress: Progress,
) -> Floats:
    variances, prior = np.empty(len(targets)), candidate.sill + candidate.nugget
    for rows in progress.part(0.6, 0.9).chunks(len(targets), len(sites), 10_000_000):
        distances = metric.matrix(sites, targets.take(rows)).T
        variances[rows] = equations.variances_at(candidate.between(distances), prior)
    variances[np.abs(variances) < 1e-9 * prior] = 0.0
    return variances
