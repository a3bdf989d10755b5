"""The whole positive-definiteness check."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..network.distances import Metric
from ..network.sites import Sites
from ..support.arrays import Floats, Indices
from ..support.errors import NetKrigError, TooLargeError
from ..support.notes import Note, warning
from ..support.progress import SILENT, Progress
from .candidate import Candidate
from .geometry import Embedding, Triangles, embedding, triangles
from .scan import Scan, first_failure, scan
from .theory import Guarantee, guarantee
from .verdict import Verdict, judge, sample_rows

USUAL_SAMPLE = 400
LARGEST_SAMPLE = 3000
NO_PROOF = "A failure there is a failure of the whole, but a pass is no proof."


@dataclass(frozen=True, eq=False)
class Check:
    """`sample` holds the sites behind the scans and the geometry, with their `distances`."""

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
        metric,
        sites,
        targets,
        sample,
        distances,
        guarantee(metric, sites if targets is None else sites.followed_by(targets)),
        scans,
        joint_limits,
        triangles(distances, progress),
        embedding(within**2),
        embedding(within),
        verdict,
        notes,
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
