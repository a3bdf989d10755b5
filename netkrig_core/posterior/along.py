"""Lines as targets: the mean along each, with its error, from a forecast at points along them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix, diags
from scipy.special import ndtr, ndtri

from ..covariance.field import Chance
from ..support.arrays import Floats, Indices, Mask, chunks
from ..support.notes import Note
from ..support.progress import Progress
from .draws import MOST_VALUES, link_draws, simulate
from .prediction import Forecast, Prediction, require_level

_MOST_EXACT_CELLS = 100_000_000  # lines times rows; past it, draws are quicker
_DRAWS = 200
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)


@dataclass(frozen=True, eq=False)
class Along:
    """A line's points share one normal error, whose size at each is `shared`. The rest of each
    one's error averages out. That gives the mean exactly, and its variance to first order.

    If lines were measured, their values `hold` all along them, and nothing averages out.
    """

    forecast: Forecast
    weights: csr_matrix  # (lines, points); each point is on one line
    shared: Floats
    holds: bool

    def moments(self) -> tuple[Floats, Floats]:
        if self.holds:
            pred, se = self.forecast.moments()
            return self.weights @ pred, self.weights @ se
        pred = self.weights @ self.forecast.moments()[0]
        values = np.array([self._value_at(node) for node in _NODES])
        shares = _WEIGHTS / _WEIGHTS.sum()
        return pred, np.sqrt(shares @ (values - shares @ values) ** 2)

    def prediction(self, level: float) -> Prediction:
        require_level(level)
        forecast = self.forecast
        lower, upper, median = (self._value_at(ndtri(0.5 + s * level / 2)) for s in (-1, 1, 0))
        marks = self.weights @ (1.0 * forecast.off_knots) > 0.5, self.unsupported
        return Prediction(*self.moments(), lower, upper, median, *marks, forecast.notes)

    @property
    def notes(self) -> tuple[Note, ...]:
        return self.forecast.notes

    @property
    def unsupported(self) -> Mask:
        return self.weights @ (1.0 * self.forecast.unsupported) > 0.5

    def exceedance(self, threshold: float) -> Floats:
        if self.holds:
            return self.weights @ self.forecast.exceedance(threshold)
        low, high = np.full((2, self.weights.shape[0]), ((-6.0,), (6.0,)))
        for _ in range(20):
            middle = (low + high) / 2
            is_over = self._value_at(middle[self._line]) > threshold
            low, high = np.where(is_over, low, middle), np.where(is_over, middle, high)
        return ndtr(-(low + high) / 2) + 0 * self._value_at(0.0)

    def simulate(self, count: int, seed: int, progress: Progress) -> Floats:
        """Shape (lines, draws)."""
        forecast, known = self.forecast, np.isfinite(self.forecast.mean)
        if self.holds:  # each line's draw at its middle, stretched to the line's own moments
            first, last = self.weights.indptr[:-1], self.weights.indptr[1:]
            middle = forecast.take(self.weights.indices[(first + last) // 2])
            (own, spread), (pred, se) = middle.moments(), self.moments()
            errors = simulate(middle, count, seed, progress) - own[:, None]
            drawn = pred[:, None] + errors * (se / np.maximum(spread, 1e-300))[:, None]
            return np.clip(drawn, *forecast.span)
        values, rng = np.full((len(known), count), np.nan), np.random.default_rng(seed)
        if known.any():
            part = forecast.take(np.flatnonzero(known))
            links = link_draws(part, Chance(rng, count, is_for_sums=True), progress, smooth=True)
            values[known] = part.effort[:, None] * part.without_noise(links, slice(None))
        return self.weights @ values

    def _value_at(self, score: Floats | float) -> Floats:
        forecast, likelihood = self.forecast, self.forecast.likelihood
        if self.holds:
            values = likelihood.quantile(forecast.mean, forecast.sd, float(ndtr(score)))
        else:
            rest = np.sqrt(np.maximum(forecast.sd**2 - self.shared**2, 0.0))
            values = likelihood.expectation(forecast.mean + score * self.shared, rest)[0]
        return self.weights @ (forecast.effort * values)

    @cached_property
    def _line(self) -> Indices:
        return self.weights.tocsc().indices


def along_lines(
    forecast: Forecast, weights: csr_matrix, progress: Progress, *, holds: bool
) -> Along:
    """Each row of `weights` sums to 1. A line with a point that has no prediction gets none."""
    shared = forecast.sd.copy()
    lines = np.flatnonzero(np.isfinite(weights @ forecast.mean))
    if not holds and len(lines):
        own = weights[lines]
        is_exact = (
            forecast.process.is_exact and len(lines) * forecast.process.rows <= _MOST_EXACT_CELLS
        )
        spread = np.sqrt(np.maximum(forecast.sd**2 - forecast.nugget, 0.0))
        error = (_exact_errors if is_exact else _drawn_errors)(forecast, own, spread, progress)
        ratio = np.minimum(error / np.maximum(own @ spread, 1e-300), 1.0)
        shared[own.indices] = spread[own.indices] * np.repeat(ratio, np.diff(own.indptr))
    return Along(forecast, weights, shared, holds)


def _exact_errors(
    forecast: Forecast, weights: csr_matrix, spread: Floats, progress: Progress
) -> Floats:
    errors, parts = [], list(chunks(weights.shape[0], forecast.process.rows))
    for rows, step in zip(parts, progress.split(len(parts))):
        used = weights[rows].indices
        own = forecast.take(used)
        kept = csr_matrix(weights[rows][:, used] @ diags(own.kept))
        errors.append(own.process.sums(own.targets, own.design, kept, step, smooth=True)[1])
    return np.sqrt(np.maximum(np.concatenate(errors), 0.0))


def _drawn_errors(
    forecast: Forecast, weights: csr_matrix, spread: Floats, progress: Progress
) -> Floats:
    """Only the share that averaging leaves is taken from the draws: their luck then cancels."""
    used, rng = weights.indices, np.random.default_rng(0)
    own, weights = forecast.take(used), weights[:, used]
    of_lines, of_points = np.zeros(weights.shape[0]), np.zeros(len(used))
    parts = list(chunks(_DRAWS, len(used), MOST_VALUES))
    for part, step in zip(parts, progress.split(len(parts))):
        chance = Chance(rng, part.stop - part.start, is_for_sums=True)
        errors = link_draws(own, chance, step, smooth=True) - own.mean[:, None]
        of_lines += ((weights @ errors) ** 2).sum(axis=1)
        of_points += (errors**2).sum(axis=1)
    smooth = np.sqrt(np.maximum(spread[used] ** 2 - own.kept**2 * own.process.place_variance, 0.0))
    return (weights @ smooth) * np.sqrt(of_lines) / np.maximum(weights @ np.sqrt(of_points), 1e-300)
