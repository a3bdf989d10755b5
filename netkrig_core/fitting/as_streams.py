"""What saying that the lines are streams would gain."""

from __future__ import annotations

from ..covariance.components.streams import TailUp
from ..model import Model
from ..support.notes import figure
from ..support.progress import Progress
from .choice import MEDIUM, Choice
from .combined import river_model
from .contest import Contest, trial_of
from .estimate import Method

TICK_STREAMS = (
    "These lines look like a river. If they are, tick 'The lines are streams' (STREAMS), so that "
    "models which follow the flow are tried too."
)


def as_streams(model: Model, choice: Choice | None, level: float, progress: Progress) -> str:
    """Both are scored at their best settings, on the same scale, and judged as `auto` judges."""
    data = model.data
    if data.has_times:
        return TICK_STREAMS
    if len(data.spots) > MEDIUM:
        return f"{TICK_STREAMS} With this many points, they were not tried for this report."
    contest = Contest(data, Method(model.estimation), level)
    contest.enter_favourite(river_model(data, "exponential"), None, progress.part(0.0, 0.6))
    contest.enter((TailUp(),), progress.part(0.6, 1.0))
    if not contest.trials:
        return TICK_STREAMS
    ours = choice.trials[0] if choice else trial_of(model, level)
    theirs = contest.trials[contest.ranking()[0]]
    figures = (
        f"the best of them has a leave-one-out error of {figure(theirs.rmspe, 3)} and a log score "
        f"of {theirs.log_score:.3f}, against this model's {figure(ours.rmspe, 3)} and "
        f"{ours.log_score:.3f}"
    )
    verdict = "That would gain" if theirs.merit < ours.merit else "Here that would gain nothing"
    return f"{TICK_STREAMS} {verdict}: {figures}, each at its best settings. Lower is better."
