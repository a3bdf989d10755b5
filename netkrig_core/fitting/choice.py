"""`auto`: fit the sensible models, as many as the data's size allows, and keep the best."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..covariance.component import Component
from ..covariance.components.embedding import Embedding
from ..covariance.components.euclidean import Euclidean
from ..covariance.components.reduced_rank import ReducedRank
from ..covariance.components.resistance import Resistance
from ..covariance.components.streams import TailDown, TailUp
from ..covariance.components.whittle_matern import WhittleMatern1, WhittleMatern2
from ..model import Model
from ..observations.rows import Observations
from ..support.notes import Note, warning
from ..support.progress import Progress
from .contest import AVERAGED, COST_OF_A_SETTING, Contest, Trial, is_straight, title_of
from .estimate import Method, fittable

SMALL, MEDIUM = 600, 1500  # spots
SMALL_NETWORK, MEDIUM_NETWORK = 30_000, 150_000  # edges


@dataclass(frozen=True, eq=False)
class Choice:
    """`trials` is in order of merit, and `baseline` is the best straight-line model among them, if
    that was fitted to all the data.
    """

    model: Model
    trials: list[Trial]
    why: str = ""
    baseline: Model | None = None
    notes: list[Note] = field(default_factory=list)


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
    if method.estimation == "reml" and (data.evidence <= AVERAGED or len(data.indirect)):
        method = replace(method, estimation="bayes")
    contest = Contest(data, method, level)
    singles, skipped = _first_round(data, kernel)
    for components, step in zip(singles, progress.part(0.0, 0.5).split(len(singles))):
        contest.enter(components, step)
    straight = contest.straight()
    along = [components for components in contest.ranking() if not is_straight(components)]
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
    if contest.is_small:
        contest.average(list(dict.fromkeys(rivals + straight)), progress.part(0.9, 1.0))
    model, trials = contest.winner(), [contest.trials[c] for c in contest.ranking()]
    model = model if contest.is_small else contest.modes[contest.ranking()[0]].plain()
    is_fair = straight and not contest.modes[straight[0]].is_rough
    baseline = contest.modes[straight[0]].model if is_fair else None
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
