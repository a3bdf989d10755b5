"""`auto`: fit the sensible models, as many as the data's size allows, and keep the best."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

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
from ..support.errors import CancelledError, NetKrigError
from ..support.notes import Note, warning
from ..support.progress import Progress
from .estimate import Method, fit_observations
from .settings import parse_fixed

SMALL, MEDIUM = 600, 1500  # places
SMALL_NETWORK, MEDIUM_NETWORK = 30_000, 150_000  # edges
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
    check, title = model.leave_one_out, title_of([term.component for term in model.terms])
    scores = check.rmspe, check.log_score, check.coverage(level)
    return Trial(
        title, len(model.parameters) - len(model.fixed), model.neg2loglik, model.aic, *scores
    )


class _Contest:
    def __init__(self, data: Observations, method: Method, level: float) -> None:
        self._data, self._method, self._level = data, method, level
        self._settings = parse_fixed(method.fixed)
        for name in self._settings:
            if "." in name and name.partition(".")[0] not in COMPONENTS:
                raise NetKrigError(f"There is no component to fix '{name}' in.")
        self.trials: dict[tuple[Component, ...], Trial] = {}
        self.refused: list[Trial] = []
        self.leader: Model | None = None
        self.baseline: Model | None = None
        self._hints: dict[Component, dict[str, float]] = {}
        self._error: NetKrigError | None = None

    def enter(self, components: tuple[Component, ...], progress: Progress) -> None:
        names = {component.name for component in components} | {"group"}
        fixed = {
            n: v for n, v in self._settings.items() if "." not in n or n.split(".")[0] in names
        }
        hints = {n: v for c in components for n, v in self._hints.get(c, {}).items()}
        try:
            method = replace(self._method, fixed=fixed, hints=hints)
            model = fit_observations(self._data, components, method, progress)
        except CancelledError:
            raise
        except NetKrigError as error:
            self._error = self._error or error
            self.refused.append(Trial(title_of(components), reason=str(error)))
            return
        self.trials[components] = trial_of(model, self._level)
        if len(components) == 1:
            self._hints[components[0]] = dict(model.parameters)
        if self.ranking()[0] == components:
            self.leader = model
        if [c for c in self.ranking() if _is_straight(c)][:1] == [components]:
            self.baseline = model

    def ranking(self) -> list[tuple[Component, ...]]:
        return sorted(self.trials, key=lambda components: self.trials[components].merit)

    def winner(self) -> Model:
        if self.leader is None:
            raise self._error or NetKrigError("No model could be fitted.")
        return self.leader


def _is_straight(components: Sequence[Component]) -> bool:
    return all(component.is_planar for component in components)


def _first_round(
    data: Observations, kernel: str
) -> tuple[list[tuple[Component, ...]], list[tuple[Component, ...]]]:
    """The models to fit on their own, and those that the data is too large for."""
    network, count = data.sites.network, len(data.places)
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
    contest = _Contest(data, method, level)
    singles, skipped = _first_round(data, kernel)
    steps = np.linspace(0, 0.6, len(singles) + 1)
    for index, components in enumerate(singles):
        contest.enter(components, progress.part(*steps[index : index + 2]))
    straight = [components for components in contest.ranking() if _is_straight(components)]
    along = [components for components in contest.ranking() if not _is_straight(components)]
    count = 3 if len(data.places) <= SMALL else 1
    mixtures = [network + line for network in along[:count] for line in straight[:1]]
    most_edges = MEDIUM_NETWORK if len(data.places) <= SMALL else SMALL_NETWORK
    if data.sites.network is not None and len(data.sites.network.ends) > most_edges:
        mixtures, skipped = [], skipped + mixtures
    steps = np.linspace(0.6, 1, len(mixtures) + 1)
    for index, components in enumerate(mixtures):
        contest.enter(components, progress.part(*steps[index : index + 2]))
    model, trials = contest.winner(), [contest.trials[c] for c in contest.ranking()]
    passed_over = [Trial(title_of(c), reason="Skipped, to bound the time.") for c in skipped]
    notes = [warning(f"{trial.title} was not fitted. {trial.reason}") for trial in contest.refused]
    if skipped:
        names = tuple(trial.title for trial in passed_over)
        notes.append(Note("Some models were skipped, as too slow for this much data.", items=names))
    return Choice(
        model, trials + contest.refused + passed_over, _why(trials), contest.baseline, notes
    )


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
