"""Hamiltonian Monte Carlo, in coordinates where the posterior is nearly a standard normal.

It is checked by split R-hat and the effective sample size, both on rank-normalised draws.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy.linalg import eigh
from scipy.special import ndtri

from ...support.arrays import Floats
from ...support.progress import Progress

WORST_RHAT = 1.05
FEWEST_EFFECTIVE = 100
Density = Callable[[Floats], tuple[float, Floats]]
_MOST_STEPS = 64
_DIVERGENT = 1000.0  # a rise in energy that no sound trajectory has
_WARM_UP = (60, 90, 50)  # iterations of each chain; the coordinates are renewed between them
_MOST_ROUNDS = 4
_FEWEST_TO_PROLONG = 400  # draws: fewer could hardly show that the chains have converged
_PATH = (1.0, 3.0)


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """One R-hat and effective size for each parameter."""

    rhat: Floats
    effective: Floats
    divergences: int
    draws: int

    @property
    def faults(self) -> list[str]:
        rhat, effective = self.rhat.max(), self.effective.min()
        faults = []
        if not rhat < WORST_RHAT:
            faults.append(f"R-hat is {rhat:.3f}, and needs more draws to fall under {WORST_RHAT}")
        if not effective >= FEWEST_EFFECTIVE:
            faults.append(f"an effective sample size is only {effective:,.0f}; ask for more draws")
        if self.divergences > 0.01 * self.draws:
            faults.append(f"{self.divergences:,} trajectories diverged, which is over 1%")
        return faults

    @property
    def converged(self) -> bool:
        return not self.faults


def diagnose(points: Floats, divergences: int = 0) -> Diagnostics:
    """`points` has shape (chains, draws, parameters)."""
    length, size = points.shape[1] // 2, points.shape[2]
    halves = np.concatenate([points[:, :length], points[:, -length:]])
    flat = halves.reshape(-1, size)
    ranks = np.column_stack(
        [
            np.searchsorted(o, c) + np.searchsorted(o, c, "right")
            for o, c in zip(np.sort(flat.T), flat.T)
        ]
    )
    scores = ndtri(ranks / (2 * len(flat))).reshape(halves.shape)
    within = np.maximum(scores.var(axis=1, ddof=1).mean(axis=0), 1e-12)
    total = within * (length - 1) / length + scores.mean(axis=1).var(axis=0, ddof=1)

    spectrum = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length, axis=1)
    lagged = np.fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, :length].mean(axis=0) / length
    correlation = 1 - (within - lagged) / total
    # Geyer's rule: sums over pairs of lags, while they stay positive, made non-increasing.
    pairs = correlation[: length // 2 * 2].reshape(-1, 2, size).sum(axis=1)
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0.0)).sum(axis=0) - 1
    effective = len(flat) / np.maximum(time, 1 / np.log10(len(flat)))
    return Diagnostics(np.sqrt(total / within), effective, divergences, points[..., 0].size)


@dataclass(frozen=True, eq=False)
class Draws:
    """`points` has shape (chains, draws, parameters)."""

    points: Floats
    diagnostics: Diagnostics


class _Chain:
    def __init__(self, density: Density, point: Floats, rng: np.random.Generator) -> None:
        self._density, self._random, self.point = density, rng, point
        self._value, self.gradient = density(point)
        self.diverged = False

    def move(self, root: Floats, step: float) -> float:
        """One trajectory of random length. Returns its chance of acceptance."""
        rng = self._random
        step *= rng.uniform(0.7, 1.2)
        momentum = rng.normal(size=len(self.point))
        energy = momentum @ momentum / 2 - self._value
        point, force, rise = self.point, self.gradient @ root, np.inf
        for _ in range(min(int(np.ceil(rng.uniform(*_PATH) / step)), _MOST_STEPS)):
            momentum = momentum + step / 2 * force
            point = point + step * (root @ momentum)
            value, gradient = self._density(point)
            force = gradient @ root
            momentum += step / 2 * force
            rise = float(momentum @ momentum / 2 - value - energy)
            if not rise < _DIVERGENT:
                break
        self.diverged = not rise < _DIVERGENT
        probability = 0.0 if self.diverged else float(np.exp(-max(rise, 0.0)))
        if rng.random() < probability:
            self.point, self._value, self.gradient = point, value, gradient
        return probability


def sample(
    density: Density,
    centre: Floats,
    root: Floats,
    chains: int,
    draws: int,
    seed: int,
    progress: Progress,
) -> Draws:
    """`draws` in all, from chains that start scattered about the centre and warm up together.
    Chains that have not converged run on, and are thinned to that number.
    """
    rng = np.random.default_rng(seed)
    walkers = [_Chain(density, _start(density, centre, root, rng), rng) for _ in range(chains)]
    length = -(-draws // chains)
    marks = np.cumsum([0, *_WARM_UP, length]) / (sum(_WARM_UP) + length)
    step = 0.5 / len(centre) ** 0.25
    for stage, count in enumerate(_WARM_UP):
        step, points, gradients = _tune(
            walkers, root, step, count, progress.part(*marks[stage : stage + 2])
        )
        if stage + 1 < len(_WARM_UP):
            root = _renewed(root, points, gradients)
    rounds, divergences = [], 0
    for count in range(1, 1 + (_MOST_ROUNDS if draws >= _FEWEST_TO_PROLONG else 1)):
        rounds.append(np.empty((chains, length, len(centre))))
        for index in range(length):
            progress.part(marks[-2], 1.0).update(index / length if count == 1 else 1.0)
            for number, walker in enumerate(walkers):
                walker.move(root, step)
                rounds[-1][number, index] = walker.point
                divergences += walker.diverged
        kept = np.concatenate(rounds, axis=1)[:, ::count]
        if (diagnostics := diagnose(kept, round(divergences / count))).converged:
            break
    return Draws(kept, diagnostics)


def _start(density: Density, centre: Floats, root: Floats, rng: np.random.Generator) -> Floats:
    offset = root @ rng.normal(size=len(centre))
    lowest = density(centre)[0] - 3 * len(centre) - 20
    while density(centre + offset)[0] < lowest:
        offset /= 1.5
    return centre + offset


def _tune(
    walkers: list[_Chain], root: Floats, step: float, count: int, progress: Progress
) -> tuple[float, Floats, Floats]:
    """Steers the step to the wanted acceptance; returns it with the later points and gradients."""
    steps, points, gradients = [], [], []
    wanted = 0.8 if len(root) > 20 else 0.95  # a small model can afford cautious steps
    for index in range(count):
        progress.update(index / count)
        probability = np.mean([walker.move(root, step) for walker in walkers])
        step = min(step * np.exp(2 * (probability - wanted) / np.sqrt(index + 4)), 1.2)
        if index >= count // 4:
            steps.append(step)
            points += [walker.point for walker in walkers]
            gradients += [walker.gradient for walker in walkers]
    return float(np.exp(np.mean(np.log(steps)))), np.array(points), np.array(gradients)


def _renewed(root: Floats, points: Floats, gradients: Floats) -> Floats:
    """Coordinates in which draws and gradients have the same covariance, as a normal's do.

    Both estimates are shrunk to the present coordinates, the more so the fewer the draws.
    """
    count, size = points.shape
    trust = count / (count + size)
    spread, stiffness = (
        trust * np.cov(rows) + (1 - trust) * np.eye(size)
        for rows in (np.linalg.solve(root, points.T), (gradients @ root).T)
    )
    half = _power(stiffness, 0.5)
    return root @ np.linalg.solve(half, _power(half @ spread @ half, 0.25))


def _power(matrix: Floats, exponent: float) -> Floats:
    values, vectors = eigh(matrix)
    return (vectors * values**exponent) @ vectors.T
