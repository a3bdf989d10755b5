"""A polynomial of the centred coordinates, by least squares."""

from __future__ import annotations

import numpy as np
from scipy.special import stdtr

from ..covariance.components.basis_scales import powers_up_to
from ..network.sites import Sites
from ..observations.rows import Observations
from ..support.arrays import Floats
from ..support.errors import NetKrigError
from ..support.notes import Note, counted, warning
from .surface import Surface

Powers = list[tuple[int, int]]


def monomials(points: Floats, powers: Powers) -> Floats:
    return np.stack([points[..., 0] ** x * points[..., 1] ** y for x, y in powers], axis=-1)


def term_name(powers: tuple[int, int]) -> str:
    parts = [letter + f"^{power}" * (power > 1) for letter, power in zip("XY", powers) if power]
    return " ".join(parts) or "(intercept)"


class TrendSurface(Surface):
    """With `keep_below`, the least significant term is dropped until every p-value is under it."""

    def __init__(self, data: Observations, degree: int, keep_below: float | None = None) -> None:
        super().__init__(data)
        self.powers = self._independent(powers_up_to(degree))
        self.names = list(map(term_name, self.powers))
        self._solve()
        dropped = []
        while keep_below is not None and self.chances[1:].max(initial=0) > keep_below:
            worst = 1 + int(self.chances[1:].argmax())
            self.powers.pop(worst)
            dropped.append(self.names.pop(worst))
            self._solve()
        if dropped:
            self.notes.append(
                Note("Backward elimination dropped terms in turn.", items=tuple(dropped))
            )

    def predict(self, targets: Sites) -> Floats:
        return monomials(self.coordinates(targets), self.powers) @ self.coefficients

    def describe(self) -> str:
        return f"A polynomial of {counted(len(self.powers), 'term')}"

    def explain(self) -> str:
        return f"{self._axes()} The p-values are too small if the residuals are autocorrelated."

    def _axes(self) -> str:
        return f"X and Y run east and north of the points' mean, in units of {self.unit:g} m."

    def _independent(self, powers: Powers) -> Powers:
        if len(self.data) <= len(powers):
            raise NetKrigError(
                f"A polynomial of {len(powers)} terms needs more points than that, and there are "
                f"{len(self.data)}. Lower the degree."
            )
        kept: Powers = []
        for power in powers:
            design = monomials(self.places / np.abs(self.places).max(), [*kept, power])
            strengths = np.linalg.svd(design, compute_uv=False)
            kept += [power] * bool(strengths[-1] > 1e-9 * strengths[0])
        if len(kept) < len(powers):
            text = "Left out terms that the points' layout cannot tell from the others."
            self.notes.append(warning(text, (term_name(p) for p in powers if p not in kept)))
        return kept

    def _solve(self) -> None:
        self.design = monomials(self.places, self.powers)
        basis, triangle = np.linalg.qr(self.design)
        inverse, centred = np.linalg.inv(triangle), self.data.values - self.data.level
        self.coefficients = inverse @ (basis.T @ centred)
        self.coefficients[0] += self.data.level
        self.residuals = centred - basis @ (basis.T @ centred)
        self.errors = (
            np.linalg.norm(inverse, axis=1) * np.linalg.norm(self.residuals) / self.freedom**0.5
        )
        self.chances = 2 * stdtr(self.freedom, -np.abs(self.coefficients) / (self.errors + 1e-100))
        self.left_out = self.data.values - self._errors_without_places(basis)
