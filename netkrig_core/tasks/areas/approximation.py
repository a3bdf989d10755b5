"""The normal distribution that fits the bulk of the posterior (Knollmüller and Enßlin 2019).

The posterior's mode will not do. With a weight for every link it fits the noise, and leaves no
nugget. Here the centre is where the density is highest on average over the normal's own draws.

Fisher's information with the prior's added: the precision of the normal approximation.

For the covariance's parameters it is the sum over replicates of `E[(Σᵢa)' P (Σⱼa)] / 2`, where P is
the replicate's precision, Σᵢ a derivative of its covariance and `a ~ N(0, P)`. A few probes `a`
give it for all links at once, where differences would take one gradient for each.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.blas import dsyrk, dtrmm
from scipy.optimize import minimize

from ...linalg.dense_factor import DenseFactor
from ...support.arrays import Floats, Mask
from ...support.errors import NetKrigError
from ...support.progress import SILENT, Progress
from .posterior import COEFFICIENT_SPREAD, AreaPosterior, Solved, covariance_of

# Each round renews the precision from its probes, then climbs with its pairs of draws.
_ROUNDS = ((4, 1, 10), (6, 2, 8), (8, 4, 6), (16, 10, 4))  # probes, pairs, steps
_MOST_REPEATS = 5  # of the last round
_SETTLED = 0.5  # standard deviations that the centre may move in it
_CHEAP_AREAS = 400
_STRAY = 3.0
_AMPLE_VALUES = 200  # for each parameter: the posterior is then normal about its mode


def information(
    posterior: AreaPosterior,
    points: Floats,
    probes: int,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[DenseFactor, DenseFactor]:
    """Of the covariance's parameters and of the trend's, which share none.

    It is averaged over the points. At the centre alone, a link that is all but cut would seem free
    to take any weight, though the data rule out a high one. The contrast alone keeps its
    meaning at the centre, or the links' scores could not make up for it, and it would seem known.
    """
    observed = posterior.observed[posterior.observed.any(axis=1)]
    observed = observed[np.argsort(observed.sum(axis=1), kind="stable")]
    size = posterior.values.shape[1]
    directions = _directions(size, probes, rng)
    ranks = ((np.arange(len(directions)) + 0.5) * len(observed) / len(directions)).astype(np.intp)
    links, centre = posterior.structure.links, points.mean(axis=0)
    like_contrast = None if links is None else links.like_contrast(centre[: links.size])
    total, points = np.eye(posterior.covariance_size, order="F"), points[: len(directions)]
    precision, share = np.zeros((size, size)), len(observed) / (2 * len(directions))
    for index, point in enumerate(points):
        own = slice(index, None, len(points))
        derivatives = _Derivatives(posterior, point)
        precision += derivatives.whole.inverse() / len(points)
        for direction, seen in zip(directions[own], observed[ranks[own]]):
            progress.update(index / len(points))
            white = derivatives.whitened(direction, seen)
            if like_contrast is not None:
                white[posterior.structure.scaling] = like_contrast @ white[: len(like_contrast)]
            total = dsyrk(share, white, beta=1.0, c=total, lower=1, overwrite_c=1)
    return DenseFactor(total.T, overwrite=True), _of_trend(posterior, precision)


class _Derivatives:
    def __init__(self, posterior: AreaPosterior, point: Floats) -> None:
        own, self._variances = posterior.own(point), posterior.variances(point)
        self._correlation = posterior.structure.correlation(own)[0]
        self._covariance = covariance_of(self._correlation, self._variances)
        self.whole = DenseFactor(self._covariance)
        self._push, self._derivatives = (
            posterior.structure.push(own),
            posterior.variance_derivatives(point),
        )

    def whitened(self, direction: Floats, seen: Mask) -> Floats:
        """`Σᵢa` for every parameter, whitened, in a replicate that has these areas."""
        rows = slice(None) if seen.all() else seen
        factor = self.whole if seen.all() else DenseFactor(self._covariance[np.ix_(seen, seen)])
        probe = np.zeros(len(seen))
        probe[rows] = direction[rows] @ factor.inverse_lower
        by_variance = np.column_stack([self._correlation @ probe, probe, 0 * probe + probe.sum()])
        changes = np.hstack(
            [self._push(self._variances[0] * probe), by_variance @ self._derivatives]
        )
        root = factor.inverse_lower
        return dtrmm(1.0, root, changes[rows].T, side=1, lower=1, trans_a=1, overwrite_b=1)


def _directions(size: int, count: int, rng: np.random.Generator) -> Floats:
    """At right angles, so that as many as there are areas make the expectation exact."""
    return np.sqrt(size) * np.linalg.qr(rng.normal(size=(size, min(size, count))))[0].T


def _of_trend(posterior: AreaPosterior, precision: Floats) -> DenseFactor:
    replicates, root = Solved(posterior.holes, precision), posterior.level_root
    design = COEFFICIENT_SPREAD * posterior.design
    rows = []
    for column in np.moveaxis(design, 2, 0):
        solved = replicates.filled(column) @ precision
        rows.append(np.append(np.tensordot(solved, design, 2), solved.sum(axis=0) @ root))
    top, count = np.array(rows), len(rows)
    matrix = np.vstack([top, np.hstack([top[:, count:].T, root.T @ replicates.summed() @ root])])
    return DenseFactor(matrix + np.eye(len(matrix)), overwrite=True)


@dataclass(frozen=True, eq=False)
class Approximation:
    """Its precision is block-diagonal, with these factors."""

    centre: Floats
    factors: tuple[DenseFactor, DenseFactor]
    converged: bool = False

    def offsets(self, white: Floats, trans: int = 1) -> Floats:
        """`L'⁻¹ z` for each row z, which has the normal's covariance if z is standard."""
        parts = np.split(white.T, [len(self.factors[0].lower)])
        return np.concatenate(
            [
                solve_triangular(factor.lower, part, trans, lower=True, check_finite=False)
                for factor, part in zip(self.factors, parts)
            ]
        ).T

    def mirrored(self, pairs: int, rng: np.random.Generator) -> Floats:
        """Offsets in opposite pairs. If they outnumber the parameters, their spread is exact."""
        white = rng.normal(size=(pairs, len(self.centre)))
        if pairs >= len(self.centre):
            white = np.sqrt(pairs) * np.linalg.qr(white)[0]
        half = self.offsets(white)
        return np.vstack([half, -half])

    def holding(self, axis: int | None, offsets: Floats) -> Floats:
        """Given no offset along this axis. Draws of a scale with all that it scales would leave
        their curved ridge, and so drive the scale down.
        """
        if axis is None:
            return offsets
        column = self.offsets(self.offsets(np.eye(1, len(self.centre), axis)[0], 0))
        return offsets - np.outer(offsets[:, axis] / column[axis], column)


