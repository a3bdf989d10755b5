"""What the default model's trend has besides the covariates: secondary variables, and the network's
measures.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from ..covariance.component import Component, Components
from ..covariance.components.measures import Measures
from ..data.observations import Observations
from ..likelihoods.normal import scales_to_choose_from
from ..support.errors import CancelledError, NetKrigError
from ..support.notes import Note
from ..support.progress import Progress
from .mode import Method
from .model import Model
from .secondary import KrigedSecondary


def kriged_secondaries(
    secondaries: Mapping[str, Observations],
    main: Observations,
    named: Sequence[Component],
    method: Method,
    fit: Callable[..., Model],
    progress: Progress,
) -> dict[str, KrigedSecondary]:
    """Each is on its own best scale. But beside `main` values under a log link it is a logarithm
    too, if it can be, or else they would grow exponentially with it. `fit` is `fit_model`.
    """
    if named or method.estimation == "ml":
        raise NetKrigError(
            "Secondary variables need the default model: leave the covariance and the estimation "
            "to NetKrig."
        )
    kriged = {}
    for (name, data), step in zip(secondaries.items(), progress.split(len(secondaries))):
        step.announce(f"Mapping the secondary variable {name}")
        is_log = main.likelihood.link.is_logarithm
        if is_log:
            data = data.on_scale(scales_to_choose_from(data.outcomes)[-1])
        own = replace(method, fixed=None, finds_scale=not is_log)
        try:
            kriged[name] = KrigedSecondary(fit(data, (), own, step, outliers="auto"))
        except CancelledError:
            raise
        except NetKrigError as error:
            raise NetKrigError(f"The secondary variable '{name}': {error}") from error
    return kriged


def alarms_of(secondaries: Mapping[str, KrigedSecondary]) -> list[Note]:
    """Those of their own fits, each with its variable's name."""
    return [
        replace(note, text=f"In '{name}': {note.text}", topic="")
        for name, own in secondaries.items()
        for note in own.model.notes
        if note.is_alarm
    ]


def with_further_inputs(
    data: Observations,
    components: Components,
    method: Method,
    secondaries: Mapping[str, KrigedSecondary],
) -> Observations:
    """The default model's trend also has the secondary variables, and the network's measures."""
    has_measures = any(isinstance(part, Measures) for part in components)
    if method.estimation == "ml" or not (has_measures or secondaries):
        return data
    formula = replace(
        data.trend.formula, is_shrunk=True, has_measures=has_measures, secondaries=secondaries
    )
    return data.with_formula(formula)
