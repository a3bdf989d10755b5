"""What every trend surface has, and the polynomial of the centred coordinates, by least squares."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist
from scipy.special import fdtrc, stdtr

from ...covariance.components.basis_functions import powers_up_to
from ...data.observations import Observations
from ...data.sites import Sites
from ...inference.diagnostics import Correlogram, correlogram, one_row_a_place
from ...support.arrays import Floats, Mask, diagonal_of
from ...support.errors import NetKrigError
from ...support.notes import Note, counted, warning
from ...support.older_scipy import QhullError

Powers = list[tuple[int, int]]


@dataclass(frozen=True)
class FTest:
    """An F ratio, with its two degrees of freedom."""

    ratio: float
    degrees_of_freedom: tuple[int, int]

    @property
    def p_value(self) -> float:
        return float(fdtrc(*self.degrees_of_freedom, self.ratio))


class Surface(ABC):
    """X and Y are centred on the sites' mean, and counted in `unit` metres. `design` holds the
    slopes of the fitted values by the coefficients, and `left_out` each value's prediction from
    the other places.
    """

    names: list[str]
    coefficients: Floats
    errors: Floats
    p_values: Floats
    design: Floats
    residuals: Floats
    left_out: Floats

    def __init__(self, data: Observations) -> None:
        self.data = data
        self.notes: list[Note] = []
        plane = data.sites.surface.flatten(data.sites.xy, data.sites.centre)
        if not diagonal_of(plane) > 0:
            raise NetKrigError("All points are at one place, so there is no surface to fit.")
        self._centre = plane.mean(axis=0)
        self.unit = 10.0 ** np.round(np.log10(diagonal_of(plane) / 3))
        self.places = self.coordinates(data.sites)

    @abstractmethod
    def predict(self, targets: Sites) -> Floats: ...

    @abstractmethod
    def describe(self) -> str:
        """A phrase that can start a sentence."""

    @abstractmethod
    def explain(self) -> str:
        """How to read the coefficients."""

    def coordinates(self, sites: Sites) -> Floats:
        return (sites.surface.flatten(sites.xy, self.data.sites.centre) - self._centre) / self.unit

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
    def degrees_of_freedom(self) -> int:
        return len(self.data) - len(self.coefficients)

    @property
    def r_squared(self) -> float:
        return float(1 - np.mean(self.residuals**2) / self.data.values.var())

    @property
    def adjusted_r_squared(self) -> float:
        return 1 - (1 - self.r_squared) * (len(self.data) - 1) / self.degrees_of_freedom

    @cached_property
    def correlogram(self) -> Correlogram:
        rows = one_row_a_place(self.data.place)
        space = self.data.sites.space[rows]
        return correlogram(self.residuals[rows], self.design[rows], cdist(space, space))

    def tests_of_fit(self) -> tuple[FTest, FTest] | None:
        """From replicates at one place: the lack-of-fit test, and the book's ratio of the error
        mean square to the replicates' own.
        """
        place = np.unique(self.places, axis=0, return_inverse=True)[1].ravel()
        within = self.residuals - (np.bincount(place, self.residuals) / np.bincount(place))[place]
        pure, total = float(within @ within), float(self.residuals @ self.residuals)
        spare = len(place) - int(place.max()) - 1
        if not (0 < spare < self.degrees_of_freedom and pure > 1e-20 * total):
            return None
        lack = (total - pure) / (self.degrees_of_freedom - spare)
        return (
            FTest(lack / (pure / spare), (self.degrees_of_freedom - spare, spare)),
            FTest(
                total / self.degrees_of_freedom / (pure / spare), (self.degrees_of_freedom, spare)
            ),
        )

    def _errors_without_places(self, basis: Floats) -> Floats:
        """From an orthonormal basis of the design. A place's rows have one row of it, so its
        leverage is theirs added up.
        """
        place = self.data.place
        leverage, sizes = np.bincount(place, (basis**2).sum(axis=1)), np.bincount(place)
        inflation = leverage / np.where(leverage < 1 - 1e-9, 1 - leverage, np.nan)
        return self.residuals + (inflation * np.bincount(place, self.residuals) / sizes)[place]


def monomials(points: Floats, powers: Powers) -> Floats:
    """`x^a · y^b` at each point, for each pair of `powers`."""
    return np.stack([points[..., 0] ** x * points[..., 1] ** y for x, y in powers], axis=-1)


def term_name(powers: tuple[int, int]) -> str:
    """A monomial's name, such as `X^2 Y`."""
    parts = [
        letter + (f"^{power}" if power > 1 else "") for letter, power in zip("XY", powers) if power
    ]
    return " ".join(parts) or "(intercept)"


class TrendSurface(Surface):
    """With `keep_below`, the least significant term is dropped until every p-value is under it."""

    def __init__(self, data: Observations, degree: int, keep_below: float | None = None) -> None:
        super().__init__(data)
        self.powers = self._independent(powers_up_to(degree))
        self.names = list(map(term_name, self.powers))
        self._solve()
        dropped = []
        while keep_below is not None and self.p_values[1:].max(initial=0) > keep_below:
            worst = 1 + int(self.p_values[1:].argmax())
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
            if strengths[-1] > 1e-9 * strengths[0]:
                kept.append(power)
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
            np.linalg.norm(inverse, axis=1)
            * np.linalg.norm(self.residuals)
            / self.degrees_of_freedom**0.5
        )
        self.p_values = 2 * stdtr(
            self.degrees_of_freedom, -np.abs(self.coefficients) / (self.errors + 1e-100)
        )
        self.left_out = self.data.values - self._errors_without_places(basis)
