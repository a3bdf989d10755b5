"""What a posterior offers. Linear predictors are centred; `design` has a row for each target."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..covariance.field import RandomSource
from ..covariance.noise import Noise
from ..data.observations import Observations
from ..data.sites import Sites
from ..support.arrays import Floats, Mask
from ..support.errors import NetKrigError
from ..support.notes import Note, counted
from ..support.progress import Progress
from ..support.sparse import CsrMatrix

CELLS_OF_SUMS = 10_000_000  # sums times observed rows, at once


@dataclass(frozen=True, eq=False)
class Moments:
    """Without the nugget. `reliance` is the share of the mean that comes from observations near
    the target, and not from the trend: the sum of the simple kriging weights.
    """

    mean: Floats
    variance: Floats
    reliance: Floats
    off_knots: Mask


class Process(ABC):
    """The linear predictor given the data, less the nugget. A `smooth` result also leaves out the
    places' own levels, which average out along a line as the nugget does.
    """

    data: Observations
    noise: Noise  # of what is predicted
    place_noise: Noise  # the places' own levels
    rows: int  # of the data
    usual: float  # the data's variance
    is_exact: bool  # its solver is

    @property
    def observed_noise(self) -> Floats:
        """The noise of each of the data's rows."""
        return self.noise_of(self.data)

    @property
    def sums_at_once(self) -> int:
        """The number of small sums that one call of `sums` has room for."""
        return max(CELLS_OF_SUMS // self.rows, 1)

    @property
    def member_count(self) -> int:
        """The number of sets of hyperparameters that it is an even mixture over."""
        return 1

    def member(self, index: int) -> Process:
        """The posterior at one of those."""
        return self

    def noise_at(self, targets: Sites) -> tuple[Floats, Floats]:
        """Each one's nugget, and its place's own variance."""
        return self.noise.at(targets), self.place_noise.at(targets)

    @abstractmethod
    def noise_of(self, data: Observations) -> Floats:
        """The noise of each row of any observations from the same sources."""

    @abstractmethod
    def at(self, targets: Sites, design: Floats, progress: Progress) -> Moments: ...

    @abstractmethod
    def joint(self, targets: Sites, design: Floats) -> tuple[Floats, Floats]:
        """The means, and the covariance matrix."""

    @abstractmethod
    def sums(
        self,
        targets: Sites,
        design: Floats,
        weights: CsrMatrix,
        progress: Progress,
        *,
        smooth: bool,
    ) -> tuple[Floats, Floats]:
        """The means and variances of weighted sums of targets."""

    @abstractmethod
    def draws(
        self,
        targets: Sites,
        design: Floats,
        source: RandomSource,
        progress: Progress,
        *,
        smooth: bool,
    ) -> Floats:
        """Shape (targets, draws)."""


def round_off(variance: Floats, usual: Floats | float, noun: str) -> list[Note]:
    """With no nugget, the variance at an observed site is zero give or take rounding. That is set
    to zero, and said; anything worse is refused.
    """
    negative = variance < 0
    if not negative.any():
        return []
    if (variance < -1e-6 * usual).any():
        raise NetKrigError(
            "The covariance is too near to singular to give standard errors. Let the nugget be "
            "estimated, or fix it higher."
        )
    variance[negative] = 0.0
    where = counted(np.count_nonzero(negative), noun)
    return [Note(f"At {where} the variance is zero but for rounding, and is given as zero.")]
