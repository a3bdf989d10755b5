"""From the model's own normal scale back to the measured one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..support.arrays import Floats
from ..support.errors import NetKrigError, require_choice
from ..support.notes import counted, figure

TRANSFORMS = ("none", "log", "sqrt")


@dataclass(frozen=True)
class Transform:
    name: str = "none"

    def __post_init__(self) -> None:
        require_choice("transform", self.name, TRANSFORMS)

    def forward(self, values: Floats) -> Floats:
        if self.name == "none":
            return values
        outside = values <= 0 if self.name == "log" else values < 0
        if outside.any():
            need = "above zero" if self.name == "log" else "of zero or more"
            raise NetKrigError(
                f"The {self.name} transform needs values {need}, but there is "
                f"{figure(values[outside][0])} ({counted(outside.sum(), 'such value')}). "
                "Choose another transform."
            )
        return np.log(values) if self.name == "log" else np.sqrt(values)

    def back(self, normal: Floats) -> Floats:
        """It keeps order, so it turns quantiles into quantiles."""
        if self.name == "none":
            return normal
        return (
            np.exp(np.minimum(normal, 300.0))
            if self.name == "log"
            else np.maximum(normal, 0.0) ** 2
        )

    def to_link(self, value: float) -> float:
        """Of a threshold, which may lie below every possible value."""
        if self.name != "none" and (value < 0 or (value == 0 and self.name == "log")):
            return -np.inf
        return float(self.forward(np.array([value]))[0])

    def moments(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation on the measured scale."""
        if self.name == "log":
            expected = self.back(mean + sd**2 / 2)
            return expected, expected * np.sqrt(np.expm1(np.minimum(sd**2, 100.0)))
        if self.name == "sqrt":
            return mean**2 + sd**2, sd * np.sqrt(4 * mean**2 + 2 * sd**2)
        return mean, sd
