"""How well events that were left out are foreseen: by the model, and by a kernel density."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...support.arrays import Floats
from ...support.progress import Progress
from .fit import SETTLED, log_normal_rates, settle, tilted_under, warm_start
from .kernel_density import Diffusion
from .rate import EventRate
from .tally import Counted, rows_of

FOLDS = 5
WORTH_A_WORD = 0.02  # in log score
_ENOUGH = 2000  # events to score
_MANY_CELLS = 30_000  # with more, each fold is slow
_FLAT_SHARES = (0.001, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 1.0)


@dataclass(frozen=True)
class Gain:
    """The mean logarithm of how much likelier an event's place is than under another rate."""

    mean: float
    se: float


@dataclass(frozen=True)
class HeldOut:
    """The model's gains over a flat rate and over the density, and the density's own."""

    events: int
    over_flat: Gain
    over_density: Gain
    density_over_flat: Gain
    bandwidth: float


def held_out_scores(model: EventRate, counted: Counted, seed: int, progress: Progress) -> HeldOut:
    """Each fifth of the events is foreseen from the rest, with the model's hyperparameters held.

    The density gets the bandwidth, and the share of a flat rate, that do best on these very events.
    """
    data, weights, count = model.data, counted.weights, len(counted.weights)
    fold = np.random.default_rng(seed).permutation(count) % FOLDS
    used = int(np.clip(np.ceil(_ENOUGH * FOLDS / count), 1, FOLDS))
    used = min(used, 2) if len(data) > _MANY_CELLS else used
    kept = np.column_stack([counted.shares.T @ (weights * (fold != k)) for k in range(used)])
    scored = np.flatnonzero(fold < used)

    def gains(rates: Floats) -> Floats:
        relative = rates * data.effort.sum() / (data.effort @ rates)
        return (counted.shares @ np.log(relative))[scored, fold[scored]]

    def gain(own: Floats) -> Gain:
        weight = weights[scored] / weights[scored].sum()
        mean = float(weight @ own)
        return Gain(mean, float(np.linalg.norm(weight * (own - mean))))

    steps = progress.part(0.0, 0.7).split(used)
    own = gains(np.column_stack([_refitted(model, y, step) for y, step in zip(kept.T, steps)]))
    diffusion, tally = Diffusion(model.tally.cells), model.tally
    masses = np.column_stack([tally.in_cells(column) for column in (data.effort, *kept.T)])
    tried: dict[float, Floats] = {}

    def attempt(bandwidth: float) -> float:
        progress.update(0.7 + 0.3 * len(tried) / (len(tried) + 3))
        smoothed = diffusion.smoothed(masses, bandwidth)[tally.mapped]
        rates = np.maximum(smoothed[:, 1:], 0.0) / np.maximum(smoothed[:, :1], 1e-300)
        flat = kept.sum(axis=0) / data.effort.sum()
        mixed = [gains((1 - share) * rates + share * flat) for share in _FLAT_SHARES]
        tried[bandwidth] = max(mixed, key=lambda scores: gain(scores).mean)
        return gain(tried[bandwidth]).mean

    bandwidth = diffusion.shortest / 2
    scores: list[float] = []
    while bandwidth < 2 * diffusion.longest and (
        len(scores) < 3 or max(scores[-2:]) >= max(scores)
    ):
        scores.append(attempt(bandwidth))
        bandwidth *= 2
    for factor in (2**-0.5, 2**0.5):
        attempt(factor * diffusion.shortest / 2 * 2.0 ** int(np.argmax(scores)))
    best = max(tried, key=lambda own: gain(tried[own]).mean)
    return HeldOut(len(scored), gain(own), gain(own - tried[best]), gain(tried[best]), best)


def _refitted(model: EventRate, counts: Floats, progress: Progress) -> Floats:
    """It starts from these counts alone, so that nothing of the others can linger."""
    progress.update(0.0)
    data = rows_of(model.data.sites, counts, model.data.covariates)
    found = settle(model.at_mode, data, warm_start(model.tally, data), 4 * SETTLED)
    mean, sd = log_normal_rates(data, tilted_under(data, found))
    return np.exp(mean + sd**2 / 2)
