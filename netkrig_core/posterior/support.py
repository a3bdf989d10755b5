"""Which targets the observations inform."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..data.placing.classes import of_unseen_class
from ..data.sites import Sites
from ..support.arrays import Floats, Mask
from .posterior import Posterior
from .process import Moments

_LEAST_RELIANCE = 0.05
_RANGES = 3  # beyond which a field says nothing


class Support:
    """`spread` is the variance of a new value about the observed values' mean."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior, data = posterior, posterior.data
        self.weight = 1 / np.bincount(data.place)[data.place] / data.place_count
        predictors, variances = posterior.regression.without_noise(0.0)
        residuals: Floats = predictors - data.design @ posterior.regression.coefficients
        self.middle, self._centre = self.weight @ residuals, self.weight @ data.design
        squares = (residuals - self.middle) ** 2 + variances
        self.spread = self.weight @ squares * (1 + 2 / data.place_count)

    def usual_variance(self, sites: Sites, design: Floats, nugget: Floats | float) -> Floats:
        """The data's spread, with the variance of the covariates' effects and of times outside
        the record, less the nugget.
        """
        information = self._posterior.regression.information
        total = self.spread + information.quadratic_forms(design - self._centre)
        outside = self._posterior.variance_outside_the_record(sites)
        return np.maximum(total - nugget, 0.2 * total) + outside

    def is_lacking(self, targets: Sites, found: Moments, design: Floats, nugget: Floats) -> Mask:
        """Where the mean takes next to nothing from observations, and the variance is not small."""
        usual = self.usual_variance(targets, design, nugget)
        is_wide = (found.variance > usual / 2) | found.off_knots | (found.reliance == 0)
        is_unreached = is_wide & (np.abs(found.reliance) < _LEAST_RELIANCE)
        return is_unreached | self.is_of_a_second_class(targets) | self._is_far(targets)

    def is_of_a_second_class(self, targets: Sites) -> Mask:
        """Observations that are all of one class cannot show how classes differ."""
        data = self._posterior.data
        if data.has_classes:
            return np.zeros(len(targets), bool)
        return of_unseen_class(targets, data.sites)

    def _is_far(self, targets: Sites) -> Mask:
        """Beyond the reach of every field, in a model whose other parts reach everywhere."""
        posterior = self._posterior
        ranges = [value for name, value in posterior.values.items() if name.endswith(".range")]
        if not (ranges and any(term.component.is_shared for term in posterior.terms)):
            return np.zeros(len(targets), bool)
        gaps = cKDTree(posterior.data.spots.space).query(targets.space)[0]
        return gaps > _RANGES * max(ranges)
