"""A polynomial trend whose errors are autocorrelated (Haining 1987)."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import stdtr

from ...covariance.components.euclidean import Euclidean
from ...data.observations import Observations, observe
from ...inference.diagnostics import Correlogram, sampled_correlograms
from ...inference.fit import fit_model
from ...inference.mode import Method
from ...posterior.parts import part_means
from ...support.arrays import Floats, Indices, totals_by
from ...support.errors import NetKrigError
from ...support.progress import SILENT, Progress
from .trend_surface import FTest, TrendSurface, monomials

_SPARE_PLACES = 8  # beyond the terms, to tell the two kinds of error apart


class AutocorrelatedTrend(TrendSurface):
    """The regional trend, a `local` pattern with the exponential kernel, and each site's noise."""

    def __init__(
        self,
        data: Observations,
        degree: int,
        keep_below: float | None = None,
        progress: Progress = SILENT,
    ) -> None:
        self._progress, self._fits = progress, 0
        self._is_one_fit = keep_below is None
        super().__init__(data, degree, keep_below)

    def explain(self) -> str:
        return (
            f"{self._axes()} The errors and p-values allow for the local pattern, though they are "
            "still rather small if it is as broad as the map."
        )

    @property
    def r_squared(self) -> float:
        """The squared correlation, since this fit does not make the residuals least."""
        if len(self.powers) == 1:
            return 0.0
        return float(np.corrcoef(self.data.values, self.data.values - self.residuals)[0, 1] ** 2)

    def tests_of_fit(self) -> tuple[FTest, FTest] | None:
        """They assume independent errors, and the local pattern is their lack of fit."""
        return None

    @cached_property
    def local(self) -> Floats:
        return part_means(self.model.at_mode)["euclidean"][self._source]

    @cached_property
    def after_local(self) -> Correlogram:
        return sampled_correlograms(self.model, is_planar=True)[1]

    @property
    def _source(self) -> Indices:
        source = self.model.data.source
        return np.arange(len(self.data)) if source is None else source

    def _solve(self) -> None:
        data, self.design = self.data, monomials(self.places, self.powers)
        if data.place_count < len(self.powers) + _SPARE_PLACES:
            raise NetKrigError(
                f"With autocorrelated errors, {len(self.powers)} terms need at least "
                f"{len(self.powers) + _SPARE_PLACES} places. Lower the degree."
            )
        done = 1 - 0.8 ** np.array([self._fits, np.inf if self._is_one_fit else self._fits + 1])
        self._fits += 1
        terms = observe(data.sites, data.values, dict(zip(self.names[1:], self.design.T[1:])))
        self.model = fit_model(terms, [Euclidean()], Method("bayes"), self._progress.part(*done))
        found = [(term.estimate, term.se) for term in self.model.coefficients]
        self.coefficients, self.errors = np.transpose(found)
        degrees_of_freedom = data.place_count - len(self.powers)
        self.p_values = 2 * stdtr(degrees_of_freedom, -np.abs(self.coefficients) / self.errors)
        self.residuals = data.values - self.design @ self.coefficients
        self.left_out = data.values - self.residuals - self._influence_of_places()[self._source]

    def _influence_of_places(self) -> Floats:
        """How far each place moves the trend at itself: `x' (X'Σ⁻¹X)⁻¹ X'Σ⁻¹ e`, where `e` is its
        rows' kriging errors when it is left out.
        """
        regression, data = self.model.at_mode.regression, self.model.data
        errors = regression.columns[:, 0] - regression.leave_places_out()[0]
        scores = totals_by(data.place, regression.solved_design * errors[:, None], data.place_count)
        moves = regression.information.solve(np.nan_to_num(scores).T).T[data.place]
        return np.where(np.isnan(errors), np.nan, (data.design * moves).sum(axis=1))
