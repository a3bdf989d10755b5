"""Split R-hat and effective sample size, both on rank-normalised draws."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ...support.arrays import Floats

WORST_RHAT = 1.05
FEWEST_EFFECTIVE = 100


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
