"""The smallest eigenvalue against range (Ver Hoef 2018, Figures 2 and 3)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..covariance.kernels import kernel_named
from ..support.arrays import Floats
from ..support.progress import Progress
from .candidate import Candidate
from .spectrum import has_negative_eigenvalue, lowest

FARTHEST = 1e4  # times the largest distance: the longest range that is tried
_CURVE_POINTS = 40


@dataclass(frozen=True, eq=False)
class Scan:
    """Of the correlation matrix. `limit` is the first range that fails, or None."""

    candidate: Candidate
    ranges: Floats
    min_eigen: Floats
    limit: float | None


def scan(candidate: Candidate, distances: Floats, progress: Progress) -> Scan:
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
