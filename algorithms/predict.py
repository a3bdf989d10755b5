from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from .parameters import common, kriging_options
from .parameters import definitions as define
from .shared import kriging, saved_models
from .shared.base import Algorithm, tr
from .shared.run import Run
from .writing import rasters


class Predict(Algorithm):
    """Predicts at new targets from a saved model, with no refit.

    Give the model file from any kriging algorithm, and the lines or distance table that it was
    fitted on. The file holds the observations and all settings. The targets need the model's
    covariates, under the same names.
    """

    ID = "predict"
    TITLE = "Predict from a saved model"
    GROUP = "predict"
    TAGS = "kriging,prediction,model,saved,reuse"

    def definitions(self) -> Iterable[Any]:
        return [
            *saved_models.input_definitions(),
            *define.advanced(
                *saved_models.option_definitions(),
                common.level(),
                *rasters.option_definitions(),
            ),
            kriging_options.prediction(),
            kriging_options.raster(),
        ]

    def execute(self, run: Run) -> None:
        saved = saved_models.read_saved_model(run, run.step(tr("Reading"), 0.0, 0.4))
        progress = run.step(tr("Predicting"), 0.4, 1.0)
        kriging.write_raster(run, saved.field, saved.places, saved.model, progress.part(0.0, 0.3))
        if run.has("RASTER") and not (run.has("TARGETS") or saved.places.lines):
            return
        kriging.write_prediction(
            run, saved.field, saved.model, saved.read_targets(run), progress.part(0.3, 1.0)
        )