def approximate(
    posterior: AreaPosterior, rng: np.random.Generator, progress: Progress, *, is_rough: bool
) -> Approximation:
    """The normal that fits the bulk of the posterior. One that `is_rough` takes less effort."""
    point = posterior.start()
    if not np.isfinite(posterior(point)[0]):
        raise NetKrigError("The model cannot be evaluated. Lower the exponent or the smoothness.")
    effort = 1.0 if is_rough else float(np.clip(_CHEAP_AREAS / posterior.values.shape[1], 1, 4))
    is_ample = posterior.observed.sum() > _AMPLE_VALUES * posterior.covariance_size
    plan = _ROUNDS[:-1] if is_rough else (*_ROUNDS, *[_ROUNDS[-1]] * _MOST_REPEATS)
    marks = np.cumsum([0, 2, 3, 4, 8, *0.5 ** np.arange(_MOST_REPEATS)]) / 19
    around = point[None]
    for index, (probes, pairs, steps) in enumerate(plan):
        step = progress.part(*marks[index : index + 2])
        factors = information(posterior, around, int(effort * probes), rng, step.part(0.0, 0.4))
        normal = Approximation(point, factors)
        offsets = 0 * point[None] if is_ample else normal.mirrored(int(effort * pairs), rng)
        offsets = normal.holding(posterior.structure.scaling, offsets)
        white = _climb(posterior, normal, offsets, int(steps * effort**0.5), step.part(0.4, 1.0))
        point = point + normal.offsets(white)
        converged = _is_small(posterior, white)
        if index + 1 == len(plan) or (converged and (is_ample or index + 1 >= len(_ROUNDS))):
            return Approximation(point, normal.factors, converged)
        around = drawn_in(posterior, point, offsets, step.part(1.0, 1.0))
        del normal, factors  # for many links they are most of the memory
    raise AssertionError("The last round returns.")


def _climb(
    posterior: AreaPosterior, normal: Approximation, offsets: Floats, steps: int, progress: Progress
) -> Floats:
    """The move, in whitened coordinates. A draw that cannot be evaluated is drawn in."""

    def start_of(offset: Floats) -> tuple[float, Floats]:
        while not np.isfinite((found := posterior(normal.centre + offset))[0]) and offset.any():
            offset *= 0.5
        return found

    offsets, calls = offsets.copy(), 0
    starts = list(posterior.in_turn(start_of, offsets, SILENT))
    log_density = np.mean([value for value, _ in starts])
    # The first trial step has a length of 1, and should be Newton's.
    scale = float(np.linalg.norm(normal.offsets(np.mean([s for _, s in starts], axis=0), 0)))
    scale = float(np.clip(scale, 1e-6, 2 * np.sqrt(len(normal.centre))))

    def descent(move: Floats) -> tuple[float, Floats]:
        nonlocal calls
        calls += 1
        progress.update(calls / (steps + 2))
        centre = normal.centre + normal.offsets(scale * move)
        values, derivatives = zip(
            *(posterior.in_turn(posterior, centre + offsets, SILENT) if move.any() else starts)
        )
        derivative = scale * normal.offsets(np.mean(derivatives, axis=0), 0)
        return min(log_density - np.mean(values), 1e9), -derivative

    options = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-12, "gtol": 0.03 * scale}
    return (
        scale * minimize(descent, 0 * normal.centre, jac=True, method="L-BFGS-B", options=options).x
    )


def _is_small(posterior: AreaPosterior, white: Floats) -> bool:
    """Over all parameters, and in each of the last few, which many links share."""
    shared = white[max(posterior.covariance_size - 6, 0) : posterior.covariance_size]
    return max(np.sqrt(np.mean(white**2)), np.sqrt(np.mean(shared**2))) < _SETTLED


def drawn_in(
    posterior: AreaPosterior, centre: Floats, offsets: Floats, progress: Progress
) -> Floats:
    """The normal's draws. Its tails may reach where the posterior has next to no density, as on the
    high side of a link that is all but cut. Such a draw is moved towards the centre.
    """
    points = centre + offsets
    log_densities = np.array(list(posterior.in_turn(posterior.log_density, points, progress)))
    # A normal's log density has a standard deviation of the root of half its size.
    top = posterior.log_density(centre)
    usual = np.clip(np.median(log_densities), top - 10 * len(centre), top)
    lowest = usual - _STRAY * (np.sqrt(len(centre) / 2) + 1)
    for index in np.flatnonzero(log_densities < lowest):
        while posterior.log_density(points[index]) < lowest:
            progress.check()
            points[index] = centre + 0.85 * (points[index] - centre)
    return points
