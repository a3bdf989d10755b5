"""How a part of a model is correlated in time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..support.arrays import Floats, chunks

_STRIDE = 96  # times that are summed by one small matrix


@dataclass(frozen=True)
class TemporalKernel:
    """`w(t)·w(u) · exp(-rate · |t - u|)`. The weights are 1; or the `harmonics` of a `period`,
    whose variance falls as the square of their number; or a straight line over a `span`, whose
    squares at the two ends average 1. That line is zero at its `pivot`, which is -1 at the span's
    start and 1 at its end. A part that `is_shared` is the same at every place.
    """

    rate: float = 0.0
    period: float = 0.0
    harmonics: tuple[int, ...] = ()
    span: tuple[float, ...] = ()
    is_shared: bool = False
    pivot: float = 0.0

    @property
    def is_lasting(self) -> bool:
        return not (self.rate or self.harmonics or self.span)

    @property
    def changes_by_place(self) -> bool:
        """Whether it changes in time, and differently at different places."""
        return not (self.is_lasting or self.is_shared)

    def weights(self, times: Floats) -> Floats:
        """Shape (times, weights)."""
        if self.span:
            position = 2 * (times - self.span[0]) / (self.span[1] - self.span[0]) - 1
            return (position - self.pivot)[:, None] / np.hypot(1.0, self.pivot)
        if not self.harmonics:
            return np.ones((len(times), 1))
        turns, shifts, sizes = self._waves
        return sizes * np.cos((times / self.period % 1)[:, None] * turns - shifts)

    @cached_property
    def _waves(self) -> tuple[Floats, Floats, Floats]:
        """The cosines, and then the sines."""
        numbers = np.array(2 * self.harmonics, float)
        shifts = np.repeat([0.0, np.pi / 2], len(self.harmonics))
        return 2 * np.pi * numbers, shifts, 2**0.5 / numbers / np.linalg.norm(1 / numbers)

    def variance(self, times: Floats) -> Floats:
        return (self.weights(times) ** 2).sum(axis=1)

    def decay(self, lags: Floats) -> Floats:
        return np.exp(-np.minimum(self.rate * np.abs(lags), 300.0))  # exp is slow to underflow

    def between(self, rows: Floats, columns: Floats) -> Floats:
        if self.rate:
            return self.decay(np.subtract.outer(rows, columns))
        return self.weights(rows) @ self.weights(columns).T

    def spread(self, times: Floats, values: Floats, targets: Floats) -> Floats:
        """`between(targets, times) @ values`, in linear time. `times` are in order."""
        if not self.rate:
            return self.weights(targets) @ (self.weights(times).T @ values)
        parts, result = (
            list(chunks(len(times), 1, _STRIDE)),
            np.zeros((len(targets), values.shape[1])),
        )
        part_of = np.searchsorted(times[_STRIDE::_STRIDE], targets, "right")
        order = np.argsort(part_of, kind="stable")
        owned = np.split(order, np.searchsorted(part_of[order], np.arange(1, len(parts))))
        for part, own in zip(parts, owned):
            result[own] = self.between(targets[own], times[part]) @ values[part]
        for step, edge in ((1, -1), (-1, 0)):  # what lies before each part, and then after it
            carried, at = np.zeros(values.shape[1]), times[-1 - edge]
            for part, own in zip(parts[::step], owned[::step]):
                result[own] += np.outer(self.decay(targets[own] - at), carried)
                carried = carried * self.decay(times[part][edge] - at)
                at = times[part][edge]
                carried += self.decay(times[part] - at) @ values[part]
        return result


LASTING = TemporalKernel()
