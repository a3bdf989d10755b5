"""The algorithm that draws conditional simulations from a saved model."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..netkrig_core.api.files import OF_AREAS
from ..netkrig_core.api.toolkit.arrays import Floats
from ..netkrig_core.api.toolkit.looks import ERRORS
from ..netkrig_core.api.toolkit.models import Along, require_drawable, simulate
from .parameters import common, time
from .parameters import definitions as define
from .parameters.translation import tr
from .running.run import Run
from .shared import saved_areas, saved_models
from .shared.base import Algorithm
from .shared.outputs import write_targets
from .writing.looks import styles
from .writing.looks.presenting import present
from .writing.sinks import Written


class Simulate(Algorithm):
    """Maps the chance that a new measurement is over a limit, and makes up maps that could be the
    truth.

    The chance is exact, and does not depend on the number of maps.

    A predicted map evens out the highs and lows. Each simulated map has them, in places that are
    possible but not certain, and agrees with your measurements. Run your own calculation on each to
    see how much its result could vary.

    With a model from 'Map neighbouring areas', it simulates further months or years.
    """

    ID = "simulate"
    TITLE = "Simulate maps, and the chance of exceeding a limit"
    METHOD = "simulation"
    GROUP = "ask"
    TAGS = (
        "simulate from a saved model,simulation,conditional,draws,realisations,realizations,Monte "
        "Carlo,exceedance,probability,threshold,risk"
    )
    HAS_MODEL = True

    def definitions(self) -> Iterable[Any]:
        return [
            *saved_models.input_definitions(),
            define.number(
                "DRAWS",
                "Number of maps to simulate",
                "Each becomes a field.",
                10,
                least=1,
                most=10_000,
                whole=True,
            ),
            define.number(
                "THRESHOLD",
                "Limit (threshold)",
                "If given, p_exceed is the exact chance that a new value lies above it.",
                least=None,
            ),
            *define.advanced("Time", time.times()),
            *saved_models.option_definitions(),
            *saved_areas.definitions(),
            *define.advanced("Simulation", common.seed()),
            define.sink(
                "OUTPUT",
                "Chances and simulated maps",
                "The targets' attributes, with pred, se, any p_exceed, sim_1, sim_2 and so on, and "
                "unsupported.",
                define.ANY_SHAPE,
            ),
        ]

    def execute(self, run: Run) -> None:
        content = saved_areas.read_model_file(run)
        (_of_areas if content["kind"] == OF_AREAS else _of_targets)(run, content)


def _of_targets(run: Run, content: dict[str, Any]) -> None:
    saved = saved_models.read_saved_model(run, run.step(tr("Reading"), 0.0, 0.2), content)
    model, count = saved.model, run.integer("DRAWS")
    model.require_global("Simulation")
    targets = saved.read_targets(run, width=count + 3 + run.has("THRESHOLD"))
    require_drawable(len(targets.sites), count)
    progress = run.step(tr("Drawing"), 0.2, 0.7)
    predictive = targets.predictive(model, progress.part(0.0, 0.25))
    run.tell(predictive.notes)
    seed, step = run.integer("SEED"), progress.part(0.25, 1.0)
    if isinstance(predictive, Along):
        draws = predictive.simulate(count, seed, step)
    else:
        draws = simulate(predictive, count, seed, step)
    columns = _columns(run, predictive, *predictive.moments(), draws)
    written = write_targets(run, targets, columns, run.step(tr("Writing"), 0.7, 1.0))
    title, looks = _looks(run, saved.field, written, columns)
    present(run, "OUTPUT", title, written.timed(looks))


def _of_areas(run: Run, content: dict[str, Any]) -> None:
    saved, progress = saved_areas.read_saved_areas(run, content), run.step(tr("Drawing"), 0.1, 0.8)
    found, count = saved.fill(run, progress.part(0.0, 0.5)), run.integer("DRAWS")
    draws = saved.model.simulate(
        count,
        saved.values,
        saved.covariates,
        seed=run.integer("SEED"),
        progress=progress.part(0.5, 1.0),
    )
    columns = _columns(run, found, found.pred, found.se, draws)
    title, looks = _looks(run, saved.field, saved.write(run, columns), columns)
    present(run, "OUTPUT", title, looks if saved.has_map else None)


def _columns(
    run: Run, predictive: Any, pred: Floats, se: Floats, draws: Floats
) -> dict[str, Floats]:
    columns = {"pred": pred, "se": se}
    if run.has("THRESHOLD"):
        columns["p_exceed"] = predictive.exceedance(run.number("THRESHOLD"))
    columns.update({f"sim_{n}": draw for n, draw in enumerate(draws.T, start=1)})
    return {**columns, "unsupported": predictive.unsupported}


def _looks(
    run: Run, field: str, written: Written, columns: dict[str, Floats]
) -> tuple[str, dict[str, styles.Style]]:
    looks = {tr("First simulated map"): styles.graduated(written.name("sim_1"), columns["sim_1"])}
    if "p_exceed" not in columns:
        return tr("{}: simulated maps").format(field), looks
    chances = styles.graduated(
        written.name("p_exceed"), np.array([0.0, 1.0]), ERRORS, tails=0, is_a_share=True
    )
    title = tr("{}: chance above {:g}").format(field, run.number("THRESHOLD"))
    return title, {tr("Chance of exceeding"): chances, **looks}
