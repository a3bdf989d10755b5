"""The positive-definiteness check: properties of the distances, and the smallest eigenvalue
against range (Ver Hoef 2018, Figures 2 and 3).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigvalsh

from ...covariance.eigenmaps import ROUNDING, inner_products
from ...covariance.kernels import kernel_named
from ...data.distances import Metric
from ...data.sites import Sites
from ...support.arrays import Floats, Indices
from ...support.errors import NetKrigError, TooLargeError
from ...support.frames import Record
from ...support.notes import Note, warning
from ...support.progress import SILENT, Progress
from .candidate import Candidate, Guarantee, guarantee
from .eigenvalues import has_negative_eigenvalue, lowest
from .verdict import Verdict, judge, sample_rows

FARTHEST = 1e4  # times the largest distance: the longest range that is tried
_CURVE_POINTS = 40
USUAL_SAMPLE = 400
LARGEST_SAMPLE = 3000
NO_PROOF = "A failure there is a failure of the whole, but a pass is no proof."


@dataclass(frozen=True)
class Triangles:
    """`worst` is (from, via, to), where the detour is shorter than the distance by `excess`."""

    violations: int
    worst: tuple[int, int, int]
    excess: float


@dataclass(frozen=True)
class Embedding:
    """`negative_share` is the part of the spectrum that no Euclidean space can hold."""

    dimensions: int
    negative_share: float

    @property
    def exists(self) -> bool:
        return self.negative_share == 0


def triangles(distances: Floats, progress: Progress) -> Triangles:
    """Counts the pairs for which some third point offers a shorter way."""
    shortest = distances.copy()
    for via in range(len(distances)):
        progress.check()
        np.minimum(shortest, distances[via, :, None] + distances[via], out=shortest)
    reachable = np.isfinite(distances)
    excess = np.subtract(distances, shortest, out=np.zeros_like(shortest), where=reachable)
    start, end = divmod(int(excess.argmax()), len(distances))
    via = int(np.argmin(distances[start] + distances[end]))
    count = np.count_nonzero(excess > ROUNDING * distances[reachable].max()) // 2
    return Triangles(count, (start, via, end), float(excess.max()))


def embedding(squared_distances: Floats) -> Embedding:
    """Schoenberg's theorem: points with these distances exist if `-J D² J / 2` has no negative
    eigenvalue, with J the centring matrix. Its rank is the number of dimensions needed.
    """
    values = eigvalsh(inner_products(squared_distances))
    values = values[np.abs(values) > ROUNDING * values.max()]
    negative = abs(values[values < 0].sum()) / np.abs(values).sum() if len(values) else 0.0
    return Embedding(int(np.count_nonzero(values > 0)), float(negative))


@dataclass(frozen=True, eq=False)
class Scan:
    """Of the correlation matrix. `limit` is the first range that fails, or None."""

    candidate: Candidate
    ranges: Floats
    min_eigen: Floats
    limit: float | None


def scan(candidate: Candidate, distances: Floats, progress: Progress) -> Scan:
    """A kernel's smallest eigenvalue over many ranges, and the first range at which it fails."""
    limit = first_failure(candidate, distances, progress.part(0.0, 0.5))
    nearest = _nearest(distances)
    start = min(float(np.median(nearest)) / 5, (limit or np.inf) / 3)
    end = 3 * max(_largest(distances), limit or 0.0)
    ranges = np.geomspace(start, end, _CURVE_POINTS)
    values = np.empty(len(ranges))
    for index, scale in enumerate(ranges):
        progress.update(0.5 + index / len(ranges) / 2)
        found = lowest(replace(candidate, range=scale).between(distances))
        values[index] = 0.0 if found.is_singular else found.value
    return Scan(candidate, ranges, values, limit)


def first_failure(candidate: Candidate, distances: Floats, progress: Progress) -> float | None:
    """Steps up from a range that is provably safe, then bisects the first step that fails.

    Validity is not monotone in the range, so the steps are small, and smallest for the hole
    kernel, which passes and fails by turns.
    """

    def fails(scale: float) -> bool:
        progress.check()
        return has_negative_eigenvalue(replace(candidate, range=scale).between(distances))

    largest, passed = _largest(distances), _safe_range(candidate, distances)
    while passed < FARTHEST * largest:
        step = 3.0 if passed > 3 * largest else 1.1
        if candidate.kernel == "hole" and passed < largest:
            step = 1 + np.clip(passed / largest, 0.004, 0.1)
        if fails(passed * step):
            low, high = passed, passed * step
            while high > low * (1 + 1e-5):
                middle = float(np.sqrt(low * high))
                low, high = (low, middle) if fails(middle) else (middle, high)
            return high
        passed *= step
    return None


def _nearest(distances: Floats) -> Floats:
    nearest = np.where(distances > 0, distances, np.inf).min(axis=1)
    return nearest[np.isfinite(nearest)]


def _largest(distances: Floats) -> float:
    return float(distances[np.isfinite(distances)].max())


def _safe_range(candidate: Candidate, distances: Floats) -> float:
    """Up to this range no row's other entries add up to 1, so Gershgorin's discs miss zero."""
    apart = np.where(distances > 0, distances, np.inf)
    if candidate.kernel == "hole":
        return float(1 / (1 / apart).sum(axis=1).max())
    kernel, scale = kernel_named(candidate.kernel), float(np.median(_nearest(distances)))
    while kernel(apart, scale, candidate.shapes).sum(axis=1).max() >= 1 and scale > 1e-200:
        scale /= 2
    return scale


