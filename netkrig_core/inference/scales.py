"""`TRANSFORM=auto`: the scale on which left-out values are best predicted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import LinAlgError

from ..covariance.component import Term
from ..covariance.parameters import fixes_a_sill
from ..data.noise import NUGGET
from ..data.observations import Observations
from ..likelihoods.normal import Normal, scales_to_choose_from
from ..posterior.scores import CrossValidation
from ..support.arrays import Floats, Indices, Mask
from ..support.errors import CancelledError, NetKrigError
from ..support.notes import Note, detail, figure
from ..support.progress import Progress
from .fixed import parse_fixed
from .mode import Method, Mode, find_mode
from .validation_in_time import in_gaps

CHOSEN_SCALE = "scale"  # the topic of the note that the scale was chosen from the data
_PROBABILITIES = (np.arange(25) + 0.5) / 25
_WORTH_IT = 1.01  # the plain scale's CRPS over another's


@dataclass(frozen=True, eq=False)
class _Trial:
    """A scale's mode, with each place's CRPS and log density when it is left out. The CRPS has a
    row for each way of leaving out: the whole place, and in time each of its visits.
    """

    mode: Mode
    losses: Floats
    densities: Floats
    adds_up: bool


def best_scale(
    data: Observations,
    terms: Sequence[Term],
    method: Method,
    starts: Mapping[str, Mode],
    progress: Progress,
) -> tuple[Mode, list[Note]]:
    """The root is never far from the best, so the logarithm must beat it by a standard error; or
    tie, and make the values clearly likelier, since a few large ones rule the CRPS. The plain scale
    is the easiest to read. It is kept if it is all but as good and its means add up, or if a
    variance was fixed on it.

    Args:
        starts: by the scale's name, any modes of the same model for much the same rows.
    """
    scales, fixed = scales_to_choose_from(data.outcomes), parse_fixed(method.fixed)
    if len(scales) == 1:
        return find_mode(data.on_scale(scales[0]), terms, method, progress), []
    if NUGGET in fixed or fixes_a_sill(fixed):
        text = (
            "A variance is fixed, so the values are modelled on the plain scale. If it was "
            "estimated on another scale, name that one in TRANSFORM."
        )
        return find_mode(data.on_scale(scales[0]), terms, method, progress), [Note(text)]
    plain, root, log = scales
    *steps, last = progress.shares([2.0, 1.0, 1.0, 0.5])
    found: dict[Normal, _Trial] = {}
    try:
        for scale, step in zip((root, plain, log), steps):
            step.announce(f"Fitting the model, try {len(found) + 1} of 3")
            start = starts.get(scale.name, found[root].mode if found else None)
            own = data.on_scale(scale)
            mode = find_mode(own, terms, method, step, start=start, is_rough=bool(found))
            found[scale] = _judged(mode)
    except CancelledError:
        raise
    except (NetKrigError, LinAlgError):  # the plain fit will say what is wrong with this model
        return find_mode(data.on_scale(plain), terms, method, progress.part(1, 1)), []
    # Errors in gaps are the smaller, but only they tell the scale on which places change alike.
    sizes = found[root].losses.mean(axis=1)
    losses = {scale: sizes[0] / sizes @ own.losses / len(sizes) for scale, own in found.items()}
    scores = {scale: own.mean() for scale, own in losses.items()}
    closer = _lead(losses[root] - losses[log])
    likelier = _lead(found[log].densities - found[root].densities)
    best = log if closer > 1 or (closer > -1 and likelier > 2) else root
    if found[plain].adds_up and scores[plain] <= _WORTH_IT * min(scores[root], scores[best]):
        best = plain
    listed = ", ".join(f"{scale.scale_name} {figure(scores[scale])}" for scale in scales)
    chosen = (
        f"The values are modelled on the {best.scale_name} scale. All results are in the measured "
        "units, and no prediction is below zero."
    )
    text = (
        f"The scale was chosen by cross-validation. The scores were {listed} (continuous ranked "
        "probability score, in the values' own units; lower is better)."
    )
    if len(sizes) > 1:
        text += " They are averaged over new places and gaps in the records."
    if scores[best] > min(scores.values()):
        text += " The lowest one leads by too little, or too uncertainly, to decide the scale."
    mode = found[best].mode
    if best is not root:  # with no priors there may be several optima, so the search starts afresh
        start = mode if method.uses_priors(data) else None
        mode = find_mode(mode.data, terms, method, last, start=start)
    on_each_scale = {scale.name: trial.mode for scale, trial in found.items()}
    return replace(mode, on_each_scale=on_each_scale), [detail(chosen), detail(text, CHOSEN_SCALE)]


def _judged(mode: Mode) -> _Trial:
    model = mode.model_of(mode.data, mode.objective.terms)
    checks, data = [model.validation], mode.data
    if data.has_times:
        in_a_gap = model.validation_from(*in_gaps(model.at_mode.regression, data))
        checks += [in_a_gap] if in_a_gap.scored.any() else []
    is_scored = np.bincount(data.place, checks[0].scored) > 0
    losses = np.array([_losses(check, data)[is_scored] for check in checks])
    densities = sum(_densities(check, data) for check in checks)
    is_used = np.bincount(data.place, checks[0].scored & _has_a_density(data)) > 0
    return _Trial(mode, losses, np.asarray(densities)[is_used], abs(model.balance.gap) < 1e-6)


def _losses(check: CrossValidation, data: Observations) -> Floats:
    """Each place's CRPS, as twice the mean quantile loss. Beyond a limit no error is counted."""
    rows, values = np.flatnonzero(check.scored), data.measured
    low = values[data.side < 0].max(initial=-np.inf)
    high = values[data.side > 0].min(initial=np.inf)
    span = (low, high) if low < np.quantile(values, 0.9) < high else (-np.inf, np.inf)
    losses = np.zeros(len(rows))
    for probability in _PROBABILITIES:
        quantile = check.likelihood.quantile(check.mean[rows], check.sd[rows], probability)
        gap = np.clip(values[rows], *span) - np.clip(quantile, *span)
        losses += 2 * gap * (probability - (gap < 0)) / len(_PROBABILITIES)
    return _by_place(data, rows, losses)


def _densities(check: CrossValidation, data: Observations) -> Floats:
    """Each place's log density on the measured scale, of its values above zero."""
    rows = np.flatnonzero(check.scored)
    is_used = _has_a_density(data)[rows]
    values, forward = data.measured[rows[is_used]], check.likelihood.link.forward
    jacobian = (forward(values * (1 + 1e-6)) - forward(values)) / (1e-6 * values)
    densities = check.log_densities[is_used] + np.log(jacobian + 1e-300)
    return _by_place(data, rows[is_used], densities)


def _has_a_density(data: Observations) -> Mask:
    return (data.measured > 0) & (data.side == 0)


def _by_place(data: Observations, rows: Indices, scores: Floats) -> Floats:
    """The mean of these rows' scores at each place; 0 where there are none."""
    totals, counts = (
        np.bincount(data.place[rows], own, data.place_count) for own in (scores, None)
    )
    return totals / np.maximum(counts, 1)


def _lead(gains: Floats) -> float:
    """Their mean, in standard errors."""
    if len(gains) <= 2:
        return 0.0
    return float(gains.mean() * np.sqrt(len(gains)) / (gains.std() + 1e-300))
