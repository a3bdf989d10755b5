"""The algorithm that predicts at new targets from a saved model."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ..netkrig_core.api.files import OF_AREAS
from .parameters import common, kriging_options, time
from .parameters import definitions as define
from .parameters.translation import tr
from .running.run import Run
from .shared import in_time, kriging, saved_areas, saved_models
from .shared.base import Algorithm
from .writing import rasters


class Predict(Algorithm):
    """Predicts at new targets from a saved model, with no refit.

    Give the model file from any kriging algorithm, and the lines or distance table that it was
    fitted on. The file holds the observations and the fitted parameters. The targets need the
    model's covariates, under the same names.

    A model from 'Map neighbouring areas' fills a new replicate: give the areas, and a field with
    the values that are known. The output then has se_smooth, the error without the noise, and
    filled, which keeps the known values.
    """

    ID = "predict"
    TITLE = "Map other places or times from a saved model"
    METHOD = "from a saved model"
    GROUP = "map"
    TAGS = "predict from a saved model,prediction,kriging,forecast,model,saved,reuse"
    HAS_MODEL = True

    def definitions(self) -> Iterable[Any]:
        return [
            *saved_models.input_definitions(),
            common.whole_lines(),
            time.times(),
            *saved_models.option_definitions(),
            *define.advanced("Time", time.period()),
            *saved_areas.definitions(),
            *define.advanced("Uncertainty", common.level()),
            *common.raster_options(),
            kriging_options.prediction(),
            time.summary(),
            kriging_options.raster(),
        ]

    def execute(self, run: Run) -> None:
        content = saved_areas.read_model_file(run)
        if content["kind"] == OF_AREAS:
            saved_areas.write_filled(run, content)
            return
        saved = saved_models.read_saved_model(run, run.step(tr("Reading"), 0.0, 0.4), content)
        cells = rasters.read_cells(run, saved.places.working_frame, saved.model.data.sites)
        is_raster_alone = cells is not None and not (run.has("TARGETS") or saved.places.lines)
        targets = None if is_raster_alone else saved.read_targets(run)
        progress = run.step(tr("Predicting"), 0.4, 1.0)
        kriging.write_raster(
            run, saved.field, cells, saved.places, saved.model, progress.part(0.0, 0.3)
        )
        if not saved.model.data.has_times:
            in_time.write_timeless(run, saved.field)
        elif targets is not None and run.has("SUMMARY"):
            summary = in_time.Summary(run, saved.model.data, targets)
            summary.write(saved.field, saved.model, progress.part(0.3, 0.3))
        if targets is not None:
            step = progress.part(0.3, 1.0)
            kriging.write_prediction(run, saved.field, saved.model, targets, step)
