"""Kernel density along the lines, by diffusion (McSwiggan, Baddeley and Nair, 2016)."""

from __future__ import annotations

import numpy as np

from ...linalg.sparse_factor import SparseFactor
from ...support.arrays import Floats, diagonal_of, positions
from ...support.sparse import CsrMatrix, diags
from .cells import Cells

_STEPS = 6  # implicit ones, whose kernel is then near to the normal


class Diffusion:
    """Each cell holds its mass at its middle, half of its length from either of its nodes."""

    def __init__(self, cells: Cells) -> None:
        self._metres, count = cells.pieces.length, len(cells)
        entries = np.ones(2 * count), (np.repeat(positions(count), 2), cells.ends.ravel())
        self._ends = CsrMatrix(entries)
        self.shortest = float(np.median(self._metres))
        self.longest = max(diagonal_of(cells.sites.space), self.shortest)

    def step(self, spread: float) -> _Step:
        return _Step(self._metres, self._ends, spread**2 / 2)

    def smoothed(self, masses: Floats, bandwidth: float) -> Floats:
        """Of shape (cells, q). On a long line the kernel's standard deviation is `bandwidth`."""
        step = self.step(bandwidth / _STEPS**0.5)
        for _ in range(_STEPS):
            masses = step(masses)
        return masses


class _Step:
    """Solves `(M + t L) density = mass`, for the nodes first: they are fewer than the cells."""

    def __init__(self, metres: Floats, ends: CsrMatrix, time: float) -> None:
        conductance = 2 * time / metres
        self._own, self._metres = (metres + 2 * conductance)[:, None], metres[:, None]
        self._links = CsrMatrix(diags(conductance) @ ends)
        through = self._links.T @ diags(1 / self._own[:, 0]) @ self._links
        self._factor = SparseFactor(CsrMatrix(diags(ends.T @ conductance) - through))

    def __call__(self, masses: Floats) -> Floats:
        nodes = self._factor.solve(self._links.T @ (masses / self._own))
        return self._metres * (masses + self._links @ nodes) / self._own
