"""The empirical variogram's bins, least-squares fits to it, and the verdict on each fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.linalg import LinAlgError, orth
from scipy.optimize import minimize

from ...covariance.kernels import kernel_named
from ...data.distances import Metric
from ...data.observations import Observations
from ...inference.variogram import (
    FLOW_CLASSES,
    PairClasses,
    Variogram,
    empirical_variogram,
    read_breaks,
    require_streamable,
)
from ...posterior.scores import CrossValidation, normal_validation
from ...support.arrays import Floats
from ...support.errors import NetKrigError
from ...support.frames import Record
from ...support.notes import Note, warning
from ...support.progress import SILENT, Progress
from .candidate import Candidate, Guarantee, guarantee
from .check import NO_PROOF, sampled_distances
from .eigenvalues import KrigingEquations, lowest

CRITERIA = ("wls", "cwls")
FEWEST_BINS = 3
LONGEST_RANGE = 20  # in distances of the last bin
USUAL_FIT_SAMPLE = 1000
FEW_PAIRS = 30


@dataclass(frozen=True, eq=False)
class VariogramFit:
    """`validation` exists unless a leave-one-out variance is negative or the matrix singular."""

    candidate: Candidate
    estimation: str
    has_nugget: bool
    criterion: float
    is_proved: bool
    is_valid: bool
    min_eigen: float
    negative_variances: int | None
    validation: CrossValidation | None


def semivariance(candidate: Candidate, distance: Floats) -> Floats:
    """`nugget + sill - covariance(distance)`"""
    return candidate.nugget + candidate.sill - candidate.between(distance[None])[0]


def fit_curve(
    kernel: Candidate,
    distance: Floats,
    gamma: Floats,
    pairs: Floats,
    estimation: str,
    *,
    nugget: bool,
) -> tuple[Candidate, float]:
    """WLS minimises `Σ N (observed - model)²`, and CWLS `Σ N (observed / model - 1)²`.

    The total sill has a closed form. A grid over range and nugget share finds the basin.
    """
    unit, weight, function = gamma.max(), pairs / pairs.sum(), kernel_named(kernel.kernel)

    def profile(log_range: Floats, share: Floats) -> tuple[Floats, Floats]:
        scaled = distance / np.exp(log_range)[..., None]
        shape = 1 - (1 - share)[..., None] * function(scaled, 1.0, kernel.shapes)
        if estimation == "wls":
            total = (shape * gamma / unit) @ weight / np.maximum(shape**2 @ weight, 1e-200)
            return (gamma / unit - total[..., None] * shape) ** 2 @ weight, total
        ratio = gamma / unit / np.maximum(shape, 1e-100)
        total = ratio**2 @ weight / (ratio @ weight)
        return (ratio / total[..., None] - 1) ** 2 @ weight, total

    span = np.log([distance.min() / 5, distance.max() * LONGEST_RANGE])
    grid = np.meshgrid(
        np.linspace(span[0], span[1], 400), np.linspace(0, 0.98, 50) if nugget else 0.0
    )
    best = np.argmin(profile(*grid)[0])
    bounds = np.array([span, (0, 1)])

    def log_misfit(point: Floats) -> float:
        inside = np.clip(point, *bounds.T)  # Nelder-Mead takes no bounds before scipy 1.7
        outside = np.abs(point - inside).sum()
        return float(np.log(profile(inside[:1], inside[1:] * nugget)[0][0] + 1e-30) + outside)

    how = {"method": "L-BFGS-B", "bounds": bounds} if nugget else {"method": "Nelder-Mead"}
    result = minimize(log_misfit, [axis.flat[best] for axis in grid], tol=1e-12, **how)
    found = np.clip(result.x, *bounds.T)
    share = float(found[1] * nugget)
    misfit, total = (float(value[0]) for value in profile(found[:1], np.array([share])))
    scale, total = float(np.exp(found[0])), total * unit
    fitted = replace(kernel, range=scale, sill=total * (1 - share), nugget=total * share)
    return fitted, misfit * pairs.sum() * (unit**2 if estimation == "wls" else 1)


@dataclass(frozen=True, eq=False)
class Judging:
    """The points that fitted curves are judged on."""

    distances: Floats
    values: Floats
    design: Floats
    theory: Guarantee


def fit_variogram(
    variogram: Variogram,
    kernels: Sequence[Candidate],
    estimations: Sequence[str],
    on: Judging,
    progress: Progress,
    *,
    robust: bool = False,
) -> list[VariogramFit]:
    """Each kernel by each criterion, without and with a nugget. Empty if the bins are too few."""
    bins = _usable_bins(variogram, robust=robust)
    if bins is None:
        return []
    fits, wanted = [], list(product(kernels, estimations, (False, True)))
    for kernel, estimation, nugget in wanted:
        candidate, criterion = fit_curve(kernel, *bins, estimation, nugget=nugget)
        found, is_proved = lowest(candidate.among(on.distances)), on.theory.covers(candidate)
        is_valid = is_proved or not found.is_negative
        negatives, check = (None, None) if found.is_singular else _cross_validate(candidate, on)
        fits.append(
            VariogramFit(
                candidate=candidate,
                estimation=estimation,
                has_nugget=nugget,
                criterion=criterion,
                is_proved=is_proved,
                is_valid=is_valid,
                min_eigen=found.value,
                negative_variances=negatives,
                validation=check,
            )
        )
        progress.update(len(fits) / len(wanted))
    return fits


@dataclass(frozen=True, eq=False)
class ClassFit:
    """A curve that follows one class of pairs. It describes them, and is no covariance of all."""

    name: str
    candidate: Candidate
    estimation: str
    has_nugget: bool
    criterion: float


def fit_classes(
    by_class: dict[str, Variogram],
    kernels: Sequence[Candidate],
    estimations: Sequence[str],
    *,
    robust: bool,
) -> list[ClassFit]:
    """As `fit_variogram`, for each class that has enough bins."""
    fits = []
    for name, variogram in by_class.items():
        if bins := _usable_bins(variogram, robust=robust):
            for kernel, estimation, nugget in product(kernels, estimations, (False, True)):
                candidate, criterion = fit_curve(kernel, *bins, estimation, nugget=nugget)
                fits.append(ClassFit(name, candidate, estimation, nugget, criterion))
    return fits


def _usable_bins(variogram: Variogram, *, robust: bool) -> tuple[Floats, Floats, Floats] | None:
    """Their distances, semivariances and pairs; None if they are too few to fit."""
    gamma = variogram.robust if robust else variogram.gamma
    used = variogram.distance > 0
    if used.sum() < FEWEST_BINS or not gamma[used].any():
        return None
    return variogram.distance[used], gamma[used], variogram.pairs[used]


def _cross_validate(candidate: Candidate, on: Judging) -> tuple[int | None, CrossValidation | None]:
    try:
        equations = KrigingEquations(candidate.among(on.distances), on.design)
    except LinAlgError:
        return None, None
    variances = equations.leave_one_out_variances()
    if negative := int(np.count_nonzero(variances < 0)):
        return negative, None
    errors = equations.leave_one_out_errors(on.values - on.values.mean())
    return 0, normal_validation(on.values, on.values - errors, np.sqrt(variances))


@dataclass(frozen=True, eq=False, repr=False)
class Variography(Record):
    """An empirical variogram, overall and by class of pair, with its fits."""

    shown = ("fits",)
    data: Observations
    metric: Metric
    overall: Variogram
    by_class: dict[str, Variogram]
    is_robust: bool
    fits: list[VariogramFit]
    theory: Guarantee
    notes: list[Note]
    class_fits: list[ClassFit]


def study_variogram(
    data: Observations,
    metric: Metric,
    kernels: Sequence[Candidate],
    *,
    breaks: str = "",
    classes: PairClasses | None = None,
    estimations: Sequence[str] = CRITERIA,
    robust: bool = False,
    most: int = USUAL_FIT_SAMPLE,
    seed: int = 0,
    progress: Progress = SILENT,
) -> Variography:
    """Of the residuals from the covariates, by ordinary least squares."""
    require_streamable(len(data))
    if metric.is_solid(data.sites):
        raise NetKrigError("Variograms are in two dimensions. Leave the heights out.")
    # One row of each place, since another row there would flatter a left-out one's score.
    first = data.first_of_place
    rows, distances = sampled_distances(
        data.sites.take(first), metric, most, seed, progress.part(0.0, 0.05)
    )
    rows = first[rows]
    middle = 0.9 if len(data) > 10_000 else 0.2
    edges = read_breaks(breaks, distances)
    overall, by_class = empirical_variogram(
        data.sites, data.residuals, metric, edges, classes, progress.part(0.05, middle)
    )
    theory = guarantee(metric, data.sites)
    # A sample may miss a category, so its design is reduced to the columns that it spans.
    judging = Judging(distances, data.values[rows], orth(data.design[rows]), theory)
    fits = fit_variogram(
        overall, kernels, estimations, judging, progress.part(middle, 1.0), robust=robust
    )
    is_by_flow, notes = tuple(by_class) == FLOW_CLASSES, []
    if kernels and not fits:
        notes.append(warning(f"Nothing was fitted: that takes {FEWEST_BINS} bins with variation."))
    elif len(rows) < len(first):
        text = f"Fits were judged and cross-validated on a random {len(rows):,} of the"
        notes.append(warning(f"{text} {len(first):,} points. {NO_PROOF}"))
    if fits and len(first) < len(data):
        notes.append(Note(f"Fits were scored on the first row of each of {len(first):,} places."))
    longest = 0.999 * LONGEST_RANGE * overall.distance.max(initial=0.0)
    if stopped := sum(fit.candidate.range > longest for fit in fits):
        text = f"Fits whose range the data does not pin down: {stopped}."
        notes.append(Note(text))
    if thin := np.count_nonzero(overall.pairs < FEW_PAIRS):
        notes.append(Note(f"Bins with under {FEW_PAIRS} pairs, and so unreliable: {thin}."))
    if metric.is_along_lines:
        sizes = np.bincount(data.sites.piece)
        if apart := (len(data) ** 2 - int(sizes @ sizes)) // 2:
            notes.append(warning(f"Pairs on disconnected pieces, and so in no bin: {apart:,}."))
    return Variography(
        data=data,
        metric=metric,
        overall=overall,
        by_class=by_class,
        is_robust=robust,
        fits=fits,
        theory=theory,
        notes=notes,
        class_fits=fit_classes(by_class if is_by_flow else {}, kernels, estimations, robust=robust),
    )
