"""The parts of a model that change in time: at every place alike, or as a pattern in space."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...data.sites import Sites
from ...support.arrays import Indices
from ...support.parameter import Parameter, Values
from ...support.progress import Progress
from ..component import Component, FixedTerm, Structure, Term
from ..field import Field
from ..low_rank import LowRankField
from ..temporal_kernels import TemporalKernel

_AT_ONCE = 1e200  # a rate that forgets between any two times
_PIVOT = Parameter(
    "pivot", bounds=(-10.0, 10.0), likely=(0.0, 0.0), valid=(-1e3, 1e3), step=1.0, owner="drifting"
)


class _Everywhere(LowRankField):
    def __init__(self, sites: Sites) -> None:
        super().__init__(sites, lambda targets: np.ones((len(targets), 1)), np.eye(1))

    def _cells(self, targets: Sites) -> Indices:
        return np.zeros(len(targets), np.intp)


@dataclass(frozen=True)
class Level(Component):
    """The same at every place. Like any field, it is new in each replicate."""

    name: ClassVar[str] = "replicate"

    @property
    def structure(self) -> Structure:
        return Structure.LOW_RANK

    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term:
        return FixedTerm(self, _Everywhere(sites), len(sites))

    def describe(self) -> str:
        return "a random intercept for each replicate"


@dataclass(frozen=True)
class Occasion(Level):
    """A level for each time, which all places share: white noise in time."""

    name: ClassVar[str] = "occasion"
    is_shared: ClassVar[bool] = True

    def temporal_kernel(self, values: Values) -> TemporalKernel:
        return TemporalKernel(_AT_ONCE, is_shared=True)

    def describe(self) -> str:
        return "a random intercept for each time"


@dataclass(frozen=True)
class CommonAutoregression(Occasion):
    """`exp(-time apart / time_range)`. The visits' `gap` and record's `length` scale the search."""

    name: ClassVar[str] = "course"
    gap: float = 1.0
    length: float = 1.0

    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term:
        term = super().bind(sites, seed, progress)
        term.parameters = (_time_range(self.gap, self.length),)
        return term

    def temporal_kernel(self, values: Values) -> TemporalKernel:
        return TemporalKernel(1 / values["time_range"], is_shared=True)

    def describe(self) -> str:
        return "an Ornstein-Uhlenbeck process"


@dataclass(frozen=True)
class Drift(Occasion):
    """A slope. The sill is the variance that it gives at the `start` and the `end`."""

    name: ClassVar[str] = "drift"
    start: float = 0.0
    end: float = 1.0

    def temporal_kernel(self, values: Values) -> TemporalKernel:
        return TemporalKernel(span=(self.start, self.end), is_shared=True)

    def describe(self) -> str:
        return "a linear trend with a random slope"


@dataclass(frozen=True)
class Season(Occasion):
    """The harmonics `first` to `last` of a `period`. Seasons after the first have a `number`."""

    period: float = 1.0
    first: int = 1
    last: int = 1
    number: int = 1

    @property
    def name(self) -> str:  # type: ignore[override]
        name = "season" if self.number == 1 else f"season_{self.number}"
        return f"{name}_shape" if self.first > 1 else name

    def temporal_kernel(self, values: Values) -> TemporalKernel:
        harmonics = tuple(range(self.first, self.last + 1))
        return TemporalKernel(period=self.period, harmonics=harmonics, is_shared=True)

    def describe(self) -> str:
        return "higher seasonal harmonics" if self.first > 1 else "a seasonal sinusoid"


@dataclass(frozen=True)
class Pattern(Component):
    """A component in space, `inner`, times a correlation in time."""

    inner: Component
    in_time: ClassVar[str]  # the correlation in time, in words

    @property
    def needs(self) -> str:  # type: ignore[override]
        return self.inner.needs

    @property
    def structure(self) -> Structure:
        return self.inner.structure

    @property
    def own_parameters(self) -> tuple[Parameter, ...]:
        return ()

    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term:
        return _PatternTerm(self, self.inner.bind(sites, seed, progress))

    def without(self, sites: Sites) -> Component:
        return replace(self, inner=self.inner.without(sites))

    def describe(self) -> str:
        return f"{self.inner.describe()}, times {self.in_time}"


@dataclass(frozen=True)
class Changing(Pattern):
    """Times `exp(-time apart / changing.time_range)`. All such parts have the one range, so that
    together they need only one state for each place.
    """

    in_time: ClassVar[str] = "an exponential correlation in time"
    gap: float = 1.0
    length: float = 1.0

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"changing_{self.inner.name}"

    @property
    def own_parameters(self) -> tuple[Parameter, ...]:
        return (replace(_time_range(self.gap, self.length), owner="changing"),)

    def temporal_kernel(self, values: Values) -> TemporalKernel:
        return TemporalKernel(1 / values["time_range"])


@dataclass(frozen=True)
class Seasonal(Pattern):
    """Times `cos(2π · time apart / period)`: the season's strength and timing differ by place."""

    in_time: ClassVar[str] = "a seasonal sinusoid"
    period: float = 1.0
    number: int = 1

    @property
    def name(self) -> str:  # type: ignore[override]
        return "seasonal" + (f"_{self.number}" if self.number > 1 else "") + f"_{self.inner.name}"

    def temporal_kernel(self, values: Values) -> TemporalKernel:
        return TemporalKernel(period=self.period, harmonics=(1,))


@dataclass(frozen=True)
class Drifting(Pattern):
    """Times a straight line in time: a random slope that differs by place (Bernardinelli et al.
    1995). The line is zero at `drifting.pivot`, which is -1 at the `start` and 1 at the `end`.

    Places are most alike at that time, so an early pivot lets them spread apart and a late one
    draws them together. Beside a lasting level, this is a random intercept and slope with any
    correlation.
    """

    in_time: ClassVar[str] = "a linear trend"
    start: float = 0.0
    end: float = 1.0

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"drifting_{self.inner.name}"

    @property
    def own_parameters(self) -> tuple[Parameter, ...]:
        return (_PIVOT,)

    def temporal_kernel(self, values: Values) -> TemporalKernel:
        return TemporalKernel(span=(self.start, self.end), pivot=values["pivot"])


class _PatternTerm(Term):
    def __init__(self, pattern: Pattern, inner: Term) -> None:
        self.component, self._inner = replace(pattern, inner=inner.component), inner
        self._own = pattern.own_parameters
        self.parameters = (*inner.parameters, *self._own)
        self.can_outgrow_its_sites = inner.can_outgrow_its_sites

    def field(self, values: Values) -> Field:
        return self._inner.field(values)

    def dense_field(self, values: Values) -> Field:
        return self._inner.dense_field(values)

    def searched(self, held: Collection[str]) -> tuple[Parameter, ...]:
        return (*self._inner.searched(held), *self._own)

    def constrain(self, values: dict[str, float], fixed: Collection[str]) -> dict[str, float]:
        own = {parameter.name: values[parameter.name] for parameter in self._own}
        return {**self._inner.constrain(values, fixed), **own}


def _time_range(gap: float, length: float) -> Parameter:
    """What fades between two visits cannot be told from noise, or from a level for each time."""
    return Parameter("time_range", (gap / 5, 20 * length), (gap, max(gap, length / 3)))
