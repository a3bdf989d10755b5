"""A secondary variable: one that is known only at points, but at more of them than the values are.

It is kriged by a default model of its own. The values then have a slope on it, where it is as it
was measured, or else as it is mapped, with that map's error.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..data.effects import inputs_of
from ..data.occasions import occasion_of
from ..data.placing.places import Places
from ..data.sites import Sites
from ..posterior.with_secondaries import SecondaryErrors
from ..support.arrays import Floats, distinct_rows
from ..support.progress import SILENT

if TYPE_CHECKING:
    from .model import Model


@dataclass(frozen=True, eq=False)
class KrigedSecondary:
    """All of it is on the scale of its `model`, which has no covariates."""

    model: Model

    def at(self, sites: Sites) -> tuple[Floats, Floats]:
        """Its mean and its variance. The variance is 0 where it is measured."""
        mean, _, variance, nugget, _ = self._mapped(sites).T
        measured = self._measured(sites, self.model.data.values)
        is_measured = np.isfinite(measured)
        return np.where(is_measured, measured, mean), (variance + nugget) * ~is_measured

    def errors_at(self, sites: Sites) -> SecondaryErrors:
        data = self.model.data
        _, centred, variance, nugget, of_places = self._mapped(sites).T
        design = data.trend.design(inputs_of(sites, {}, data.trend.formula), len(sites))
        is_measured = np.isfinite(self._measured(sites, data.values))
        return SecondaryErrors(
            self.model.posterior, design, centred, variance, nugget, of_places, is_measured
        )

    def left_out_at(self, sites: Sites) -> tuple[Floats, Floats]:
        """How its mean would move, and the variance that it would gain, at each site if that place
        had not been measured.
        """
        check = self.model.validation
        moved, variance = (check.mean - self.model.data.values, check.sd**2)
        return np.nan_to_num(self._measured(sites, moved)), np.nan_to_num(
            self._measured(sites, variance)
        )

    def _mapped(self, sites: Sites) -> Floats:
        """The columns are its mean, that of its posterior, the variance without the nugget, the
        nugget, and the place's own variance.
        """

        def predict() -> Floats:
            found = self.model.predictive(sites, {}, SILENT)
            variance = np.maximum(found.sd**2 - found.nugget, 0.0)
            columns = found.mean, found.free_mean, variance, found.nugget, found.place_variance
            return np.nan_to_num(np.column_stack(columns))

        return sites.derived(self, predict)

    def _measured(self, sites: Sites, column: Floats) -> Floats:
        """The mean of a column over its rows at each site's place and occasion; NaN if it has
        none.
        """
        data = self.model.data
        keys = [np.append(self._places.label[data.spot], self._places.of(sites))]
        if len(occasion_of(data.sites)):
            keys.append(np.append(occasion_of(data.sites), occasion_of(sites)))
        own, wanted = np.split(distinct_rows(*keys)[1], [len(data)])
        totals, counts = (np.bincount(own, w, len(keys[0]))[wanted] for w in (column, None))
        return totals / np.where(counts > 0, counts, np.nan)

    @cached_property
    def _places(self) -> Places:
        return Places(self.model.data.spots)
