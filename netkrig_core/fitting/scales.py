"""`TRANSFORM=auto`: the scale on which left-out values are best predicted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import LinAlgError

from ..covariance.component import Component
from ..likelihoods.normal import Normal, scales_for
from ..observations.rows import Observations
from ..solvers.policy import NUGGET
from ..support.arrays import Floats
from ..support.errors import CancelledError, NetKrigError
from ..support.notes import Note, figure
from ..support.progress import Progress
from .estimate import Method, Mode, find_mode, needs_pilot
from .pilot import pilot_part
from .settings import parse_fixed

_CHANCES = (np.arange(25) + 0.5) / 25
_COULD_WIN = 1.05  # times the best score, with another scale's settings


@dataclass(frozen=True, eq=False)
class Scale:
    """`start` holds the best positions of the model that the scales were judged by."""

    data: Observations
    start: dict[str, float] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()


def best_scale(
    data: Observations, components: Sequence[Component], method: Method, progress: Progress
) -> Scale:
    """The plain scale is kept unless another beats it by a standard error. Someone who fixes a
    variance has given it on the plain scale.
    """
    scales = scales_for(data.outcomes)
    is_stated = any(n == NUGGET or n.endswith(".sill") for n in parse_fixed(method.fixed))
    if len(scales) == 1 or is_stated:
        return Scale(data.on_scale(scales[0]))
    try:
        part = (
            pilot_part(data, method.seed)
            if needs_pilot(data, components, has_priors=True)
            else data
        )
        found = _fitted(part, scales, components, replace(method, has_priors=True), progress)
    except CancelledError:
        raise
    except (NetKrigError, LinAlgError):  # the contest will say what is wrong with this model
        return Scale(data.on_scale(scales[0]))
    scores = {scale: losses.mean() for scale, (_, losses) in found.items()}
    best = min(scores, key=scores.__getitem__)
    gain = found[scales[0]][1] - found[best][1]
    if gain.mean() <= gain.std(ddof=1) / np.sqrt(len(gain)):
        best = scales[0]
    listed = ", ".join(f"{scale.scale_name} {figure(scores[scale])}" for scale in scales)
    text = (
        f"The values are modelled on the {best.scale_name} scale. Left-out values scored "
        f"{listed} (CRPS, in the values' own units; lower is better). No prediction is below zero."
    )
    return Scale(data.on_scale(best), found[best][0], (Note(text),))


def _fitted(
    data: Observations,
    scales: list[Normal],
    components: Sequence[Component],
    method: Method,
    progress: Progress,
) -> dict[Normal, tuple[dict[str, float], Floats]]:
    """The middle scale's settings suit the others well enough to tell which deserve their own."""

    def judged(scale: Normal, own: Method, step: Progress) -> tuple[dict[str, float], Floats]:
        mode = find_mode(data.on_scale(scale), components, own, step)
        return mode.positions, _losses(mode)

    steps, (plain, middle, last) = progress.split(3), scales
    found = {middle: judged(middle, replace(method, is_hasty=False), steps[0])}
    method = replace(method, start=found[middle][0])
    for scale, step in zip((plain, last), steps[1:]):
        found[scale] = judged(scale, replace(method, is_hasty=True), step.part(0, 0))
        if found[scale][1].mean() < _COULD_WIN * found[middle][1].mean():
            found[scale] = judged(scale, replace(method, is_hasty=False), step)
    return found


def _losses(mode: Mode) -> Floats:
    """Each place's CRPS, as twice the mean quantile loss. Beyond a limit no error is counted."""
    check, data = mode.model.validation, mode.model.data
    rows, values = np.flatnonzero(check.scored), data.measured
    low = values[data.side < 0].max(initial=-np.inf)
    high = values[data.side > 0].min(initial=np.inf)
    span = (low, high) if low < np.quantile(values, 0.9) < high else (-np.inf, np.inf)
    losses = np.zeros(len(rows))
    for chance in _CHANCES:
        guess = check.likelihood.quantile(check.mean[rows], check.sd[rows], chance)
        gap = np.clip(values[rows], *span) - np.clip(guess, *span)
        losses += 2 * gap * (chance - (gap < 0)) / len(_CHANCES)
    place = np.unique(data.place[rows], return_inverse=True)[1]
    return np.bincount(place, losses) / np.bincount(place)
