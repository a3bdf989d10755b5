"""Whether events cluster more than chance would make them: a Monte Carlo test."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...support.arrays import Floats
from ...support.progress import Progress
from ...support.sparse import CsrMatrix
from .kernel_density import Diffusion
from .tally import Counted

SIGNIFICANT = 0.05
_MOST_WORK, _FEWEST_PATTERNS, _MOST_PATTERNS = 4_000_000, 39, 999
_SCALES = 4


@dataclass(frozen=True)
class Clustering:
    """`chance` is the share of random `patterns` that cluster as much, these events' included."""

    chance: float
    patterns: int

    @property
    def is_clear(self) -> bool:
        return self.chance <= SIGNIFICANT

    @property
    def p_value(self) -> str:
        if round(self.chance * (self.patterns + 1)) == 1:
            return f"scattering them at random {self.patterns:,} times never gave such clusters"
        return f"p = {self.chance:.2g}, from {self.patterns:,} random scatterings"

    @property
    def verdict(self) -> str:
        if self.is_clear:
            return f"The events cluster more than chance would explain ({self.p_value})."
        return f"The events cluster no more than chance would explain ({self.p_value})."


def clustering_of(counted: Counted, expected: Floats, seed: int, progress: Progress) -> Clustering:
    """Against events that fall independently, with these `expected` counts.

    The score is the sum of products of near cells' standardised residuals, at whichever of several
    scales it stands out most. The patterns keep the events' weights, and their moves to junctions.
    """
    tally = counted.tally
    cells, expected = tally.cells, tally.in_cells(expected)
    patterns = int(np.clip(_MOST_WORK // len(cells), _FEWEST_PATTERNS, _MOST_PATTERNS))
    random_counts, mean = _patterns(counted, expected, patterns, seed, progress.part(0.0, 0.2))
    residuals = (
        np.column_stack([tally.in_cells(tally.data.measured), random_counts]) - mean[:, None]
    )
    # As densities, which diffuse. The floor keeps one event on a quiet line from ruling the sum.
    density = mean / cells.km
    residuals /= np.sqrt(density + 0.1 * density[tally.mapped].mean())[:, None]
    diffusion, scores = Diffusion(cells), []
    spreads = np.geomspace(diffusion.shortest / 2, diffusion.longest / 8, _SCALES)
    for spread, step in zip(spreads, progress.part(0.2, 1.0).split(_SCALES)):
        smoothed = diffusion.step(spread)(residuals) / cells.km[:, None]
        score = np.einsum("ij,ij->j", residuals, smoothed)
        scores.append((score - score.mean()) / (score.std() + 1e-300))
        step.update(1.0)
    highest = np.max(scores, axis=0)
    return Clustering(float(np.mean(highest >= highest[0])), patterns)


def _patterns(
    counted: Counted, expected: Floats, count: int, seed: int, progress: Progress
) -> tuple[Floats, Floats]:
    """Random counts of shape (cells, count), and their expectation."""
    tally, weights, is_shared = counted.tally, counted.weights, counted.is_at_a_junction
    cells, random = tally.cells, np.random.default_rng(seed)
    quarters = cells.sites.offset + np.outer((-0.25, 0.25), cells.pieces.length)
    nearest = cells.nearest_junction(np.tile(cells.sites.edge, 2), quarters.ravel())
    to_arms = CsrMatrix(cells.arm_shares(tally.in_cells(tally.exposure)).T)
    probabilities, junctions = expected / expected.sum(), to_arms.shape[1]
    of_junctions = np.bincount(nearest, np.tile(probabilities / 2, 2), junctions)

    probabilities = probabilities * (cells.between_junctions + 1e-12)
    probabilities /= probabilities.sum()

    def scattered(own: Floats, among: Floats) -> Floats:
        places = np.repeat(np.arange(len(among)), random.multinomial(len(own), among / among.sum()))
        return np.bincount(places, random.permutation(own), len(among)).astype(float)

    counts = np.empty((count, len(cells)))
    for index in range(count):
        progress.update(index / count)
        counts[index] = scattered(weights[~is_shared], probabilities)
        counts[index] += to_arms @ scattered(weights[is_shared], of_junctions)
    mean = weights[~is_shared].sum() * probabilities + weights[is_shared].sum() * (
        to_arms @ of_junctions
    )
    return counts.T, mean
