"""`auto`: fit the sensible models, as many as the data's size allows, and keep the best."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import LinAlgError

from ..covariance.catalogue import COMPONENTS
from ..covariance.component import Component
from ..covariance.components.embedding import Embedding
from ..covariance.components.euclidean import Euclidean
from ..covariance.components.reduced_rank import ReducedRank
from ..covariance.components.resistance import Resistance
from ..covariance.components.streams import TailDown, TailUp
from ..covariance.components.whittle_matern import WhittleMatern1, WhittleMatern2
from ..model import Model
from ..observations.rows import Observations
from ..scoring.cross_validation import CrossValidation
from ..support.arrays import Indices
from ..support.errors import CancelledError, NetKrigError
from ..support.notes import Note, warning
from ..support.progress import SILENT, Progress
from .baseline import deserves_polish
from .estimate import Method, Mode, find_mode, fittable
from .regions import regions_of
from .settings import parse_fixed

SMALL, MEDIUM = 600, 1500  # spots
SMALL_NETWORK, MEDIUM_NETWORK = 30_000, 150_000  # edges
AVERAGED = 200  # places, up to which the winner allows for its settings being estimated
_REGIONS = 8
COST_OF_A_SETTING = 0.001  # in log score: of two models that tie, the simpler wins


@dataclass(frozen=True)
class Trial:
    """One row of the comparison. A model that was not fitted has a `reason` instead of scores."""

    title: str
    settings: int | None = None
    neg2loglik: float | None = None
    aic: float | None = None
    rmspe: float | None = None
    log_score: float | None = None
    coverage: float | None = None
    reason: str = ""

    @property
    def merit(self) -> float:
        return (self.log_score or 0.0) + COST_OF_A_SETTING * (self.settings or 0)


@dataclass(frozen=True, eq=False)
class Choice:
    """`trials` is in order of merit, and `baseline` is the best straight-line model among them."""

    model: Model
    trials: list[Trial]
    why: str = ""
    baseline: Model | None = None
    notes: list[Note] = field(default_factory=list)


def title_of(components: Sequence[Component]) -> str:
    return " + ".join(component.title for component in components)


def trial_of(model: Model, level: float) -> Trial:
    check, title = (
        model.leave_one_out,
        title_of([term.component for term in model.terms if term.component.name != "place"]),
    )
    scores = check.rmspe, check.log_score, check.coverage(level)
    return Trial(
        title, len(model.parameters) - len(model.fixed), model.neg2loglik, model.aic, *scores
    )


Components = tuple[Component, ...]


class _Contest:
    """Large fits hold much memory, so only the leader's and the best straight-line one's are kept.
    Of small data the others are kept too, without their factors.
    """

    def __init__(self, data: Observations, method: Method, level: float) -> None:
        self._data, self._method, self._level = data, method, level
        self._settings = parse_fixed(method.fixed)
        for name in self._settings:
            if "." in name and name.partition(".")[0] not in COMPONENTS:
                raise NetKrigError(f"There is no component to fix '{name}' in.")
        self.trials: dict[Components, Trial] = {}
        self.checks: dict[Components, CrossValidation] = {}
        self.modes: dict[Components, Mode] = {}
        self.refused: list[Trial] = []
        self._hints: dict[Component, dict[str, float]] = {}
        self._error: NetKrigError | None = None

    def enter(self, components: Components, progress: Progress, *, is_hasty: bool = True) -> None:
        names = {component.name for component in components} | {"group", "place"}
        fixed = {
            n: v for n, v in self._settings.items() if "." not in n or n.split(".")[0] in names
        }
        hints = {n: v for c in components for n, v in self._hints.get(c, {}).items()}
        method = replace(self._method, fixed=fixed, hints=hints, is_hasty=is_hasty)
        try:
            self._record(components, find_mode(self._data, components, method, progress))
        except CancelledError:
            raise
        except (NetKrigError, LinAlgError) as error:
            self._error = self._error or NetKrigError(str(error))
            self.refused.append(Trial(title_of(components), reason=str(error)))
            return
        if len(components) == 1:
            self._hints[components[0]] = dict(self.modes[components].model.parameters)
        kept = self.ranking()[:1] + self.straight()[:1]
        self.modes = {
            c: mode if c in kept else replace(mode, model=replace(mode.model))
            for c, mode in self.modes.items()
            if c in kept or self._data.place_count <= AVERAGED
        }

    def polish(self, progress: Progress) -> None:
        """A straight-line model that comes near the leader, and the leader, get all the data."""
        for step, among in zip(progress.split(3), (self.straight, self.ranking, self.ranking)):
            for components in among()[:1]:
                mode = self.modes.get(components)
                if mode is None or deserves_polish(mode, self.checks[self.ranking()[0]]):
                    self.enter(components, step, is_hasty=False)

    def average(self, wanted: list[Components], progress: Progress) -> None:
        """Their trials stay as they were, so that all are compared alike."""
        for components, step in zip(wanted, progress.split(len(wanted))):
            model = self.modes[components].averaged(self._method.seed, step)
            self.modes[components] = replace(self.modes[components], model=model)
            self.checks[components] = model.validation

    def choices_elsewhere(self) -> tuple[list[Components], Indices]:
        """The winner and its rivals, and for each row the one that the other regions choose."""
        scored = self.checks[self.ranking()[0]].scored
        rivals = [c for c in self.ranking() if (self.checks[c].scored == scored).all()]
        region = regions_of(self._data, _REGIONS, 0, SILENT)
        sizes, merits = np.bincount(region[scored], minlength=region.max() + 1), []
        for components in rivals:
            losses = np.bincount(region[scored], -self.checks[components].log_densities, len(sizes))
            others = (losses.sum() - losses) / np.maximum(sizes.sum() - sizes, 1)
            merits.append(others + COST_OF_A_SETTING * (self.trials[components].settings or 0))
        used, pick = np.unique(np.append(0, np.argmin(merits, axis=0)), return_inverse=True)
        return [rivals[index] for index in used], pick[1:][region]

    def ranking(self) -> list[Components]:
        return sorted(self.trials, key=lambda components: self.trials[components].merit)

    def straight(self) -> list[Components]:
        return list(filter(_is_straight, self.ranking()))

    def require_a_winner(self) -> None:
        if not self.modes:
            raise self._error or NetKrigError("No model could be fitted.")

    def winner(self) -> Model:
        return next(self.modes[c].model for c in self.ranking() if c in self.modes)

    def _record(self, components: Components, mode: Mode) -> None:
        self.trials[components] = trial_of(mode.model, self._level)
        self.checks[components], self.modes[components] = mode.model.validation, mode


def _is_straight(components: Sequence[Component]) -> bool:
    return all(component.is_planar for component in components)


def _first_round(
    data: Observations, kernel: str
) -> tuple[list[tuple[Component, ...]], list[tuple[Component, ...]]]:
    """The models to fit on their own, and those that the data is too large for."""
    network, count = data.sites.network, len(data.spots)
    edges = len(network.ends) if network else 0
    is_small = count <= SMALL and edges <= SMALL_NETWORK
    is_medium = count <= MEDIUM and edges <= MEDIUM_NETWORK
    offers: list[tuple[bool, tuple[Component, ...]]] = [(True, (Euclidean(kernel),))]
    offers += [
        (count <= SMALL, (Euclidean(name),)) for name in ("spherical", "gaussian") if name != kernel
    ]
    if network is not None:
        offers += [
            (True, (WhittleMatern1(),)),
            (is_medium, (WhittleMatern1(constant_variance=True),)),
            (edges <= MEDIUM_NETWORK / 3, (WhittleMatern2(),)),
            (is_small, (WhittleMatern2(constant_variance=True),)),
            (is_medium, (Resistance(),)),
        ]
        if network.flow is not None:
            tails = ((TailUp(),), (TailDown(),), (TailUp(), TailDown()))
            offers += [(count <= 2 * MEDIUM, components) for components in tails]
    elif data.sites.table is not None:
        offers += [(True, (ReducedRank(kernel),)), (count <= MEDIUM, (Embedding(kernel),))]
    else:
        offers += [
            (count <= MEDIUM, (Euclidean("matern"),)),
            (count <= MEDIUM, (Euclidean(kernel, anisotropic=True),)),
        ]
    offers = list(dict.fromkeys(offers))
    return [c for fits, c in offers if fits], [c for fits, c in offers if not fits]


def choose(
    data: Observations, kernel: str, method: Method, level: float, progress: Progress
) -> Choice:
    """Single components first; then the best network models with the best straight-line one.

    The winner has the lowest leave-one-out log score, which rewards both small errors and
    honest intervals.
    """
    data = fittable(data)
    is_small = data.place_count <= AVERAGED
    if method.estimation == "reml" and (is_small or len(data.indirect)):
        method = replace(method, estimation="bayes")
    contest = _Contest(data, method, level)
    singles, skipped = _first_round(data, kernel)
    for components, step in zip(singles, progress.part(0.0, 0.5).split(len(singles))):
        contest.enter(components, step)
    straight = contest.straight()
    along = [components for components in contest.ranking() if not _is_straight(components)]
    count = 3 if len(data.spots) <= SMALL else 1
    mixtures = [network + line for network in along[:count] for line in straight[:1]]
    most_edges = MEDIUM_NETWORK if len(data.spots) <= SMALL else SMALL_NETWORK
    if data.sites.network is not None and len(data.sites.network.ends) > most_edges:
        mixtures, skipped = [], skipped + mixtures
    for components, step in zip(mixtures, progress.part(0.5, 0.8).split(len(mixtures))):
        contest.enter(components, step)
    contest.require_a_winner()
    contest.polish(progress.part(0.8, 0.9))
    rivals, pick = contest.choices_elsewhere()
    straight = [components for components in contest.straight()[:1] if components in contest.modes]
    if is_small:
        contest.average(list(dict.fromkeys(rivals + straight)), progress.part(0.9, 1.0))
    model, trials = contest.winner(), [contest.trials[c] for c in contest.ranking()]
    baseline = contest.modes[straight[0]].model if straight else None
    if len(rivals) > 1:  # the winner's own scores flatter it, since it won by them
        checks = np.array([(contest.checks[c].mean, contest.checks[c].sd) for c in rivals])
        mean, sd = checks[pick, :, np.arange(len(pick))].T
        model = model.changed(held_out=(mean, sd))
    passed_over = [Trial(title_of(c), reason="Skipped, to bound the time.") for c in skipped]
    notes = [warning(f"{trial.title} was not fitted. {trial.reason}") for trial in contest.refused]
    if skipped:
        names = tuple(trial.title for trial in passed_over)
        notes.append(Note("Some models were skipped, as too slow for this much data.", items=names))
    return Choice(model, trials + contest.refused + passed_over, _why(trials), baseline, notes)


def _why(trials: list[Trial]) -> str:
    best = trials[0]
    text = (
        f"{best.title} was chosen because, of {len(trials)} models, it gave the best predictions "
        f"and intervals for left-out points, with a log score of {best.log_score:.3f}"
    )
    if len(trials) == 1:
        return f"{best.title} was chosen because it was the only model that could be fitted."
    if (trials[1].log_score or 0.0) < (best.log_score or 0.0) + COST_OF_A_SETTING:
        return f"{text}; {trials[1].title} ties with it, but is no simpler."
    return f"{text} against {trials[1].log_score:.3f} for the next, {trials[1].title}."
