"""A polynomial of the centred coordinates, by least squares."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull
from scipy.special import fdtrc, stdtr

from ..network.sites import Sites
from ..observations.rows import Observations
from ..support.arrays import Floats, Mask, diagonal_of
from ..support.errors import NetKrigError
from ..support.notes import Note, warning
from ..support.older_scipy import QhullError

Powers = list[tuple[int, int]]


def powers_up_to(degree: int) -> Powers:
    """Of x and y, in the order of Eq. 13.18."""
    return [(total - y, y) for total in range(degree + 1) for y in range(total + 1)]


def monomials(points: Floats, powers: Powers) -> Floats:
    return np.stack([points[..., 0] ** x * points[..., 1] ** y for x, y in powers], axis=-1)


def term_name(powers: tuple[int, int]) -> str:
    parts = [letter + f"^{power}" * (power > 1) for letter, power in zip("XY", powers) if power]
    return " ".join(parts) or "(intercept)"


@dataclass(frozen=True)
class FTest:
    ratio: float
    freedom: tuple[int, int]

    @property
    def chance(self) -> float:
        return float(fdtrc(*self.freedom, self.ratio))


class TrendSurface:
    """X and Y are centred on the sites' mean, and counted in `unit` metres.

    With `keep_below`, the least significant term is dropped until every p-value is under it.
    """

    def __init__(self, data: Observations, degree: int, keep_below: float | None = None) -> None:
        self.data = data
        self.notes: list[Note] = []
        plane = data.sites.surface.flatten(data.sites.xy, data.sites.centre)
        if not diagonal_of(plane) > 0:
            raise NetKrigError("All points are at one place, so there is no surface to fit.")
        self._centre = plane.mean(axis=0)
        self.unit = 10.0 ** np.round(np.log10(diagonal_of(plane) / 3))
        self.places = self.coordinates(data.sites)
        self.powers = self._independent(powers_up_to(degree))
        self._solve()
        dropped = []
        while keep_below is not None and self.chances[1:].max(initial=0) > keep_below:
            dropped.append(term_name(self.powers.pop(1 + int(self.chances[1:].argmax()))))
            self._solve()
        if dropped:
            self.notes.append(
                Note("Backward elimination dropped terms in turn.", items=tuple(dropped))
            )

    def coordinates(self, sites: Sites) -> Floats:
        return (sites.surface.flatten(sites.xy, self.data.sites.centre) - self._centre) / self.unit

    def predict(self, targets: Sites) -> Floats:
        return monomials(self.coordinates(targets), self.powers) @ self.coefficients

    def is_extrapolated(self, targets: Sites) -> Mask:
        """Outside the sites' convex hull, or for sites in a line, their box."""
        points = self.coordinates(targets)
        try:
            sides = ConvexHull(self.places).equations
        except QhullError:
            low, high = self.places.min(axis=0), self.places.max(axis=0)
            sides = np.column_stack([np.vstack([np.eye(2), -np.eye(2)]), np.append(-high, low)])
        outside = np.zeros(len(points), bool)
        for side in sides:
            outside |= points @ side[:2] + side[2] > 1e-9
        return outside

    @property
    def r_squared(self) -> float:
        return float(1 - self.residuals.var() / self.data.values.var())

    @property
    def adjusted_r_squared(self) -> float:
        return 1 - (1 - self.r_squared) * (len(self.data) - 1) / self.freedom

    def tests_of_fit(self) -> tuple[FTest, FTest] | None:
        """From replicates at one place: the lack-of-fit test, and the book's ratio of the error
        mean square to the replicates' own.
        """
        place = np.unique(self.places, axis=0, return_inverse=True)[1].ravel()
        within = self.residuals - (np.bincount(place, self.residuals) / np.bincount(place))[place]
        pure, total = float(within @ within), float(self.residuals @ self.residuals)
        spare = len(place) - int(place.max()) - 1
        if not (0 < spare < self.freedom and pure > 1e-20 * total):
            return None
        lack = (total - pure) / (self.freedom - spare)
        return (
            FTest(lack / (pure / spare), (self.freedom - spare, spare)),
            FTest(total / self.freedom / (pure / spare), (self.freedom, spare)),
        )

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
        basis, triangle = np.linalg.qr(monomials(self.places, self.powers))
        inverse, centred = np.linalg.inv(triangle), self.data.values - self.data.level
        self.coefficients = inverse @ (basis.T @ centred)
        self.coefficients[0] += self.data.level
        self.residuals = centred - basis @ (basis.T @ centred)
        self.freedom = len(centred) - len(self.powers)
        self.errors = (
            np.linalg.norm(inverse, axis=1) * np.linalg.norm(self.residuals) / self.freedom**0.5
        )
        self.chances = 2 * stdtr(self.freedom, -np.abs(self.coefficients) / (self.errors + 1e-100))
        self.left_out = self.data.values - self._errors_without_places(basis)

    def _errors_without_places(self, basis: Floats) -> Floats:
        """A place's rows have one row of the basis, so its leverage is theirs added up."""
        place = self.data.place
        leverage, sizes = np.bincount(place, (basis**2).sum(axis=1)), np.bincount(place)
        pull = leverage / np.where(leverage < 1 - 1e-9, 1 - leverage, np.nan)
        return self.residuals + (pull * np.bincount(place, self.residuals) / sizes)[place]
