from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..netkrig_core.posterior.along import Along
from ..netkrig_core.posterior.draws import require_drawable, simulate
from ..netkrig_core.support.palette import ERRORS
from .parameters import common
from .parameters import definitions as define
from .shared import saved_models
from .shared.base import Algorithm
from .shared.run import Run
from .shared.translation import tr
from .writing import styles
from .writing.presenting import present


class Simulate(Algorithm):
    """Draws maps that the data allow, and gives the chance of exceeding a threshold.

    A kriging map is smoother than the truth. Each draw here is as rough as the truth, and agrees
    with the observations; together they have the kriging mean and standard error. Use them to carry
    uncertainty through any further calculation.
    """

    ID = "simulate"
    TITLE = "Simulate from a saved model"
    GROUP = "predict"
    TAGS = "simulation,conditional,draws,realisations,exceedance,probability,threshold,risk"
    HAS_KRIGING_MODEL = True

    def definitions(self) -> Iterable[Any]:
        return [
            *saved_models.input_definitions(),
            define.number(
                "DRAWS", "Draws", "Each becomes a field.", 10, least=1, most=10_000, whole=True
            ),
            define.number(
                "THRESHOLD",
                "Threshold",
                "If given, p_exceed is the exact chance that a new value lies above it.",
                least=None,
            ),
            *define.advanced(*saved_models.option_definitions(), common.seed()),
            define.sink(
                "OUTPUT",
                "Draws",
                "The targets' attributes, with pred, se, any p_exceed, sim_1, sim_2 and so on, and "
                "unsupported.",
                define.ANY_SHAPE,
            ),
        ]

    def execute(self, run: Run) -> None:
        saved = saved_models.read_saved_model(run, run.step(tr("Reading"), 0.0, 0.2))
        model, count = saved.model, run.integer("DRAWS")
        model.require_global("Simulation")
        targets = saved.read_targets(run, width=count + 3 + run.has("THRESHOLD"))
        require_drawable(len(targets.sites), count)
        progress = run.step(tr("Drawing"), 0.2, 0.7)
        forecast = targets.forecast(model, progress.part(0.0, 0.25))
        run.tell(forecast.notes)
        pred, se = forecast.moments()
        columns = {"pred": pred, "se": se}
        if run.has("THRESHOLD"):
            columns["p_exceed"] = forecast.exceedance(run.number("THRESHOLD"))
        seed, step = run.integer("SEED"), progress.part(0.25, 1.0)
        if isinstance(forecast, Along):
            draws = forecast.simulate(count, seed, step)
        else:
            draws = simulate(forecast, count, seed, step)
        columns.update({f"sim_{n}": draw for n, draw in enumerate(draws.T, start=1)})
        columns["unsupported"] = forecast.unsupported
        written = targets.write(run, columns, run.step(tr("Writing"), 0.7, 1.0))
        looks = {tr("First draw"): styles.graduated(written.name("sim_1"), columns["sim_1"])}
        title = tr("{}: draws").format(saved.field)
        if "p_exceed" in columns:
            chances = styles.graduated(
                written.name("p_exceed"), np.array([0.0, 1.0]), ERRORS, tails=0
            )
            looks = {tr("Chance of exceeding"): chances, **looks}
            title = tr("{}: chance above {:g}").format(saved.field, run.number("THRESHOLD"))
        present(run, "OUTPUT", title, written.timed(looks))