@dataclass(frozen=True, eq=False, repr=False)
class Check(Record):
    """`sample` holds the sites behind the scans and the geometry, with their `distances`."""

    shown = ("passes", "min_eigenvalue")

    metric: Metric
    sites: Sites
    targets: Sites | None
    sample: Sites
    distances: Floats
    theory: Guarantee
    scans: list[Scan]
    joint_limits: list[float | None] | None
    triangles: Triangles
    embedding: Embedding
    root_embedding: Embedding
    verdict: Verdict | None
    notes: list[Note]

    @property
    def passes(self) -> bool:
        """The given model's verdict; with none given, whether no kernel ever failed."""
        if self.verdict is not None:
            return not self.verdict.overall.is_negative
        return self.limit is None

    @property
    def limit(self) -> float | None:
        """The first range at which any kernel fails, targets included."""
        limits = [*(scan.limit for scan in self.scans), *(self.joint_limits or [])]
        return min((limit for limit in limits if limit is not None), default=None)

    @property
    def min_eigenvalue(self) -> float:
        if self.verdict is not None:
            return self.verdict.overall.value
        return min(float(scan.min_eigen.min()) for scan in self.scans)


def sampled_distances(
    sites: Sites, metric: Metric, most: int, seed: int, progress: Progress
) -> tuple[Indices, Floats]:
    """The rows of a random sample, and the distances among them."""
    if most > LARGEST_SAMPLE:
        raise TooLargeError(f"The sample may hold at most {LARGEST_SAMPLE:,} points.")
    rows = sample_rows(len(sites), most, seed)
    distances = metric.matrix(sites.take(rows), progress=progress)
    if not (np.isfinite(distances) & (distances > 0)).any():
        raise NetKrigError(
            "No two points are both connected and at different places, so there is nothing to "
            "check. Look at the points' coordinates, and at whether the lines are joined."
        )
    return rows, distances


def check_validity(
    sites: Sites,
    metric: Metric,
    kernels: Sequence[Candidate],
    *,
    model: Candidate | None = None,
    targets: Sites | None = None,
    most: int = USUAL_SAMPLE,
    seed: int = 0,
    progress: Progress = SILENT,
) -> Check:
    """Scans the `kernels` on these sites' distances, and judges any one `model`."""
    if targets is not None and bool(len(sites.height)) != bool(len(targets.height)):
        raise NetKrigError("Give heights for both the points and the targets, or for neither.")
    rows, distances = sampled_distances(sites, metric, most, seed, progress.part(0.0, 0.05))
    sample = sites.take(rows)
    steps = np.linspace(0.05, 0.4 if model else 0.9, len(kernels) + 1)
    scans = [scan(k, distances, progress.part(*steps[i : i + 2])) for i, k in enumerate(kernels)]
    joint_limits, extra = None, None
    if targets is not None:
        extra = targets.take(sample_rows(len(targets), most, seed))
        joint = metric.matrix(sample.followed_by(extra))
        joint_limits = [first_failure(kernel, joint, progress) for kernel in kernels]
    piece = sample.piece if metric.is_along_lines else np.zeros(len(sample), int)
    connected = np.flatnonzero(piece == np.bincount(piece).argmax())
    within = distances[np.ix_(connected, connected)]
    verdict = None
    if model is not None:
        verdict = judge(model, sites, targets, metric, seed, progress.part(0.4, 1.0))
    notes = _sampling_notes(sites, sample, targets, extra, verdict)
    if len(connected) < len(sample):
        notes.append(Note(f"Embedding was tested on the {len(connected):,} points of one piece."))
    return Check(
        metric=metric,
        sites=sites,
        targets=targets,
        sample=sample,
        distances=distances,
        theory=guarantee(metric, sites if targets is None else sites.followed_by(targets)),
        scans=scans,
        joint_limits=joint_limits,
        triangles=triangles(distances, progress),
        embedding=embedding(within**2),
        root_embedding=embedding(within),
        verdict=verdict,
        notes=notes,
    )


def _sampling_notes(
    sites: Sites, sample: Sites, targets: Sites | None, extra: Sites | None, verdict: Verdict | None
) -> list[Note]:
    parts = [("Ranges and distances were checked on a random", len(sample), len(sites), "points")]
    if targets is not None and extra is not None:
        parts.append(("Joint limits were found with a random", len(extra), len(targets), "targets"))
    if verdict is not None:
        parts.append(("The model was judged on a random", len(verdict.rows), len(sites), "points"))
    if verdict is not None and targets is not None and verdict.target_variances is not None:
        text = "The joint matrix holds the lowest-variance"
        parts.append((text, verdict.joint_targets, len(targets), "targets"))
        known = np.count_nonzero(np.isfinite(verdict.target_variances))
        if known:
            parts.append(("Variances were found at", known, len(targets), "targets"))
    return [
        warning(f"{text} {used:,} of the {count:,} {noun}. {NO_PROOF}")
        for text, used, count, noun in parts
        if used < count
    ]
