"""How much each row varies: its amplitude, and its noise."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Callable

import numpy as np

from ..data.observations import Observations
from ..data.placing.places import Places
from ..data.sites import Sites
from ..support.arrays import Floats
from ..support.parameter import Values

# In the logarithm. Unbounded, slopes on the measures raised Paris's error by a tenth.
MOST_BY_MEASURES = 0.25


@dataclass(frozen=True)
class Amplitude:
    """The factor `a` on all that is random at a site, by which a covariance `k(s, t)` becomes
    `a(s) · a(t) · k(s, t)`.

    It is given `by_class`, and a class that is not among those has the `usual` one. With no
    classes, the network's standardised `measures` stand in for them: it is then `usual` times
    `exp(b · tanh(slopes · measures(s) / b))`, which is bounded by `b`.
    """

    by_class: Mapping[str, float] = field(default_factory=dict)
    usual: float = 1.0
    slopes: tuple[float, ...] = ()
    measures: Callable[[Sites], Floats] | None = None

    @property
    def varies(self) -> bool:
        return bool(self.by_class or self.slopes)

    def at(self, sites: Sites) -> Floats:
        if self.by_class:
            names, number = sites.classes
            return np.array([self.by_class.get(name, self.usual) for name in names])[number]
        if self.measures is None:
            return np.full(len(sites), self.usual)
        bound = MOST_BY_MEASURES
        return self.usual * np.exp(bound * np.tanh(self.measures(sites) @ self.slopes / bound))


EVEN = Amplitude()


@dataclass(frozen=True, eq=False)
class PlaceAmplitude:
    """A factor for each of the observed `places`, which is 1 anywhere else."""

    places: Places
    factors: Floats

    def at(self, sites: Sites) -> Floats:
        return np.append(self.factors, 1.0)[self.places.of(sites)]


@dataclass(frozen=True, eq=False)
class ByPlace:
    """In a model with time, each place's amplitudes: of its changes in time, and of its noise.
    A place that was not observed has 1 for both. In some model files the first multiplies only the
    patterns that fade, and so `spares_seasons` and trends.
    """

    change: PlaceAmplitude
    noise: PlaceAmplitude
    spares_seasons: bool = False


@dataclass(frozen=True)
class Noise:
    """Variance that no neighbour shares: `variance · a(s)²`, with `a` the `amplitude`."""

    variance: float
    amplitude: Amplitude | PlaceAmplitude = EVEN

    def at(self, sites: Sites) -> Floats:
        return self.variance * self.amplitude.at(sites) ** 2

    def of_rows(self, data: Observations, values: Values) -> Floats:
        """Each observation's own, at these hyperparameters. No amplitude changes a known error."""
        return self.amplitude.at(data.sites) ** 2 * data.noise.estimated(values) + data.noise.known
