"""A Gaussian process and its data, with the posteriors that they give."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, Callable

from ..covariance.component import Component, Term
from ..covariance.components.measures import measures_among
from ..covariance.noise import EVEN, Amplitude, ByPlace
from ..data.observations import Observations
from ..solvers.expectation_propagation import WarmStart
from ..solvers.policy import is_small_enough_to_keep
from ..solvers.regression import SiteApproximations
from ..support.arrays import Floats
from ..support.parameter import Values
from ..support.progress import SILENT
from .mixture import Mixture
from .posterior import Posterior
from .support import Support


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """`y ~ likelihood(X·β + a·f)`, where f is the sum of the terms' fields and `a` the amplitude.

    Each posterior is solved when it is first needed, and then kept.

    Args:
        data: the observations, with their likelihood and the design X.
        terms: the covariance's components, bound to the observed sites.
        parameters: every hyperparameter by name, at its mode or as it was fixed.
        estimation: `reml`, `ml` or `bayes`.
        amplitude: the factor on all that is random at a site.
        by_place: with time, each place's amplitudes of change and of noise, if those differ.
        warm_start: where expectation propagation starts, if a search has been there.
        approximations: the site approximations at the mode, if they are already known.
    """

    data: Observations
    terms: tuple[Term, ...]
    parameters: Values
    estimation: str
    amplitude: Amplitude = EVEN
    by_place: ByPlace | None = None
    warm_start: WarmStart | None = None
    approximations: SiteApproximations | None = None

    @cached_property
    def at_mode(self) -> Posterior:
        """The posterior with the hyperparameters taken as known."""
        return self._posterior_at()(self.parameters, approximations=self.approximations)

    @cached_property
    def left_out(self) -> tuple[Floats, Floats]:
        """Each row's centred linear predictor given the other places: its mean and variance."""
        return self.at_mode.leave_places_out()

    @cached_property
    def support(self) -> Support:
        """Which targets the observations inform."""
        return Support(self.at_mode)

    def mixture_over(self, points: Sequence[Values]) -> Mixture:
        """The even mixture of the posteriors at these values of the hyperparameters."""
        key = tuple(tuple(point.items()) for point in points)
        if key not in self._mixtures:
            posterior_at, are_kept = (
                self._posterior_at(),
                is_small_enough_to_keep(self.at_mode.plan, self.data),
            )

            settled: dict[int, SiteApproximations] = {}  # they are small, and slow to find
            is_indirect = len(self.data.indirect) > 0

            @lru_cache(maxsize=len(points) if are_kept else 0)
            def member(index: int) -> Posterior:
                found = posterior_at(points[index], approximations=settled.get(index))
                if is_indirect:
                    settled[index] = found.regression.approximations
                return found

            self._mixtures[key] = Mixture(member, points, self.at_mode, are_kept=are_kept)
        return self._mixtures[key]

    @cached_property
    def _mixtures(self) -> dict[tuple[Any, ...], Mixture]:
        return {}

    def _posterior_at(self) -> Callable[..., Posterior]:
        """It holds no reference to this object, which can so be freed as soon as it is dropped."""
        return partial(
            Posterior,
            self.data,
            self.terms,
            estimation=self.estimation,
            warm_start=self.warm_start,
            amplitude=self.amplitude,
            by_place=self.by_place,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Terms hold factors that cannot be pickled, so their components are bound again."""
        components = [term.component for term in self.terms]
        amplitude = replace(self.amplitude, measures=None)
        rest = self.parameters, self.estimation, amplitude, self.by_place, self.approximations
        return _bound_again, (self.data, components, *rest)


def _bound_again(
    data: Observations,
    components: Sequence[Component],
    parameters: Values,
    estimation: str,
    amplitude: Amplitude,
    by_place: ByPlace | None,
    approximations: SiteApproximations | None,
) -> GaussianProcess:
    terms = tuple(component.bind(data.spots, 0, SILENT) for component in components)
    if amplitude.slopes:
        amplitude = replace(amplitude, measures=measures_among(terms))
    return GaussianProcess(
        data, terms, parameters, estimation, amplitude, by_place, approximations=approximations
    )
