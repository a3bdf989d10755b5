"""Fitting a model: from the observations and a user's choices to the mode of the hyperparameters,
and the integral over them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..covariance.catalogue import COMPONENTS, SPATIAL
from ..covariance.component import Component, Components, Term
from ..covariance.components.barriers import Barriers
from ..covariance.components.classes import ClassField, ClassLevel
from ..covariance.components.group import Group
from ..covariance.components.in_time import Level
from ..covariance.components.measures import Measures
from ..covariance.components.norm import Norm
from ..covariance.components.place import Place
from ..covariance.parameters import fixes_a_sill
from ..data.gross_errors import GrossErrors
from ..data.noise import NUGGET
from ..data.observations import Observations
from ..data.repeats import needs_place_levels, require_places, without_copies
from ..data.separation import require_no_separation
from ..data.sites import Sites
from ..solvers.assembly import valid_values
from ..solvers.policy import Form, Plan, form_for, made_to_scale, plan_for
from ..support.errors import CancelledError, NetKrigError, require_choice
from ..support.notes import Note, detail, listing, warning
from ..support.progress import SILENT, Progress
from .amplitudes import fitted_amplitude
from .default_model import changing_components, default_components
from .fixed import apply_choices, fixed_numbers, parse_fixed, without_covariates
from .further_inputs import alarms_of, kriged_secondaries, with_further_inputs
from .held_out import predicted_rows
from .integration import integrated
from .mode import Method, Mode, find_mode
from .model import Model
from .notes import fit_notes
from .outliers import OUTLIERS, Fit, screened
from .pace import seconds_for_auto, seconds_to_measure
from .pilot import ON_A_PILOT, pilot_of
from .place_amplitudes import rough_amplitudes, with_amplitudes_by_place
from .scales import best_scale
from .shrinkage import with_agreed_effects, with_final_trend, with_first_effects
from .time_parts import components_in_time, require_times

ESTIMATIONS = ("reml", "ml", "bayes")


def with_class_field(data: Observations, components: Sequence[Component]) -> list[Component]:
    """The components, and a field for each class if the points have classes and coordinates."""
    if data.has_classes and data.sites.has_places:
        return [*components, ClassField()]
    return list(components)


def fittable(data: Observations) -> Observations:
    """The checks that every model needs, and the rows without their copies."""
    require_places(data)
    count, groups = len(data), len(set(data.sites.group))
    if groups and not 1 < groups < count:
        raise NetKrigError(
            f"{count:,} points are in {groups:,} groups. A random intercept needs at least two "
            "groups, and some group with several points."
        )
    require_no_separation(data)
    return without_copies(data)


def fit_components(
    data: Observations, components: Sequence[Component], method: Method, progress: Progress
) -> Model:
    """Fits just these components, to every row of data that is `fittable`. The network's measures
    are the default model's own, and so are left out of the trend.
    """
    if data.trend.formula.is_shrunk:
        data = data.with_formula(replace(data.trend.formula.centred(), has_measures=False))
    searching, integrating = progress.shares([8.0, 2.0])
    return _finished(*_at_the_mode(data, components, method, searching), method, integrating)


def _at_the_mode(
    data: Observations,
    components: Sequence[Component],
    method: Method,
    progress: Progress,
    earlier: Fit | None = None,
) -> Fit:
    """The mode of the hyperparameters; and with that held, the amplitudes and the trend's
    priors.
    """
    searching, scaling = progress.shares([4.0, 1.0 if data.has_times else 0.0])
    model, mode = fit_mode(data, components, method, searching, earlier[1] if earlier else None)
    if model.process.by_place is not None and model.at_mode.is_exact:
        model = with_amplitudes_by_place(model, scaling)
    elif _has_amplitudes(model) and not (data.has_times or len(data.indirect)):
        amplitude = fitted_amplitude(model.at_mode, method.estimation, scaling)
        model = model.with_process(amplitude=amplitude)
    return with_final_trend(model), mode


def _has_amplitudes(model: Model) -> bool:
    """An amplitude multiplies the noise too, so it would undo a nugget that was stated."""
    return model.is_default and model.data.likelihood.is_normal and not model.has_stated_noise


def _finished(model: Model, mode: Mode, method: Method, progress: Progress) -> Model:
    """With the integral about the mode, where that applies, and what a user should know."""
    if method.integrates(model.data) and len(mode.minimum.at):
        progress.announce("Allowing for the uncertainty of the fit")
        model = integrated(model, mode, progress)
    notes = fit_notes(model, mode.objective.space, mode.minimum)
    return replace(model, notes=(*model.notes, *notes))


def fit_mode(
    data: Observations,
    components: Sequence[Component],
    method: Method,
    progress: Progress,
    earlier: Mode | None = None,
) -> tuple[Model, Mode]:
    """The model of all the rows at the mode of its hyperparameters, and the search's end.

    The scale and the mode are found on the pilot, which for all but large data is the whole. The
    search then goes on with all the rows, unless that would be slow and the pilot is enough. It
    does so from an `earlier` mode for much the same rows, if that has the same scale and parts.
    """
    require_choice("estimation", method.estimation, ESTIMATIONS)
    components, hyperparameters = _prepared(data, components, method)
    method = replace(method, fixed=hyperparameters)
    binding, first, second = progress.shares([1.0, 5.0, 2.0])
    terms = _bound(components, data, method.seed, binding)
    plan = plan_for(terms, _fixed_nugget(hyperparameters), data)
    if data.trend.formula.is_shrunk and data.trend.levels:
        data = with_first_effects(data)
    on_pilot = None
    # Sparse and low-rank models are quick enough to search whole, if that is to be done anyway.
    if method.is_pilot_enough or plan.form is not Form.LATENT:
        on_pilot = _on_the_pilot(data, terms, plan, method, earlier, first)
    mode, notes = on_pilot or _on_best_scale(data, terms, method, {}, first)
    mode = with_agreed_effects(mode, method, second.part(0, 0))
    data = _like_the_pilot(data, mode.data) if on_pilot else mode.data
    model, by_place = mode.model_of(data, terms), None
    if data.has_times and _has_amplitudes(model):
        by_place = rough_amplitudes(model)
    is_enough = method.is_pilot_enough or plan.form is Form.TILED_IN_TIME
    if on_pilot and is_enough and not plan.is_quick_to_search:
        text = (
            "The covariance parameters were estimated from a spatially clustered subsample of "
            f"{len(mode.data):,} observations, and predictions used them all."
        )
        notes.append(detail(text, ON_A_PILOT))
        model = model.with_process(by_place=by_place)
    elif on_pilot or by_place:
        start = earlier if earlier and _are_alike(earlier, mode) else mode
        mode = find_mode(data, terms, method, second, start=start, by_place=by_place)
        model = mode.model_of(data, terms)
    return replace(model, notes=tuple(notes)), mode


def _like_the_pilot(data: Observations, pilot: Observations) -> Observations:
    """On its scale, and with its effects."""
    if pilot.likelihood is not data.likelihood:
        data = data.on_scale(pilot.likelihood)
    return data.with_formula(pilot.trend.formula) if data.trend.formula.is_shrunk else data


def _on_the_pilot(
    data: Observations,
    terms: Sequence[Term],
    plan: Plan,
    method: Method,
    earlier: Mode | None,
    progress: Progress,
) -> tuple[Mode, list[Note]] | None:
    """None if the pilot is the whole, or lacks something that the whole has, such as near pairs."""
    pilot = pilot_of(data, plan)
    if pilot is data:
        return None
    try:
        own = _bound([term.component for term in terms], pilot, method.seed, progress.part(0, 0))
        is_alike = earlier and list(earlier.values) == list(valid_values(own, pilot))
        starts = earlier.on_each_scale if earlier and is_alike else {}
        return _on_best_scale(pilot, own, method, starts, progress)
    except CancelledError:
        raise
    except NetKrigError:
        return None


def _are_alike(mode: Mode, other: Mode) -> bool:
    has_same_scale = mode.data.likelihood.name == other.data.likelihood.name
    return has_same_scale and list(mode.values) == list(other.values)


def _on_best_scale(
    data: Observations,
    terms: Sequence[Term],
    method: Method,
    starts: Mapping[str, Mode],
    progress: Progress,
) -> tuple[Mode, list[Note]]:
    if method.finds_scale and data.likelihood.is_normal:
        return best_scale(data, terms, method, starts, progress)
    return find_mode(data, terms, method, progress), []


def _bound(
    components: Sequence[Component], data: Observations, seed: int, progress: Progress
) -> tuple[Term, ...]:
    steps = progress.split(len(components))
    return tuple(part.bind(data.spots, seed, step) for part, step in zip(components, steps))


def _prepared(
    data: Observations, components: Sequence[Component], method: Method
) -> tuple[list[Component], dict[str, float | str]]:
    """Adds the levels of classes, groups, replicates and places, applies the fixed options, and
    checks what can be, at once. Someone who fixes a variance has said what it is, and gets no more.
    """
    fixed, components = without_covariates(method.fixed, data.covariates), list(components)
    if not components or len({component.name for component in components}) < len(components):
        raise NetKrigError("A model needs a component, and can hold each kind only once.")
    # One class says nothing of how classes differ, but its prior still widens a new one's error.
    if data.has_classes or (method.is_default and len(data.sites.kind)):
        components.append(ClassLevel())
    if len(data.sites.group):
        components.append(Group())
    has_levels = len(data.replicates) > 1 and (method.is_default or not fixes_a_sill(fixed))
    if has_levels or (data.replicates and "replicate.sill" in fixed):
        components.append(Level())
    if "place.sill" in fixed or (NUGGET not in fixed and needs_place_levels(data)):
        components.append(Place())
    components, hyperparameters = apply_choices(components, fixed)
    if method.is_default:
        components = made_to_scale(components, data)
    is_repeated = data.replicates or data.has_times
    if Norm("power") in components and (method.estimation == "ml" or is_repeated):
        raise NetKrigError(
            "The power variogram has no variance: it needs REML, and no replicates or times."
        )
    form_for(components, _fixed_nugget(hyperparameters), data)
    return components, hyperparameters


def _fixed_nugget(hyperparameters: Mapping[str, float | str]) -> dict[str, float]:
    nugget = {name: value for name, value in hyperparameters.items() if name == NUGGET}
    return fixed_numbers(nugget, {NUGGET: (0.0, 1e200)})


def fit_model(
    data: Observations,
    named: Sequence[Component],
    method: Method,
    progress: Progress = SILENT,
    *,
    kernel: str = "exponential",
    season: str | float | None = None,
    outliers: str | None = None,
    secondaries: Mapping[str, Observations] | None = None,
    barriers: Sites | None = None,
) -> Model:
    """Fits the `named` components, or with none the default model, whose straight-line field has
    this `kernel`. If the data has times, they stand in a model of space and time. Gross errors are
    looked for if `outliers` says what to do with them. Each of the `secondaries` is fitted first.
    """
    if outliers is not None:
        require_choice("way with outliers", outliers, OUTLIERS)
    if data.has_times:
        require_times(data)
    data, kriged = fittable(data), {}
    method = replace(method, fixed=without_covariates(method.fixed, data.covariates))
    if secondaries:
        first, progress = progress.shares([sum(map(len, secondaries.values())), len(data)])
        kriged = kriged_secondaries(secondaries, data, named, method, fit_model, first)
    notes: list[Note] = []
    in_space = tuple(named) or default_components(data, kernel)
    if not named:
        method, notes = _for_the_default_model(method, in_space, data)
    if Measures() in in_space:
        measuring, progress = progress.shares([seconds_to_measure(data), seconds_for_auto(data)])
        measuring.announce("Measuring the network")
        data.sites.lines.measures.betweenness.work_out(measuring)
    data = with_further_inputs(data, in_space, method, kriged)
    notes += alarms_of(kriged)
    of_barriers = () if barriers is None else (Barriers(barriers),)

    def fit(rows: Observations, earlier: Fit | None, step: Progress) -> Fit:
        if rows is not data:
            require_places(rows)
            require_no_separation(rows)
        components, of_time = _all_components(rows, in_space, method, season)
        components += of_barriers
        model, mode = _at_the_mode(rows, components, method, step, earlier)
        return replace(model, notes=(*notes, *of_time, *model.notes)), mode

    searching, integrating = progress.shares([8.0, 2.0])
    if outliers is None:
        return _finished(*fit(data, None, searching), method, integrating)
    found = screened(data, fit, searching)
    discounts = outliers == "discount" or (outliers == "auto" and not named)
    at_mode = found.fit
    if found.set_aside.any() and not discounts:
        at_mode = found.with_all or fit(data, None, searching.part(1, 1))
    model = _finished(*at_mode, method, integrating)
    mean, variance = predicted_rows(model, data, found.set_aside & discounts)
    errors = GrossErrors(data, found.probability, found.set_aside, discounts, (mean, variance**0.5))
    said = dict.fromkeys([*data.notes, *errors.notes, *model.notes])
    return replace(model, gross_errors=errors, notes=tuple(said))


def _all_components(
    data: Observations, in_space: Components, method: Method, season: str | float | None
) -> tuple[list[Component], list[Note]]:
    """With a field for each class, and the parts in time, if the data has those."""
    components = with_class_field(data, in_space)
    if not data.has_times:
        return components, []
    moving = changing_components(in_space) if method.is_default else in_space
    changing = apply_choices(moving, parse_fixed(method.fixed))[0]
    return components_in_time(data, components, changing, season, has_own_trends=method.is_default)


def _for_the_default_model(
    method: Method, components: Sequence[Component], data: Observations
) -> tuple[Method, list[Note]]:
    """It is Bayesian, unless ML is asked for. What is fixed for its rivals is left to them."""
    fixed, foreign = parse_fixed(method.fixed), []
    for name in fixed:
        owner = name.partition(".")[0]
        is_known = owner in COMPONENTS or name in data.noise.names
        if "." in name and not is_known and not data.has_times:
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
        f"FIXED holds {listing(foreign)}, but the model that NetKrig chose has no such component. "
        "So that applies only in the comparison of models. To map with it, choose the COVARIANCE."
    )
    return method, [warning(text)]
