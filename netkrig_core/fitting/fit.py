"""From the observations and a user's choices to a fitted model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..covariance.catalogue import COMPONENTS, SPATIAL
from ..covariance.component import Component
from ..covariance.components.measures import Measures
from ..model import Model
from ..observations.rows import Observations
from ..support.errors import NetKrigError
from ..support.notes import Note, listing, warning
from ..support.progress import SILENT, Progress
from .auto.default_model import changing_components, default_components
from .auto.pace import seconds_for_auto, seconds_to_measure
from .auto.time_parts import components_in_time, require_times
from .estimate import fit_components, fittable, with_class_field
from .fixed import apply_choices, parse_fixed
from .mode import Method


def fit_model(
    data: Observations,
    named: Sequence[Component],
    method: Method,
    progress: Progress = SILENT,
    *,
    kernel: str = "exponential",
    season: str | float | None = None,
) -> Model:
    """Fits the `named` components, or with none the default model, whose straight-line field has
    this `kernel`. If the data has times, they stand in a model of space and time.
    """
    if data.has_times:
        require_times(data)
    data = fittable(data)
    notes: list[Note] = []
    in_space = tuple(named) or default_components(data, kernel)
    if not named:
        method, notes = _for_the_default_model(method, in_space, data)
    components = with_class_field(data, in_space)
    if data.has_times:
        changing = apply_choices(named or changing_components(in_space), parse_fixed(method.fixed))
        components, of_time = components_in_time(
            data, components, changing[0], season, has_own_trends=not named
        )
        notes += of_time
    if Measures() in in_space:
        measuring, progress = progress.shares([seconds_to_measure(data), seconds_for_auto(data)])
        measuring.announce("Measuring the network")
        data.sites.lines.measures.betweenness.work_out(measuring)
    model = fit_components(data, components, method, progress)
    return model.changed(notes=(*notes, *model.notes))


def _for_the_default_model(
    method: Method, components: Sequence[Component], data: Observations
) -> tuple[Method, list[Note]]:
    """It is Bayesian, unless ML is asked for. What is fixed for its rivals is left to them."""
    fixed, foreign = parse_fixed(method.fixed), []
    for name in fixed:
        owner = name.partition(".")[0]
        if "." in name and owner not in COMPONENTS and not data.has_times:
            raise NetKrigError(f"There is no component to fix '{name}' in.")
        if owner in SPATIAL and all(component.name != owner for component in components):
            foreign.append(name)
    method = replace(
        method,
        estimation="bayes" if method.estimation == "reml" else method.estimation,
        fixed={name: value for name, value in fixed.items() if name not in foreign},
        is_default=True,
        is_pilot_enough=True,
    )
    if not foreign:
        return method, []
    text = (
        f"The default model has no such part as {listing(foreign)} belongs to, so that is held "
        "only in the comparison of models. To map with it, name the covariance."
    )
    return method, [warning(text)]
